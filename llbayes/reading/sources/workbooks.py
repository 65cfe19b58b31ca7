"""Take a table from a sheet of an Excel or ODS workbook."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from llbayes.errors import DataError, unknown
from llbayes.printing import plain
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import Merge, Table, as_text, check_size, listed, quoted, typed_column
from llbayes.reading.sources import archives, outline
from llbayes.reading.sources.archives import Hidden
from llbayes.reading.sources.outline import HEAD, Layout

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_Book = tuple[dict[str, bool], Callable[[str], tuple[list[list[Any]], Hidden]]]  # whether each sheet shows; its cells


@dataclass(frozen=True)
class _Sheet:
    """A sheet's cells from A1, and its first non-empty rows as text, with their indices."""

    name: str
    cells: list[list[Any]]
    hidden: Hidden
    indices: list[int]
    head: list[list[str]]
    layout: Layout


def is_workbook(content: bytes) -> bool:
    """Go by the content, since exports are often named for a format they don't have."""
    return content.startswith((_ZIP, _OLD_EXCEL))


@contextmanager
def _opening() -> Iterator[None]:
    try:
        yield
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the loader's panics derive from BaseException alone
        raise DataError(
            f"The workbook can't be read ({plain(error)[:200]}). It may be damaged or have a password: open it and "
            "save a copy."
        ) from None


def sheets(content: bytes, wanted: str | None) -> tuple[dict[str, list[list[Any]]], str | None]:
    """Give the cells of each sheet that shows, with merged labels repeated; and the full name of the one `wanted`."""
    with _opening():
        visible, cells_of = _open(content)
        chosen = None if wanted is None else _named(wanted, list(visible))
        found = {}
        for name in [name for name in visible if visible[name] or name == chosen] or visible:
            found[name], hidden = cells_of(name)
            upright = [
                block for block in hidden.merged if block.top < len(found[name]) and block.left < len(found[name][0])
            ]
            _fill(
                found[name],
                [block for block in upright if not isinstance(found[name][block.top][block.left], float | int)],
            )
    return found, chosen


def parse(content: bytes, sheet: str | None, options: Options) -> Table:
    """Find the table in the `sheet` named, or else in the only one that holds data."""
    with _opening():
        chosen, among_others = _load(content, sheet, options)
    found = chosen.layout
    first = chosen.indices[found.body - 1] + 1 if found.body else 0
    body = chosen.cells[first:]
    if not body:
        raise DataError(f"Sheet {quoted(chosen.name)} has no rows of data. Give at least one lifetime.")
    for block in chosen.hidden.merged if found.names else ():  # a name may be merged down from the row above
        if block.top < chosen.indices[found.header] <= block.bottom and block.left < len(found.names):
            found.names[block.left] = " ".join(as_text(chosen.cells[block.top][block.left]).split())
    merged = tuple(block for block in chosen.hidden.merged if block.top >= first)
    filled = _fill(chosen.cells, merged)
    rows = np.arange(first + 1, first + len(body) + 1)
    columns = [
        typed_column(outline.name_at(found, at), at + 1, rows, np.fromiter((row[at] for row in body), dtype=object))
        for at in range(len(body[0]))
    ]
    hidden = sum(
        any(cell != "" for cell in row)
        for span in chosen.hidden.rows
        for row in chosen.cells[max(span.start, first) : span.stop]
    )
    notes = [f"sheet {quoted(chosen.name)}"] * among_others
    notes += [f"{filled:,} merged cell{'s' * (filled > 1)} filled from above"] * bool(filled)
    notes += [f"{hidden:,} hidden row{'s' * (hidden > 1)} included"] * bool(hidden)
    return replace(outline.finish(columns, found, chosen.head, None, notes), merged=merged)


def _fill(cells: list[list[Any]], merged: Sequence[Merge]) -> int:
    """Repeat each merged value down its rows. A row with nothing of its own is only the lower half of the one above."""
    covered = [
        (row, block)
        for block in merged
        if block.left < len(cells[0])
        for row in range(block.top + 1, min(block.bottom + 1, len(cells)))
    ]
    covered = [(row, block) for row, block in covered if any(cell != "" for cell in cells[row])]
    for row, block in covered:
        cells[row][block.left] = cells[block.top][block.left]
    return len(covered)


