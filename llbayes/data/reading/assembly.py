"""Build `LifeData` from a table, and say how it was read."""

import re

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.data.lifedata import LifeData
from llbayes.data.reading import dates, names, numerals
from llbayes.data.reading.flags import Flags
from llbayes.data.reading.options import Options
from llbayes.data.reading.roles import Roles, assign
from llbayes.data.reading.table import Column, Table, quoted
from llbayes.errors import DataError
from llbayes.printing import plain

_AGES = ("time", "lower", "upper", "start", "end", "entry")


def build(table: Table, options: Options, name: str | None) -> LifeData:
    """Interpret `table`."""
    roles, flags = assign(table, options)
    others = [column for column in table.columns if column not in roles.values()]
    numeric = [column for role, column in roles.items() if role != "event" and not dates.holds_dates(column)]
    mark = options.decimal or numerals.decimal_mark(numeric, others, table.delimiter)
    dated = "start" in roles and (dates.holds_dates(roles["start"]) or dates.holds_dates(roles["end"]))
    unit = _unit(roles, options.unit, dated)
    values, notes = _elapsed(roles, unit, options.dayfirst) if dated else ({}, [])
    plus = np.zeros(len(table.columns[0].rows), dtype=bool)
    for role, column in roles.items():
        if role != "event" and role not in values:
            values[role], marked = _numbers(column, role, mark, unit)
            plus |= marked
    if "start" in roles:
        values["time"] = values["end"] - values["start"]
    if "time" in values:
        lower = values["time"]
        upper = np.where(_failed(roles, flags, plus, options.all_failed), lower, np.inf)
    else:
        lower, upper = _interval(roles, values, flags, options.all_failed)
        notes += ["a blank lower read as 0"] * bool(np.isnan(values["lower"]).any())
    notes += ["decimal comma"] * (mark == ",")
    covariates = {
        index: numerals.covariate(column, mark) if column.original is None else column.original.array
        for index, column in enumerate(others)
    }
    try:
        return LifeData.from_intervals(
            lower,
            upper,
            entry=values.get("entry"),
            count=values.get("count"),
            covariates=pd.DataFrame(covariates).set_axis([column.name for column in others], axis=1),
            scheme=options.scheme,
            resolution=options.resolution,
            rounding=options.rounding,
            unit=unit,
            name=name,
            source=plain("; ".join([_describe(roles, flags, bool(plus.any())), *notes, *table.notes])),
        )
    except DataError as error:
        raise _relocated(error, roles) from None


def _unit(roles: Roles, stated: str | None, dated: bool) -> str | None:
    """Give the unit of time. Columns are never converted, so all who state one must agree."""
    if dated:
        return stated or "days"
    columns = [roles[role] for role in _AGES if role in roles and roles[role].meaning.unit]
    claims = [(f"column {quoted(column.name)}", str(column.meaning.unit)) for column in columns]
    if stated and any(dates.holds_durations(column) for column in columns):
        return stated
    claims = [(f"unit={stated!r}", stated), *claims] if stated else claims
    known = [(who, names.standard_unit(unit)) for who, unit in claims if names.standard_unit(unit)]
    for who, unit in known[1:]:
        if unit != known[0][1]:
            raise DataError(
                f"The units differ: {known[0][0]} says {known[0][1]}, but {who} says {unit}. Times are not converted, "
                "so give them all in one unit."
            )
    return claims[0][1] if claims else None


def _elapsed(roles: Roles, unit: str | None, dayfirst: bool | None) -> tuple[dict[str, Array], list[str]]:
    """Give each column of dates as the time since the start."""
    used = ["start", "end"] + ["entry"] * ("entry" in roles and dates.holds_dates(roles["entry"]))
    moments, notes = dates.moments([roles[role] for role in used], dayfirst)
    seconds = [(moment - moments[0]) / np.timedelta64(1, "s") for moment in moments]
    return {role: span / dates.seconds_in(unit) for role, span in zip(used, seconds, strict=True)}, notes


