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
from llbayes.reading.cells import flags, kinds, names, numerals
from llbayes.reading.cells.flags import Flags
from llbayes.reading.cells.kinds import ANSWERS, ANY, LEFT, RIGHT, WORDS
from llbayes.reading.cells.table import Column, quoted
from llbayes.reading.layouts import tallies
from llbayes.reading.layouts.ends import Times

_TELLING_NAME = re.compile(
    r"stat(?:us|e\b|ut|o\b)|cens|cnsr|fail|event|surviv|suspen|\b(?:dead|death|died|alive|outcome|result|condition"
    r"|flag|indicator|delta|observed|mode|cause|broken?|removed|running|zustand|etat|estado)\b|ausf[ae]|zensi|defe[ck]t"
)
_TELLING_VALUE = re.compile(
    r"\b(?:fail|censor|suspen|surviv|ausgefallen|defe[ck]t)|\b(?:dead|died|death|deceased|alive|running|working|broken?"
    r"|ok|pass(?:ed)?|intact|unfailed|run-?out|replaced|removed|withdrawn|ongoing|operational|in service)\b"
)
_HINTING_VALUE = re.compile(
    r"\b(?:panne|marche|fall[oa]|falha|aver[ií]a|guasto|kaputt|betrieb|vivo|viva|vivant|muert|mort|good|bad|active"
    r"|retired|crack|leak|relaps|remission|progress|exa[ck]t|[rli]cens|bruch|durchl|incomplete|i\.o\.|[lg]t\b"
    r"|(?:less|greater) than|lo[dq]\b|bql)|失效|故障"
)


def _otherwise(column: Column) -> str:
    return f"If it is an ordinary covariate, say so with covariates={quoted(column.name)}."


def _words(column: Column) -> set[str]:
    return set(flags.keys_of(column)) - MISSING if len(column.texts) <= flags.MOST_VALUES else set()


def kinds_among(columns: Sequence[Column], times: Times, known: Sequence[Flags], mark: str) -> list[Flags]:
    """Read the columns that are sure to say what kind each row is, and speak up about those that may."""
    allowed = np.bitwise_and.reduce([times.allowed(), *(one.allowed for one in known)])
    found = []
    for column in columns:
        words = _words(column)
        if marked := _marked_copy(column, times, mark) or flags.below_limit(column):
            found.append(marked)
        elif _in_words(column, words, times, allowed):
            found.append(flags.as_kinds(column))
        elif 1 < len(words) <= 4 and not kinds.mentioned(words):
            _doubt_codes(column, times, known)
    return found


def _in_words(column: Column, words: set[str], times: Times, allowed: Array) -> bool:
    """Say whether a column is sure to name the kinds, given those that the other columns have `allowed` each row."""
    understood = {word for word in words if kinds.of(word)}
    certain = kinds.certain(understood)
    if not (certain or (kinds.mentioned(understood) and not names.ordinary(column.name))):
        return False
    name, about = quoted(column.name), f"Column {quoted(column.name)} ({flags.values_of(column)})"
    said = np.array([kinds.of(word) or ANY for word in flags.keys_of(column)])[column.codes]
    if understood != words:
        if len(understood) > 1 and kinds.likely(understood) and (certain or np.mean(said != ANY) >= 0.6):
            raise DataError(
                f"{about} seems to hold kinds of censoring, not all of them known. Use event={name}, and "
                f"{flags.kinds_advice(column)}. {_otherwise(column)}"
            )
        return False
    two_times = len(times.columns) > 1
    fits = bool((said & allowed).all()) and (two_times or not (said == kinds.INTERVAL).any())
    if certain and not fits and not names.about_kinds(column.name):
        raise DataError(
            f"{about} seems to hold kinds of censoring, but disagrees with the times or flags. If it does hold them, "
            f"use event={name}. {_otherwise(column)}"
        )
    # Where other columns tie some rows down, agreeing with all of them is no accident.
    confirmed = (allowed & RIGHT == 0).sum() + (allowed == RIGHT).sum() >= 8 and (said == RIGHT).any()
    censoring = "cens" in column.name.casefold()
    sides = kinds.only_sides(words) and "none" not in flags.keys_of(column)
    named = names.about_kinds(column.name) and (censoring or two_times or not sides)
    if certain or (fits and kinds.likely(words) and (confirmed or named)):
        return True
    if fits or censoring:
        doubt = f"{about} was kept as a covariate, but may hold kinds of censoring."
        warn(f"{doubt} If so use event={name}. {_otherwise(column)}")
    return False


