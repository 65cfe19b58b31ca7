"""Inspection tables, in which each row counts the units found failed and those found not to be."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.errors import DataError, warn
from llbayes.reading.cells import flags, names, numerals
from llbayes.reading.cells.table import Column, quoted, reject_rows

_TOTAL = re.compile(r"(?:total ?)?(?:tested|inspected|checked|examined|sampled|exposed|(?:at )?risk)?(?<=.)")
_UNFAILED = re.compile(r"(?:unfail|surviv(?!al)|suspen|censor|withdr|removed|lost|good|pass|intact)\w*")
_WITHDRAWN = re.compile(r"suspen|censor|withdr|removed|lost")


@dataclass(frozen=True)
class Tally:
    """The rows of data that a table stands for. `origin` has the index of the table's row behind each."""

    origin: Array
    lower: Array
    upper: Array
    count: Array
    note: str


def unfold(
    roles: Mapping[str, Column], values: Mapping[str, Array], ends: tuple[Array, Array], when: str | None, sets: Array
) -> Tally:
    """Give each row's failures and its survivors a row each. `sets` numbers the rows that share their covariates."""
    if not roles.keys() & {"count", "unfailed_count"}:
        raise DataError(
            "failed_count needs the survivors too. Name their column with unfailed_count='...', or the total's with "
            f"count='...'. If every unit failed, use count={quoted(roles['failed_count'].name)} instead."
        )
    other, (lower, upper) = roles.get("unfailed_count") or roles["count"], ends
    failed = values["failed_count"]
    unfailed = values["unfailed_count"] if "unfailed_count" in roles else values["count"] - failed
    reject_rows((failed < 0) | (unfailed < 0), [roles["failed_count"], other], ", which leaves a negative count.")
    time = np.where(upper < np.inf, upper, lower)
    rows = pd.DataFrame({"time": time, "failed": failed, "unfailed": unfailed}).sort_values("time", kind="stable")
    before = rows.groupby(sets[rows.index]).shift().sort_index()
    later = before["time"].notna().to_numpy()
    # Where each row starts with the survivors of the one before, the same units were followed throughout.
    followed = later.sum() >= 2 and (before["unfailed"] == failed + unfailed)[later].all() and failed[later].any()
    followed |= "count" in roles and "risk" in names.words(other.name).split()
    checked_once = when == "by"  # on the user's word
    if "time" in roles and when is None:
        when = "since" if followed else "by"
        if when == "by" and _WITHDRAWN.search(names.words(other.name)):
            raise DataError(
                f"Column {quoted(other.name)} seems to count units that left a test, so say when the failures "
                "happened: failed_when='at' for exactly at each time, failed_when='since' for since the last, or "
                "failed_when='by' if each row's units were checked only once."
            )
    if when != "by" and followed:
        after = rows.groupby(sets[rows.index]).shift(-1, fill_value=0).sort_index()
        unfailed = unfailed - (after["failed"] + after["unfailed"]).to_numpy()  # those that leave here
        reject_rows(unfailed < 0, [other], ", but more units are at risk in the next row. Check the counts.")
    elif later.any() and not checked_once:
        _doubt_same_units(before[later], failed[later], unfailed[later], other)
    if "time" in roles:
        lower = {"by": np.zeros(len(time)), "since": before["time"].fillna(0).to_numpy(), "at": time}[str(when)]
    reject_rows((failed > 0) & np.isinf(upper), [roles["failed_count"]], ", but no time by which they had failed.")
    count, origin = np.column_stack([failed, unfailed]).ravel(), np.repeat(np.arange(len(time)), 2)
    lower, upper = np.column_stack([lower, time]).ravel(), np.column_stack([upper, np.full(len(time), np.inf)]).ravel()
    note = {"by": "by their time", "since": "since the time before", "at": "at their time"}.get(str(when), "between")
    note = f"failures happened {note}" + ", survivors are a running total" * (when != "by" and bool(followed))
    return Tally(origin[count != 0], lower[count != 0], upper[count != 0], count[count != 0], note)


def _doubt_same_units(before: pd.DataFrame, failed: Array, unfailed: Array, other: Column) -> None:
    """Warn of counts that would also fit one set of units, counted again and again."""
    same_total = (before["failed"] + before["unfailed"] == failed + unfailed).all()
    cumulative = len(failed) > 1 and same_total and (before["failed"] <= failed).all()
    withdrawn = before["unfailed"] - failed - unfailed
    dwindling = (withdrawn >= 0).all() and (len(failed) > 1 or not withdrawn.any()) and (unfailed[:-1] > 0).all()
    if cumulative or dwindling:
        warn(
            f"The counts in column {quoted(other.name)} were read as different units in every row. If the same units "
            "were counted again, that is wrong: give only each row's new failures, and the survivors that left then, "
            "and say when the failures happened with the option failed_when."
        )


