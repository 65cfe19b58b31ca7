"""What the design promises to those who extend it."""

import numpy as np
import pytest
from conftest import bounds, dataset
from scipy import stats

import llbayes as lb
from llbayes.families import FAMILIES
from llbayes.families.family import Family
from llbayes.solver import maximum

FRECHET = Family(
    "frechet",
    logpdf=lambda ops, z: -z - ops.exp(-z),
    logcdf=lambda ops, z: -ops.exp(-z),
    logsf=lambda ops, z: ops.log1mexp(-ops.exp(-z)),
    quantile=lambda ops, log_p, log_q: -ops.log(-log_p),
    tails=lambda: (np.inf, 1.0),
)


@pytest.mark.parametrize("method", ["mle", "bootstrap", "bayes"])
def test_a_family_defined_outside_the_package(method, monkeypatch):
    monkeypatch.setitem(FAMILIES, "frechet", FRECHET)
    lives = stats.invweibull(2, scale=50).rvs(300, random_state=1)
    fit = lb.fit(lb.LifeData(np.minimum(lives, 150), lives < 150), method, family="frechet", draws=1000, seed=1)
    shape, _, scale = stats.invweibull.fit(stats.CensoredData.right_censored(lives.clip(0, 150), lives >= 150), floc=0)
    assert fit.params == pytest.approx({"shape": shape, "scale": scale}, rel=0.01 if method == "bayes" else 1e-4)
    # With 300 lives every method is near the large-sample interval, from the Gumbel's information.
    error = np.sqrt(1.1087 / 300) / shape
    np.testing.assert_allclose(
        bounds(fit.quantile(np.exp(-1)))[0], scale * np.exp([-1.96 * error, 1.96 * error]), rtol=0.012
    )


def test_the_mle_is_found_once_for_all_the_methods(monkeypatch):
    climbs, climb = [], maximum._climb_everywhere
    monkeypatch.setattr(maximum, "_climb_everywhere", lambda problem: climbs.append(problem) or climb(problem))
    methods = ["bayes", "bayes-grid", "mle", "profile", "bootstrap"]
    lb.compare(dataset("floods"), methods, draws=1000, seed=1).reliability(100)
    assert len(climbs) == 1
