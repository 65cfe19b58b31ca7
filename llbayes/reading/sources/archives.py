"""What the loader doesn't tell of an .xlsx or .ods workbook: its size, errors, merged cells and hidden rows.

The loader allocates the whole rectangle round a sheet's cells, so a tiny file with one cell in the far corner could
exhaust memory and end the process. And it shows an error, or a formula never calculated, as a blank.
"""

import io
import posixpath
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.parsers import expat

from llbayes import limits
from llbayes.errors import DataError
from llbayes.reading.cells.table import ERROR, Merge, check_size


@dataclass
class Hidden:
    """What a sheet's values alone don't show. Rows and columns are counted from 0."""

    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    merged: list[Merge] = field(default_factory=list)
    rows: list[range] = field(default_factory=list)


def inspect(content: bytes) -> dict[str, Hidden]:
    """Refuse a workbook past the limits, and say what each sheet hides."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.check(size, limits.UNPACKED_BYTES, "bytes in the unpacked workbook", "Save the one sheet as CSV.")
        members = archive.namelist()
        if "content.xml" in members:
            return _scan_ods(archive)
        if "xl/workbook.xml" not in members:
            raise DataError(
                "The file is a zip archive, but not an .xlsx or .ods workbook. Unpack it, or save it as one."
            )
        return {name: _scan_xlsx(archive, part) for name, part in _sheet_parts(archive) if part in members}


def _sheet_parts(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    spelled = {name.lower(): name for name in archive.namelist()}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next((targets.get(value, "") for key, value in sheet.items() if key.endswith("}id")), "")
        part = target if target.startswith("xl/") else posixpath.normpath(posixpath.join("/xl", target))[1:]
        yield sheet.get("name", ""), spelled.get(part.lower(), part)


def _address(text: str) -> tuple[int, int]:
    """Give the row and column of "B3" as (2, 1)."""
    letters = text.rstrip("0123456789")
    column = sum((ord(letter) - 64) * 26**power for power, letter in enumerate(reversed(letters.upper()[:8])))
    return int(text[len(letters) :][:12]) - 1, column - 1


def _scan(
    archive: zipfile.ZipFile, part: str, start: Callable[[str, dict[str, str]], None], text: Callable[[str], None]
) -> None:
    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler, parser.buffer_text = start, text, True
    with archive.open(part) as stream:
        parser.ParseFile(stream)


def _scan_xlsx(archive: zipfile.ZipFile, part: str) -> Hidden:
    found, name, kind = Hidden(), "", ""
    row = column = -1
    height = width = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal name, kind, row, column, height, width
        name = tag.rpartition(":")[2]
        if name == "c":  # a few programs leave out the addresses
            row, column = _address(attributes["r"]) if "r" in attributes else (row, column + 1)
            kind = attributes.get("t", "")
            if kind == "e":
                found.errors[row, column] = "#ERROR"
        elif name == "row":
            row, column = int(attributes.get("r", row + 2)) - 1, -1
            if attributes.get("hidden") in ("1", "true"):
                found.rows.append(range(row, row + 1))
        elif name == "f" and kind in ("", "n"):
            found.errors[row, column] = "#FORMULA"  # unless its value follows
        elif name == "mergeCell":
            corners = attributes["ref"].split(":")
            found.merged.append(Merge(*_address(corners[0]), *_address(corners[-1])))
        if (name in ("v", "is", "f") or kind == "e") and (row >= height or column >= width):
            height, width = max(height, row + 1), max(width, column + 1)
            check_size(height, width)

    def text(value: str) -> None:
        if name == "v" and value.strip():
            if kind != "e":
                found.errors.pop((row, column), None)
            elif ERROR.fullmatch(value):
                found.errors[row, column] = value

    _scan(archive, part, start, text)
    return found


def _scan_ods(archive: zipfile.ZipFile) -> dict[str, Hidden]:
    """Add up the repeats, by which a few bytes can stand for any number of cells. All sheets load together."""
    sheets: dict[str, Hidden] = {}
    found, rows, columns, computed = Hidden(), range(0), range(0), False
    height = width = earlier = 0

    def mark(error: str) -> None:
        found.errors |= {(row, column): error for row in rows for column in columns}

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal found, rows, columns, computed, height, width, earlier

        def number(name: str) -> int:
            return max(1, int(attributes.get(f"table:number-{name}", 1)))

        if tag in ("table:table-cell", "table:covered-table-cell"):
            columns, computed = (
                range(columns.stop, columns.stop + number("columns-repeated")),
                "table:formula" in attributes,
            )
            if computed or any(key.startswith(("office:", "calcext:")) for key in attributes):
                height, width = rows.stop, max(width, columns.stop)
                check_size(height, width)
                limits.check(earlier + height * width, limits.CELLS, "cells", "Save the one sheet as CSV.")
            if attributes.get("calcext:value-type") == "error":
                mark("#ERROR")
            if (number("rows-spanned"), number("columns-spanned")) != (1, 1):
                corner = rows.start + number("rows-spanned") - 1, columns.start + number("columns-spanned") - 1
                found.merged.append(Merge(rows.start, columns.start, *corner))
        elif tag == "table:table-row":
            rows, columns = range(rows.stop, rows.stop + number("rows-repeated")), range(0)
            if attributes.get("table:visibility") in ("collapse", "filter"):
                found.rows.append(rows)
        elif tag == "table:table":
            found = sheets[attributes.get("table:name", "")] = Hidden()
            earlier, rows, height, width = earlier + height * width, range(0), 0, 0

    def text(value: str) -> None:
        if computed and ERROR.fullmatch(value):
            mark(value)

    _scan(archive, "content.xml", start, text)
    return sheets
