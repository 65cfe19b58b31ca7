"""A cure fraction: some units never fail (Boag, 1949)."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from llbayes.additions.base import Addition
from llbayes.additions.cure import plateau, solving
from llbayes.additions.cure.life import Cured
from llbayes.arrays import Array
from llbayes.errors import DataError
from llbayes.model.forms import Values
from llbayes.model.lives.life import Life
from llbayes.model.model import Model
from llbayes.model.options import CombinationError
from llbayes.model.parameters.marginals import Marginal
from llbayes.model.parameters.parameter import LOGIT, Parameter
from llbayes.solver.cautions import Place
from llbayes.solver.coordinates import Invariance
from llbayes.solver.maximum import Maximiser
from llbayes.solver.problem import Problem
from llbayes.solver.starts import Guess

_ROUNDS_TO_ONE = 0.999  # in a printed table


class Cure(Addition):
    """``cure=``: True, or a formula for the log odds of cure."""

    option, absent = "cure", False
    parameters = (Parameter("cure", LOGIT, prior=Marginal.of("Uniform", lower=0, upper=1)),)
    defective = True
    invariance = Invariance.POWER
    judges_settings = True
    keeps_time_ratio = True

    def checked(self, given: Any, fixed: Mapping[str, float]) -> bool | str:
        if isinstance(given, str):
            return given.strip(" ~") == "1" or given
        if not isinstance(given, bool | np.bool_ | None):
            raise DataError(
                f"cure must be True or a formula, not {given!r}. For a known share, use fixed={{'cure': ...}}."
            )
        return bool(given) or "cure" in fixed

    def checked_value(self, name: str, value: ArrayLike) -> Array:
        share = super().checked_value(name, value)
        if (share == 1).any():
            raise DataError("cure must be below 1, or no unit could fail.")
        return share

    def formulas(self, given: bool | str) -> dict[str, str]:
        return {"cure": given} if isinstance(given, str) else {}

    def check(self, model: Model) -> None:
        if model.fixed.get("cure") == 0:
            raise DataError("A cure fixed at 0 is no cure. Leave it out of fixed=, and leave out cure=.")
        if len(model.data.used.lower) and (model.data.used_cutoff < np.inf).all():
            raise CombinationError(
                "Every row has a cutoff, so these data hold only units that failed, and say nothing of the share that "
                "never does. Leave out cure=."
            )

    def in_words(self, model: Model) -> str:
        given = model.options[self]
        return "some units never fail" if given is True else f"log odds by {given}"

    def life(self, life: Life, values: Values) -> Life:
        return Cured.of(life, values["cure"])

    def guesses(self, problem: Problem) -> list[Guess]:
        return solving.guesses(problem.model)

    def check_maximum(self, model: Model, theta: Array) -> None:
        solving.check_step(model, theta)

    def cautions(self, maximiser: Maximiser) -> list[str]:
        return [note for maximum in maximiser.judged for note in plateau.overall(maximum)]

    def cautions_at(self, maximiser: Maximiser, place: Place) -> Iterator[str]:
        for maximum in maximiser.judged:
            yield from plateau.at_setting(maximum, place)

    def printed_facts(self, summary: pd.DataFrame) -> dict[str, str]:
        if "cure" not in summary.index or summary.loc["cure", "estimate"] <= _ROUNDS_TO_ONE:
            return {}
        share, most, least = (f"{1 - cure:.3g}" for cure in summary.loc["cure", ["estimate", "lower", "upper"]])
        return {"share that can fail": f"{share} ({least} to {most})"}


CURE = Cure()
