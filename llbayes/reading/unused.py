"""Judge each column that no name or option accounts for by what it holds.

One that can only be kinds of censoring is used. One that looks like kinds, flags or counts is a refusal, or a warning
if it could be a true covariate; either way the message gives the option that settles it.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.data import units
from llbayes.data.covariates import MISSING
from llbayes.errors import DataError, warn
from llbayes.reading import flags, kinds, names, numerals, tallies
from llbayes.reading.ends import Times
from llbayes.reading.flags import Flags
from llbayes.reading.kinds import ANSWERS, ANY, LEFT, RIGHT, WORDS
from llbayes.reading.table import Column, quoted

_TELLING_NAME = re.compile(
    r"stat(?:us|e\b|ut|o\b)|cens|cnsr|fail|event|surviv|suspen|\b(?:dead|death|died|alive|outcome|result|condition"
    r"|flag|indicator|delta|observed|mode|cause|broken?|removed|running|zustand|etat|estado)\b|ausf[ae]|zensi|defe[ck]t"
)
_TELLING_VALUE = re.compile(
    r"\b(?:fail|censor|suspen|surviv|ausgefallen|defe[ck]t)|\b(?:dead|died|death|deceased|alive|running|working|broken?"
    r"|ok|pass(?:ed)?|intact|unfailed|run-?out|replaced|removed|withdrawn|ongoing|operational|in service)\b"
)
_COUNT_NAME = re.compile(r"\b(?:weight|wt|w|n|no|nr|nb|num\w*|amount|total|cases|units|items|pieces|anzahl|reps?)\b")


def _otherwise(column: Column) -> str:
    return f"If it is an ordinary covariate, say so with covariates={quoted(column.name)}."


def _words(column: Column) -> set[str]:
    return set(flags.keys_of(column)) - MISSING if len(column.texts) <= flags.MOST_VALUES else set()


def kinds_among(columns: Sequence[Column], times: Times, known: Sequence[Flags], mark: str) -> list[Flags]:
    """Read the columns that are sure to say what kind each row is, and speak up about those that may."""
    allowed = np.bitwise_and.reduce([times.allowed(), *(one.allowed for one in known)])
    found = []
    for column in columns:
        words, name = _words(column), quoted(column.name)
        if marked := _marked_copy(column, times, mark) or _yes_for_left(column, words):
            found.append(marked)
        elif not (kinds.certain(words) or (kinds.mentioned(words) and not names.ordinary(column.name))):
            continue
        elif not all(map(kinds.of, words)):
            if kinds.certain(words - WORDS.keys()) and sum(kinds.of(word) is not None for word in words) > 1:
                raise DataError(
                    f"Column {name} ({flags.values_of(column)}) seems to hold kinds of censoring, not all of them "
                    f"known. Use event={name}, and {flags.kinds_advice(column)}. {_otherwise(column)}"
                )
        elif kinds.certain(words):
            found.append(flags.as_kinds(column))
        else:
            said = np.array([kinds.of(word) or ANY for word in flags.keys_of(column)])[column.codes]
            fits = bool((said & allowed).all())
            # Where other columns tie some rows down, agreeing with all of them is no accident.
            confirmed = fits and (allowed & RIGHT == 0).sum() + (allowed == RIGHT).sum() >= 8
            if kinds.likely(words) and (confirmed or (fits and names.about_kinds(column.name))):
                found.append(flags.as_kinds(column))
            elif fits or "cens" in column.name.casefold():
                warn(
                    f"Column {name} ({flags.values_of(column)}) was kept as a covariate, but may hold kinds of "
                    f"censoring. If so use event={name}. {_otherwise(column)}"
                )
    return found


def _marked_copy(column: Column, times: Times, mark: str) -> Flags | None:
    """Recognise the times written again with their signs, as laboratories report "<5" beside 5."""
    if len(times.columns) > 1 or not any(sign in "".join(column.texts) for sign in "<>+\u2264\u2265"):
        return None
    parsed = numerals.parse(column, mark)
    same = (parsed.marks != ANY).any() and np.array_equal(parsed.values[column.codes], times.first)
    return Flags(column, np.where(parsed.marks == ANY, ANY - LEFT, parsed.marks)) if same else None


def _yes_for_left(column: Column, words: set[str]) -> Flags | None:
    """Recognise flags under a name such as "left censored"."""
    name = kinds.key(re.sub(r"^is | flag$", "", names.words(column.name)))
    if not (words and words <= ANSWERS.keys() and kinds.certain([name]) and kinds.of(name) == LEFT):
        return None
    return Flags(column, np.array([LEFT if ANSWERS.get(word) else ANY - LEFT for word in flags.keys_of(column)]))


def _looks_like_flags(column: Column) -> bool:
    words, ordinary = _words(column), names.ordinary(column.name)
    if not words or (ordinary and (words <= {"1", "2"} or words in ({"f"}, {"c"}, {"s"}))):
        return False
    if len(words) == 1 and column.blank.any() and not ordinary:
        return True  # an x against some rows
    if any(words <= codes for codes in ({"-1", "0", "1", "2"}, {"d", "a", "c"}, {"x", "o", "+", "*"})):
        return not (ordinary and words & {"2", "a"})
    # A share, not all, so that one mistyped flag doesn't hide the column.
    known = np.array([word in WORDS or word in ANSWERS for word in flags.keys_of(column)])[column.codes]
    return bool(known.sum() >= 0.75 * (~column.blank[column.codes]).sum())


def _tells_of_failure(column: Column) -> bool:
    named = _TELLING_NAME.search(names.words(column.name))
    return not column.blank.all() and bool(named or _TELLING_VALUE.search("\n".join(column.texts).casefold()))


def doubt_flags(columns: Sequence[Column], times: Times, lower: Array, upper: Array) -> None:
    """With no flags read, don't take rows for exact failures while a column looks as if it says otherwise."""
    exact = lower == upper
    for column in columns if exact.any() else ():
        name, values = quoted(column.name), flags.values_of(column) if len(column.texts) <= flags.MOST_VALUES else "..."
        if column.meaning.role == "survivors":
            raise tallies.survivors_apart(column)
        telling, among_exact = _tells_of_failure(column), set(column.codes[exact].tolist())
        # A value that could mean "still running" is on no row that surely failed.
        spare = among_exact - set(column.codes[(lower < upper) & (upper < np.inf)].tolist())
        if times.shows_survivors:  # then only left-censored rows can be hiding among the exact ones
            suspect = "cens" in column.name.casefold() and len(among_exact) > 1
        else:
            suspect = bool(spare) and (telling or _looks_like_flags(column) or _at_the_end(column, lower))
        if not suspect:
            continue
        message = (
            f"No event column was recognised, but column {name} ({values}) may say which units failed. If it marks "
            f"failures use event={name}, and if it marks survivors use censored={name}. "
        )
        lone_time = len(times.columns) == 1 and (times.marks == ANY).all()
        if times.shows_survivors:
            warn(message + _otherwise(column))
        elif telling or (lone_time and _looks_like_flags(column)):
            raise DataError(f"{message}If every row is a failure, use all_failed=True.")
        elif not names.ordinary(column.name):
            warn(f"{message}Every row was read as a failure; if that is right, confirm it with all_failed=True.")


