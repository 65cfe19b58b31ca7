"""The seam between ArviZ 0.23 and 1.x. Nothing else in the package asks which is installed."""

import warnings
from typing import Any

import xarray as xr

from llbayes.arrays import Array


def arviz() -> Any:
    """Import ArviZ, without 0.23's announcement of its successor."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        import arviz as az
    return az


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


def pointwise_loo(tree: xr.DataTree) -> tuple[Array, Array]:
    """Give each point's leave-one-out log predictive density, and its Pareto k."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller words its own warning about k
        result = arviz().loo(to_arviz(tree), pointwise=True)
    return (result.loo_i if _old() else result.elpd_i).to_numpy(), result.pareto_k.to_numpy()


def power_scaling(tree: xr.DataTree, part: str) -> dict[str, float]:
    """Give each posterior variable's sensitivity to the power of `part`, "prior" or "likelihood"."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = arviz().psens(to_arviz(tree), component=part) if _old() else arviz().psense(tree, group=part)
    return {str(name): float(value) for name, value in result.data_vars.items()}
