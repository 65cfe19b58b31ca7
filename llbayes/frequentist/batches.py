"""The Wald or likelihood-ratio interval that each sample of a batch would have alone, found for all at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from llbayes.arrays import Array, pieces
from llbayes.frequentist.profile import edge_radii
from llbayes.frequentist.profile_paths import Paths
from llbayes.kernel.newton import Ascent
from llbayes.model.parameters.parameter import Link
from llbayes.solver.batch import EVERY, Batch

_STEP = 1e-4  # in standard errors
_RAYS, _SECTIONS, _GOLDEN = 16, 16, (np.sqrt(5) - 1) / 2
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
            if root and len(self._axes) <= 2:
                found[side] = self._extreme(measure, root)
            if root and (len(self._axes) > 2 or self.batch.late.any()):
                found[side] = (np.minimum if root < 0 else np.maximum)(found[side], self._followed(measure, root))
        return link.inverse(np.where(self.above_pareto > roots[:, None] ** 2 / 2 + 0.1, found, np.nan))

    def _followed(self, measure: Measure, root: float) -> Array:
        """Give the bounds in more than two dimensions, or where late entry may have bent the region."""
        (batch, tops), sign, size = (self.batch, self.tops), np.sign(root), len(self._axes)
        found, good = np.full(len(tops.value), np.nan), np.flatnonzero(tops.converged)
        for own in (good[some] for some in pieces(len(good), size**2 * batch.count.shape[1], 2**22)):

            def height(points: Array, which: Array, own: Array = own) -> Array:
                return np.where(points[0] > 0, sign * measure(batch.theta(points, own[which]), own[which]), np.nan)

            paths = Paths(batch.sample, batch.model.free, None, height, own, tops.value[own])
            found[own] = sign * paths.follow(tops.point[:, own], np.full(len(own), abs(root)), size)
        return found

    @cached_property
    def _rings(self) -> dict[float, Array]:
        return {}

    def _on_edge(self, angle: Array, guess: Array, reach: float) -> tuple[Array, Array]:
        """Give each sample's point on the edge of its likelihood region in one direction, and the radius there."""
        rays = np.einsum("ds,dks->ks", np.array([np.cos(angle), np.sin(angle)])[: len(self._axes)], self._axes)
        radii, good = np.zeros(len(angle)), np.flatnonzero(self.tops.converged)
        sample, free = self.batch.sample, self.batch.model.free
        radii[good] = edge_radii(sample, self.tops, free, good, rays[:, good], guess[good], reach)
        return self.tops.point + rays * radii, radii

    def _extreme(self, measure: Measure, root: float) -> Array:
        """Give the furthest value on the edge: the best of a ring of rays, improved by golden sections."""
        sign, reach, size = np.sign(root), round(abs(root), 12), len(self.tops.value)
        angles = np.linspace(0, 2 * np.pi, _RAYS if len(self._axes) == 2 else 2, endpoint=False)
        if reach not in self._rings:
            ring = [self._on_edge(np.full(size, angle), np.full(size, reach), reach) for angle in angles]
            self._rings[reach] = np.array([[*point, radius] for point, radius in ring])
        points, radii = self._rings[reach][:, :-1], self._rings[reach][:, -1]
        if len(self._axes) == 1:  # the whole segment, since a quantity need not be monotone along it
            return np.asarray(
                sign * np.max([sign * self.at(measure, p) for p in np.linspace(points[0], points[1], 257)], axis=0)
            )
        heights = np.array([sign * self.at(measure, point) for point in points])
        best, highest = heights.argmax(axis=0), heights.max(axis=0)
        middle, radius = angles[best], radii[best, np.arange(size)]
        low, high = middle - angles[1], middle + angles[1]
        for _ in range(_SECTIONS):
            wider = np.where(high - middle > middle - low, high, low)
            angle = middle + (1 - _GOLDEN) * (wider - middle)
            point, reached = self._on_edge(angle, radius, reach)
            height = sign * self.at(measure, point)
            better = height > highest
            dropped, middle = np.where(better, middle, angle), np.where(better, angle, middle)
            low, high = np.where(dropped < middle, dropped, low), np.where(dropped < middle, high, dropped)
            highest, radius = np.where(better, height, highest), np.where(better, reached, radius)
        return np.asarray(sign * highest)