def _at_the_end(column: Column, time: Array) -> bool:
    """Say whether one of a few labels is on just the rows at the latest time, as survivors' is in any language."""
    last = time == time.max()
    labels = set(column.codes[last].tolist())
    only_there = len(labels) == 1 and not np.isin(column.codes[~last], list(labels)).any()
    return only_there and (last.sum() > 1 or len(column.texts) == 2) and len(column.texts) <= min(4, len(time) - 2)


def doubt_counts(columns: Sequence[Column], roles: Mapping[str, Column], lower: Array, upper: Array, mark: str) -> bool:
    """Warn of a column that looks like numbers of units, or of two that look like failures and survivors."""
    plain = [column for column in columns if not (names.ordinary(column.name) or column.meaning.timed)]
    numbers = {column: numerals.whole_numbers(column, mark) for column in plain}
    counts = {
        column: values
        for column, values in numbers.items()
        if values is not None and values.min() <= 20 and values.max() > 1 and not np.array_equal(values, lower)
    }
    if not counts or len(lower) < 3:
        return False
    conditions = [column.codes for column in columns if column not in counts and len(column.texts) <= len(lower) / 2]
    grouped = not pd.DataFrame(dict(enumerate([lower, upper, *conditions]))).duplicated().any()
    tabulated = grouped and _on_a_schedule(lower, upper)
    if tabulated and "event" not in roles and (upper < np.inf).all() and (pair := _pair(counts, roles, upper, mark)):
        warn(f"{pair} If they are ordinary covariates, name them in the option covariates.")
        return True
    for column, values in counts.items() if "count" not in roles else ():
        named = _COUNT_NAME.search(names.words(column.name)) and values.min() <= 5
        mostly_ones = values.min() == 1 and np.mean(values == 1) >= 0.5 and len(np.unique(values)) > 2
        failures, survivors = values[upper < np.inf], values[upper == np.inf]
        # Survivors pile up at the few times when observation ends, while failures come one or a few at a time.
        piled = len(failures) and len(survivors) and np.median(survivors) >= 3 * max(np.median(failures), 1)
        piled = piled or (np.mean(failures == 1) >= 0.75 and survivors.max(initial=0) > 2 * failures.max())
        if (
            (grouped and (named or mostly_ones))
            or tabulated
            or (piled and (named or _distinct(lower, upper, conditions)))
        ):
            name = quoted(column.name)
            warn(
                f"Each row was read as one unit, but column {name} looks like the number of units in it. If so use "
                f"count={name}. {_otherwise(column)}"
            )
            return True
    return False


