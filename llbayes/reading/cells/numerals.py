"""Numbers as people write them: either decimal mark, thousands separators, and marks such as "120+" and "<5"."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from llbayes import limits
from llbayes.arrays import Array
from llbayes.data.covariates import MISSING
from llbayes.reading.cells.kinds import ANY, RIGHT, SIGNS
from llbayes.reading.cells.table import Column

_GAPS = " '\u2019\u00a0\u2009\u202f"
_MINUS = "\u2212"
_INFINITE = frozenset({"inf", "+inf", "infinity", "\u221e"})


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{separator}]\d{{3}})+|(?:[{_GAPS}]\d{{3}})+)"
    indian = rf"[1-9]\d?(?:[{separator}]\d\d)+[{separator}]\d{{3}}" if mark == "." else "(?!)"
    digits = rf"(?:\d++|{grouped}|{indian})(?:[{mark}]\d*+)?|[{mark}]\d++"
    return re.compile(rf"[-+{_MINUS}]?(?:{digits})(?:[eE][-+]?\d++)?", re.ASCII)


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans({_MINUS: "-", **dict.fromkeys(_GAPS + ",")}),
    ",": str.maketrans({_MINUS: "-", ",": ".", **dict.fromkeys(_GAPS + ".")}),
}
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_DOUBT = (
    ", where the mark could set off thousands or decimals, and nothing else in the data decides it. Give the decimal "
    "mark: decimal='.' or decimal=','."
)
_NOT_PLAIN = {mark: re.compile(rf"[^0-9{mark}eE+\n-]") for mark in ".,"}


@dataclass(frozen=True)
class Parsed:
    """A column's values as numbers: NaN where one is missing or `bad`. `marks` has the kinds that each allows."""

    values: Array
    bad: Array
    marks: Array


def unmarked(text: str) -> tuple[str, int]:
    """Split "120+", ">120" or "<5" into the number and the kinds of row that its mark allows."""
    if text.endswith("+"):
        return text[:-1].rstrip(), RIGHT
    sign = text[:2] if text[:2] in SIGNS else text[:1]
    return (text[len(sign) :].lstrip(), SIGNS[sign]) if sign in SIGNS else (text, ANY)


def is_number(text: str) -> bool:
    """Say whether `text` is a number with either decimal mark."""
    return any(grammar.fullmatch(text) for grammar in _GRAMMAR.values())


def parse(column: Column, mark: str) -> Parsed:
    """Read a column's values with the decimal `mark`. Python's own `float` converts them, so none loses a digit."""
    values = column.stored.copy()
    bad, marks = np.zeros(len(values), dtype=bool), np.full(len(values), ANY, dtype=np.int8)
    written = np.flatnonzero(column.texts != "")
    texts = column.texts[written]
    joined = "\n".join(texts) + "\n"
    if not _NOT_PLAIN[mark].search(joined) and joined.count("\n") == len(texts):
        # The usual case, with no separators or words, needs no look at each value.
        marked = "+\n" in joined
        bare = joined.replace("+\n", "\n").replace(",", ".").split("\n")[:-1] if marked or mark == "," else texts
        with suppress(ValueError):
            values[written] = np.fromiter(map(float, bare), dtype=float, count=len(texts))
            if marked:
                marks[written] = [RIGHT if text[-1] == "+" else ANY for text in texts]
            return _finite(values, bad, marks, written)
    matches, to_plain = _GRAMMAR[mark].fullmatch, _TO_PLAIN[mark]
    infinite = []
    for index, text in zip(written.tolist(), column.texts[written], strict=True):
        number, allowed = unmarked(text)
        if matches(number):
            values[index] = float(number.translate(to_plain))
            marks[index] = allowed
        elif text.casefold() in _INFINITE:
            infinite.append(index)
        elif text.casefold() not in MISSING:
            bad[index] = True
    parsed = _finite(values, bad, marks, written)
    parsed.values[infinite] = np.inf
    return parsed


def _finite(values: Array, bad: Array, marks: Array, written: Array) -> Parsed:
    """Count overflow as bad: "1e999" or a serial number like "12E4567" is no way to write infinity."""
    bad[written] |= np.isinf(values[written])
    return Parsed(values, bad, marks)


def _evidence(column: Column, numeric_only: bool) -> str | None:
    """Give the decimal mark that the first decisive value shows."""
    found = None
    for text in column.texts:
        if found and not numeric_only:
            break
        if numeric_only or "," in text or "." in text:
            number = unmarked(text)[0]
            marks = [found] if found and _GRAMMAR[found].fullmatch(number) else _marks(number)
            if not marks and numeric_only and text.casefold() not in MISSING:
                return None
            if len(marks) == 1:
                if found not in (None, marks[0]):
                    return None
                found = marks[0]
    return found


def _marks(text: str) -> list[str]:
    return [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(text)]


def decimal_mark(used: Sequence[Column], others: Sequence[Column], delimiter: str | None) -> str:
    """Decide the file's decimal mark from the `used` columns or, failing that, from the `others`.

    Raises
    ------
    DataError
        If a value such as "1,234" could be read both ways and nothing decides it.
    """
    joined = {column: "".join(column.texts) for column in (*used, *others)}
    if delimiter == "," and not any("," in text for text in joined.values()):
        return "."
    marked = [column for column, text in joined.items() if "," in text or "." in text]
    for column in marked:
        if column in used and (mark := _evidence(column, numeric_only=False)):
            return mark
    if delimiter == "," and any("." in joined[column] for column in used):
        return "."
    shown = {_evidence(column, numeric_only=True) for column in marked if column not in used} - {None}
    if len(shown) == 1:
        return str(shown.pop())
    for column in marked:
        if column in used or (not shown and not parse(column, ".").bad.any()):
            _refuse_doubt(column, delimiter)
    return "."


