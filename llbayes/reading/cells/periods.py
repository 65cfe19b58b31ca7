"""The names of calendar periods, as headers and row labels have them, turned into places on one scale."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

import numpy as np

from llbayes.arrays import Array
from llbayes.data.calendar import BY_DAY, BY_MONTH, BY_NUMBER, EPOCH
from llbayes.errors import DataError
from llbayes.reading.cells import dates, names
from llbayes.reading.cells.table import Column, quoted

ISO_MONTH, NAMED_MONTH, BARE_MONTH, QUARTER = BY_MONTH
DATE, BARE_DAY, WEEK = BY_DAY
_DOUBTFUL = "Feb 24"  # a month, with either its year or a day

_MONTH, _YEAR = rf"(?P<name>{dates.MONTH})\.?", r"(?P<year>(?:19|20)\d\d)"
_SHORT_YEAR, _NUMBER = r"(?:fy ?)?'?(?P<year>(?:19|20)?\d\d)", r"(?P<number>0?[1-9]|1[0-2])"
_FORMS = (
    (NAMED_MONTH, rf"{_MONTH}[-/ ,]*{_YEAR}"),
    (NAMED_MONTH, rf"{_MONTH} ?['\u2019](?P<year>\d\d)"),
    (NAMED_MONTH, rf"{_YEAR}[-/ ]*{_MONTH}"),
    (_DOUBTFUL, rf"{_MONTH}[-/ ,]*(?P<digits>\d\d?)"),
    (_DOUBTFUL, rf"(?P<digits>\d\d?)[-/. ]*{_MONTH}"),
    (ISO_MONTH, rf"{_YEAR}(?:[-/. ]|m|(?=\d\d)){_NUMBER}"),
    (ISO_MONTH, rf"{_NUMBER}[-/. ]{_YEAR}"),
    (QUARTER, rf"{_SHORT_YEAR}[-/ ]*q(?P<number>[1-4])"),
    (QUARTER, rf"q(?P<number>[1-4])[-/ ]*{_SHORT_YEAR}"),
    (WEEK, rf"{_YEAR}[-/ ]*w(?P<number>\d\d?)"),
    (BARE_MONTH, _MONTH),
    (BY_NUMBER, r"(?P<number>\d{1,3}) ?(?P<word>mis|m|month|week)s?"),
    (BY_NUMBER, r"(?:(?P<word>month|week|quarter|year|period|day|age|mis|[mwpq])[ _]?)?(?P<number>\d{1,5})(?:[.,]0+)?"),
)
_PATTERNS = [(style, re.compile(form, re.IGNORECASE | re.ASCII)) for style, form in _FORMS]
_MONTH_NAME = re.compile(
    r"jan(uary?)?|feb(ruary?)?|mar(ch)?|apr(il)?|may|jun[ei]?|jul[yi]?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|nov(ember)?|dec(ember)?",
    re.IGNORECASE,
)
_LEAP_YEAR, _COMMON_YEAR = 2000, 2001


@dataclass(frozen=True)
class Periods:
    """Each row's place, counted in months, days or plain numbers as the `style` of a `Calendar` says."""

    style: str
    places: Array
    word: str = ""  # what stands before the numbers, as in "Month 3"

    @property
    def numbered(self) -> bool:
        """Whether these are plain numbers, which could be ages."""
        return self.style == BY_NUMBER

    def as_months(self) -> "Periods":
        """Give the month in which each day lies."""
        if self.style not in BY_DAY:
            return self
        months = self.places.astype("datetime64[D]").astype("datetime64[M]").astype(int)
        return Periods(BARE_MONTH if self.style == BARE_DAY else ISO_MONTH, months)


@lru_cache(maxsize=2**14)
def _match(text: str) -> tuple[str, dict[str, str]]:
    text = " ".join(text.split())
    for style, form in _PATTERNS:
        found = form.fullmatch(text)
        if found and _MONTH_NAME.fullmatch(found.groupdict().get("name", "jan")):
            return style, found.groupdict()
    return (DATE if dates.DATE.fullmatch(text) else ""), {}


def style_of(text: str) -> str:
    """Say how a cell names a period; "" if it names none."""
    return _match(text)[0]


