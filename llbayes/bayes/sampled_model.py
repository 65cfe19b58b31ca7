"""The model that NUTS samples: `stated_model`'s, in coordinates where its posterior is nearly a standard normal.

- Shape moves on the log scale, about its estimate.
- Log scale lies far outside heavily censored data, and trades off against shape. So an anchor moves in its place: the
  log life at a quantile among the failures, in units of ``sigma = 1 / shape``.
- The coefficients move in a basis in which they are independent a priori, and nearly so a posteriori.
- A cure, a threshold or a spline changes what shape and scale mean. So their centres move with it, in such a way that
  F stays put at three times among the failures.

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
from llbayes.bayes import landmarks
from llbayes.bayes.default_prior import Resolved
from llbayes.bayes.observed import columns_of, observe
from llbayes.bayes.ops import PYTENSOR, own_model
from llbayes.families.ops import Tensor
from llbayes.model.forms import AnyForm, Form, under
from llbayes.model.model import Model
from llbayes.model.parameters.marginals import Marginal
from llbayes.model.splines import numbered, steepest_fall

_FIXED, _FLAT, _LOGNORMAL = "fixed", "flat", "lognormal"


@dataclass(frozen=True)
class Piece:
    """What one population's graph depends on.

    A prior is fixed, flat, lognormal with its numbers as inputs, or a `Marginal`.
    """

    priors: tuple[tuple[str, str | Marginal], ...]
    terms: tuple[tuple[str, int], ...]  # how many each parameter's formula has
    groups: int


@dataclass(frozen=True)
class Structure:
    """All that the graph depends on."""

    form: AnyForm
    kinds: tuple[str, ...]
    columns: tuple[str, ...]
    pieces: tuple[Piece, ...]


class Sampled:
    """One fit's structure and inputs.

    The sampler calls the density tens of thousands of times, and each further argument slows every call. So the inputs
    are packed into two `arrays`: a table with a line for each that varies by row, and a vector of the constants.
    """

    def __init__(self, model: Model, resolved: Resolved) -> None:
        self.model = model
        kinds, columns = columns_of(model.data, model.endings)
        by_row, constants, pieces = dict(columns), dict[str, Any](), []
        self.bases: list[dict[str, Array]] = []
        for index, (part, own) in enumerate(zip(model.parts, resolved.causes or [resolved], strict=True)):
            piece, rows, numbers = self._prepare(part.model, own)
            pieces.append(piece)
            by_row |= {_tag(index) + name: value for name, value in rows.items()}
            constants |= {_tag(index) + name: value for name, value in numbers.items()}
        self.structure = Structure(model.form, kinds, tuple(columns), tuple(pieces))

        self.arrays: dict[str, Array] = {}
        self.places: dict[str, tuple[str, int | slice]] = {}
        for home, inputs, dimensions in (("table", by_row, 1), ("constants", constants, 0)):
            packed: list[Any] = []
            for name, value in inputs.items():
                start, several = len(packed), np.ndim(value) > dimensions
                packed.extend(np.asarray(value) if several else [value])
                self.places[name] = home, slice(start, len(packed)) if several else start
            self.arrays[home] = np.array(packed, dtype=float)

    def _prepare(self, model: Model, resolved: Resolved) -> tuple[Piece, dict[str, Array], dict[str, Any]]:
        """Give one population's piece, its inputs that vary by row, and its constants."""
        prior, by_row, constants = resolved.prior, {}, landmarks.of_life(model, resolved)
        priors: dict[str, str | Marginal] = {}
        for name, parameter in model.parameters.items():
            belief = prior.beliefs.get("life" if parameter is model.scale else name)
            if parameter.fixed is not None:
                priors[name], constants[f"{name}_fixed"] = _FIXED, parameter.stored(parameter.fixed)
            elif belief and belief.name == "LogNormal":
                priors[name] = _LOGNORMAL
                constants |= {f"{name}_{key}": value for key, value in belief.items}
            else:  # the default of a threshold is flat over its room, which depends on the data
                priors[name] = (
                    _FLAT if belief is None or (name == "threshold" and belief == parameter.prior) else belief
                )
        self.bases.append({})
        for name, design in model.designs.items():
            gain = {"shape": 1.0, "cure": 0.5, "scale": 1.0 if model.log_knots else np.exp(constants["log_shape"])}[
                name
            ]
            self.bases[-1][name], found = landmarks.of_slopes(model, name, prior, resolved.guide, gain)
            by_row[f"{name}_design"], constants = (design.matrix @ self.bases[-1][name]).T, constants | found
        if model.groups:
            by_row["group_code"] = model.groups.codes
        terms = tuple((name, len(design.terms)) for name, design in model.designs.items())
        return Piece(tuple(priors.items()), terms, len(model.groups.labels) if model.groups else 0), by_row, constants

    def build(self) -> Any:
        """Build the `pm.Model`."""
        structure = self.structure
        with own_model() as model:
            shared = {home: pm.Data(home, array) for home, array in self.arrays.items()}
            inputs = {name: shared[home][place] for name, (home, place) in self.places.items()}
            values: dict[str, Tensor] = {}
            for index, ((prefix, form), piece) in enumerate(
                zip(structure.form.parts.items(), structure.pieces, strict=True)
            ):
                graph = _Graph(form, piece, under(_tag(index), inputs), _tag(index))
                values |= {prefix + name: value for name, value in graph.values().items()}
            observe("time", structure.form, values, structure.kinds, {name: inputs[name] for name in structure.columns})
        return model

    def theta(self, variables: Mapping[str, Array], rng: np.random.Generator) -> Array:
        """Gather draws of the model's variables into theta."""
        whole = np.empty((self.model.size, max(map(len, variables.values()))))
        for index, ((_, model, place), bases) in enumerate(zip(self.model.parts, self.bases, strict=True)):
            theta, own = whole[place], under(_tag(index), variables)
            for name, one in model.parameters.items():
                theta[one.index] = own[name] if one.fixed is None else one.stored(one.fixed)
                if one.design:
                    theta[one.slopes] = bases[name] @ own[f"{name}_slopes"].T
            if model.shape.linked:
                theta[model.shape.index] = np.log(theta[model.shape.index])
            if model.groups:
                new_group = own["group_sd"] * rng.standard_normal(theta.shape[1])
                model.effects(theta)[:] = [*own["group_effect"].T, new_group]
        return whole


