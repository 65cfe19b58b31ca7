"""Read a column of flags or of kinds. A flipped or ignored flag spoils every result, so doubt means refusal."""

import re
from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.data.covariates import MISSING
from llbayes.errors import DataError, warn
from llbayes.reading.cells import kinds, names
from llbayes.reading.cells.kinds import ANSWERS, ANY, CENSORED, FAILED, INTERVAL, LEFT, RIGHT, WORDS
from llbayes.reading.cells.options import Options, several
from llbayes.reading.cells.table import Column, listed, quoted

MOST_VALUES = 1000
_LEGEND = re.compile(r"\b(\w+) ?(?:=|:|if|for|means) ?([^\W\d][^,;/()\[\]=\d\n]*)|\b([^\W\d][a-z ]*) ?= ?([01])\b")
_UNKNOWN = ", so it isn't known whether that unit failed. Fill it in"


@dataclass(frozen=True)
class Flags:
    """A column as it was read: the kinds that each of its values allows."""

    column: Column
    by_value: Array

    @property
    def allowed(self) -> Array:
        """The kinds that each row may be."""
        return np.asarray(self.by_value[self.column.codes])

    @property
    def failed(self) -> Array:
        """Whether each row is a failure."""
        return np.asarray(self.allowed & RIGHT == 0)

    @property
    def names_kinds(self) -> bool:
        """Whether it says more than failed or not."""
        return not np.isin(self.by_value, [FAILED, RIGHT, CENSORED]).all()

    def legend(self, senses: dict[int, str] = kinds.SENSES) -> str:
        """Say how the values were read."""
        shown: dict[str, dict[str, str]] = {sense: {} for sense in senses.values()}
        for code, word in enumerate(keys_of(self.column)):
            shown[senses[self.by_value[code]]][word] = self.column.value(code) or "blank"
        sides = {sense: sorted(values.values()) for sense, values in shown.items() if values}
        return ", ".join(f"{'/'.join(some[:6])}{'/...' * (len(some) > 6)} = {sense}" for sense, some in sides.items())


def keys_of(column: Column) -> list[str]:
    """Give each of a column's values in its standard spelling."""
    texts = (column.value(code) for code in range(len(column.texts)))
    return [text.casefold() if text.casefold() in MISSING else kinds.key(text) for text in texts]


def values_of(column: Column) -> str:
    """List a column's first few values, for a message."""
    return listed(sorted({column.value(code) for code in range(len(column.texts))}), 8)


def read(column: Column, role: str, options: Options, title: str) -> Flags:
    """Read a column of flags.

    Parameters
    ----------
    column : Column
    role : {"event", "status", "censored", "censor"}
        What a 1 means: failed for the first two, censored for the third, and either for the last.
    options : Options
        Its `failed` or `kinds` override the role.
    title : str
        The text above the header.
    """
    if len(column.texts) > MOST_VALUES:
        raise DataError(
            f"Column {quoted(column.name)} has {len(column.texts):,} different values, so it can't hold event flags. "
            "Name the column that does with event='...', or use all_failed=True if every row is a failure."
        )
    column.reject_errors()
    keys = keys_of(column)
    if options.kinds is not None:
        allowed = np.array([options.kind_codes.get(key, 0) for key in keys])
        column.reject(allowed == 0, ", which kinds= doesn't list. Add it.")
        return Flags(column, allowed)
    if options.failed is not None:
        return Flags(column, _stated(column, keys, options))
    present = set(keys) - MISSING
    about_censoring = role.startswith("censor") and "reason" not in column.name.casefold()  # they may have left
    if below := below_limit(column):
        return below
    if kinds.mentioned(present) and (kinds.likely(present) or about_censoring):
        if column.meaning.role == "event" and kinds.only_sides(present):
            raise DataError(
                f"Column {quoted(column.name)} holds {values_of(column)}. If these say which side failed, list them "
                f"with failed='...'. If they are kinds of censoring, {kinds_advice(column)}."
            )
        return as_kinds(column)
    return Flags(column, _recognised(column, keys, role, title))


def below_limit(column: Column) -> Flags | None:
    """Recognise flags under a name such as "left censored"."""
    keys = keys_of(column) if names.below_limit(column.name) else []
    if not (present := set(keys) - MISSING) or not present <= ANSWERS.keys():
        return None
    return Flags(column, np.array([LEFT if ANSWERS.get(key) else ANY - LEFT for key in keys]))


def kinds_advice(column: Column) -> str:
    """Say how to spell out a column's codes, with the meanings left for the user to fill in."""
    codes = ",".join(f"{word}=..." for word in sorted(set(keys_of(column)))[:6])
    return f"say what each value means with kinds={quoted(codes)}, each one of {', '.join(kinds.BY_NAME)}"


def as_kinds(column: Column) -> Flags:
    """Read a column of kinds. Where it marks only the censored rows, a blank says nothing."""
    keys = keys_of(column)
    allowed = np.array([kinds.of(key) or 0 for key in keys])
    missing = np.array([key in MISSING for key in keys]) & (allowed == 0)
    column.reject(
        (allowed == 0) & ~missing, f", which is not a known kind of row. Correct it, or {kinds_advice(column)}."
    )
    if (allowed & kinds.EXACT).any():
        column.reject(missing, f"{_UNKNOWN}.")
    return Flags(column, np.where(missing, ANY, allowed))


