"""Where the knots go: at the first and last failure, and by default at quantiles of the log failure times between."""

import numbers as kinds
from typing import Any

import numpy as np

from llbayes import limits
from llbayes.arrays import Array, numbers
from llbayes.data.records import Records
from llbayes.errors import DataError, EstimationError, whole


def checked(given: Any) -> int | list[float]:
    """Check ``knots=``, a number of inner knots or their times, and give it in plain values."""
    if isinstance(given, kinds.Real):
        plain: int | list[float] = whole("knots, unless it is a list of times,", given, 0)
    else:
        plain = sorted(np.ravel(numbers("Each knot", given, 0, np.finfo(float).max)).tolist())
    count = plain if isinstance(plain, int) else len(plain)
    remedy = f"One to four are nearly always enough. For one at that time, use knots=[{count}]."
    limits.check(count, limits.KNOTS, "knots", remedy)
    return plain


def place(inner: int | list[float], data: Records) -> list[float]:
    """Give the log times of all the knots, from the number of inner ones or their times."""
    count, used = inner if isinstance(inner, int) else len(inner), data.used
    midpoints = used.lower + (used.upper - used.lower) / 2
    times, which = np.unique(midpoints[used.failed], return_inverse=True)
    if len(times) < count + 2:
        raise EstimationError(
            f"A spline with {count} inner knots needs failures at {count + 2} or more different times, and these data "
            f"have {len(times)}. Use fewer knots."
        )
    y = np.log(times)
    if isinstance(inner, int):
        failures = np.bincount(which, used.units[used.failed])
        log_inner = _quantiles(y, failures, np.arange(1, count + 1) / (count + 1))
    else:
        with np.errstate(divide="ignore"):
            log_inner = np.log(inner)
    knots = np.r_[y[0], log_inner, y[-1]]
    if (np.diff(knots) > 1e-9 * (y[-1] - y[0])).all():
        return [float(knot) for knot in knots]
    between = f"strictly between the first and last failure, {times[0]:g} and {times[-1]:g}"
    if isinstance(inner, int):
        raise EstimationError(
            f"So many failures are tied that {count} knots at their quantiles don't all differ. Use fewer, or give a "
            f"list of times {between}."
        )
    raise DataError(f"The knots must be different times {between}, not {inner}.")


def _quantiles(ordered: Array, count: Array, probabilities: Array) -> Array:
    """Give R's type 7 quantiles, as if each value were repeated `count` times."""
    total = np.cumsum(count)
    position = probabilities * (total[-1] - 1)
    below, above = (ordered[np.searchsorted(total, rank, side="right")] for rank in (position, np.ceil(position)))
    return np.asarray(below + position % 1 * (above - below))
