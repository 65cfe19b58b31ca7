"""Split text into a table, on commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, repeat

import numpy as np

from llbayes import limits
from llbayes.arrays import Array
from llbayes.errors import DataError
from llbayes.reading.cells import names
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import COLUMNS, Table, check_size, quoted, text_column
from llbayes.reading.sources import outline
from llbayes.reading.sources.outline import HEAD, Layout

_WIDE, _NARROW, _WHOLE = "  ", " ", "\x00"  # two or more spaces, any space, and no splitting at all
_QUOTED = r'"(?:[^"]|"")*+"(?!\S)'
_TOKENS = {
    _WIDE: re.compile(rf"{_QUOTED}|[^ \t]++(?: [^ \t]++)*+"),
    _NARROW: re.compile(rf"{_QUOTED}|[^ \t]++(?: [(\[][^()\[\]]{{0,80}}[)\]]| \+(?!\S))?"),
}
_BLOCK = 2**20
_SAMPLE_CELLS = 50_000  # enough to choose a delimiter by, however wide the rows

Record = tuple[int, list[str]]  # a row's line number, and its cells


@dataclass(frozen=True)
class _Trial:
    """The top of the file as one delimiter splits it."""

    delimiter: str
    lines: list[int]
    rows: list[list[str]]
    layout: Layout
    width: int
    fit: float  # the share of the rows of data that suit the header


def _check_is_table(text: str) -> None:
    if not text.strip():
        raise DataError("The file is empty. Give at least one lifetime.")
    if re.match(r'\s*(?:\[\s*[{\[]|\{\s*"|<[?!a-zA-Z][^\n]*>)', text[:1000]):
        raise DataError("The file is JSON, XML or HTML. Save the table as CSV, or as an Excel or ODS workbook.")
    limits.check(text.count("\n"), limits.ROWS + HEAD, "rows", "Group equal rows, with a count column.")


def _declared(text: str) -> tuple[str, str | None]:
    """Blank a first line that names the delimiter, as Excel has it, and give that delimiter."""
    declared = re.match(r'"?sep=([^\n"])"?[,;]*\n', text)
    return (text[declared.end() - 1 :], declared[1]) if declared else (text, None)


def parse(text: str, options: Options, notes: list[str]) -> Table:
    """Find the table in `text`."""
    _check_is_table(text)
    text, declared = _declared(text)
    best = _try(text, declared, options) if declared else _choose(text, options)
    if not best.rows:
        raise DataError("The file starts with an overlong line, or has only separators. Give one row per unit.")
    found, delimiter = best.layout, best.delimiter
    skip = best.lines[found.body - 1] if found.body else 0
    gaps = text.count(delimiter) if delimiter not in _TOKENS else text.count("\n") * best.width
    limits.check(gaps, limits.CELLS, "cells", "Remove the columns that aren't needed.")
    top = text.split("\n", skip)
    body = top.pop() if len(top) > skip else ""
    if delimiter in _TOKENS:
        header = top[best.lines[found.header] - 1] if found.names else ""
        if found.names[:1] != ["#"]:
            header = re.sub(r"^(\s*)#(?=\s)", r"\1 ", header)
        rows, lengths, cells = _gather(_aligned(_lines(body), skip, delimiter, header))
    elif '"' in body:
        rows, lengths, cells = _gather(_separated(body, skip, delimiter, best.width))
    else:
        rows, lengths, cells = _unquoted(body, skip, delimiter)
    if not cells:
        raise DataError("There are no rows of data. Give at least one lifetime.")
    cells.append("")  # what a short row has in its last columns
    flat, starts = np.fromiter(cells, dtype=object, count=len(cells)), np.cumsum(lengths) - lengths
    del cells, body
    columns = [
        text_column(outline.name_at(found, at), at + 1, rows, flat[np.where(lengths > at, starts + at, -1)])
        for at in range(max(lengths.max(), len(found.names)))
    ]
    # A comma inside a number shifts the cells after it, and shows only as a row that is too long.
    padded = delimiter != "," and found.names
    for column in columns[len(found.names) if padded else best.width :]:
        if not column.blank.all():
            index = int((~column.blank[column.codes]).argmax())
            raise DataError(
                f"row {rows[index]} has {quoted(column.value(column.codes[index]))} in column {column.position}, but "
                f"the table has only {best.width}. Name that column in the header, or put quotes round any value "
                "that holds the separator.",
                row=int(rows[index]),
            )
    return outline.finish(columns, found, best.rows, delimiter, notes)


def cells(text: str) -> tuple[list[list[str]], str]:
    """Split every line, and give the separator: the one that the most lines have, or else spaces."""
    _check_is_table(text)
    text, delimiter = _declared(text)
    lines = text[:_BLOCK].split("\n")
    having = {mark: sum(mark in line.strip(" ") for line in lines) for mark in ("\t", ";", "|", ",", _WIDE)}
    delimiter = delimiter or max(having, key=having.__getitem__)
    limits.check(text.count(delimiter), limits.ROWS, "cells", "Use longer periods, or sum the claims by period.")
    if delimiter == _WIDE or delimiter not in text:
        delimiter = _WIDE if having[_WIDE] else _NARROW
        by_line = dict(_under_widest(text.split("\n"), delimiter))
    else:
        by_line = dict(_separated(text, 0, delimiter, COLUMNS))
    return [by_line.get(line, []) for line in range(1, max(by_line, default=0) + 1)], delimiter


def _under_widest(lines: list[str], delimiter: str) -> Iterator[Record]:
    """Split on spaces, placing the figures of a short row under the cells of the first line that has the most."""
    top = max(range(len(lines[:HEAD])), key=lambda index: len(_split(lines[index], delimiter)))
    width = len(_split(lines[top], delimiter))
    for index, line in enumerate(lines):
        row = _split(line, delimiter)
        has_figures = index > top and row and outline.is_value(row[-1])
        if has_figures and len(row) < width and delimiter == _NARROW:
            raise DataError(
                f"row {index + 1} fills {len(row)} of {width} columns, and single spaces don't show which. Separate "
                "the columns with commas.",
                row=index + 1,
            )
        yield from _aligned([line], index, delimiter, lines[top] if has_figures else "")


def _blocks(text: str) -> Iterator[str]:
    """Cut at line ends, so that the lines are never all held at once."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield text[start:stop]
        start = stop


