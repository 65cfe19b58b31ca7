"""The likelihood-ratio test of a model against a larger one that contains it."""

import numpy as np
from scipy.special import chdtrc

from llbayes.api import resolve_seed
from llbayes.arrays import Array, Seed
from llbayes.checks.outcome import Outcome, simulated_p_value
from llbayes.errors import DataError, EstimationError, whole
from llbayes.model import Model
from llbayes.results.fit import Fit, require_fit
from llbayes.simulate import Simulator
from llbayes.solver.existence import estimable
from llbayes.solver.maximum import maximise
from llbayes.solver.problem import Problem

_CONTAINS = {
    "marshall-olkin": ("loglogistic",),
    "transmuted": ("loglogistic",),
    "cubic-transmuted": ("loglogistic", "transmuted"),
    "burr12": ("loglogistic", "weibull"),
}


def _nested(small: Model, large: Model) -> bool:
    if small.family is not large.family and small.family.name not in _CONTAINS.get(large.family.name, ()):
        return False
    implied = {
        e.name: e.neutral
        for e in large.family.extras
        if e not in small.family.extras and small.family.name != "weibull"
    }
    held = implied | small.fixed
    return set(small.terms) <= set(large.terms) and all(held.get(name) == value for name, value in large.fixed.items())


def _simulated(small: Model, large: Model, draws: int, seed: int) -> Array:
    """Give the statistic on samples from the smaller model's fit."""
    theta, statistics = maximise(small).theta, []
    problems = Problem(small), Problem(large)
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
    small, large = require_fit(null)._model, require_fit(alternative)._model
    if null.data != alternative.data:
        raise DataError("The two fits are of different data, so their likelihoods can't be compared.")
    if {null._solution.kind, alternative._solution.kind} != {"normal approximation"}:
        raise EstimationError("The test compares maximised likelihoods. Make both fits with method='mle'.")
    if not _nested(small, large):
        hint = "Give the smaller model first." if _nested(large, small) else "Compare them with rank instead."
        raise DataError(f"The {null.family} fit is not a special case of the {alternative.family} one. {hint}")
    statistic, df = max(2 * (alternative.loglik - null.loglik), 0.0), int(large.free.sum() - small.free.sum())
    hypothesis = (
        f"{null.family} against {alternative.family}, with {small.free.sum()} and {large.free.sum()} free parameters"
    )
    if not df:
        return Outcome(hypothesis, 0.0, 0, 1.0, "the two are the same model")
    if large.family.region and len(large.free_extras) > len(small.free_extras):
        simulated = _simulated(small, large, whole("draws", draws, 19), resolve_seed(seed))
        p_value = float(simulated_p_value(statistic - 1e-6, simulated))
        return Outcome(hypothesis, statistic, df, p_value, f"{len(simulated):,} samples simulated from the null fit")
    if small.family.name == "weibull" != large.family.name:
        p_value = (chdtrc(df, statistic) + (chdtrc(df - 1, statistic) if df > 1 else 0)) / 2
        return Outcome(
            hypothesis, statistic, df, float(p_value), "a mixture of chi-squared laws, as the null is a limit"
        )
    return Outcome(hypothesis, statistic, df, float(chdtrc(df, statistic)), "the chi-squared law")
