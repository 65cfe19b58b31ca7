"""Take a table from a sheet of an Excel or ODS workbook."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from llbayes.data.reading import layout
from llbayes.data.reading.layout import HEAD, Layout
from llbayes.data.reading.options import Options
from llbayes.data.reading.table import Table, as_text, check_size, listed, quoted, typed_column
from llbayes.errors import DataError, unknown
from llbayes.printing import plain

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class _Sheet:
    """A sheet's cells from A1, and its first non-empty rows as text, with their indices."""

    name: str
    cells: list[list[Any]]
    indices: list[int]
    head: list[list[str]]
    layout: Layout


def is_workbook(content: bytes) -> bool:
    """Go by the content, since exports are often named for a format they don't have."""
    return content.startswith((_ZIP, _OLD_EXCEL))


def parse(content: bytes, sheet: str | None, options: Options) -> Table:
    """Find the table in the `sheet` named, or else in the only one that holds data."""
    try:
        chosen, among_others = _load(content, sheet, options)
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the loader's panics derive from BaseException alone
        raise DataError(
            f"The workbook can't be read ({plain(error)[:200]}). It may be damaged or have a password: open it and "
            "save a copy."
        ) from None
    found = chosen.layout
    first = chosen.indices[found.body - 1] + 1 if found.body else 0
    body = chosen.cells[first:]
    if not body:
        raise DataError(f"Sheet {quoted(chosen.name)} has no rows of data. Give at least one lifetime.")
    rows = np.arange(first + 1, first + len(body) + 1)
    columns = [
        typed_column(layout.name_at(found, at), at + 1, rows, np.fromiter((row[at] for row in body), dtype=object))
        for at in range(len(body[0]))
    ]
    return layout.finish(columns, found, chosen.head, None, [f"sheet {quoted(chosen.name)}"] * among_others)


def _load(content: bytes, wanted: str | None, options: Options) -> tuple[_Sheet, bool]:
    """Give the sheet to read, and whether the workbook has others."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    from llbayes.data.reading import archives

    if content.startswith(_OLD_EXCEL):
        archives.rehearse(content)
    errors = archives.inspect(content) if content.startswith(_ZIP) else {}
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    every = [sheet.name for sheet in sheets]

    def load(name: str) -> _Sheet:
        sheet = book.get_sheet_by_name(name)
        check_size(*(index + 1 for index in sheet.end or (0, 0)))
        cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        for (row, column), text in errors.get(name, {}).items():
            cells += [[""] * len(cells[0]) for _ in range(row + 1 - len(cells))] if cells else []
            if cells and column < len(cells[0]):
                cells[row][column] = text
        return _sheet(name, cells, options)

    if wanted is not None:
        loose = [name for name in every if name.strip().casefold() == wanted.strip().casefold()]
        if not loose:
            raise unknown("sheet", wanted, map(plain, every))
        return load(wanted if wanted in every else loose[0]), len(every) > 1
    best: _Sheet | None = None
    rivals: list[str] = []
    for name in [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or every:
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


def _sheet(name: str, cells: list[list[Any]], options: Options) -> _Sheet:
    indices, head = [], []
    for index, row in enumerate(cells):
        texts = [as_text(cell) for cell in row]
        if any(texts):
            indices.append(index)
            head.append(texts)
            if len(head) == HEAD:
                break
    return _Sheet(name, cells, indices, head, layout.locate(head, options.time_labels))


def _promise(sheet: _Sheet) -> tuple[bool, bool]:
    """Rank a sheet: one of notes has no numbers, and one of settings has no column of times."""
    return any(layout.is_value(cell) for row in sheet.head for cell in row), sheet.layout.recognised