def _stated(column: Column, keys: list[str], options: Options) -> Array:
    given = several(options.failed, column.texts)
    wanted = {value.casefold() if value.casefold() in MISSING else kinds.key(value) for value in given}
    if {"true", "false"} & wanted and {"0", "1"} >= set(keys):
        wanted = {{"true": "1", "false": "0"}.get(key, key) for key in wanted}
    if not wanted or wanted - set(keys):
        absent = [value for value in given if kinds.key(value) not in keys]
        raise DataError(
            f"failed={','.join(absent)!r} matches nothing in column {quoted(column.name)}, which holds "
            f"{values_of(column)}."
        )
    failed = np.array([key in wanted for key in keys])
    missing = np.array([key in MISSING - {"none"} for key in keys]) & ~failed
    # Where only failures are marked, the blanks are the survivors. Beside a mark for survivors, they are gaps.
    if not (failed | missing).all():
        column.reject(missing, f"{_UNKNOWN}.")
    allowed = np.where(failed, FAILED, RIGHT)
    own = np.array([kinds.of(key) or 0 for key in keys])
    vague = np.isin(own, [LEFT, INTERVAL])
    if kinds.spelled_out(keys) or (kinds.likely(keys) and "cens" in column.name.casefold()):
        column.reject(vague & ~failed, ", which is a kind of failure, but failed= doesn't list it. Leave failed= out.")
        return np.where(vague, own, allowed)
    if vague.any() and (own[~failed] == RIGHT).any() and kinds.likely(keys):
        warn(
            f"Column {quoted(column.name)} ({values_of(column)}) was read as exact failures and survivors. If it holds "
            f"kinds of censoring, leave failed= out. To be rid of this warning, {kinds_advice(column)}."
        )
    return allowed


def _recognised(column: Column, keys: list[str], role: str, title: str) -> Array:
    name, present = quoted(column.name), set(keys) - MISSING
    if present and present <= {"1", "2"} and "2" in present:
        column.reject(
            np.array([key == "2" for key in keys]),
            ". Flags coded 1/2 are read both ways round, so say which means failure: failed='2' or failed='1'. If "
            f"these are numbers of units, use {'failed_count' if role == 'event' else 'count'}={name}.",
        )
    # F is "failed" beside S or C and "false" beside T, so the whole column is read from one vocabulary.
    answers = present <= ANSWERS.keys() - {"f"} or (present <= ANSWERS.keys() and "t" in present)
    words_known = WORDS | ({"u": FAILED} if present == {"u", "c"} else {})  # beside C, U is uncensored
    if not answers and not present <= words_known.keys():
        counts: list[int] = np.bincount(column.codes, minlength=len(keys)).tolist()
        words = sum(count for key, count in zip(keys, counts, strict=True) if key in WORDS)
        answers = words < sum(count for key, count in zip(keys, counts, strict=True) if key in ANSWERS)
    reading = words_known
    if answers:
        yes, no = (CENSORED, FAILED) if role == "censored" else (FAILED, RIGHT)
        reading = {key: yes if answer else no for key, answer in ANSWERS.items() if key != "f" or "t" in present}
    remedy = "Correct it, or list the values that mean failure with failed='...'."
    if len(present) > 2 or kinds.mentioned(present):  # more than failed or not, so failed= could make them all exact
        remedy = (
            f"Correct it, or {kinds_advice(column)}. If every failure's time is exact, you can instead list the values "
            "that mean failure with failed='...'."
        )
    if all(key.isdigit() for key in present) and len(present) > 2:
        remedy += f" If these are numbers of failures, use failed_count={name}, with a column for the survivors."
    column.reject(
        np.array([key not in MISSING and key not in reading for key in keys]),
        f", which is not a known event flag, or not of a kind with the rest ({values_of(column)}). {remedy}",
    )
    marks = "if only the failures are marked, give their mark with failed='...'"
    if role == "censored" and len(present) == 1:
        marks = f"if only the survivors are marked, use kinds='{min(present)}=right,=exact'"
    column.reject(np.array([key in MISSING for key in keys]), f"{_UNKNOWN}; or, {marks}.")
    if present == {"f"} and role == "event":
        raise DataError(
            f"Column {name} holds only F, which could mean failed or false. Use failed='F' if every row is a failure."
        )
    if answers and role == "censor":
        raise DataError(
            f"Column {name} holds {values_of(column)}, and under that name programs disagree on which means failure. "
            f"Use censored={name} if 1 (or true) means still running, or event={name} if it means failed."
        )
    _check_legend(column, {key: allowed == FAILED for key, allowed in reading.items()}, title)
    return np.array([reading[key] for key in keys])


def _check_legend(column: Column, reading: dict[str, bool], title: str) -> None:
    """Refuse if the header or a title explains the flags another way, as in "Status (0 = failed)"."""
    for text in (column.name, title[:10_000]):
        for match in _LEGEND.finditer(text.casefold()):
            value, sense = (match[1], match[2]) if match[1] else (match[4], match[3])
            said = means_failure(sense)
            if value in reading and re.match(r"(left|interval)\b", sense):
                raise DataError(f"The file says {quoted(match[0].strip())}, so {kinds_advice(column)}.")
            if value in reading and said not in (None, reading[value]):
                raise DataError(
                    f"The file says {quoted(match[0].strip())}, which is the reverse of how column "
                    f"{quoted(column.name)} would be read. Say which value means failure with failed='...'."
                )
    remark = names.words(column.meaning.unit or "")
    if remark in WORDS and "1" in reading and (WORDS[remark] == FAILED) != reading["1"] and len(remark) > 1:
        raise DataError(
            f"The name of column {quoted(column.name)} points both ways. Say which value means failure with "
            "failed='...'."
        )


def means_failure(phrase: str) -> bool | None:
    """Say whether a phrase speaks of failures or of survivors, if of either."""
    parts = names.words(phrase).split()
    for index, word in enumerate(parts):
        if len(word) > 1 and word in WORDS:
            return (WORDS[word] == FAILED) != bool({"no", "not", "non"} & set(parts[:index]))
    return None
