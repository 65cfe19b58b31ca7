"""A prior distribution for one parameter, held as a name and numbers so that it can be saved without pickle."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import DataError, choice
from llbayes.results import seam

_Z95 = 1.959963984540054
Range = tuple[float, float]
POSITIVE, SIGNED, REAL = (0.0, math.inf), (-1.0, 1.0), (-math.inf, math.inf)

# PyMC's name: its keywords from the inputs of its random variable, and the same distribution in scipy.stats
_NAMED: dict[str, tuple[Callable[..., dict[str, float]], Callable[..., Any]]] = {
    "LogNormal": (lambda m, s: {"mu": m, "sigma": s}, lambda st, mu, sigma: st.lognorm(sigma, scale=math.exp(mu))),
    "Normal": (lambda m, s: {"mu": m, "sigma": s}, lambda st, mu, sigma: st.norm(mu, sigma)),
    "TruncatedNormal": (
        lambda m, s, low, high: {"mu": m, "sigma": s, "lower": low, "upper": high},
        lambda st, mu, sigma, lower, upper: st.truncnorm((lower - mu) / sigma, (upper - mu) / sigma, mu, sigma),
    ),
    "HalfNormal": (lambda _, s: {"sigma": s}, lambda st, sigma: st.halfnorm(scale=sigma)),
    "HalfCauchy": (lambda b: {"beta": b}, lambda st, beta: st.halfcauchy(scale=beta)),
    "Gamma": (lambda a, s: {"alpha": a, "beta": 1 / s}, lambda st, alpha, beta: st.gamma(alpha, scale=1 / beta)),
    "InverseGamma": (lambda a, b: {"alpha": a, "beta": b}, lambda st, alpha, beta: st.invgamma(alpha, scale=beta)),
    "Exponential": (lambda s: {"lam": 1 / s}, lambda st, lam: st.expon(scale=1 / lam)),
    "Weibull": (lambda a, b: {"alpha": a, "beta": b}, lambda st, alpha, beta: st.weibull_min(alpha, scale=beta)),
    "Beta": (lambda a, b: {"alpha": a, "beta": b}, lambda st, alpha, beta: st.beta(alpha, beta)),
    "Uniform": (lambda a, b: {"lower": a, "upper": b}, lambda st, lower, upper: st.uniform(lower, upper - lower)),
}


@dataclass(frozen=True)
class Belief:
    """One of PyMC's distributions, by name and keywords."""

    name: str
    items: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, name: str, **params: float) -> Belief:
        """Build from PyMC's keywords."""
        return cls(choice("prior distribution", name, _NAMED), tuple((key, float(v)) for key, v in params.items()))

    @property
    def params(self) -> dict[str, float]:
        """PyMC's keywords."""
        return dict(self.items)

    @property
    def keywords(self) -> dict[str, float]:
        """The same without infinite limits, which PyMC wants left out."""
        return {key: value for key, value in self.items if math.isfinite(value)}

    @cached_property
    def law(self) -> Any:
        """The same distribution, frozen in SciPy."""
        from scipy import stats

        return _NAMED[self.name][1](stats, **self.params)

    def log_density_of_log(self, x: Array) -> Array:
        """Give the log density of the parameter's logarithm at `x`, up to a constant."""
        if self.name == "LogNormal":
            return -0.5 * ((x - self.params["mu"]) / self.params["sigma"]) ** 2
        return np.asarray(np.nan_to_num(self.law.logpdf(np.exp(x)) + x, nan=-np.inf, posinf=-np.inf, neginf=-np.inf))

    def log_range(self) -> Range:
        """Give the logs of the ends of the central 95% range."""
        if self.name == "LogNormal":
            mu, reach = self.params["mu"], _Z95 * self.params["sigma"]
            return mu - reach, mu + reach
        low, high = np.log(self.law.ppf([0.025, 0.975]))
        return low, high

    def __str__(self) -> str:
        if self.name == "LogNormal":
            return "{:.4g} to {:.4g} (95%)".format(*np.exp(self.log_range()))
        if self.name == "Normal":
            mu, reach = self.params["mu"], _Z95 * self.params["sigma"]
            return f"{mu - reach:.4g} to {mu + reach:.4g} (95%)"
        return f"{self.name}({', '.join(f'{key}={value:.4g}' for key, value in self.keywords.items())})"


