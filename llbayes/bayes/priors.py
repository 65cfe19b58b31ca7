"""The user's prior, and the whole prior that it becomes for a model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.bayes.beliefs import POSITIVE, REAL, SIGNED, Belief, parse
from llbayes.errors import DataError, EstimationError, choice, fraction
from llbayes.families import FAMILIES
from llbayes.model import MU, SHAPE, Model
from llbayes.printing import Card, Printable
from llbayes.solver.maximum import Maximum, maximise

SUPPORTS = {"shape": POSITIVE, "life": POSITIVE, "group_sd": POSITIVE}
SUPPORTS |= {e.name: POSITIVE if e.positive else SIGNED for family in FAMILIES.values() for e in family.extras}
_WEAK_SHAPE = (0.2, 20.0)
_WEAK_LIFE_FACTOR = 1000.0
_WEAK_EFFECT = 2.5  # on log life, for one standard deviation of any combination of the terms


def life_label(probability: float) -> str:
    """Name a quantile of life."""
    return "median life" if probability == 0.5 else f"B{100 * probability:.3g} life"


class Prior(Printable):
    """What you believe before seeing the data. Whatever you leave out keeps its default.

    Each belief is a 95% range ``(low, high)``, or a PyMC distribution with constant parameters, given as
    ``pm.Gamma.dist(alpha=4, beta=2)`` or as ``("Gamma", {"alpha": 4, "beta": 2})``. A range becomes a lognormal for a
    positive parameter, and otherwise a normal.

    Parameters
    ----------
    shape : range or distribution, optional
    life : range or distribution, optional
        For the age by which a fraction `probability` has failed. With a formula, at the mean of the covariates.
    probability : float
        0.5 makes `life` the median, and 0.1 the B10 life.
    coefficients : dict, optional
        A range for the coefficient of any of the formula's terms, in the user's units.
    **others : range or distribution
        For ``tilt``, ``tail``, ``lambda1``, ``lambda2`` or ``group_sd``.
    """

    def __init__(
        self,
        shape: Any = None,
        life: Any = None,
        probability: float = 0.5,
        *,
        coefficients: Mapping[str, Any] | None = None,
        **others: Any,
    ) -> None:
        if "scale" in others:
            raise DataError("Give the prior on scale as life=(low, high): the log-logistic's scale is its median life.")
        self.probability = fraction("probability", probability)
        given = {name: value for name, value in {"shape": shape, "life": life, **others}.items() if value is not None}
        self._beliefs = {name: parse(name, v, SUPPORTS[choice("prior", name, SUPPORTS)]) for name, v in given.items()}
        self._coefficients = {term: parse(term, value, REAL) for term, value in (coefficients or {}).items()}
        if any(belief.name != "Normal" for belief in self._coefficients.values()):
            raise DataError("The prior on a coefficient must be a range or a Normal.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.probability, *self._beliefs.values()))

    def _card(self) -> Card:
        beliefs = {**self._beliefs, **self._coefficients}
        return Card("Prior", {life_label(self.probability) if k == "life" else k: str(v) for k, v in beliefs.items()})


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
class WholePrior:
    """A belief for every parameter, except those that are flat: on log shape, log life, or the lambdas' region.

    `kind` is "reference", "weak" or "user". Terms with no belief in `coefficients` share the default of `slope_law`.
    """

    kind: str
    probability: float
    beliefs: Mapping[str, Belief]
    coefficients: Mapping[str, Belief]

    def to_json(self) -> dict[str, Any]:
        """Give plain values to save. An infinite limit becomes text, since JSON has no number for it."""

        def plain(beliefs: Mapping[str, Belief]) -> dict[str, Any]:
            return {
                key: [b.name, {k: v if math.isfinite(v) else str(v) for k, v in b.items}] for key, b in beliefs.items()
            }

        return {**vars(self), "beliefs": plain(self.beliefs), "coefficients": plain(self.coefficients)}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> WholePrior:
        """Undo `to_json`."""
        beliefs, coefficients = (
            {key: Belief.of(name, **params) for key, (name, params) in saved[part].items()}
            for part in ("beliefs", "coefficients")
        )
        return cls(saved["kind"], saved["probability"], beliefs, coefficients)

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
        count, rest = model.data._used[3], int((~given).sum())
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
                total += belief.log_density_of_log(
                    theta[MU] + model.family.ppf(self.probability, *theta[model.extras]) / theta[SHAPE]
                )
            elif model.positive[index := model.names.index(name)]:
                total += belief.log_density_of_log(np.log(theta[index]))
            else:
                total += belief.law.logpdf(theta[index])
        if model.design:
            total -= (self.slope_law(model).standardise(theta[model.slopes]) ** 2).sum(axis=0) / 2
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
        theta[SHAPE] = self._draw(model, "shape", count, rng)
        theta[model.extras] = self.sample_extras(model, count, rng)
        if "scale" in model.fixed:
            theta[MU] = np.log(model.fixed["scale"])
        else:
            theta[MU] = np.log(self._draw(model, "life", count, rng))
            theta[MU] -= model.family.ppf(self.probability, *theta[model.extras]) / theta[SHAPE]
        if model.design:
            law = self.slope_law(model)
            theta[model.slopes] = law.mean[:, None] + law.root @ rng.standard_normal((len(law.mean), count))
        if model.groups:
            spread = theta[model.extras.stop] = self._draw(model, "group_sd", count, rng)
            model.effects(theta)[:] = spread * rng.standard_normal(model.effects(theta).shape)
        return theta


def core_maximum(model: Model) -> Maximum:
    """Maximise over shape and scale alone, since it is their prior that can leave the posterior improper."""
    if not (model.design or model.groups or model.free_extras):
        return maximise(model)
    extras = dict(zip(model.family.parameters[2:], model.base_extras, strict=True))
    fixed = {name: value for name, value in model.fixed.items() if name == "shape" or not model.free_extras}
    if "scale" in fixed and "shape" in fixed:
        del fixed["scale"]
    return maximise(Model(model.data, model.family.name, fixed=fixed | extras))


def regression_maximum(model: Model) -> Maximum | None:
    """Maximise with the covariates too, but no groups or free extras; None if that has no finite maximum."""
    fixed = dict(zip(model.family.parameters[2:], model.base_extras, strict=True)) | model.fixed
    try:
        return maximise(Model(model.data, model.family.name, model.formula, fixed=fixed))
    except EstimationError:
        return None


def resolve(model: Model, prior: Prior | None) -> tuple[WholePrior, Maximum | None, tuple[str, ...]]:
    """Fill in what `prior` leaves out. Also give `core_maximum`, if there is one, and any warnings."""
    if prior is not None and not isinstance(prior, Prior):
        raise DataError(f"prior must be a Prior, such as Prior(shape=(1.5, 4)), not {type(prior).__name__}.")
    prior = prior or Prior()
    _check_names(model, prior)
    beliefs, probability, data, notes = dict(prior._beliefs), prior.probability, model.data, []
    lower, upper, entry, count = data._used
    if not len(lower):
        raise EstimationError("No unit was watched for any time, so these data say nothing about life.")
    maximum = None
    try:
        maximum = core_maximum(model)
    except EstimationError as error:
        if not {"shape", "life"} & set(beliefs):
            raise EstimationError(f"{error} (With the default prior, the answer would be the prior's alone.)") from None
        if not data.failures and "life" not in beliefs and "scale" not in model.fixed:
            raise EstimationError(
                "With no failures the data set no upper limit on life, so the prior must: give "
                "Prior(life=(low, high)). "
                "Or assume a shape for a lower bound, with method='mle' and fixed={'shape': ...}."
            ) from None
        notes.append("These data have no finite MLE, so the answer leans heavily on the prior. Try others, too.")

    located = count @ ((upper < np.inf) & (lower > 0))
    needed = int(model.free[:2].sum()) + len(model.terms)
    proper = maximum is not None and located >= needed and ((entry == 0) & (lower > 0)).any()
    weak, separated = [], proper and model.design is not None and regression_maximum(model) is None
    if separated:  # a flat prior could let shape run off
        notes.append(
            "With these covariates there is no finite MLE, so some bounds are the prior's more than the data's."
        )
    if "shape" not in {*beliefs, *model.fixed} and (not proper or model.groups or separated):
        beliefs["shape"] = parse("shape", _WEAK_SHAPE, POSITIVE)
        weak.append("shape")
    if "life" not in beliefs and "scale" not in model.fixed and not proper:
        typical = float(np.exp(np.average(np.log(upper[upper < np.inf]), weights=count[upper < np.inf])))
        probability = data.failures / count.sum() / 2
        beliefs["life"] = parse("life", (typical / _WEAK_LIFE_FACTOR, typical * _WEAK_LIFE_FACTOR), POSITIVE)
        weak.append("life")
    if weak and not proper:
        notes.append(
            f"These data are too few, or too heavily truncated, for the reference prior, so {' and '.join(weak)} got a "
            "weak one, which will affect the answer. Give your own Prior if you can."
        )
    for extra in model.free_extras:
        if extra.spread is not None:
            beliefs.setdefault(extra.name, Belief.of("LogNormal", mu=0, sigma=extra.spread))
    if model.groups:
        beliefs.setdefault("group_sd", Belief.of("HalfNormal", sigma=1))
    kind = "user" if prior._beliefs or prior._coefficients else "weak" if weak else "reference"
    return WholePrior(kind, float(probability), beliefs, prior._coefficients), maximum, tuple(notes)


def _check_names(model: Model, prior: Prior) -> None:
    for name in prior._beliefs:
        parameter = "scale" if name == "life" else name
        if parameter in model.fixed:
            raise DataError(f"{parameter} is fixed, so it can't also have a prior on {name}. Drop one of the two.")
        if name != "life" and name not in model.names:
            raise DataError(f"The prior is on {name}, but this model has only {', '.join(model.names)}.")
    for term in prior._coefficients:
        choice("term", term, model.terms)
