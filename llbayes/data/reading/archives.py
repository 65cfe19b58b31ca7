"""Measure a workbook before it is loaded.

The loader allocates the whole rectangle round a sheet's cells, so a tiny file with one cell in the far corner could
exhaust memory and end the process.
"""

import io
import posixpath
import re
import subprocess
import sys
import zipfile
from collections.abc import Callable, Iterator
from xml.etree import ElementTree
from xml.parsers import expat

from llbayes import limits
from llbayes.data.reading.table import check_size
from llbayes.errors import DataError

_BLOCK = 2**22
# Cells that close at once hold only formatting, which whole rows and columns often carry.
_CELL = rb"""<(?:\w+:)?c\s[^<>]*?\br\s*=\s*["']([A-Za-z]+)(\d+)["'][^<>]*+(?<!/)>"""
_ERROR = (
    rb"""<(?:\w+:)?c\s[^<>]*?\br="([A-Z]+)(\d+)"[^<>]*?\bt="e"[^<>]*>(?:<f[^<>]*>[^<>]*(?:</f>)?)?(?:<v>([^<>]*))?"""
)
_UNADDRESSED = rb"<(?:\w+:)?c(?:\s(?![^<>]*\br\s*=)[^<>]*)?>"
_TRIAL = """
import contextlib, io, sys
sys.path[:] = sys.argv[2:]
from python_calamine import CalamineWorkbook
with contextlib.suppress(ImportError, ValueError, OSError):
    import resource
    resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[1]),) * 2)
CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
"""

Errors = dict[tuple[int, int], str]  # by row and column, counted from 0


def inspect(content: bytes) -> dict[str, Errors]:
    """Refuse a workbook past the limits. Give each sheet's error cells, which the loader would show as blanks."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.check(size, limits.UNPACKED_BYTES, "bytes in the unpacked workbook", "Save the one sheet as CSV.")
        members = archive.namelist()
        if "content.xml" in members:
            _measure_ods(archive)
            return {}
        if "xl/workbook.xml" not in members:
            raise DataError(
                "The file is a zip archive, but not an .xlsx or .ods workbook. Unpack it, or save it as one."
            )
        return {name: _measure_xlsx(archive, part) for name, part in _sheet_parts(archive) if part in members}


def rehearse(content: bytes) -> None:
    """Load an .xls workbook in another process first: it can't be measured, and a damaged one can abort the loader."""
    command = [sys.executable, "-I", "-c", _TRIAL, str(limits.UNPACKED_BYTES), *sys.path]
    if subprocess.run(command, input=content, capture_output=True, check=False).returncode:
        raise DataError(
            "The workbook can't be read. It may be damaged, too large or have a password: open it and save a copy."
        )


def _sheet_parts(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    spelled = {name.lower(): name for name in archive.namelist()}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next((targets.get(value, "") for key, value in sheet.items() if key.endswith("}id")), "")
        part = target if target.startswith("xl/") else posixpath.normpath(posixpath.join("/xl", target))[1:]
        yield sheet.get("name", ""), spelled.get(part.lower(), part)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters.upper()[:8])))


def _measure_xlsx(archive: zipfile.ZipFile, part: str) -> Errors:
    height = width = 0
    errors, rest = {}, b""
    with archive.open(part) as stream:
        while block := stream.read(_BLOCK):
            text = rest + block
            rest = text[-4096:]  # read twice, so that no cell is missed at the seam
            cells = re.findall(_CELL, text)
            height = max(height, *(int(row[:12]) for _, row in cells), 0)
            width = max(width, *map(_column_number, {letters for letters, _ in cells}), 0)
            if re.search(_UNADDRESSED, text):
                return _measure_by_counting(archive, part)
            check_size(height, width)
            if b't="e"' in text:
                for letters, row, value in re.findall(_ERROR, text):
                    errors[int(row) - 1, _column_number(letters) - 1] = value.decode(errors="replace") or "#ERROR"
    return errors


def _measure_by_counting(archive: zipfile.ZipFile, part: str) -> Errors:
    """Measure a sheet whose cells leave out their addresses, as a few programs write them. This is slower."""
    row = column = height = width = 0
    errors = {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, height, width
        name = tag.rpartition(":")[2]
        if name == "row":
            row, column = int(attributes.get("r", row + 1)), 0
        elif name == "c":
            address = re.fullmatch(r"([A-Za-z]+)(\d+)", attributes.get("r", ""))
            row, column = (int(address[2]), _column_number(address[1].encode())) if address else (row, column + 1)
            if attributes.get("t") == "e":
                errors[row - 1, column - 1] = "#ERROR"
        elif name in ("v", "is"):
            height, width = max(height, row), max(width, column)
            check_size(height, width)

    _scan(archive, part, start)
    return errors


def _scan(archive: zipfile.ZipFile, part: str, start: Callable[[str, dict[str, str]], None]) -> None:
    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open(part) as stream:
        parser.ParseFile(stream)


def _measure_ods(archive: zipfile.ZipFile) -> None:
    """Add up the repeats, by which a few bytes can stand for any number of cells. All sheets load together."""
    row = column = height = width = earlier = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, height, width, earlier
        if tag in ("table:table-cell", "table:covered-table-cell"):
            column += max(1, int(attributes.get("table:number-columns-repeated", 1)))
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                height, width = row, max(width, column)
                check_size(height, width)
                limits.check(earlier + height * width, limits.CELLS, "cells", "Save the one sheet as CSV.")
        elif tag == "table:table-row":
            row, column = row + max(1, int(attributes.get("table:number-rows-repeated", 1))), 0
        elif tag == "table:table":
            earlier += height * width
            row = height = width = 0

    _scan(archive, "content.xml", start)