def _tag(index: int) -> str:
    return f"part{index}_"


class _Graph:
    """Adds one population's variables to the open model. Each parameter's has its name after the `tag`."""

    def __init__(self, form: Form, piece: Piece, inputs: Mapping[str, Tensor], tag: str) -> None:
        self.form, self.piece, self.inputs, self.tag = form, piece, dict(inputs), tag
        self.family, self.priors = form.family, dict(piece.priors)

    def named(self, name: str, value: Tensor) -> Tensor:
        return pm.Deterministic(self.tag + name, value)

    def values(self) -> dict[str, Tensor]:
        """Give the form's values for each row."""
        form, inputs = self.form, self.inputs
        values, bends = self.extras(), self.bends()
        if form.additions:
            self.follow(bends, values)
        values |= bends | {"shape": self.shape()}
        values |= {name: self.named(name, values["shape"] * bends[name]) for name in numbered("weight", bends)}
        slopes = {name: self.slopes(name, count) for name, count in self.piece.terms}
        effects = {name: (inputs[f"{name}_design"] * own[:, None]).sum(axis=0) for name, own in slopes.items()}
        at_origin = (inputs["scale_slope_origin"] * slopes["scale"]).sum() if "scale" in slopes else 0
        on_z = form.terms_shift_z and "scale" in slopes
        values["scale"] = self.log_scale(values, at_origin / values["shape"] if on_z else at_origin)
        if self.piece.groups:  # non-centred: with few units in a group, its effect and their spread form a funnel
            effect = self.as_it_stands("group_sd") * pm.Normal(f"{self.tag}group_raw", shape=self.piece.groups)
            by_row = self.named("group_effect", effect)[inputs["group_code"].astype("int64")]
            effects["scale"] = effects["scale"] + by_row if "scale" in effects else by_row
        return form.with_effects(values, effects, PYTENSOR)

    def bends(self) -> dict[str, Tensor]:
        """Give any cure, threshold and knots, and the weights that the spline would have at a shape of 1."""
        form, inputs, tag = self.form, self.inputs, self.tag
        found = numbered("knot", inputs)
        for name in ["cure"] * form.cure + ["threshold"] * form.threshold:
            if self.priors[name] == _FIXED:
                found[name] = self.as_it_stands(name)
                continue
            # Each is a share of its room, and moves as the log odds of that share.
            odds = pm.Flat(f"{tag}{name}_raw") + (inputs["cure_centre"] if name == "cure" else 0)
            value = pt.sigmoid(odds) * (1 if name == "cure" else inputs["first_failure"])
            pm.Potential(f"{tag}{name}_prior", self.log_prior(name, value) - pt.softplus(odds) - pt.softplus(-odds))
            found[name] = self.named(name, odds if name == "cure" else value)
        if names := list(numbered("weight", self.priors)):
            # The splines that rise are a convex set about the straight line, so each ray from that is squeezed into it.
            raw = pm.Flat(f"{tag}bends_raw", shape=len(names))
            ray = inputs["bend_centre"] + sum(inputs[f"{name}_step"] * raw[j] for j, name in enumerate(names))
            ray = [ray[j] for j in range(len(names))]
            fall = steepest_fall(PYTENSOR, list(found.values())[: len(names) + 2], ray)
            squeeze = pt.tanh(fall) / fall
            log_slope = -2 * (fall + pt.softplus(-2 * fall))  # of tanh, but for a constant
            pm.Potential(f"{tag}bends_jacobian", (len(names) - 1) * pt.log(squeeze) + log_slope)
            found |= {name: squeeze * weight for name, weight in zip(names, ray, strict=True)}
        return found

    def log_prior(self, name: str, value: Tensor) -> Tensor:
        prior = self.priors[name]
        if isinstance(prior, Marginal):
            return pm.logp(getattr(pm, prior.name).dist(**prior.keywords), value)
        if prior == _LOGNORMAL:
            return pm.logp(pm.LogNormal.dist(self.inputs[f"{name}_mu"], self.inputs[f"{name}_sigma"]), value)
        return 0

    def follow(self, bends: Mapping[str, Tensor], extras: Mapping[str, Tensor]) -> None:
        """Move the landmarks of shape and scale with the `bends`. A move of a centre needs no Jacobian."""
        inputs, names = self.inputs, ("early", "anchor", "late")
        clock = self.form.clock({**bends, "shape": 1.0, "scale": 0.0})
        early, inputs["anchor"], late = (clock.z(PYTENSOR, inputs[name]) for name in names)
        if self.form.cure:  # F can't pass the share that is prone to fail, so that share is kept from falling too low
            prone = (pt.sigmoid(-bends["cure"]) ** 8 + (inputs["late_probability"] / 0.95) ** 8) ** 0.125
            inputs |= {f"{name}_probability": inputs[f"{name}_probability"] / prone for name in names}
        rise = self.near_z(inputs["late_probability"], extras) - self.near_z(inputs["early_probability"], extras)
        inputs["log_shape"] = pt.log(rise / (late - early))

    def z(self, probability: Tensor, values: Mapping[str, Tensor]) -> Tensor:
        return self.family.ppf(probability, *(values[extra.name] for extra in self.family.extras), ops=PYTENSOR)

    def near_z(self, probability: Tensor, values: Mapping[str, Tensor]) -> Tensor:
        # The lambdas move a quantile little, and theirs takes iteration.
        return pm.math.logit(probability) if self.family.region else self.z(probability, values)

    def as_it_stands(self, name: str, label: str | None = None) -> Tensor:
        prior = self.priors[name]
        if prior == _FIXED:
            return self.inputs[f"{name}_fixed"]
        if isinstance(prior, Marginal):
            return getattr(pm, prior.name)(self.tag + (label or name), **prior.keywords)
        return pm.LogNormal(self.tag + name, self.inputs[f"{name}_mu"], self.inputs[f"{name}_sigma"])

    def standardised(self, name: str, centre: Tensor, unit: Tensor) -> Tensor:
        """Give the log of what the parameter's prior is about, as ``centre + unit * (the variable that moves)``."""
        if self.priors[name] == _FLAT:
            return centre + unit * pm.Flat(f"{self.tag}{name}_raw")
        mean, deviation = self.inputs[f"{name}_mu"], self.inputs[f"{name}_sigma"]
        return centre + unit * pm.Normal(f"{self.tag}{name}_raw", (mean - centre) / unit, deviation / unit)

    def shape(self) -> Tensor:
        if self.priors["shape"] not in (_FLAT, _LOGNORMAL):
            return self.as_it_stands("shape")
        log_shape = self.standardised("shape", self.inputs["log_shape"], self.inputs["unit"])
        return self.named("shape", pt.exp(log_shape))

    def slopes(self, name: str, count: int) -> Tensor:
        centre, unit, mean = (self.inputs[f"{name}_slope_{key}"] for key in ("centre", "unit", "prior"))
        raw = pm.Normal(f"{self.tag}{name}_slopes_raw", (mean - centre) / unit, 1 / unit, shape=count)
        return self.named(f"{name}_slopes", centre + unit * raw)

    def extras(self) -> dict[str, Tensor]:
        """Give the extras. In a region, each is a share of the room that the others leave, so it meets no wall."""
        names = self.family.parameters[2:]
        separate = [name for name in names if self.priors[name] == _FIXED or not self.family.region]
        known = {name: self.as_it_stands(name) for name in separate}
        for name in (name for name in names if name not in known):
            prior = self.priors[name]
            low, high = prior.law.support() if isinstance(prior, Marginal) else (-1.0, 1.0)
            room = (pt.minimum(high, 1 - sum(known.values())) if known else high) - low
            known[name] = self.named(name, low + room * pm.Uniform(f"{self.tag}{name}_share"))
            pm.Potential(f"{self.tag}{name}_jacobian", pt.log(PYTENSOR.where(room > 0, room, 0.0)))
            if isinstance(prior, Marginal):
                pm.Potential(f"{self.tag}{name}_prior", self.log_prior(name, known[name]))
        return known

    def log_scale(self, values: Mapping[str, Tensor], at_origin: Tensor) -> Tensor:
        """Give log scale at the mean covariates. `at_origin` is how much greater it is at the failures' mean."""
        inputs, prior, sigma = self.inputs, self.priors["scale"], 1 / values["shape"]
        if prior == _FIXED:
            return self.as_it_stands("scale")
        to_life = 0 if prior == _FLAT else sigma * self.z(inputs["life_probability"], values)
        if isinstance(prior, Marginal):
            return self.named("scale", pt.log(self.as_it_stands("scale", "life")) - to_life)
        to_anchor = sigma * self.near_z(inputs["anchor_probability"], values)
        centre = inputs["anchor"] - to_anchor - at_origin + to_life
        unit = inputs["unit"] * sigma
        if prior == _FLAT:
            pm.Potential(f"{self.tag}scale_jacobian", pt.log(unit))
        else:  # where sigma is large the prior is the narrower, so weigh the two by precision
            prior_precision = 1 / inputs["scale_sigma"] ** 2
            precision = inputs["anchor_weight"] / unit**2 + prior_precision
            centre = centre + (inputs["scale_mu"] - centre) * prior_precision / precision
            unit = 1 / pt.sqrt(precision)
        return self.named("scale", self.standardised("scale", centre, unit) - to_life)
