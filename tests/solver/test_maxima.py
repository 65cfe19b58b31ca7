"""A likelihood with extra parameters can have several peaks, or rise to a limit of its family."""

import numpy as np
import pytest
from conftest import bounds, dataset, quietly
from hypothesis import given, settings
from hypothesis import strategies as st

import llbayes as lb

HELD = {
    "burr12": [{"tail": tail} for tail in (1e-3, 0.02, 0.15, 0.6, 4, 70, 1e5)],
    "transmuted": [{"lambda1": value} for value in (-1, -0.85, -0.35, 0.25, 0.75, 0.95, 1)],
    "cubic-transmuted": [{"lambda1": -1}, {"lambda1": 0.4}, {"lambda1": 1}, {"lambda2": -1}, {"lambda2": 0.9}],
}


def pareto_loglik(data):
    """The closed form for exact and right-censored rows, with the Pareto starting at the first failure."""
    failed = data.upper < np.inf
    exposure = data.count @ np.maximum(np.log(data.lower / data.lower[failed].min()), 0)
    return data.failures * (np.log(data.failures / exposure) - 1) - data.count[failed] @ np.log(data.lower[failed])


def test_a_burr_that_rises_to_its_pareto_limit_is_refused():
    data = dataset("btrial")
    assert pareto_loglik(data) == pytest.approx(-141.676, abs=1e-3)
    with pytest.raises(lb.EstimationError, match="Pareto"):
        lb.fit(data, "mle", family="burr12")


@pytest.mark.parametrize("seed", range(12))
def test_a_burr_fit_is_never_below_either_limit(seed):
    lives = lb.distribution("burr12", shape=6, tail=0.3).rvs(15, seed)
    data = lb.LifeData(np.minimum(lives, 4), lives < 4)
    limits = {"Pareto": pareto_loglik(data), "Weibull": lb.fit(data, "mle", family="weibull").loglik}
    try:
        assert quietly(lb.fit, data, "mle", family="burr12").loglik >= max(limits.values()) - 1e-4
    except lb.EstimationError as error:
        assert max(limits, key=limits.get) in str(error)


def test_the_cubic_transmuted_finds_its_highest_peak():
    fit = quietly(lb.fit, dataset("larynx"), "mle", family="cubic-transmuted", formula="C(stage) + age")
    assert fit.loglik >= -141.2305


def test_profile_bounds_reach_the_far_parts_of_the_region():
    burr = quietly(lb.fit, dataset("capacitor"), "profile", family="burr12")
    assert burr.quantile(0.9)["lower"].item() <= 2730
    assert burr.loglik == pytest.approx(pareto_loglik(burr.data), abs=1e-3)
    assert "no finite MLE" in burr.notes[0]
    transmuted = quietly(lb.fit, dataset("tongue"), "profile", family="transmuted")
    assert transmuted.quantile(0.9)["upper"].item() == pytest.approx(1783, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", HELD)
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.sampled_from([12, 40]), st.sampled_from([0, 0.5]), st.sampled_from([None, "x"]))
def test_no_fit_with_an_extra_fixed_beats_the_free_fit_or_escapes_its_bounds(family, seed, n, censored, formula):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    lives = lb.distribution(rng.choice(["loglogistic", "weibull", "lognormal"]), shape=2).rvs(n, rng) * np.exp(x / 2)
    end = np.quantile(lives, 1 - censored)
    data = lb.LifeData(np.minimum(lives, end), lives <= end, covariates={"x": x})
    where = {"covariates": {"x": x[0]}} if formula else {}
    free = quietly(lb.fit, data, "profile", family=family, formula=formula)
    lower, upper = bounds(free.quantile([0.1, 0.9], **where)).reshape(2, 2).T
    for fixed in HELD[family]:
        held = quietly(lb.fit, data, "mle", family=family, formula=formula, fixed=fixed)
        assert held.loglik <= free.loglik + 1e-5
        if 2 * (free.loglik - held.loglik) < 3.84:
            inside = held.distribution(**where).ppf([0.1, 0.9])
            assert ((lower <= inside) & (inside <= upper)).all()


def test_a_bound_reaches_a_limit_that_lies_beyond_a_valley():
    fit = lb.fit(dataset("floods"), "profile", family="burr12")
    valley = lb.fit(fit.data, "mle", family="burr12", fixed={"tail": 0.03}).loglik
    assert 2 * (fit.loglik - pareto_loglik(fit.data)) < 1.64 < 2 * (fit.loglik - valley)
    assert fit.summary(0.8).loc["tail", "lower"] == 0


@pytest.mark.parametrize("family", ["loglogistic", "weibull", "lognormal"])
def test_late_entry_that_cannot_exclude_a_scale_of_zero(family):
    entry, count = [500, 400, 450, 300, 400], [1, 1, 1, 1, 60]
    data = lb.LifeData([520, 610, 800, 950, 1000], [1, 1, 1, 1, 0], count=count, entry=entry)
    with pytest.warns(lb.LLBayesWarning, match="scale of 0"):
        fit = lb.fit(data, "profile", family=family)
    assert fit.quantile(0.1)["lower"].item() == fit.reliability(700)["lower"].item() == 0
    assert fit.conditional_reliability(200, age=600)["lower"].item() > 0.9
