"""Build `LifeData` from a table, and say how it was read."""

import re
from typing import Any

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.data.lifedata import LifeData, annotated
from llbayes.errors import DataError, warn
from llbayes.printing import plain
from llbayes.reading.cells import dates, kinds, names, numerals
from llbayes.reading.cells.flags import Flags
from llbayes.reading.cells.options import AGES, COUNTS, Options, several
from llbayes.reading.cells.table import Column, Table, quoted, reject_rows
from llbayes.reading.layouts import covariates, curves, cutoffs, ends, tallies, unused
from llbayes.reading.layouts.roles import Roles, assign, named_among, named_by

# A row that is awkward to read is often a survivor's, so no message advises removing one.
_SURVIVOR = {
    "time": "Give its age: for a survivor, when it was last seen, as in 500+; for a failure found late, as in <5.",
    "upper": "Correct it. A survivor has its last age as lower, and a blank upper.",
}


def build(table: Table, options: Options, name: str | None) -> LifeData:
    """Interpret `table`."""
    options, one_cutoff = cutoffs.constant(table, options)
    roles, named_flags, free = assign(table, options)
    if one_cutoff:
        if "cutoff" in roles:
            raise DataError(
                f"cutoff= is one value, but column {quoted(roles['cutoff'].name)} has each row's. Leave one out."
            )
        roles["cutoff"] = cutoffs.to_end_of_day(one_cutoff, roles["end"]) if "end" in roles else one_cutoff
    _check_merged(table, roles)
    numeric = {role: column for role, column in roles.items() if role in AGES + COUNTS}
    others = [column for column in table.columns if column not in roles.values()]
    written = [column for column in numeric.values() if not dates.holds_dates(column)]
    mark = options.decimal or numerals.decimal_mark(written, others, table.delimiter)
    dated = "start" in roles and (dates.holds_dates(roles["start"]) or dates.holds_dates(roles["end"]))
    unit = unit_of(roles, options.unit, dated)
    values, notes = _elapsed(roles, unit, options.dayfirst) if dated else ({}, [])
    marks = np.full(len(table.columns[0].rows), kinds.ANY)
    for role, column in numeric.items():
        if role not in values:
            values[role], allowed = _numbers(column, role, mark, unit)
            marks &= allowed
    times = _times(roles, values, marks)
    if one_cutoff and "start" in roles and not dated and (values["end"] <= values["cutoff"]).all():
        values["cutoff"] = values["cutoff"] - values["start"]
        notes.append("the cutoff is on the clock of the starts and ends")
    if dated and options.resolution and options.rounding != "nearest":
        _doubt_rounding(roles, options.rounding)

    flags = [named_flags] if named_flags else []
    if "failed_count" not in roles:
        flags += unused.kinds_among(free, times, flags, mark)
    _check_merged(table, {f"flags {index}": one.column for index, one in enumerate(flags)})
    for one in flags:
        one.column.reject_errors()
    if not flags and "failed_count" not in roles and (marks == kinds.ANY).all() and "time" in roles:
        curves.refuse(table, options)
    elif flags:
        curves.doubt(table, options)
    lower, upper = ends.settle(times, flags, options.all_failed)
    others, free = ([c for c in some if all(c is not one.column for one in flags)] for some in (others, free))
    if named_flags and (
        len(several(options.failed, named_flags.column.texts)) > 1 or named_among(named_flags.column, options.cause)
    ):
        others.append(named_flags.column)  # several codes for failure are its causes, which cause= will want
    labels, parts = named_by(table.columns, options.labels), named_by(table.columns, options.by)
    labels += [column for column in parts if column.original is None]
    kept = [covariates.labels(column) if column in labels else covariates.values(column, mark) for column in others]
    frame = pd.DataFrame(dict(enumerate(kept)))
    count, origin = values.get("count"), np.arange(len(lower))
    if "failed_count" in roles:
        repeating = [index for index, column in enumerate(others) if _is_condition(column)]
        sets = frame.groupby(repeating, dropna=False, observed=True).ngroup().to_numpy() if repeating else 0 * origin
        tally = tallies.unfold(roles, values, (lower, upper), options.failed_when, sets)
        lower, upper, count, origin = tally.lower, tally.upper, tally.count, tally.origin
        notes.append(tally.note)
    else:
        flagged = named_flags or any(np.isin(one.by_value, [kinds.RIGHT, kinds.EXACT]).any() for one in flags)
        flagged = flagged or bool(np.isfinite(values.get("cutoff", np.inf)).all())  # only failures have a cutoff
        _doubt(free, roles, times, (lower, upper), values.get("entry"), mark, bool(flagged) or options.all_failed)
    if "start" in roles and not dated and "id" not in roles:  # they may be ages, in rows that continue one another
        unused.doubt_ids(free, values["end"], np.where(upper < np.inf, values["end"], np.inf), values["start"])
    notes += ["a blank lower read as 0"] * bool(np.isnan(times.first[origin][lower == 0]).any())
    notes += ["decimal comma"] * (mark == ",")
    try:
        data = LifeData.from_intervals(
            lower,
            upper,
            entry=values["entry"][origin] if "entry" in values else None,
            cutoff=values["cutoff"][origin] if "cutoff" in values else None,
            count=count,
            id=_ids(roles["id"], parts, mark) if "id" in roles else None,
            covariates=frame.iloc[origin].set_axis([column.name for column in others], axis=1) if others else None,
            scheme=options.scheme,
            resolution=options.resolution,
            rounding=options.rounding,
            unit=unit,
            name=name,
            source=plain("; ".join([_describe(roles, flags, times), *notes, *table.notes])),
        )
    except DataError as error:
        raise _relocated(error, roles, origin) from None
    return annotated(data, file_rows=table.columns[0].rows[origin])


