"""Likelihood-ratio intervals calibrated by simulation.

To test a value: fit under that constraint, simulate from that fit under the data's censoring, and compare the observed
signed root of the likelihood ratio with its simulated distribution. The interval is the values not rejected.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from llbayes.arrays import Array, quantiles
from llbayes.errors import DataError, NoIntervalError, whole
from llbayes.families.ops import NUMPY
from llbayes.frequentist.estimators import two_parameter_obstacle
from llbayes.frequentist.profile import Profile
from llbayes.model.model import Model
from llbayes.results.quantities import Target, parameter_target, quantity_target
from llbayes.results.rules import Pivotal, Request, Solution
from llbayes.simulate import Simulator
from llbayes.solver.climbing import refit
from llbayes.solver.existence import estimable
from llbayes.solver.maximum import Maximum
from llbayes.solver.newton import Ascent, ascend
from llbayes.solver.sample import Derivatives, Sample

_Curve = Callable[[Array], tuple[Any, Any]]  # from positions to a and b
_COVERED = ("shape", "scale", "quantile", "reliability", "failure_probability", "cumulative_hazard", "hazard")
_HOPELESS = 8.0  # an observed root past this is rejected with no need to simulate


def obstacle(model: Model, options: Mapping[str, Any]) -> str | None:
    """Say why the method doesn't apply, if it doesn't."""
    return two_parameter_obstacle(model) or ("it needs at least two failures" if model.data.failures == 1 else None)


class Hypothesis:
    """That the target's number `index` is `linked`, on the scale of its link.

    The (a, b) of ``z = a + b y`` at which that holds form a curve. `start` is the position on it nearest the estimate.
    """

    def __init__(self, maximum: Maximum, target: Target, index: int, linked: float) -> None:
        self.maximum, self.problem = maximum, maximum.problem
        self.target, self.index, self.linked = target, index, linked
        self.at = 1.0 if target.at is None else target.at[index]
        problem = self.problem
        self.estimate = maximum.point[problem.a_index], maximum.point[problem.b_index]
        build = {"shape": self._of_shape, "hazard": self._of_hazard}.get(target.name, self._through_a_point)
        self._curve, self.start = build()

    def _of_shape(self) -> tuple[_Curve, float]:
        """Hold b. The position is a."""
        b = np.exp(self.linked) * self.problem.spread
        return lambda a: (a, b), self.estimate[0]

    def _of_hazard(self) -> tuple[_Curve, float]:
        """Hold ``shape * (hazard of Z at z) / time``. The position is z at that time."""
        problem, y = self.problem, self.problem.standard(np.log(self.at))
        standard = problem.model.life(problem.model.pack(1.0, 0.0))

        def curve(z: Array) -> tuple[Array, Array]:
            b = np.exp(self.linked - standard.log_hazard(z)) * self.at * problem.spread
            return z - b * y, b

        return curve, self.estimate[0] + self.estimate[1] * y

    def _through_a_point(self) -> tuple[_Curve, float]:
        """Hold one point (y, z) of the line, as a quantile or a probability does. The position is b."""
        problem, name, linked = self.problem, self.target.name, self.linked
        family, extras = problem.model.family, problem.model.base_extras
        y = problem.standard(np.log(self.at))
        if name in ("scale", "quantile"):
            y = problem.standard(np.asarray(linked))
            z = 0.0 if name == "scale" else family.ppf(self.at, *extras)
        elif name == "cumulative_hazard":
            z = family.at_log_sf(-np.exp(linked), *extras)
        else:
            log_odds = linked if name == "failure_probability" else -linked
            z = family.quantile(NUMPY, -NUMPY.softplus(-log_odds), -NUMPY.softplus(log_odds), *extras)
        # Far from the data the line pivots about their centre, so start with the z there about unchanged.
        a_hat, b_hat = self.estimate
        slope = (z - a_hat) / y if abs(y) > 3 else b_hat
        return lambda b: (z - b * y, b), slope if slope > 0 else b_hat / (1 + abs(y))

    def points(self, positions: Array) -> Array:
        """Give the solver's points at positions along the curve."""
        points = np.repeat(self.maximum.point[:, None], len(positions), axis=1)
        points[self.problem.a_index], points[self.problem.b_index] = self._curve(positions)
        return points

    def fit(self, sample: Sample, samples: Array, start: float, tolerance: float) -> Ascent:
        """Maximise each of `samples` along the curve."""
        free = self.problem.free

        def objective(position: Array, active: Array) -> Derivatives:
            step = 1e-4 * (1 + np.abs(position[0]))
            before, here, after = (self.points(position[0] + side * step) for side in (-1, 0, 1))
            tangent = (after - before)[free] / (2 * step)
            bend = (after - 2 * here + before)[free] / step**2
            value, gradient, hessian = sample.derivatives(here, samples[active], free)
            slope = (gradient * tangent).sum(axis=0)
            curvature = ((hessian * tangent).sum(axis=1) * tangent + gradient * bend).sum(axis=0)
            return Derivatives(
                np.where(here[self.problem.b_index] > 0, value, -np.inf), slope[None], curvature[None, None]
            )

        return ascend(objective, np.full((1, len(samples)), start), tolerance, iterations=80)

    def signed_root(self, free: Ascent, held: Ascent) -> Array:
        """Give the signed root of the likelihood ratio, which rises with the value tested."""
        estimate = self.target.linked(self.problem.theta(free.point))[self.index]
        return np.asarray(np.sign(self.linked - estimate) * np.sqrt(2 * np.maximum(free.value - held.value, 0)))


