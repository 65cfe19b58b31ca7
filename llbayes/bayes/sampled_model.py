"""The model that NUTS samples: `stated_model`'s, in coordinates where its posterior is nearly a standard normal.

- Shape moves on the log scale, about its estimate.
- Log scale lies far outside heavily censored data, and trades off against shape. So an anchor moves in its place: the
  log life at a quantile among the failures, in units of ``sigma = 1 / shape``.
- The coefficients move in a basis in which they are independent a priori, and nearly so a posteriori.

Each moves as ``centre + unit * raw``, where the unit is about its standard error. The variable "scale" is a log, as in
theta, and its prior is that of the life at some quantile.

Everything that depends on the data is an input, so one compilation serves all fits of one `Structure`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from llbayes.arrays import Array
from llbayes.bayes.default_prior import Resolved
from llbayes.bayes.observed import columns_of, observe
from llbayes.bayes.ops import PYTENSOR, own_model
from llbayes.families.ops import Tensor
from llbayes.model.distribution import log_quantile
from llbayes.model.forms import Form
from llbayes.model.marginals import Marginal
from llbayes.model.model import Model

_FIXED, _FLAT, _LOGNORMAL = "fixed", "flat", "lognormal"


@dataclass(frozen=True)
class Structure:
    """All that the graph depends on. A prior is fixed, flat, lognormal with its numbers as inputs, or a `Marginal`."""

    form: Form
    kinds: tuple[str, ...]
    columns: tuple[str, ...]
    priors: tuple[tuple[str, str | Marginal], ...]
    terms: int
    groups: int


class Sampled:
    """One fit's structure and inputs.

    The sampler calls the density tens of thousands of times, and each further argument slows every call. So the inputs
    are packed into two `arrays`: a table with a line for each that varies by row, and a vector of the constants.
    """

    def __init__(self, model: Model, resolved: Resolved) -> None:
        self.model, prior = model, resolved.prior
        kinds, columns = columns_of(model.data)
        by_row, constants = dict(columns), _landmarks(model, resolved) | {"life_probability": prior.probability}
        priors: dict[str, str | Marginal] = {}
        for name, parameter in model.parameters.items():
            belief = prior.beliefs.get("life" if parameter is model.scale else name)
            if parameter.fixed is not None:
                priors[name], constants[f"{name}_fixed"] = _FIXED, parameter.stored(parameter.fixed)
            elif belief and belief.name == "LogNormal":
                priors[name] = _LOGNORMAL
                constants |= {f"{name}_{key}": value for key, value in belief.items}
            else:
                priors[name] = belief or _FLAT
        self.basis = np.zeros((0, 0))
        if model.design:
            law, used = prior.slope_law(model), model.data.used
            failures = (model.design.matrix - constants["origin"]) * np.sqrt(used.units * used.failed)[:, None]
            whitened = np.exp(constants["log_shape"]) * failures @ law.root
            information, rotation = np.linalg.eigh(whitened.T @ whitened)  # roughly the data's; the prior's is 1
            self.basis = law.root @ rotation
            prior_mean, estimate = np.linalg.solve(self.basis, np.column_stack([law.mean, constants.pop("slopes")])).T
            precision = 1 + np.maximum(information, 0)
            centre = estimate + (prior_mean - estimate) / precision  # the two, weighted by their precisions
            constants |= {"slope_centre": centre, "slope_prior": prior_mean, "slope_unit": precision**-0.5}
            constants["rotated_origin"] = constants.pop("origin") @ self.basis
            by_row["design"] = (model.design.matrix @ self.basis).T
        if model.groups:
            by_row["group_code"] = model.groups.codes
        groups = len(model.groups.labels) if model.groups else 0
        self.structure = Structure(model.form, kinds, tuple(columns), tuple(priors.items()), len(model.terms), groups)

        self.arrays: dict[str, Array] = {}
        self.places: dict[str, tuple[str, int | slice]] = {}
        for home, inputs, dimensions in (("table", by_row, 1), ("constants", constants, 0)):
            packed: list[Any] = []
            for name, value in inputs.items():
                start, several = len(packed), np.ndim(value) > dimensions
                packed.extend(np.asarray(value) if several else [value])
                self.places[name] = home, slice(start, len(packed)) if several else start
            self.arrays[home] = np.array(packed, dtype=float)

    def build(self) -> Any:
        """Build the `pm.Model`."""
        with own_model() as model:
            shared = {home: pm.Data(home, array) for home, array in self.arrays.items()}
            inputs = {name: shared[home][place] for name, (home, place) in self.places.items()}
            _Graph(self.structure, inputs).complete()
        return model

    def theta(self, variables: Mapping[str, Array], rng: np.random.Generator) -> Array:
        """Gather draws of the model's variables into theta."""
        model = self.model
        theta = np.empty((model.size, max(map(len, variables.values()))))
        for name, parameter in model.parameters.items():
            theta[parameter.index] = variables[name] if parameter.fixed is None else parameter.stored(parameter.fixed)
        if model.design:
            theta[model.scale.slopes] = self.basis @ variables["slopes"].T
        if model.groups:
            new_group = variables["group_sd"] * rng.standard_normal(theta.shape[1])
            model.effects(theta)[:] = [*variables["group_effect"].T, new_group]
        return theta


