"""Burr XII: ``R(t) = (1 + (t / scale)**shape)**-tail``. It tends to the Weibull as tail grows."""

import numpy as np
from scipy.special import betaln

from llbayes.families import weibull
from llbayes.families.family import Extra, Family, Limit
from llbayes.families.ops import NUMPY, Ops, Tensor

_PARETO = Limit(
    1e-3,
    "the Burr XII likelihood keeps rising as tail shrinks, towards a Pareto distribution that starts at the first "
    "failure. Use family='loglogistic', fixed={'tail': ...}, or method='bayes'.",
    endless=("shape",),
    vanishing=("tail",),
)
_WEIBULL = Limit(
    1e4,
    "the Burr XII likelihood keeps rising as tail grows, towards its Weibull limit. Use family='weibull', or "
    "method='bayes'.",
    endless=("tail", "scale", "Intercept"),
    family="weibull",
)


def _logcdf(ops: Ops, z: Tensor, tail: Tensor) -> Tensor:
    # The CDF is the Weibull's at the same log cumulative hazard, whose formula is safe in both tails.
    log_softplus = ops.where(z < -40, z, ops.log(ops.softplus(-ops.below(-z, 40.0))))
    return weibull.logcdf(ops, ops.log(tail) + log_softplus)


def _quantile(ops: Ops, log_p: Tensor, log_q: Tensor, tail: Tensor) -> Tensor:
    log_softplus = weibull.quantile(ops, log_p, log_q) - ops.log(tail)
    return ops.exp(log_softplus) + weibull.logcdf(ops, log_softplus)  # log(expm1(x)) = x + log(1 - exp(-x))


FAMILY = Family(
    "burr12",
    logpdf=lambda ops, z, tail: ops.log(tail) - ops.softplus(-z) - tail * ops.softplus(z),
    logcdf=_logcdf,
    logsf=lambda ops, z, tail: -tail * ops.softplus(z),
    quantile=_quantile,
    tails=lambda tail: (1.0, tail),
    log_mgf=lambda s, tail: np.log(tail) + betaln(1 + s, tail - s),
    log_hazard=lambda z, tail: np.log(tail) - NUMPY.softplus(-z),
    extras=(Extra("tail", neutral=1.0, spread=1.0, limits=(_PARETO, _WEIBULL)),),
    starts=((1.0,), (0.2,), (10.0,)),
    contains=("loglogistic",),
    title="Burr12",
    survival="(1 + exp(z))**-tail",
    mean="exp(mu) tail B(1 + sigma, tail - sigma), for sigma < tail",
)
