"""Where every unit enters late, the likelihood levels off as the share that failed before entry nears 1."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import llbayes as lb
from llbayes.results.fit import rule_of

pytestmark = pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")


def late(seed, n=20):
    rng = np.random.default_rng(seed)
    life, end = np.exp(rng.logistic(size=n) / 2.5), rng.uniform(1, 3, n)
    time = np.minimum(life, end)
    return time, life <= end, time * rng.uniform(0, 0.95, n)


def spline_limit(time, failed, entry):
    """The log-likelihood at a scale of 0, where in any family the cumulative hazard is itself a spline in log time."""
    first, middle, last = np.quantile(np.log(time[failed]), [0, 0.5, 1])
    share = (last - middle) / (last - first)

    def basis(y, power):
        past = [np.maximum(y - knot, 0) ** power for knot in (middle, first, last)]
        return past[0] - share * past[1] - (1 - share) * past[2]

    y, y0 = np.log(time), np.log(entry)

    def loss(p):
        slope = p[0] + 3 * p[1] * basis(y[failed], 2)
        exposure = p[0] * (y - y0) + p[1] * (basis(y, 3) - basis(y0, 3))
        return exposure.sum() - (np.log(slope) - y[failed]).sum() if (slope > 0).all() else np.inf

    return -optimize.minimize(loss, [1, 0], method="Nelder-Mead").fun


@pytest.mark.parametrize("family", ["loglogistic", "weibull", "lognormal"])
@pytest.mark.parametrize("seed", [2, 4, 8])
def test_a_splines_lower_bound_is_0_once_the_limit_is_within_reach(seed, family):
    time, failed, entry = late(seed)
    fit = lb.fit(lb.LifeData(time, failed, entry=entry), "profile", knots=1, family=family)
    root = np.sqrt(2 * (fit.loglik - spline_limit(time, failed, entry)))
    for ask, at in ((fit.reliability, 0.5), (fit.quantile, 0.1)):
        short, past = (ask(at, stats.norm.cdf(z), side="lower")["lower"].item() for z in (root / 2, root + 0.05))
        assert short > 1e-3
        assert past == 0


@pytest.mark.parametrize("seed", [1, 4])
def test_a_causes_limit_within_reach_leaves_no_lower_bound(seed):
    time, failed, entry = late(seed)
    mode = np.arange(len(time)) % 2
    fit = lb.fit(lb.LifeData(time, failed, entry=entry, covariates={"mode": mode}), "profile", cause="mode")
    falls = []
    for own in (failed & (mode == 0), failed & (mode == 1)):
        pareto = special.xlogy(own.sum(), own.sum() / np.log(time / entry).sum()) - own.sum() - np.log(time[own]).sum()
        falls.append(lb.fit(lb.LifeData(time, own, entry=entry), "mle").loglik - pareto)
    for further in (0.05, 0.2, 0.4, 0.6):
        level = stats.norm.cdf(np.sqrt(2 * min(falls)) + further)
        assert fit.reliability(0.5, level, side="lower")["lower"].item() == 0


def test_a_ridge_keeps_the_extras_within_their_limits():
    time, failed, entry = late(6)
    data = lb.LifeData(time, failed, entry=entry, cutoff=np.full(len(time), 3.0))
    for ridge in rule_of(lb.fit(data, "profile", family="transmuted")).maximum.ridges:
        assert np.abs(ridge.points[-1]).max() <= 1 + 1e-9


def test_a_peak_below_the_limit_is_no_maximum():
    time, failed, entry = late(12)
    with pytest.raises(lb.EstimationError, match="scale goes to 0"):
        lb.fit(lb.LifeData(time, failed, entry=entry), "mle", knots=1)


@pytest.mark.parametrize("seed", range(6))
def test_a_spline_warns_just_where_the_limit_is_in_the_region(seed):
    time, failed, entry = late(seed, 40)
    fit = lb.fit(lb.LifeData(time, failed, entry=entry), "mle", knots=1)
    within = fit.loglik - spline_limit(time, failed, entry) < 1.920729
    assert any("scale of 0" in note for note in fit.notes) == within
    assert (fit.quantile(0.1)["lower"].item() == 0) == within


def test_burrs_own_limit_is_not_taken_for_an_endless_ridge():
    time, failed, entry = late([0, 7], 12)
    fit = lb.fit(lb.LifeData(time, failed, entry=entry), "profile", family="burr12")
    assert (time[failed] < 0.7).sum() == 3  # so R(0.7) can't be 1
    assert fit.reliability(0.7)["upper"].item() < 0.9


@pytest.mark.parametrize("family", ["transmuted", "burr12"])
@pytest.mark.parametrize("seed", range(4))
def test_with_a_free_extra_the_lower_bound_is_0_once_a_pareto_is_within_reach(seed, family):
    time, failed, entry = late(seed, 12)
    fit, count = lb.fit(lb.LifeData(time, failed, entry=entry), "profile", family=family), failed.sum()
    pareto = count * np.log(count / np.log(time / entry).sum()) - count - np.log(time[failed]).sum()
    level = stats.norm.cdf(np.sqrt(2 * (fit.loglik - pareto)) + 0.05)
    assert fit.reliability(0.7, level, side="lower")["lower"].item() < 1e-6
