"""Royston and Parmar's (2002) clock: z is a natural cubic spline in log time.

It is written as the straight line through the spline's two ends, plus a weighted bend for each inner knot that is 0 at
both ends. So shape and scale keep a meaning, and no weight depends on the unit of time.
"""

import itertools
import numbers as kinds
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from llbayes import limits
from llbayes.arrays import Array, numbers
from llbayes.data.records import Records
from llbayes.errors import DataError, EstimationError, whole
from llbayes.families.ops import NUMPY, Ops, Tensor
from llbayes.model.lives import integrals
from llbayes.model.lives.clocks import LogClock


@dataclass(frozen=True)
class SplineClock:
    """`knots` are log times, the two outer ones included. Each inner one has one of the `weights`."""

    line: LogClock
    knots: tuple[Tensor, ...]
    weights: tuple[Tensor, ...]

    @property
    def _width(self) -> Tensor:
        return self.knots[-1] - self.knots[0]

    @property
    def params(self) -> dict[str, Tensor]:
        """The coefficients of Royston and Parmar's basis: 1, log t, and their v for each inner knot."""
        first, slope = self.knots[0], self.end_slopes[0]
        gammas = [self.line.z(NUMPY, first) - slope * first, slope, *(w / self._width**3 for w in self.weights)]
        return {f"gamma{index}": gamma for index, gamma in enumerate(gammas)}

    @property
    def end_slopes(self) -> tuple[Tensor, Tensor]:
        return self.slope(NUMPY, self.knots[0]), self.slope(NUMPY, self.knots[-1])

    def _inside(self, ops: Ops, y: Tensor) -> Tensor:
        return ops.where(y < self.knots[0], self.knots[0], ops.where(y > self.knots[-1], self.knots[-1], y))

    def bends(self, ops: Ops, y: Tensor) -> list[tuple[Tensor, Tensor]]:
        """Give each inner knot's bend, and its slope, at a log time between the outer knots."""
        x, found = (y - self.knots[0]) / self._width, []
        for knot in self.knots[1:-1]:
            past, after = ops.where(y > knot, y - knot, 0.0) / self._width, (self.knots[-1] - knot) / self._width
            chord = after * (1 - after * after)
            bend = past * past * past + x * (chord - after * x * x)
            found.append((bend, (3 * past * past + chord - 3 * after * x * x) / self._width))
        return found

    def slope(self, ops: Ops, y: Tensor) -> Tensor:
        """Give ``dz / dy``, which is constant beyond the outer knots."""
        bends = self.bends(ops, self._inside(ops, y))
        return self.line.shape + sum(weight * slope for weight, (_, slope) in zip(self.weights, bends, strict=True))

    def z(self, ops: Ops, y: Tensor) -> Tensor:
        inside = self._inside(ops, y)
        bent = sum(weight * bend for weight, (bend, _) in zip(self.weights, self.bends(ops, inside), strict=True))
        return self.line.z(ops, inside) + bent + self.slope(ops, y) * (y - inside)

    def log_slope(self, ops: Ops, y: Tensor) -> Tensor:
        return ops.log(self.slope(ops, y))

    def lowest_slopes(self, ops: Ops) -> list[Tensor]:
        """Give the slope at each end, and its least value between each two inner knots. All must be positive."""
        lowest = [self.slope(ops, self.knots[0]), self.slope(ops, self.knots[-1])]
        for start, stop in itertools.pairwise(self.knots[1:-1]):
            first, middle, last = (self.slope(ops, y) for y in (start, (start + stop) / 2, stop))
            # The slope is a parabola, whose tangents at the two knots meet at this height.
            corner, at_knot = 2 * middle - (first + last) / 2, ops.least(first, last)
            curvature = ops.where(corner < at_knot, first + last - 2 * corner, 1.0)
            lowest.append(ops.where(corner < at_knot, (first * last - corner * corner) / curvature, at_knot))
        return lowest

    def inverse(self, ops: Ops, z: Tensor) -> Tensor:
        first, last = self.knots[0], self.knots[-1]
        inside = np.clip(z, self.line.z(NUMPY, first), self.line.z(NUMPY, last))
        start = self.line.inverse(NUMPY, inside)
        y = integrals.root(lambda y: (self.z(NUMPY, y) - inside, self.slope(NUMPY, y)), start, first, last)
        return y + (z - inside) / np.where(z < inside, *self.end_slopes)

    def centre(self, ops: Ops) -> Tensor:
        return self._inside(ops, self.line.mu)


def bend_root(knots: Sequence[float]) -> Array:
    """Give weights, as columns, whose bends are unrelated, and each move the slope by about 1 across the knots."""
    y = np.interp(np.linspace(0, len(knots) - 1, 40 * len(knots)), np.arange(len(knots)), knots)
    slopes = np.array([slope for _, slope in SplineClock(LogClock(1.0, 0.0), tuple(knots), ()).bends(NUMPY, y)])
    return np.linalg.inv(np.linalg.qr(slopes.reshape(-1, len(y)).T / np.sqrt(len(y)), mode="r"))


def steepest_fall(ops: Ops, knots: Sequence[Tensor], weights: Sequence[Tensor]) -> Tensor:
    """Give how far some bends take the slope below its mean. With a mean of 1, the spline rises if that is under 1."""
    return -ops.least(*SplineClock(LogClock(0.0, 0.0), tuple(knots), tuple(weights)).lowest_slopes(ops))


def place_knots(given: object, data: Records) -> tuple[int | list[float], tuple[float, ...]]:
    """Check ``knots=``, a number of inner knots or their times. Give it in plain values, and all the log times."""
    if isinstance(given, kinds.Real):
        plain: int | list[float] = whole("knots, unless it is a list of times,", given, 0)
    else:
        plain = sorted(np.ravel(numbers("Each knot", given, 0, np.finfo(float).max)).tolist())  # type: ignore[arg-type]
    count = plain if isinstance(plain, int) else len(plain)
    limits.check(
        count,
        limits.KNOTS,
        "knots",
        f"One to four are nearly always enough. For one at that time, use knots=[{count}].",
    )
    used = data.used
    times, which = np.unique((used.lower + (used.upper - used.lower) / 2)[used.failed], return_inverse=True)
    if len(times) < count + 2:
        raise EstimationError(
            f"A spline with {count} inner knots needs failures at {count + 2} or more different times, and these data "
            f"have {len(times)}. Use fewer knots."
        )
    y = np.log(times)
    if isinstance(plain, int):
        inner = _quantiles(y, np.bincount(which, used.units[used.failed]), np.arange(1, count + 1) / (count + 1))
    else:
        with np.errstate(divide="ignore"):
            inner = np.log(plain)
    knots = np.r_[y[0], inner, y[-1]]
    if (np.diff(knots) > 1e-9 * (y[-1] - y[0])).all():
        return plain, tuple(knots.tolist())
    between = f"strictly between the first and last failure, {times[0]:g} and {times[-1]:g}"
    if isinstance(plain, int):
        raise EstimationError(
            f"So many failures are tied that {count} knots at their quantiles don't all differ. Use fewer, or give a "
            f"list of times {between}."
        )
    raise DataError(f"The knots must be different times {between}, not {plain}.")


def _quantiles(ordered: Array, count: Array, probabilities: Array) -> Array:
    """Give R's type 7 quantiles, as if each value were repeated `count` times."""
    total = np.cumsum(count)
    position = probabilities * (total[-1] - 1)
    below, above = (ordered[np.searchsorted(total, rank, side="right")] for rank in (position, np.ceil(position)))
    return np.asarray(below + position % 1 * (above - below))