def _landmarks(model: Model, resolved: Resolved) -> dict[str, Any]:
    """Centre and scale the sampled variables, so that chains start near the posterior whatever the unit of time."""
    data, used, guide, slopes = model.data, model.data.used, resolved.guide, np.zeros(len(model.terms))
    # Covariates are measured from their mean over the failures, since that is where the data pin life down.
    origin = (used.units * used.failed) @ model.design.matrix / max(data.failures, 1) if model.design else slopes
    chance = data.failures / used.units.sum() / 2
    if guide is None:  # then the prior is proper, and leads
        beliefs, located = resolved.prior.beliefs, data.failures and not data.truncated
        log_shape, unit = np.mean(beliefs["shape"].log_range()) if "shape" in beliefs else 0.0, 0.5
        chance, anchor = (chance, np.log(used.upper.min())) if located else (resolved.prior.probability, 0.0)
    else:
        problem, simpler, located = guide.problem, guide.problem.model, True
        slopes = guide.theta[simpler.scale.slopes] if simpler.design else slopes
        log_shape, unit = np.log(guide.theta[simpler.shape.index]), 1 / np.sqrt(1 + data.failures)
        if (
            problem.free[problem.a_index] and problem.free[problem.b_index]
        ):  # take the z whose estimate is unrelated to shape's
            place, at_origin = simpler.scale.place, np.r_[1, origin[: len(simpler.terms)]]
            covariance_with_b = np.linalg.inv(guide.information)[problem.b_index]
            y = -(at_origin @ covariance_with_b[place]) / covariance_with_b[problem.b_index]
            z = at_origin @ guide.point[place] + guide.point[problem.b_index] * y
            chance = np.exp(simpler.life(guide.theta).log_cdf(simpler.life(guide.theta).at(z)))
        chance = float(np.clip(chance, 1e-15, 0.99))
        anchor = log_quantile(simpler.life(guide.theta), chance) + origin @ slopes
    landmarks = {"unit": unit, "log_shape": log_shape, "origin": origin, "slopes": slopes}
    return landmarks | {"anchor": anchor, "anchor_probability": chance, "anchor_weight": float(bool(located))}


