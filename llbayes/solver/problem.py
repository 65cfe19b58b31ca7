"""A model in the solver's coordinates: standardising, starting points, climbing, and the way back."""

from functools import cached_property

import numpy as np

from llbayes.arrays import Array
from llbayes.model.model import Model
from llbayes.solver.newton import Ascent, ascend
from llbayes.solver.sample import Derivatives, Layout, Sample

_LATE_ENTRY_STARTS = [(0, 1), (3, 1), (-2, 1), (0, 0.3), (0, 4)]  # each a shift of a, and a factor on b


class Problem:
    """Maximisation of one model's likelihood, on its own data or on samples like them.

    Log times are taken less `centre` and over `spread`, so that no choice of unit affects the arithmetic.

    Attributes
    ----------
    a_index, b_index
        Where a point holds those of ``z = a + b y``: ``b = shape * spread`` and ``a = shape * (centre - log scale)``.
    free, linear
        Mark the coordinates that move, and those of them in which z is linear.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.layout, used = model, Layout.of(model), model.data.used
        self.a_index, self.b_index = model.scale.index, model.shape.index
        self.free = model.free[: model.extras.stop]
        self.linear = self.free & (np.arange(len(self.free)) < model.extras.start)
        with np.errstate(divide="ignore"):
            lower = np.log(used.lower)
        failed = used.failed
        upper = np.log(used.upper) if model.data.vague else np.where(failed, lower, np.inf)
        seen = np.where(used.lower > 0, lower, upper) if model.data.vague else lower
        self.centre = float(seen @ failed / failed.sum() if failed.any() else seen.mean())
        if model.scale.fixed is not None:  # then a is 0, and stays there
            self.centre = model.scale.stored(model.scale.fixed)
        offsets = seen - self.centre
        self._latest = float(offsets.max())
        spread = max(float(offsets @ offsets / len(seen)) ** 0.5, self._latest / 20, -float(offsets.min()) / 20)
        self.spread = spread if spread >= 1e-12 else 1.0
        self.sample = self.sample_of(lower[None], upper[None], used.units[None])

    def sample_of(self, lower: Array, upper: Array, count: Array, rows: Array | slice = slice(None)) -> Sample:
        """Build samples from log times, each column standing for one of the data's used `rows`."""
        model, entry = self.model, None
        if model.data.truncated:
            with np.errstate(divide="ignore"):
                entry = self.standard(np.log(model.data.used.entry[rows]))
        terms = {name: one.design.matrix[rows] for name, one in model.parameters.items() if one.design}
        return Sample.of(self.layout, self.standard(lower), self.standard(upper), count, entry, terms)

    def standard(self, log_time: Array) -> Array:
        """Standardise log times."""
        standard = log_time - self.centre
        standard *= 1 / self.spread  # in place: with large data, allocating is most of the cost
        return standard

    @cached_property
    def _logged(self) -> list[int]:
        return [predictor.start for predictor in self.layout.predictors if predictor.logged]

    def theta(self, point: Array) -> Array:
        """Convert the solver's points to the model's parameters."""
        theta = point.copy()
        with np.errstate(all="ignore"):
            sigma = self.spread / point[self.b_index]
            theta[self.b_index] = 1 / sigma
            theta[self.model.scale.place] *= -sigma
            theta[self.a_index] += self.centre
            for index in self._logged:
                theta[index] = np.exp(point[index])
        for one in self.model.parameters.values():  # exactly, not by way of a logarithm
            if one.fixed is not None:
                theta[one.index] = one.stored(one.fixed)
        return theta

    def point(self, theta: Array) -> Array:
        """Convert the model's parameters to the solver's points."""
        point, shape = theta[: len(self.free)].astype(float), theta[self.b_index]
        point[self.a_index] -= self.centre
        point[self.model.scale.place] *= -shape
        point[self.b_index] = shape * self.spread
        point[self._logged] = np.log(point[self._logged])
        return point

    def extras(self, point: Array) -> Array:
        """Give the family's extras at points."""
        return self.theta(point)[self.model.extras]

    def covariance(self, point: Array, information: Array) -> Array:
        """Give the covariance of theta, with its positive entries as logs, from the information."""
        location, b = self.model.scale.place, point[self.b_index]
        jacobian = np.eye(len(point))
        jacobian[self.b_index, self.b_index] = 1 / b
        jacobian[location, location] *= -self.spread / b
        jacobian[location, self.b_index] = self.spread * point[location] / b**2
        jacobian = jacobian[:, self.free]
        return np.asarray(jacobian @ np.linalg.solve(information, jacobian.T))

    @cached_property
    def region(self) -> Array | None:
        """The limits on the free extras, as `ascend` takes them; None if they have none."""
        model, edges = self.model, list(self.model.family.region)
        for axis, extra in zip(np.eye(len(model.family.extras)), model.family.extras, strict=True):
            if extra.limits:
                edges += [(*-axis, -np.log(extra.limits[0].value)), (*axis, np.log(extra.limits[1].value))]
        if not (model.free_extras and edges):
            return None
        weights, bounds = np.array(edges)[:, :-1], np.array(edges)[:, -1]
        varied = model.free[model.extras]
        bounds = bounds - weights[:, ~varied] @ np.array(model.base_extras)[~varied]
        region = np.column_stack([np.zeros((len(edges), self.linear.sum())), weights[:, varied], bounds])
        return region[region[:, :-1].any(axis=1)]

    def room(self, point: Array) -> Array:
        """Give how far inside each edge of the `region` a point lies."""
        return np.zeros(0) if self.region is None else self.region[:, -1] - self.region[:, :-1] @ point[self.free]

    def starts(self) -> Array:
        """Give rough points to climb from: one where the likelihood is concave, and otherwise several."""
        model, family = self.model, self.model.family
        choices = [model.base_extras]
        if model.free_extras and family.starts:
            names = family.parameters[2:]
            merged = (tuple(map(model.fixed.get, names, start)) for start in family.starts)
            choices = [extras for extras in dict.fromkeys(merged) if family.allows(*extras)] or choices
        variants = _LATE_ENTRY_STARTS[: (5 if family.log_concave else 2) if model.data.truncated else 1]
        share_failed, points = max(model.data.failures, 0.5) / model.data.n, []
        for extras in choices:
            a, low, high = family.ppf(np.array([share_failed / 2, 0.16, 0.84]), *extras)
            b = (high - low) / 2 if model.shape.fixed is None else model.shape.fixed * self.spread
            if family.tails(*extras)[1] == np.inf:  # past z = 5 in a thin tail, Newton creeps or overflows
                a = min(a, 5 - b * self._latest / self.spread)
            for shift, factor in variants:
                point = np.zeros(len(self.free))
                point[self.a_index] = a + shift if self.free[self.a_index] else 0.0
                point[self.b_index] = b * factor if self.free[self.b_index] else b
                point[model.extras] = extras
                for index in self._logged:
                    point[index] = np.log(point[index])
                points.append(point)
        return np.array(points).T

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
        region, moving = (self.region, self.free) if free is None else (None, free)

        def whole(values: Array, active: Array | slice) -> Array:
            if len(values) == len(start):
                return values
            points = start[:, active].copy()
            points[moving] = values
            return points

        def objective(values: Array, active: Array) -> Derivatives:
            return sample.derivatives(whole(values, active), which[active], moving)

        top = ascend(objective, start[moving], tolerance, region, iterations)
        points = whole(top.point, slice(None))
        return Ascent(points, top.value, top.hessian, top.converged & (points[self.b_index] > 0))

    def flatness(self, tops: Ascent) -> Array:
        """Give each top's least curvature in the linear coordinates. Near 0, the climb ended on a plateau."""
        count = int(self.linear.sum())
        information = np.nan_to_num(-tops.hessian[:count, :count].T, posinf=0, neginf=0)
        return np.asarray(np.linalg.eigvalsh(information).min(axis=1, initial=np.inf))

    def refit(self, sample: Sample, samples: Array, near: Array, tolerance: float = 1e-4) -> Ascent:
        """Maximise each of `samples`, which were simulated from the point `near`."""
        model = self.model
        several_peaks = model.free_extras and not model.family.log_concave
        starts = np.column_stack([near, self.starts()]) if several_peaks else near[:, None]
        tries = starts.shape[1]
        tops = self.climb(sample, np.repeat(starts, len(samples), axis=1), np.tile(samples, tries), tolerance, 80)
        if tries > 1:
            tops = tops.best_of(tries, np.where(tops.converged, tops.value, -np.inf))
        if model.design or model.data.truncated:
            tops.converged[self.flatness(tops) < 1e-9] = False
        return tops
