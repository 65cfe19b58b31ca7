"""The form that every input takes before it is interpreted: named columns that know their row numbers."""

import datetime
import decimal
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from llbayes import limits
from llbayes.arrays import Array
from llbayes.errors import DataError, row_fault
from llbayes.reading.cells import names

COLUMNS = 16_384  # as many as a spreadsheet holds
_PROBE = 10_000
ERROR = re.compile(r"#[A-Z][A-Z/0_]+[!?]?|Err:\d{3}")  # as spreadsheets show them


@dataclass(frozen=True, eq=False)
class Column:
    """One column, held as a list of values so that one that repeats is interpreted once."""

    name: str
    position: int  # counted from 1
    rows: Array  # the file's own number for each row
    codes: Array  # for each row, the index of its value
    texts: Array  # the values that are text, trimmed; "" for a blank or a stored number
    # The values that a workbook or frame holds as numbers, and that so have no number style; otherwise NaN.
    stored: Array
    original: Any = None  # a frame's column whose type a covariate should keep
    heads: Array | None = None  # each cell's column in the file, where these cells lie in several

    @cached_property
    def blank(self) -> Array:
        """Which values are empty."""
        empty: Array = (self.texts == "") & np.isnan(self.stored)
        return empty

    @cached_property
    def meaning(self) -> names.Meaning:
        """What the column's name says."""
        return names.meaning(self.name)

    def value(self, code: int) -> str:
        """Give one value as text."""
        number = float(self.stored[code])
        return str(self.texts[code]) if np.isnan(number) else repr(number).removesuffix(".0")

    def cell(self, index: int) -> str:
        """Describe the cell of the row at `index`, for a message."""
        value = self.value(self.codes[index]).removesuffix(" 00:00:00")
        head = self.name if self.heads is None else self.heads[index]
        return f"{quoted(value) if value else 'a blank'} in column {quoted(head)}"

    def reject(self, bad: Array, problem: str) -> None:
        """Raise for the first row whose value is marked in `bad`; `problem` follows the description of its cell."""
        reject_rows(bad[self.codes], [self], problem)

    def reject_errors(self) -> None:
        """Raise for a spreadsheet's error, which must never pass for a blank or a flag."""
        if "#" in (joined := "".join(self.texts)) or "Err:" in joined:
            problem = (
                ", which is a spreadsheet's error, or a formula never calculated. Put in the value that it stands for."
            )
            self.reject(np.array([bool(ERROR.fullmatch(text)) for text in self.texts]), problem)


def reject_rows(bad: Array, columns: Sequence[Column], problem: str) -> None:
    """Raise for the first `bad` row, quoting its cells in `columns`."""
    if bad.any():
        raise row_fault(
            np.flatnonzero(bad).tolist(),
            lambda i: (int(columns[0].rows[i]), f"has {' and '.join(column.cell(i) for column in columns)}{problem}"),
        )


class Merge(NamedTuple):
    """A block of merged cells, by its first and last rows and columns, counted from 0."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass(frozen=True)
class Table:
    """Columns, and what is known of where they came from."""

    columns: list[Column]
    headed: bool = True  # whether the columns had names
    delimiter: str | None = None  # of a text file, since it hints at the decimal mark
    title: str = ""  # the text above the header, which may explain the flags
    notes: tuple[str, ...] = ()  # choices made on the way, for the data's ``source``
    merged: tuple[Merge, ...] = ()


def quoted(text: str) -> str:
    """Quote a file's text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Sequence[str], most: int = 12) -> str:
    """Quote the first few of `texts`."""
    return ", ".join(map(quoted, texts[:most])) + (", ..." if len(texts) > most else "")