def _doubt_codes(column: Column, times: Times, known: Sequence[Flags]) -> None:
    """Speak up about a few codes that tell apart rows which the times and flags make alike."""
    between, exact = times.face_value == kinds.INTERVAL, times.face_value == kinds.EXACT
    own = set(column.codes[between].tolist())
    marks_intervals = between.sum() > 1 and len(own) == 1 and not own & set(column.codes[~between].tolist())
    alike = np.all([exact, *(one.failed for one in known)], axis=0) if exact.any() else times.face_value == RIGHT
    named = known and re.search(r"cens|\blo[dq]\b", names.words(column.name))
    if (named or (marks_intervals and not names.ordinary(column.name))) and len(set(column.codes[alike].tolist())) > 1:
        message = (
            f"Column {quoted(column.name)} ({flags.values_of(column)}) may hold kinds of censoring. If so use "
            f"event={quoted(column.name)}, and {flags.kinds_advice(column)}. {_otherwise(column)}"
        )
        if not known and not times.shows_survivors:
            raise DataError(message)
        warn(message)


def _marked_copy(column: Column, times: Times, mark: str) -> Flags | None:
    """Recognise the times written again with their signs, as laboratories report "<5" beside 5."""
    if len(times.columns) > 1 or not any(sign in "".join(column.texts) for sign in "<>+\u2264\u2265"):
        return None
    parsed = numerals.parse(column, mark)
    values, signed = parsed.values[column.codes], (parsed.marks != ANY)[column.codes]
    if signed.any() and np.array_equal(values, times.first):
        return Flags(column, np.where(parsed.marks == ANY, ANY - LEFT, parsed.marks))
    if signed.any() and not signed.all() and np.isclose(values, times.first, rtol=0.1)[~signed].mean() >= 0.75:
        name = quoted(column.name)
        warn(f"Column {name} seems to hold the times with their signs. If so use time={name}. {_otherwise(column)}")
    return None


def _looks_like_flags(column: Column) -> bool:
    words, ordinary = _words(column), names.ordinary(column.name)
    if not words or (ordinary and (words <= {"1", "2"} or words in ({"f"}, {"c"}, {"s"}))):
        return False
    if len(words) == 1 and column.blank.any() and not ordinary:
        return True  # an x against some rows
    if any(words <= codes for codes in ({"-1", "0", "1", "2"}, {"d", "a", "c"}, {"x", "o", "+", "*"}, {"u", "c"})):
        return not (ordinary and words & {"2", "a"})
    # A share, not all, so that one mistyped flag doesn't hide the column.
    known = np.array([word in WORDS or word in ANSWERS for word in flags.keys_of(column)])[column.codes]
    return bool(known.sum() >= 0.75 * (~column.blank[column.codes]).sum())


def _in_unknown_letters(column: Column) -> bool:
    """Say whether a column has a few initials that could be kinds, as O and C are, and as grades A, B and C are not."""
    words = _words(column)
    initials = 1 < len(words) <= 4 and all(len(word) == 1 and word.isalpha() for word in words)
    return (initials and "c" in words and "b" not in words) or {"lower", "upper"} <= words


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
            hinted = len(column.texts) <= 4 and bool(_HINTING_VALUE.search("\n".join(column.texts).casefold()))
            hinted = hinted or _in_unknown_letters(column)
            suspect = bool(spare) and (telling or _looks_like_flags(column) or hinted or _at_the_end(column, lower))
        if not suspect:
            continue
        message = (
            f"No event column was recognised, but column {name} ({values}) may say which units failed. If it marks "
            f"failures use event={name}, and if it marks survivors use censored={name}; for other kinds of censoring, "
            "see the option kinds. "
        )
        if "detect" in column.name.casefold():
            message = f"Column {name} may mark non-detects. If so use event={name} and {flags.kinds_advice(column)}. "
        lone_time = len(times.columns) == 1 and (times.marks == ANY).all()
        if times.shows_survivors:
            warn(message + _otherwise(column))
        elif telling or (lone_time and _looks_like_flags(column)):
            raise DataError(f"{message}If every row is a failure, use all_failed=True.")
        elif not names.ordinary(column.name):
            warn(f"{message}Every row was read as a failure; if that is right, confirm it with all_failed=True.")


