"""The cubic transmuted log-logistic: ``F = G + lambda1 G (1 - G) + lambda2 G**2 (1 - G)``, with G logistic.

Z is a mixture of the three order statistics of three logistics, with weights ``w / 3``. Written that way every term
is positive in the valid region, so nothing cancels in the tails, even on the region's edge.
"""

import numpy as np
from scipy.special import beta

from llbayes.arrays import Array
from llbayes.families import loglogistic
from llbayes.families.family import Extra, Family
from llbayes.families.ops import NUMPY, Ops, Tensor


def _weights(ops: Ops, lambda1: Tensor, lambda2: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    return ops.snap(1 + lambda1), ops.snap(1 + lambda2), ops.snap(1 - lambda1 - lambda2)


def _log_quadratic(ops: Ops, z: Tensor, c0: Tensor, c1: Tensor, c2: Tensor) -> Tensor:
    """Give ``log(c0 S**2 + c1 G S + c2 G**2)`` for z <= 0, taking out the leading power of ``G / S = exp(z)``."""
    odds = ops.exp(z)
    power = ops.where(c0 > 0, 0.0, ops.where(c1 > 0, 1.0, 2.0))
    inverse = 1 / ops.where(odds > 1e-100, odds, 1e-100)  # only ever times a weight of 0, which still has a slope
    on_edge = ops.where(c1 > 0, c0 * inverse + c1 + odds * c2, (c0 * inverse + c1) * inverse + c2)
    rest = ops.where(c0 > 0, c0 + odds * (c1 + odds * c2), on_edge)
    return 2 * loglogistic.logsf(ops, z) + power * z + ops.log(rest)


def _folded(ops: Ops, z: Tensor, lambda1: Tensor, lambda2: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Reflect the upper half onto the lower, which reverses the weights."""
    w0, w1, w2 = _weights(ops, lambda1, lambda2)
    return ops.where(z < 0, z, -z), ops.where(z < 0, w0, w2), w1, ops.where(z < 0, w2, w0)


def _logpdf(ops: Ops, z: Tensor, lambda1: Tensor, lambda2: Tensor) -> Tensor:
    z, near, middle, far = _folded(ops, z, lambda1, lambda2)
    return loglogistic.logpdf(ops, z) + _log_quadratic(ops, z, near, 2 * middle, far)


def _outer_tail(ops: Ops, z: Tensor, lambda1: Tensor, lambda2: Tensor) -> Tensor:
    """Give the log CDF for z < 0, and the log survival otherwise."""
    z, near, middle, _ = _folded(ops, z, lambda1, lambda2)
    return loglogistic.logcdf(ops, z) + _log_quadratic(ops, z, near, near + middle, 1.0)


def _logcdf(ops: Ops, z: Tensor, lambda1: Tensor, lambda2: Tensor) -> Tensor:
    outer = _outer_tail(ops, z, lambda1, lambda2)
    return ops.where(z < 0, outer, ops.log1p(-ops.exp(outer)))


def _logsf(ops: Ops, z: Tensor, lambda1: Tensor, lambda2: Tensor) -> Tensor:
    outer = _outer_tail(ops, z, lambda1, lambda2)
    return ops.where(z < 0, ops.log1p(-ops.exp(outer)), outer)


def _quantile(ops: Ops, log_p: Tensor, log_q: Tensor, lambda1: Tensor, lambda2: Tensor) -> Tensor:
    # Newton's method on the log odds, which are close to linear in z. PyTensor needs a fixed number of steps.
    z = target = log_p - log_q
    for _ in range(6):
        outer = _outer_tail(ops, z, lambda1, lambda2)
        inner = ops.log1p(-ops.exp(outer))
        error = ops.where(z < 0, outer - inner, inner - outer) - target
        z = z - error * ops.exp(outer + inner - _logpdf(ops, z, lambda1, lambda2))
    return z


def _tails(lambda1: Tensor, lambda2: Tensor) -> tuple[Tensor, Tensor]:
    w0, w1, w2 = _weights(NUMPY, lambda1, lambda2)
    thinner = np.where(w1 > 0, 2.0, 3.0)
    return np.where(w0 > 0, 1.0, thinner), np.where(w2 > 0, 1.0, thinner)


def _log_mgf(s: Array, lambda1: Tensor, lambda2: Tensor) -> Tensor:
    w0, w1, w2 = _weights(NUMPY, lambda1, lambda2)
    terms = (np.where(w > 0, w * beta(1 + k + s, 3 - k - s), 0) for k, w in enumerate((w0, 2 * w1, w2)))
    return np.log(sum(terms))


FAMILY = Family(
    "cubic-transmuted",
    _logpdf,
    _logcdf,
    _logsf,
    _quantile,
    _tails,
    _log_mgf,
    extras=(Extra("lambda1", neutral=0.0, singular=True), Extra("lambda2", neutral=0.0)),
    region=((1, 0, 1), (-1, 0, 1), (0, 1, 1), (0, -1, 1), (1, 1, 1)),
    starts=((0.0, 0.0), (0.9, 0.0), (-0.9, 0.0), (-0.9, 0.9), (0.0, 0.9), (0.9, -0.9), (0.0, -0.9), (-0.9, -0.9)),
    log_concave=False,
    contains=("loglogistic", "transmuted"),
    title="CubicTransmuted",
    survival="(1 - G)(1 - lambda1 G - lambda2 G**2), G = expit(z)",
    mean=f"(1 - lambda1 sigma - lambda2 sigma (1 + sigma) / 2) {loglogistic.MEAN}",
)
