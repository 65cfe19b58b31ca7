"""Age replacement: a unit is replaced when it fails or when it reaches a set age, whichever comes first."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from llbayes.arrays import Array, quantiles
from llbayes.decisions.beliefs import drawn_lives
from llbayes.errors import DataError, positive
from llbayes.model.lives.distribution import Distribution
from llbayes.model.lives.life import Life
from llbayes.results.fit import Fit
from llbayes.results.questions import tails

_DRAWS = 2000
_STANDARD = np.sinh(np.linspace(-3.6, 3.6, 361))  # values of z, at which the ages are tried: closest among the failures
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_WORTHWHILE = 1e-6  # a smaller saving is none


@dataclass(frozen=True)
class _Costs:
    """The cost of each draw's life for each unit of time, in the long run. Ages are logs, along the first axis."""

    life: Life
    planned: float
    failure: float

    def area(self, start: Array, stop: Array) -> Array:
        """Integrate R over short stretches."""
        half, middle = (stop - start) / 2, (start + stop) / 2
        nodes = (middle + node * half for node in _NODES)
        return np.asarray(half * sum(w * np.exp(y + self.life.log_sf(y)) for w, y in zip(_WEIGHTS, nodes, strict=True)))

    def rate(self, y: Array, lived: Array) -> Array:
        """Give the rate when replacing at an age, to which a unit has `lived` so long on average."""
        return np.asarray((self.planned + (self.failure - self.planned) * np.exp(self.life.log_cdf(y))) / lived)


def _ages(life: Life) -> Array:
    """Give log ages that are close together wherever a typical draw's units fail, or any draw's do."""
    typical = np.median(life.at(_STANDARD[:, None]).reshape(len(_STANDARD), -1), axis=1)
    ends = np.quantile(life.at(np.array([[-12.0], [6.0]])), [0.02, 0.98])
    return np.unique(np.r_[typical, np.linspace(ends[0], ends[1], 150)].clip(-700, 700))


def replacement_age(
    fit: Fit | Distribution, planned: float = 1, failure: float = 5, level: float = 0.95, *, covariates: Any = None
) -> xr.Dataset:
    """Find the age of replacement that costs least in the long run, if any costs less than running to failure.

    The cost rate at age t is ``(planned * R(t) + failure * F(t)) / restricted_mean(t)``. From a fit, the age is the one
    that minimises its mean over the draws.

    Parameters
    ----------
    fit : Fit or distribution
    planned, failure : float
        The whole cost of a replacement before failure, and of one after it.
    level : float
    covariates : dict, optional
        The one setting, for a fit with a formula.

    Returns
    -------
    Dataset
        The best age as ``estimate``, which is inf if replacing never pays; ``lower`` and ``upper`` bound the age that
        would be best if the parameters were known. At that estimate, each with ``_lower`` and ``_upper``: the
        ``cost_rate``, that of ``run_to_failure``, and the ``saving`` as a share of it. ``probability_pays`` is the
        chance that some age saves anything, and ``probability_saves`` that this one does. ``curve`` is the cost rate
        over ``age``.
    """
    from scipy.optimize import minimize_scalar

    if not isinstance(fit, Fit | Distribution):
        raise DataError(f"This needs a Fit or a distribution, not {type(fit).__name__}.")
    chances, life = tails(level, "both"), drawn_lives(fit, covariates, _DRAWS)
    costs = _Costs(life, positive("planned", planned), positive("failure", failure))
    with np.errstate(all="ignore"):
        y, law = _ages(life)[:, None], Distribution(life)
        lived = np.cumsum(np.vstack([law.restricted_mean(np.exp(y[0])), costs.area(y[:-1], y[1:])]), axis=0)
        curve, to_failure = costs.rate(y, lived), failure / np.atleast_1d(law.mean())
        pays = curve.min(axis=0) < (1 - _WORTHWHILE) * to_failure
        best = int(np.clip(curve.mean(axis=1).argmin(), 1, len(y) - 2))

        def rate(offset: float) -> Array:
            return costs.rate(y[best] + offset, lived[best] + costs.area(y[best], y[best] + offset))

        around = y[[best - 1, best + 1], 0] - y[best, 0]
        offset = minimize_scalar(lambda x: rate(x).mean(), bounds=around, options={"xatol": 1e-10}).x
        worthwhile = rate(offset).mean() < (1 - _WORTHWHILE) * to_failure.mean()
        age, chosen = (float(np.exp(y[best, 0] + offset)), rate(offset)) if worthwhile else (np.inf, to_failure)
        typical = float(np.median(np.exp(life.at(0.0))))
        saving = np.where(chosen == to_failure, 0, 1 - chosen / to_failure)
    own = np.where(pays, np.exp(y[curve.argmin(axis=0), 0]), np.inf) if len(chosen) > 1 else np.array([age])
    found: dict[str, Any] = dict(zip(("estimate", "lower", "upper"), (age, *quantiles(own, chances)), strict=True))
    shown = np.isfinite(curve).all(axis=1)
    for name, mean, values in (
        ("cost_rate", chosen.mean(), chosen),
        ("run_to_failure", to_failure.mean(), to_failure),
        ("saving", 1 - chosen.mean() / to_failure.mean() if worthwhile else 0.0, saving),
        ("curve", curve[shown].mean(axis=1), curve[shown]),
    ):
        dims, names = ("age",) * (values.ndim - 1), (name, f"{name}_lower", f"{name}_upper")
        found |= {key: (dims, one) for key, one in zip(names, (mean, *quantiles(values, chances)), strict=True)}
    found |= {"probability_pays": pays.mean(), "probability_saves": (saving > 0).mean()}
    attrs = {"quantity": "replacement_age", "planned": planned, "failure": failure, "level": level}
    attrs |= {"typical_life": typical}
    attrs |= {"time_unit": fit.data.unit} if isinstance(fit, Fit) and fit.data.unit else {}
    return xr.Dataset(found, {"age": np.exp(y[shown, 0])}, attrs)
