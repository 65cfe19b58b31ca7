"""The inspection times behind interval data, as far as the rows reveal them."""

import numpy as np

from llbayes.arrays import Array
from llbayes.data.rounding import Rounding


class Inspections:
    """Turns simulated lives into the intervals in which they would have been found.

    If the failures' intervals never overlap, all units share one schedule. If no interval is bounded, each unit got
    `one_look`, and keeps it. Otherwise a unit is taken to be checked as often as its own interval suggests, which
    for rounded times is every step.
    """

    def __init__(self, lower: Array, upper: Array, count: Array, rounding: Rounding | None) -> None:
        exact, running = lower == upper, upper == np.inf
        vague = ~(exact | running)
        cells = np.unique(np.column_stack([lower[vague], upper[vague]]), axis=0)
        start, end = cells.T

        def inside(times: Array) -> Array:
            result: Array = times < np.r_[0.0, end][np.searchsorted(start, times)]
            return result

        self.one_look = not (exact.any() or start.any() or rounding)
        apart = bool((start[1:] >= end[:-1]).all()) and not inside(lower[exact]).any()
        self.shared = apart and not (self.one_look or rounding)
        self._on_schedule = self.shared and not exact.any() and not inside(lower[running]).any()
        if self.shared:
            checks = lower[running]
            grid = np.unique(np.r_[0.0, start, end, [] if exact.any() else checks[~inside(checks)], np.inf])
            with np.errstate(divide="ignore"):
                self._grid = np.log(grid)
            # Where some failures have exact times, the stretches between the intervals were watched throughout.
            self._watched = ~np.isin(grid[:-1], start) & exact.any()
        else:
            self._anchor = np.where(running, lower, upper)
            typical = lower if self.one_look else np.median(end - start)
            self._gap = np.where(running, typical, upper - lower)
            if rounding:
                self._anchor = np.where(running, np.sort(upper[vague])[vague.sum() // 2], upper)
                self._gap = np.where(
                    running | (lower == 0), np.maximum(self._gap * ~running, rounding.resolution), self._gap
                )
            self._watched = exact | (running & (count[exact].sum() > count[vague].sum()))

    def tally(self, lower: Array, upper: Array, count: Array) -> tuple[Array, Array, Array] | None:
        """Merge each sample's equal rows, if all of them lie on the shared schedule. Refits are then far quicker."""
        if not self._on_schedule:
            return None
        grid, cells = self._grid, len(self._grid) - 1
        column = np.searchsorted(grid, lower).clip(max=cells - 1) + cells * (upper == np.inf)
        column += 2 * cells * np.arange(len(lower))[:, None]
        totals = np.bincount(column.ravel(), count.ravel(), 2 * cells * len(lower)).reshape(len(lower), -1)
        seen = totals.any(axis=0)
        ends = np.array([np.tile(grid[:-1], 2), np.r_[grid[1:], np.full(cells, np.inf)]])[:, None, seen]
        return np.repeat(ends[0], len(lower), axis=0), np.repeat(ends[1], len(lower), axis=0), totals[:, seen]

    def observe(self, lives: Array, ends: Array, rows: Array) -> tuple[Array, Array]:
        """Give the lower and upper ends seen for `lives` that are followed until `ends`, all as log times."""
        if self.shared:
            cell = np.clip(np.searchsorted(self._grid, lives) - 1, 0, len(self._grid) - 2)
            lower, upper, watched = self._grid[cell], self._grid[cell + 1], self._watched[cell]
        else:
            anchor, gap, watched = self._anchor[rows], self._gap[rows], self._watched[rows]
            ages = np.exp(np.minimum(lives, np.log(anchor + 1e6 * gap)))
            check = np.maximum(np.ceil((ages - anchor) / gap), np.floor(-anchor / gap + 1e-9) + 1)
            before = anchor + (check - 1) * gap
            lower, upper = np.log(np.where(before > 1e-9 * gap, before, 0)), np.log(anchor + check * gap)
        lower, upper = np.where(watched, lives, lower), np.where(watched, lives, np.minimum(upper, ends))
        return np.where(lives <= ends, lower, ends), np.where(lives <= ends, upper, np.inf)
