"""Which cells were observed: those up to the present, and up to the end of cover."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.data.calendar import BY_NUMBER
from llbayes.data.warranty import set_aside
from llbayes.errors import DataError, choice, warn
from llbayes.reading.cells.table import as_text, quoted
from llbayes.reading.layouts.warranty.chart import Chart
from llbayes.reading.layouts.warranty.placing import Placed
from llbayes.reading.layouts.warranty.stops import dead_stop

_UNLIKELY = 5  # where so many returns are expected, none is too few for chance
_SHORTEST_COVER = (
    6  # periods. An earlier stop may as well be a weak few that have all failed, so it only gets a warning
)
_BY_CHANCE, _OVERWHELMING = 1e-3, 1e-7


@dataclass(frozen=True)
class Sheet:
    """The returns with a row for each shipment and a column for each period, from the first of anyone's service."""

    chart: Chart
    placed: Placed
    returns: Array  # NaN where the file has no number
    cells: Array  # an index into the chart's cells; -1 where it has none
    first: int  # the period of column 0

    @classmethod
    def of(cls, chart: Chart, placed: Placed) -> "Sheet":
        """Lay out a chart, adding together any claims of one shipment and period."""
        first = int(placed.starts.min())
        shape = len(placed.starts), max(int(placed.cells.max()) - first + 1, 1)
        serving = np.flatnonzero(placed.cells >= placed.starts[chart.shipment])
        where = chart.shipment[serving], placed.cells[serving] - first
        cells, sums, numbers = np.full(shape, -1), np.zeros(shape), np.zeros(shape)
        cells[where] = serving
        np.add.at(sums, where, np.nan_to_num(chart.returns[serving]))
        np.add.at(numbers, where, ~np.isnan(chart.returns[serving]))
        return cls(chart, placed, np.where(numbers > 0, sums, np.nan), cells, first)

    @cached_property
    def periods(self) -> Array:
        """Each column's period."""
        return self.first + np.arange(self.returns.shape[1])

    @cached_property
    def ages(self) -> Array:
        """Each cell's period of service, counted from 1."""
        return np.asarray(self.periods - self.placed.starts[:, None] + 1)

    @cached_property
    def filled(self) -> Array:
        """Mark the cells that hold a number."""
        return np.asarray(~np.isnan(self.returns))

    @cached_property
    def counts(self) -> Array:
        """The returns, with 0 for a blank."""
        return np.asarray(np.nan_to_num(self.returns))

    @cached_property
    def units(self) -> Array:
        """The units shipped, for each cell."""
        assert self.chart.shipments.units is not None
        return np.broadcast_to(self.chart.shipments.units[:, None], self.returns.shape)

    def watched(self, present: int, limit: int | None = None) -> Array:
        """Mark the cells in service up to a period, and up to an age."""
        return np.asarray((self.ages > 0) & (self.ages <= (limit or np.inf)) & (self.periods <= present))

    def by_age(self, values: Array, among: Array) -> Array:
        """Sum some cells' values for each age from 1."""
        return np.bincount(self.ages[among] - 1, values[among], int(self.ages.max(initial=1)))

    def reject(self, bad: Array, problem: str) -> None:
        """Raise for the first of some cells."""
        self.chart.reject(np.isin(np.arange(len(self.chart.returns)), self.cells[bad]), problem)

    def where(self, marked: Array) -> str:
        """Describe the first of some cells."""
        return self.chart.where(int(self.cells[marked & (self.cells >= 0)].min()))

    @cached_property
    def headers(self) -> dict[int, str]:
        """Each period's header in the file. Under ages, that is the oldest shipment's age then."""
        if self.placed.by_age:
            return {int(period): str(period - self.placed.shipped.min()) for period in self.periods}
        cells = self.cells.max(axis=0)
        return {
            int(period): self.chart.head(cell) for period, cell in zip(self.periods, cells, strict=True) if cell >= 0
        }

    def name(self, period: int) -> str:
        """Name a period, as ``as_of=`` takes it."""
        calendar = self.placed.calendar
        if calendar and (calendar.style != BY_NUMBER if self.placed.by_age else period not in self.headers):
            return calendar.name(period)
        return self.headers.get(period, str(period - self.placed.shipped.min()))

    def extended(self, last: int) -> "Sheet":
        """Add empty columns up to a period."""
        more = ((0, 0), (0, max(last - int(self.periods[-1]), 0)))
        returns, cells = (
            np.pad(self.returns, more, constant_values=np.nan),
            np.pad(self.cells, more, constant_values=-1),
        )
        return replace(self, returns=returns, cells=cells)


