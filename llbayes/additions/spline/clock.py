"""Royston and Parmar's (2002) clock: z is a natural cubic spline in log time.

It is written as the straight line through the spline's two ends, plus a weighted bend for each inner knot that is 0 at
both ends. So shape and scale keep a meaning, and no weight depends on the unit of time.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from llbayes import limits
from llbayes.families.ops import NUMPY, Ops, Tensor
from llbayes.model.lives import integrals
from llbayes.model.lives.clocks import LogClock
from llbayes.model.model import Model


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


def numbered(stem: str, values: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Pick out values such as "knot0" and "knot1", in the order of their numbers."""
    return {name: values[name] for name in _names(stem) if name in values}


@cache
def _names(stem: str) -> list[str]:
    return [f"{stem}{number}" for number in range(limits.KNOTS + 2)]


def spline_of(values: Mapping[str, Tensor]) -> SplineClock:
    """Make the clock from a form's values, which have knots from "knot0" on, and weights from "weight1" on."""
    knots, weights = numbered("knot", values), numbered("weight", values)
    return SplineClock(LogClock.of(values), tuple(knots.values()), tuple(weights.values()))


def log_knots(model: Model) -> list[float]:
    """Give the log times of a model's knots, the two outer ones included; none if it has no spline."""
    return list(numbered("knot", model.constants).values())
