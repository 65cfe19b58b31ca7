"""What one setting's data settle must not silence a warning, or narrow an interval, at another."""

import warnings

import numpy as np
import pytest
from conftest import bounds, quietly
from scipy import optimize, special, stats

import llbayes as lb

LONG, SHORT = {"x": 0}, {"x": 1}
TRUE_SHORT = stats.fisk(2, scale=1.5)


def two_arms(seed, others=0):
    """200 units with 40% cured, followed for 8 to 15 years; and 100 with no cure, followed for one."""
    rng, x = np.random.default_rng(seed), np.repeat([0, 1], [200, 100])
    life = stats.fisk(2, scale=np.where(x, 1.5, 1)).rvs(random_state=rng)
    life[(x == 0) & (rng.random(300) < 0.4)] = np.inf
    end = np.where(x, 1, rng.uniform(8, 15, 300))
    columns = {"x": x} | {f"age{index}": rng.normal(size=300) for index in range(others)}
    return lb.LifeData(np.minimum(life, end), life <= end, covariates=columns)


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize("seed", range(6))
def test_an_arm_with_no_plateau_is_named(seed):
    fit = quietly(lb.fit, two_arms(seed), "mle", cure="x", formula="x", draws=50, seed=1)
    (note,) = (note for note in fit.notes if "plateau" in note)
    assert ("x=1" in note, "x=0" in note) == (True, False)
    assert said(fit.reliability, 10, covariates=LONG) == ""
    assert "plateau" in quietly(fit.reliability, 10, covariates=SHORT).attrs["note"]


@pytest.mark.parametrize("options", [{"cure": True}, {"cure": "x + age0", "formula": "x + age0"}])
def test_whatever_is_built_on_the_fit_warns_there(options):
    fit = quietly(lb.fit, two_arms(1, others=1), "bootstrap", **{"formula": "x"} | options, draws=200, seed=1)
    assert any("x=1" in note and "plateau" in note for note in fit.notes)
    more = {"age0": 0.1} if "formula" in options else {}
    uses = [
        lambda where: fit.draws("reliability", 10, covariates=where),
        lambda where: fit.distribution(where),
        lambda where: lb.predict_life(fit, covariates=where),
        lambda where: lb.replacement_age(fit, covariates=where),
        lambda where: lb.predict_returns(fit, 2, shipments=[10], covariates=where),
        lambda where: lb.contrast(fit, fit, covariates_a=where, covariates_b=LONG | more),
    ]
    found = [("plateau" in said(use, SHORT | more), "plateau" in said(use, LONG | more)) for use in uses]
    assert found == [(1, 0)] * 4 + [(1, 1), (1, 0)]  # a forecast of returns also takes in the short arm's survivors


def lowest_reliability(data, fall):
    """Give the least R(10) of the second arm within so much of the top, as the arm's own cure goes to 0."""
    time, failed, x = data.lower, data.upper < np.inf, data.covariates["x"].to_numpy()

    def loglik(log_shape, log_scale, odds, log_other_scale, other_cure):
        law = stats.fisk(np.exp(log_shape), scale=np.exp(np.where(x, log_other_scale, log_scale)))
        cure = np.where(x, other_cure, special.expit(odds))
        return np.log(np.where(failed, (1 - cure) * law.pdf(time), cure + (1 - cure) * law.sf(time))).sum()

    limits = [(None, None)] * 4 + [(0, 0.9)]
    top = optimize.minimize(lambda point: -loglik(*point), [0.7, 0, -0.4, 0.2, 0.2], bounds=limits)
    within = {"type": "ineq", "fun": lambda point: loglik(*point) + top.fun + fall}

    def reliability(point):
        return point[4] + (1 - point[4]) * stats.fisk.sf(10, np.exp(point[0]), scale=np.exp(point[3]))

    start = top.x + np.array([0, 0, 0, 0.01, -0.01])
    return optimize.minimize(reliability, start, method="SLSQP", bounds=limits, constraints=within, tol=1e-10).fun


@pytest.mark.parametrize("method", ["mle", "profile"])
def test_the_lower_bound_of_that_arm_holds(method):
    passed = []
    for seed in range(30):
        fit = quietly(lb.fit, data := two_arms(seed), method, cure="x", formula="x")
        lower = quietly(fit.reliability, 10, side="lower", covariates=SHORT)["lower"].item()
        passed.append(lower > TRUE_SHORT.sf(10))
        if seed < 4:
            assert lower == pytest.approx(lowest_reliability(data, stats.chi2.isf(0.1, 1) / 2), rel=0.01)
    assert sum(passed) <= 6  # the rate is a tenth, at this boundary, and each of these answers warns


