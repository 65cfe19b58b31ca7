"""A model in the solver's coordinates: standardising, starting points, and the way back."""

from functools import cached_property

import numpy as np

from llbayes.arrays import Array
from llbayes.model import MU, SHAPE, Model
from llbayes.solver.newton import Ascent, ascend
from llbayes.solver.sample import Derivatives, Sample


class Problem:
    """Maximisation of one model's likelihood, on its own data or on samples like them.

    Log times are taken less `centre` and over `spread`, so that no choice of unit affects the arithmetic.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        lower, upper, _, count = model.data._used
        with np.errstate(divide="ignore"):
            low = np.log(lower)
        failed = upper < np.inf
        vague = model.data._vague
        high = np.log(upper) if vague else np.where(failed, low, np.inf)
        seen = np.where(lower > 0, low, high) if vague else low
        self.centre = float(seen @ failed / failed.sum() if failed.any() else seen.mean())
        if "scale" in model.fixed:  # then a is 0, and stays there
            self.centre = float(np.log(model.fixed["scale"]))
        offsets = seen - self.centre
        self._top = float(offsets.max())
        self.spread = max(float(offsets @ offsets / len(seen)) ** 0.5, self._top / 20, -float(offsets.min()) / 20)
        if self.spread < 1e-12:
            self.spread = 1.0
        self.free = model.free[[MU, SHAPE, *range(2, model.extras.stop)]]
        self.linear = self.free & (np.arange(len(self.free)) < model.extras.start)  # the free coordinates of z
        self.sample = self.sample_of(low[None], high[None], count[None])

    def sample_of(self, lower: Array, upper: Array, count: Array, rows: Array | slice = slice(None)) -> Sample:
        """Build samples from log times, each column standing for one of the data's informative `rows`."""
        model, entry = self.model, None
        if model.data._truncated:
            with np.errstate(divide="ignore"):
                entry = self.standard(np.log(model.data._used[2][rows]))
        x = model.design.matrix[rows] if model.design else None
        return Sample.of(model.family, self.standard(lower), self.standard(upper), count, entry, x)

    def standard(self, log_time: Array) -> Array:
        """Standardise log times."""
        return (log_time - self.centre) * (1 / self.spread)

    def theta(self, point: Array) -> Array:
        """Convert the solver's points to the model's parameters."""
        model, theta = self.model, point.copy()
        with np.errstate(all="ignore"):
            sigma = self.spread / point[1]
            theta[SHAPE], theta[MU] = 1 / sigma, self.centre - sigma * point[0]
            theta[model.slopes] *= -sigma
            theta[model.extras] = model.family.from_working(point[model.extras]) if model.family.extras else 0
            for name in set(model.fixed) - {"shape", "scale"}:  # exactly, not by way of a logarithm
                theta[model.names.index(name)] = model.fixed[name]
        return theta

    def point(self, theta: Array) -> Array:
        """Convert the model's parameters to the solver's points."""
        model, point = self.model, theta[: self.model.extras.stop].copy()
        point[0], point[1] = theta[SHAPE] * (self.centre - theta[MU]), theta[SHAPE] * self.spread
        point[model.slopes] *= -theta[SHAPE]
        point[model.extras] = model.family.to_working(theta[model.extras]) if model.family.extras else 0
        return point

    def covariance(self, point: Array, information: Array, free: Array) -> Array:
        """Give the covariance of theta, with its positive entries as logs, from the information in `free`."""
        jacobian = np.eye(len(point))
        slopes, a, b = self.model.slopes, point[0], point[1]
        jacobian[:2, :2] = [[0, 1 / b], [-self.spread / b, self.spread * a / b**2]]
        jacobian[slopes, slopes] *= -self.spread / b
        jacobian[slopes, 1] = self.spread * point[slopes] / b**2
        jacobian = jacobian[:, free]
        result: Array = jacobian @ np.linalg.solve(information, jacobian.T)
        return result

    @cached_property
    def region(self) -> Array | None:
        """The limits on the free extras, as `ascend` takes them; None if they have none."""
        model = self.model
        edges = list(model.family.region)
        for axis, extra in zip(np.eye(len(model.family.extras)), model.family.extras, strict=True):
            if extra.limits:
                edges += [(*-axis, -np.log(extra.limits[0].value)), (*axis, np.log(extra.limits[1].value))]
        if not (model.free_extras and edges):
            return None
        rows = np.array(edges, dtype=float)
        varied = model.free[model.extras]
        bounds = rows[:, -1] - rows[:, :-1][:, ~varied] @ np.array(model.base_extras)[~varied]
        others = np.zeros((len(rows), int(self.linear.sum())))
        region = np.column_stack([others, rows[:, :-1][:, varied], bounds])
        return region[region[:, :-1].any(axis=1)]

    def starts(self) -> Array:
        """Give rough points to climb from: one where the likelihood is concave, and otherwise several."""
        model, family = self.model, self.model.family
        choices = [model.base_extras]
        if model.free_extras:
            fixed = [model.fixed.get(extra.name) for extra in family.extras]
            merged = (
                tuple(s if f is None else f for s, f in zip(start, fixed, strict=True)) for start in family.starts
            )
            choices = [extras for extras in dict.fromkeys(merged) if family.allows(*extras)]
        failed = max(model.data.failures, 0.5) / model.data.n
        columns = []
        for extras in choices:
            a, low, high = family.ppf(np.array([failed / 2, 0.16, 0.84]), *extras)
            b = model.fixed["shape"] * self.spread if "shape" in model.fixed else (high - low) / 2
            if family.tails(*extras)[1] == np.inf:  # in a thin tail Newton creeps, or overflows
                a = min(a, 5 - b * self._top / self.spread)
            variants = [(0, 1), (3, 1), (-2, 1), (0, 0.3), (0, 4)] if model.data._truncated else [(0, 1)]
            for shift, stretch in variants if family.log_concave else variants[:2]:
                head = [a + shift if self.free[0] else 0.0, b * stretch if self.free[1] else b]
                columns.append([*head, *[0.0] * len(model.terms), *family.to_working(extras)])
        return np.array(columns).T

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
        samples = np.zeros(start.shape[1], dtype=int) if samples is None else samples
        region = self.region if free is None else None
        free = self.free if free is None else free

        def objective(values: Array, active: Array) -> Derivatives:
            if len(values) == len(start) and not self.model.free_extras:
                return sample.linear(values, samples[active])
            point = start[:, active]
            point[free] = values
            return sample.derivatives(point, samples[active], free)

        if not free.any():
            with np.errstate(all="ignore"):
                value = sample.linear(start, samples, slopes=False)[0]
            return Ascent(start, value, np.zeros((0, 0, len(value))), np.isfinite(value))
        top = ascend(objective, start[free], tolerance, region, iterations)
        point = top.point
        if len(point) < len(start):
            point = start.copy()
            point[free] = top.point
        return Ascent(point, top.value, top.hessian, top.converged & (point[1] > 0))

    def refit(self, sample: Sample, samples: Array, near: Array, tolerance: float = 1e-4) -> Ascent:
        """Maximise each of `samples`, which were simulated from the point `near`."""
        model = self.model
        starts = near[:, None]
        if not model.family.log_concave and model.free_extras:
            starts = np.column_stack([near, self.starts()])
        many = starts.shape[1]
        top = self.climb(sample, np.repeat(starts, len(samples), axis=1), np.tile(samples, many), tolerance, 80)
        if many > 1:
            best = np.where(top.converged, top.value, -np.inf).reshape(many, -1).argmax(axis=0)
            top = top.take(best * len(samples) + np.arange(len(samples)))
        if model.design or model.data._truncated:  # a climb that ends on a plateau has found no maximum
            linear = int(self.linear.sum())
            curvature = np.linalg.eigvalsh(np.nan_to_num(-top.hessian[:linear, :linear].T, posinf=0, neginf=0))
            top.converged[curvature[:, 0] < 1e-9] = False
        return top