def _numbers(column: Column, role: str, mark: str, unit: str | None) -> tuple[Array, Array]:
    """Give each row's number, and whether a + follows it."""
    if role != "count" and dates.holds_durations(column):
        return dates.durations(column, unit), np.zeros(len(column.rows), dtype=bool)
    parsed = numerals.parse(column, mark)
    bad = parsed.bad if role == "time" else parsed.bad | parsed.plus
    if bad.any():
        text = column.texts[column.codes[bad[column.codes].argmax()]]
        if dates.DATE.fullmatch(text):
            problem = ", which is a date. Name the two columns of dates with start='...' and end='...'."
        elif numerals.is_number(text) and ("," in text or "." in text):
            problem = f", which is not a number when the decimal mark is {mark!r}. Write all the numbers one way."
        elif role in ("entry", "count"):
            problem = f", which is not a number. If the column isn't the {role}, use covariates={quoted(column.name)}."
        else:
            problem = ", which is not a number. Correct it or remove the row."
        column.reject(bad, problem)
    if role not in ("lower", "upper"):
        remedy = {"entry": "Use 0 for a unit watched from new."}.get(role, "Fill it in or remove the row.")
        column.reject(np.isnan(parsed.values), f", so its {role} is missing. {remedy}")
    if role in ("start", "end"):
        column.reject(np.isinf(parsed.values), ". Give a finite number.")
    return parsed.values[column.codes], parsed.plus[column.codes]


def _reject(bad: Array, columns: list[Column], problem: str) -> None:
    """Raise for the first `bad` row, quoting its cells in `columns`."""
    if bad.any():
        index = int(bad.argmax())
        row = int(columns[0].rows[index])
        raise DataError(f"row {row} has {' and '.join(column.cell(index) for column in columns)}{problem}", row=row)


def _failed(roles: Roles, flags: Flags | None, plus: Array, all_failed: bool) -> Array:
    if plus.any() and all_failed:
        _reject(plus, [roles["time"]], ", which marks a survivor and so contradicts all_failed=True.")
    if flags is None:
        return ~plus
    if plus.any():
        problem = ". The + marks a survivor but the flag marks a failure. Correct one of them."
        _reject(plus & flags.failed, [roles["time"], flags.column], problem)
    return flags.failed


def _interval(roles: Roles, values: dict[str, Array], flags: Flags | None, all_failed: bool) -> tuple[Array, Array]:
    ends = [roles["lower"], roles["upper"]]
    lower, upper = values["lower"], np.where(np.isnan(values["upper"]), np.inf, values["upper"])
    _reject(np.isnan(lower) & np.isinf(upper), ends, ", so its time is missing. Fill it in or remove the row.")
    if all_failed:
        _reject(np.isinf(upper), ends, ", which marks a survivor and so contradicts all_failed=True.")
    if flags:
        upper = np.where(~flags.failed & (lower == upper), np.inf, upper)
        _reject(
            flags.failed == np.isinf(upper),
            [*ends, flags.column],
            ", which disagree on whether it failed. Correct them, or set the flags aside with "
            f"covariates={quoted(flags.column.name)}.",
        )
    return np.where(np.isnan(lower), 0.0, lower), upper


def _describe(roles: Roles, flags: Flags | None, plus: bool) -> str:
    name = {role: quoted(column.name) for role, column in roles.items()}
    if "time" in roles:
        parts = [f"time from {name['time']}" + " (+ = still running)" * plus]
    elif "start" in roles:
        parts = [f"time from {name['start']} to {name['end']}"]
    else:
        parts = [f"lower from {name['lower']}", f"upper from {name['upper']} (blank or inf = still running)"]
    if flags:
        parts.append(f"event from {name['event']} ({flags.legend})")
    elif not plus and "lower" not in roles:
        parts.append("every row a failure")
    return ", ".join(parts + [f"{role} from {name[role]}" for role in ("entry", "count") if role in roles])


def _relocated(error: DataError, roles: Roles) -> DataError:
    """Restate an error about the n-th row of data with the file's own row number, columns and values."""
    if error.row is None:
        return error
    problem = re.sub(r"^row \d+ ", "", str(error))
    shown = [role for role in _AGES if role in roles and (role != "entry" or problem.startswith("has entry"))]
    columns = [roles[role] for role in (["count"] if problem.startswith("has count") else shown)]
    row = int(columns[0].rows[error.row - 1])
    cells = ", ".join(column.cell(error.row - 1) for column in columns)
    return DataError(f"row {row} ({cells}) {problem}", row=row)