def test_time_past_one_arms_follow_up_is_an_extrapolation():
    fit = quietly(lb.fit, two_arms(0), "mle", formula="x")
    flagged = [lb.diagnose(fit, at=10, covariates=where).loc["extrapolation", "flagged"] for where in (LONG, SHORT)]
    assert flagged == [False, True]


def truncated_arm(**window):
    """100 units seen whole, and 60 seen only in a window that shows one tail of their lives."""
    shares = (np.arange(60) + 0.5) / 60
    ((name, end),) = window.items()
    tail = end * shares ** (0.5 if name == "cutoff" else -0.5)
    time = np.r_[stats.fisk.ppf((np.arange(100) + 0.5) / 100, 2), tail * 0.98 + 0.02 * end]
    edge = np.repeat([np.inf if name == "cutoff" else 0, end], [100, 60])
    return lb.LifeData(time, **{name: edge}, covariates={"x": np.repeat([0, 1], [100, 60])})


def test_late_entry_in_one_arm_leaves_its_early_life_unknown():
    data = truncated_arm(entry=3.0)
    data = lb.LifeData(
        data.lower * (data.lower / 3) ** (0.12 * (data.entry > 0)), entry=data.entry, covariates=data.covariates
    )
    fit = quietly(lb.fit, data, "profile", formula="x")
    assert "scale of 0" in said(fit.quantile, 0.1, covariates=SHORT)
    assert said(fit.quantile, 0.1, covariates=LONG) == ""
    assert quietly(fit.quantile, 0.1, covariates=SHORT)["lower"].item() == 0


def test_cutoffs_in_one_arm_leave_its_late_life_unknown():
    data = truncated_arm(cutoff=0.5)
    data = lb.LifeData(
        data.lower * (data.lower / 0.5) ** (0.12 * (data.cutoff < 1)), cutoff=data.cutoff, covariates=data.covariates
    )
    fit = quietly(lb.fit, data, "mle", formula="x")
    assert "infinite scale" in said(fit.quantile, 0.1, covariates=SHORT)
    assert said(fit.quantile, 0.1, covariates=LONG) == ""
    assert np.isinf(bounds(quietly(fit.quantile, 0.1, covariates={"x": [0, 1]}))[:, 0, 1]).tolist() == [False, True]


def test_a_cause_that_one_level_hardly_has():
    rng = np.random.default_rng(0)
    modes = ["seal"] * 20 + ["shaft"] * 20 + ["seal"] * 39 + ["shaft"]
    data = lb.LifeData(rng.weibull(2, 80), covariates={"mode": modes, "plant": np.repeat(["a", "b"], 40)})
    fit = quietly(lb.fit, data, "mle", cause="mode", formula="plant")
    assert "'shaft' has only 1 failure" in said(fit.reliability, 1, covariates={"plant": "b"})
    assert said(fit.reliability, 1, covariates={"plant": "a"}) == ""


@pytest.mark.parametrize("values", [np.repeat(np.arange(10.0), 60), np.linspace(0, 9, 600)], ids=["ten", "many"])
def test_neighbouring_values_do_not_speak_for_one_with_short_follow_up(values):
    rng, last = np.random.default_rng(0), np.arange(600) >= 540
    lives = np.where(rng.random(600) < np.where(last, 0, 0.4), np.inf, lb.distribution(shape=2).rvs(600, rng))
    ends = np.where(last, 1, rng.uniform(8, 15, 600))
    data = lb.LifeData(np.minimum(lives, ends), lives <= ends, covariates={"x": values})
    fit = quietly(lb.fit, data, "mle", cure="x", formula="x", draws=200)
    assert "plateau" in quietly(fit.reliability, 10, covariates={"x": 9}).attrs["note"]
    assert "plateau" not in fit.reliability(10, covariates={"x": 3}).attrs.get("note", "")


def test_a_saved_fit_warns_in_its_forecasts(tmp_path):
    quietly(lb.fit, two_arms(2), "mle", cure="x", formula="x", draws=200).save(tmp_path / "fit.nc")
    for forecast in (lb.predict_failures, lb.predict_returns):
        with pytest.warns(lb.LLBayesWarning, match="plateau"):
            forecast(lb.load(tmp_path / "fit.nc"), 9)