def _is_condition(column: Column) -> bool:
    """Say whether a column sorts the rows into sets, as one of remarks or of further counts does not."""
    counts_units = tallies.sense(column, []) is not None and numerals.is_number(column.value(0))
    return len(column.texts) <= len(column.codes) / 2 and not column.blank.any() and not counts_units


def _doubt_rounding(roles: Roles, rounding: str) -> None:
    """Warn that the days between two dates are out by as much either way, whichever way each date was rounded."""
    if not any(re.search(r"\d:\d", text.removesuffix(" 00:00:00")) for text in roles["start"].texts[:100]):
        warn(
            "The starts are whole dates too, so a lifetime is as likely to be shorter than their difference as "
            f"longer. rounding={rounding!r} biases the fit, unless every unit started at the very "
            f"{'start' if rounding == 'down' else 'end'} of its day. Leave it out."
        )


def _ids(column: Column, parts: list[Column], mark: str) -> Any:
    """Give the ids as numbers only if that keeps apart all that are written apart, as 007 and 7 are."""
    column.reject_errors()
    if parts:  # each part numbers its own units
        part = pd.Series(covariates.labels(parts[0])).astype(str).str.replace("%", "%25").str.replace("/", "%2F")
        within = part + "/" + pd.Series(covariates.labels(column)).astype(str)
        return within.mask(column.blank[column.codes])
    ids, written = (
        numerals.covariate(column, mark) if column.original is None else column.original.array,
        column.texts[column.codes],
    )
    return ids if len(set(ids)) >= len(set(written)) else pd.Series(written).mask(written == "")


def _doubt(
    free: list[Column],
    roles: Roles,
    times: ends.Times,
    both: tuple[Array, Array],
    entry: Array | None,
    mark: str,
    flagged: bool,
) -> None:
    """Speak up about the columns left over, where they look as if they bear on the lifetimes."""
    counted = unused.doubt_counts(free, roles, *both, mark)
    if not flagged:
        others = [one for one in free if not counted or numerals.whole_numbers(one, mark) is None or len(one.texts) < 3]
        unused.doubt_flags(others, times, *both)
    if entry is not None and "id" not in roles:
        unused.doubt_ids(free, *both, entry)
    if "upper" in roles and not times.shows_survivors:
        unused.doubt_far_end(roles["upper"], *both)


def _check_merged(table: Table, roles: Roles) -> None:
    """Refuse merged cells whose one value can't simply be repeated: a count, or one value across two columns."""
    for block in table.merged:
        for role, column in roles.items():
            if block.left < column.position <= block.right + 1 and (role in COUNTS or block.right > block.left):
                raise DataError(
                    f"row {block.top + 1} has merged cells in column {quoted(column.name)}, so it isn't known what "
                    "each of them holds. Unmerge them, and fill each in.",
                    row=block.top + 1,
                )


def unit_of(roles: Roles, stated: str | None, dated: bool) -> str | None:
    """Give the unit of time. Columns are never converted, so all who state one must agree."""
    if dated:
        return stated or "days"
    columns = [roles[role] for role in AGES if role in roles and roles[role].meaning.unit]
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
    used = ["start", "end"] + [role for role in ("entry", "cutoff") if role in roles and dates.holds_dates(roles[role])]
    moments, notes = dates.moments([roles[role] for role in used], dayfirst)
    seconds = [(moment - moments[0]) / np.timedelta64(1, "s") for moment in moments]
    return {role: span / dates.seconds_in(unit) for role, span in zip(used, seconds, strict=True)}, notes


