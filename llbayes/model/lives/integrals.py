"""Expectations, roots and maxima over a life, by fixed rules that vectorise over draws.

The integrals run over minus the log of a tail probability. That variable is a standard exponential for every family,
so one rule serves them all, however heavy the tail.
"""

import itertools
from collections.abc import Callable, Iterable

import numpy as np

from llbayes.arrays import Array
from llbayes.families.ops import LOG_HALF, Tensor

# A double-exponential rule on (0, inf). It reaches far enough for a mean that only just exists.
_STEPS = np.arange(-3.4, 17, 0.15)
_NODES = np.exp(_STEPS - np.exp(-_STEPS))
_LOG_WEIGHTS = np.log(0.15 * _NODES * (1 + np.exp(-_STEPS))) - _NODES
_FEW = 256  # values of the parameters, for which all the nodes are taken at once
_LEGENDRE = np.polynomial.legendre.leggauss(64)

# Takes log time and a log weight, and gives the weighted value. So huge and tiny factors can meet in logs.
Integrand = Callable[[Array, Tensor], Tensor]
Quantile = Callable[[Tensor], Array]  # from the log probability of a tail to log time


def beyond(quantile: Quantile, log_tail: Tensor, integrand: Integrand) -> Tensor:
    """Average over the tail of probability ``exp(log_tail)``."""
    first = quantile(log_tail - _NODES[0])
    rest: Iterable[Array] = (quantile(log_tail - node) for node in _NODES[1:])
    if np.size(first) <= _FEW:  # then each call is mostly overhead, above all where a quantile takes iteration
        rest = quantile(log_tail - _NODES[1:].reshape(-1, *[1] * np.ndim(first)))
    return sum(integrand(y, weight) for y, weight in zip(itertools.chain([first], rest), _LOG_WEIGHTS, strict=True))


def expect_below(at_log_cdf: Quantile, at_log_sf: Quantile, log_p: Array, log_q: Array, integrand: Integrand) -> Tensor:
    """Average over the lives below the point whose log CDF is `log_p` and whose log survival is `log_q`."""
    split = np.minimum(log_p, LOG_HALF)
    total = beyond(at_log_cdf, split, integrand) * np.exp(split - log_p)
    if (log_q < LOG_HALF).any():
        # From the median up to the point: Gauss-Legendre in the log of the cumulative hazard.
        span = np.log(np.clip(log_q / LOG_HALF, 1, 1e4))
        for node, weight in zip(*_LEGENDRE, strict=True):
            hazard = -LOG_HALF * np.exp(span * (node + 1) / 2)
            log_weight = np.log(weight * hazard * span / 2) - hazard - log_p
            total = total + np.where(span > 0, integrand(at_log_sf(-hazard), log_weight), 0)
    return total


def root(function: Callable[[Array], tuple[Array, Array]], start: Array, low: Tensor, high: Tensor) -> Array:
    """Solve a rising `function`, which gives its value and slope, elementwise: by Newton's method, or by bisection."""
    y, settled = start, np.False_
    for _ in range(100):
        value, slope = function(y)
        low, high = np.where(value < 0, y, low), np.where(value < 0, high, y)
        newton = y - value / slope
        step = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2) - y
        y = np.where(settled | np.isinf(y), y, y + step)
        settled = settled | ~(np.abs(step) > 1e-9 * (1 + np.abs(y)))
        if settled.all():
            break
    return y


def argmax(function: Callable[[Array], Array], dimensions: tuple[int, ...]) -> Array:
    """Find the z that maximises `function` elementwise: -inf or inf where it is highest at an end."""
    grid = np.sinh(np.linspace(-1, 1, 241) * np.arcsinh(700))
    best, index = np.full(dimensions, -np.inf), np.zeros(dimensions, dtype=int)
    for position, z in enumerate(grid):
        value = function(np.asarray(z))
        better = value > best + 1e-11  # so that rounding doesn't find a peak on a flat curve
        best, index = np.where(better, value, best), np.where(better, position, index)
    low, high = grid[np.maximum(index - 1, 0)], grid[np.minimum(index + 1, len(grid) - 1)]
    for _ in range(36):
        middle = (low + high) / 2
        step = 1e-5 * (1 + np.abs(middle))
        rising = function(middle + step) > function(middle - step)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.where(index == 0, -np.inf, np.where(index == len(grid) - 1, np.inf, (low + high) / 2))
