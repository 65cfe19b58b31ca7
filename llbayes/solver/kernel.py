"""The hot loop, compiled: exact and right-censored log-logistic rows. Tests hold it against the general path."""

import math

import numba

from llbayes.arrays import Array
from llbayes.caches import cached


@cached(numba.njit, nogil=True, error_model="numpy")
def add_logistic(
    point: Array, samples: Array, y: Array, weight: Array, exact: bool, value: Array, gradient: Array, hessian: Array
) -> None:
    """Add one block's log-likelihood, and its derivatives in (a, b), to the last three arrays."""
    # log density = z - 2 softplus(z), and log survival = -softplus(z)
    linear, multiple = (1.0, 2.0) if exact else (0.0, 1.0)
    for i in range(len(samples)):
        times = y[samples[i] if len(y) > 1 else 0]
        weights = weight[samples[i] if len(weight) > 1 else 0]
        a, b = point[0, i], point[1, i]
        total = g0 = g1 = h00 = h01 = h11 = 0.0
        product = 1.0  # of (1 + e) over single units, so that one log serves hundreds of rows
        for j in range(len(times)):
            w, t = weights[j], times[j]
            if w == 0:
                continue
            z = a + b * t
            e = math.exp(-abs(z))
            inverse = 1 / (1 + e)
            total += w * (linear * z - multiple * max(z, 0.0))
            if w == 1:
                product *= 1 + e
                if product > 1e300:
                    total -= multiple * math.log(product)
                    product = 1.0
            else:
                total -= w * multiple * math.log1p(e)
            first = w * (linear - multiple * inverse * (1.0 if z > 0 else e))
            second = -w * multiple * e * inverse * inverse
            g0 += first
            g1 += first * t
            h00 += second
            h01 += second * t
            h11 += second * t * t
        value[i] += total - multiple * math.log(product)
        gradient[0, i] += g0
        gradient[1, i] += g1
        hessian[0, 0, i] += h00
        hessian[0, 1, i] += h01
        hessian[1, 0, i] += h01
        hessian[1, 1, i] += h11
