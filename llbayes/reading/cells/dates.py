"""Dates and clock durations, turned into numbers in one unit."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.data.covariates import MISSING
from llbayes.errors import DataError
from llbayes.reading.cells import names
from llbayes.reading.cells.table import Column

_DAY = 86_400.0
SECONDS = {
    "milliseconds": 0.001,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 * _DAY / 12,
    "years": 365.25 * _DAY,
}

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = f"(?:{'|'.join(MONTHS)})[a-z]{{0,6}}"
_YEAR = r"\d{4}|\d\d"
DATE = re.compile(
    r"(?:(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)"
    rf"|(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<y2>{_YEAR})"
    rf"|(?P<d3>\d\d?)(?:st|nd|rd|th)?[-/. ]{{0,2}}(?P<m3>{MONTH})[-/., ]{{0,2}}(?P<y3>{_YEAR})"
    rf"|(?P<m4>{MONTH})[-. ]{{1,2}}(?P<d4>\d\d?)(?:st|nd|rd|th)?[-, ]{{1,2}}(?P<y4>{_YEAR}))"
    r"(?:(?:T|,? +)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)\s?(?P<half>[ap]m)?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
CLOCK = re.compile(r"(\d{1,9}):([0-5]\d):([0-5]\d(?:\.\d+)?)", re.ASCII)
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d)?", re.ASCII)
_ISO, _OTHER, _ZONED, _DAY_FIRST, _MONTH_FIRST, _EITHER = 1, 2, 4, 8, 16, 32


def _first(column: Column) -> str:
    return str(next((text for text in column.texts if text.casefold() not in MISSING), ""))


def holds_dates(column: Column) -> bool:
    """Say whether a column's first piece of text is a date."""
    return bool(DATE.fullmatch(_first(column)))


def holds_durations(column: Column) -> bool:
    """Say whether a column's first piece of text is a duration such as 12:30:00."""
    return bool(CLOCK.fullmatch(_first(column)))


def seconds_in(unit: str | None) -> float:
    """Give the length of a unit of time."""
    standard = names.standard_unit(unit)
    if standard not in SECONDS:
        raise DataError(
            f"Dates and durations can't be counted in {unit!r}. Use unit='days', or another of {', '.join(SECONDS)}."
        )
    return SECONDS[standard]


def durations(column: Column, unit: str | None) -> Array:
    """Give each row's hours:minutes:seconds in `unit`, or NaN for a blank."""
    matches = [CLOCK.fullmatch(text) for text in column.texts]
    found = np.array([match is not None for match in matches])
    column.reject(~found & ~column.blank, ", but other rows hold durations such as 12:30:00. Write them all alike.")
    if unit is None:
        column.reject(found, ". If that is a duration, give the unit to count it in, such as unit='hours'.")
    seconds = [3600 * int(match[1]) + 60 * int(match[2]) + float(match[3]) if match else np.nan for match in matches]
    values: Array = np.array(seconds)[column.codes] / seconds_in(unit)
    return values


def moments(columns: Sequence[Column], dayfirst: bool | None, local: bool = False) -> tuple[list[Array], list[str]]:
    """Read columns of dates, which share one order of day and month. Give them and a note of that order.

    Times with a zone are in UTC; or if they are `local`, as their own clocks had them.
    """
    forms = [np.fromiter(map(_form, column.texts), dtype=np.int8) for column in columns]
    for column, form in zip(columns, forms, strict=True):
        column.reject(column.blank, ". Fill in the date; a unit still running ends on the day it was last seen.")
        column.reject(form == 0, ", which is not a date. Write it like 2024-01-31.")
    seen = np.concatenate(forms)
    if dayfirst is None:
        decisive = seen[seen & (_DAY_FIRST | _MONTH_FIRST) > 0]
        dayfirst = bool(not len(decisive) or decisive[0] & _DAY_FIRST)
        for column, form in zip(columns, forms, strict=True):
            column.reject(
                (form & _EITHER > 0) & (len(decisive) == 0),
                ", where the day could come before the month or after it, and no other date decides it. Use "
                "dayfirst=True or dayfirst=False.",
            )
    ordered = (seen & (_DAY_FIRST | _MONTH_FIRST | _EITHER)).any()
    order = ["day first" if dayfirst else "month first"] if ordered else []
    result = []
    for column, form in zip(columns, forms, strict=True):
        if (seen & _ZONED).any() and not local:
            problem = ", which has no time zone though other dates do. Give all of them one, or none."
            column.reject(form & _ZONED == 0, problem)
        texts = column.texts.copy()
        rewritten = form != _ISO
        texts[rewritten] = [_iso(match, dayfirst, local) for match in map(DATE.fullmatch, texts[rewritten]) if match]
        stamps = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True, cache=False)
        column.reject(np.asarray(stamps.isna()), " when read ".join([", which is not a real date", *order]) + ".")
        result.append(stamps.tz_localize(None).to_numpy().astype("datetime64[us]")[column.codes])
    return result, [f"dates read {way}" for way in order]


def _form(text: str) -> int:
    """Say how a date is written, as a sum of the bits above; 0 if it isn't a date."""
    if _PLAIN_ISO.fullmatch(text):
        return _ISO
    match = DATE.fullmatch(text)
    if not match:
        return 0
    form = _OTHER | (_ZONED if match["zone"] else 0)
    first, second = int(match["first"] or 0), int(match["second"] or 0)
    if (first > 12) != (second > 12):
        return form | (_DAY_FIRST if first > 12 else _MONTH_FIRST)
    return form | (_EITHER if first != second and first <= 12 else 0)


def full_year(year: str) -> int:
    """Give the year that two digits stand for, by the POSIX rule."""
    return int(year) + (0 if len(year) != 2 else 2000 if year < "69" else 1900)


def _iso(match: re.Match[str], dayfirst: bool, local: bool) -> str:
    if match["y"]:
        year, month, day = match.group("y", "m", "d")
    elif match["first"]:
        year, month, day = match.group("y2", "second", "first") if dayfirst else match.group("y2", "first", "second")
    else:
        year, name, day = match.group("y3", "m3", "d3") if match["y3"] else match.group("y4", "m4", "d4")
        month = str(MONTHS.index(name[:3].lower()) + 1)
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    zone = match["zone"] if (match["zone"] or "Z")[0] in "+-" and not local else ""
    return f"{full_year(year):04}-{month:0>2}-{day:0>2}T{hour:02}{(match['rest'] or ':00').replace(',', '.')}{zone}"
