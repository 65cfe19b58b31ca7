"""The maximum-likelihood estimate of the data themselves."""

from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import EstimationError
from llbayes.model import Model
from llbayes.solver import existence
from llbayes.solver.newton import Ascent
from llbayes.solver.problem import TAIL_RANGE, Problem


@dataclass(frozen=True)
class Maximum:
    """The highest point found, with the ends of all the climbs that converged, best first."""

    problem: Problem
    peaks: Ascent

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


def maximise(model: Model) -> Maximum:
    """Find the MLE, or raise `EstimationError` with the reason that there is none."""
    if model.maximum is None:
        model.maximum = _maximise(model)
    found: Maximum = model.maximum
    return found


def _maximise(model: Model) -> Maximum:
    existence.check(model)
    if model.data._inferred_scheme == "inspection":
        existence.check_current_status(model)
    problem = Problem(model)
    starts = problem.starts()
    climbs = problem.climb(problem.sample, starts, np.zeros(starts.shape[1], dtype=int))
    if model.family.region and not (model.design or model.data._truncated):
        # Bounded extras can't run off, so a climb that is still creeping along a ridge is next to a maximum.
        climbs.converged[np.isfinite(climbs.value) & (climbs.point[1] > 0)] = True
    order = np.argsort(-np.nan_to_num(climbs.value, nan=-np.inf)) if starts.shape[1] > 1 else np.zeros(1, dtype=int)
    peaks = climbs if len(order) == 1 and climbs.converged[0] else climbs.take(order[climbs.converged[order]])
    # A climb that never settled, but got higher than those that did, shows that they aren't the maximum.
    found = len(peaks.value) > 0 and peaks.value[0] > climbs.value[order[0]] - 1e-4
    best = peaks.point[:, 0] if found else climbs.point[:, order[0]]
    if model.design:
        linear = int(problem.free[: model.extras.start].sum())
        if not found or np.linalg.eigvalsh(-peaks.hessian[:linear, :linear, 0])[0] < 1e-5:
            existence.check_separation(problem)
    if model.data._truncated:
        existence.check_pareto_limit(model, float(model.loglik(problem.theta(best))))
    if model.family.name == "burr12" and model.free_extras:
        _check_tail(float(problem.theta(best)[-1]), found)
    if not found:
        raise EstimationError(
            f"No finite MLE was found: the {model.family.name} likelihood keeps rising as a parameter runs to 0 or "
            "infinity. Fix a parameter with fixed=, choose a simpler model, or use method='bayes' with your own Prior."
        )
    return Maximum(problem, peaks)


def _check_tail(tail: float, settled: bool) -> None:
    if tail > TAIL_RANGE[1] / (2 if settled else 100):
        raise EstimationError(
            "No finite MLE: the Burr XII likelihood keeps rising as tail grows, towards its Weibull limit. "
            "Use family='weibull', or method='bayes'."
        )
    if tail < TAIL_RANGE[0] * (2 if settled else 100):
        raise EstimationError(
            "No finite MLE: the Burr XII likelihood keeps rising as tail shrinks, towards a Pareto distribution that "
            "starts at the first failure. Use family='loglogistic', fixed={'tail': ...}, or method='bayes'."
        )
