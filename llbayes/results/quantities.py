"""Each quantity, defined once as a function of the distribution of life."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.families.ops import NUMPY, Tensor
from llbayes.model.distribution import Distribution, log_hazard, log_quantile, survival_odds
from llbayes.model.lives import Life
from llbayes.model.model import Model
from llbayes.model.parameters import IDENTITY, LOG, LOGIT, Link, Setting


@dataclass(frozen=True)
class Quantity:
    """A function of a `Distribution`, and of the points along `dim` if it has one."""

    label: str
    value: Callable[..., Tensor]
    dim: str | None = "time"
    link: Link = LOG
    # The same of a `Life`, on the scale of `link`, where going through the value would overflow or round to a limit.
    linked: Callable[..., Tensor] | None = None
    # Whether pivotal intervals for it are exact: it is monotone in some quantile of life, or in shape.
    pivotal: bool = False
    diverges: bool = False  # whether it is infinite wherever the mean is


def _log_conditional(life: Distribution, further: Array, age: float) -> Tensor:
    return life.logsf(age + further) - life.logsf(age)


def _conditional_odds(life: Life, further: Array, age: float) -> Tensor:
    log_p = _log_conditional(Distribution(life), further, age)
    return log_p - NUMPY.log1mexp(log_p)


QUANTITIES = {
    "reliability": Quantity("R(t)", Distribution.sf, link=LOGIT, linked=survival_odds, pivotal=True),
    "failure_probability": Quantity(
        "F(t)", Distribution.cdf, link=LOGIT, linked=lambda life, t: -survival_odds(life, t), pivotal=True
    ),
    "density": Quantity("density", Distribution.pdf, linked=lambda life, t: Distribution(life).logpdf(t)),
    "hazard": Quantity("hazard", Distribution.hazard, linked=log_hazard),
    "cumulative_hazard": Quantity("cumulative hazard", Distribution.cumulative_hazard, pivotal=True),
    "reversed_hazard": Quantity("reversed hazard", Distribution.reversed_hazard),
    "quantile": Quantity("B-life", Distribution.ppf, dim="probability", linked=log_quantile, pivotal=True),
    "mean_life": Quantity("mean life", Distribution.mean, dim=None, diverges=True),
    "restricted_mean": Quantity("restricted mean life", Distribution.restricted_mean),
    "mean_residual_life": Quantity("mean residual life", Distribution.mean_residual_life, diverges=True),
    "mean_inactivity_time": Quantity("mean inactivity time", Distribution.mean_inactivity_time),
    "strong_mean_inactivity_time": Quantity("strong mean inactivity time", Distribution.strong_mean_inactivity_time),
    "conditional_reliability": Quantity(
        "conditional reliability",
        lambda life, further, age: np.exp(_log_conditional(life, further, age)),
        link=LOGIT,
        linked=_conditional_odds,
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


def quantity_target(model: Model, name: str, at: Array | None, setting: Setting | None = None, **extra: Any) -> Target:
    """Aim at a quantity, at the points `at` and one setting."""
    quantity, points, where = QUANTITIES[name], () if at is None else (at[:, None],), setting or Setting()

    def value(theta: Array) -> Array:
        return np.array(quantity.value(Distribution(model.life(theta, where)), *points, **extra), ndmin=2, copy=None)

    def linked(theta: Array) -> Array:
        assert quantity.linked
        return np.array(quantity.linked(model.life(theta, where), *points, **extra), ndmin=2, copy=None)

    accurate = linked if quantity.linked else None
    return Target(name, value, quantity.link, accurate, at, quantity.pivotal, quantity.diverges)


def parameter_target(model: Model, name: str) -> Target:
    """Aim at one parameter or coefficient, in the user's units."""
    owner = model.owners[name]
    accurate = (lambda theta: theta[owner.place]) if owner.linked and not owner.design else None
    link = IDENTITY if owner.design else owner.link
    return Target(name, lambda theta: owner.named(theta)[name][None], link, accurate, pivotal=True)