class Calibrated(Profile, Pivotal):
    """Inverts the simulated test. Every value is tested with the same random numbers, so the search is smooth."""

    label = "calibrated likelihood ratio"
    costly = True

    def __init__(self, request: Request, solution: Solution) -> None:
        super().__init__(request, solution)
        whole("draws", request.draws, 100)
        self._found: dict[tuple[str, float, float], float] = {}  # a report asks for each bound more than once

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self.model)

    def _simulate(self, target: Target, index: int, linked: float) -> tuple[float, Array]:
        """Give the observed signed root of a value, and those of samples simulated under it."""
        problem, hypothesis = self.maximum.problem, Hypothesis(self.maximum, target, index, linked)
        held = hypothesis.fit(problem.sample, np.zeros(1, dtype=int), hypothesis.start, 1e-7)
        observed = float(hypothesis.signed_root(self.maximum.peaks, held)[0])
        truth, roots = hypothesis.points(held.point[0]), [np.empty(0)]
        rng = np.random.default_rng(self.request.seed)
        batches = self._simulator.draw(problem.theta(truth), self.request.draws, rng)
        for batch in batches if abs(observed) < _HOPELESS else ():
            two_failures = np.vecdot(batch.count, batch.upper < np.inf) >= 2
            usable = np.flatnonzero(two_failures & estimable(self.model, batch.lower, batch.upper, batch.count))
            if len(usable):
                sample = problem.sample_of(batch.lower, batch.upper, batch.count, batch.rows)
                free = refit(problem, sample, usable, truth[:, 0], tolerance=3e-3)
                along = hypothesis.fit(sample, usable, held.point[0, 0], tolerance=3e-3)
                roots.append(hypothesis.signed_root(free, along)[free.converged & along.converged])
        return observed, np.concatenate(roots)

    def _test(self, target: Target, index: int, linked: float, probabilities: Array) -> tuple[float, Array]:
        """Give the observed signed root, and its critical values."""
        observed, simulated = self._simulate(target, index, linked)
        count = len(simulated)
        if count < 20:  # the value is so far out that the observed root is huge, or two failures next to impossible
            return float(np.nan_to_num(observed, nan=np.inf)), ndtri(probabilities)
        # At these positions a further draw falls below the quantile with exactly the stated probability.
        return observed, quantiles(simulated, np.clip((probabilities * (count + 1) - 1) / (count - 1), 0, 1))

    def _check(self, target: Target, probabilities: Array) -> None:
        needed = math.ceil(round(2 / np.minimum(probabilities, 1 - probabilities).min(), 6))
        if self.request.draws < needed:
            raise DataError(
                f"At this level method='calibrated' needs at least {needed:,} draws. Refit with more draws=."
            )
        if target.name not in _COVERED:
            raise NoIntervalError(
                f"method='calibrated' covers the parameters, reliability, quantiles and hazard, not {target.name}. "
                "Use profile, bootstrap or bayes for that."
            )

    def _bound(self, target: Target, index: int, probability: float, start: float, error: float) -> float:
        """Find where the observed root meets its critical value, in ever longer steps from `start`."""
        from scipy.optimize import brentq

        @cache
        def excess(linked: float) -> float:
            observed, critical = self._test(target, index, linked, np.array([probability]))
            return float(np.clip(observed - critical[0], -20, 20))

        step = -np.sign(excess(start)) * error * max(1.5 * abs(excess(start)), 0.02)
        for _ in range(14):
            if excess(start) * excess(start + step) <= 0:
                return float(brentq(excess, start, start + step, xtol=3e-3 * error))
            start, step = start + step, 2.5 * step
        return float(np.sign(step) * np.inf)

    def interval(self, target: Target, probabilities: Array) -> tuple[Array, Array]:
        """Search outward or inward from each likelihood-ratio bound to where the test starts to reject."""
        self._check(target, probabilities)
        estimate, bounds = super().interval(target, probabilities)
        centres, errors = self.linked_errors(target)
        for side, index in itertools.product(*map(range, bounds.shape)):
            centre, error, probability = centres[index], errors[index], float(probabilities[side])
            key = target.name, 0.0 if target.at is None else float(target.at[index]), probability
            if not (np.isfinite(centre) and error > 0):  # it is a constant, such as R(0)
                continue
            if key not in self._found:
                root, start = ndtri(probability), float(target.link.forward(bounds[side, index]))
                start = start if np.isfinite(start) else centre + root * error
                error = abs((start - centre) / root) if abs(root) > 0.1 else error
                self._found[key] = self._bound(target, index, probability, start, error)
            bounds[side, index] = target.link.inverse(np.asarray(self._found[key]))
        return estimate, bounds

    def covers(self, target: Target, probabilities: Array, true: Array) -> tuple[Array, Array]:
        """Test the true value alone, which settles coverage without finding the bounds."""
        self._check(target, probabilities)
        covered = np.ones(len(true), dtype=bool)
        for index, linked in enumerate(target.link.forward(true)):
            if np.isfinite(linked):
                observed, (low, high) = self._test(target, index, linked, probabilities)
                covered[index] = low <= observed <= high
        return self.estimate(target), covered

    def _roots(self, count: int, rng: np.random.Generator) -> Array:
        """Calibrate the draws by the tests of shape, and of F at the time whose estimate is unrelated to shape's."""
        problem, covariance = self.maximum.problem, np.linalg.inv(self.maximum.information)
        y = -covariance[problem.a_index, problem.b_index] / covariance[problem.b_index, problem.b_index]
        time = np.exp([problem.centre + problem.spread * y])
        targets = parameter_target(self.model, "shape"), quantity_target(self.model, "failure_probability", time)
        normals = super()._roots(count, rng)
        with np.errstate(all="ignore"):
            return np.array([self._critical(target, normal) for target, normal in zip(targets, normals, strict=True)])

    def _critical(self, target: Target, normal: Array) -> Array:
        """Give the signed roots that the test takes to be as surprising as these standard normal values."""
        (centre,), (error,) = self.linked_errors(target)
        scores, roots = [], []
        for linked in centre + error * np.arange(-3.5, 3):
            observed, simulated = self._simulate(target, 0, linked)
            below = int((simulated < observed).sum())
            if min(below, len(simulated) - below) >= 5:
                scores.append(ndtri(below / len(simulated)))
                roots.append(observed)
        rising = np.maximum.accumulate(scores)
        return np.asarray(normal + np.interp(normal, rising, roots - rising)) if scores else normal