def _refuse_doubt(column: Column, delimiter: str | None) -> None:
    # "1.234" is taken at face value, unless semicolons or a neighbour like "987" suggest that it is a thousand.
    hundreds = any(len(text) == 3 and text.isdigit() for text in column.texts)
    marks = ",." if delimiter == ";" or (delimiter != "," and hundreds) else ","
    doubtful = re.compile(rf"[-+<>]?=? ?[1-9]\d{{0,2}}[{marks}]\d{{3}} ?\+?")
    column.reject(
        np.array([bool(doubtful.fullmatch(text)) for text in column.texts], dtype=bool),
        _DOUBT,
    )


def count_mark(sizes: Column, others: Column, delimiter: str | None) -> str:
    """Decide the decimal mark of whole numbers of units, of which `sizes` has the largest.

    Where no value shows it, "1.200" has a thousands separator if that is usual in such a file, or if it is the one way
    for the sizes to be whole. But beside a plain 1300 it is as likely a mistake, and is refused.
    """
    columns = [sizes, others]
    for column in columns:
        if mark := _evidence(column, numeric_only=False):
            return mark
    numbers = [text for column in columns for text in column.texts if is_number(text)]
    doubtful = [text for text in numbers if _THOUSANDS_OR_DECIMALS.fullmatch(text)]
    if not doubtful:
        return "."
    separator, usual = str(doubtful[0][-4]), "." if delimiter == ";" else ","
    as_thousands = "," if separator == "." else "."
    ungrouped = any(len(text) > 3 and text.isdigit() for text in numbers)
    marked = [column for column in columns if set(doubtful) & set(column.texts)]
    if separator == usual and len(doubtful) < len(numbers) and not (ungrouped and separator == "."):
        return as_thousands
    if not all(text.endswith("000") for text in doubtful):
        return as_thousands if sizes in marked and not ungrouped else separator
    if separator != usual and not any(text.isdigit() for column in marked for text in column.texts):
        return separator
    marked[0].reject(np.isin(marked[0].texts, doubtful), _DOUBT)
    raise AssertionError("some cell was doubtful")


def counts(column: Column, mark: str) -> Array:
    """Give each row's whole number of units: NaN for a blank, a dash or a word for a missing value."""
    column.reject_errors()
    parsed = parse(column, mark)
    values, absent = parsed.values, (np.isnan(parsed.values) & ~parsed.bad) | (column.texts == "*")
    with np.errstate(invalid="ignore"):
        whole = (values >= 0) & (values % 1 == 0) & (values <= limits.UNITS) & (parsed.marks == ANY)
    bad = ~absent & ~whole
    if bad.any() and _THOUSANDS_OR_DECIMALS.fullmatch(column.texts[column.codes[bad[column.codes].argmax()]]):
        other = "," if mark == "." else "."
        column.reject(
            bad,
            f", which is not a whole number of units. Correct it; or if that marks thousands, give decimal={other!r}.",
        )
    column.reject(bad, ", which is not a whole number of units. Correct it.")
    return np.asarray(values[column.codes])


def covariate(column: Column, mark: str) -> Array:
    """Give a column as numbers if it holds nothing else, and otherwise as text. Blanks stay missing."""
    first = next((text for text in column.texts if text.casefold() not in MISSING), "0")
    if is_number(first) or first.casefold() in _INFINITE:
        parsed = parse(column, mark)
        values = parsed.values
        numeric = not (parsed.bad | (parsed.marks != ANY)).any() and (column.blank.all() or not np.isnan(values).all())
        # A long serial number would lose digits as a float, and so merge with its neighbours.
        if numeric and not any(text.isdigit() for text in column.texts[values > 2**53 - 1]):
            whole = ((values == np.floor(values)) & (np.abs(values) < 2**53)).all()
            if whole and mark not in "".join(column.texts):
                values = values.astype(np.int64)
            numbers: Array = values[column.codes]
            return numbers
    texts = column.texts.copy()
    for code in np.flatnonzero(~np.isnan(column.stored)).tolist():
        texts[code] = column.value(code)
    texts[column.blank] = np.nan
    labels: Array = texts[column.codes]
    return labels


def is_serial(column: Column) -> bool:
    """Say whether a column just numbers its rows."""
    size = len(column.codes)
    if size < 4 or len(column.texts) != size:
        return False
    return bool((parse(column, ".").values[column.codes] == np.arange(1, size + 1)).all())


def counts_down(column: Column) -> bool:
    """Say whether a column falls by one in each row, as the number at risk does."""
    if len(column.codes) < 5 or len(column.texts) != len(column.codes):
        return False
    return bool((np.diff(parse(column, ".").values[column.codes]) == -1).all())


def whole_numbers(column: Column, mark: str = ".") -> Array | None:
    """Give each row's value if all could be numbers of units, blanks as 0, and they don't just number the rows."""
    if not (is_number(column.value(0)) or column.blank[0]):
        return None
    parsed = parse(column, mark)
    values = np.where(column.blank, 0, parsed.values)[column.codes]
    whole = ((values >= 0) & (values == np.floor(values)) & (values < np.inf)).all() and (parsed.marks == ANY).all()
    ids = len(values) > 3 and len(column.texts) == len(values) == np.ptp(values) + 1
    return values if whole and values.any() and not ids else None
