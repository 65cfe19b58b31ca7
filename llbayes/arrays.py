"""The array type, and helpers for working through large arrays in pieces."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from llbayes.errors import DataError

Array = NDArray[Any]
Seed = int | np.random.Generator | None

# Cells in one temporary array: small enough to stay in cache, large enough to hide Python's overhead.
PIECE = 2**17
LARGEST = 1e300


def pieces(total: int, width: int, budget: int = PIECE) -> Iterator[slice]:
    """Cut `total` items of `width` cells each into slices of about `budget` cells."""
    step = max(1, budget // max(width, 1))
    return (slice(start, min(start + step, total)) for start in range(0, total, step))


def quantiles(values: Array, probabilities: Array) -> Array:
    """Interpolate quantiles along the last axis, as NumPy does, but keep infinite values from turning into NaN.

    `probabilities` has shape (k,) or (k, *values.shape[:-1]), and the result has the latter shape.
    """
    ordered = np.sort(values.reshape(-1, values.shape[-1]), axis=-1)
    position = probabilities.reshape(len(probabilities), -1) * (ordered.shape[1] - 1)
    below = position.astype(int)
    rows = np.arange(len(ordered))
    low, high = ordered[rows, below], ordered[rows, np.ceil(position).astype(int)]
    with np.errstate(invalid="ignore"):
        result = np.where(np.isinf(low), low, low + (position - below) * (high - low))
    return np.asarray(result.reshape(len(probabilities), *values.shape[:-1]))


def deviation(values: Array) -> Array:
    """Give the standard deviation along the last axis: infinite, not NaN, where a value is."""
    with np.errstate(invalid="ignore", over="ignore"):
        result = np.std(values, axis=-1, ddof=1)
    return np.where(np.isnan(result), np.inf, result)


def representable(scales: Array) -> Array:
    """Bring positive numbers that overflowed, or rounded to 0, to where arithmetic on them gives no NaN."""
    return np.asarray(np.clip(scales, 1 / LARGEST, LARGEST))


def numbers(name: str, values: ArrayLike, low: float = -np.inf, high: float = np.inf) -> Array:
    """Give `values` as floats, refusing any that is missing or outside `low` to `high`."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mMc":  # NumPy would read a duration as nanoseconds
            raise TypeError
        array = array.astype(float, copy=False)
    except OverflowError:
        raise DataError(f"{name} is too large for floating point. Check its value, or change the unit.") from None
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a number or an array of numbers, not {values!r}.") from None
    valid = (array >= low) & (array <= high)
    if not valid.all():
        limits = f" from {low:g} to {high:g}" if high < 1e300 else f", {low:g} or more" if low > -1e300 else ""
        kind = "a finite number" if 1e300 < high < np.inf else "a number"
        raise DataError(f"{name} must be {kind}{limits}, not {array[~valid].flat[0]:g}.")
    return array
