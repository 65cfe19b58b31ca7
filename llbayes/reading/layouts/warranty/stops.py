"""Returns that stop dead: at one age, where cover ends, or at one date, where the records do."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, pdtr

from llbayes.arrays import Array

_WINDOW = 3  # periods before a stop, over which the rate is measured
_REACH = 8  # periods on each side of it that the test takes in
_STRAYS = 0.2  # the share of the expected returns that may still come, as goodwill or by mistake


class Stop(NamedTuple):
    """After the period `last`, so many returns were `expected` at the rate before it, and so many were `found`."""

    last: int
    expected: float
    found: float


def dead_stop(returns: Array, units: Array, chance: float) -> Stop | None:
    """Find the period after which returns fall at once to next to none, if a fall so steep has under that `chance`.

    `returns` and `units` are totals for each period. Returns that dwindle, as early failures do, make no stop.
    """
    stops = []
    later_returns, later_units = (values.sum() - values.cumsum() for values in (returns, units))
    for index in np.flatnonzero((returns > 0) & (units > 0) & (later_units > 0)).tolist():
        rate, decay = _trend(returns, units, index)
        usual = rate * units[index]
        dwindled = returns[index] < 0.6 * usual and pdtr(returns[index], usual) < 0.05
        to_come = rate * units[index + 1 :] * decay ** np.arange(2, len(units) - index + 1)
        sudden = returns[index + 1] <= max(to_come[0] >= 2, _STRAYS * to_come[0] / 2)
        few = later_returns[index] <= max(1, _STRAYS * to_come.sum())
        # Set as long a stretch after the stop against the one before it, so that no rate is carried far.
        span = min(index + 1, _REACH)
        before, after = slice(index + 1 - span, index + 1), slice(index + 1, index + 1 + span)
        expected, found = to_come[:span].sum(), returns[after].sum()
        share = expected / (expected + rate * units[before].sum())
        seen = min(returns[before].sum(), np.ceil(rate * units[before].sum()))
        so_few = betainc(seen, found + 1, 1 - share)  # the binomial chance, given the returns of both stretches
        if sudden and few and not dwindled and so_few < chance:
            stops.append(Stop(index, float(to_come.sum()), float(later_returns[index])))
    return max(stops, key=lambda stop: _contrast(returns, units, stop.last), default=None)


def _trend(returns: Array, units: Array, index: int) -> tuple[float, float]:
    """Give the rate over the periods up to one, and the factor by which it has clearly been falling in each; or 1."""
    start = max(index - _WINDOW + 1, 0)
    rate = returns[start : index + 1].sum() / units[start : index + 1].sum()
    decay = 1.0
    for back in (_WINDOW, 2 * _WINDOW, 3 * _WINDOW):
        earlier = slice(max(start - back, 0), max(start - back + _WINDOW, 0))
        if units[earlier].sum():
            former = returns[earlier].sum() / units[earlier].sum()
            if (
                rate < 0.7 * former
                and pdtr(returns[start : index + 1].sum(), former * units[start : index + 1].sum()) < 0.03
            ):
                decay = min(decay, (rate / former) ** (1 / back))
    return float(rate), float(decay)


def _contrast(returns: Array, units: Array, index: int) -> float:
    """Give the Poisson log-likelihood of one rate up to a period, and another after it."""
    parts = [(returns[some].sum(), units[some].sum()) for some in (slice(index + 1), slice(index + 1, None))]
    return float(sum(count * np.log(count / exposed) for count, exposed in parts if count and exposed))
