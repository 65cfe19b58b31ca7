"""Event flags: which rows failed. A flipped or ignored flag spoils every result, so doubt means refusal."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.data.reading import names
from llbayes.data.reading.options import Several, several
from llbayes.data.reading.table import MISSING, Column, listed, quoted
from llbayes.errors import DataError

# Words that mean the same in any column: True for a failure.
_WORDS = {
    **dict.fromkeys(("f", "failed", "failure", "fail", "dead", "died", "death", "deceased", "broken"), True),
    **dict.fromkeys(("event", "exact", "uncensored", "not censored"), True),
    **dict.fromkeys(("s", "c", "suspended", "suspension", "censored", "right censored", "alive", "survived"), False),
    **dict.fromkeys(("survivor", "running", "still running", "working", "in service", "not failed", "ok"), False),
}
# Answers to the question that the column's name asks.
_ANSWERS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y", "wahr", "vrai", "ja", "oui"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n", "falsch", "faux", "nein", "non"), False),
}
_MOST_VALUES = 1000

_TELLING_NAME = re.compile(
    r"stat(?:us|e\b|ut|o\b)|cens|cnsr|fail|event|surviv|suspen|\b(?:dead|death|died|alive|outcome|result|condition"
    r"|flag|indicator|delta|observed|mode|cause|broken?|removed|running|zustand|etat|estado)\b|ausf[ae]|zensi|defe[ck]t"
)
_TELLING_VALUE = re.compile(
    r"\b(?:fail|censor|suspen|surviv|ausgefallen|defe[ck]t)|\b(?:dead|died|death|deceased|alive|running|working|broken?"
    r"|ok|pass(?:ed)?|intact|unfailed|run-?out|replaced|removed|withdrawn|ongoing|operational|in service)\b"
)
_PLAIN_NAME = re.compile(
    r"\b(?:group|sex|gender|batch|lot|trt|treatment|arm|id|unit|serial|site|plant|line|machine|supplier|design|level"
    r"|stress|load|voltage|temperature|dose|sample|specimen)\b"
)
_LEGEND = re.compile(r"\b(\w+) ?(?:=|:|if|for|means) ?([^\W\d][^,;/()\[\]=\d\n]*)|\b([^\W\d][a-z ]*) ?= ?([01])\b")


@dataclass(frozen=True)
class Flags:
    """Which rows failed, and the words that say how the column was read."""

    column: Column
    failed: Array
    legend: str


def _key(text: str) -> str:
    """Reduce a flag to one spelling: "Yes " to "yes", and "1.0" to "1"."""
    text = " ".join(text.casefold().replace("_", " ").split())
    number = re.fullmatch(r"\+?(-?\d+)(?:[.,]0*)?", text)
    return number[1] if number else re.sub(r"(?<=\w)-(?=\w)", " ", text)


def _keys(column: Column) -> list[str]:
    return [_key(column.value(code)) for code in range(len(column.texts))]


def read(column: Column, role: str, failed: Several | None, title: str) -> Flags:
    """Read a column of flags.

    Parameters
    ----------
    column : Column
    role : {"event", "status", "censored", "censor"}
        What a 1 means: failed for the first two, still running for the third, and either for the last.
    failed : optional
        The values that mean failure, which override the role.
    title : str
        The text above the header.
    """
    if len(column.texts) > _MOST_VALUES:
        raise DataError(
            f"Column {quoted(column.name)} has {len(column.texts):,} different values, so it can't hold event flags. "
            "Name the column that does with event='...', or use all_failed=True if every row is a failure."
        )
    keys = _keys(column)
    states = _recognised(column, keys, role, title) if failed is None else _stated(column, keys, failed)
    sides = []
    for state, sense in ((True, "failed"), (False, "still running")):
        shown = {key: column.value(code) or "blank" for code, key in enumerate(keys) if states[code] == state}
        if shown:
            values = sorted(shown.values())
            sides.append(f"{'/'.join(values[:6])}{'/...' * (len(values) > 6)} = {sense}")
    return Flags(column, states[column.codes], ", ".join(sides))


def _stated(column: Column, keys: list[str], failed: Several) -> Array:
    given = several(failed, column.texts)
    wanted = {_key(value) for value in given}
    if {"true", "false"} & wanted and {"0", "1"} >= set(keys):
        wanted = {{"true": "1", "false": "0"}.get(key, key) for key in wanted}
    if not wanted or wanted - set(keys):
        absent = [value for value in given if _key(value) not in keys]
        raise DataError(
            f"failed={','.join(absent)!r} matches nothing in column {quoted(column.name)}, which holds "
            f"{_values(column)}."
        )
    states = np.array([key in wanted for key in keys])
    missing = np.array([key in MISSING - {"none"} for key in keys]) & ~states
    # Where only failures are marked, the blanks are the survivors. Beside a mark for survivors, they are gaps.
    if not (states | missing).all():
        column.reject(missing, ", so it isn't known whether that unit failed. Fill it in or remove the row.")
    return states


def _values(column: Column) -> str:
    return listed(sorted({column.value(code) for code in range(len(column.texts))}), 8)


def _recognised(column: Column, keys: list[str], role: str, title: str) -> Array:
    name, present = quoted(column.name), set(keys) - MISSING
    if present and present <= {"1", "2"} and "2" in present:
        column.reject(
            np.array([key == "2" for key in keys]),
            ". Flags coded 1/2 are read both ways round, so say which means failure: failed='2' or failed='1'. If "
            f"these are numbers of units, use count={name}.",
        )
    # F is "failed" beside S or C and "false" beside T, so the whole column is read from one vocabulary.
    answers = present <= _ANSWERS.keys() - {"f"} or (present <= _ANSWERS.keys() and "t" in present)
    if not answers and not present <= _WORDS.keys():
        counts: list[int] = np.bincount(column.codes, minlength=len(keys)).tolist()
        words = sum(count for key, count in zip(keys, counts, strict=True) if key in _WORDS)
        answers = words < sum(count for key, count in zip(keys, counts, strict=True) if key in _ANSWERS)
    vocabulary = _ANSWERS if answers else _WORDS
    column.reject(
        np.array(
            [
                key not in MISSING and (key not in vocabulary or (answers and key == "f" and "t" not in present))
                for key in keys
            ]
        ),
        f", which is not a known event flag, or not of a kind with the rest ({_values(column)}). Correct it, or list "
        "the values that mean failure with failed='...'.",
    )
    column.reject(
        np.array([key in MISSING for key in keys]),
        ", so it isn't known whether that unit failed. Fill it in or remove the row; or, if only the failures are "
        "marked, give their mark with failed='...'.",
    )
    if present == {"f"} and role == "event":
        raise DataError(
            f"Column {name} holds only F, which could mean failed or false. Use failed='F' if every row is a failure."
        )
    if answers and role == "censor":
        raise DataError(
            f"Column {name} holds {_values(column)}, and under that name programs disagree on which means failure. "
            f"Use censored={name} if 1 (or true) means still running, or event={name} if it means failed."
        )
    reverse = answers and role == "censored"
    states = np.array([vocabulary[key] != reverse for key in keys])
    _check_legend(column, {key: vocabulary[key] != reverse for key in vocabulary}, title)
    return states


def _check_legend(column: Column, reading: dict[str, bool], title: str) -> None:
    """Refuse if the header or a title explains the flags another way, as in "Status (0 = failed)"."""
    for text in (column.name, title[:10_000]):
        for match in _LEGEND.finditer(text.casefold()):
            value, sense = (match[1], match[2]) if match[1] else (match[4], match[3])
            said = _sense(sense)
            if value in reading and said not in (None, reading[value]):
                raise DataError(
                    f"The file says {quoted(match[0].strip())}, which is the reverse of how column "
                    f"{quoted(column.name)} would be read. Say which value means failure with failed='...'."
                )
    remark = names.words(column.meaning.unit or "")
    if remark in _WORDS and "1" in reading and _WORDS[remark] != reading["1"] and len(remark) > 1:
        raise DataError(
            f"The name of column {quoted(column.name)} points both ways. Say which value means failure with "
            "failed='...'."
        )


def _sense(phrase: str) -> bool | None:
    parts = names.words(phrase).split()
    for index, word in enumerate(parts):
        if len(word) > 1 and word in _WORDS:
            return _WORDS[word] != bool({"no", "not", "non"} & set(parts[:index]))
    return None


def _is_suspect(column: Column) -> bool:
    if column.blank.all():
        return False
    name = names.words(column.name)
    if _TELLING_NAME.search(name) or _TELLING_VALUE.search("\n".join(column.texts).casefold()):
        return True
    if len(column.texts) > _MOST_VALUES:
        return False
    keys = _keys(column)
    present, plain = set(keys) - MISSING, _PLAIN_NAME.search(name)
    if plain and (present <= {"1", "2"} or present in ({"f"}, {"c"}, {"s"})):
        return False
    if len(present) == 1 and column.blank.any() and not plain:
        return True  # an x against some rows
    if present and any(present <= codes for codes in ({"-1", "0", "1", "2"}, {"d", "a", "c"}, {"x", "o", "+", "*"})):
        return not (plain and present & {"2", "a"})
    # A share, not all, so that one mistyped flag doesn't hide the column.
    known = np.array([key in _WORDS or key in _ANSWERS for key in keys])[column.codes]
    return bool(known.sum() >= 0.75 * (~column.blank[column.codes]).sum())


def refuse_suspects(columns: Sequence[Column]) -> None:
    """Refuse to take every row for a failure while one of `columns` looks as if it says otherwise."""
    for column in columns:
        if _is_suspect(column):
            name = quoted(column.name)
            raise DataError(
                f"No event column was recognised, but column {name} ({_values(column)}) may say which units failed. "
                f"If it marks failures use event={name}, and if it marks survivors use censored={name}. If every row "
                "is a failure, use all_failed=True."
            )