def _distinct(lower: Array, upper: Array, conditions: list[Array]) -> bool:
    """Say whether no two rows of survivors are alike, as they wouldn't be in a table with counts."""
    return not pd.DataFrame(dict(enumerate([lower, *conditions])))[upper == np.inf].duplicated().any()


def _on_a_schedule(lower: Array, upper: Array) -> bool:
    """Say whether the times are those of a few inspections: in intervals that don't overlap, or round numbers."""
    failed = upper < np.inf
    cells = np.unique(np.column_stack([lower, upper])[failed & (lower < upper)], axis=0)
    if (
        len(cells) > 1
        and not (lower == upper).any()
        and ((cells[1:, 0] >= cells[:-1, 1]).all() or not cells[:, 0].any())
    ):
        return len(cells) <= 30 or bool(cells[:, 0].any())
    ages = np.unique(np.where(failed, upper, lower))
    if not 2 < len(ages) <= 60:
        return False
    even = np.ptp(np.diff(ages)) <= 1e-6 * np.ptp(ages)
    leading = ages / 10 ** np.floor(np.log10(np.maximum(ages, 1e-300)))
    return bool(even or (np.allclose(2 * leading, np.round(2 * leading)) and ages[-1] >= 100))


def _pair(counts: Mapping[Column, Array], roles: Mapping[str, Column], time: Array, mark: str) -> str | None:
    """Give the advice for two columns of counts, taking the failures to be the one whose share grows with time."""
    if "count" in roles:
        total = numerals.whole_numbers(roles["count"], mark)
        within = [column for column, values in counts.items() if total is not None and (values <= total).all()]
        return (
            tallies.advice(within[0], roles["count"], (counts[within[0]], total))
            if within and total is not None
            else None
        )
    if len(counts) < 2:
        return None
    (one, first), (other, second) = list(counts.items())[:2]
    rising = np.cov(np.argsort(np.argsort(time)), first / np.maximum(first + second, 1))[0, 1] >= 0
    return tallies.advice(one, other, (first, second)) if rising else tallies.advice(other, one, (second, first))


def doubt_ids(columns: Sequence[Column], lower: Array, upper: Array, entry: Array) -> None:
    """Warn of rows that start just where others with the same label stop, and so seem to be one unit."""
    late = entry > 0
    if not late.any() or np.isin(entry[late], lower[upper == np.inf]).mean() < 0.5:
        return
    for column in columns:
        labels = pd.factorize(column.texts + column.stored.astype(str).astype(object))[0][column.codes]
        try:
            chained = units.link(labels, lower, upper, entry, np.ones(len(lower))).joined.sum()
        except DataError:
            continue
        if chained >= late.sum() / 2:
            name = quoted(column.name)
            warn(
                f"Rows with the same value in column {name} continue one another, but each was counted as a unit of "
                f"its own, which overstates the survivors. If they are one unit use id={name}. {_otherwise(column)}"
            )
            return


def doubt_far_end(column: Column, lower: Array, upper: Array) -> None:
    """Warn of a row of nines that seems to stand for "never"."""
    top = upper[upper < np.inf].max(initial=0)
    if re.fullmatch(r"9{3,}|10{5,}", f"{top:.0f}") and top > 1.5 * np.r_[lower, upper[upper < top]].max():
        warn(
            f"Column {quoted(column.name)} holds {top:.0f}, which was read as a time by which those units failed. If "
            "it marks survivors, leave those cells blank."
        )