def _lines(text: str) -> Iterator[str]:
    return chain.from_iterable(map(io.StringIO, _blocks(text)))


def _gather(records: Iterable[Record]) -> tuple[Array, Array, list[str]]:
    """Give each row's number and length, and all the cells end to end."""
    cells: list[str] = []
    rows, lengths = array("q"), array("q")
    for line, row in records:
        cells += row
        rows.append(line)
        lengths.append(len(row))
    check_size(len(rows), max(lengths, default=0))
    return np.array(rows), np.array(lengths), cells


def _unquoted(text: str, skip: int, delimiter: str) -> tuple[Array, Array, list[str]]:
    """Do as `_gather` for text with no quotes, several times faster than row by row."""
    cells: list[str] = []
    gaps = array("q")
    for block in _blocks(text):
        lines = block.removesuffix("\n").split("\n")
        gaps.extend(map(str.count, lines, repeat(delimiter)))
        check_size(len(gaps), max(gaps[-len(lines) :]) + 1)
        cells += delimiter.join(lines).split(delimiter)
    check_size(len(gaps), max(gaps, default=0) + 1)
    return np.arange(len(gaps)) + skip + 1, np.array(gaps) + 1, cells


def _separated(text: str, skip: int, delimiter: str, width: int) -> Iterator[Record]:
    """Split on one character, with CSV's rules for quotes."""
    # Strict, since an unclosed quote would swallow the rest of the file; but spaces after a closing one do no harm.
    tidy = re.sub(f'" +(?=[{re.escape(delimiter)}\\n]|$)', '"', text)
    reader = csv.reader(_lines(tidy), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = skip + 1
    try:
        for row in reader:
            following = skip + reader.line_num + 1
            if following > line + 1 and any(_swallows_rows(cell, delimiter, width) for cell in row):
                raise csv.Error("it takes in the rows below")
            yield line, row
            line = following
    except csv.Error as error:
        raise DataError(f"row {line} has a stray quote or an overlong cell ({error}). Correct it.", row=line) from None


def _swallows_rows(cell: str, delimiter: str, width: int) -> bool:
    """Tell a note of several lines from whole rows caught between two stray quotes, such as ditto marks."""
    rows = [line.split(delimiter) for line in cell.split("\n")[1:]]
    return any(len(row) >= width and any(outline.is_value(part.strip()) for part in row) for row in rows)


def _split(line: str, delimiter: str) -> list[str]:
    cells = _TOKENS[delimiter].findall(line.strip())
    if '"' in line:
        return [
            cell[1:-1].replace('""', '"') if cell[0] == cell[-1] == '"' and len(cell) > 1 else cell for cell in cells
        ]
    return cells


def _spans(line: str, delimiter: str) -> list[tuple[int, int]]:
    return [match.span() for match in _TOKENS[delimiter].finditer(line.rstrip().expandtabs())]


def _aligned(lines: Iterable[str], skip: int, delimiter: str, header: str) -> Iterator[Record]:
    """Split on spaces. A blank cell leaves no trace, so a short row's values are placed by the names above them."""
    heads = _spans(header, delimiter)
    for number, line in enumerate(lines, skip + 1):
        row = _split(line, delimiter)
        if 0 < len(row) < len(heads):
            under = [
                [at for at, (left, right) in enumerate(heads) if left < stop and start < right]
                for start, stop in _spans(line, delimiter)
            ]
            placed = {places[0]: cell for places, cell in zip(under, row, strict=False) if len(places) == 1}
            if len(placed) < len(row):
                raise DataError(
                    f"row {number} ({quoted(line.strip())}) fills {len(row)} of {len(heads)} columns, and its spacing "
                    "doesn't show which. Write NA in the empty cells.",
                    row=number,
                )
            row = [placed.get(at, "") for at in range(len(heads))]
        yield number, row


def _top(text: str, delimiter: str) -> Iterator[Record]:
    """Split line by line and forgivingly, since a title follows no rules."""
    if delimiter in _TOKENS:
        for number, line in enumerate(_lines(text), 1):
            if len(line) > csv.field_size_limit():
                return
            yield number, _split(line, delimiter)
        return
    reader = csv.reader((line[: 64 * COLUMNS] for line in _lines(text)), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error:
        return  # reported with its row, if this delimiter is chosen


def _try(text: str, delimiter: str, options: Options) -> _Trial:
    lines, rows, size = [], [], 0
    for line, row in _top(text, delimiter):
        cells = [cell.strip() for cell in row[: COLUMNS + 1]]
        if any(cells):
            lines.append(line)
            rows.append(cells)
            size += len(cells)
            if len(rows) == HEAD or size > _SAMPLE_CELLS:
                break
    found = outline.locate(rows, options.time_labels)
    body = rows[found.body :]
    widths = [outline.width(row) for row in body]
    if delimiter in _TOKENS and found.names[:1] == ["#"] and max(widths, default=0) < len(found.names):
        found = replace(found, names=found.names[1:])  # a header written as a comment, as NumPy does
    width = outline.width(found.names) or (Counter(widths).most_common(1)[0][0] if body else 0)
    if not found.names and delimiter not in _TOKENS and body:
        width = Counter(map(len, body)).most_common(1)[0][0]
    fits = [
        used <= width and any(map(outline.is_value, row)) and (len(row) >= width or found.recognised)
        for row, used in zip(body, widths, strict=True)
    ]
    return _Trial(delimiter, lines, rows, found, width, sum(fits) / max(len(fits), 1))


def _choose(text: str, options: Options) -> _Trial:
    """Take the delimiter under which the header is recognised and the most rows suit it."""
    sample = text[:_BLOCK]
    whole = _try(text, _WHOLE, options)
    trials = [_try(text, mark, options) for mark in ("\t", ";", "|", ",", _WIDE, _NARROW) if mark[0] in sample]
    trials = [
        trial for trial in trials if trial.width > 1 or (trial.fit > whole.fit and trial.delimiter not in _TOKENS)
    ]
    if whole.layout.recognised and _joins_names(whole.layout.names[0]):
        whole = replace(whole, layout=replace(whole.layout, recognised=False))
    # On a tie, "12,5" or "1 250" is one number only if a name or the caller says so.
    single = whole.layout.recognised or (options.decimal is not None and not options.time_labels)
    order = ["\t", ";", "|", _WHOLE, ",", _WIDE, _NARROW] if single else ["\t", ";", "|", ",", _WIDE, _NARROW, _WHOLE]
    best = max(
        [whole, *trials],
        key=lambda trial: (trial.fit > 0.5, trial.layout.recognised, trial.fit, -order.index(trial.delimiter)),
    )
    if best is not whole:
        return best
    cells = [row[0] for row in whole.rows[whole.layout.body :]]
    if not single and {cell.partition(",")[2] for cell in cells} - {""} == {"0", "1"}:
        return _try(text, ",", options)  # times and flags, with a flag left out
    for trial in trials:
        flagged = any(names.meaning(name).role in ("event", "censored") for name in trial.layout.names)
        if flagged and options.decimal is None and cells and all(cell.startswith("1 ") for cell in cells):
            raise DataError(
                f"Under {quoted(' '.join(trial.layout.names))}, {quoted(cells[0])} could be one number or two. If it "
                "is one, use decimal='.'; if two, separate the columns with commas."
            )
    return best


def _joins_names(header: str) -> bool:
    """Tell "event,time", which is two names, from "Time, h", which is one."""
    name, *rest = re.split(r"[,;|\t]", re.sub(r"\(.*\)", "", header))
    with_unit = len(rest) == 1 and rest[0].startswith(" ") and names.standard_unit(rest[0])
    return bool(rest) and not (with_unit and names.meaning(name).timed)
