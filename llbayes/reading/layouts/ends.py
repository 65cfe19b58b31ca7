"""The two ends of each lifetime, from its times and from everything that says what kind of row it is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from llbayes.arrays import Array
from llbayes.reading.cells.flags import Flags
from llbayes.reading.cells.kinds import ANY, CENSORED, EXACT, INTERVAL, LEFT, RIGHT
from llbayes.reading.cells.table import Column, quoted, reject_rows


@dataclass(frozen=True)
class Times:
    """Each row's one or two times as written, with NaN for an open end, and the kinds that their marks allow."""

    columns: list[Column]
    first: Array
    second: Array
    marks: Array

    @cached_property
    def face_value(self) -> Array:
        """The kind of each row if nothing else is said of it."""
        by_ends = [np.isnan(self.second), np.isnan(self.first) | (self.first == 0) & (self.second > 0)]
        by_ends.append(self.first != self.second)
        return np.where(self.marks != ANY, self.marks, np.select(by_ends, [RIGHT, LEFT, INTERVAL], EXACT))

    @property
    def shows_survivors(self) -> bool:
        """Whether the times themselves mark some row as still running."""
        return bool((self.face_value == RIGHT).any())

    def allowed(self, named: Array | bool = True) -> Array:
        """Give the kinds that each row could be. One time beside a blank is of any kind, if that kind is `named`."""
        lone = (np.isnan(self.first) | np.isnan(self.second)) & (named | (self.marks != ANY))
        by_ends = [lone | (self.first == self.second), np.isnan(self.second), ~(self.first > 0)]
        lone_kinds = np.where(np.isnan(self.first), ANY, ANY - INTERVAL)
        as_written = np.select(by_ends, [lone_kinds, RIGHT, LEFT | INTERVAL], INTERVAL)
        if_unused = np.select([self.zero_second & named, self.zero_second | self._nines], [ANY - INTERVAL, RIGHT], 0)
        return np.asarray(self.marks & (as_written | if_unused))

    @cached_property
    def zero_second(self) -> Array:
        """Mark the rows whose second time is a 0, which a flag may show to be unused, as in "30, 0, right"."""
        return np.asarray((self.second == 0) & (self.first > 0))

    @property
    def _nines(self) -> Array:
        """Mark those whose second is a row of nines, which beside a survivor's flag stands for never."""
        top = np.nanmax(np.r_[self.second, 0])
        return np.asarray((self.second == top) & bool(re.fullmatch("9{3,}", f"{top:.0f}")) & (self.first < top))


def settle(times: Times, flags: Sequence[Flags], all_failed: bool) -> tuple[Array, Array]:
    """Give lower and upper, refusing a row of which the columns say different things."""
    named = any(one.names_kinds for one in flags)
    allowed, face_value = times.allowed(named), times.face_value
    reject_rows(allowed == 0, times.columns, ", whose marks don't fit those times. Correct them.")
    # A bare "censored" means still running, unless the table tells the kinds apart in some other way.
    loose = named or times.shows_survivors or (times.marks == LEFT).any()
    for index, one in enumerate(flags):
        said = one.allowed if loose else np.where(one.allowed == CENSORED, RIGHT, one.allowed)
        if len(times.columns) == 1:
            problem = ", which needs two times. Name their columns with lower='...' and upper='...'."
            reject_rows(said == INTERVAL, [one.column], problem)
        clash = allowed & said == 0
        if clash.any():
            _refuse(times, flags[: index + 1], clash)
        allowed = allowed & said
    kind = np.where(allowed & face_value, face_value, allowed & -allowed)  # or else the first of those left
    if all_failed:
        shown = [*times.columns, *(one.column for one in flags)]
        reject_rows(kind == RIGHT, shown, ", which marks a survivor and so contradicts all_failed=True.")
    time = np.where(np.isnan(times.first), times.second, times.first)
    lower = np.where(kind == LEFT, 0, np.where(kind == INTERVAL, np.nan_to_num(times.first), time))
    one_time = np.isnan(times.second) | (times.zero_second & (kind != INTERVAL))
    return lower, np.where(kind == RIGHT, np.inf, np.where(one_time, time, times.second))


def _refuse(times: Times, flags: Sequence[Flags], clash: Array) -> None:
    last = flags[-1]
    if (clash & (times.marks == RIGHT) & last.failed).any():
        problem = ". The sign marks a survivor but the flag marks a failure. Correct one of them."
        reject_rows(clash & (times.marks == RIGHT), [*times.columns, last.column], problem)
    problem = ", which disagree on whether or when it failed. Correct them"
    # Setting the flags aside is safe only if the times show every survivor without them.
    if times.shows_survivors and not (~last.failed & (times.face_value == EXACT)).any():
        problem += f", or set the flags aside with covariates={quoted(last.column.name)}"
    reject_rows(clash, [*times.columns, *(one.column for one in flags)], f"{problem}.")
