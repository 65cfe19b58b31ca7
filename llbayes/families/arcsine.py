"""The arcsine log-logistic (Moral et al., 2025): ``F = (2 / pi) arctan(exp(z / 2))``."""

import math

import numpy as np

from llbayes.families import loglogistic
from llbayes.families.family import Family
from llbayes.families.ops import Ops, Tensor

_LOG_HALF_PI = math.log(math.pi / 2)


def _logpdf(ops: Ops, z: Tensor) -> Tensor:
    return loglogistic.logpdf(ops, z) / 2 - math.log(math.pi)


def _logcdf(ops: Ops, z: Tensor) -> Tensor:
    half = ops.where(z < 0, z, -z) / 2
    x = ops.exp(-ops.below(-half, 20.0))  # past here arctan(x) / x is 1 to the last digit
    smaller_tail = half + ops.log(ops.arctan(x) / x) - _LOG_HALF_PI
    return ops.where(z < 0, smaller_tail, ops.log1p(-ops.exp(smaller_tail)))


def _quantile(ops: Ops, log_p: Tensor, log_q: Tensor) -> Tensor:
    log_angle = ops.where(log_p < log_q, log_p, log_q) + _LOG_HALF_PI
    angle = ops.exp(-ops.below(-log_angle, 20.0))
    return ops.where(log_p < log_q, 2.0, -2.0) * (log_angle + ops.log(ops.tan(angle) / angle))


FAMILY = Family(
    "arcsine",
    logpdf=_logpdf,
    logcdf=_logcdf,
    logsf=lambda ops, z: _logcdf(ops, -z),
    quantile=_quantile,
    tails=lambda: (0.5, 0.5),
    log_mgf=lambda s: -np.log(np.cos(np.pi * s)),
    title="Arcsine",
    survival="(2 / pi) arctan(exp(-z / 2))",
    mean="exp(mu) / cos(pi sigma), for sigma < 1 / 2",
)
