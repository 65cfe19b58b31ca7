"""Where each cell lies in time: whether numbered columns are ages, and when each shipment's service starts."""

from dataclasses import dataclass, replace

import numpy as np

from llbayes import limits
from llbayes.arrays import Array
from llbayes.data.calendar import BY_NUMBER, Calendar
from llbayes.errors import DataError
from llbayes.reading.cells import names, periods
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.periods import Periods
from llbayes.reading.cells.table import quoted, reject_rows
from llbayes.reading.layouts.warranty import vocabulary
from llbayes.reading.layouts.warranty.chart import Chart

_UNITS = {"day": "days", "week": "weeks", "month": "months", "mis": "months", "quarter": "quarters", "year": "years"}
_CHOOSE = (
    "Use columns='ages' if they count each shipment's periods of service, or columns='calendar' if they are the same "
    "periods for all."
)


@dataclass(frozen=True)
class Placed:
    """Periods as whole numbers on one scale: of shipping, of the start of each shipment's service, and of cells."""

    shipped: Array
    starts: Array
    cells: Array
    by_age: bool
    calendar: Calendar | None
    unit: str | None
    notes: tuple[str, ...] = ()


def place(chart: Chart, options: Options, columns: str | None, starts: str | None) -> Placed:
    """Place a chart's cells, as the options of `read` with those names say or else as its shape does."""
    labels = chart.shipments.labels
    *named, heads = periods.read([labels, chart.heads] if labels else [chart.heads], options.dayfirst)
    first = int((named[0] if named else heads).places[0])
    rows = periods.with_years(named[0], first, not chart.listed) if named else None
    heads = periods.with_years(heads, first, not chart.listed)
    if columns == "ages" and not heads.numbered:
        raise DataError(f"columns='ages' needs numbered columns, not ones like {quoted(chart.head(0))}. Leave it out.")
    stated = names.standard_unit(options.unit) if chart.listed else None
    placed = _numbered(chart, rows, heads, columns) if heads.numbered else _dated(chart, rows, heads, stated)
    limits.check(
        np.ptp(np.r_[placed.cells, placed.shipped]) * float(len(placed.shipped)),
        limits.ROWS,
        "shipments times periods",
        "Check the earliest and latest periods, or use longer ones.",
    )
    if not chart.listed:
        _check_consecutive(chart, placed)
    if labels is None:
        placed = replace(placed, notes=(*placed.notes, "rows taken as one shipment in each period"))
    return _with_starts(chart, placed, starts)


def _dated(chart: Chart, rows: Periods | None, heads: Periods, unit: str | None) -> Placed:
    """Place cells whose periods are named by the calendar."""
    daily = heads.style == periods.DATE and (np.diff(np.unique(heads.places)) < 7).any()
    unit = unit or ("months" if chart.listed and daily else None)  # the dates of single claims
    (*named, heads), step = periods.regular([rows, heads] if rows else [heads], heads, unit)
    origin = int(heads.places.min())
    columns = (heads.places - origin) // step
    if not chart.listed:
        uneven = (heads.places - origin) % step != 0
        reject_rows(uneven, [chart.heads], ", which doesn't follow the period before by one period. Correct it.")
    shipped = (named[0].places - origin) // step if named else np.arange(len(chart.shipments.lines))
    notes = (f"dates grouped into {unit}",) if chart.listed and daily and unit != "days" else ()
    calendar = Calendar(heads.style, origin, step)
    return Placed(shipped, shipped, columns[chart.under], False, calendar, periods.unit_of(heads.style, step), notes)


def _numbered(chart: Chart, rows: Periods | None, heads: Periods, columns: str | None) -> Placed:
    """Place cells under plain numbers, which may be ages or periods of the calendar."""
    named_ages = chart.listed and vocabulary.of_age(chart.heads.name)
    plural = [word.removesuffix("s") for word in names.words(chart.heads.name).split()] if named_ages else []
    unit = next((_UNITS[word] for word in (heads.word, *plural) if word in _UNITS), None)
    shipped, calendar, lowest = np.arange(len(chart.shipments.lines)), None, int(heads.places.min())
    if rows and rows.numbered and (unwrapped := _unwrapped(rows.places)) is not None:
        shipped = unwrapped - unwrapped.min()
    elif rows is None and _newest_first(chart):
        shipped = shipped[::-1]
    elif rows:
        (rows,), step = periods.regular([rows], rows, None if rows.numbered else unit)
        calendar = Calendar(rows.style, int(rows.places.min()), step)
        shipped, unit = (rows.places - calendar.origin) // step, unit or periods.unit_of(rows.style, step)
    same_numbers = calendar is not None and calendar.style == BY_NUMBER
    first = calendar.origin if calendar and same_numbers else lowest
    as_calendar, as_ages = heads.places[chart.under] - first, shipped[chart.shipment] + heads.places[chart.under]
    if columns is None:
        if heads.word in ("age", "mis") or named_ages or (chart.listed and not same_numbers):
            columns = "ages"
        elif same_numbers and (lowest > 1 or chart.listed):
            columns = "calendar"
        else:
            columns = _by_shape(chart, shipped, as_calendar, as_ages, same_numbers)
            if columns == "calendar" and not same_numbers and lowest > 1:
                raise DataError(
                    f"The columns are numbered from {lowest}, and the later shipments start further right, as on a "
                    "calendar. If the first column is the first shipment's first period of service, use "
                    "columns='calendar'. Otherwise write the columns' periods as the shipments' are."
                )
    if columns == "calendar":
        return Placed(shipped, shipped, as_calendar, False, calendar, unit, ("columns read as calendar periods",))
    if lowest > 1 and not chart.listed:
        reject_rows(
            heads.places == lowest, [chart.heads], ", the first age, and no column for earlier returns. Add them."
        )
    return Placed(shipped, shipped, as_ages, True, calendar, unit, ("columns read as periods of service",))


