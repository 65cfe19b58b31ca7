"""The prior of all a model's parameters together."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import DataError
from llbayes.model.distribution import log_quantile
from llbayes.model.marginals import Marginal
from llbayes.model.model import Model

_PARTS = ("beliefs", "coefficients")
_WEAK_EFFECT = 2.5  # on log life, for one standard deviation of any combination of the terms


def life_label(probability: float) -> str:
    """Name a quantile of life."""
    return "median life" if probability == 0.5 else f"B{100 * probability:.3g} life"


@dataclass(frozen=True)
class SlopeLaw:
    """The normal prior of the standardised terms' coefficients: ``mean + root @ (standard normals)``."""

    mean: Array
    root: Array

    @property
    def cholesky(self) -> Array:
        """The lower-triangular root of the same covariance."""
        triangle = np.linalg.qr(self.root.T, mode="r").T
        return np.asarray(triangle * np.sign(triangle.diagonal()))

    def standardise(self, slopes: Array) -> Array:
        """Give the standard normals behind columns of coefficients."""
        return np.asarray(np.linalg.solve(self.root, slopes - self.mean[:, None]))


@dataclass(frozen=True)
class JointPrior:
    """A belief for every parameter, except those that are flat: on log shape, log life, or the lambdas' region.

    `kind` is "reference", "weak" or "user". Terms with no belief in `coefficients` share the default of `slope_law`.
    """

    kind: str
    probability: float
    beliefs: Mapping[str, Marginal]
    coefficients: Mapping[str, Marginal]

    def to_json(self) -> dict[str, Any]:
        """Give plain values to save. An infinite limit becomes text, since JSON has no number for it."""

        def plain(belief: Marginal) -> list[Any]:
            return [belief.name, {key: value if math.isfinite(value) else str(value) for key, value in belief.items}]

        return vars(self) | {part: {key: plain(one) for key, one in getattr(self, part).items()} for part in _PARTS}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> JointPrior:
        """Undo `to_json`."""
        parts = ({key: Marginal.of(name, **params) for key, (name, params) in saved[part].items()} for part in _PARTS)
        return cls(saved["kind"], saved["probability"], *parts)

    def slope_law(self, model: Model) -> SlopeLaw:
        """Give the prior of all the coefficients.

        The default is about what the terms do to log life, not about their coefficients, so that every way of writing
        one model gets the same prior (Zellner, 1986). It is conditional on any terms with beliefs of their own.
        """
        assert model.design
        given = np.array([term in self.coefficients for term in model.terms])
        own = [self.coefficients[term].params for term in model.terms if term in self.coefficients]
        mean, root = np.zeros(len(given)), np.zeros((len(given), len(given)))
        mean[given] = model.design.spread[given] * [belief["mu"] for belief in own]
        root[given, given] = model.design.spread[given] * [belief["sigma"] for belief in own]
        count, rest = model.data.used.units, int((~given).sum())
        terms = model.design.matrix * np.sqrt(count / count.sum())[:, None]
        triangle = np.linalg.qr(np.hstack([terms[:, ~given], terms[:, given]]), mode="r")
        inverse = np.linalg.inv(triangle[:rest, :rest])
        regression = inverse @ triangle[:rest, rest:]  # of the given terms on the rest
        mean[~given], root[~given] = -regression @ mean[given], -regression @ root[given]
        root[np.ix_(~given, ~given)] = _WEAK_EFFECT * inverse
        return SlopeLaw(mean, root)

    def _flat(self, model: Model) -> list[str]:
        keys = {"scale": "life", "shape": "shape"}
        return [name for name, key in keys.items() if key not in self.beliefs and name not in model.fixed]

    def describe(self, model: Model) -> str:
        """Put the prior into words."""
        parts = [f"{life_label(self.probability) if k == 'life' else k} {belief}" for k, belief in self.beliefs.items()]
        parts += [f"{term} {belief}" for term, belief in self.coefficients.items()]
        if others := [term for term in model.terms if term not in self.coefficients]:
            parts.append(f"effect of {', '.join(others)} on log life normal, with sd {_WEAK_EFFECT} per sd")
        parts += [f"{e.name} uniform" for e in model.free_extras if e.name not in self.beliefs]
        flat = self._flat(model)
        if flat:
            parts.insert(0, "flat in " + " and ".join(f"log {name}" for name in flat))
        return f"{ {'user': 'your own'}.get(self.kind, self.kind) }: {'; '.join(parts)}"

    def log_density(self, model: Model, theta: Array) -> Array:
        """Give the log density of theta, with its positive entries as logs, up to a constant.

        The normal law of the groups' effects is left out, as it belongs to the model.
        """
        total = np.zeros(theta.shape[1:])
        for name, belief in self.beliefs.items():
            if name == "life":
                total += belief.log_density_of_log(log_quantile(model.life(theta), self.probability))
            elif model.positive[index := model.parameters[name].index]:
                total += belief.log_density_of_log(np.log(theta[index]))
            else:
                total += belief.law.logpdf(theta[index])
        if model.design:
            total -= (self.slope_law(model).standardise(theta[model.scale.slopes]) ** 2).sum(axis=0) / 2
        return total

    def _draw(self, model: Model, name: str, count: int, rng: np.random.Generator) -> Array:
        if name in model.fixed:
            return np.full(count, model.fixed[name])
        if name in self.beliefs:
            return np.asarray(self.beliefs[name].law.rvs(count, random_state=rng))
        return rng.uniform(-1, 1, count)

    def sample_extras(self, model: Model, count: int, rng: np.random.Generator) -> Array:
        """Draw the family's extras, by rejection, since the lambdas' priors are cut to their joint region."""
        family = model.family
        extras, missing = np.zeros((len(family.extras), count)), np.arange(count if family.extras else 0)
        for _ in range(1000):
            if not len(missing):
                return extras
            extras[:, missing] = [self._draw(model, extra.name, len(missing), rng) for extra in family.extras]
            missing = missing[~family.allows(*extras[:, missing])]
        raise DataError("The priors on the lambdas leave almost no room for lambda1 + lambda2 <= 1. Lower one.")

    def sample(self, model: Model, count: int, rng: np.random.Generator) -> Array:
        """Draw theta. The prior must be proper."""
        flat = self._flat(model)
        if flat:
            raise DataError(
                f"The prior on {' and '.join(flat)} is flat, so nothing can be drawn from it. Give "
                "Prior(shape=..., life=...)."
            )
        theta = np.zeros((model.size, count))
        theta[model.shape.index] = self._draw(model, "shape", count, rng)
        theta[model.extras] = self.sample_extras(model, count, rng)
        if model.scale.fixed is None:  # so far theta has a scale of 1
            at_scale_one = log_quantile(model.life(theta), self.probability)
            theta[model.scale.index] = np.log(self._draw(model, "life", count, rng)) - at_scale_one
        else:
            theta[model.scale.index] = model.scale.stored(model.scale.fixed)
        if model.design:
            law = self.slope_law(model)
            theta[model.scale.slopes] = law.mean[:, None] + law.root @ rng.standard_normal((len(law.mean), count))
        if model.groups:
            spread = theta[model.parameters["group_sd"].index] = self._draw(model, "group_sd", count, rng)
            model.effects(theta)[:] = spread * rng.standard_normal(model.effects(theta).shape)
        return theta
