"""Find the table among a file's rows: its header, the titles above that, and where the data begin."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from llbayes.data.covariates import MISSING
from llbayes.errors import DataError
from llbayes.reading.cells import names, numerals
from llbayes.reading.cells.dates import CLOCK, DATE
from llbayes.reading.cells.table import Column, Table, quoted, skipped, without_empty_rows

HEAD = 300  # rows with something in them, among which the header is sought

Row = Sequence[str]

_RULE = re.compile(r"[-=_:+| ]*")
_SUMMARY = re.compile(r"(grand |sub ?)?totals?|sum|mean|average|avg|median|summe|gesamt")


@dataclass(frozen=True)
class Layout:
    """Where a table lies. The indices count the rows that were searched."""

    names: list[str]  # empty if there is no header
    header: int
    body: int  # the first row of data; the same as `header` if there is none
    recognised: bool = False  # whether the header names a column of times


def is_value(cell: str) -> bool:
    """Say whether a cell holds a number, a date or a duration."""
    return bool(numerals.is_number(numerals.unmarked(cell)[0]) or DATE.fullmatch(cell) or CLOCK.fullmatch(cell))


def width(row: Row) -> int:
    """Count the cells up to the last one that holds something."""
    return next((index for index in range(len(row), 0, -1) if row[index - 1]), 0)


def locate(rows: Sequence[Row], wanted: Sequence[str]) -> Layout:
    """Find the header among the first non-empty `rows`, given any names of time columns that are `wanted`."""
    stems = {names.stem(label) for label in wanted if not label.isdigit()} - {""}
    fallback = None
    for index, row in enumerate(rows):
        values = sum(map(is_value, row))
        if 2 * values >= sum(map(bool, row)):
            continue
        timed = [at for at, cell in enumerate(row) if cell and (names.meaning(cell).timed or names.stem(cell) in stems)]
        if not timed:
            continue
        found = _headed(rows, index, recognised=True)
        below = rows[found.body] if found.body < len(rows) else []
        if any(at < len(below) and is_value(below[at]) for at in timed):
            # A "header" under rows of data starts a second table, and taking it would drop the first.
            first = _by_shape(rows[:index])
            above = rows[first.body : index]
            return first if len(above) > 1 and all(_is_data(row) for row in above[:2]) else found
        if not values and fallback is None:
            fallback = found
    shaped = _by_shape(rows)
    if fallback and fallback.header <= shaped.header and width(fallback.names) >= width(shaped.names):
        return fallback
    return shaped


def _is_data(row: Row) -> bool:
    """Tell a row of data from a line such as "Test date, 2024-05-01"."""
    return is_value(next((cell for cell in row if cell), ""))


def _headed(rows: Sequence[Row], header: int, recognised: bool) -> Layout:
    """Take the row at `header` as the names, with any row of units or ruled line beneath it."""
    labels, body = [" ".join(cell.split()) for cell in rows[header]], header + 1
    if body < len(rows) and not any(map(is_value, rows[body])):
        units = [cell.strip("()[]") for cell in rows[body]] + [""] * len(labels)
        pairs = list(zip(labels, units, strict=False))
        if len(labels) > 1 or rows[body][0][:1] in "([" or not names.meaning(units[0]).timed:
            timed = [unit for label, unit in pairs if names.meaning(label).timed]
            if any(map(names.standard_unit, timed)):
                labels = [f"{label} ({unit})" if names.words(unit) else label for label, unit in pairs]
                body += 1
    if body < len(rows) and _is_rule(rows[body]):
        body += 1
    return Layout(labels, header, body, recognised)


def _is_rule(row: Row) -> bool:
    text = "".join(row)
    return len(text) > 1 and bool(_RULE.fullmatch(text))


def _by_shape(rows: Sequence[Row]) -> Layout:
    """Take the header to be the row above the first that looks like data."""
    data = [index for index, row in enumerate(rows) if any(map(is_value, row))]
    if not data:
        return _headed(rows, 0, recognised=False) if rows else Layout([], 0, 0)
    usual = Counter(width(rows[index]) for index in data).most_common(1)[0][0]
    body = next(index for index in data if width(rows[index]) >= usual or _is_data(rows[index]))
    # A mistyped or missing first value must be reported, not taken for a name.
    while body and all(cell.casefold() in MISSING or re.match(r"\W?\d\S*$", cell) for cell in rows[body - 1]):
        body -= 1
    header = body - 1 - (body > 1 and _is_rule(rows[body - 1]))
    if header < 0 or 2 * sum(map(bool, rows[header])) <= sum(map(bool, rows[body])):
        return Layout([], body, body)
    return _headed(rows, header, recognised=False)


def name_at(layout: Layout, index: int) -> str:
    """Give the header's name for the column at `index`, or "" if it has none."""
    return layout.names[index] if index < len(layout.names) else ""


def finish(
    columns: list[Column], layout: Layout, head: Sequence[Row], delimiter: str | None, notes: Sequence[str]
) -> Table:
    """Drop empty rows and nameless empty columns, and refuse a closing row of totals."""
    kept = [column for column in columns if column.name or not column.blank.all()]
    if not kept:
        raise DataError("There are no rows of data. Give at least one lifetime.")
    kept = without_empty_rows([each if each.name else replace(each, name=f"column {each.position}") for each in kept])
    has_gaps = any(column.blank[column.codes[-1]] for column in kept)
    for column in kept:
        label, row = column.texts[column.codes[-1]], int(column.rows[-1])
        is_label = column is kept[0] or has_gaps
        if is_label and _SUMMARY.fullmatch(names.words(label)) and (column.codes == column.codes[-1]).sum() == 1:
            raise DataError(
                f"row {row} has {quoted(label)} in column {quoted(column.name)}, so it looks like a summary of the "
                "rows above and not a unit. Remove it.",
                row=row,
            )
    title = "\n".join(" ".join(row) for row in head[: layout.header])
    empty = int((columns[0].rows < kept[0].rows[-1]).sum()) + 1 - len(kept[0].rows)
    notes = (*notes, *skipped(layout.header, "title"), *skipped(empty, "empty"))
    return Table(kept, bool(layout.names), delimiter, title, notes)
