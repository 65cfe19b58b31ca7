"""Tables of numbers at risk, as R's survfit and lifelines give them. Every count must add up."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.data.lifedata import LifeData, annotated
from llbayes.errors import DataError, warn
from llbayes.printing import plain
from llbayes.reading.cells import names, numerals
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import Column, Table, quoted, reject_rows, row_codes
from llbayes.reading.layouts import assembly, covariates, unused
from llbayes.reading.layouts.roles import Roles, find_column, is_kept

_NUMBER_OF = r"(?:(?:n|no|num|number|patients|subjects|units) ?(?:of )?)"
_PATTERNS = {
    "time": "event at|timeline",
    "at_risk": rf"{_NUMBER_OF}(?:at ?)?risk|at ?risk|risk set",
    "failed_count": rf"{_NUMBER_OF}?(?:events?|deaths?|failures?|failed|fail|dead|died|observed)",
    "unfailed_count": rf"{_NUMBER_OF}?(?:cens(?:or(?:ed)?)?|withdraw(?:n|als)|(?:net )?lost|suspended|suspensions)",
    "entered": r"entrance|n ?enter",
    "removed": "removed",
    "survival": r"surv|survival(?: prob\w*)?|estimate|km(?: estimate)?|s t|survivor function",
    "derived": r"(?:std|standard) \w+|se|stderr|.*\b(?:lower|upper|lcl|ucl|ci|conf|cumhaz|hazard)\b.*",
}
_ROLES = {role: re.compile(pattern) for role, pattern in _PATTERNS.items()}
_COUNTS = ("at_risk", "failed_count", "unfailed_count", "entered", "removed")
_WORDS = {
    "time": "time",
    "at_risk": "at risk",
    "failed_count": "failures",
    "unfailed_count": "censored",
    "entered": "entry",
}


def role_of(name: str) -> str | None:
    """Say what part a column of this name plays in such a table."""
    found = next((role for role, pattern in _ROLES.items() if pattern.fullmatch(names.words(name))), None)
    return found or ("time" if names.meaning(name).role in ("time", "possible time") else None)


def recognise(table: Table, options: Options) -> Roles | None:
    """Give the columns by role, if the table has numbers at risk and no option says to read it in another way."""
    given = {role: str(label) for role, label in options.named.items() if label is not None}
    as_flags = options.all_failed or options.failed is not None or options.kinds is not None
    if as_flags or options.failed_when == "by" or given.keys() - {"time", "count", "failed_count", "unfailed_count"}:
        return None
    if not any(role_of(column.name) == "at_risk" for column in table.columns):
        return None
    roles = {role: find_column(table.columns, label) for role, label in given.items()}
    for role, expected in (("count", "at_risk"), ("unfailed_count", "unfailed_count")):
        if role in roles and role_of(roles.pop(role).name) != expected:
            return None
    for column in table.columns:
        if column not in roles.values() and not is_kept(column, options) and (found := role_of(column.name)):
            roles.setdefault(found, column)
    if not roles.keys() >= {"time", "at_risk", "failed_count"}:
        return None
    values = {roles["at_risk"].value(code) for code in range(min(len(roles["at_risk"].texts), 3))}
    return None if values <= {"0", "1"} and len(roles["time"].codes) > 2 else roles  # a flag of each unit's own


def build(table: Table, roles: Roles, options: Options, name: str | None) -> LifeData:
    """Give a row for the failures at each time, and one for the units that left then."""
    numeric = [column for role, column in roles.items() if role in ("time", "survival", *_COUNTS)]
    mark = options.decimal or numerals.decimal_mark(numeric, [], table.delimiter)
    rows, strata = _rows(table, roles, options, mark)
    when = options.failed_when or _when(roles, rows, options, mark)
    if when == "since" and _from_r(roles):
        rows = _at_starts(rows)
    left, notes = _leaving(rows, roles)
    if "survival" in roles and "entered" not in roles and options.failed_when is None and when == "at":
        wrong = _survival_differs(rows, roles["survival"], mark)
        problem = (
            ", but the counts so far give another Kaplan-Meier estimate. Correct it; or if they are right, say so "
            "with failed_when='at'."
        )
        _reject(
            wrong & (wrong.cumsum() == 1), [roles[role] for role in ("at_risk", "failed_count", "survival")], problem
        )
    lists_censored = "unfailed_count" in roles or (rows["failed_count"][rows["time"] > 0] == 0).any()
    if not lists_censored and when == "at" and (left[_following(rows, "time").notna()] > 0).any():
        warn(
            "The table doesn't say when its censored units left, so each is taken to have left at the last time that "
            "it is counted at risk. That shortens life a little. In R, summary(fit, censored=TRUE) lists them."
        )
    if options.resolution is None:
        problem = ". No lifetime model allows a failure at age 0. If times were rounded, give resolution=."
        _reject((rows["time"] == 0) & (rows["failed_count"] > 0), [roles["time"], roles["failed_count"]], problem)
    lives = _lives(rows, left, when)
    values = pd.DataFrame({column.name: covariates.read(column, mark, options) for column in strata})
    used = ", ".join(f"{words} from {quoted(roles[role].name)}" for role, words in _WORDS.items() if role in roles)
    happened = "at their time" if when == "at" else "since the time before"
    source = [f"table of numbers at risk: {used}", f"failures happened {happened}", *notes, *table.notes]
    data = LifeData.from_intervals(
        **{key: lives[key].to_numpy() for key in ("lower", "upper", "entry", "count")},
        covariates=values.iloc[lives.index] if strata else None,
        scheme=options.scheme,
        resolution=options.resolution,
        rounding=options.rounding,
        unit=assembly.unit_of({"time": roles["time"]}, options.unit, dated=False),
        name=name,
        source=plain("; ".join(source)),
    )
    return annotated(data, file_rows=roles["time"].rows[lives.index])


def _rows(table: Table, roles: Roles, options: Options, mark: str) -> tuple[pd.DataFrame, list[Column]]:
    """Give the times and counts, in order within each "set" of rows; and the columns that make those sets."""
    time = numerals.parse(roles["time"], mark).values
    roles["time"].reject(~((time >= 0) & (time < np.inf)), ", which is not an age. Correct it.")
    rows = pd.DataFrame({role: _counts(roles[role], role, mark) for role in _COUNTS if role in roles})
    rows["time"] = time[roles["time"].codes]
    strata = _strata(table, roles, rows["time"].to_numpy(), options)
    rows["set"] = row_codes(strata) if strata else 0
    _check_strata(rows, strata)
    problem = (
        ", as another row does. Give each time one row; or if the table has several groups, a column that names them."
    )
    _reject(rows.duplicated(["set", "time"]), [roles["time"]], problem)
    return rows.sort_values(["set", "time"], kind="stable"), strata


def _lives(rows: pd.DataFrame, left: pd.Series, when: str) -> pd.DataFrame:
    """Give the lifetimes, each indexed by the row of the table that it came from."""
    time = rows["time"]
    earliest = time if when == "at" else rows.groupby("set")["time"].shift(fill_value=0.0)
    failures = rows.assign(lower=earliest, upper=time, count=rows["failed_count"])
    survivors = rows.assign(lower=time, upper=np.inf, count=left)
    lives = pd.concat([failures, survivors]).sort_values(["set", "time"], kind="stable")
    lives = lives[lives["count"] > 0]
    return pd.concat(_with_entries(lives, rows)) if "entered" in rows else lives.assign(entry=0.0)


def _counts(column: Column, role: str, mark: str) -> Array:
    values = numerals.counts(column, mark)
    missing = np.isnan(values) & (~column.blank[column.codes] | (role == "at_risk"))
    reject_rows(missing, [column], ", so that count isn't known. Fill it in.")
    return np.nan_to_num(values)


def _reject(bad: pd.Series, columns: list[Column], problem: str) -> None:
    reject_rows(bad.sort_index().to_numpy(dtype=bool), columns, problem)


def _following(rows: pd.DataFrame, name: str) -> pd.Series:
    return rows.groupby("set")[name].shift(-1)


def _strata(table: Table, roles: Roles, time: Array, options: Options) -> list[Column]:
    """Give the columns that sort the rows into groups, each with its own numbers at risk."""
    restarts = np.diff(time) <= 0
    found = []
    for column in table.columns:
        kept = is_kept(column, options)
        if column in roles.values() or (role_of(column.name) and not kept):
            continue
        changes = np.diff(column.codes) != 0
        few, words = len(column.texts) <= max(len(time) / 2, 1), not numerals.is_number(column.value(0))
        within_runs = int((changes & ~restarts).sum())  # one wrong cell makes two such changes
        interleaved = restarts.any() and (np.diff(time) >= 0).all()
        groups = not within_runs or (few and (words or interleaved or (restarts.any() and within_runs <= 2)))
        mostly_filled = column.blank[column.codes].mean() < 0.5
        if kept or (mostly_filled and groups):
            column.reject(column.blank, ", so its group isn't known. Fill it in.")
            found.append(column)
    return found


def _check_strata(rows: pd.DataFrame, strata: list[Column]) -> None:
    """Refuse a group of one row that carries on from the row beside it, since it would count those units twice."""
    alone = rows.groupby("set")["time"].transform("size") == 1
    continues = (rows["time"].diff() > 0) & (rows["at_risk"].diff() < 0)
    if strata:
        _reject(
            alone & (continues | continues.shift(-1, fill_value=False)),
            strata,
            ", a group that no other row has. Correct it.",
        )


def _from_r(roles: Roles) -> bool:
    return {names.words(roles[role].name) for role in ("at_risk", "failed_count")} == {"n risk", "n event"}


def _at_starts(rows: pd.DataFrame) -> pd.DataFrame:
    """Restate R's summary at chosen times, whose numbers at risk are those left after each row's events."""
    first = rows["at_risk"] + rows["failed_count"] + rows.get("unfailed_count", 0)
    return rows.assign(at_risk=rows.groupby("set")["at_risk"].shift().fillna(first))


def _when(roles: Roles, rows: pd.DataFrame, options: Options, mark: str) -> str:
    """Say when the failures happened, if the names, the times or a column of survival show it."""
    time = rows["time"].to_numpy()
    scheduled = unused.on_a_schedule(time, time)
    if names.words(roles["failed_count"].name) == "observed" or (_from_r(roles) and not scheduled):
        return "at"
    if _from_r(roles):
        following = _following(rows, "at_risk")
        if "unfailed_count" in roles:
            astray = (rows["at_risk"] - rows["failed_count"] - rows["unfailed_count"] != following) & following.notna()
            return "since" if astray.sum() > max(2, len(rows) / 2) else "at"
        if "survival" in roles:
            chosen = _survival_differs(rows, roles["survival"], mark)[rows["failed_count"] > 0].all()
            return "since" if chosen else "at"
    elif options.named["failed_count"] is not None:
        return "since"
    if rows["failed_count"].median() <= 2 and (_from_r(roles) or (len(time) > 3 and not scheduled)):
        return "at"
    raise DataError(
        f"Column {quoted(roles['at_risk'].name)} gives numbers at risk, but not when the failures happened. Use "
        "failed_when='at' if it was exactly at each time, or failed_when='since' if it was since the time before."
    )


def _leaving(rows: pd.DataFrame, roles: Roles) -> tuple[pd.Series, list[str]]:
    """Give the units that leave unfailed at each row, checking each count against the others."""
    shown = [roles[role] for role in _COUNTS if role in roles]
    stated = rows.get("unfailed_count", 0)
    remaining = rows["at_risk"] - rows["failed_count"]
    _reject(remaining < stated, shown, ", so more units leave than are at risk. Correct it.")
    if "removed" in roles and "unfailed_count" in roles:
        _reject(
            rows["removed"] != rows["failed_count"] + stated,
            shown,
            ", but those removed are not the failed and the censored together. Correct it.",
        )
    joining = 0
    if "entered" in roles:  # lifelines counts them as at risk in their own row, and R from the next
        at_once = names.words(roles["entered"].name) == "entrance"
        joining = _following(rows, "entered") if at_once else rows["entered"]
        _reject(
            ~rows.duplicated("set") & (rows["entered"] != rows["at_risk"]) & at_once,
            shown,
            ", but in a first row those who enter are all who are at risk. Correct it.",
        )
    last = _following(rows, "at_risk").isna()
    left = (remaining - _following(rows, "at_risk") + joining).mask(last, remaining)
    wrong = ~last & ((left != stated) if "unfailed_count" in roles else (left < 0))
    if wrong.any():
        index = int(wrong.to_numpy().argmax())
        here, after = rows.index[index], rows.index[index + 1]
        expected = rows["at_risk"][after] + left[here] - (stated[here] if "unfailed_count" in roles else 0)
        lines = roles["time"].rows
        hint = " A table from R's summary() adds up only with censored=TRUE." * bool(wrong.sum() > 2)
        raise DataError(
            f"row {lines[here]} has {' and '.join(column.cell(here) for column in shown)}, which leaves "
            f"{expected:,.0f} at risk; but row {lines[after]} has {roles['at_risk'].cell(after)}. Correct one of the "
            f"two rows.{hint}",
            row=int(lines[here]),
        )
    extra = int((left - stated)[last].sum())
    return left, [f"{extra:,} unit(s) still at risk at the end taken as censored there"] * bool(extra)


def _survival_differs(rows: pd.DataFrame, column: Column, mark: str) -> pd.Series:
    """Mark the rows at which the counts don't give the table's own Kaplan-Meier estimate."""
    printed = numerals.parse(column, mark).values
    decimals = np.array([len(re.split("[.,]", f"{column.value(code)}.")[1]) for code in range(len(printed))])
    whole = 100 if np.nanmedian(np.r_[printed, 0]) > 1 else 1
    tolerance = np.maximum(0.51 * 10.0 ** -np.maximum(decimals, 2 * (whole == 1)), 1e-6)[column.codes[rows.index]]
    estimate = whole * (1 - rows["failed_count"] / rows["at_risk"].clip(lower=1)).groupby(rows["set"]).cumprod()
    return (estimate - printed[column.codes[rows.index]]).abs() > tolerance


def _with_entries(lives: pd.DataFrame, rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Pair the first to enter with the first to leave. Any pairing gives the same likelihood."""
    for group, own in rows.groupby("set"):
        leaving = lives[lives["set"] == group]
        in_own_row = own["entered"].iloc[0] == own["at_risk"].iloc[0]
        from_new = 0 if in_own_row else own["at_risk"].iloc[0]
        ages, entered = np.r_[0.0, own["time"]], np.cumsum(np.r_[from_new, own["entered"]])
        gone = leaving["count"].cumsum().to_numpy()
        edges = np.unique(np.r_[0, entered[entered < gone[-1]], gone]) if len(gone) else np.zeros(1)
        paired = leaving.iloc[np.searchsorted(gone, edges[1:])]
        yield paired.assign(count=np.diff(edges), entry=ages[np.searchsorted(entered, edges[1:])])
