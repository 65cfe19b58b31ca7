"""Each quantity, defined once as a function of the distribution of life."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from llbayes.arrays import Array
from llbayes.families.frozen import Distribution
from llbayes.families.ops import NUMPY, Tensor
from llbayes.model import MU, Model


@dataclass(frozen=True)
class Link:
    """A quantity's range, and a rising map from it onto the whole line."""

    low: float
    high: float
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


LOGIT = Link(0.0, 1.0, logit, expit)
LOG = Link(0.0, np.inf, np.log, np.exp)
ATANH = Link(-1.0, 1.0, np.arctanh, np.tanh)
IDENTITY = Link(-np.inf, np.inf, np.asarray, np.asarray)


@dataclass(frozen=True)
class Quantity:
    """A function of a `Distribution`, and of the points along `dim` if it has one.

    Attributes
    ----------
    linked
        The same on the scale of `link`, where going through the value would overflow or round to a limit.
    pivotal
        Whether pivotal intervals for it are exact: it is monotone in some quantile of life, or in shape.
    diverges
        Whether it is infinite wherever the mean is.
    """

    label: str
    value: Callable[..., Tensor]
    dim: str | None = "time"
    link: Link = LOG
    linked: Callable[..., Tensor] | None = None
    pivotal: bool = False
    diverges: bool = False


def _log_odds(log_p: Tensor) -> Tensor:
    return log_p - NUMPY.log1mexp(log_p)


def _log_conditional(life: Distribution, further: Array, age: float) -> Tensor:
    return life.logsf(age + further) - life.logsf(age)


QUANTITIES = {
    "reliability": Quantity("R(t)", Distribution.sf, link=LOGIT, linked=Distribution._survival_odds, pivotal=True),
    "failure_probability": Quantity(
        "F(t)", Distribution.cdf, link=LOGIT, linked=lambda life, t: -life._survival_odds(t), pivotal=True
    ),
    "density": Quantity("density", Distribution.pdf, linked=Distribution.logpdf),
    "hazard": Quantity("hazard", Distribution.hazard, linked=Distribution._log_hazard),
    "cumulative_hazard": Quantity("cumulative hazard", Distribution.cumulative_hazard, pivotal=True),
    "reversed_hazard": Quantity("reversed hazard", Distribution.reversed_hazard),
    "quantile": Quantity("B-life", Distribution.ppf, dim="probability", linked=Distribution._log_ppf, pivotal=True),
    "mean_life": Quantity("mean life", Distribution.mean, dim=None, diverges=True),
    "restricted_mean": Quantity("restricted mean life", Distribution.restricted_mean),
    "mean_residual_life": Quantity("mean residual life", Distribution.mean_residual_life, diverges=True),
    "mean_inactivity_time": Quantity("mean inactivity time", Distribution.mean_inactivity_time),
    "strong_mean_inactivity_time": Quantity("strong mean inactivity time", Distribution.strong_mean_inactivity_time),
    "conditional_reliability": Quantity(
        "conditional reliability",
        lambda life, further, age: np.exp(_log_conditional(life, further, age)),
        link=LOGIT,
        linked=lambda life, further, age: _log_odds(_log_conditional(life, further, age)),
    ),
    "mode": Quantity("mode", Distribution.mode, dim=None),
    "peak_hazard_time": Quantity("time of peak hazard", Distribution.peak_hazard_time, dim=None),
}


@dataclass(frozen=True)
class Target:
    """Some numbers to find intervals for. Its functions map theta of shape (k, draws) to (numbers, draws)."""

    name: str
    value: Callable[[Array], Array]
    link: Link = IDENTITY
    accurate: Callable[[Array], Array] | None = None
    at: Array | None = None
    pivotal: bool = False
    diverges: bool = False

    def linked(self, theta: Array) -> Array:
        """Evaluate on the scale of the link."""
        return self.accurate(theta) if self.accurate else self.link.forward(self.value(theta))


def quantity_target(
    model: Model, name: str, at: Array | None, x: Array | None = None, code: int | None = None, **extra: Any
) -> Target:
    """Aim at a quantity, at the points `at`, for one row `x` of the design matrix and the group `code`."""
    quantity = QUANTITIES[name]
    points = () if at is None else (at[:, None],)

    def bind(function: Callable[..., Tensor]) -> Callable[[Array], Array]:
        return lambda theta: np.atleast_2d(function(model.distribution(theta, x, code), *points, **extra))

    accurate = bind(quantity.linked) if quantity.linked else None
    return Target(name, bind(quantity.value), quantity.link, accurate, at, quantity.pivotal, quantity.diverges)


def parameter_target(model: Model, name: str) -> Target:
    """Aim at one parameter, in the user's units."""
    index = model.names.index(name)
    link = LOG if name == "scale" or model.positive[index] else ATANH if index >= model.extras.start else IDENTITY
    if name in model.fixed or (model.design and index in range(MU, model.slopes.stop)):
        return Target(name, lambda theta: model.named(theta)[name][None], link, pivotal=True)
    if name == "scale":
        return Target(
            name, lambda theta: np.exp(theta[MU : MU + 1]), link, lambda theta: theta[MU : MU + 1], pivotal=True
        )
    return Target(name, lambda theta: theta[index : index + 1], link, pivotal=True)
