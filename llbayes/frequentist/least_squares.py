"""Least squares on probability paper (Liu et al., 2026): log failure times against standard quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from llbayes import limits
from llbayes.arrays import Array
from llbayes.data.records import Records
from llbayes.errors import EstimationError
from llbayes.families.family import Family
from llbayes.simulate import Replicates

POSITIONS = ("kaplan-meier", "benard")


@dataclass(frozen=True)
class Failures:
    """The ordered log failure times, tied ones taken one at a time, and the units at risk just before each."""

    log_times: Array
    at_risk: Array
    units: int

    @classmethod
    def of(cls, data: Records) -> "Failures":
        """Order exact and right-censored rows. A survivor tied with a failure outlasts it."""
        time, upper, _, count = data.used
        limits.check(data.failures, limits.SIMULATED_FAILURES, "failures to put in order", "Use method='mle'.")
        order = np.lexsort((upper, time))
        time, failed, count = time[order], upper[order] < np.inf, count[order]
        survivors_gone = np.repeat(np.cumsum(count * ~failed)[failed], count[failed])
        units = int(count.sum())
        at_risk = units - survivors_gone - np.arange(len(survivors_gone))
        return cls(np.repeat(np.log(time[failed]), count[failed]), at_risk.astype(float), units)

    def check_spread(self) -> None:
        """Refuse failures through which no line can be drawn."""
        if len(self.log_times) < 2 or self.log_times[0] == self.log_times[-1]:
            raise EstimationError(
                "Least squares and the pivotal methods need failures at two or more distinct times. Use "
                "method='mle' or 'bayes'."
            )


def plotting_positions(at_risk: Array, failed: Array, units: float, benard: Array | bool) -> Array:
    """Estimate the CDF at each failure along the last axis: by Benard's adjusted ranks, or by Kaplan-Meier."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ranks = -(units + 1) * np.expm1(np.cumsum(np.where(failed, np.log1p(-1 / (at_risk + 1)), 0), axis=-1))
        steps = np.where(at_risk > 1, 1 / at_risk, 0.5)  # where it would reach 1, take the middle of the last step
        product_limit = -np.expm1(np.cumsum(np.where(failed, np.log1p(-steps), 0), axis=-1))
    return np.where(benard, (ranks - 0.3) / (units + 0.4), product_limit)


def weights(
    family: Family, extras: Sequence[float], at_risk: Array, failed: Array, units: float, positions: str
) -> tuple[Array, Array]:
    """Give the weights whose dot products with the ordered log times are the intercept mu and the slope sigma."""
    count = failed.sum(axis=-1, keepdims=True)
    chances = plotting_positions(at_risk, failed, units, (count == units) | (positions == "benard"))
    x = family.ppf(np.where(failed, chances, 0.5), *extras) * failed
    mean = x.sum(axis=-1, keepdims=True) / count
    centred = (x - mean) * failed
    slope = centred / np.vecdot(centred, centred)[..., None]
    return failed / count - mean * slope, slope


def on_replicates(family: Family, extras: Sequence[float], batch: Replicates, units: int) -> tuple[Array, Array]:
    """Give mu and sigma for each simulated sample: NaN with fewer than two failures."""
    order = np.lexsort((batch.upper, batch.lower))
    y, upper, count = (np.take_along_axis(array, order, axis=1) for array in (batch.lower, batch.upper, batch.count))
    at_risk = np.cumsum(count[:, ::-1], axis=1)[:, ::-1]
    with np.errstate(all="ignore"):
        for_mu, for_sigma = weights(family, extras, at_risk, (upper < np.inf) & (count > 0), units, POSITIONS[0])
    return np.vecdot(for_mu, y), np.vecdot(for_sigma, y)
