"""A threshold: an age before which no unit fails, and from which the family's life counts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from llbayes.additions.base import Addition
from llbayes.errors import DataError, EstimationError
from llbayes.model.model import Model
from llbayes.model.parameters.marginals import Marginal
from llbayes.model.parameters.parameter import NONNEGATIVE, Parameter


class Threshold(Addition):
    """``threshold=True``."""

    option, absent = "threshold", False
    parameters = (Parameter("threshold", NONNEGATIVE),)

    def checked(self, given: Any, fixed: Mapping[str, float]) -> bool:
        if not isinstance(given, bool | np.bool_ | None):
            raise DataError(f"threshold must be True, not {given!r}. For a known age, use fixed={{'threshold': ...}}.")
        return bool(given) or "threshold" in fixed

    def check(self, model: Model) -> None:
        held = model.fixed.get("threshold")
        if held is None and not model.data.failures:
            raise EstimationError("With no failures the data set no limit on the threshold. Leave out threshold=.")
        if held is not None and held >= model.first_failure:
            raise DataError(
                f"A unit had failed by {model.first_failure:g}, so the threshold must lie before that, not at {held:g}."
            )

    def parameters_for(self, model: Model) -> Sequence[Parameter]:
        prior = Marginal.of("Uniform", lower=0, upper=model.first_failure)
        return [Parameter("threshold", NONNEGATIVE, prior=prior, most=model.first_failure)]

    def in_words(self, model: Model) -> str:
        return "no unit fails before it"


THRESHOLD = Threshold()
