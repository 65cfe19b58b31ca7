"""A model in the solver's coordinates: its samples, the limits on its points, climbing, and the way back."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from llbayes.arrays import Array
from llbayes.families.ops import NUMPY
from llbayes.kernel.newton import Ascent, rules_for
from llbayes.model.model import Model
from llbayes.solver.coordinates import Coordinates
from llbayes.solver.derivatives.programs import Layout
from llbayes.solver.derivatives.sample import Sample

_CLOSEST = 20.0  # a threshold is followed to within exp(-this) of the first failure, relative to the failures' spread


class Problem:
    """Maximisation of one model's likelihood, on its own data or on samples like them.

    Log times are taken less `centre` and over `spread`, so that no choice of unit affects the arithmetic.

    Attributes
    ----------
    a_index, b_index, b_indices
        Where a point holds those of ``z = a + b y``; and with several populations, every one's b.
    free, linear
        Mark the coordinates that move, and those of them that are no extra, cure or threshold. These come first.
    cure, threshold
        Where a point holds each, if it is free.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.layout, used, parts = model, Layout.of(model), model.data.used, model.parts
        first = parts[0].model
        self.a_index, self.b_index = first.scale.index, first.shape.index
        self.b_indices = [place.start + part.shape.index for _, part, place in parts]
        self.free = model.free[: self.layout.predictors[-1].stop]
        self.linear = self.free & (bool(model.endings) | (np.arange(len(self.free)) < first.extras.start))
        estimated = {name: one for name, one in first.parameters.items() if one.fixed is None}
        self.cure = estimated["cure"].place if "cure" in estimated else None
        self.threshold = estimated["threshold"].index if "threshold" in estimated else None

        with np.errstate(divide="ignore"):
            lower = np.log(used.lower)
        failed = used.failed
        upper = np.log(used.upper) if model.data.vague else np.where(failed, lower, np.inf)
        seen = lower
        if model.data.vague:  # the centre must lie past any threshold
            seen = np.where(~failed if "threshold" in model.added else used.lower > 0, lower, upper)
        self.centre = float(seen @ failed / failed.sum() if failed.any() else seen.mean())
        if first.scale.fixed is not None and not model.endings:  # then a is 0, and stays there
            self.centre = first.scale.stored(first.scale.fixed)
        offsets = seen - self.centre
        self.latest = float(offsets.max())
        spread = max(float(offsets @ offsets / len(seen)) ** 0.5, self.latest / 20, -float(offsets.min()) / 20)
        self.spread = spread if spread >= 1e-12 else 1.0
        self.coordinates = [Coordinates(part.model, self.centre, self.spread) for part in parts]
        self.ceiling = min(_CLOSEST - np.log(min(self.spread, 1)), 30)  # of the threshold's coordinate
        endings = model.endings.codes[None] if model.endings else None
        self.sample = self.sample_of(lower[None], upper[None], used.units[None], endings=endings)

    def sample_of(
        self, lower: Array, upper: Array, count: Array, rows: Array | slice = slice(None), endings: Array | None = None
    ) -> Sample:
        """Build samples from log times, each column standing for one of the data's used `rows`."""
        model, window, terms = self.model, None, dict[str, Array]()
        if model.data.truncated:
            with np.errstate(divide="ignore"):
                entry, cutoff = np.log([model.data.used.entry[rows], model.data.used_cutoff[rows]])[:, None]
            window = self.standard(entry), self.standard(cutoff)
        for name, design in model.designs.items():
            matrix = design.matrix[rows]
            matrix = matrix if name == "shape" else np.vstack([np.ones(len(matrix)), matrix.T]).T
            terms |= {part.prefix + ("stretch" if name == "shape" else name): matrix for part in model.parts}
        constants = {name: self.standard(np.array(knot)) for name, knot in model.log_knots.items()}
        if "threshold" in model.added:
            own = np.where(count > 0, upper, np.inf).min(axis=1)
            first = np.log(model.first_failure) if self.threshold is None else own
            constants = {"first": np.exp(first - self.centre), "spread": np.array(self.spread)}
            constants["anchored"] = np.array(float(self.coordinates[0].anchored))
        ends = self.standard(lower), self.standard(upper)
        return Sample.of(self.layout, ends, count, window, endings if model.endings else None, terms, constants)

    def standard(self, log_time: Array) -> Array:
        """Standardise log times."""
        standard = log_time - self.centre
        standard *= 1 / self.spread  # in place: with large data, allocating is most of the cost
        return standard

    def theta(self, point: Array, first_failure: Array | None = None) -> Array:
        """Convert the solver's points to the model's parameters."""
        with np.errstate(all="ignore"):
            pairs = zip(self.coordinates, self.model.parts, strict=True)
            return np.concatenate([own.theta(point[part.place], first_failure) for own, part in pairs])

    def point(self, theta: Array) -> Array:
        """Convert the model's parameters to the solver's points."""
        pairs = zip(self.coordinates, self.model.parts, strict=True)
        return np.concatenate([own.point(theta[part.place]) for own, part in pairs])[: len(self.free)]

    def extras(self, point: Array) -> Array:
        """Give the family's extras at points."""
        return self.theta(point)[self.model.extras]

    def covariance(self, point: Array, information: Array) -> Array:
        """Give the covariance of theta, with its positive entries as logs, from the information."""
        # A tiny imaginary step gives slopes that are exact, since no difference is taken.
        moved = self.theta(point[:, None] + 1e-30j * np.eye(len(point))[:, self.free])
        jacobian = 1e30 * moved.imag / np.where(self.model.positive[: len(point), None], moved.real, 1)
        return np.asarray(jacobian @ np.linalg.solve(information, jacobian.T))

    @cached_property
    def awkward(self) -> list[int]:
        """The coordinates along which the likelihood can level off or end, so that its curvature says little."""
        model, indices = self.model, np.arange(len(self.free))
        found = [] if self.threshold is None else [self.threshold]
        found += indices[self.cure].tolist() if self.cure else []
        return found + (indices[model.scale.place].tolist() if model.data.cut_off and self.free[self.a_index] else [])

    @cached_property
    def unanchored(self) -> list[int]:
        """Each a that late entry may leave free to run off, in a model where a search wouldn't come upon that."""
        model = self.model
        bounded = model.free_extras and model.family.region  # the others' slices already run out to their limits
        if not (model.data.late and (model.added or model.endings or bounded)):
            return []
        return [index for _, part, place in model.parts if self.free[index := place.start + part.scale.index]]

    @cached_property
    def region(self) -> Array | None:
        """The limits on the free extras or threshold, as `Rules` take them; None if they have none."""
        model, axes = self.model, np.eye(len(self.free))[:, self.free]
        if self.threshold is not None:
            return np.array([[*-axes[self.threshold], 0.0], [*axes[self.threshold], self.ceiling]])
        edges = list(model.family.region) if model.free_extras else []
        for axis, extra in enumerate(model.family.extras if model.free_extras else ()):
            if extra.limits:
                unit = np.eye(len(model.family.extras))[axis]
                edges += [(*-unit, -np.log(extra.limits[0].value)), (*unit, np.log(extra.limits[1].value))]
        if not edges:
            return None
        weights, bounds = np.array(edges)[:, :-1], np.array(edges)[:, -1]
        held = ~model.free[model.extras]
        bounds = bounds - weights[:, held] @ np.array(model.base_extras)[held]
        region = np.column_stack([weights @ axes[model.extras], bounds])
        return region[region[:, :-1].any(axis=1)]

    def capped(self, ceiling: float) -> Problem:
        """Give this problem with a lower limit on the threshold's coordinate."""
        other = copy.copy(self)
        other.ceiling = ceiling
        vars(other).pop("region", None)
        return other

    def centred(self, predictor: str, terms: Array) -> Problem:
        """Give this problem with one formula's terms measured from some values, so that its intercept is that there."""
        other, offset = copy.copy(self), np.r_[0, terms]
        blocks = [
            replace(block, terms={**block.terms, predictor: block.terms[predictor] - offset})
            for block in self.sample.blocks
        ]
        other.sample = replace(self.sample, blocks=tuple(blocks))
        return other

    def room(self, point: Array) -> Array:
        """Give how far inside each edge of the `region` a point lies."""
        return np.zeros(0) if self.region is None else self.region[:, -1] - self.region[:, :-1] @ point[self.free]

    def rising(self, points: Array) -> Array:
        """Mark the points at which every b is positive."""
        return np.asarray((points[self.b_indices] > 0).all(axis=0))

    def lowest_slopes(self, points: Array) -> Array:
        """Give a spline's lowest slopes over its mean slope, along a new first axis. All must be positive."""
        spline = self.model.own_form.spline(self.model.values(self.theta(points)))
        with np.errstate(all="ignore"):
            return np.asarray(np.array(spline.lowest_slopes(NUMPY)) / spline.line.shape)

    def inside(self, points: Array, margin: float = 1e-3) -> Array:
        """Move points within their limits: a threshold into its range, and a spline's bends in until it rises."""
        points = points.copy()
        if self.threshold is not None:
            points[self.threshold] = np.clip(points[self.threshold], 0, self.ceiling)
        if self.model.log_knots:
            points[self.model.weights] *= (1 - margin) / np.maximum(
                1 - self.lowest_slopes(points).min(axis=0), 1 - margin
            )
        return points

    def climb(
        self,
        sample: Sample,
        start: Array,
        samples: Array | None = None,
        tolerance: float = 1e-7,
        iterations: int = 200,
        free: Array | None = None,
    ) -> Ascent:
        """Maximise sample ``samples[i]``, by default the first, from ``start[:, i]``.

        Only the `free` coordinates move, by default the model's, and the Hessian is in those alone.
        """
        which = np.zeros(start.shape[1], dtype=int) if samples is None else samples
        moving, region = self.free if free is None else free, self.region
        if region is not None and free is not None:
            region = region[:, np.r_[free[self.free], True]]
            region = region[region[:, :-1].any(axis=1)] if region[:, :-1].any() else None

        levels_off = 1e-11 * (region is not None or bool(self.cure or self.model.log_knots))
        if self.model.endings and self.model.data.vague:  # the slope of a quadrature is not quite that of its value
            levels_off = 1e-6
        top = sample.climb(start, which, rules_for(moving, tolerance, iterations, region, levels_off))
        top.converged[:] &= self.rising(top.point)
        return top

    def flatness(self, tops: Ascent) -> Array:
        """Give each top's least curvature in a, b and the terms. Near 0, the climb ended on a plateau."""
        regular = self.linear.copy()
        if self.model.log_knots:  # the bends are much alike, and so are flat along their differences
            regular[self.model.weights] = False
        count = int(regular.sum())
        information = np.nan_to_num(-tops.hessian[:count, :count].T, posinf=0, neginf=0)
        return np.asarray(np.linalg.eigvalsh(information).min(axis=1, initial=np.inf))
