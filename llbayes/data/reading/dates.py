"""Dates and clock durations, turned into numbers in one unit."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.data.reading import names
from llbayes.data.reading.table import MISSING, Column
from llbayes.errors import DataError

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

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}"
_YEAR = r"\d{4}|\d\d"
DATE = re.compile(
    r"(?:(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)"
    rf"|(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<y2>{_YEAR})"
    rf"|(?P<d3>\d\d?)(?:st|nd|rd|th)?[-/. ]{{0,2}}(?P<m3>{_MONTH})[-/., ]{{0,2}}(?P<y3>{_YEAR})"
    rf"|(?P<m4>{_MONTH})[-. ]{{1,2}}(?P<d4>\d\d?)(?:st|nd|rd|th)?[-, ]{{1,2}}(?P<y4>{_YEAR}))"
    r"(?:(?:T|,? +)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)\s?(?P<half>[ap]m)?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)
CLOCK = re.compile(r"(\d{1,9}):([0-5]\d):([0-5]\d(?:\.\d+)?)", re.ASCII)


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


def moments(columns: Sequence[Column], dayfirst: bool | None) -> tuple[list[Array], list[str]]:
    """Read columns of dates, which share one order of day and month. Give them and a note of that order."""
    matches = [[DATE.fullmatch(text) for text in column.texts] for column in columns]
    for column, found in zip(columns, matches, strict=True):
        column.reject(
            column.blank, ". Fill in the date; a unit that is still running ends on the day it was last seen."
        )
        column.reject(np.array([not match for match in found]), ", which is not a date. Write it like 2024-01-31.")
    if dayfirst is None:
        dayfirst = _order(columns, matches)
    zoned = any(match and match["zone"] for found in matches for match in found)
    order = "day first" if dayfirst else "month first"
    numeric = any(match and match["first"] for found in matches for match in found)
    result = []
    for column, found in zip(columns, matches, strict=True):
        if zoned:
            bare = np.array([not (match and match["zone"]) for match in found])
            column.reject(bare, ", which has no time zone though other dates do. Give all of them one, or none.")
        texts = [_iso(match, dayfirst) for match in found if match]
        stamps = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        column.reject(np.asarray(stamps.isna()), f", which is not a real date{f' when read {order}' * numeric}.")
        result.append(stamps.tz_localize(None).to_numpy().astype("datetime64[us]")[column.codes])
    return result, [f"dates read {order}"] * numeric


def _order(columns: Sequence[Column], matches: Sequence[Sequence[re.Match[str] | None]]) -> bool:
    """Say whether the day comes first, going by the first date that can be read only one way."""
    pairs = [
        np.array(
            [(int(match["first"]), int(match["second"])) if match and match["first"] else (0, 0) for match in found]
        )
        for found in matches
    ]
    for pair in pairs:
        decisive = pair[(pair > 12).sum(axis=1) == 1]
        if len(decisive):
            return bool(decisive[0, 0] > 12)
    for column, pair in zip(columns, pairs, strict=True):
        column.reject(
            pair[:, 0] != pair[:, 1],
            ", where the day could come before the month or after it, and no other date decides it. Use "
            "dayfirst=True or dayfirst=False.",
        )
    return True


def _iso(match: re.Match[str], dayfirst: bool) -> str:
    if match["y"]:
        year, month, day = match.group("y", "m", "d")
    elif match["first"]:
        year, month, day = match.group("y2", "second", "first") if dayfirst else match.group("y2", "first", "second")
    else:
        year, name, day = match.group("y3", "m3", "d3") if match["y3"] else match.group("y4", "m4", "d4")
        month = str(_MONTHS.index(name[:3].lower()) + 1)
    if len(year) == 2:
        year = ("20" if year < "69" else "19") + year  # the POSIX rule
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    zone = match["zone"] if (match["zone"] or "Z")[0] in "+-" else ""
    return f"{year}-{month:0>2}-{day:0>2}T{hour:02}{(match['rest'] or ':00').replace(',', '.')}{zone}"