def per_period(sheet: Sheet, cumulative: bool | None) -> Sheet:
    """Take running totals apart if that is what they are, and warn if they only look it."""
    steps = np.diff(sheet.returns, axis=1)
    if cumulative is None and (steps > 0).sum() >= 8 * max(int((steps < 0).sum()), 1):
        warn("The shipments' returns hardly ever fall. If they are running totals, give cumulative=True.")
    if not cumulative:
        return sheet
    before = pd.DataFrame(sheet.returns).ffill(axis=1).shift(axis=1).fillna(0).to_numpy()
    sheet.reject(sheet.returns < before, ", which is less than the running total before it. Correct it.")
    return replace(sheet, returns=sheet.returns - before)


def stated_present(sheet: Sheet, as_of: object) -> int:
    """Give the period that ``as_of=`` names. For a list of claims it may lie past the last of them."""
    further = 60 if sheet.chart.listed or sheet.placed.by_age else 0
    periods = range(sheet.first, int(sheet.periods[-1]) + 1)
    # Where a name recurs, as a bare month's does, it is the last in the table that is meant.
    known = {sheet.name(period): period for period in [*range(periods.stop + further - 1, periods[-1], -1), *periods]}
    known |= {name: period for period, name in sheet.headers.items()}
    present: int = known[choice("period for as_of", as_text(as_of).removesuffix(" 00:00:00"), known)]
    sheet.reject(
        (sheet.periods > present) & (sheet.counts > 0), ", which is after the period given as as_of=. Correct either."
    )
    return present


def likely_present(sheet: Sheet) -> int:
    """Give the last period with a figure, but for zeros that only pad a table of ages out to a rectangle."""
    last, latest = (
        int(sheet.periods[marked.any(axis=0)].max(initial=sheet.first)) for marked in (sheet.filled, sheet.counts > 0)
    )
    newest = int(sheet.placed.starts.max())
    if not sheet.placed.by_age or sheet.chart.listed:
        writes_zeros = (sheet.returns == 0).any()
        reaches = newest >= sheet.periods[-1] and not (writes_zeros or sheet.chart.listed)
        return (
            int(sheet.periods[-1]) if reaches and _usual(sheet, last) * (sheet.periods[-1] - last) < _UNLIKELY else last
        )
    oldest = int(np.argmin(sheet.placed.starts))
    diagonal = max(int(sheet.periods[sheet.cells[oldest] >= 0].max(initial=newest)), newest)
    beyond = (sheet.cells >= 0) & (sheet.periods > diagonal)
    if beyond.sum() >= 3 and (sheet.counts[beyond] > 0).sum() == 1:
        problem = (
            ", in a period for which no other shipment has a return. Correct it; or if it is right, give "
            f"as_of={quoted(sheet.name(latest))}."
        )
        sheet.reject(beyond & (sheet.counts > 0), problem)
    if latest in (newest, newest - 1) and _usual(sheet, latest) * (min(last, diagonal) - latest) >= _UNLIKELY:
        return latest
    return min(last, diagonal) if latest <= diagonal else last


def _usual(sheet: Sheet, period: int) -> float:
    """Give the mean returns of the three periods up to one."""
    return float(sheet.counts.sum(axis=0)[(sheet.periods > period - 3) & (sheet.periods <= period)].mean())


