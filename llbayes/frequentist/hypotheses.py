"""The hypothesis that a quantity has the value that it has at some point, as a surface in the solver's coordinates.

For a parameter, a quantile or a probability the surface is a plane. Any other is taken as the paraboloid that matches
it at that point, so that testing thousands of samples never evaluates the quantity again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.kernel.newton import Ascent, Derivatives, ascend, rules_for
from llbayes.solver.derivatives.sample import Sample
from llbayes.solver.problem import Problem

_SLOPE_STEP, _BEND_STEP = 1e-5, 3e-3  # in standard errors


@dataclass(frozen=True)
class Hypothesis:
    """The points ``point + along @ t - across * (t @ bend @ t) / 2``. The quantity rises in the direction `across`."""

    problem: Problem
    point: Array
    along: Array
    across: Array
    bend: Array

    @classmethod
    def of(
        cls, problem: Problem, point: Array, axes: Array, height: Callable[[Array], Array], plane: bool
    ) -> "Hypothesis | None":
        """Find the level surface of `height`, a function of points; None if that has no slope there."""
        ahead, behind = height(point[:, None] + _SLOPE_STEP * np.hstack([axes, -axes])).reshape(2, -1)
        slope = (ahead - behind) / (2 * _SLOPE_STEP)
        steepness = np.linalg.norm(slope)
        if not 0 < steepness < np.inf:
            return None
        along = axes @ np.linalg.svd(slope[None])[2][1:].T
        bend = np.zeros((along.shape[1], along.shape[1]))
        if bend.size and not plane:
            one, other = _BEND_STEP * along[:, :, None], _BEND_STEP * along[:, None, :]
            corners = np.stack([one + other, -one - other, one - other, other - one], axis=1)
            values = height(point[:, None] + corners.reshape(len(point), -1)).reshape(4, *bend.shape)
            bend = (values[0] + values[1] - values[2] - values[3]) / (4 * _BEND_STEP**2 * steepness)
        return cls(problem, point, along, axes @ slope / steepness, bend) if np.isfinite(bend).all() else None

    def _points(self, t: Array) -> Array:
        return np.asarray(
            self.point[:, None] + self.along @ t - np.outer(self.across, (t * (self.bend @ t)).sum(axis=0) / 2)
        )

    def fit(self, sample: Sample, samples: Array, tops: Ascent, tolerance: float) -> Ascent:
        """Maximise each of `samples` on the surface, starting next to its own maximum among `tops`."""
        free, bent = self.problem.free, self.bend.any()
        along, across = self.along[free], self.across[free]

        def objective(t: Array, active: Array) -> Derivatives:
            points = self._points(t)
            value, gradient, hessian = sample.derivatives(points, samples[active], free)
            value = np.where(self.problem.rising(points), value, -np.inf)
            if not bent:
                return Derivatives(value, along.T @ gradient, along.T @ np.tensordot(along.T, hessian, 1))
            tangents = along[:, :, None] - across[:, None, None] * (self.bend @ t)
            curvature = np.einsum("ian,ijn,jbn->abn", tangents, hessian, tangents) - self.bend[..., None] * (
                across @ gradient
            )
            return Derivatives(value, np.einsum("ian,in->an", tangents, gradient), curvature)

        rules = rules_for(np.ones(len(self.bend), dtype=bool), tolerance, iterations=80)
        weighed = along.T @ tops.hessian[:, :, tops.converged].sum(axis=2)
        offsets = np.where(tops.converged, tops.point - self.point[:, None], 0)[free]
        start = np.linalg.pinv(weighed @ along) @ weighed @ offsets
        start *= self.problem.rising(self._points(start))
        return ascend(objective, start, rules, compiled=True)

    def signed_roots(self, free: Ascent, held: Ascent) -> Array:
        """Give the signed root of the likelihood ratio, which is positive where the estimate lies below the surface."""
        moving = self.problem.free
        basis = np.column_stack([self.across, self.along])[moving]
        placed = np.linalg.solve(basis, (free.point - self.point[:, None])[moving])
        above = placed[0] + (placed[1:] * (self.bend @ placed[1:])).sum(axis=0) / 2
        return np.asarray(-np.sign(above) * np.sqrt(2 * np.maximum(free.value - held.value, 0)))
