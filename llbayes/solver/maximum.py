"""The maximum-likelihood estimate of the data themselves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import EstimationError
from llbayes.families.family import Limit
from llbayes.model.model import Model
from llbayes.solver import existence, slices
from llbayes.solver.newton import Ascent
from llbayes.solver.problem import Problem


@dataclass(frozen=True)
class Maximum:
    """The highest point found."""

    problem: Problem
    peaks: Ascent  # the ends of all the climbs that converged, best first
    # With free extras, the maximum over the other parameters at each point of a grid of them.
    slices: Ascent | None = None
    # The limit of the family towards which the likelihood keeps rising, if it does. The point is then all but there.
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
    def information(self) -> Array:
        """The observed information in the solver's free coordinates."""
        return -self.peaks.hessian[:, :, 0]

    @property
    def height(self) -> float:
        """The log-likelihood from which likelihood ratios are measured.

        The chi-squared law doesn't hold at a limit. So where a regular peak is nearly as high it serves instead, which
        gives the wider region of the two.
        """
        for point, value in zip(self.peaks.point.T, self.peaks.value, strict=True) if self.limit else ():
            if value > self.peaks.value[0] - 2 and not limit_reached(self.problem, point):
                return float(value)
        return float(self.peaks.value[0])


class Maximiser:
    """Finds one model's maximum when it is first wanted, and keeps it for all the methods that start from there."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    def problem(self) -> Problem:
        """The model in the solver's coordinates."""
        return Problem(self.model)

    def identified(self) -> "Maximiser":
        """Give the one for `Model.identified`, which is this one unless an extra is confounded."""
        return Maximiser(self.model.identified()) if self.model.confounded else self

    @property
    def maximum(self) -> Maximum:
        """The MLE. If there is none, `EstimationError` gives the reason."""
        if self.supremum.limit:
            raise EstimationError(f"No finite MLE: {self.supremum.limit.reason}")
        return self.supremum

    @cached_property
    def supremum(self) -> Maximum:
        """As `maximum`, but it may lie at a limit of the family."""
        existence.check(self.model)
        existence.check_current_status(self.model)
        model, problem = self.model, self.problem
        climbs, scanned = _climb_everywhere(problem)
        peaks = climbs if climbs.converged.all() else climbs.take(np.flatnonzero(climbs.converged))
        # A climb that never settled, but got higher than those that did, shows that they aren't the maximum.
        settled = len(peaks.value) > 0 and peaks.value[0] > climbs.value[0] - 1e-4
        best = (peaks if settled else climbs).point[:, 0]
        if model.design and not (settled and problem.flatness(peaks)[0] >= 1e-5):
            existence.check_separation(problem)
        if model.data.truncated:
            existence.check_pareto_limit(model, float(model.loglik(problem.theta(best))))
        if scanned is not None and len(scanned.value):
            top = scanned.take(scanned.value.argmax(keepdims=True))
            beaten = top.value[0] > climbs.value[0] + 1e-6  # only a slice past a limit can be
            if limit := limit_reached(problem, top.point[:, 0] if beaten else best, 2 if settled else 100):
                with np.errstate(all="ignore"):
                    hessian = problem.sample.derivatives(top.point, np.zeros(1, dtype=int), problem.free).hessian
                return Maximum(problem, Ascent.joined(replace(top, hessian=hessian), peaks), scanned, limit)
        if not settled:
            raise EstimationError(
                f"No finite MLE was found: the {model.family.name} likelihood keeps rising as a parameter runs to 0 or "
                "infinity. Fix a parameter with fixed=, choose a simpler model, or use method='bayes' with your own "
                "Prior."
            )
        return Maximum(problem, peaks, scanned)


def _climb_everywhere(problem: Problem) -> tuple[Ascent, Ascent | None]:
    """Give the ends of the climbs from every start, highest first, and any slices through the extras."""
    model, starts, scanned = problem.model, problem.starts(), None
    if model.free_extras:
        scanned = slices.scan(problem)
        starts = np.hstack([starts, slices.summits(problem, scanned)])
    elif not model.family.log_concave:
        starts = np.hstack([starts, slices.at(problem, starts[model.extras, :1]).point])
    climbs = problem.climb(problem.sample, starts)
    if model.family.region and not (model.design or model.data.truncated):
        # Bounded extras can't run off, so a climb that is still creeping along a ridge is next to a maximum.
        climbs.converged[np.isfinite(climbs.value) & (climbs.point[problem.b_index] > 0)] = True
    if len(climbs.value) > 1:
        climbs = climbs.take(np.argsort(-np.nan_to_num(climbs.value, nan=-np.inf)))
    return climbs, scanned


def limit_reached(problem: Problem, point: Array, margin: float = 2) -> Limit | None:
    """Give the limit of the family that `point` lies past, or within a factor `margin` of, if there is one."""
    for extra, value in zip(problem.model.family.extras, problem.extras(point), strict=True):
        if extra.limits and extra in problem.model.free_extras:
            small, large = extra.limits
            if not small.value * margin < value < large.value / margin:
                return small if value < extra.neutral else large
    return None
