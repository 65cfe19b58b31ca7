"""The censored likelihood of a `LifeData`, attached to a PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from llbayes import families
from llbayes import likelihood as core
from llbayes.arrays import Array
from llbayes.bayes.distributions import checked, life_at, parameters
from llbayes.bayes.ops import PYTENSOR
from llbayes.data.lifedata import LifeData, require_data
from llbayes.families.family import Family
from llbayes.families.ops import Tensor


def columns_of(data: LifeData) -> tuple[tuple[str, ...], dict[str, Array]]:
    """Give the kinds of row present, and the arrays that `observe` takes."""
    lower, upper, entry, count = data._used
    rows = core.Rows.of(lower, upper, entry)
    columns = dict(rows.columns)
    del columns["log_time"]
    columns["recorded"] = np.where(upper < np.inf, upper, lower)  # as in a fit's tree
    if (count != 1).any():
        columns["count"] = count.astype(float)
    return rows.kinds, columns


def observe(
    name: str,
    family: Family,
    kinds: tuple[str, ...],
    columns: Mapping[str, Tensor],
    params: Sequence[Tensor],
    dim: str | None = None,
) -> Tensor:
    """Add an observed variable with the likelihood as its logp, whose random draws are uncensored lives.

    A Potential would be simpler, but predictive sampling and LOO can't see one.
    """
    others = [key for key in columns if key != "recorded"]

    def split(inputs: Sequence[Tensor]) -> tuple[Sequence[Tensor], dict[str, Tensor]]:
        return inputs[: len(params)], dict(zip(others, inputs[len(params) :], strict=False))

    def logp(value: Tensor, *inputs: Tensor) -> Tensor:
        (mu, sigma, *extras), own = split(inputs)
        rows = core.Rows(kinds, {"log_time": pt.log(value) - own.get("half_width", 0.0), **own})
        each = core.unit_loglik(family, PYTENSOR, rows, mu, 1 / sigma, extras)
        return checked(family, each * own["count"] if "count" in own else each, sigma, *extras)

    def lives(*inputs: Tensor) -> Tensor:
        (mu, sigma, *extras), own = split(inputs[:-1])
        log_q = -pm.Exponential.dist(1.0, size=inputs[-1])
        if "late" in own:
            log_q += own["late"] * family.logsf(PYTENSOR, own["late"] * (own["log_entry"] - mu) / sigma, *extras)
        return life_at(family, log_q, mu, sigma, *extras)

    inputs, recorded = [*params, *(columns[key] for key in others)], columns["recorded"]
    return pm.CustomDist(
        name,
        *inputs,
        dist=lives,
        logp=logp,
        observed=recorded,
        shape=recorded.shape,
        dims=dim,
        class_name="CensoredLife",
    )


def _by_informative_row(data: LifeData, family: Family, mu: Any, sigma: Any, extras: dict[str, Any]) -> list[Tensor]:
    params = parameters(family, mu, sigma, extras)
    if isinstance(require_data(data)._rows, slice):
        return params
    return [pt.broadcast_to(value, (len(data),))[data._rows] if value.ndim else value for value in params]


def likelihood(
    data: LifeData, mu: Any, sigma: Any, *, family: str = "loglogistic", name: str = "time", **extras: Any
) -> Tensor:
    """Attach the censored, truncated and weighted likelihood of `data` to the model in context.

    Parameters
    ----------
    data : LifeData
    mu, sigma : tensor_like
        ``log(scale)`` and ``1 / shape``: one value, or one for each row of `data`.
    family : str
    name : str
        Of the observed variable.
    **extras : tensor_like
        The family's further parameters.

    Returns
    -------
    TensorVariable
        The observed variable. Its logp has one term per row, count included, and its draws are uncensored lives.
    """
    chosen = families.get(family)
    params = _by_informative_row(data, chosen, mu, sigma, extras)
    return observe(name, chosen, *columns_of(data), params)


def unit_loglik(data: LifeData, mu: Any, sigma: Any, *, family: str = "loglogistic", **extras: Any) -> Tensor:
    """Give the log-likelihood of one unit of each row, to build on, as a mixture does.

    Parameters
    ----------
    data, mu, sigma, family, **extras
        As for `likelihood`.

    Returns
    -------
    TensorVariable
        One value per row of `data`, not yet multiplied by the counts. Nothing is added to the model.
    """
    chosen = families.get(family)
    location, spread, *others = _by_informative_row(data, chosen, mu, sigma, extras)
    each = core.unit_loglik(chosen, PYTENSOR, core.Rows.of(*data._used[:3]), location, 1 / spread, others)
    return each if isinstance(data._rows, slice) else pt.set_subtensor(pt.zeros(len(data))[data._rows], each)
