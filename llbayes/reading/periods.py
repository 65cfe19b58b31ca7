"""The names of calendar periods, as headers and row labels have them, turned into consecutive whole numbers."""

import re
from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import DataError
from llbayes.reading import dates
from llbayes.reading.table import Column, listed

_MONTH, _YEAR = rf"(?P<name>{dates.MONTH})\.?", r"(?P<year>(?:19|20)\d\d)"
_SHORT_YEAR, _NUMBER = r"'?(?P<year>(?:19|20)?\d\d)", r"(?P<number>0?[1-9]|1[0-2])"
_FORMS = (
    ("month", rf"{_MONTH}[-/ ,]*{_SHORT_YEAR}"),
    ("month", rf"{_SHORT_YEAR}[-/ ]*{_MONTH}"),
    ("month", rf"{_YEAR}(?:[-/. ]|m|(?=\d\d)){_NUMBER}"),
    ("month", rf"{_NUMBER}[-/. ]{_YEAR}"),
    ("quarter", rf"{_SHORT_YEAR}[-/ ]*q(?P<number>[1-4])"),
    ("quarter", rf"q(?P<number>[1-4])[-/ ]*{_SHORT_YEAR}"),
    ("week", rf"{_YEAR}[-/ ]*w(?P<number>\d\d?)"),
    ("month name", _MONTH),
    ("number", r"(?:(?P<word>month|week|quarter|year|period|day|mis|[mwpq])[ _]?)?(?P<number>\d{1,5})"),
)
_PATTERNS = [(kind, re.compile(form, re.IGNORECASE | re.ASCII)) for kind, form in _FORMS]
_UNITS = {
    ("month", 1): "months",
    ("month", 3): "quarters",
    ("month", 12): "years",
    ("day", 1): "days",
    ("day", 7): "weeks",
}


@dataclass(frozen=True)
class Periods:
    """Labels as `places` on one scale, whose `kind` is "month", "day", "month name" or "number"."""

    kind: str
    places: Array
    unit: str | None = None


def _match(text: str) -> tuple[str, dict[str, str]] | None:
    if dates.DATE.fullmatch(text) and not any(pattern.fullmatch(text) for _, pattern in _PATTERNS[:2]):
        return "day", {}
    return next(((kind, found.groupdict()) for kind, form in _PATTERNS if (found := form.fullmatch(text))), None)


def is_period(text: str) -> bool:
    """Say whether a cell could name a period."""
    return _match(text) is not None


def _place(kind: str, parts: dict[str, str]) -> int:
    number = dates.MONTHS.index(parts["name"][:3].lower()) + 1 if "name" in parts else int(parts["number"])
    year = dates.full_year(parts.get("year", "0"))
    if kind == "week":
        january = np.datetime64(f"{year}-01-04").astype(int)  # which always lies in week 1
        return int(january - (january + 3) % 7 + 7 * (number - 1))
    return {"month": 12 * (year - 1970) + number - 1, "quarter": 12 * (year - 1970) + 3 * number - 3}.get(kind, number)


def read(column: Column, dayfirst: bool | None) -> Periods:
    """Read labels that are all of one kind."""
    found = [_match(text) or ("", {}) for text in column.texts]
    kinds = np.array([kind for kind, _ in found])
    column.reject(kinds == "", ", which names no period. Write it like 2024-01, Jan 2024, 2024-01-31 or 3.")
    kind = str(kinds[column.codes[0]])
    column.reject(
        kinds != kind, f", which is not written like {listed([column.texts[column.codes[0]]])}. Write all alike."
    )
    if kind == "day":
        return Periods(kind, dates.moments([column], dayfirst)[0][0].astype("datetime64[D]").astype(int))
    places = np.array([_place(*one) for one in found])[column.codes]
    if kind == "month name":  # each is the next of that name
        places = places[0] + np.r_[0, np.cumsum(np.diff(places) % 12)]
    word = (found[0][1].get("word") or "").lower()
    unit = f"{word}s" if len(word) > 2 and word not in ("mis", "period") else None
    return Periods(
        {"quarter": "month", "week": "day"}.get(kind, kind),
        places,
        unit or {"quarter": "quarters", "week": "weeks"}.get(kind),
    )


def _as_months(periods: Periods) -> Periods:
    months = periods.places.astype("datetime64[D]").astype("datetime64[M]").astype(int)
    return Periods("month", months) if periods.kind == "day" else periods


def aligned(shipments: Periods, columns: Periods) -> tuple[Array, Array, str | None]:
    """Number the shipments' periods and the columns' on one scale, a period to a step. Give its unit too."""
    gaps = np.diff(np.unique(columns.places if len(columns.places) > 1 else np.r_[shipments.places, columns.places]))
    if columns.kind == "month" or (columns.kind == "day" and gaps.min(initial=28) >= 28 and set(gaps) != {28}):
        shipments, columns = _as_months(shipments), _as_months(columns)
    if shipments.kind != columns.kind:
        raise DataError("The shipments' periods and the columns' are written in different ways. Write them alike.")
    rows, heads = shipments.places, columns.places
    if columns.kind == "month name":
        heads = heads - heads[0] + rows[0] + (heads[0] - rows[0] + 5) % 12 - 5
    gaps = np.diff(np.unique(heads if len(heads) > 1 else np.r_[rows, heads]))
    step = 1 if columns.kind == "number" or not len(gaps) else int(gaps.min())
    step = step if (columns.kind, step) != ("month", 2) and columns.kind != "month name" else 1
    unit = columns.unit or _UNITS.get((columns.kind.split()[0], step))
    return (rows - heads.min()) // step, (heads - heads.min()) // step, unit