def _month_of(parts: dict[str, str]) -> int:
    return dates.MONTHS.index(parts["name"][:3].lower()) + 1 if "name" in parts else int(parts["number"])


def _months(year: int, month: int) -> int:
    return 12 * (year - EPOCH.year) + month - 1


def _place(style: str, parts: dict[str, str]) -> float:
    """Give one period's place; NaN if there is no such period."""
    if style == BY_NUMBER:
        return int(parts["number"])
    if style == BARE_MONTH:
        return _month_of(parts) - 1
    year = dates.full_year(parts.get("year") or parts["digits"])
    if style == WEEK:
        try:
            return (date.fromisocalendar(year, int(parts["number"]), 1) - EPOCH).days
        except ValueError:
            return np.nan
    return _months(year, 3 * int(parts["number"]) - 2 if style == QUARTER else _month_of(parts))


def _parts(column: Column) -> tuple[str, list[dict[str, str]]]:
    """Give the style that all of a column's labels must share, and the parts of each."""
    found = [_match(column.value(code)) for code in range(len(column.texts))]
    styles = np.array([style for style, _ in found])
    column.reject(styles == "", ", which names no period. Write it like 2024-01, Jan 2024, 2024-01-31 or 3.")
    kinds, counts = np.unique(styles[column.codes], return_counts=True)
    style = str(kinds[counts.argmax()])
    usual = column.value(int((styles == style).argmax()))
    column.reject(styles != style, f", which is not written like {quoted(usual)}. Write all the periods alike.")
    return style, [parts for _, parts in found]


def read(columns: Sequence[Column], dayfirst: bool | None) -> list[Periods]:
    """Read some columns of labels, which together decide what no one label can."""
    parsed = {column: _parts(column) for column in columns}
    found: dict[Column, Periods] = {}
    if dated := [column for column in columns if parsed[column][0] == DATE]:
        for column, moments in zip(dated, dates.moments(dated, dayfirst, local=True)[0], strict=True):
            found[column] = Periods(DATE, moments.astype("datetime64[D]").astype(int))
    if doubtful := {column: parts for column, (style, parts) in parsed.items() if style == _DOUBTFUL}:
        found |= _years_or_days(doubtful)
    for column, (style, parts) in parsed.items():
        if column not in found:
            places = np.array([_place(style, one) for one in parts])
            column.reject(np.isnan(places), ", but that year has no such week. Correct it.")
            word = names.words(parts[0].get("word") or "")
            found[column] = Periods(style, places.astype(int)[column.codes], word)
    return [found[column] for column in columns]


def _years_or_days(columns: dict[Column, list[dict[str, str]]]) -> dict[Column, Periods]:
    """Read labels such as "Mar 10" as months with a year or as days without one, whichever makes an even series."""
    months = {one: np.array([_month_of(part) for part in parts])[one.codes] for one, parts in columns.items()}
    digits = {one: np.array([int(part["digits"]) for part in parts])[one.codes] for one, parts in columns.items()}
    years = {one: np.array([_place(NAMED_MONTH, part) for part in parts])[one.codes] for one, parts in columns.items()}
    every_digits, first = np.concatenate(list(digits.values())), next(iter(columns))
    gaps = np.diff(np.unique(np.concatenate(list(years.values()))))
    one_number = np.ptp(every_digits) == 0
    if every_digits.max() > 31 or (len(gaps) and np.median(gaps) <= 6 and not one_number):
        return {one: Periods(NAMED_MONTH, places) for one, places in years.items()}
    if one_number:  # Excel writes a month and its year so. Otherwise the number says nothing that the month doesn't
        if re.fullmatch(r"\D+-\d\d", first.value(0)) and gaps.max(initial=1) <= 3:
            return {one: Periods(NAMED_MONTH, places) for one, places in years.items()}
        return {one: Periods(BARE_MONTH, values - 1) for one, values in months.items()}
    if np.ptp(np.concatenate(list(months.values()))) == 0 and (np.diff(np.unique(every_digits)) == 1).all():
        problem = (
            ", and the labels could be days of one month or that month in successive years. Give the years in full."
        )
        first.reject(np.ones(len(first.texts), dtype=bool), problem)
    tries = [_as_days(months, digits, year) for year in (_COMMON_YEAR, _LEAP_YEAR, _LEAP_YEAR - 1)]
    days = min(tries, key=_unevenness)
    for one, places in days.items():
        bad = np.isin(np.arange(len(one.texts)), one.codes[np.isnan(places)])
        one.reject(bad, ", which is no day of that month. Correct it, or give the years in full.")
    return {one: Periods(BARE_DAY, places.astype(int)) for one, places in days.items()}