def _unwrapped(numbers: Array) -> Array | None:
    """Count on through the new year, where the numbers of months or weeks start again; None if they never do."""
    steps = np.diff(numbers)
    wraps = (np.minimum(numbers[:-1], numbers[1:]) == 1) & np.isin(np.abs(steps), (11, 51, 52))
    if not wraps.any() or (np.abs(steps[~wraps]) > 1).any():
        return None
    return np.cumsum(np.r_[0, np.where(wraps, -np.sign(steps), steps)])


def _newest_first(chart: Chart) -> bool:
    """Say whether rows with no periods mostly have one more figure than the row above."""
    figures = np.bincount(chart.shipment, ~np.isnan(chart.returns))
    steps = np.diff(figures)
    return bool(len(steps) > 1 and (steps >= 0).all() and (steps == 1).sum() > 1)


def _by_shape(chart: Chart, shipped: Array, as_calendar: Array, as_ages: Array, same_numbers: bool) -> str:
    """Tell ages from a calendar by the corner that is empty: before the later shipments, or still to come for them."""
    before = as_calendar < shipped[chart.shipment]
    some, filled = chart.returns > 0, ~np.isnan(chart.returns)
    oldest = filled & (shipped[chart.shipment] == shipped.min())
    to_come = as_ages > max(as_ages[oldest].max(initial=0), shipped.max() + 1)
    if not before.any():
        return "calendar" if same_numbers else "ages"
    for marked in (some, filled):
        early, late = int(marked[before].sum()), int(marked[to_come].sum())
        needed = min(2, int(before.sum()))
        if late - early >= needed and marked[before].mean() <= late / max(to_come.sum(), 1) / 2:
            return "calendar"
        if early >= needed and (marked is some or not late):
            return "ages"
    raise DataError(
        f"The columns are plain numbers, and the table has too few returns to show what they mean. {_CHOOSE}"
    )


def _check_consecutive(chart: Chart, placed: Placed) -> None:
    own = placed.cells[: len(chart.heads.codes)]  # the first row's
    order = np.argsort(own, kind="stable")
    gaps = np.zeros(len(own), dtype=bool)
    gaps[order[1:]] = np.diff(own[order]) != 1
    problem = ", which doesn't follow the period before by one. Give each period once."
    if placed.calendar and not placed.by_age and len(missing := np.setdiff1d(own[order[:-1]] + 1, own)):
        name = quoted(placed.calendar.name(int(missing[0])))
        problem += f" There is no column for {name}: if it had no returns, add an empty one."
    reject_rows(gaps, [chart.heads], problem)


def _with_starts(chart: Chart, placed: Placed, given: str | None) -> Placed:
    """Decide whether service starts in the period of shipping, from whether the table has figures for that period."""
    since = placed.cells - placed.shipped[chart.shipment]
    some, filled, own = chart.returns > 0, ~np.isnan(chart.returns), since == 0
    chart.reject((since < 0) & some, ", which is a return before the shipment. Correct it.")
    earliest = -np.inf if chart.listed or placed.by_age else placed.cells.min()
    possible = placed.shipped.min() >= earliest and own.any()
    written = own.any() and filled[own].mean() > 0.5 and filled[since < 0].sum() <= (since < 0).sum() / 4
    same = given == "same" if given else possible and (some[own].sum() > 1 or bool(written and not chart.listed))
    same = same or (given is None and possible and len(placed.shipped) == 1 and some[own].any())
    same = same or (given is None and chart.listed and (chart.returns[own] == 0).sum() > 1)
    if not same:
        remedy = "If service starts in that period, use starts='same'"
        if given or not possible:
            remedy = "leave out starts=" if given else "give the first shipment a column for its own period too"
            remedy = f"Or {remedy}"
        problem = (
            ", which is a return in the period of shipping, where no other shipment's service has begun. Correct it. "
            f"{remedy}."
        )
        chart.reject(own & some, problem)
    starts = placed.shipped if same else placed.shipped + 1
    unrecorded = (placed.cells == earliest) & (placed.cells > starts[chart.shipment])
    chart.reject(unrecorded, ", and no column for its earlier returns. Add them.")
    note = f"service starts in the period {'of' if same else 'after'} shipping"
    return replace(placed, starts=starts, notes=(*placed.notes, note))