def check_present(sheet: Sheet, present: int, limit: int | None) -> None:
    """Refuse a last period that rests on one cell, or on zeros that may only stand for periods still to come."""
    name, oldest_return = sheet.name, int(sheet.ages[sheet.counts > 0].max(initial=1))
    watched = sheet.watched(present, limit)
    last_cells = sheet.filled & (sheet.periods == present)
    if last_cells.sum() == 1 and not sheet.chart.listed and len(sheet.returns) > 1:
        before = int(sheet.periods[(sheet.filled & ~last_cells).any(axis=0)].max(initial=present))
        blank = watched & ~sheet.filled
        after, elsewhere = blank[:, sheet.periods > before].sum(), blank[:, sheet.periods <= before].sum()
        if after >= 2 and (not elsewhere or (sheet.returns == 0).sum() > elsewhere):
            problem = (
                ", but no other shipment has a figure for that period. Correct it; or if it is right, give "
                f"as_of={quoted(name(present))}."
            )
            sheet.reject(last_cells, problem)
    exposed = watched & (sheet.ages <= (limit or oldest_return))
    if stop := dead_stop((sheet.counts * exposed).sum(axis=0), (sheet.units * exposed).sum(axis=0), np.exp(-_UNLIKELY)):
        last = int(sheet.periods[stop.last])
        if stop.found:
            problem = (
                f", though all the other returns stop after {quoted(name(last))}, where {stop.expected:.0f} more were "
                "to be expected. Correct it; or if the periods since really were so quiet, give "
                f"as_of={quoted(name(present))}."
            )
            sheet.reject(exposed & (sheet.periods > last) & (sheet.counts > 0), problem)
        raise DataError(
            f"The returns stop after column {quoted(name(last))}, and only zeros follow. If those periods are still to "
            f"come, give as_of={quoted(name(last))}; if they really had none, as_of={quoted(name(present))}."
        )
    oldest = int(np.argmin(sheet.placed.starts))
    end = int(sheet.periods[sheet.cells[oldest] >= 0].max(initial=present))
    if end > present and _usual(sheet, present) < _UNLIKELY and not sheet.chart.listed:
        warn(
            f"The blank columns after {quoted(name(present))} are taken to be still to come. If they had no returns, "
            f"give the last one observed, as in as_of={quoted(name(end))}."
        )


def _check_shape(sheet: Sheet, present: int, limit: int | None) -> None:
    """Refuse a table whose only blanks are at the ends of rows, where its shipments' periods say they can't be."""
    chart, by_age = sheet.chart, sheet.placed.by_age
    if chart.listed or not (by_age or chart.shipments.labels is None):
        return
    watched = sheet.watched(present, limit) & (sheet.cells >= 0)
    filled = sheet.filled[:, ::-1] if by_age else sheet.filled
    at_end = filled.cumsum(axis=1) == 0
    at_end = watched & (at_end[:, ::-1] if by_age else at_end)
    inside = watched & ~sheet.filled & ~at_end
    if at_end.sum() >= 2 and not inside.any() and _expected(sheet, watched, at_end).sum() >= _UNLIKELY:
        remedy = "Check its period" if chart.shipments.labels else "Add a column that gives each shipment's period"
        shape = "stop early" if by_age else "start late"
        problem = (
            f". That row's figures {shape}, which doesn't fit its place among the shipments. {remedy}, or write 0 for "
            "no returns."
        )
        sheet.reject(at_end & (_expected(sheet, watched, at_end) > 0), problem)


def _expected(sheet: Sheet, watched: Array, among: Array) -> Array:
    """Give the returns to be expected in some cells, going by the other shipments at the same ages."""
    filled = watched & sheet.filled
    rates = sheet.by_age(sheet.counts, filled) / np.maximum(sheet.by_age(sheet.units, filled), 1)
    return np.where(among, rates[np.maximum(sheet.ages, 1) - 1] * sheet.units, 0)


def _records_stop(sheet: Sheet, watched: Array) -> int | None:
    """Find an age up to which the cells hold figures, zeros among them, and after which they are blank."""
    filled, blank = sheet.by_age(sheet.filled, watched), sheet.by_age(~sheet.filled, watched)
    blank_within, filled_past, blank_past = blank.cumsum(), filled.sum() - filled.cumsum(), blank.sum() - blank.cumsum()
    index = int(np.argmin(blank_within + filled_past))
    past = watched & (sheet.ages > index + 1)
    zeros = int((sheet.returns[watched & ~past] == 0).sum())
    strays_allowed = max(1, past.sum() / 3) if zeros > 1 else 1
    clear = past.sum() >= 3 and blank_past[index] >= 2 and filled_past[index] <= strays_allowed
    return index + 1 if clear and zeros > blank_within[index] * 2 else None


