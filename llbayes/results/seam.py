"""The seam between ArviZ 0.23 and 1.x. Nothing else in the package asks which is installed."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from llbayes import caches
from llbayes.arrays import Array
from llbayes.errors import WARNING_FILTERS


def arviz() -> Any:
    """Import ArviZ, without 0.23's announcement of its successor. Call this before importing PyMC."""
    if "arviz" not in sys.modules:
        caches.make_room()
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import arviz as az

    return az


@contextmanager
def alone() -> Iterator[Any]:
    """Give ArviZ to one thread at a time, whatever the user's settings, since it swaps the warning filters."""
    az = arviz()
    settings = {} if _old() else {"data.sample_dims": ["chain", "draw"]}
    with WARNING_FILTERS, az.rc_context(settings), np.errstate(all="ignore"):
        yield az


def _old() -> bool:
    return bool(arviz().__version__.startswith("0."))


def to_arviz(tree: xr.DataTree) -> Any:
    """Give `tree` as the installed ArviZ takes it."""
    if _old():
        return arviz().InferenceData(**{name: node.to_dataset() for name, node in tree.children.items()})
    return tree


def group_of(trace: Any, name: str) -> xr.Dataset | None:
    """Give one group of a DataTree or an InferenceData, if it has it."""
    group = getattr(trace, name, None)
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def smoothed_weights(loglik: Array, efficiency: float) -> tuple[Array, Array]:
    """Give Pareto-smoothed log weights for leaving out each unit, and their k, from (units, draws) log-likelihoods.

    This is the step inside ``az.loo``, which itself depends on the user's settings and warns in its own words.
    """
    with alone() as az:
        if _old():
            weights, k = az.psislw(-loglik, efficiency)
        else:
            from arviz_stats.base import array_stats

            weights, k = array_stats.psislw(loglik, efficiency)
    return weights, k


def power_scaling(tree: xr.DataTree, part: str) -> dict[str, float]:
    """Give each posterior variable's sensitivity to the power of `part`, "prior" or "likelihood"."""
    with alone() as az, warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about ArviZ's own use of xarray
        result = az.psens(to_arviz(tree), component=part) if _old() else az.psense(tree, group=part)
    if isinstance(result, xr.DataArray):  # 0.23 unwraps a lone variable
        result = result.to_dataset()
    return {str(name): float(value) for name, value in result.data_vars.items()}
