"""Decide which column plays which part, from the options and then from the names."""

from collections.abc import Sequence

import numpy as np

from llbayes.errors import DataError, unknown
from llbayes.printing import plain
from llbayes.reading.cells import dates, flags, names, numerals
from llbayes.reading.cells.flags import Flags
from llbayes.reading.cells.options import Options, Several, several
from llbayes.reading.cells.table import Column, Table, listed, quoted
from llbayes.reading.layouts import tallies

Roles = dict[str, Column]

_PAIRS = (("lower", "upper"), ("start", "end"))


def assign(table: Table, options: Options) -> tuple[Roles, Flags | None, list[Column]]:
    """Give the columns that play a part, by role; the flags if a column holds them; and those not accounted for."""
    if options.named["failed_count"] is None and (options.failed_when or options.named["unfailed_count"] is not None):
        raise DataError("unfailed_count and failed_when go with failed_count. Name that column too.")
    roles = {role: find_column(table.columns, str(label)) for role, label in options.named.items() if label is not None}
    kept = (
        named_by(table.columns, options.covariates)
        + named_by(table.columns, options.labels)
        + named_by(table.columns, options.by)
    )
    taken = [*roles.values(), *dict.fromkeys(kept)]
    for column in taken:
        if taken.count(column) > 1:
            raise DataError(f"Column {quoted(column.name)} is named by two options. It can play only one part.")

    def free() -> list[Column]:
        return [column for column in table.columns if column not in kept and column not in roles.values()]

    roles |= _times(table, roles, free())
    for role in ("entry", "cutoff", "count"):
        if role not in roles and not (role == "count" and "unfailed_count" in roles):
            roles |= _optional(role, free())
    if "failed_count" in roles:
        return roles, None, free()
    if not (roles.keys() & {"event", "censored"} or options.all_failed):
        tallies.refuse_named(roles, free(), coded=options.failed is not None or options.kinds is not None)
    found = _flags(table, roles, free(), options)
    if found:
        roles.pop("censored", None)
        roles["event"] = found.column
    return roles, found, free()


def named_by(columns: Sequence[Column], option: Several | None) -> list[Column]:
    """Find the columns that an option lists."""
    return [find_column(columns, label) for label in several(option, [column.name for column in columns])]


def named_among(column: Column, option: Several | None) -> bool:
    """Say whether an option lists a column by name."""
    return any(
        label == column.name or names.stem(label) == (names.stem(column.name) or None)
        for label in several(option, [column.name])
    )


def is_kept(column: Column, options: Options) -> bool:
    """Say whether an option keeps a column as a covariate, whatever it looks like."""
    return any(named_among(column, option) for option in (options.covariates, options.labels, options.by))


def _has_open_end(upper: Column | None) -> bool:
    """Say whether a column of upper ends marks survivors itself, and so needs no flags."""
    if upper is None:
        return False
    parsed = numerals.parse(upper, ".")
    return bool(((~np.isfinite(parsed.values) & ~parsed.bad) | (parsed.values == -1) | (upper.texts == "*")).any())


def find_column(columns: Sequence[Column], label: str) -> Column:
    """Find a column by its name, exact or loosely spelled, or else by its position."""
    for form in (str.strip, str.casefold, names.words, names.stem):
        found = [column for column in columns if form(label) and form(column.name) == form(label)]
        if len(found) > 1:
            places = " or ".join(str(column.position) for column in found[:5])
            raise DataError(f"More than one column is named {quoted(label)}. Give its position instead: {places}.")
        if found:
            return found[0]
    for column in columns:
        if str(column.position) == label:
            return column
    raise unknown("column", label, [plain(column.name[:60]) for column in columns])


def _with_role(columns: Sequence[Column], *roles: str) -> list[Column]:
    return [column for column in columns if column.meaning.role in roles]


def _only(role: str, found: Sequence[Column]) -> Column:
    if len(found) > 1:
        first, second = found[:2]
        label = str(first.position) if first.name == second.name else first.name
        raise DataError(
            f"Columns {listed([column.name for column in found])} could each be the {role} column. Choose one, such "
            f"as {role}={quoted(label)}."
        )
    return found[0]


def _is_numeric(column: Column) -> bool:
    return not np.isnan(column.stored).all() or any(
        numerals.is_number(numerals.unmarked(text)[0]) for text in column.texts[:20]
    )


