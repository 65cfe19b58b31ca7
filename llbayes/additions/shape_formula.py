"""A formula for the log of shape, so that the spread of life differs between settings."""

from typing import Any

import numpy as np

from llbayes.additions.base import Addition
from llbayes.errors import EstimationError
from llbayes.model.formulas.design import describe
from llbayes.model.model import Model
from llbayes.solver.existence import estimable


class ShapeFormula(Addition):
    """``shape_formula=``. Any parameter takes a formula by one mechanism, so this only names the parameter."""

    option = "shape_formula"
    reshapes = False
    hint = "Each setting of shape_formula= needs failures at two or more times."

    def checked(self, given: Any, fixed: Any) -> Any:
        return None if str(given).strip(" ~") == "1" else given

    def formulas(self, given: str) -> dict[str, str]:
        return {"shape": given}

    def check_data(self, model: Model) -> None:
        """Refuse a setting with a shape of its own, which too few failures drive to infinity."""
        design, used = model.designs["shape"], model.data.used
        settings, first, which = np.unique(design.matrix, axis=0, return_index=True, return_inverse=True)
        for index in range(len(settings) if len(settings) == len(design.terms) + 1 else 0):
            with np.errstate(divide="ignore"):
                if estimable(model, np.log(used.lower), np.log(used.upper), used.units * (which == index)):
                    continue
            where = describe(design.table.iloc[model.data.used_index].iloc[[first[index]]])[0]
            raise EstimationError(
                f"No finite MLE: at {where} there are too few different failure times for a shape of its own. "
                "Merge that level with another, leave it out of shape_formula=, or use method='bayes'."
            )


SHAPE_FORMULA = ShapeFormula()
