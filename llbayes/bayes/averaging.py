"""Bayesian averaging over families, each weighed by the integral of its likelihood over the prior.

The reference prior is improper, but it is the right Haar measure of a group that all the families share, so those
integrals can be compared (Berger, Pericchi and Varshavsky, 1998). Priors on a quantile of life, and on a formula's
coefficients, mean the same in every family. One on shape is stretched so that it does.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from llbayes.arrays import Array
from llbayes.bayes import grid, importance, nuts
from llbayes.bayes.default_prior import Resolved, complete
from llbayes.bayes.user_prior import Priors, stated
from llbayes.errors import EstimationError
from llbayes.model.averages import Averaged
from llbayes.model.joint_prior import JointPrior
from llbayes.model.model import Model
from llbayes.results.rules import Posterior, Request, Solution, posterior_median


def obstacle(model: Model, options: Mapping[str, Any]) -> str | None:
    """Say why there is nothing to average, if there isn't."""
    return None if isinstance(model, Averaged) else "it needs a list of families, as llbayes.average takes"


def solve(request: Request, prior: Priors, progress: bool | None) -> Solution:
    """Find each family's posterior and weight, and give each draw to one family in proportion."""
    model, rng, count = request.model, np.random.default_rng(request.seed), request.draws
    parts = dict(zip(model.options.family, request.maximiser.parts, strict=True))
    priors, found = {}, []
    for name, part in parts.items():
        given = _carried(stated(prior), model, part.model)
        try:
            resolved = complete(part, given)
        except EstimationError as error:
            raise EstimationError(f"The {name} family can't be fitted, so nor can the average. {error}") from None
        priors[name] = resolved.prior
        found.append(_posterior(replace(request, maximiser=part), resolved, given, rng, progress))
    draws, log_integrals, ways, warnings = zip(*found, strict=True)
    weights, notes = softmax(log_integrals), [note for own in warnings for note in own]
    choice = rng.permutation(np.searchsorted(np.cumsum(weights)[:-1], (np.arange(count) + rng.random()) / count))
    theta, whole = np.vstack([*draws, choice])[:, None], JointPrior.of_parts(priors)
    estimate = posterior_median(model, theta)
    estimate[-1] = weights.argmax()
    by_family = dict(zip(parts, weights.tolist(), strict=True))
    facts = {
        "weights": ", ".join(f"{name} {weight:.3f}" for name, weight in by_family.items()) + ", by marginal likelihood",
        "prior": whole.describe(model),
        "draws": f"{count:,}, {' and '.join(dict.fromkeys(ways))}",
    }
    return Solution(
        estimate, "posterior", theta, notes=tuple(dict.fromkeys(notes)), facts=facts, prior=whole, weights=by_family
    )


def _carried(given: JointPrior, whole: Model, own: Model) -> JointPrior:
    """Give the user's prior for one family. Shape is the first family's, and is matched by the quartiles of life."""
    theirs = {name for part in whole.parts for name in part.model.parameters} - set(own.parameters)
    beliefs = {name: belief for name, belief in given.beliefs.items() if name not in theirs}
    if "shape" in beliefs and own is not (first := whole.parts[0].model):
        here, there = (np.ptp(one.family.ppf(np.array([0.25, 0.75]), *one.base_extras)) for one in (own, first))
        beliefs["shape"] = beliefs["shape"].scaled(float(here / there))
    return replace(given, beliefs=beliefs)


def _posterior(
    request: Request, resolved: Resolved, given: JointPrior, rng: np.random.Generator, progress: bool | None
) -> tuple[Array, float, str, tuple[str, ...]]:
    """Give one family's draws, its log integral, how they were found, and any warnings."""
    model, count, guide = request.model, request.draws, resolved.guide
    problem = request.maximiser.problem
    if grid.obstacle(model, {}) is None:
        return *grid.integrate(problem, resolved, count, rng), "from a grid", resolved.notes
    if guide and guide.problem is problem:
        points, log_weights = importance.sample(
            problem, resolved.prior, guide.point, np.linalg.inv(guide.information), 2 * count, rng
        )
        if importance.worth(log_weights) > 0.3 * len(log_weights):
            kept = np.searchsorted(np.cumsum(softmax(log_weights))[:-1], (np.arange(count) + rng.random()) / count)
            return (
                problem.theta(points[:, rng.permutation(kept)]),
                _log_mean(log_weights),
                "by importance sampling",
                resolved.notes,
            )
    chains = replace(request, options=nuts.OPTIONS, draws=max(-(-count // 4), 1000))
    solution = nuts.sample(chains, resolved, [given], progress)
    assert solution.draws is not None
    theta = solution.draws.reshape(model.size, -1)
    drawn = problem.point(theta)
    log_weights = importance.sample(problem, resolved.prior, drawn.mean(axis=1), np.cov(drawn), 20_000, rng)[1]
    notes = [f"{model.family_name}: {note}" for note in solution.notes]
    if importance.worth(log_weights) < 100:
        notes.append(
            f"The weight of the {model.family_name} family is only rough, as its posterior is far from normal."
        )
    return rng.permutation(theta, axis=1)[:, :count], _log_mean(log_weights), "by NUTS", tuple(notes)


def _log_mean(log_weights: Array) -> float:
    return float(logsumexp(log_weights) - np.log(len(log_weights)))


class Average(Posterior):
    """Equal-tailed intervals of the mixed draws."""

    def guarantee(self, target: Any) -> str:
        """Claim no confidence: the coverage is exact only on average over the families."""
        return "credible"

    def pymc_model(self) -> Any:
        """Refuse, since there is one for each family."""
        raise AttributeError("An average has no one PyMC model. Fit a family by method='bayes' for its own.")
