"""The warranty table: a row for each shipment, and a column of returns for each calendar period."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.data.lifedata import LifeData
from llbayes.data.warranty import AGES, Triangle
from llbayes.errors import DataError, choice, warn
from llbayes.reading import numerals, periods
from llbayes.reading.kinds import ANY
from llbayes.reading.names import words
from llbayes.reading.options import Options
from llbayes.reading.table import Column, as_text, listed, quoted, skipped, text_column

_SUM = re.compile(r"\b(totals?|sum|ytd|cumulative|rate|percent|remaining|surviv\w+|suspen\w+)\b|%", re.IGNORECASE)
_UNITS = re.compile(r"\b(shipped|shipments?|sold|sales|qty|quantity|units|volume|produced|built|n)\b")
_SHIPPED = re.compile(r"\bshipped\b")
_WHEN = re.compile(r"\b(month|date|period|week|quarter|year)\b")
_RETURNS = re.compile(r"\b(returns?|returned|claims?|failures?|failed)\b")
_LONG = ((False, True), (False, False), (True, True), (True, False))  # whether each column is of returns, and a period
_UNLIKELY = 5  # where so many returns are expected, none is too few for chance
_NOTHING = ("", "-", "\u2013", "\u2014", "*", "na", "n/a", "nan")
_LAYOUT = (
    "No warranty table was found. It needs a column that names each shipment's period, a column of units shipped, and "
    "a column of returns for each later period, headed like 2024-02, Feb 2024 or 2."
)


@dataclass(frozen=True)
class _Chart:
    """The table's cells. `returns` has a row for each shipment and a column for each of `heads`: NaN for a blank."""

    labels: Column
    shipped: Array
    heads: Column
    returns: Array
    notes: list[str]
    lines: Array | None = None  # each cell's row in the file, if not its shipment's

    def reject(self, bad: Array, problem: str) -> None:
        """Raise for the first cell marked in `bad`."""
        if bad.any():
            row, column = np.argwhere(bad)[0]
            line = int(self.labels.rows[row] if self.lines is None else self.lines[row, column])
            shipment, head = (one.texts[one.codes[at]] for one, at in ((self.labels, row), (self.heads, column)))
            value = "a blank" if np.isnan(self.returns[row, column]) else f"{self.returns[row, column]:.0f}"
            where = f"row {line} has {value} in column {quoted(head)}, for the shipment of {quoted(shipment)}"
            raise DataError(f"{where}{problem}", row=line)


def frame_cells(frame: pd.DataFrame) -> list[list[Any]]:
    """Give a frame as a sheet would hold it, with any index of its own as the first column."""
    frame = frame if isinstance(frame.index, pd.RangeIndex) and not frame.index.name else frame.reset_index()
    return [list(frame.columns), *frame.astype(object).to_numpy().tolist()]


def _column(table: pd.DataFrame, at: int, name: str) -> Column:
    return text_column(name or f"column {at + 1}", at + 1, table.index.to_numpy(), table[at].to_numpy(dtype=object))


def _counts(column: Column, options: Options) -> Array:
    """Read whole numbers, in which a point or a comma before three digits can only mark thousands."""
    column.reject_errors()
    empty = np.array([text.casefold() in _NOTHING for text in column.texts])
    plain = np.array([re.sub(r"(?<=\d)[.,](?=\d{3}(?:\D|$))", "", text) for text in column.texts], dtype=object)
    texts = column.texts if options.decimal else np.array([text.replace(",", ".") for text in plain], dtype=object)
    parsed = numerals.parse(replace(column, texts=np.where(empty, "", texts)), options.decimal or ".")
    with np.errstate(invalid="ignore"):
        whole = (parsed.values >= 0) & (parsed.values % 1 == 0) & (parsed.marks == ANY)
    column.reject(~empty & ~whole, ", which is not a whole number of units. Correct it.")
    return np.asarray(parsed.values[column.codes])


def _body(table: pd.DataFrame, label: int) -> tuple[pd.DataFrame, list[str]]:
    """Leave out rows of totals, and notes under the table."""
    totals = table.apply(lambda row: bool(_SUM.search(next(filter(None, row)))), axis=1).to_numpy(dtype=bool)
    prose = ~table.map(numerals.is_number).any(axis=1).to_numpy() & ~table[label].map(periods.is_period).to_numpy()
    return table[~(totals | prose)], [
        *skipped(int(totals.sum()), "total"),
        *skipped(int((prose & ~totals).sum()), "text"),
    ]


