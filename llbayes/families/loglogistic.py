"""The log-logistic: Z is standard logistic, and ``R(t) = 1 / (1 + (t / scale)**shape)``."""

import numpy as np

from llbayes.arrays import Array
from llbayes.families.family import Family
from llbayes.families.ops import Ops, Tensor


def logpdf(ops: Ops, z: Tensor) -> Tensor:
    """Give the log density."""
    return z - 2 * ops.softplus(z)


def logcdf(ops: Ops, z: Tensor) -> Tensor:
    """Give the log CDF."""
    return -ops.softplus(-z)


def logsf(ops: Ops, z: Tensor) -> Tensor:
    """Give the log survival."""
    return -ops.softplus(z)


def quantile(ops: Ops, log_p: Tensor, log_q: Tensor) -> Tensor:
    """Give the log odds."""
    return log_p - log_q


def log_mgf(s: Array) -> Tensor:
    """Give ``log(pi s / sin(pi s))``."""
    return -np.log(np.sinc(s))


MEAN = "exp(mu) pi sigma / sin(pi sigma), for sigma < 1"
FAMILY = Family(
    "loglogistic",
    logpdf,
    logcdf,
    logsf,
    quantile,
    lambda: (1.0, 1.0),
    log_mgf,
    direct_ppf=lambda p: np.log(p / (1 - p)),
    direct_sf=lambda z: 1 / (1 + np.exp(z)),
    logistic=True,
    title="LogLogistic",
    survival="1 / (1 + exp(z))",
    mean=MEAN,
)
