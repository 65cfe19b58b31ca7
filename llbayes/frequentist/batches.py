"""The Wald or likelihood-ratio interval that each sample of a batch would have alone, found for all at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from llbayes.arrays import Array, pieces
from llbayes.frequentist.profile_paths import Paths
from llbayes.frequentist.rays import circle, edge_radii
from llbayes.kernel.newton import Ascent
from llbayes.model.parameters.parameter import Link
from llbayes.solver.batch import EVERY, Batch

_STEP = 1e-4  # in standard errors
_RAYS = 16
# Of theta, and the sample that each of its columns belongs to. It is on the scale of a link.
Measure = Callable[[Array, Array | slice], Array]


@dataclass(frozen=True)
class Maxima:
    """A batch with its `tops`, and how far each of those lies above the limit at a scale of 0, a Pareto tail."""

    batch: Batch
    tops: Ascent
    above_pareto: Array

    @classmethod
    def of(cls, batch: Batch, ends: Ascent) -> Maxima:
        """Judge the ends of a batch's climbs."""
        with np.errstate(all="ignore"):
            tops = batch.tops(ends)
            gaps = batch.above_pareto(tops)
        tops.converged[:] &= gaps > 1e-3
        return cls(batch, tops, gaps)

    def at(self, measure: Measure, points: Array | None = None) -> Array:
        """Evaluate at a point for each sample; by default at its top."""
        return measure(self.batch.theta(self.tops.point if points is None else points), EVERY)

    @cached_property
    def _axes(self) -> Array:
        """Directions of one standard error, with shape (direction, coordinate, sample)."""
        root = np.linalg.cholesky(np.linalg.inv(-self.tops.hessian.T))
        axes = np.zeros((root.shape[1], *self.tops.point.shape))
        axes[:, self.batch.model.free] = root.T
        return axes

    def error(self, measure: Measure) -> Array:
        """Give the delta method's standard errors."""
        ahead, behind = (
            np.array([self.at(measure, self.tops.point + way * axis) for axis in self._axes]) for way in (_STEP, -_STEP)
        )
        return np.asarray(np.linalg.norm(ahead - behind, axis=0) / (2 * _STEP))

    def surely_positive(self, measure: Measure) -> Array:
        """Mark the samples for which something is far above 0."""
        return np.asarray(self.at(measure) > 6 * self.error(measure))

    def bounds(self, measure: Measure, link: Link, probabilities: Array, by_likelihood: bool) -> Array:
        """Give the bounds, with shape (probabilities, samples). They are NaN where a sample needs a fit of its own."""
        roots, estimate = ndtri(probabilities), self.at(measure)
        if not by_likelihood:
            return link.inverse(estimate + roots[:, None] * self.error(measure))
        found = np.tile(estimate, (len(roots), 1))
        for side, root in enumerate(roots.tolist()):
            if not root:
                continue
            if len(self._axes) > 2:
                found[side] = self._followed(measure, root, self.tops.point)
            else:
                found[side] = self._from_ring(measure, root)
        return link.inverse(np.where(self.above_pareto > roots[:, None] ** 2 / 2 + 0.1, found, np.nan))

    def _followed(self, measure: Measure, root: float, starts: Array) -> Array:
        """Give each sample's likelihood-ratio bound at one signed root, from a start for each."""
        (batch, tops), sign, size = (self.batch, self.tops), np.sign(root), len(self._axes)
        found, good = np.full(len(tops.value), np.nan), np.flatnonzero(tops.converged)
        for own in (good[some] for some in pieces(len(good), size**2 * batch.count.shape[1], 2**22)):

            def height(points: Array, which: Array, own: Array = own) -> Array:
                return np.where(points[0] > 0, sign * measure(batch.theta(points, own[which]), own[which]), np.nan)

            paths = Paths(batch.sample, batch.model.free, None, height, own, tops.value[own])
            found[own] = sign * paths.follow(starts[:, own], np.full(len(own), abs(root)), size)
        return found

    @cached_property
    def _rings(self) -> dict[float, Array]:
        return {}

    def _ring(self, reach: float) -> Array:
        """Give points around the edge of each sample's region, with shape (ray, coordinate, sample)."""
        if reach not in self._rings:
            good, ring = np.flatnonzero(self.tops.converged), []
            sample, free, guess = self.batch.sample, self.batch.model.free, np.full(len(good), reach)
            for direction in circle(_RAYS if len(self._axes) == 2 else 2).T:
                rays = np.tensordot(direction[: len(self._axes)], self._axes, 1)[:, good]
                points = self.tops.point.copy()
                points[:, good] += rays * edge_radii(sample, self.tops, free, good, rays, guess, reach)
                ring.append(points)
            self._rings[reach] = np.array(ring)
        return self._rings[reach]

    def _from_ring(self, measure: Measure, root: float) -> Array:
        """Do as `_followed` does from the best of some points around the edge, on which there may be several peaks."""
        sign, ring = np.sign(root), self._ring(round(abs(root), 12))
        heights = np.array([sign * self.at(measure, points) for points in ring])
        starts = np.take_along_axis(ring, heights.argmax(axis=0)[None, None], axis=0)[0]
        found = sign * self._followed(measure, root, starts)
        if self.batch.late.any():  # the region may bend out of the rays' sight
            found = np.maximum(found, sign * self._followed(measure, root, self.tops.point))
        slid_back = found < heights.max(axis=0) - 1e-4 * self.error(measure)
        return np.where(slid_back, np.nan, sign * found)