def survivors_apart(column: Column) -> DataError:
    """Build the refusal of a table whose survivors have a column of their own."""
    return DataError(
        f"Column {quoted(column.name)} seems to hold the times or numbers of survivors. Give each time a row of its "
        f"own, with a flag and a count. If it is about something else, use covariates={quoted(column.name)}."
    )


def advice(failed: Column, other: Column, values: tuple[Array, Array]) -> str:
    """Say how to read two columns as counts of failed and of unfailed, or of all, units."""
    within, name = (values[1] >= values[0]).all(), quoted(other.name)
    total = within and (other.meaning.role in ("count", "possible count") or _is_total(other))
    message = (
        f"Columns {quoted(failed.name)} and {name} seem to count failures and {'all units' if total else 'survivors'}. "
        f"If each row's units were checked once, use failed_count={quoted(failed.name)} and "
        f"{'count' if total else 'unfailed_count'}={name}; for other tables, see also the option failed_when."
    )
    if _WITHDRAWN.search(names.words(other.name)):
        return f"{message} Any units still running at the end must be counted in the last row."
    doubtful = within and not total and sense(other, [failed]) is None
    return message + f" If {name} is the total, give it as the option count instead." * bool(doubtful)


def _is_total(column: Column) -> bool:
    return names.counts_units(column.name) or bool(_TOTAL.fullmatch(names.counted(column.name)))


def likeliest_pair(
    counts: Mapping[Column, Array], total: Mapping[Column, Array | None], time: Array, scheduled: bool
) -> str | None:
    """Give the advice for the two columns that look most like failures and the rest, if any do.

    The evidence is their names, their adding up, and the failures' share growing with time.
    """
    every = dict(list(counts.items())[:8]) | {column: values for column, values in total.items() if values is not None}
    best, found = 0.0, None
    for (failed, first), (other, second) in itertools.permutations(every.items(), 2):
        senses = sense(failed, [other]), sense(other, [failed])
        if senses[0] is False or senses[1] or (total and (other not in total or (first > second).any())):
            continue
        both, share = first + second, first / np.maximum(first + second, 1)
        constant = both[:1].repeat(len(time))
        adds_up = len(time) > 1 and any(np.array_equal(both, third) for third in (constant, *every.values()))
        varies = np.ptp(share) > 0 and np.ptp(time) > 0
        rising = np.corrcoef(pd.Series(time).rank(), pd.Series(share).rank())[0, 1] if varies else 0
        named = (senses[0] is True) + (senses[1] is False or _is_total(other))
        starts_low = first[time.argmin()] <= 5 and min(np.ptp(first), np.ptp(second)) > 3
        trend = rising > 0.8 and 3 < len(time) <= 60 and starts_low
        telling = adds_up or named == 2 or trend or (scheduled and len(time) > 2 and first.min() <= 20)
        if telling and (score := 2 + 3 * named + 3 * adds_up + rising) > best:
            best, found = score, advice(failed, other, (first, second))
    return found


def refuse_named(roles: Mapping[str, Column], free: Sequence[Column], coded: bool) -> None:
    """Refuse columns whose names and values both say that they count failures and survivors."""
    numbers = {column: numerals.whole_numbers(column) for column in (*free, *filter(None, [roles.get("count")]))}
    counts = {column: values for column, values in numbers.items() if values is not None and not coded}
    senses = {column: sense(column, list(counts)) for column in counts}
    for failed in (column for column in free if senses.get(column) is True):
        for other in sorted(counts, key=lambda column: senses[column] is not False):
            named = senses[other] is False or _TOTAL.fullmatch(names.counted(other.name))
            within = other is roles.get("count") and (counts[other] >= counts[failed]).all()
            # Flags of 0 and 1 can stand beside a count, and so can codes up to 3.
            several = max(counts[failed].max(), counts[other].max() if named else 0) > (1 if named else 3)
            if other is not failed and several and (named or within):
                as_flags = f" If {quoted(failed.name)} holds flags, use event={quoted(failed.name)}."
                raise DataError(
                    advice(failed, other, (counts[failed], counts[other])) + as_flags * int(counts[failed].max() < 2)
                )


def sense(column: Column, others: Sequence[Column]) -> bool | None:
    """Say whether a name is that of failures or of survivors, as "Cracked" and "Not cracked" are."""
    name = names.words(column.name)
    for other in (names.words(other.name) for other in others):
        if re.fullmatch(rf"(not|non|no|un|without) ?{re.escape(other)}", name):
            return False
        if re.fullmatch(rf"(not|non|no|un|without) ?{re.escape(name)}", other):
            return flags.means_failure(name) is not False
    what = names.counted(column.name)
    if _UNFAILED.fullmatch(what):
        return False
    if re.fullmatch(r"bad|reject\w*|crack\w*|defect\w*", what):
        return True
    if len(what.split()) > 2 or names.meaning(name).timed:
        return None
    return flags.means_failure(re.sub(r"s\b", "", name))
