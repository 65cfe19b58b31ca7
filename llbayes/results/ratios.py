"""The factors by which one unit of a term multiplies life, the odds of survival or the hazard."""

import numpy as np

from llbayes.arrays import Array
from llbayes.model.model import Model
from llbayes.model.parameters.parameter import LOG
from llbayes.results.quantities import Target, parameter_target

KINDS = ("time", "odds", "hazard")


def ratios(whole: Model, name: str) -> dict[str, Target | None]:
    """Give the ratios of a term of the main formula that hold at every age. None stands for the coefficient's own."""
    for prefix, model, place in whole.parts:
        if name in (prefix + term for term in model.terms) and not set(model.designs) - {"scale"}:
            coefficient, found = parameter_target(model, name.removeprefix(prefix)), dict[str, Target | None]()
            cured, family = "cure" in model.added, model.family
            if not {"threshold", "knots"} & set(model.added):
                found["time_ratio"] = None
            if family.logistic and not cured:
                found["odds_ratio"] = None if model.log_knots else _on_z(model, coefficient, 1).through(place)
            if family.extreme_value and model.log_knots and not cured:
                found["hazard_ratio"] = _on_z(model, coefficient, -1).through(place)
            return found
    return {}


def _on_z(model: Model, coefficient: Target, sign: int) -> Target:
    def log_ratio(theta: Array) -> Array:
        return np.asarray(sign * coefficient.value(theta) * (1 if model.log_knots else theta[model.shape.index]))

    return Target("ratio", lambda theta: np.exp(log_ratio(theta)), LOG, log_ratio)