def parse(label: str, given: Any, support: Range) -> Belief:
    """Turn a 95% range, a PyMC distribution, or a name with its keywords, into a belief within `support`."""
    if hasattr(given, "owner"):
        belief = _from_pymc(label, given)
    elif (
        isinstance(given, tuple | list)
        and len(given) == 2
        and isinstance(given[0], str)
        and isinstance(given[1], Mapping)
    ):
        belief = _from_name(label, *given)
    else:
        belief = _from_range(label, given, support)
        if belief.name == "LogNormal" or support == REAL:
            return belief
    if belief.name in ("Normal", "TruncatedNormal") and support != REAL:
        params = belief.params
        params["lower"], params["upper"] = (
            max(params.get("lower", -np.inf), support[0]),
            min(params.get("upper", np.inf), support[1]),
        )
        belief = Belief.of("TruncatedNormal", **params)
    with np.errstate(all="ignore"):
        low, high = belief.law.support()
    if not support[0] <= low < high <= support[1]:
        raise DataError(
            f"The prior on {label}, {belief}, must have valid parameters and stay within {support[0]:g} to "
            f"{support[1]:g}."
        )
    return belief


def _from_range(label: str, given: Any, support: Range) -> Belief:
    ends = list(given) if isinstance(given, tuple | list | np.ndarray) else []
    if len(ends) != 2 or not all(isinstance(end, numbers.Real) for end in ends):
        raise DataError(
            f"The prior on {label} must be a range (low, high) or a distribution such as pm.Gamma.dist(4, 2), "
            f"not {given!r}."
        )
    low, high = map(float, ends)
    if not (support[0] <= low < high <= support[1] and math.isfinite(high - low) and (low > 0 or support != POSITIVE)):
        raise DataError(
            f"The prior range for {label} must have {support[0]:g} < low < high < {support[1]:g}, not "
            f"({low:g}, {high:g}). "
            "For a known value, use fixed=."
        )
    if support == POSITIVE:
        low, high = math.log(low), math.log(high)
    return Belief.of(
        "LogNormal" if support == POSITIVE else "Normal", mu=(low + high) / 2, sigma=(high - low) / (2 * _Z95)
    )


def _from_name(label: str, name: str, params: Mapping[str, float]) -> Belief:
    seam.arviz()
    import pymc as pm

    from llbayes.bayes.ops import double_precision

    build = getattr(pm, choice("prior distribution", name, _NAMED)).dist
    try:
        with double_precision():
            variable = build(**params)
    except (TypeError, ValueError, NotImplementedError) as error:
        raise DataError(f"The prior on {label} has wrong keywords for {name}: {error}") from None
    return _from_pymc(label, variable)


def _from_pymc(label: str, variable: Any) -> Belief:
    import pymc as pm
    from pymc.exceptions import NotConstantValueError
    from pymc.pytensorf import constant_fold

    op: Any = getattr(variable.owner, "op", None)
    name = next((name for name in _NAMED if isinstance(op, getattr(pm, name))), None)
    if name is None or variable.ndim:
        raise DataError(f"The prior on {label} must be one scalar distribution from: {', '.join(_NAMED)}.")
    try:
        inputs = [float(value) for value in constant_fold(op.dist_params(variable.owner))]
    except NotConstantValueError:
        raise DataError(
            f"The prior on {label} must have constant parameters. For more, write your own model."
        ) from None
    return Belief.of(name, **_NAMED[name][0](*inputs))
