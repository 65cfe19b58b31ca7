"""Newton ascent on a batch of problems at once: where it starts, what it climbs and where it ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from llbayes.arrays import Array
from llbayes.kernel import stepping
from llbayes.kernel.stepping import Climbs, Rules


class Derivatives(NamedTuple):
    """A function's value (batch,), gradient (k, batch) and Hessian (k, k, batch)."""

    value: Array
    gradient: Array
    hessian: Array

    @classmethod
    def of(cls, sums: Array, size: int) -> "Derivatives":
        """View what is `packed`."""
        return cls(sums[:, 0], sums[:, 1 : 1 + size].T, sums[:, 1 + size :].reshape(len(sums), size, size).T)

    def packed(self) -> Array:
        """Give each problem's three in one row, as the kernel holds them."""
        rows = [self.value[None], self.gradient, self.hessian.reshape(-1, len(self.value))]
        return np.ascontiguousarray(np.concatenate(rows).T)


Objective = Callable[[Array, Array], Derivatives]  # of points (k, m) and the m problems that they belong to


@dataclass(frozen=True)
class Ascent:
    """Where each problem's search ended. The batch lies along the last axis."""

    point: Array
    value: Array
    hessian: Array
    converged: Array

    def take(self, which: Array) -> "Ascent":
        """Select problems."""
        return Ascent(self.point[:, which], self.value[which], self.hessian[:, :, which], self.converged[which])

    def with_problems(self, which: Array, others: "Ascent") -> "Ascent":
        """Replace some problems by `others`."""
        order = np.arange(len(self.value))
        order[which] = len(self.value) + np.arange(len(which))
        return Ascent.joined(self, others).take(order)

    def best_first(self) -> "Ascent":
        """Sort by height."""
        return self.take(np.argsort(-np.nan_to_num(self.value, nan=-np.inf), kind="stable"))

    def best_of(self, tries: int, heights: Array) -> "Ascent":
        """From a batch that repeats its problems `tries` times over, select each problem's highest."""
        count = len(heights) // tries
        return self.take(heights.reshape(tries, count).argmax(axis=0) * count + np.arange(count))

    @staticmethod
    def joined(*parts: "Ascent") -> "Ascent":
        """Put batches end to end."""
        fields = zip(*((part.point, part.value, part.hessian, part.converged) for part in parts), strict=True)
        return Ascent(*(np.concatenate(field, axis=-1) for field in fields))


def begin(start: Array, free: Array) -> Climbs:
    """Set out from each column of `start`."""
    batch, size = start.shape[1], len(free)
    point = np.array(start.T, dtype=float, order="C")
    sums, step = np.empty((batch, 1 + size + size * size)), np.empty((batch, size))
    return Climbs(point, point.copy(), sums, step, np.empty(batch), np.zeros(batch, dtype=bool))


def ended(climbs: Climbs) -> Ascent:
    """Give where the climbs got to."""
    value, _, hessian = Derivatives.of(climbs.sums, climbs.step.shape[1])
    return Ascent(np.ascontiguousarray(climbs.point.T), value.copy(), hessian, climbs.converged)


def rules_for(
    free: Array, tolerance: float = 1e-7, iterations: int = 200, region: Array | None = None, levels_off: float = 0.0
) -> Rules:
    """Give `Rules`, with the `free` coordinates as a mask."""
    moving = free.nonzero()[0]
    edges = np.zeros((0, len(moving) + 1)) if region is None else np.ascontiguousarray(region)
    return Rules(moving, edges, float(tolerance), int(iterations), float(levels_off))


def ascend(objective: Objective, start: Array, rules: Rules, compiled: bool) -> Ascent:
    """Climb any function from each column of `start`. Unless the steps are `compiled`, numba isn't loaded."""
    advance: Callable[..., int] = stepping.advance
    if compiled:
        from llbayes.kernel import loops

        advance = loops.advance
    climbs, active = begin(start, rules.free), np.arange(start.shape[1])
    with np.errstate(all="ignore"):
        for iteration in range(rules.iterations):
            if not len(active):
                break
            tried = objective(climbs.trial[active].T, active).packed()
            active = active[: advance(climbs, rules, active, tried, iteration)]
    return ended(climbs)