def _wide(header: pd.Series, table: pd.DataFrame, options: Options) -> _Chart | None:
    """Read the table under this header, if it is one."""
    heads = [at for at, text in enumerate(header) if periods.is_period(text)]
    first, said = table.iloc[0], header.map(words)
    others = [at for at in range(len(header)) if at not in heads and table[at].any()]
    units = [
        at for at in others if _UNITS.search(said[at]) and not _WHEN.search(said[at]) and not _RETURNS.search(said[at])
    ]
    units = [at for at in units if numerals.is_number(first[at])]
    units = [at for at in units if _SHIPPED.search(said[at])] or units
    named = [at for at in others if at not in units and periods.is_period(first[at])]
    label = min(named, key=lambda at: not _WHEN.search(said[at]), default=None)
    spare = [at for at in others if at not in (label, *units)]
    figures = [at for at in spare if numerals.is_number(first[at]) and not _SUM.search(header[at])]
    units = units or [at for at in figures if not _RETURNS.search(said[at]) and at < max(heads, default=0)]
    if not (heads and units) or label is None:
        return None
    if len(units) > 1:
        raise DataError(
            f"{listed([header[at] for at in units])} could each be the units shipped. Head just one 'Shipped'."
        )
    table, notes = _body(table, label)
    sizes = np.nan_to_num(_counts(_column(table, units[0], header[units[0]]), options))
    if len(table) > 2 and not table[label].iloc[-1] and sizes[-1] == sizes[:-1].sum():
        table, notes = table.iloc[:-1], [*notes, "1 unnamed total row skipped"]
    if table[label].duplicated().any():
        again = quoted(table[label][table[label].duplicated()].iloc[0])
        warn(f"The shipment {again} has several rows. They are all fitted as one product.")
    for at in (at for at in spare if at not in units and not _SUM.search(header[at])):
        if at > heads[0] and table[at].map(numerals.is_number).any():
            raise DataError(
                f"Column {at + 1} is headed {quoted(header[at])}, which names no period. Rename or remove it."
            )
    notes += [f"{listed(unused)} not used"] if (unused := [header[at] for at in spare if at not in units]) else []
    shipped = _column(table, units[0], header[units[0]])
    shipped.reject(np.array([text.casefold() in _NOTHING for text in shipped.texts]), ". Give the units shipped.")
    returns = np.column_stack([_counts(_column(table, at, header[at]), options) for at in heads])
    top = text_column("the header", 0, np.full(len(heads), header.name), header[heads].to_numpy(dtype=object))
    notes.insert(0, f"units shipped from {quoted(shipped.name)}")
    return _Chart(_column(table, label, header[label]), _counts(shipped, options), top, returns, notes)


def _long(header: pd.Series, table: pd.DataFrame, options: Options) -> _Chart | None:
    """Read a table with a row for each shipment and period of return, if this is its header."""
    roles = {}
    for at, name in enumerate(header.map(words)):
        if _RETURNS.search(name) or _UNITS.search(name) or name.startswith("ship"):
            roles[bool(_RETURNS.search(name)), bool(_WHEN.search(name))] = at
    if len(roles) < 4:
        return None
    table, notes = _body(table, roles[False, True])
    shipment, units, period, returned = (_column(table, roles[role], header[roles[role]]) for role in _LONG)
    places = periods.read(period, options.dayfirst).places
    (row, _), (_, once, column) = (
        pd.factorize(table[roles[False, True]]),
        np.unique(places, return_index=True, return_inverse=True),
    )
    first, shipped = np.unique(row, return_index=True)[1], _counts(units, options)
    for bad, problem in (
        (
            (shipped != shipped[first][row]) & ~np.isnan(shipped),
            "doesn't give the same units shipped as that shipment's first row",
        ),
        (pd.Index(row * len(once) + column).duplicated(), "repeats a shipment and a period of return"),
    ):
        if bad.any():
            raise DataError(f"row {table.index[bad][0]} {problem}. Correct it.", row=int(table.index[bad][0]))
    returns, lines = np.full((2, len(first), len(once)), np.nan)
    returns[row, column], lines[:], lines[row, column] = _counts(returned, options), table.index[0], table.index
    labels, heads = (
        replace(one, rows=one.rows[at], codes=one.codes[at]) for one, at in ((shipment, first), (period, once))
    )
    return _Chart(labels, shipped[first], heads, returns, notes, lines)


