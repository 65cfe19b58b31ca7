"""The hot loop, compiled: exact and right-censored log-logistic rows. Tests hold it against the general path."""

import math

import numba

from llbayes.arrays import Array
from llbayes.caches import cached


@cached(numba.njit, nogil=True, error_model="numpy")
def add_logistic(
    point: Array, samples: Array, y: Array, weight: Array, exact: bool, value: Array, gradient: Array, hessian: Array
) -> None:
    """Add one block's log-likelihood, and its derivatives in (b, a), to the last three arrays."""
    # log density = z - 2 softplus(z), and log survival = -softplus(z)
    linear, multiple = (1.0, 2.0) if exact else (0.0, 1.0)
    for i in range(len(samples)):
        times = y[samples[i] if len(y) > 1 else 0]
        weights = weight[samples[i] if len(weight) > 1 else 0]
        b, a = point[0, i], point[1, i]
        total = units = by_a = by_b = by_aa = by_ab = by_bb = 0.0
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
            units += w
            by_a += first
            by_b += first * t
            by_aa += second
            by_ab += second * t
            by_bb += second * t * t
        if exact:  # the clock's slope
            total += units * math.log(b) if b > 0 else math.nan
            by_b += units / b
            by_bb -= units / (b * b)
        value[i] += total - multiple * math.log(product)
        gradient[0, i] += by_b
        gradient[1, i] += by_a
        hessian[0, 0, i] += by_bb
        hessian[0, 1, i] += by_ab
        hessian[1, 0, i] += by_ab
        hessian[1, 1, i] += by_aa
