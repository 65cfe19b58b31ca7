"""The maximum-likelihood estimate of the data themselves."""

from dataclasses import dataclass, replace

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import EstimationError
from llbayes.families.family import Limit
from llbayes.model import Model
from llbayes.solver import existence, slices
from llbayes.solver.newton import Ascent
from llbayes.solver.problem import Problem


@dataclass(frozen=True)
class Maximum:
    """The highest point found.

    Attributes
    ----------
    peaks
        The ends of all the climbs that converged, best first.
    slices
        With free extras, the maximum over the other parameters at each point of a grid of them.
    limit
        The limit of the family towards which the likelihood keeps rising, if it does. The point is then all but there.
    """

    problem: Problem
    peaks: Ascent
    slices: Ascent | None = None
    limit: Limit | None = None

    @property
    def point(self) -> Array:
        """The estimate in the solver's coordinates."""
        return self.peaks.point[:, 0]

    @property
    def theta(self) -> Array:
        """The estimate in the model's parameters."""
        return self.problem.theta(self.point)

    @property
    def height(self) -> float:
        """The log-likelihood from which likelihood ratios are measured.

        The chi-squared law doesn't hold at a limit. So where a regular peak is nearly as high it serves instead, which
        gives the wider region of the two.
        """
        values = self.peaks.value
        if not self.limit:
            return float(values[0])
        regular = [limit_reached(self.problem, point) is None for point in self.peaks.point.T] & (
            values > values[0] - 2
        )
        return float(values[regular.argmax()])

    @property
    def information(self) -> Array:
        """The observed information in the solver's free coordinates."""
        return -self.peaks.hessian[:, :, 0]


def maximise(model: Model) -> Maximum:
    """Find the MLE, or raise `EstimationError` with the reason that there is none."""
    found = supremum(model)
    if found.limit:
        raise EstimationError(f"No finite MLE: {found.limit.reason}")
    return found


def supremum(model: Model) -> Maximum:
    """Do as `maximise`, but accept a top that lies at a limit of the family."""
    if model.maximum is None:
        model.maximum = _search(model)
    found: Maximum = model.maximum
    return found


def _search(model: Model) -> Maximum:
    existence.check(model)
    if model.data._vague:
        existence.check_current_status(model)
    problem = Problem(model)
    starts, scanned = problem.starts(), None
    if model.free_extras:
        scanned = slices.scan(problem)
        starts = np.hstack([starts, slices.summits(problem, scanned)])
    elif not model.family.log_concave:
        starts = np.hstack([starts, slices.at(problem, starts[model.extras, :1]).point])
    climbs = problem.climb(problem.sample, starts)
    if model.family.region and not (model.design or model.data._truncated):
        # Bounded extras can't run off, so a climb that is still creeping along a ridge is next to a maximum.
        climbs.converged[np.isfinite(climbs.value) & (climbs.point[1] > 0)] = True
    order = np.argsort(-np.nan_to_num(climbs.value, nan=-np.inf)) if starts.shape[1] > 1 else np.zeros(1, dtype=int)
    peaks = climbs if len(order) == 1 and climbs.converged[0] else climbs.take(order[climbs.converged[order]])
    # A climb that never settled, but got higher than those that did, shows that they aren't the maximum.
    found = len(peaks.value) > 0 and peaks.value[0] > climbs.value[order[0]] - 1e-4
    best = peaks.point[:, 0] if found else climbs.point[:, order[0]]
    if model.design:
        linear = int(problem.linear.sum())
        if not found or np.linalg.eigvalsh(-peaks.hessian[:linear, :linear, 0])[0] < 1e-5:
            existence.check_separation(problem)
    if model.data._truncated:
        existence.check_pareto_limit(model, float(model.loglik(problem.theta(best))))
    if scanned is not None and len(scanned.value):
        top = scanned.take(scanned.value.argmax(keepdims=True))
        beaten = top.value[0] > climbs.value[order[0]] + 1e-6  # only a slice past a limit can be
        if limit := limit_reached(problem, top.point[:, 0] if beaten else best, 2 if found else 100):
            with np.errstate(all="ignore"):
                hessian = problem.sample.derivatives(top.point, np.zeros(1, dtype=int), problem.free)[2]
            return Maximum(problem, Ascent.joined(replace(top, hessian=hessian), peaks), scanned, limit)
    if not found:
        raise EstimationError(
            f"No finite MLE was found: the {model.family.name} likelihood keeps rising as a parameter runs to 0 or "
            "infinity. Fix a parameter with fixed=, choose a simpler model, or use method='bayes' with your own Prior."
        )
    return Maximum(problem, peaks, scanned)


def limit_reached(problem: Problem, point: Array, margin: float = 2) -> Limit | None:
    """Give the limit of the family that `point` lies past, or within a factor `margin` of, if there is one."""
    model = problem.model
    for extra, value in zip(model.family.extras, model.family.from_working(point[model.extras]), strict=True):
        if extra.limits and extra in model.free_extras:
            small, large = extra.limits
            if not small.value * margin < value < large.value / margin:
                return small if value < extra.neutral else large
    return None
