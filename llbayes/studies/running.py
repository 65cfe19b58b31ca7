"""Running a study's chunks anywhere and in any order, with the same totals, and resuming from a checkpoint."""

import os
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import LLBayesError, warn
from llbayes.parallel import finished, lost, progress_bar
from llbayes.studies.checkpoints import Checkpoint
from llbayes.studies.trial import CHUNK, Cell, Plan, run_chunk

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
        checkpoint.begin(fingerprint, plan.seed)
        for finished_chunk in checkpoint.chunks(len(cells), chunks, plan.shape):
            totals.add(*finished_chunk)
        if checkpoint.damaged and not totals.done.all():
            warn(
                f"{checkpoint.damaged:,} line(s) of the checkpoint {checkpoint.path.name!r} are damaged or cut short, "
                "so their chunks are run again."
            )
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