def _open_zipped(content: bytes) -> _Book:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    scanned = archives.inspect(content)
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def load(name: str) -> tuple[list[list[Any]], Hidden]:
        sheet, hidden = book.get_sheet_by_name(name), scanned.get(name, Hidden())
        check_size(*(index + 1 for index in sheet.end or (0, 0)))
        cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        if cells and hidden.errors:
            height, width = (max(place) + 1 for place in zip(*hidden.errors, (0, len(cells[0]) - 1), strict=True))
            cells = [row + [""] * (width - len(row)) for row in cells + [[]] * (height - len(cells))]
            for (row, column), text in hidden.errors.items():
                cells[row][column] = text
        return cells, hidden

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return {sheet.name: sheet.visible == SheetVisibleEnum.Visible for sheet in sheets}, load


def _open_old(content: bytes) -> _Book:
    """Open an .xls file with xlrd, which unlike the other loader shows its errors, and can't abort the process."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, on_demand=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            code = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            is_span = cell.value < 1 or re.search(r"\[[hms]+\]", code, re.IGNORECASE)
            return (
                timedelta(seconds=round(cell.value * 86_400, 3))
                if is_span
                else xlrd.xldate_as_datetime(cell.value, book.datemode)
            )
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def load(name: str) -> tuple[list[list[Any]], Hidden]:
        sheet = book.sheet_by_name(name)
        merged = [Merge(top, left, bottom - 1, right - 1) for top, bottom, left, right in sheet.merged_cells]
        rows = [range(row, row + 1) for row, about in sheet.rowinfo_map.items() if about.hidden]
        return [list(map(value, row)) for row in sheet.get_rows()], Hidden({}, merged, rows)

    return {sheet.name: not sheet.visibility for sheet in book.sheets()}, load


def _open(content: bytes) -> _Book:
    return (_open_zipped if content.startswith(_ZIP) else _open_old)(content)


def _named(wanted: str, every: list[str]) -> str:
    loose = [name for name in every if name.strip().casefold() == wanted.strip().casefold()]
    if not loose:
        raise unknown("sheet", wanted, map(plain, every))
    return wanted if wanted in every else loose[0]


def _load(content: bytes, wanted: str | None, options: Options) -> tuple[_Sheet, bool]:
    """Give the sheet to read, and whether the workbook has others."""
    visible, cells_of = _open(content)
    every = list(visible)

    def load(name: str) -> _Sheet:
        return _sheet(name, *cells_of(name), options)

    if wanted is not None:
        return load(_named(wanted, every)), len(every) > 1
    best: _Sheet | None = None
    rivals: list[str] = []
    for name in [name for name in every if visible[name]] or every:
        sheet = load(name)
        if not sheet.head:
            continue
        if best is None or _promise(sheet) > _promise(best):
            best, rivals = sheet, [name]
        elif _promise(sheet) == _promise(best):
            rivals.append(name)
    if best is None:
        raise DataError("The workbook is empty. Give at least one lifetime.")
    if len(rivals) > 1:
        raise DataError(f"Sheets {listed(rivals)} could each hold the data. Choose one, such as sheet={rivals[0]!r}.")
    return best, len(every) > 1


def _sheet(name: str, cells: list[list[Any]], hidden: Hidden, options: Options) -> _Sheet:
    indices, head = [], []
    for index, row in enumerate(cells):
        texts = [as_text(cell) for cell in row]
        if any(texts):
            indices.append(index)
            head.append(texts)
            if len(head) == HEAD:
                break
    return _Sheet(name, cells, hidden, indices, head, outline.locate(head, options.time_labels))


def _promise(sheet: _Sheet) -> tuple[bool, bool]:
    """Rank a sheet: one of notes has no numbers, and one of settings has no column of times."""
    return any(outline.is_value(cell) for row in sheet.head for cell in row), sheet.layout.recognised
