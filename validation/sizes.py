"""Measure how often each test rejects a true model: the tables of docs/bounds.md."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from common import CASES, Study, command, markdown

import llbayes as lb

UNITS, LEVEL = 80, 0.05
DRAWS = 39  # a simulated p-value is then at most 0.05 only in the top two ranks of forty
# The true case, and what the larger model adds to it.
NESTED = {
    "a term": ("loglogistic", {"formula": "x"}),
    "a shape formula": ("formula", {"shape_formula": "x"}),
    "a cure": ("loglogistic", {"cure": True}),
    "a cure formula": ("loglogistic", {"cure": "x"}),
    "a threshold": ("weibull", {"threshold": True}),
    "a knot": ("loglogistic", {"knots": 1}),
    "a term, with causes": ("causes", {"formula": "x"}),
    "transmuted": ("loglogistic", {"family": "transmuted"}),
    "Burr XII, of a log-logistic": ("loglogistic", {"family": "burr12"}),
    "Burr XII, of a Weibull": ("weibull", {"family": "burr12"}),
}


def sample(name: str, seed: int) -> lb.LifeData:
    """Simulate a case, censored at random."""
    return CASES[name].sample("right-censored", UNITS, np.random.default_rng([5, seed]))


def rejects(test: Callable[[], bool]) -> float:
    """Give 1 or 0; or NaN where the sample has no estimate, or the test doesn't apply."""
    try:
        return float(test())
    except lb.LLBayesError:
        return np.nan


def one_nested(job: tuple[str, int]) -> dict[str, float]:
    """Test a true model against a larger one."""
    (name, added), seed = NESTED[job[0]], job[1]
    data, options = sample(name, seed), CASES[name].options

    def test() -> bool:
        fits = lb.fit(data, "mle", **options), lb.fit(data, "mle", **options | added)
        return lb.likelihood_ratio_test(*fits, draws=2 * DRAWS + 1, seed=seed).p_value <= LEVEL

    return {"likelihood_ratio_test": rejects(test)}


def one_medians(job: tuple[str, int]) -> dict[str, float]:
    """Test three censored groups with one median and different shapes."""
    (method, seed), groups = job, []
    rng = np.random.default_rng([6, seed])
    for units, shape in ((10, 1.5), (20, 3), (30, 6)):
        lives, ends = lb.distribution(shape=shape, scale=10).rvs(units, rng), rng.uniform(3, 60, units)
        groups.append(lb.LifeData(np.minimum(lives, ends), lives <= ends))
    asked = {"method": method, "draws": 1000, "seed": seed}
    return {"equal_medians_test": rejects(lambda: lb.equal_medians_test(groups, **asked).p_value <= LEVEL)}


def one_check(job: tuple[str, int]) -> dict[str, float]:
    """Put a true model through each check of fit."""
    name, seed = job
    try:
        fit = CASES[name].fit(sample(name, seed), seed=seed, draws=200)
    except lb.LLBayesError:
        return {}
    return {
        "goodness_of_fit": rejects(lambda: lb.goodness_of_fit(fit, draws=DRAWS).loc["ad", "p_value"] <= LEVEL),
        "predictive_check": rejects(lambda: not lb.predictive_check(fit, draws=200).passed),
        "diagnose": rejects(lambda: lb.diagnose(fit, seed=seed)["flagged"].any()),
    }


def measure(study: Study, one: Callable[[tuple[str, int]], dict[str, float]], name: str) -> pd.DataFrame:
    """Give a row for each sample."""
    return pd.DataFrame(study.each(one, [(name, seed) for seed in range(study.replicates)]))


PARTS = {
    "nested": (one_nested, list(NESTED)),
    "medians": (one_medians, ["mle-gpq", "lse-gpq", "bayes-grid"]),
    "checks": (one_check, list(CASES)),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", lb.LLBayesWarning)
    with command(__doc__, list(PARTS)) as (chosen, study):
        for part in chosen:
            (one, names), rows = PARTS[part], []
            for name in names:
                found = study.kept(f"sizes-{part}-{name}", measure, one, name)
                rows.append({part: name, **found.mean().round(3), "samples": found.count().max()})
            print(f"\n{markdown(pd.DataFrame(rows))}", flush=True)
