"""Running a study's chunks anywhere and in any order, with the same totals, and resuming from a checkpoint."""

import itertools
import json
import os
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import DataError, LLBayesError
from llbayes.files import replacing, writable
from llbayes.parallel import finished, lost, progress_bar
from llbayes.studies.trial import CHUNK, Cell, Plan, run_chunk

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
    with progress_bar("Simulating", totals.done.size, int(totals.done.sum()), shown) as advance:
        try:
            for key, sums in finished(run_chunk, jobs, executor):
                if checkpoint:
                    checkpoint.record(*key, sums)
                totals.add(*key, sums)
                advance(1)
        except Exception as error:
            if executor is None or not lost(error):
                raise
            remedy = "Run it again with checkpoint='...', so that finished work is kept."
            if checkpoint:
                remedy = f"They are in the checkpoint {os.fspath(checkpoint.path)!r}: run it again to go on."
            raise LLBayesError(
                f"The study lost its workers or their scheduler ({type(error).__name__}) after {totals.done.sum():,} "
                f"of {totals.done.size:,} chunks. {remedy}"
            ) from None
    return totals.sums()
