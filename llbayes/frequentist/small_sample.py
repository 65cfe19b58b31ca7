"""Zheng, Chiang, Tsai and Wang's estimators for complete log-logistic samples, corrected and as published.

Each is a base estimator, which maps ordered log times along the last axis to mu and sigma, and a correction of it.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.special import logit

from llbayes.arrays import Array

Base = Callable[[Array], tuple[Array, Array]]
Correction = Callable[[Array, Array, int], tuple[Array, Array]]  # (mu, shape, n) to (mu, shape)


def smooth_adaptive(y: Array) -> tuple[Array, Array]:
    """Weight each value by the gap between the means of the top and bottom fifths without it (equations 17 to 19)."""
    n = y.shape[-1]
    k = n // 5
    # Leaving out one of a tail's k values lets in the next one; leaving out any other changes nothing.
    top = y[..., n - k :].sum(axis=-1, keepdims=True) - np.maximum(y - y[..., n - k - 1, None], 0)
    bottom = y[..., :k].sum(axis=-1, keepdims=True) - np.minimum(y - y[..., k, None], 0)
    gaps = top - bottom
    mu = np.vecdot(gaps, y) / gaps.sum(axis=-1)
    residuals = y - mu[..., None]
    return mu, np.sqrt(3 * np.vecdot(residuals, residuals) / (n - 1)) / np.pi


def _linearised(y: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Solve the likelihood equations with the score taken as ``a - b z`` (equations 13 and 14)."""
    n = y.shape[-1]
    centre = y @ b / b.sum()
    residuals = y - centre[..., None]
    first, second = residuals @ a, residuals**2 @ b
    sigma = (np.sqrt(first**2 + 4 * n * second) - first) / (2 * n)
    return centre - sigma * a.sum() / b.sum(), sigma


def approximate_ml(y: Array) -> tuple[Array, Array]:
    """Linearise the score at logistic quantiles."""
    p = np.arange(1, y.shape[-1] + 1) / (y.shape[-1] + 1)
    b = 2 * p * (1 - p)
    return _linearised(y, 1 - 2 * p + b * logit(p), b)


def approximate_ml_published(y: Array) -> tuple[Array, Array]:
    """Linearise the score at extreme-value quantiles, as printed, which makes the estimator inconsistent."""
    log_q = np.log1p(-np.arange(1, y.shape[-1] + 1) / (y.shape[-1] + 1))
    b = -2 * log_q / (1 - log_q) ** 2
    return _linearised(y, (1 + log_q) / (1 - log_q) + b * np.log(-log_q), b)


def cox_snell(mu: Array, shape: Array, n: int, stray_n: bool = False) -> tuple[Array, Array]:
    """Remove the MLE's first-order bias (equations 10 to 12). NaN where that makes scale negative."""
    inverse_information = 9 / (3 + np.pi**2) / (n if stray_n else 1)
    shape_bias = inverse_information * (0.75 + inverse_information * (3 + 2.5 * np.pi**2) / 18) / n
    return mu + np.log1p(-1.5 / (n * shape**2)), shape * (1 - shape_bias)


_SIMULATED_UP_TO = 100


@lru_cache(maxsize=32)
def _sampling_law(base: Base, n: int) -> tuple[float, Array, Array]:
    """Give ``E(1 / S)``, and ``log E exp(t M)`` on a grid of t, for the estimator (M, S) on standard samples."""
    # The fixed seed makes this a constant, so that the estimator is deterministic.
    samples = np.sort(np.random.default_rng(2021).logistic(size=(4_000_000 // n, n)), axis=1)
    m, s = base(samples)
    t = np.linspace(0, min(0.75 * n, 2 * n**0.5), 41)  # further out, a few samples would decide the mean
    return float(np.mean(1 / s)), t, np.log([np.cosh(value * m).mean() for value in t])  # M is symmetric about 0


def simulated(base: Base, mu: Array, shape: Array, n: int) -> tuple[Array, Array]:
    """Divide shape by ``E(1 / S)`` and scale by ``E exp(M / shape)``. NaN where shape is too small for the latter."""
    simulated_n = min(n, _SIMULATED_UP_TO)
    factor, t, log_mgf = _sampling_law(base, simulated_n)
    shrink = simulated_n / n  # past the simulated size, the bias of 1 / S and the variance of M fall as 1 / n
    return mu - np.interp(shrink / shape**2, t**2, log_mgf, right=np.nan), shape / (1 + (factor - 1) * shrink)


def _cubics(
    for_scale: tuple[float, ...], for_shape: tuple[float, ...], mu: Array, shape: Array, n: int
) -> tuple[Array, Array]:
    return mu - np.log(np.polyval(for_scale[::-1], 1 / n)), shape / np.polyval(for_shape[::-1], 1 / n)


BASES: dict[str, Base] = {"sa": smooth_adaptive, "aml": approximate_ml, "aml-published": approximate_ml_published}

# name: its base, and the correction. The cubics in 1 / n are the paper's Table 1.
CORRECTED: dict[str, tuple[str, Correction]] = {
    "cml": ("mle", cox_snell),
    "csa": ("sa", partial(simulated, smooth_adaptive)),
    "caml": ("aml", partial(simulated, approximate_ml)),
    "cml-published": ("mle", partial(cox_snell, stray_n=True)),
    "csa-published": ("sa", partial(_cubics, (0.9997, 1.6900, -1.2950, 12.3930), (1.0002, 1.1708, 0.8938, 4.4592))),
    "caml-published": (
        "aml-published",
        partial(_cubics, (1.1120, 2.0450, -2.6534, 15.1618), (0.9251, 0.7502, 4.1109, 1.0654)),
    ),
}
