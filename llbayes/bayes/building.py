"""The model that NUTS samples. Everything that depends on the data is `pm.Data`, so one compilation serves many fits.

The sampler doesn't move in mu, which under heavy censoring lies far outside the data and trades off against shape.
It moves in an anchor: the log life at a quantile among the failures, measured in units of sigma.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from llbayes import families
from llbayes.arrays import Array
from llbayes.bayes.beliefs import Belief
from llbayes.bayes.censored import columns_of, observe
from llbayes.bayes.ops import PYTENSOR, own_model
from llbayes.bayes.priors import WholePrior, core_maximum, regression_maximum
from llbayes.errors import EstimationError
from llbayes.families.ops import NUMPY, Tensor
from llbayes.model import MU, SHAPE, Model

_FIXED, _FLAT, _LOGNORMAL = "fixed", "flat", "lognormal"


@dataclass(frozen=True)
class Structure:
    """All that the graph depends on. Each parameter is fixed, flat, lognormal with data for numbers, or a `Belief`."""

    family: str
    kinds: tuple[str, ...]
    columns: tuple[str, ...]
    priors: tuple[tuple[str, str | Belief], ...]
    terms: int
    groups: int


def prepare(model: Model, prior: WholePrior) -> tuple[Structure, dict[str, Any], Array]:
    """Split a model into its structure and the values of its data variables.

    Also give the basis that turns the sampled coefficients into those of the standardised terms.
    """
    kinds, columns = columns_of(model.data)
    values: dict[str, Any] = {**columns, **_landmarks(model, prior)}
    priors: dict[str, str | Belief] = {}
    for name in ("shape", "life", *model.family.parameters[2:], *(["group_sd"] if model.groups else [])):
        fixed, belief = model.fixed.get("scale" if name == "life" else name), prior.beliefs.get(name)
        if fixed is not None:
            priors[name], values[f"{name}_fixed"] = _FIXED, fixed
        elif belief is not None and belief.name == "LogNormal":
            priors[name] = _LOGNORMAL
            values |= {f"{name}_{key}": value for key, value in belief.items}
        else:
            priors[name] = belief or _FLAT
    values["life_probability"] = prior.probability
    basis = np.zeros((0, 0))
    if model.design:
        # In this basis the coefficients are independent a priori, and nearly so a posteriori, however collinear.
        law, (_, upper, _, count) = prior.slope_law(model), model.data._used
        failures = (model.design.matrix - values["origin"]) @ law.root * np.sqrt(count * (upper < np.inf))[:, None]
        information, rotation = np.linalg.eigh(failures.T @ failures * np.exp(2 * values["log_shape_centre"]))
        basis = law.root @ rotation
        mean, weight = np.linalg.solve(basis, law.mean), np.maximum(information, 0)
        centre = (np.linalg.solve(basis, values["slope_centre"]) * weight + mean) / (weight + 1)
        values |= {"design": (model.design.matrix @ basis).T, "origin": values["origin"] @ basis}
        values |= {"slope_mu": mean, "slope_centre": centre, "slope_unit": 1 / np.sqrt(weight + 1)}
    if model.groups:
        values["group_code"] = model.groups.codes
    groups = len(model.groups.labels) if model.groups else 0
    return (
        Structure(model.family.name, kinds, tuple(columns), tuple(priors.items()), len(model.terms), groups),
        values,
        basis,
    )


def _landmarks(model: Model, prior: WholePrior) -> dict[str, Any]:
    """Centre and scale the sampled variables, so that chains start near the posterior whatever the unit of time."""
    data, family, extras = model.data, model.family, model.base_extras
    unit = 1 / np.sqrt(1 + data.failures)
    chance, slopes = data.failures / data._used[3].sum() / 2, np.zeros(len(model.terms))
    # Covariates are measured from their mean over the failures, since that is where the data pin life down.
    failed = data._used[3] * (data._used[1] < np.inf)
    origin = failed @ model.design.matrix / max(data.failures, 1) if model.design else slopes
    try:
        maximum = core_maximum(model)
        if model.design and (with_covariates := regression_maximum(model)):  # otherwise the coefficients start at 0
            maximum, slopes = with_covariates, with_covariates.theta[model.slopes]
        theta, point = maximum.theta, maximum.point
        log_shape, anchored = np.log(theta[SHAPE]), 1.0
        if maximum.problem.free[:2].all():  # the z at which the estimates of z and of shape are uncorrelated
            at_origin = np.r_[1, 0, origin][: len(maximum.information)]
            with_b = np.linalg.inv(maximum.information)[1]
            z = at_origin @ point[: len(at_origin)] - point[1] * (at_origin @ with_b) / with_b[1]
            chance = np.exp(family.logcdf(NUMPY, z, *extras))
        chance = float(np.clip(chance, 1e-15, 0.99))
        anchor = theta[MU] + origin @ slopes + family.ppf(chance, *extras) / theta[SHAPE]
    except EstimationError:  # then the prior is proper, and leads
        log_shape = np.mean(prior.beliefs["shape"].log_range()) if "shape" in prior.beliefs else 0.0
        chance, anchored, anchor, unit = prior.probability, 0.0, 0.0, 0.5
        if data.failures and not data._truncated:
            upper = data._used[1]
            chance, anchored, anchor = 0.5 * data.failures / data._used[3].sum(), 1.0, np.log(upper.min())
    landmarks = {"unit": unit, "log_shape_centre": log_shape, "anchor_probability": chance, "anchor_centre": anchor}
    return landmarks | {
        "anchored": anchored,
        "origin": origin,
        "slope_centre": slopes,
    }


def pack(structure: Structure, values: dict[str, Any]) -> tuple[dict[str, Array], dict[str, tuple[str, int | slice]]]:
    """Gather the values into two arrays, and say where each went.

    The sampler calls the density tens of thousands of times, and each further argument slows every call.
    """
    parts: dict[str, list[Any]] = {"table": [], "constants": []}
    places: dict[str, tuple[str, int | slice]] = {}
    for name, value in values.items():
        home = "table" if name in (*structure.columns, "design", "group_code") else "constants"
        start, several = len(parts[home]), np.ndim(value) > (home == "table")
        parts[home].extend(value if several else [value])
        places[name] = home, slice(start, len(parts[home])) if several else start
    return {home: np.array(part, dtype=float) for home, part in parts.items()}, places


def build(structure: Structure, values: dict[str, Any]) -> Any:
    """Build the `pm.Model`, with the values packed into two data variables."""
    arrays, places = pack(structure, values)
    with own_model() as model:
        shared = {home: pm.Data(home, array) for home, array in arrays.items()}
        _Graph(structure, lambda name: shared[places[name][0]][places[name][1]]).complete()
    return model


class _Graph:
    def __init__(self, structure: Structure, data: Callable[[str], Tensor]) -> None:
        self.structure, self.data, self.priors = structure, data, dict(structure.priors)
        self.family = families.get(structure.family)

    def complete(self) -> None:
        structure = self.structure
        shape = self.shape()
        sigma, extras = 1 / shape, self.extras()
        slopes = self.slopes() if structure.terms else None
        mu = pm.Deterministic("mu", self.location(sigma, extras, slopes))
        if slopes is not None:
            mu = mu + (self.data("design") * slopes[:, None]).sum(axis=0)
        if structure.groups:  # non-centred: with few units in a group, its effect and their spread form a funnel
            effect = pm.Deterministic(
                "group_effect", self.plain("group_sd") * pm.Normal("group_raw", shape=structure.groups)
            )
            mu = mu + effect[self.data("group_code").astype("int64")]
        columns = {name: self.data(name) for name in structure.columns}
        observe("time", self.family, structure.kinds, columns, [mu, sigma, *extras])

    def plain(self, name: str) -> Tensor:
        """Give a parameter that is sampled as it stands."""
        prior = self.priors[name]
        if prior == _FIXED:
            return self.data(f"{name}_fixed")
        if prior == _LOGNORMAL:
            return pm.LogNormal(name, self.data(f"{name}_mu"), self.data(f"{name}_sigma"))
        assert isinstance(prior, Belief)
        return getattr(pm, prior.name)(name, **prior.keywords)

    def standardised(self, name: str, centre: Tensor, unit: Tensor) -> Tensor:
        """Give the standard variable u for which the parameter's log is ``centre + unit * u``."""
        if self.priors[name] == _FLAT:
            return pm.Flat(f"{name}_raw")
        return pm.Normal(f"{name}_raw", (self.data(f"{name}_mu") - centre) / unit, self.data(f"{name}_sigma") / unit)

    def shape(self) -> Tensor:
        if self.priors["shape"] not in (_FLAT, _LOGNORMAL):
            return self.plain("shape")
        centre, unit = self.data("log_shape_centre"), self.data("unit")
        return pm.Deterministic("shape", pt.exp(centre + unit * self.standardised("shape", centre, unit)))

    def slopes(self) -> Tensor:
        centre, unit = self.data("slope_centre"), self.data("slope_unit")
        mean, spread = (self.data("slope_mu") - centre) / unit, 1 / unit
        raw = pm.Normal("slope_raw", mean, spread, shape=self.structure.terms)
        return pm.Deterministic("slope", centre + unit * raw)

    def extras(self) -> list[Tensor]:
        if not self.family.region:
            return [self.plain(extra.name) for extra in self.family.extras]
        # Each lambda is a share of the room that the others leave, so the sampler never meets a wall.
        names = [extra.name for extra in self.family.extras]
        known = {name: self.plain(name) for name in names if self.priors[name] == _FIXED}
        for name in (name for name in names if name not in known):
            prior = self.priors[name]
            low, high = prior.law.support() if isinstance(prior, Belief) else (-1.0, 1.0)
            if known:
                high = pt.minimum(high, 1 - sum(known.values()))
            known[name] = pm.Deterministic(name, low + (high - low) * pm.Uniform(f"{name}_share"))
            density = (
                pm.logp(getattr(pm, prior.name).dist(**prior.params), known[name]) if isinstance(prior, Belief) else 0
            )
            pm.Potential(f"{name}_prior", pt.log(PYTENSOR.where(high > low, high - low, 0.0)) + density)
        return [known[name] for name in names]

    def location(self, sigma: Tensor, extras: list[Tensor], slopes: Tensor | None) -> Tensor:
        prior, family = self.priors["life"], self.family

        def z(name: str, at: list[Tensor]) -> Tensor:
            return family.ppf(self.data(name), *at, ops=PYTENSOR)

        if prior == _FIXED:
            return pt.log(self.data("life_fixed"))
        if isinstance(prior, Belief):
            mu = pt.log(self.plain("life")) - sigma * z("life_probability", extras)
        else:
            # The lambdas move a quantile little, and theirs takes iteration, so the logistic's stands in for it.
            z_anchor = (
                pm.math.logit(self.data("anchor_probability")) if family.region else z("anchor_probability", extras)
            )
            unit = self.data("unit") * sigma
            centre = self.data("anchor_centre") - sigma * z_anchor
            if slopes is not None:
                centre = centre - (self.data("origin") * slopes).sum()
            shift = sigma * z("life_probability", extras) if prior == _LOGNORMAL else 0
            if prior == _LOGNORMAL:  # where sigma is large the prior is the narrower, so weigh the two by precision
                own = 1 / self.data("life_sigma") ** 2
                precision = self.data("anchored") / unit**2 + own
                centre, unit = (
                    centre + own / precision * (self.data("life_mu") - shift - centre),
                    1 / pt.sqrt(precision),
                )
            mu = centre + unit * self.standardised("life", centre + shift, unit)
            if prior == _FLAT:
                pm.Potential("flat_in_log_scale", pt.log(unit))
        if not self.structure.terms:
            pm.Deterministic("scale", pt.exp(mu))
        return mu
