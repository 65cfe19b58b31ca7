"""A fit's PyMC model as it would be stated on paper: in the user's parameters, named and laid out as in the fit's tree.

PyMC's predictive and log-density functions look each variable up in the tree, so they need this form. The sampler
moves in other coordinates, which are in `sampled_model`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from llbayes.arrays import Array
from llbayes.bayes.observed import columns_of, observe
from llbayes.bayes.ops import PYTENSOR, own_model
from llbayes.errors import DataError
from llbayes.families.ops import Tensor
from llbayes.model.joint_prior import JointPrior
from llbayes.model.marginals import Marginal
from llbayes.model.model import Model
from llbayes.results import trees

_UNIFORM = Marginal.of("Uniform", lower=-1, upper=1)


def build(model: Model, prior: JointPrior, estimate: Array) -> Any:
    """Build the `pm.Model`. A variable with no typical value of its own starts at `estimate`."""
    kinds, columns = columns_of(model.data)
    dim, rows = "record", np.arange(len(columns["recorded"]))
    if (units := trees.units(model.data)) is not None:
        dim, rows = "unit", units
        columns.pop("count", None)
    coords = {dim: range(len(rows)), "term": model.terms, "group": model.groups.labels if model.groups else []}
    with own_model({name: labels for name, labels in coords.items() if len(labels)}) as stated:
        shape = _positive("shape", model, prior, estimate[model.shape.index])
        extras = _extras(model, prior, estimate)
        offset = -model.family.ppf(prior.probability, *extras, ops=PYTENSOR) / shape  # log scale less log life
        if model.design:
            law, spread = prior.slope_law(model), model.design.spread
            coefficient = pm.MvNormal(
                "coefficient", law.mean / spread, chol=law.cholesky / spread[:, None], dims="term"
            )
            offset = offset - (model.design.mean * coefficient).sum()
            intercept = _intercept(prior.beliefs.get("life"), offset, float(model.named(estimate)["Intercept"]))
            mu = intercept + ((model.design.mean + model.design.matrix[rows] * spread) * coefficient).sum(axis=1)
        else:
            mu = pt.log(_scale(model, prior, offset, np.exp(estimate[model.scale.index])))
        if model.groups:
            effect = pm.Normal("group_effect", 0, _positive("group_sd", model, prior, 1.0), dims="group")
            mu = mu + effect[model.groups.codes[rows]]
        chosen = {name: column[rows] for name, column in columns.items()}
        values = dict(zip(model.family.parameters, (shape, mu, *extras), strict=True))
        observe("time", model.form, values, kinds, chosen, dims=dim)
    return stated


def _custom(name: str, title: str, *inputs: Tensor, start: float, **parts: Any) -> Tensor:
    def support_point(*_: Tensor) -> Tensor:
        return pt.constant(start, dtype="float64")

    return pm.CustomDist(name, *inputs, class_name=title, support_point=support_point, **parts)


def _improper(name: str) -> Callable[..., Array]:
    def refuse(*_: Any, **__: Any) -> Array:
        raise DataError(
            f"The prior on {name} is flat, so nothing can be drawn from it. Give Prior(shape=..., life=...)."
        )

    return refuse


def _positive(name: str, model: Model, prior: JointPrior, start: float) -> Tensor:
    if name in model.fixed:
        return pt.constant(model.fixed[name], name, dtype="float64")
    if belief := prior.beliefs.get(name):
        return getattr(pm, belief.name)(name, **belief.keywords)

    def logp(value: Tensor) -> Tensor:
        return -pt.log(value)

    return _custom(name, "FlatInLog", start=start, logp=logp, random=_improper(name), default_transform=transforms.log)


def _dist(belief: Marginal, size: Any = None) -> Tensor:
    return getattr(pm, belief.name).dist(**belief.keywords, size=size)


def _scale(model: Model, prior: JointPrior, offset: Tensor, start: float) -> Tensor:
    """Give scale, whose log is `offset` more than that of the life that the prior is about."""
    life = prior.beliefs.get("life")
    if life is None:
        return _positive("scale", model, prior, start)
    if life.name == "LogNormal":
        return pm.LogNormal("scale", life.params["mu"] + offset, life.params["sigma"])

    def dist(offset: Tensor, size: Any) -> Tensor:
        return _dist(life, size) * pt.exp(offset)

    def logp(value: Tensor, offset: Tensor) -> Tensor:
        return pm.logp(_dist(life), value * pt.exp(-offset)) - offset

    title = f"Scaled{life.name}"
    return pm.CustomDist("scale", offset, dist=dist, logp=logp, class_name=title, default_transform=transforms.log)


def _intercept(life: Marginal | None, offset: Tensor, start: float) -> Tensor:
    """Give the intercept, which is `offset` more than the log of the life that the prior is about."""
    if life is None:
        return _custom("Intercept", "Flat", start=start, logp=pt.zeros_like, random=_improper("Intercept"))
    if life.name == "LogNormal":
        return pm.Normal("Intercept", life.params["mu"] + offset, life.params["sigma"])

    def dist(offset: Tensor, size: Any) -> Tensor:
        return pt.log(_dist(life, size)) + offset

    def logp(value: Tensor, offset: Tensor) -> Tensor:
        return pm.logp(_dist(life), pt.exp(value - offset)) + value - offset

    return pm.CustomDist("Intercept", offset, dist=dist, logp=logp, class_name=f"Log{life.name}")


def _extras(model: Model, prior: JointPrior, estimate: Array) -> list[Tensor]:
    """Give the family's extras. Those of a region have their priors cut to it, each given the ones before."""
    family = model.family
    known = {name: _positive(name, model, prior, 1.0) for name in family.parameters[2:] if name in model.fixed}
    for extra in model.free_extras:
        name, belief = extra.name, prior.beliefs.get(extra.name, _UNIFORM)
        if extra.positive:
            known[name] = _positive(name, model, prior, 1.0)
        elif known:
            low, high = belief.law.support()
            known[name] = pm.Truncated(name, _dist(belief), lower=low, upper=pt.minimum(high, 1 - sum(known.values())))
        elif len(model.free_extras) > 1:
            known[name] = _first_of_two(model, prior, estimate[model.parameters[name].index])
        else:
            known[name] = getattr(pm, belief.name)(name, **belief.keywords)
    return [known[extra.name] for extra in family.extras]


def _first_of_two(model: Model, prior: JointPrior, start: float) -> Tensor:
    """Give the first of two extras whose sum is at most 1: its prior, times the chance that the second has room."""
    first, second = (prior.beliefs.get(extra.name, _UNIFORM) for extra in model.free_extras)
    low, high = first.law.support()
    chance = first.law.expect(lambda value: second.law.cdf(1 - value))

    def logp(value: Tensor) -> Tensor:
        return pm.logp(_dist(first), value) + pm.logcdf(_dist(second), 1 - value) - np.log(chance)

    def random(rng: np.random.Generator, size: Any) -> Array:
        return np.reshape(prior.sample_extras(model, int(np.prod(size or 1)), rng)[0], size or ())

    inside = transforms.Interval(low, min(high, 1 - second.law.support()[0]))
    name = model.free_extras[0].name
    return _custom(name, f"Cut{first.name}", start=start, logp=logp, random=random, default_transform=inside)
