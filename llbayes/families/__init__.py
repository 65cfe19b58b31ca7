"""The table of families, and frozen distributions from it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from llbayes.arrays import Array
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
from llbayes.families.frozen import Distribution, numbers

FAMILIES: dict[str, Family] = {
    module.FAMILY.name: module.FAMILY
    for module in (loglogistic, marshall_olkin, arcsine, transmuted, cubic_transmuted, burr12, weibull, lognormal)
}


def get(name: str) -> Family:
    """Look a family up by name."""
    return FAMILIES[choice("family", name, FAMILIES)]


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


def distribution(
    family: str = "loglogistic", *, shape: ArrayLike, scale: ArrayLike = 1, **extras: ArrayLike
) -> Distribution:
    """Freeze a lifetime distribution.

    Parameters
    ----------
    family : str
        loglogistic, marshall-olkin, arcsine, transmuted, cubic-transmuted, burr12, weibull or lognormal.
    shape, scale : array_like
        Positive, in ``log T = log(scale) + Z / shape``.
    **extras : array_like
        ``tilt`` (Marshall-Olkin), ``lambda1`` and ``lambda2`` (transmuted), or ``tail`` (Burr XII).

    Returns
    -------
    Distribution
        With SciPy's method names, and the functions of reliability theory.
    """
    chosen = get(family)
    values = {name: checked(chosen, name, value) for name, value in {"shape": shape, "scale": scale, **extras}.items()}
    missing = [name for name in chosen.parameters if name not in values]
    if missing:
        raise DataError(f"The {family} family also needs {' and '.join(f'{name}=' for name in missing)}.")
    try:
        np.broadcast(*values.values())
    except ValueError:
        sizes = ", ".join(f"{name} {value.shape}" for name, value in values.items())
        raise DataError(f"The parameters' shapes don't broadcast together: {sizes}.") from None
    ordered = tuple(values[extra.name][()] for extra in chosen.extras)
    check_region(chosen, ordered)
    return Distribution(chosen, values["shape"][()], np.log(values["scale"]), ordered)
