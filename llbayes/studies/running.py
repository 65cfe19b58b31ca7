"""Running a study's chunks anywhere and in any order, with the same totals, and resuming from a checkpoint."""

import concurrent.futures as futures
import itertools
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import DataError, LLBayesError
from llbayes.files import replacing, writable
from llbayes.studies.trial import CHUNK, Cell, Plan, run_chunk

_IN_FLIGHT = 512
_FORMAT = "llbayes study checkpoint"
_VERSION = 1
_exact = np.frompyfunc(Fraction, 1, 1)


class Totals:
    """Sums over chunks, kept as exact fractions so that the order of arrival can't change the last digit."""

    def __init__(self, cells: int, chunks: int, shape: tuple[int, ...]) -> None:
        self.done = np.zeros((cells, chunks), dtype=bool)
        self._finite = np.zeros((cells, *shape), dtype=object)
        self._infinite = np.zeros((cells, *shape))

    def add(self, cell: int, chunk: int, sums: Array) -> None:
        """Count a chunk, once."""
        if not self.done[cell, chunk]:
            finite = np.isfinite(sums)
            self._finite[cell] += _exact(np.where(finite, sums, 0))
            self._infinite[cell] += np.where(finite, 0, sums)
            self.done[cell, chunk] = True

    def sums(self) -> Array:
        """Give the totals as floats."""
        result: Array = np.clip(self._finite, -(10**308), 10**308).astype(float) + self._infinite
        return result


class Checkpoint:
    """A file of JSON lines: one that describes the study, and then one for each finished chunk."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path: Path = writable(path)
        self.header: dict[str, Any] | None = None
        if self.path.exists() and self.path.stat().st_size:
            with self.path.open("rb") as stream:
                try:
                    self.header = json.loads(stream.readline(2**20))
                except ValueError:
                    self.header = {}
            if not isinstance(self.header, dict) or self.header.get("format") != _FORMAT:
                raise DataError(f"{os.fspath(path)!r} exists, and is not a study checkpoint. Choose another path.")
            if self.header.get("version") != _VERSION:
                raise DataError(
                    f"{os.fspath(path)!r} is from a newer release. Upgrade llbayes, or choose another path."
                )

    def resume(self, fingerprint: str, plan: Plan, totals: Totals) -> None:
        """Start the file, or add what it holds to `totals`."""
        header = {"format": _FORMAT, "version": _VERSION, "study": fingerprint, "seed": plan.seed}
        if self.header is None:
            with replacing(self.path) as temporary:
                temporary.write_text(json.dumps(header))
        elif self.header != header:
            raise DataError(
                f"The checkpoint {self.path.name!r} is from a different study. Repeat its arguments, or choose "
                "another path."
            )
        with self.path.open("rb") as stream:
            for line in itertools.islice(stream, 1, None):
                try:
                    cell, chunk, sums = json.loads(line)
                    totals.add(cell, chunk, np.array(sums, dtype=float).reshape(plan.shape))
                except (ValueError, TypeError, IndexError):
                    continue  # a line cut short by a crash; its chunk is simply run again

    def record(self, cell: int, chunk: int, sums: Array) -> None:
        """Append one chunk. The newline comes first, so that it also ends any line that was cut short."""
        with self.path.open("a") as stream:
            stream.write("\n" + json.dumps([cell, chunk, sums.ravel().tolist()]))


@contextmanager
def _progress_bar(total: int, done: int, shown: bool) -> Iterator[Any]:
    if not shown:
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Simulating", total=total, completed=done)
        yield lambda: bar.advance(task)


def _finished(
    jobs: Iterator[tuple[tuple[int, int], tuple[Any, ...]]], executor: Any
) -> Iterator[tuple[tuple[int, int], Array]]:
    """Yield each job's key and result as it ends, with only so many submitted at a time."""
    if executor is None:
        yield from ((key, run_chunk(*arguments)) for key, arguments in jobs)
        return
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor  # a Dask client
    if not hasattr(pool, "submit"):
        raise DataError(
            f"executor must be a concurrent.futures executor or a Dask client, not {type(executor).__name__}."
        )
    pending: dict[futures.Future[Array], tuple[int, int]] = {}
    try:
        while True:
            for key, arguments in itertools.islice(jobs, _IN_FLIGHT - len(pending)):
                pending[pool.submit(run_chunk, *arguments)] = key
                if next(iter(pending)).done():  # record it before anything else can go wrong
                    break
            if not pending:
                return
            ended = futures.wait(pending, return_when=futures.FIRST_COMPLETED).done
            for future in sorted(ended, key=lambda one: one.cancelled() or one.exception() is not None):
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


def _lost(error: Exception) -> bool:
    """Say whether an error is of the executor itself, and not of the work that it ran."""
    from_dask = type(error).__module__.startswith(("distributed", "tornado"))
    lost = futures.CancelledError | futures.BrokenExecutor | ConnectionError | TimeoutError
    return from_dask or isinstance(error, lost)


def run_all(
    plan: Plan,
    cells: Sequence[Cell],
    replicates: int,
    executor: Any,
    checkpoint: Checkpoint | None,
    fingerprint: str,
    shown: bool,
) -> Array:
    """Give the sums of every cell."""
    chunks = -(-replicates // CHUNK)
    totals = Totals(len(cells), chunks, plan.shape)
    if checkpoint:
        checkpoint.resume(fingerprint, plan, totals)
    jobs = (
        ((index, chunk), (plan, cell, chunk, min(CHUNK, replicates - chunk * CHUNK)))
        for index, cell in enumerate(cells)
        for chunk in range(chunks)
        if not totals.done[index, chunk]
    )
    with _progress_bar(totals.done.size, int(totals.done.sum()), shown) as advance:
        try:
            for key, sums in _finished(jobs, executor):
                if checkpoint:
                    checkpoint.record(*key, sums)
                totals.add(*key, sums)
                advance()
        except Exception as error:
            if executor is None or not _lost(error):
                raise
            remedy = "Run it again with checkpoint='...', so that finished work is kept."
            if checkpoint:
                remedy = f"They are in the checkpoint {os.fspath(checkpoint.path)!r}: run it again to go on."
            raise LLBayesError(
                f"The study lost its workers or their scheduler ({type(error).__name__}) after {totals.done.sum():,} "
                f"of {totals.done.size:,} chunks. {remedy}"
            ) from None
    return totals.sums()