def end_of_cover(sheet: Sheet, present: int, limit: int | None) -> int | None:
    """Give the age after which returns weren't recorded: the `limit`, or one that the blank cells show."""
    watched = sheet.watched(present, limit)
    recorded = _records_stop(sheet, watched)
    if sheet.placed.by_age and not sheet.chart.listed:
        widest = int(sheet.ages[sheet.cells >= 0].max(initial=1))
        recorded = recorded or (widest if (sheet.ages[watched] > widest).any() else None)
    _check_shape(sheet, present, recorded or limit)
    if recorded and limit:
        raise DataError(
            f"The table has no figures after {recorded} periods of service, though limit={limit}. If returns were "
            f"recorded only so far, give limit={recorded}. If there really were none, write 0 in those cells."
        )
    if recorded:
        return recorded
    returns, units = sheet.by_age(sheet.counts, watched), sheet.by_age(sheet.units, watched)
    if not (stop := dead_stop(returns, units, _BY_CHANCE)):
        return limit
    age = stop.last + 1
    seen = (
        f"Returns stop dead after {age} periods of service: about {stop.expected:.0f} more were to be expected, and "
        f"{stop.found:.0f} came."
    )
    only_blanks = (sheet.returns[watched & (sheet.ages > age)] == 0).sum() <= 1
    if limit is None and only_blanks and age >= _SHORTEST_COVER and dead_stop(returns, units, _OVERWHELMING) == stop:
        warn(f"{seen} That is taken as the end of cover; confirm it with limit={age}, or give another.")
        return age
    warn(f"{seen} If cover ends there, give limit={age}, or the fit takes it that those units stopped failing.")
    return limit


def check_cells(sheet: Sheet, present: int, limit: int | None) -> list[str]:
    """Refuse observed cells that can't be counts, and warn of those past the cover. Give notes on the reading."""
    chart, watched = sheet.chart, sheet.watched(present, limit)
    in_file = sheet.cells[watched & (sheet.cells >= 0)]
    words = np.zeros(len(chart.returns), dtype=bool)
    words[in_file] = chart.words[in_file]
    codes, uses = np.unique(chart.cells.codes[words], return_counts=True)
    blank = watched & ~sheet.filled
    # A pivot table may write NA wherever it has nothing to add up.
    if (
        len(codes)
        and uses.max() >= 3
        and uses.sum() == len(in_file) - sheet.filled[watched].sum()
        and not (sheet.returns == 0).any()
    ):
        words &= chart.cells.codes != codes[uses.argmax()]
    chart.reject(words, ", so the returns in that period aren't known. Put in their number, which may be 0.")
    over = (sheet.counts.cumsum(axis=1) > sheet.units) & (sheet.counts > 0)
    sheet.reject(over, ", which makes its returns more than the units shipped. Correct one of the two.")
    if limit and (late := (sheet.ages > limit) & (sheet.counts > 0)).any():
        age = sheet.ages[sheet.cells == sheet.cells[late].min()][0]
        warn(
            set_aside(
                sheet.counts[late].sum(),
                sheet.counts.sum(),
                limit,
                f"The first is at {age} periods: {sheet.where(late)}.",
            )
        )
    notes = (
        [f"no returns recorded after period {limit}"]
        if limit and (sheet.ages[sheet.watched(present)] > limit).any()
        else []
    )
    if not blank.any():
        return notes
    if chart.listed:
        return [*notes, f"{blank.sum():,} missing row(s) taken as no returns"]
    _doubt_blanks(sheet, watched, blank & (sheet.cells >= 0))
    return [*notes, f"{blank.sum():,} blank cell{'s' * int(blank.sum() > 1)} taken as no returns"]


def _doubt_blanks(sheet: Sheet, watched: Array, blank: Array) -> None:
    """Warn of blanks that are unlikely to mean no returns."""
    expected = _expected(sheet, watched, blank)
    writes_zeros = (sheet.returns[watched] == 0).sum() > 1
    if expected.max() >= 2 * _UNLIKELY or (writes_zeros and expected.sum() >= 2 * _UNLIKELY):
        warn(
            f"{blank.sum():,} blank cell(s) are taken as no returns, though about {expected.sum():.0f} were to be "
            f"expected there: {sheet.where(expected == expected.max())}. Write 0 in those that had none."
        )
