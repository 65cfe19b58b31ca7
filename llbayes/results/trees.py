"""A fit in ArviZ's layout, and the seam between ArviZ's two generations."""

from typing import Any

import numpy as np
import xarray as xr

from llbayes import limits
from llbayes._version import __version__
from llbayes.arrays import Array, pieces
from llbayes.data.lifedata import LifeData
from llbayes.errors import DataError
from llbayes.results.rules import Rule

_EXPANDED_UNITS = 10_000


def units(data: LifeData) -> Array | None:
    """Give each unit's index among the informative rows, since ArviZ knows no counts; None if there are too many."""
    count = data._used[3]
    return np.repeat(np.arange(len(count)), count) if count.sum() <= max(_EXPANDED_UNITS, len(count)) else None


def by_unit(rule: Rule, values: Array) -> xr.Dataset:
    """Label an array of shape (all draws, units) as ArviZ wants a predictive or log-likelihood group."""
    _, chains, draws = rule.draws.shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "unit": np.arange(values.shape[1])}
    return xr.Dataset({"time": (("chain", "draw", "unit"), values.reshape(chains, draws, -1))}, coords)


def build(rule: Rule) -> xr.DataTree:
    """Lay out the draws, their statistics and the data."""
    model, dims = rule.model, ("chain", "draw")
    _, chains, draws = rule.draws.shape
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    named = {name: values.reshape(chains, draws) for name, values in model.named(rule.flat).items()}
    variables: dict[str, Any] = {name: (dims, values) for name, values in named.items() if name not in model.terms}
    labels = {}
    if model.terms:
        variables["coefficient"] = ((*dims, "term"), np.stack([named[term] for term in model.terms], axis=-1))
        labels["term"] = model.terms
    if model.groups:
        variables["group_effect"] = ((*dims, "group"), np.moveaxis(model.effects(rule.draws)[:-1], 0, -1))
        labels["group"] = model.groups.labels
    attrs = {"kind": rule.solution.kind, "method": rule.request.method, "family": model.family.name}
    attrs |= {"inference_library": "llbayes", "inference_library_version": __version__}
    groups = {"posterior": xr.Dataset(variables, coords | labels, attrs).copy(deep=True), **_data_groups(model.data)}
    if rule.solution.stats:
        groups["sample_stats"] = xr.Dataset({name: (dims, v) for name, v in rule.solution.stats.items()}, coords)
    return xr.DataTree.from_dict(groups)


def _data_groups(data: LifeData) -> dict[str, xr.Dataset]:
    lower, upper, entry, count = data._used
    columns = {"time": (upper < np.inf).astype(int), "lower": lower, "upper": upper, "entry": entry, "count": count}
    columns["row"] = np.arange(1, len(data) + 1)[data._rows]
    time, dim = np.where(upper < np.inf, upper, lower), "record"
    if (index := units(data)) is not None:
        columns = {name: column[index] for name, column in columns.items()} | {"count": np.ones(len(index), dtype=int)}
        time, dim = time[index], "unit"
    coords = {dim: np.arange(len(time))}
    # ArviZ's plots for censored data look for the status under the observed variable's own name.
    return {
        "observed_data": xr.Dataset({"time": (dim, time)}, coords),
        "constant_data": xr.Dataset({name: (dim, column) for name, column in columns.items()}, coords),
    }


def log_likelihood(rule: Rule) -> xr.Dataset:
    """Give each unit's log-likelihood for each draw."""
    index, flat, remedy = units(rule.model.data), rule.flat, "Use llbayes.loo, which works row by row."
    if index is None:
        raise DataError(f"These counts make more than {_EXPANDED_UNITS:,} units, too many to list one by one. {remedy}")
    limits.check(len(index) * flat.shape[1], limits.CELLS, "draws times units", remedy)
    values = np.empty((flat.shape[1], len(index)))
    for some in pieces(len(values), len(index)):
        values[some] = rule.model.unit_loglik(flat[:, some])[:, index]
    return by_unit(rule, values)


def to_arviz(tree: xr.DataTree) -> Any:
    """Give `tree` as the installed ArviZ takes it."""
    import arviz as az

    if az.__version__.startswith("0."):
        return az.InferenceData(**{name: node.to_dataset() for name, node in tree.children.items()})
    return tree


def group_of(trace: Any, name: str) -> xr.Dataset | None:
    """Give one group of a DataTree or an InferenceData, if it has it."""
    group = getattr(trace, name, None)
    return group.to_dataset() if isinstance(group, xr.DataTree) else group
