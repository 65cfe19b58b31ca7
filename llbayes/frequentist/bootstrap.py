"""The parametric bootstrap, with standard, percentile and bias-corrected intervals."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from llbayes.arrays import Array, deviation, quantiles
from llbayes.errors import EstimationError
from llbayes.frequentist import estimators, least_squares, mle
from llbayes.frequentist.profile import Profile
from llbayes.model.model import Model
from llbayes.parallel import on_threads
from llbayes.results.quantities import Target
from llbayes.results.rules import Request, Rule, Solution
from llbayes.simulate import Replicates, Simulator
from llbayes.solver.climbing import refit_replicates
from llbayes.solver.problem import Problem


def obstacle(model: Model, options: Mapping[str, Any]) -> str | None:
    """Say why the chosen estimator doesn't apply, if it doesn't."""
    name = options["estimator"]
    reason = estimators.obstacle(model, name)
    return reason if reason is None or name == "mle" else f"with estimator={name!r} {reason}; estimator='mle' does not"


def refits(model: Model, theta: Array, draws: int, seed: int, estimator: str = "mle") -> Array:
    """Estimate theta again on samples simulated from it. A sample with no estimate gives a column of NaN."""
    data = model.data
    in_order = data.scheme in ("complete", "type2") and not (data.truncated or data.vague) and data.failures > 1
    if (in_order and model.two_parameter and not model.design) or estimator not in ("mle", "lse"):
        # These estimators commute with shifting and stretching, so standard samples serve.
        mu, shape = theta[model.scale.index], theta[model.shape.index]
        m, s = estimators.pivots(model, estimators.base_of(estimator), least_squares.POSITIONS[0], draws, seed)
        mu, shape = estimators.corrected(estimator, mu + m / shape, shape / s, data.failures)
        return model.pack(shape, mu)
    problem, batches = Problem(model), Simulator(model).draw(theta[:, None], draws, np.random.default_rng(seed))
    return np.hstack(on_threads(lambda batch: refit_batch(problem, batch, theta, estimator), batches))


def refit_batch(problem: Problem, batch: Replicates, near: Array, estimator: str = "mle") -> Array:
    """Give theta by "mle" or "lse" for each sample of a batch simulated from about `near`: NaN where there is none."""
    model = problem.model
    if estimator == "lse":
        mu, sigma = least_squares.on_replicates(model.family, model.base_extras, batch, model.data.used.units.sum())
        return model.pack(1 / sigma, mu)
    return refit_replicates(problem, batch, problem.point(near))[0]


def solution(theta: Array, kind: str, draws: Array, facts: Mapping[str, str]) -> Solution:
    """Keep the simulated samples that have an estimate, and report how many didn't."""
    good = np.isfinite(draws).all(axis=0)
    total, failed = len(good), int((~good).sum())
    if total - failed < max(2, total / 20):
        raise EstimationError(
            f"Only {total - failed:,} of {total:,} simulated samples had an estimate, too few for an interval. "
            "Use method='profile' or 'bayes'."
        )
    notes = []
    if failed > total / 100:
        notes.append(
            f"{failed:,} of {total:,} simulated samples had no estimate and are left out, so the intervals are "
            "conditional on there being one. Check them against method='profile' or 'bayes'."
        )
    counted = f"{total:,} simulated samples" + (f", of which {failed:,} had no estimate" if failed else "")
    kept = draws[:, good] if failed else draws
    return Solution(theta, kind, kept[:, None], None, tuple(notes), {**facts, "draws": counted}, failed=failed)


def solve(request: Request) -> Solution:
    """Estimate, simulate from the estimate under the data's censoring, and estimate again."""
    model, estimator = request.model, request.options["estimator"]
    theta = estimators.estimate(request.maximiser, estimator)
    draws = refits(model, theta, request.draws, request.seed, estimator)
    found = solution(theta, "bootstrap", draws, {"estimator": estimator})
    if model.additions and (edge := request.maximiser.maximum.edge):
        note = (
            f"{edge}. The bootstrap's intervals are too narrow there, so the parameters' are by likelihood ratio. "
            "Prefer method='profile' or 'bayes'."
        )
        return replace(found, notes=(note, *found.notes))
    return found


class Bootstrap(Rule):
    """Efron's three intervals, as in Zheng et al.'s equations 30 to 33."""

    failures_needed = 100

    def __init__(self, request: Request, solution: Solution) -> None:
        super().__init__(request, solution)
        self.label = request.options["interval"]

    @cached_property
    def _on_edge(self) -> Profile | None:
        """The rule for parameters where the estimate is on a boundary, which simulated samples seldom leave."""
        if self.model.additions and self.request.maximiser.maximum.edge:
            return Profile(self.request, mle.solve(self.request))
        return None

    @property
    def params(self) -> dict[str, float]:
        """The estimates, which at a boundary may be 0 or infinite."""
        return self._on_edge.params if self._on_edge else super().params

    def interval(self, target: Target, probabilities: Array) -> tuple[Array, Array]:
        """Give the interval of the kind chosen, within what the data allow."""
        if self._on_edge and target.name in self.model.names:
            return self._on_edge.interval(target, probabilities)
        estimate, bounds = self._from_draws(target, probabilities)
        return estimate, np.minimum(bounds, self.model.capped.get(target.name, np.inf))

    def _from_draws(self, target: Target, probabilities: Array) -> tuple[Array, Array]:
        estimate, values = self.estimate(target), target.value(self.flat)
        normal = ndtri(probabilities)[:, None]
        if self.label == "standard":
            bounds = estimate + normal * deviation(values)
            constant = (values == estimate[:, None]).all(axis=1) | (normal == 0)
            bounds = np.where(constant, estimate, np.where(np.isnan(bounds), target.link.low, bounds))
            return estimate, np.clip(bounds, target.link.low, target.link.high)
        if self.label == "bias-corrected":
            count = values.shape[1]
            below = ((values < estimate[:, None]).sum(axis=1) + (values <= estimate[:, None]).sum(axis=1)) / 2
            probabilities = ndtr(2 * ndtri(np.clip(below, 0.5, count - 0.5) / count) + normal)
        return estimate, quantiles(values, probabilities)