def skipped(rows: int, kind: str) -> tuple[str, ...]:
    """Give the note, if any is due, that rows of this `kind` were passed over."""
    return (f"{rows:,} {kind} row{'s' * (rows > 1)} skipped",) if rows else ()


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that is too large to hold."""
    limits.check(rows, limits.ROWS, "rows", "Group equal rows, with a count column.")
    limits.check(columns, COLUMNS, "columns", "Give one row per unit, and remove the columns that aren't needed.")
    limits.check(rows * columns, limits.CELLS, "cells", "Remove stray cells and the columns that aren't needed.")


def as_text(cell: Any) -> str:
    """Write a typed cell as a text file would hold it."""
    if isinstance(cell, str):
        return cell.strip()
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, datetime.timedelta):
        minutes, rest = divmod(abs(cell), datetime.timedelta(minutes=1))
        sign = "-" if cell < datetime.timedelta(0) else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def text_column(name: str, position: int, rows: Array, cells: Array) -> Column:
    """Build a column from strings."""
    varied = len(set(cells[:_PROBE])) > _PROBE / 2  # then hashing every cell would cost more than it saves
    codes, values = (np.arange(len(cells)), cells) if varied else pd.factorize(cells)
    texts = np.fromiter(map(str.strip, values), dtype=object, count=len(values))
    return Column(name, position, rows, codes, texts, np.full(len(texts), np.nan))


def typed_column(name: str, position: int, rows: Array, cells: Array, original: Any = None) -> Column:
    """Build a column from any mixture of numbers, text, dates and blanks."""
    if cells.dtype.kind in "iuf":
        codes, values = pd.factorize(cells.astype(float), use_na_sentinel=False)
        return Column(name, position, rows, codes, np.full(len(values), "", dtype=object), values, original)
    # Cells are made plain first, since True and 1 would otherwise count as one value.
    codes, values = pd.factorize(np.fromiter(map(_plain, cells), dtype=object, count=len(cells)))
    is_text = np.fromiter((isinstance(value, str) for value in values), dtype=bool, count=len(values))
    stored = np.where(is_text, np.nan, values).astype(float)
    return Column(name, position, rows, codes, np.where(is_text, values, ""), stored, original)


def _plain(cell: Any) -> str | float:
    if isinstance(cell, float):
        return "" if cell != cell else cell
    if isinstance(cell, str | bool | np.timedelta64) or not isinstance(cell, numbers.Real | decimal.Decimal):
        return as_text(cell)
    try:
        return _plain(float(cell))
    except (OverflowError, ValueError):
        return "#NUM!"


def without_empty_rows(columns: list[Column]) -> list[Column]:
    """Drop the rows that hold nothing at all."""
    keep = np.zeros(len(columns[0].rows), dtype=bool)
    for column in columns:
        keep |= ~column.blank[column.codes]
    if not keep.any():
        raise DataError("There are no rows of data. Give at least one lifetime.")
    return columns if keep.all() else only_rows(columns, keep)


def row_codes(columns: Sequence[Column]) -> Array:
    """Number the distinct rows of some columns, in the order in which they appear."""
    table = pd.DataFrame({index: column.codes for index, column in enumerate(columns)})
    return np.asarray(table.groupby(list(table), sort=False).ngroup())


def only_rows(columns: list[Column], keep: Array) -> list[Column]:
    """Keep some rows, and the values that they have."""
    rows, kept = columns[0].rows[keep], []
    for column in columns:
        codes, used = pd.factorize(column.codes[keep])
        original = None if column.original is None else column.original[keep]
        heads = None if column.heads is None else column.heads[keep]
        values = column.texts[used], column.stored[used]
        kept.append(Column(column.name, column.position, rows, codes, *values, original, heads))
    return kept


def frame_table(frame: pd.DataFrame) -> Table:
    """Take a DataFrame's columns. Its rows are numbered by position, from 1."""
    if frame.empty:
        raise DataError("There are no rows of data. Give at least one lifetime.")
    check_size(*frame.shape)
    if {"event_at", "timeline"} & (set(frame.index.names) - set(frame.columns)):  # as lifelines keeps its times
        frame = frame.reset_index()
    rows, columns = np.arange(1, len(frame) + 1), []
    for position, (label, series) in enumerate(frame.items(), 1):
        numeric = series.dtype.kind in "iuf"
        cells = series.to_numpy(dtype=float, na_value=np.nan) if numeric else series.to_numpy(dtype=object)
        textual = series.dtype == object or isinstance(series.dtype, pd.StringDtype)
        name = " ".join(str(label).split()) or f"column {position}"
        columns.append(typed_column(name, position, rows, cells, None if textual else series))
    if len(columns) > 1:  # in a lone column, a gap is a missing time
        columns = without_empty_rows(columns)
    empty = len(frame) - len(columns[0].rows)
    return Table(columns, notes=skipped(empty, "empty"))