def _as_days(months: dict[Column, Array], days: dict[Column, Array], year: int) -> dict[Column, Array]:
    """Place days that have no year, with the first label in `year`."""
    start, found = int(next(iter(months.values()))[0]), {}
    for column, values in months.items():
        month = (_months(year, start) + _running(values - start)).astype("datetime64[M]")
        day = month.astype("datetime64[D]") + (days[column] - 1).astype("timedelta64[D]")
        found[column] = np.where(day.astype("datetime64[M]") == month, day.astype(int), np.nan)
    return found


def _unevenness(days: dict[Column, Array]) -> tuple[bool, int]:
    every = np.concatenate(list(days.values()))
    return bool(np.isnan(every).any()), len(np.unique(np.diff(np.unique(every))))


def _running(months: Array) -> Array:
    """Count months that have no year from 0, taking each to be the nearest of its name to the one before."""
    steps = np.diff(months, prepend=0)
    nearest = (steps + 5) % 12 - 5
    return np.cumsum(nearest)


def with_years(periods: Periods, start: int, in_order: bool) -> Periods:
    """Place bare months' names from the month `start` on: as a series if they are `in_order`, or else within a year."""
    if periods.style != BARE_MONTH:
        return periods
    since = periods.places - start
    return replace(periods, places=start + (_running(since) if in_order else since % 12))


def regular(sets: Sequence[Periods], leading: Periods, unit: str | None) -> tuple[list[Periods], int]:
    """Put periods on one scale, and give the length of a period on it, which the `leading` ones or their unit show."""
    if all(one.numbered for one in sets):
        return list(sets), 1
    if any(one.numbered for one in sets):
        raise DataError("The shipments' periods and the returns' are written in different ways. Write them alike.")
    places = leading.places if np.ptp(leading.places) else np.concatenate([one.places for one in sets])
    if all(one.style in BY_DAY for one in sets) and (days := _days_apart(leading, places, unit)):
        return list(sets), days
    if unit in ("days", "weeks"):
        raise DataError(f"The periods are {unit}, but some are named only by their months. Give them dates.")
    monthly = [one.as_months() for one in sets]
    if len({one.style == BARE_MONTH for one in monthly}) > 1:
        raise DataError("Some of the periods have a year, and some don't. Give them all one.")
    months = leading.as_months().places
    months = months if np.ptp(months) else np.concatenate([one.places for one in monthly])
    apart = 3 if leading.style == QUARTER else int(np.gcd.reduce(np.diff(np.unique(months)), initial=0))
    return monthly, {"months": 1, "quarters": 3, "years": 12}.get(str(unit), apart if apart in (3, 6, 12) else 1)


def _days_apart(leading: Periods, places: Array, unit: str | None) -> int | None:
    """Give the days in a period; None if the dates stand for months."""
    if unit is not None:
        return {"days": 1, "weeks": 7}.get(unit)
    gaps = np.diff(np.unique(places))
    if leading.style == WEEK or not len(gaps):
        return 7 if leading.style == WEEK else None
    usual = int(np.sort(gaps)[(len(gaps) - 1) // 2])
    four_weeks = len(gaps) > 1 and (gaps == 28).all()
    return usual if four_weeks or (usual < 28 and np.mean(gaps % usual == 0) >= 0.5) else None


def unit_of(style: str, step: int) -> str | None:
    """Name a period, if it has a usual name."""
    if style == BY_NUMBER:
        return None
    return {1: "days", 7: "weeks"}.get(step) if style in BY_DAY else {1: "months", 3: "quarters", 12: "years"}.get(step)
