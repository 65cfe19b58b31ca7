"""Censoring schemes: how observation ended, which simulated samples must copy."""

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import DataError, choice

SCHEMES = {
    "complete": "every unit ran to failure",
    "type1": "the test stopped at a set time",
    "type2": "the test stopped at a set number of failures",
    "random": "units left observation at different times",
    "inspection": "failures were found at inspections",
}


def infer(lower: Array, upper: Array) -> str:
    """Name the scheme that these rows suggest."""
    running = upper == np.inf
    if not (running | (lower == upper)).all():
        return "inspection"
    if not running.any():
        return "complete"
    stop = lower.max()
    if (running & (lower < stop)).any():
        return "random"
    return "type2" if (upper == stop).any() else "type1"


def check(scheme: str, lower: Array, upper: Array, rounded: bool) -> None:
    """Refuse a stated scheme that could not have given these rows. If `rounded`, intervals stand for exact times."""
    inferred = infer(lower, upper)
    if choice("scheme", scheme, SCHEMES) == inferred:
        return
    if rounded:
        inferred = infer(lower, np.where(upper < np.inf, lower, upper)).replace("type1", "type2")
    possible = {
        "complete": ("complete", "type1", "type2", "random"),
        "type2": ("type2", "type1", "random"),
        "type1": ("type1", "random"),
    }.get(inferred, (inferred,))
    if scheme not in possible:
        raise DataError(
            f"scheme={scheme!r} means that {SCHEMES[scheme]}, but in these rows {SCHEMES[inferred]}. "
            f"Check the times and flags, or use {' or '.join(map(repr, possible))}."
        )