def _times(table: Table, given: Roles, free: list[Column]) -> Roles:
    """Find the time column, or the pair that stands in for it."""
    if "time" in given:
        return {}
    for pair in _PAIRS:
        if given.keys() & pair:
            absent = [role for role in pair if role not in given]
            if absent and not _with_role(free, *absent):
                raise DataError(f"{pair[0]} and {pair[1]} go together. Name the other column with {absent[0]}='...'.")
            return {role: _only(role, _with_role(free, role)) for role in absent}
    dated = [column for column in free if dates.holds_dates(column)]
    times = [column for column in _with_role(free, "time") if not dates.holds_dates(column)]
    if _with_role(free, "lower") and _with_role(free, "upper"):
        ends = {role: _only(role, _with_role(free, role)) for role in _PAIRS[0]}
        if times:
            raise DataError(
                f"The lifetimes could be in one column or between two. Use time={quoted(times[0].name)}, or "
                f"lower={quoted(ends['lower'].name)} and upper={quoted(ends['upper'].name)}."
            )
        return ends
    starts = [column for column in _with_role(free, "start") if column not in dated and _is_numeric(column)]
    if times:
        time = _only("time", times)
        for column in (*starts, *filter(_is_numeric, _with_role(free, "lower", "upper"))):
            name, other = quoted(column.name), quoted(time.name)
            use = {"start": f"entry={name}", "lower": f"lower={name} and upper={other}"}.get(
                str(column.meaning.role), f"lower={other} and upper={name}"
            )
            raise DataError(
                f"Column {name} may bear on the times in {other}. If so use {use}; if not, use time={other}."
            )
        return {"time": time}
    first, last = _with_role(dated, "start", "entry"), _with_role(dated, "end", "possible time", "time")
    last = last or [column for column in _with_role(free, "end") if column.blank.all()]
    if first and last:
        return {"start": _only("start", first), "end": _only("end", last)}
    if starts and (stops := _with_role(free, "end")):
        if "*" in (*starts[0].texts, *stops[0].texts):  # Minitab's open end
            return {"lower": _only("lower", starts), "upper": _only("upper", stops)}
        if "id" in given and "entry" not in given:
            return {"entry": _only("entry", starts), "time": _only("time", stops)}
        start, end = quoted(starts[0].name), quoted(stops[0].name)
        raise DataError(
            f"Columns {start} and {end} can be read three ways. Use start={start} and end={end} if life is their "
            f"difference, entry={start} and time={end} if they are ages on entering and leaving observation, or "
            f"lower={start} and upper={end} if the failure lies between them."
        )
    # A vague name such as "age" is the time only where no other column could be.
    rivals = [column for column in free if column.meaning.role in (None, "possible time") and _is_numeric(column)]
    if len(rivals) == 1 and (rivals[0].meaning.role or len(table.columns) == 1):
        return {"time": rivals[0]}
    if len(table.columns) == 1 and free and free[0].meaning.role is None:
        return {"time": free[0]}
    for column in _with_role(free, "survivors"):
        raise tallies.survivors_apart(column)
    if not table.headed:
        raise DataError(
            f"There are {len(table.columns)} columns and no header. Add one, or give positions, such as time='1' and "
            "event='2'. If each row is one number, such as 12,5 or 1 250, give its decimal mark: decimal=',' or "
            "decimal='.'."
        )
    raise DataError(
        f"No time column was recognised among {listed([column.name for column in table.columns])}. Name it with "
        "time='...', or name a pair: lower='...' and upper='...' for inspections, start='...' and end='...' for dates."
    )


def _optional(role: str, free: list[Column]) -> Roles:
    """Find the entry, cutoff or count column, if there is one."""
    found = _with_role(free, role)
    if found:
        column = _only(role, found)
        if role == "cutoff" and not (_is_numeric(column) and not dates.holds_dates(column)):
            return {}  # labels, or the date on which a trial's data were taken
        if names.stem(column.name) not in ("entry", "n") or not (
            numerals.is_serial(column) or numerals.counts_down(column)
        ):
            return {role: column}
        doubtful = [column]
    else:
        doubtful = [
            each for each in _with_role(free, f"possible {role}") if _is_numeric(each) and not numerals.is_serial(each)
        ]
    if doubtful:
        name = quoted(doubtful[0].name)
        sense = "the number of units in each row" if role == "count" else "each unit's age when observation began"
        raise DataError(f"Column {name} may be {sense}. If so use {role}={name}; if not, use covariates={name}.")
    return {}


def _flags(table: Table, roles: Roles, free: list[Column], options: Options) -> Flags | None:
    """Read the event flags from the column named, or else from those recognised, which must agree."""
    for role, opposite in (("event", "censored"), ("censored", "event")):
        if role in roles:
            column = roles[role]
            found = flags.read(column, role if role != "event" else _event_role(column), options, table.title)
            if options.failed is None and options.kinds is None and column.meaning.role == opposite:
                _refuse_reversal(found, role, opposite, options, table.title)
            return found
    candidates = _with_role(free, "event", "censored", "status") or _with_role(free, "censor")
    if options.failed is not None or options.kinds is not None:
        if not candidates:
            raise DataError("No event column was recognised. Name the one that holds the flags with event='...'.")
        return flags.read(_only("event", candidates), "event", options, table.title)
    readings, errors = [], []
    for column in candidates:
        try:
            readings.append(flags.read(column, str(column.meaning.role), options, table.title))
        except DataError as error:
            # Beside a column named "failed", a "state" or "status" of another kind is only a covariate.
            vague = column.meaning.role == "status" or (column.meaning.role == "censor" and "lower" in roles)
            errors.append((vague, error))
    if options.all_failed:
        for reading in readings:
            if not reading.failed.all():
                name = quoted(reading.column.name)
                raise DataError(
                    f"all_failed=True contradicts column {name} ({reading.legend()}). If that column isn't about "
                    f"failure, add covariates={name}."
                )
        return None
    for vague, problem in errors:
        if not vague or not (readings or _has_open_end(roles.get("upper"))):
            raise problem
    readings.sort(key=lambda reading: not reading.names_kinds)
    for other in readings[1:]:
        first = readings[0]
        differ = other.allowed & first.allowed == 0 if first.names_kinds else other.failed != first.failed
        if differ.any():
            index = int(differ.argmax())
            row = int(other.column.rows[index])
            raise DataError(
                f"row {row} has {first.column.cell(index)} but {other.column.cell(index)}, which disagree on "
                "whether it failed. Name the column to use with event='...' or censored='...'.",
                row=row,
            )
    return readings[0] if readings else None


def _event_role(column: Column) -> str:
    return "event" if column.meaning.role == "event" else "status"


def _refuse_reversal(found: Flags, role: str, opposite: str, options: Options, title: str) -> None:
    """Refuse event='censored' and the like, where the option and the name would give opposite results."""
    if (flags.read(found.column, opposite, options, title).failed != found.failed).any():
        name = quoted(found.column.name)
        raise DataError(
            f"{role}={name} would read that column against its name ({found.legend()}). Use {opposite}={name}, or "
            "confirm the value that means failure with failed='...'."
        )