def _at_the_end(column: Column, time: Array) -> bool:
    """Say whether one of a few labels is on the rows at the latest time, as survivors' is in any language."""
    last = time == time.max()
    labels = set(column.codes[last].tolist())
    only_there = len(labels) == 1 and not np.isin(column.codes[~last], list(labels)).any()
    piled = len(labels) == 1 and last.sum() > 2
    few_labels = 1 < len(column.texts) <= min(4, len(time) - 2)
    return few_labels and (piled or (only_there and (last.sum() > 1 or len(column.texts) == 2)))


def doubt_counts(columns: Sequence[Column], roles: Mapping[str, Column], lower: Array, upper: Array, mark: str) -> bool:
    """Warn of a column that looks like numbers of units, or of two that look like failures and survivors."""
    numbers = {one: numerals.whole_numbers(one, mark) for one in columns if not (one.meaning.timed or _is_coded(one))}
    whole = {c: v for c, v in numbers.items() if v is not None and v.max() > 1 and not np.array_equal(v, lower)}
    heaped = [column for column, values in whole.items() if _heaped(values, upper)]
    whole = {column: values for column, values in whole.items() if column in heaped or not names.ordinary(column.name)}
    if not whole:
        return False
    counts = {column: values for column, values in whole.items() if values.min() <= 20 and len(lower) > 2}
    conditions = [column.codes for column in columns if column not in counts and len(column.texts) <= len(lower) / 2]
    grouped = not pd.DataFrame(dict(enumerate([lower, upper, *conditions]))).duplicated().any()
    tabulated = grouped and on_a_schedule(lower, upper)
    if grouped and "event" not in roles and (upper < np.inf).all():
        total = {roles["count"]: numerals.whole_numbers(roles["count"], mark)} if "count" in roles else {}
        if pair := tallies.likeliest_pair(whole, total, upper, tabulated):
            warn(f"{pair} If they are ordinary covariates, name them in the option covariates.")
            return True
    for column, values in whole.items() if "count" not in roles else ():
        mostly_ones = values.min() == 1 and np.mean(values == 1) >= 0.5 and len(np.unique(values)) > 2
        weights = re.search(r"\bw(eight|t)?s?\b", names.words(column.name))  # of a body, unless it is small
        named = names.counts_units(column.name) and (not weights or values.min() <= 5)
        piled = _piled(values, upper)
        likely = tabulated or (grouped and mostly_ones) or (piled and _distinct(lower, upper, conditions))
        named = named and (grouped or not weights or piled)
        if named or column in heaped or (likely and column in counts):
            name = quoted(column.name)
            remedy = f"If so use count={name}."
            if tallies.sense(column, []) and (upper < np.inf).all():
                remedy = f"If it counts failures, add a column of survivors. If all units failed, use count={name}."
            about = f"Each row was read as one unit, but column {name} looks like the number of units in it."
            warn(f"{about} {remedy} {_otherwise(column)}")
            return True
    return False


def _is_coded(column: Column) -> bool:
    return len(column.texts) <= 4 and (names.about_kinds(column.name) or "code" in names.words(column.name).split())


def _heaped(values: Array, upper: Array) -> bool:
    """Say whether failures come a few at a time and survivors by the dozen, which outweighs any name."""
    failures, survivors = values[upper < np.inf], values[upper == np.inf]
    few = len(failures) and len(survivors) and 1 <= failures.min() <= 3
    return bool(few and np.median(survivors) >= 10 * np.median(failures) and survivors.max() >= 10 * failures.max())


def _piled(values: Array, upper: Array) -> bool:
    """Survivors pile up at the few times when observation ends, while failures come one or a few at a time."""
    failures, survivors = values[upper < np.inf], values[upper == np.inf]
    if not (len(failures) and len(survivors)):
        return False
    singly = np.mean(failures == 1) >= 0.75 and survivors.max() > 2 * failures.max()
    return bool(singly or np.median(survivors) >= 3 * max(np.median(failures), 1))


def _distinct(lower: Array, upper: Array, conditions: list[Array]) -> bool:
    """Say whether no two rows of survivors are alike, as they wouldn't be in a table with counts."""
    return not pd.DataFrame(dict(enumerate([lower, *conditions])))[upper == np.inf].duplicated().any()


def on_a_schedule(lower: Array, upper: Array) -> bool:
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
