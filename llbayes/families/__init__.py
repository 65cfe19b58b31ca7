"""The table of families."""

import copyreg
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from llbayes.arrays import Array, numbers
from llbayes.errors import DataError, choice
from llbayes.families import (
    arcsine,
    burr12,
    cubic_transmuted,
    loglogistic,
    lognormal,
    marshall_olkin,
    transmuted,
    weibull,
)
from llbayes.families.family import Family

FAMILIES: dict[str, Family] = {
    module.FAMILY.name: module.FAMILY
    for module in (loglogistic, marshall_olkin, arcsine, transmuted, cubic_transmuted, burr12, weibull, lognormal)
}


def get(name: str) -> Family:
    """Look a family up by name."""
    return FAMILIES[choice("family", name, FAMILIES)]


copyreg.pickle(Family, lambda family: (get, (family.name,)))  # by name, since the formulas are closures


def checked(family: Family, name: str, value: ArrayLike) -> Array:
    """Give one parameter's values as floats, refusing any outside its own range."""
    choice(f"{family.name} parameter", name, family.parameters)
    if any(extra.name == name and not extra.positive for extra in family.extras):
        return numbers(name, value, -1, 1)
    values = numbers(name, value)
    valid = (values > 0) & (values < np.inf)
    if not valid.all():
        raise DataError(f"{name} must be positive and finite, not {values[~valid].flat[0]:g}.")
    return values


def check_region(family: Family, extras: Sequence[ArrayLike]) -> None:
    """Refuse extras that are each in range but don't make a distribution together."""
    if not np.all(family.allows(*extras)):
        total = " + ".join(extra.name for extra in family.extras)
        raise DataError(f"{total} must be at most 1, or the {family.name} CDF rises above 1. Lower one of them.")