def _numbers(column: Column, role: str, mark: str, unit: str | None) -> tuple[Array, Array | int]:
    """Give each row's number, with NaN for an open end, and the kinds of row that its mark allows."""
    column.reject_errors()
    if role in AGES and dates.holds_durations(column):
        return dates.durations(column, unit), kinds.ANY
    parsed = numerals.parse(column, mark)
    values, bad = parsed.values, parsed.bad
    if role in ("lower", "upper"):  # * is Minitab's open end, and -1 WeibullR's
        is_open = np.isin(column.texts, ["*", "-inf", "-Inf"] if role == "lower" else ["*"]) | (values == -1)
        is_open |= ~bad & (values == (np.inf if role == "upper" else -np.inf))
        values, bad = np.where(is_open, np.nan, values), bad & ~is_open
    elif role != "time":
        bad = bad | (parsed.marks != kinds.ANY)
    if bad.any():
        text = column.texts[column.codes[bad[column.codes].argmax()]]
        if dates.DATE.fullmatch(text) and role == "cutoff":
            problem = (
                ", which is a date, but the times are ages. Give the cutoff as an age, or dates as start= and end=."
            )
        elif dates.DATE.fullmatch(text):
            problem = ", which is a date. Name the two columns of dates with start='...' and end='...'."
        elif numerals.is_number(text) and ("," in text or "." in text):
            problem = f", which is not a number when the decimal mark is {mark!r}. Write all the numbers one way."
        elif role in ("entry", "cutoff", "count"):
            name = quoted(column.name)
            problem = f", which is not a number. Correct it, or if the column isn't the {role}, use covariates={name}."
        else:
            problem = f", which is not a number. {_SURVIVOR.get(role, 'Correct it.')}"
        column.reject(bad, problem)
    if role in ("failed_count", "unfailed_count"):
        values = np.where(column.blank, 0, values)
    if role not in ("lower", "upper", "cutoff"):
        remedy = "Use 0 for a unit watched from new." if role == "entry" else _SURVIVOR.get(role, "Fill it in.")
        column.reject(np.isnan(values), f", so its {role} is missing. {remedy}")
    if role in ("start", "end"):
        column.reject(np.isinf(values), ". Give a finite number.")
    return values[column.codes], parsed.marks[column.codes]


def _times(roles: Roles, values: dict[str, Array], marks: Array) -> ends.Times:
    if "lower" not in roles:
        time = values["end"] - values["start"] if "start" in roles else values["time"]
        return ends.Times([roles.get("time") or roles["end"]], time, time, marks)
    columns, lower, upper = [roles["lower"], roles["upper"]], values["lower"], values["upper"]
    reject_rows(np.isnan(lower) & np.isnan(upper), columns, f", so its time is missing. {_SURVIVOR['upper']}")
    return ends.Times(columns, lower, upper, marks)


def _describe(roles: Roles, flags: list[Flags], times: ends.Times) -> str:
    name = {role: quoted(column.name) for role, column in roles.items()}
    written = "".join(times.columns[0].texts) if (times.marks != kinds.ANY).any() else ""
    signs = [
        f"{sign} = {kinds.SENSES[kind]}" for sign, kind in {"+": kinds.RIGHT, **kinds.SIGNS}.items() if sign in written
    ]
    if "time" in roles:
        parts = [f"time from {name['time']}" + f" ({', '.join(signs)})" * bool(signs)]
    elif "start" in roles:
        parts = [f"time from {name['start']} to {name['end']}"]
    else:
        parts = [f"lower from {name['lower']}", f"upper from {name['upper']} (an open end = still running)"]
    vague = (times.marks == kinds.LEFT).any() or any(one.names_kinds for one in flags)
    senses = kinds.SENSES | ({kinds.CENSORED: "censored"} if vague else {})
    parts += [f"event from {quoted(one.column.name)} ({one.legend(senses)})" for one in flags]
    if not (flags or signs or roles.keys() & {"lower", "failed_count"}):
        parts.append("every row a failure")
    return ", ".join(
        parts + [f"{role} from {name[role]}" for role in ("entry", "cutoff", *COUNTS, "id") if role in roles]
    )


def _relocated(error: DataError, roles: Roles, origin: Array) -> DataError:
    """Restate an error about the n-th row of data with the file's own row number, columns and values."""
    if error.row is None:
        return error
    row, message = _restated(error.row, str(error), error.about, roles, origin)
    alike = dict(_restated(place, text, error.about, roles, origin) for place, text in error.alike.items())
    return DataError(message, row, alike, error.about)


def _restated(place: int, message: str, about: str | None, roles: Roles, origin: Array) -> tuple[int, str]:
    problem, index = message.removeprefix(f"row {place} "), origin[place - 1]
    shown = list(COUNTS if about == "count" else AGES)
    if about not in ("entry", "id"):
        shown = [role for role in shown if role != "entry"]
    if about != "cutoff":
        shown = [role for role in shown if role != "cutoff"]
    elif roles["cutoff"].position > 0:  # it is a column, and not one value for the whole file
        problem += f" If the column is no such age, use covariates={quoted(roles['cutoff'].name)}."
    columns = [roles[role] for role in shown if role in roles]
    row = int(columns[0].rows[index])
    return row, f"row {row} ({', '.join(column.cell(index) for column in columns)}) {problem}"
