"""Kinds of row, and the words for them.

A time, its marks and each column of flags all allow a row some kinds and not others. Each gives a set, as a sum of the
bits below, and a row is of the kind that all of them allow.
"""

import re
from collections.abc import Collection

from llbayes.reading.cells import names

EXACT, RIGHT, LEFT, INTERVAL = 1, 2, 4, 8
FAILED, CENSORED = EXACT | LEFT | INTERVAL, RIGHT | LEFT | INTERVAL
ANY = EXACT | CENSORED
BY_NAME = {"exact": EXACT, "right": RIGHT, "left": LEFT, "interval": INTERVAL}
SENSES = {FAILED: "failed", EXACT: "failed", LEFT: "left-censored", INTERVAL: "interval-censored"}
SENSES |= {RIGHT: "still running", CENSORED: "still running", ANY: "unmarked", ANY - LEFT: "unmarked"}
SIGNS = {"<": LEFT, "<=": LEFT, "\u2264": LEFT, ">": RIGHT, ">=": RIGHT, "\u2265": RIGHT}


def _table(**spellings: str) -> dict[str, int]:
    bits = BY_NAME | {"failed": FAILED, "censored": CENSORED}
    return {word: bits[kind] for kind, words in spellings.items() for word in words.split(", ")}


# Words that mean the same in any column of flags.
WORDS = _table(
    failed="f, failed, failure, fail, dead, died, death, deceased, broken, event, exact, uncensored, not censored",
    right="s, suspended, suspension, right censored, alive, survived, survivor, running, still running, working, "
    "in service, not failed, ok",
    censored="c, censored",
)
# Answers to the question that the column's name asks.
ANSWERS = dict.fromkeys(("1", "true", "t", "yes", "y", "wahr", "vrai", "ja", "oui"), True)
ANSWERS |= dict.fromkeys(("0", "false", "f", "no", "n", "falsch", "faux", "nein", "non"), False)

_CERTAIN = SIGNS | _table(
    exact="exact, uncensored, not censored",
    left="left censored, non detect, nondetect, below detection limit, bdl",
    right="right censored",
    interval="interval, interval censored",
)
# These could also be the sides of a machine, or the first letters of anything.
_DOUBTFUL = _table(left="left, l, lc, not detected", right="right, r, rc", interval="i, ic, int", exact="e")
_BESIDE = _table(
    exact="=, u, observed, complete, none, detect, detected", right="+", left="nd, before", interval="between"
)


def key(text: str) -> str:
    """Reduce a flag to one spelling: "Yes " to "yes", "1.0" to "1", and "LeftCens" to "left censored"."""
    if number := re.fullmatch(r"\+?(-?\d+)(?:[.,]0*)?", text.strip()):
        return number[1]
    words = names.words(text) if re.fullmatch(r"\w[\w .-]*", text.strip()) else text.strip().casefold()
    words = re.sub(r"^(exact|interval|left|right) (failure|time|data|observation)$", r"\1", words)
    words = re.sub(r"^censor\w* (left|right|interval)$", r"\1 censored", words)
    return re.sub(r"^(left|right|interval) ?cens\w*$", r"\1 censored", words)


def of(word: str) -> int | None:
    """Give what a word allows in a column of kinds."""
    return _CERTAIN.get(word) or _DOUBTFUL.get(word) or _BESIDE.get(word) or WORDS.get(word)


def mentioned(words: Collection[str]) -> bool:
    """Say whether some of these words name a kind of censoring, where a plain flag would not."""
    return any(word in _CERTAIN or word in _DOUBTFUL for word in set(words) - WORDS.keys())


def certain(words: Collection[str]) -> bool:
    """Say whether these words, all of them known, can only be kinds of censoring."""
    return spelled_out(words) or len({_DOUBTFUL.get(word) for word in words} - {None}) > 2


def likely(words: Collection[str]) -> bool:
    """Say whether they are kinds in a column known to be about failure. A lone "left" may have left the study."""
    named = {_DOUBTFUL.get(word) for word in words} - {None}
    return certain(words) or len(named) > 1 or INTERVAL in named or "right" in words or "not detected" in words


def only_sides(words: Collection[str]) -> bool:
    """Say whether these words could as well say which side of a unit is meant."""
    return set(words) <= {"left", "l", "right", "r", "none"}


def spelled_out(words: Collection[str]) -> bool:
    """Say whether some word can mean nothing but a kind of censoring."""
    return any(word in _CERTAIN for word in words)
