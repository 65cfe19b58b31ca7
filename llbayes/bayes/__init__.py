"""PyMC distributions and likelihood helpers for your own models. PyMC loads when one of them is first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from llbayes.bayes.censored import likelihood, unit_loglik
    from llbayes.bayes.distributions import (
        Arcsine,
        Burr12,
        CubicTransmuted,
        LogLogistic,
        LogNormal,
        MarshallOlkin,
        Transmuted,
        Weibull,
    )

__all__ = [
    "Arcsine",
    "Burr12",
    "CubicTransmuted",
    "LogLogistic",
    "LogNormal",
    "MarshallOlkin",
    "Transmuted",
    "Weibull",
    "likelihood",
    "unit_loglik",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module("llbayes.results.seam").arviz()
    return getattr(import_module(f"{__name__}.{'censored' if name.islower() else 'distributions'}"), name)


def __dir__() -> list[str]:
    return __all__
