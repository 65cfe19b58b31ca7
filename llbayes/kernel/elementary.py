"""exp and log for the kernel, to within two units in the last place.

numba would call the C library for one number at a time. These have no calls or branches, so the processor takes four or
eight numbers at once, which is about five times as fast.
"""

import math
from typing import TypeVar, cast

import numba
import numpy as np

_Function = TypeVar("_Function")


def _inlined(function: _Function) -> _Function:
    return cast(_Function, numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)(function))


_LOG_2, _LOG_2_REST = 0.693359375, -2.1219444005469058277e-4  # the first times any exponent is exact
_ROUNDER = 1.5 * 2.0**52  # adding this leaves a small number's nearest integer in the last bits
_ROUNDER_BITS, _ROOT_HALF_BITS = np.array([_ROUNDER, math.sqrt(0.5)]).view(np.int64).tolist()
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, 1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(21, 1, -2))


@_inlined
def _bits(x: float) -> int:
    return np.float64(x).view(np.int64)  # type: ignore[return-value]


@_inlined
def _from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@_inlined
def _exp_parts(x: float) -> tuple[float, float, float]:
    """Give q and two powers of 2, with ``exp(x) = (1 + q) * one * other``. A single power could overflow."""
    x = -746.0 if x < -746 else x
    x = 710.0 if x > 710 else x
    rounded = x * (1 / math.log(2)) + _ROUNDER
    rest = x - (rounded - _ROUNDER) * _LOG_2 - (rounded - _ROUNDER) * _LOG_2_REST
    series = 0.0
    for term in _EXP_SERIES:
        series = series * rest + term
    exponent = _bits(rounded) - _ROUNDER_BITS + 2 * 1023
    return rest + rest * rest * series, _from_bits(exponent >> 1 << 52), _from_bits((exponent + 1) >> 1 << 52)


@_inlined
def exp(x: float) -> float:
    """Give e to the x."""
    q, one, other = _exp_parts(x)
    return (1 + q) * one * other


@_inlined
def expm1(x: float) -> float:
    """Give ``exp(x) - 1``."""
    q, one, other = _exp_parts(x)
    return (1 + q) * one * other if x > 40 else q * (one * other) + (one * other - 1)


@_inlined
def log(x: float) -> float:
    """Give the natural logarithm, from that of the mantissa nearest 1."""
    tiny = x < 1e-300
    bits = _bits(x * 2.0**100 if tiny else x)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    rest = _from_bits(bits - (exponent << 52)) - 1
    power = _from_bits(_ROUNDER_BITS + exponent) - _ROUNDER - (100.0 if tiny else 0.0)
    ratio, series = rest / (2 + rest), 0.0
    for term in _ATANH_SERIES:
        series = (series + term) * (ratio * ratio)
    found = power * _LOG_2 + (rest - (ratio * (rest - series) - power * _LOG_2_REST))
    found = found if x < math.inf else x
    return found if x > 0 else -math.inf if x == 0 else math.nan


@_inlined
def log1p(x: float) -> float:
    """Give ``log(1 + x)``, by putting back what that sum loses."""
    total = 1 + x
    lost = (x - (total - 1)) / total
    return log(total) + (lost if abs(lost) < 1 else 0.0)