class _Graph:
    """Adds the variables to the open model. Each parameter's has its name, and the scale on which theta holds it."""

    def __init__(self, structure: Structure, inputs: Mapping[str, Tensor]) -> None:
        self.structure, self.inputs, self.priors = structure, inputs, dict(structure.priors)
        self.family = structure.form.family

    def complete(self) -> None:
        structure, inputs = self.structure, self.inputs
        values = {"shape": self.shape(), **self.extras()}
        slopes = self.slopes() if structure.terms else 0
        values["scale"] = self.log_scale(values, (inputs["rotated_origin"] * slopes).sum() if structure.terms else 0)
        if structure.terms:
            values["scale"] += (inputs["design"] * slopes[:, None]).sum(axis=0)  # type: ignore[index]
        if structure.groups:  # non-centred: with few units in a group, its effect and their spread form a funnel
            effect = self.as_it_stands("group_sd") * pm.Normal("group_raw", shape=structure.groups)
            values["scale"] += pm.Deterministic("group_effect", effect)[inputs["group_code"].astype("int64")]
        observe("time", structure.form, values, structure.kinds, {name: inputs[name] for name in structure.columns})

    def as_it_stands(self, name: str, label: str | None = None) -> Tensor:
        prior = self.priors[name]
        if prior == _FIXED:
            return self.inputs[f"{name}_fixed"]
        if isinstance(prior, Marginal):
            return getattr(pm, prior.name)(label or name, **prior.keywords)
        return pm.LogNormal(name, self.inputs[f"{name}_mu"], self.inputs[f"{name}_sigma"])

    def standardised(self, name: str, centre: Tensor, unit: Tensor) -> Tensor:
        """Give the log of what the parameter's prior is about, as ``centre + unit * (the variable that moves)``."""
        if self.priors[name] == _FLAT:
            return centre + unit * pm.Flat(f"{name}_raw")
        mean, deviation = self.inputs[f"{name}_mu"], self.inputs[f"{name}_sigma"]
        return centre + unit * pm.Normal(f"{name}_raw", (mean - centre) / unit, deviation / unit)

    def shape(self) -> Tensor:
        if self.priors["shape"] not in (_FLAT, _LOGNORMAL):
            return self.as_it_stands("shape")
        log_shape = self.standardised("shape", self.inputs["log_shape"], self.inputs["unit"])
        return pm.Deterministic("shape", pt.exp(log_shape))

    def slopes(self) -> Tensor:
        centre, unit = self.inputs["slope_centre"], self.inputs["slope_unit"]
        prior_mean = (self.inputs["slope_prior"] - centre) / unit
        raw = pm.Normal("slopes_raw", prior_mean, 1 / unit, shape=self.structure.terms)
        return pm.Deterministic("slopes", centre + unit * raw)

    def extras(self) -> dict[str, Tensor]:
        """Give the extras. In a region, each is a share of the room that the others leave, so it meets no wall."""
        names = self.family.parameters[2:]
        separate = [name for name in names if self.priors[name] == _FIXED or not self.family.region]
        known = {name: self.as_it_stands(name) for name in separate}
        for name in (name for name in names if name not in known):
            prior = self.priors[name]
            low, high = prior.law.support() if isinstance(prior, Marginal) else (-1.0, 1.0)
            room = (pt.minimum(high, 1 - sum(known.values())) if known else high) - low
            known[name] = pm.Deterministic(name, low + room * pm.Uniform(f"{name}_share"))
            pm.Potential(f"{name}_jacobian", pt.log(PYTENSOR.where(room > 0, room, 0.0)))
            if isinstance(prior, Marginal):
                pm.Potential(f"{name}_prior", pm.logp(getattr(pm, prior.name).dist(**prior.keywords), known[name]))
        return known

    def log_scale(self, values: Mapping[str, Tensor], at_origin: Tensor) -> Tensor:
        """Give log scale at the mean covariates. `at_origin` is how much greater it is at the failures' mean."""
        inputs, prior, sigma = self.inputs, self.priors["scale"], 1 / values["shape"]
        if prior == _FIXED:
            return self.as_it_stands("scale")

        def above_log_scale(probability: str) -> Tensor:
            extras = (values[extra.name] for extra in self.family.extras)
            return sigma * self.family.ppf(inputs[probability], *extras, ops=PYTENSOR)

        to_life = 0 if prior == _FLAT else above_log_scale("life_probability")
        if isinstance(prior, Marginal):
            return pm.Deterministic("scale", pt.log(self.as_it_stands("scale", "life")) - to_life)
        if self.family.region:  # the lambdas move a quantile little, and theirs takes iteration
            to_anchor = sigma * pm.math.logit(inputs["anchor_probability"])
        else:
            to_anchor = above_log_scale("anchor_probability")
        centre = inputs["anchor"] - to_anchor - at_origin + to_life
        unit = inputs["unit"] * sigma
        if prior == _FLAT:
            pm.Potential("scale_jacobian", pt.log(unit))
        else:  # where sigma is large the prior is the narrower, so weigh the two by precision
            prior_precision = 1 / inputs["scale_sigma"] ** 2
            precision = inputs["anchor_weight"] / unit**2 + prior_precision
            centre = centre + (inputs["scale_mu"] - centre) * prior_precision / precision
            unit = 1 / pt.sqrt(precision)
        return pm.Deterministic("scale", self.standardised("scale", centre, unit) - to_life)
