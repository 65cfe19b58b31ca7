"""Likelihood-ratio intervals calibrated by simulation.

To test a value: fit under that constraint, simulate from that fit under the data's censoring, and compare the observed
signed root of the likelihood ratio with its simulated distribution. The interval is the values not rejected.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from llbayes.arrays import Array, quantiles
from llbayes.errors import DataError, whole
from llbayes.families.ops import NUMPY
from llbayes.frequentist.estimators import two_parameter_obstacle
from llbayes.frequentist.profile import Profile
from llbayes.model import Model
from llbayes.results.quantities import Target, parameter_target, quantity_target
from llbayes.results.rules import NoIntervalError, Pivotal, Request, Solution
from llbayes.simulate import Simulator
from llbayes.solver.existence import estimable
from llbayes.solver.newton import Ascent, ascend
from llbayes.solver.sample import Derivatives, Sample

# The (a, b) at which a quantity has one value form a curve. This maps positions along it to points.
Curve = Callable[[Array], Array]
_COVERED = ("shape", "scale", "quantile", "reliability", "failure_probability", "cumulative_hazard", "hazard")


def obstacle(model: Model, options: Mapping[str, Any]) -> str | None:
    """Say why the method doesn't apply, if it doesn't."""
    return two_parameter_obstacle(model) or ("it needs at least two failures" if model.data.failures == 1 else None)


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

    def _roots(self, count: int, rng: np.random.Generator) -> Array:
        """Calibrate the draws by the tests of shape, and of F at the time whose estimate is unrelated to shape's."""
        problem, covariance = self.maximum.problem, np.linalg.inv(self.maximum.information)
        time = np.exp(problem.centre - problem.spread * covariance[0, 1] / covariance[1, 1])
        targets = parameter_target(self.model, "shape"), quantity_target(self.model, "failure_probability", time[None])
        normal = super()._roots(count, rng)
        with np.errstate(all="ignore"):
            return np.array([self._critical(target, row) for target, row in zip(targets, normal, strict=True)])

    def _critical(self, target: Target, normal: Array) -> Array:
        """Give the signed roots that the test takes to be as surprising as these standard normal values."""
        values = target.linked(self._stencil)
        scores, roots = [], []
        for linked in values[0, 0] + np.linalg.norm(self._slopes(values)) * np.arange(-3.5, 3):
            observed, simulated = self._simulate(target, 0, linked)
            below = int((simulated < observed).sum())
            if min(below, len(simulated) - below) >= 5:
                scores.append(ndtri(below / len(simulated)))
                roots.append(observed)
        if not scores:
            return normal
        known = np.maximum.accumulate(scores)
        return np.asarray(normal + np.interp(normal, known, roots - known))

    def _curve(self, target: Target, index: int, linked: float) -> tuple[Curve, float]:
        """Give the curve on which the target's number `index` is `linked`, and the position nearest the estimate."""
        problem, family, extras = self.maximum.problem, self.model.family, self.model.base_extras
        a, b = self.maximum.point[:2]
        at = 1.0 if target.at is None else target.at[index]
        y = problem.standard(np.log(at))
        if target.name == "shape":
            return lambda s: np.array([s, np.full_like(s, np.exp(linked) * problem.spread)]), a
        if target.name == "hazard":  # hazard = shape * (hazard of Z) / t, and the position is z at t

            def curve(z: Array) -> Array:
                slope = np.exp(linked - family.loghazard(z, *extras)) * at * problem.spread
                return np.array([z - slope * y, slope])

            return curve, a + b * y
        if target.name in ("scale", "quantile"):
            y, z = problem.standard(np.asarray(linked)), 0.0 if target.name == "scale" else family.ppf(at, *extras)
        elif target.name == "cumulative_hazard":
            z = family.at_log_sf(-np.exp(linked), *extras)
        else:
            odds = linked if target.name == "failure_probability" else -linked
            z = family.quantile(NUMPY, -NUMPY.softplus(-odds), -NUMPY.softplus(odds), *extras)
        # Far from the data the line pivots about their centre, so start with the z there about unchanged.
        through = (z - a) / y if abs(y) > 3 else b
        return lambda s: np.array([z - s * y, s]), through if through > 0 else b / (1 + abs(y))

    def _full(self, point: Array) -> Array:
        extras = self.maximum.point[2:, None]
        return np.vstack([point, np.repeat(extras, point.shape[1], axis=1)]) if len(extras) else point

    def _along(self, curve: Curve, sample: Sample, samples: Array, start: float, tolerance: float) -> Ascent:
        def objective(position: Array, active: Array) -> Derivatives:
            step = 1e-4 * (1 + np.abs(position[0]))
            before, here, after = curve(position[0] - step), curve(position[0]), curve(position[0] + step)
            tangent, bend = (after - before) / (2 * step), (after - 2 * here + before) / step**2
            value, gradient, hessian = sample.linear(self._full(here), samples[active])
            curvature = ((hessian * tangent).sum(axis=1) * tangent + gradient * bend).sum(axis=0)
            return np.where(here[1] > 0, value, -np.inf), (gradient * tangent).sum(axis=0)[None], curvature[None, None]

        return ascend(objective, np.full((1, len(samples)), start), tolerance, iterations=80)

    def _simulate(self, target: Target, index: int, linked: float) -> tuple[float, Array]:
        """Give the observed signed root, which rises with the value tested, and those simulated under that value."""
        maximum, problem = self.maximum, self.maximum.problem

        def signed_root(free: Ascent, held: Ascent) -> Array:
            sign = np.sign(linked - target.linked(problem.theta(free.point))[index])
            result: Array = sign * np.sqrt(2 * np.maximum(free.value - held.value, 0))
            return result

        curve, start = self._curve(target, index, linked)
        held = self._along(curve, problem.sample, np.zeros(1, dtype=int), start, 1e-7)
        observed = float(signed_root(maximum.peaks, held)[0])
        point = self._full(curve(held.point[0]))
        roots = [np.empty(0)]
        rng = np.random.default_rng(self.request.seed)
        for batch in self._simulator.draw(problem.theta(point), self.request.draws, rng) if abs(observed) < 8 else ():
            enough = np.vecdot(batch.count, batch.upper < np.inf) >= 2
            usable = np.flatnonzero(enough & estimable(self.model, batch.lower, batch.upper, batch.count))
            if len(usable):
                sample = problem.sample_of(batch.lower, batch.upper, batch.count, batch.rows)
                free = problem.refit(sample, usable, point[:, 0], tolerance=3e-3)
                along = self._along(curve, sample, usable, held.point[0, 0], 3e-3)
                roots.append(signed_root(free, along)[free.converged & along.converged])
        return observed, np.concatenate(roots)

    def _test(self, target: Target, index: int, linked: float, probabilities: Array) -> tuple[float, Array]:
        """Give the observed signed root, and the quantiles of the simulated ones."""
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

    def _bound(self, target: Target, index: int, probability: float, start: float, unit: float) -> float:
        from scipy.optimize import brentq

        known: dict[float, float] = {}

        def excess(linked: float) -> float:
            if linked not in known:
                observed, critical = self._test(target, index, linked, np.array([probability]))
                known[linked] = float(np.clip(observed - critical[0], -20, 20))
            return known[linked]

        step = -np.sign(excess(start)) * unit * max(1.5 * abs(excess(start)), 0.02)
        for _ in range(14):
            if excess(start) * excess(start + step) <= 0:
                return float(brentq(excess, start, start + step, xtol=3e-3 * unit))
            start, step = start + step, 2.5 * step
        return float(np.sign(step) * np.inf)

    def interval(self, target: Target, probabilities: Array) -> tuple[Array, Array]:
        """Search outward or inward from each likelihood-ratio bound to where the test starts to reject."""
        self._check(target, probabilities)
        estimate, bounds = super().interval(target, probabilities)
        centre = target.linked(self.solution.theta[:, None])[:, 0]
        units = np.linalg.norm(self._slopes(target.linked(self._stencil)), axis=1)
        starts = target.link.forward(bounds).tolist()
        for side, index in itertools.product(*map(range, bounds.shape)):
            rough, chance = starts[side][index], float(probabilities[side])
            root = ndtri(chance)
            if np.isfinite(centre[index]) and units[index] > 0:  # otherwise it is a constant, such as R(0)
                start = rough if np.isfinite(rough) else centre[index] + root * units[index]
                unit = abs((start - centre[index]) / root) if abs(root) > 0.1 else units[index]
                key = target.name, 0.0 if target.at is None else float(target.at[index]), chance
                if key not in self._found:
                    self._found[key] = self._bound(target, index, chance, start, float(unit))
                bounds[side, index] = target.link.inverse(np.asarray(self._found[key]))
        return estimate, bounds

    def covers(self, target: Target, probabilities: Array, true: Array) -> tuple[Array, Array]:
        """Test the true value alone, which settles coverage without finding the bounds."""
        self._check(target, probabilities)
        covered = []
        for index, linked in enumerate(target.link.forward(true)):
            observed, (low, high) = (
                self._test(target, index, linked, probabilities) if np.isfinite(linked) else (0, (0, 0))
            )
            covered.append(low <= observed <= high)
        return self.estimate(target), np.array(covered)
