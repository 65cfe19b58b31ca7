"""The flags that describe a model, and how their text becomes the library's options."""

import os
import re
from typing import Annotated, Any

from typer.core import TyperCommand

import llbayes as lb
from llbayes.cli import options as opt
from llbayes.cli.options import option
from llbayes.errors import DataError, choice
from llbayes.families import FAMILIES

_PANEL = "The model"
Models = Annotated[
    list[str] | None,
    option(
        'One of several models to set side by side, such as plain, cure, knots=2 or "weibull,threshold". Repeat it.',
        panel=_PANEL,
        metavar="OPTIONS",
    ),
]


class Command(TyperCommand):
    """A command in which --cure may stand alone, or take a formula."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Give a bare --cure the formula with no terms."""

        def is_value(word: str) -> bool:
            return not (word.startswith("-") or os.path.isfile(word) or word in lb.datasets.names())

        words = zip(args, [*args[1:], "-"], strict=False)
        return super().parse_args(ctx, ["--cure=1" if a == "--cure" and not is_value(b) else a for a, b in words])


def model(
    formula: Annotated[
        str | None, option('Covariates, such as "arrhenius(temperature) + voltage".', panel=_PANEL)
    ] = None,
    shape_formula: Annotated[str | None, option("Covariates for the log of shape.", panel=_PANEL)] = None,
    cure: Annotated[
        str | None,
        option(
            "Some units never fail. Alone, or with a formula for their log odds.", panel=_PANEL, metavar="[FORMULA]"
        ),
    ] = None,
    threshold: Annotated[bool, option("No unit fails before some age.", "--threshold", panel=_PANEL)] = False,
    knots: Annotated[
        str | None, option("A spline's number of inner knots, or their times: 150,400, or 150.0 for one.", panel=_PANEL)
    ] = None,
    cause: Annotated[str | None, option("The column of failures' causes.", panel=_PANEL, metavar="COLUMN")] = None,
) -> dict[str, Any]:
    """Give the options of `fit` that were set."""
    given = {name: value for name, value in locals().items() if value not in (None, False)}
    return {name: _value(name, value) for name, value in given.items()}


def _value(name: str, text: Any) -> Any:
    if name == "knots":
        return int(text) if text.strip().isdigit() else opt.numbers("--knots", [text.strip(" ,")])
    if name in ("cure", "threshold") and str(text).lower() in ("true", "1", "false"):
        return str(text).lower() != "false"
    return text


def labelled(texts: list[str]) -> dict[str, dict[str, Any]]:
    """Read --model. Each text is its own label."""
    found: dict[str, dict[str, Any]] = {}
    for text in texts:
        found[text] = {}
        for part in re.split(r",(?![^(]*\))(?=\s*[A-Za-z])", text):
            name, equals, value = (piece.strip() for piece in part.partition("="))
            if name in FAMILIES and not equals:
                found[text]["family"] = name
            elif name != "plain":
                name = choice("option of --model", name.replace("-", "_"), _SETTABLE)
                if not equals and name not in ("cure", "threshold"):
                    raise DataError(f"In --model, {name} needs a value, as in {name}=...")
                found[text][name] = _value(name, value if equals else "true")
    return found


_SETTABLE = ("family", "formula", "shape_formula", "cure", "threshold", "knots", "cause")
