"""The likelihood-ratio test of a model against a larger one that contains it."""

import numpy as np
from scipy.special import chdtrc

from llbayes.arrays import Array, Seed
from llbayes.checks.outcome import Outcome, simulated_p_value
from llbayes.errors import DataError, EstimationError, whole
from llbayes.methods import resolve_seed
from llbayes.model.model import Model
from llbayes.results.fit import Fit, rule_of
from llbayes.simulate import Simulator
from llbayes.solver.existence import estimable
from llbayes.solver.maximum import Maximiser
from llbayes.solver.problem import Problem


def _is_limit(small: Model, large: Model) -> bool:
    return any(limit.family == small.family.name for extra in large.family.extras for limit in extra.limits or ())


def _nested(small: Model, large: Model) -> bool:
    if small.family.name not in (large.family.name, *large.family.contains) and not _is_limit(small, large):
        return False
    added = () if _is_limit(small, large) else set(large.family.extras) - set(small.family.extras)
    held = {extra.name: extra.neutral for extra in added} | small.fixed
    return set(small.terms) <= set(large.terms) and all(held.get(name) == value for name, value in large.fixed.items())


def _simulated(null: Maximiser, large: Model, draws: int, seed: int) -> Array:
    """Give the statistic on samples from the smaller model's fit."""
    small, theta, statistics = null.model, null.maximum.theta, []
    problems = null.problem, Problem(large)
    nears = problems[0].point(theta), problems[1].starts()[:, 0]
    nears[1][:2] = nears[0][:2]
    design = large if large.design and not small.design else small  # the one whose samples keep their covariates
    if design is large:
        theta = np.r_[theta[:2], np.zeros(len(large.terms)), theta[2:], large.base_extras[len(theta) - 2 :]]
    for batch in Simulator(design).draw(theta[:, None], draws, np.random.default_rng(seed)):
        usable = np.flatnonzero(estimable(large, batch.lower, batch.upper, batch.count))
        if len(usable):
            heights = []
            for problem, near in zip(problems, nears, strict=True):
                top = problem.refit(problem.sample_of(batch.lower, batch.upper, batch.count, batch.rows), usable, near)
                exact = np.vecdot(batch.count, batch.lower == batch.upper)[usable]
                heights.append(np.where(top.converged, top.value, np.nan) - exact * np.log(problem.spread))
            statistics.append(2 * (heights[1] - heights[0]))
    values = np.concatenate(statistics)
    return np.asarray(np.maximum(values[np.isfinite(values)], 0))


def likelihood_ratio_test(null: Fit, alternative: Fit, *, draws: int = 500, seed: Seed = None) -> Outcome:
    """Test a model against a larger one: a wider family, more terms, or fewer fixed values.

    Parameters
    ----------
    null, alternative : Fit
        Two fits of the same data, by ``method="mle"``.
    draws, seed : optional
        For the transmuted families, whose information is singular at the log-logistic. There the chi-squared law
        fails, so the p-value is simulated.

    Returns
    -------
    Outcome
        With ``statistic``, ``df`` and ``p_value``.
    """
    small, large = rule_of(null).model, rule_of(alternative).model
    if null.data != alternative.data:
        raise DataError("The two fits are of different data, so their likelihoods can't be compared.")
    if {rule_of(null).solution.kind, rule_of(alternative).solution.kind} != {"normal approximation"}:
        raise EstimationError("The test compares maximised likelihoods. Make both fits with method='mle'.")
    if not _nested(small, large):
        hint = "Give the smaller model first." if _nested(large, small) else "Compare them with rank instead."
        raise DataError(f"The {null.family} fit is not a special case of the {alternative.family} one. {hint}")
    statistic, df = max(2 * (alternative.loglik - null.loglik), 0.0), int(large.free.sum() - small.free.sum())
    sizes = f"{small.free.sum()} and {large.free.sum()} free parameters"
    hypothesis = f"{null.family} against {alternative.family}, with {sizes}"
    if not df:
        return Outcome(hypothesis, 0.0, 0, 1.0, "the two are the same model")
    if large.family.region and len(large.free_extras) > len(small.free_extras):
        simulated = _simulated(rule_of(null).request.maximiser, large, whole("draws", draws, 19), resolve_seed(seed))
        p_value = float(simulated_p_value(statistic - 1e-6, simulated))
        return Outcome(hypothesis, statistic, df, p_value, f"{len(simulated):,} samples simulated from the null fit")
    if _is_limit(small, large):
        p_value = (chdtrc(df, statistic) + (chdtrc(df - 1, statistic) if df > 1 else 0)) / 2
        law = "a mixture of chi-squared laws, as the null is a limit"
        return Outcome(hypothesis, statistic, df, float(p_value), law)
    return Outcome(hypothesis, statistic, df, float(chdtrc(df, statistic)), "the chi-squared law")
