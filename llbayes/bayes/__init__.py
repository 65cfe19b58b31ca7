"""PyMC distributions and likelihood helpers for your own models. PyMC loads when one of them is first used."""

from importlib import import_module
from typing import Any

from llbayes.families import FAMILIES

_HOMES = {family.title: "distributions" for family in FAMILIES.values()}
_HOMES |= {"likelihood": "observed", "unit_loglik": "observed"}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module("llbayes.results.seam").arviz()
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
