"""A formula for the log of shape, so that the spread of life differs between settings."""

from typing import Any

from llbayes.additions.base import Addition


class ShapeFormula(Addition):
    """``shape_formula=``. Any parameter takes a formula by one mechanism, so this only names the parameter."""

    option = "shape_formula"
    reshapes = False

    def checked(self, given: Any, fixed: Any) -> Any:
        return None if str(given).strip(" ~") == "1" else given

    def formulas(self, given: str) -> dict[str, str]:
        return {"shape": given}


SHAPE_FORMULA = ShapeFormula()
