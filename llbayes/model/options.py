"""Checking the options that describe a model, alone and together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from llbayes import families
from llbayes.errors import DataError, EstimationError
from llbayes.families.family import Family

if TYPE_CHECKING:
    from llbayes.model.model import Model

MODEL_OPTIONS = ("family", "formula", "group", "fixed", "shape_formula", "cure", "threshold", "knots", "cause")
PLAIN = {"shape_formula": None, "cure": False, "threshold": False, "knots": None, "cause": None}
_CLASHES = {
    "shape_formula": "a spline has no one shape. Give the covariates to formula=, or fit each group alone",
    "threshold": "each is a way to bend the early part of life. Fit them separately, and compare them with rank",
}


class CombinationError(DataError):
    """Options that are each valid, but make no model together."""


def picked(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick a model's options out of a function's arguments."""
    return {name: arguments[name] for name in MODEL_OPTIONS if name in arguments}


def fixed_values(family: Family, fixed: Mapping[str, float] | None) -> dict[str, float]:
    """Check ``fixed=``."""
    if not isinstance(fixed, Mapping | None):
        raise DataError(f'fixed must be a dict such as {{"shape": 2}}, not {fixed!r}.')
    values = {}
    for name, value in (fixed or {}).items():
        if str(name).endswith("Intercept"):
            raise DataError("The entries of a formula can't be fixed. Give them a narrow Prior instead.")
        if str(name).startswith("gamma"):
            raise DataError("A spline's gammas can't be fixed. For a simpler curve, use fewer knots.")
        checked = families.checked(family, name, value)
        if checked.ndim:
            raise DataError(f"fixed[{name!r}] must be one number, not {value!r}.")
        values[name] = float(checked)
    if values.get("cure") == 0:
        raise DataError("A cure fixed at 0 is no cure. Leave it out of fixed=, and leave out cure=.")
    families.check_region(family, [values.get(extra.name, extra.neutral) for extra in family.extras])
    return values


def cure(given: object, fixed: Mapping[str, float]) -> bool | str:
    """Check ``cure=``, which a fixed cure implies."""
    if isinstance(given, str):
        return given.strip(" ~") == "1" or given
    if not isinstance(given, bool | np.bool_ | None):
        raise DataError(f"cure must be True or a formula, not {given!r}. For a known share, use fixed={{'cure': ...}}.")
    return bool(given) or "cure" in fixed


def threshold(given: object, fixed: Mapping[str, float]) -> bool:
    """Check ``threshold=``, which a fixed threshold implies."""
    if not isinstance(given, bool | np.bool_ | None):
        raise DataError(f"threshold must be True, not {given!r}. For a known age, use fixed={{'threshold': ...}}.")
    return bool(given) or "threshold" in fixed


def combination(model: Model) -> None:
    """Refuse options that don't go together, or with these data."""
    additions, fixed = model.additions, model.fixed
    for name in set(model.designs) & set(fixed):
        raise DataError(f"With a formula for {name}, it can't be fixed too. Drop one of the two.")
    if "knots" in additions:
        for name in set(additions) & set(_CLASHES):
            raise CombinationError(f"knots= doesn't go with {name}=: {_CLASHES[name]}.")
        if {"shape", "scale"} & set(fixed):
            raise CombinationError("With knots= there is no one shape or scale to fix. Drop one of the two.")
    if additions:
        two_parameter_family(model, additions[0])
    if "cure" in additions and len(model.data.used.lower) and (model.data.used_cutoff < np.inf).all():
        raise CombinationError(
            "Every row has a cutoff, so these data hold only units that failed, and say nothing of the share that "
            "never does. Leave out cure=."
        )
    if "threshold" in additions and not model.data.failures and "threshold" not in fixed:
        raise EstimationError("With no failures the data set no limit on the threshold. Leave out threshold=.")
    if fixed.get("threshold", -1) >= model.first_failure:
        raise DataError(
            f"A unit had failed by {model.first_failure:g}, so the threshold must lie before that, not at "
            f"{fixed['threshold']:g}."
        )


def two_parameter_family(model: Model, option: str) -> None:
    """Refuse free extras beside an option that bends the curve too, since data can seldom tell the two apart."""
    if model.free_extras:
        held = ", ".join(f"{extra.name!r}: ..." for extra in model.free_extras)
        raise CombinationError(
            f"{option}= needs a two-parameter family, and the {model.family.name} has more. Use loglogistic, weibull, "
            f"lognormal or arcsine, or give fixed={{{held}}}."
        )


def names(model: Model) -> None:
    """Refuse a term that has a parameter's name."""
    reserved = {*model.parameters, "Intercept", "group_sd"}
    for term in model.terms:
        if term in reserved or model.names.count(term) > 1:
            raise DataError(f"The term {term!r} clashes with the name of a parameter. Rename the column.")