def _find(cells: list[list[Any]], options: Options) -> _Chart:
    width = max(map(len, cells), default=0)
    table = pd.DataFrame([[*map(as_text, row), *[""] * (width - len(row))] for row in cells], dtype=object)
    table = table.set_axis(table.index + 1).replace("nan", "")
    table = table[(table != "").any(axis=1)]
    for top in range(min(len(table) - 1, 30)):
        for layout in (_wide, _long):
            if chart := layout(table.iloc[top], table.iloc[top + 1 :], options):
                return chart
    raise DataError(_LAYOUT)


@dataclass(frozen=True)
class Reading:
    """The options of `read` that are for this layout alone."""

    ages: str
    limit: int | None
    as_of: object
    cumulative: bool | None


def _calendar(chart: _Chart, options: Options, as_of: object) -> tuple[Array, Array, int | None, str | None]:
    """Number the periods: each shipment's first of service, each cell's, and that of `as_of`. Give their unit too."""
    labels, heads = chart.labels, periods.read(chart.heads, options.dayfirst)
    shipments = periods.read(labels, options.dayfirst)
    by_age = heads.kind == "number" and shipments.kind != "number"
    rows, columns, unit = periods.aligned(shipments, shipments if by_age else heads)
    columns = heads.places - heads.places.min() if by_age else columns
    order, filled = np.argsort(columns, kind="stable"), ~np.isnan(chart.returns)
    gaps = np.zeros_like(filled)
    gaps[0, order[1:]] = np.diff(columns[order]) != 1
    chart.reject(gaps, ", but that column doesn't follow the one before by one period. Give each period one column.")
    if by_age:
        if (~filled[1:, order[0]]).all() and filled[1:, order[-1]].all() and len(rows) > 1:
            raise DataError(
                "The columns are plain numbers, which beside dated shipments mean periods of service; but the later "
                "shipments start further right, as on a calendar. Write the columns' periods as the shipments' are."
            )
        chart.notes.append("columns read as periods of service")
        starts, cells = rows, rows[:, None] + columns
        names = [f"{chart.heads.texts[code]}" for code in chart.heads.codes]
        dated = cells[np.argmin(rows)]  # the oldest shipment's columns stand for the calendar
    else:
        elapsed, cells = columns - rows[:, None], np.broadcast_to(columns, filled.shape)
        chart.reject((elapsed < 0) & (chart.returns > 0), ", which is a return before the shipment. Correct it.")
        own = elapsed == 0
        counts = (chart.returns[own] > 0).any() or (filled[own].any() and not filled[elapsed < 0].any())
        counts = bool(counts and rows.min() >= 0)
        chart.reject(
            own & (chart.returns > 0) & (not counts),
            ", which is a return in the period of shipping, before its service began. Correct it, or give the first "
            "shipment a column for its own period too.",
        )
        chart.notes.append(f"service starts in the period {'of' if counts else 'after'} shipping")
        starts, names, dated = rows + (not counts), list(chart.heads.texts[chart.heads.codes]), columns
        first = cells == cells.min()
        chart.reject(first & (cells > starts[:, None]), ", and no column for its earlier returns. Add them.")
    named = {name.removesuffix(" 00:00:00"): int(place) for name, place in zip(names, dated, strict=True)}
    last = None if as_of is None else named[choice("column for as_of", as_text(as_of).removesuffix(" 00:00:00"), named)]
    return starts, cells, last, unit


def _present(chart: _Chart, starts: Array, cells: Array, given: int | None) -> int:
    """Give the last period observed. Zeros or blanks after the last return may be quiet periods, or still to come."""
    running, returns = cells >= starts[:, None], np.nan_to_num(chart.returns)
    filled, oldest = ~np.isnan(chart.returns) & running, int(np.argmin(starts))

    def head(period: int) -> str:
        code = chart.heads.codes[np.abs(cells[oldest] - period).argmin()]
        return quoted(chart.heads.texts[code].removesuffix(" 00:00:00"))

    present = int(cells[filled].max(initial=cells.min())) if given is None else given
    chart.reject((cells > present) & (returns > 0), ", which is after the period given as as_of=. Correct either.")
    latest = int(cells[returns > 0].max(initial=starts.min()))
    usual = returns[(cells > latest - 3) & (cells <= latest)].sum() / min(3, latest - starts.min() + 1)
    if given is None and usual * (present - latest) >= _UNLIKELY:
        raise DataError(
            f"The returns stop after column {head(latest)}, and only zeros follow. If those periods are still to come, "
            f"give as_of={head(latest)}; if they really had none, as_of={head(present)}."
        )
    reaching = filled & (cells == present)
    if given is None and usual < _UNLIKELY and cells[oldest].max() > present:
        warn(
            f"The blank columns after {head(present)} are taken to be still to come. If they had no returns, give the "
            f"last one observed, as in as_of={head(int(cells[oldest].max()))}."
        )
    elif given is None and reaching.sum() == 1 and (running & (cells == present)).sum() > 2 and usual >= _UNLIKELY:
        warn(
            f"Only row {chart.labels.rows[reaching.any(axis=1)][0]} has a figure for the last period. Check that cell."
        )
    chart.notes.append(f"observed up to column {head(present)}")
    if (planned := starts > present + 1).any():
        row = int(chart.labels.rows[planned][0])
        raise DataError(
            f"row {row} is a shipment still to come. Take such rows out, and give their units to the forecast as "
            "shipments=; or name a later period as the last observed, with as_of=.",
            row=row,
        )
    return present


def _end_of_cover(chart: _Chart, ages: Array) -> int | None:
    """Find an age up to which every cell is filled, and after which too many are blank for that to be chance."""
    filled = ~np.isnan(chart.returns) & (ages > 0)
    last = int(ages[filled].max(initial=0))
    if not last or not filled[(ages > 0) & (ages <= last)].all():
        return None
    return (
        last
        if (ages > last).sum() >= 3 and (ages > last).sum() * chart.returns[ages == last].mean() >= 2 * _UNLIKELY
        else None
    )


def _per_period(chart: _Chart, ages: Array, cumulative: bool | None) -> _Chart:
    """Take running totals apart if that is what they are, and warn if they only look it."""
    order = np.argsort(ages, axis=1)
    totals = np.take_along_axis(np.where(ages > 0, chart.returns, np.nan), order, axis=1)
    steps = np.diff(totals, axis=1)
    if cumulative is None and (steps > 0).sum() >= 8 and not (steps < 0).any():
        warn("Every shipment's returns only rise. If they are running totals, give cumulative=True.")
    if not cumulative:
        return chart
    before = pd.DataFrame(totals).ffill(axis=1).shift(axis=1).fillna(0).to_numpy()
    returns = np.take_along_axis(totals - before, order.argsort(axis=1), axis=1)
    chart.reject(returns < 0, ", which is less than the running total before it. Correct it.")
    return replace(chart, returns=returns, notes=[*chart.notes, "returns read as running totals"])


def build(cells: list[list[Any]], options: Options, name: str | None, how: Reading) -> LifeData:
    """Read the cells of a sheet as lifetimes."""
    chart = _find(cells, options)
    starts, calendar, given, unit = _calendar(chart, options, how.as_of)
    chart = _per_period(chart, calendar - starts[:, None] + 1, how.cumulative)
    service = np.where(calendar <= _present(chart, starts, calendar, given), calendar - starts[:, None] + 1, 0)
    watched = service > 0
    order = np.argsort(np.where(watched, service, service.max() + 1), axis=1)
    so_far = np.take_along_axis(np.nan_to_num(chart.returns), order, axis=1).cumsum(axis=1)
    over = np.take_along_axis(so_far > chart.shipped[:, None], order.argsort(axis=1), axis=1) & (chart.returns > 0)
    chart.reject(over, ", which makes its returns more than the units shipped. Correct one of the two.")
    limit = _end_of_cover(chart, service) if how.limit is None else how.limit
    chart.reject((service > (limit or np.inf)) & (chart.returns > 0), f", which is past limit={limit}. Raise that.")
    notes = chart.notes + [f"no returns recorded after period {limit}"] * bool(limit and service.max() > limit)
    if blanks := int((np.isnan(chart.returns) & watched & (service <= (limit or np.inf))).sum()):
        notes.append(f"{blanks:,} blank cell{'s' * (blanks > 1)} taken as no returns")
    returns = [
        np.nan_to_num(row)[at][: seen.sum()] for row, at, seen in zip(chart.returns, order, watched, strict=True)
    ]
    labels = [str(text).removesuffix(" 00:00:00") for text in chart.labels.texts[chart.labels.codes]]
    table = replace(Triangle.checked(chart.shipped, returns, how.ages, limit), labels=labels)
    source = "; ".join([f"warranty table{f' in {name}' if name else ''}", AGES[how.ages], *notes])
    return LifeData.from_intervals(**table.columns(), unit=options.unit or unit, name=name, source=source)
