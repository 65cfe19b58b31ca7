import numpy as np
import pytest
from conftest import REFERENCE, bounds, dataset, quietly
from scipy import optimize, stats

import llbayes as lb
from llbayes.additions import build_model
from llbayes.simulate import Simulator

LIU = {
    "grinders": (
        (2.39842, 72.2225),
        [65.55, 96.05, 116.45],
        [[0.315, 0.786], [0.135, 0.580], [0.077, 0.477]],
        [[0.409, 0.888], [0.164, 0.618], [0.073, 0.475]],
    ),
    "reactor_pumps": (
        (1.21254, 0.706729),
        [0.310, 0.614, 2.041],
        [[0.561, 0.871], [0.363, 0.717], [0.094, 0.378]],
        [[0.578, 0.889], [0.363, 0.723], [0.071, 0.356]],
    ),
}


def having(key):
    return pytest.mark.parametrize(
        "name", [name for name, entry in REFERENCE.items() if key in entry.get("intervals_95", {})]
    )


@pytest.mark.parametrize("name", LIU)
def test_liu_examples(name):
    params, times, gpq, wald = LIU[name]
    fit = lb.fit(dataset(name), "lse-gpq", draws=400_000, seed=1)
    assert tuple(fit.params.values()) == pytest.approx(params, rel=1e-5)
    np.testing.assert_allclose(bounds(fit.reliability(times)), gpq, atol=0.002)
    np.testing.assert_allclose(
        bounds(lb.fit(dataset(name), "mle", interval="natural").reliability(times)), wald, atol=0.001
    )


@having("boot_R")
def test_bootstrap_matches_the_reference(name):
    expected = REFERENCE[name]["intervals_95"]
    answer = lb.fit(dataset(name), "bootstrap", draws=100_000, seed=1).reliability(expected["time"])
    np.testing.assert_allclose(bounds(answer), expected["boot_R"], atol=0.004)


@having("profile_R")
def test_profile_matches_the_reference(name):
    expected = REFERENCE[name]["intervals_95"]
    np.testing.assert_allclose(
        bounds(lb.fit(dataset(name), "profile").reliability(expected["time"])), expected["profile_R"], atol=1e-4
    )


@pytest.mark.parametrize(
    ("name", "family", "parameter"),
    [("genfan", "loglogistic", "scale"), ("cracks", "weibull", "shape"), ("veteran", "burr12", "tail")],
)
def test_profile_bounds_lose_the_right_likelihood(name, family, parameter):
    fit = lb.fit(dataset(name), "profile", family=family)
    for bound in fit.summary(0.8).loc[parameter, ["lower", "upper"]]:
        held = lb.fit(fit.data, "mle", family=family, fixed={parameter: bound})
        assert 2 * (fit.loglik - held.loglik) == pytest.approx(stats.chi2.ppf(0.8, 1), abs=1e-3)


def test_profile_hazard_bound_loses_the_right_likelihood(pumps):
    fit = lb.fit(pumps, "profile")
    upper = fit.hazard(1)["upper"].item()

    def loss(shape):  # at t = 1 the hazard is shape / (1 + scale**shape)
        return -stats.fisk.logpdf(pumps.lower, shape, scale=(shape / upper - 1) ** (1 / shape)).sum()

    held = optimize.minimize_scalar(loss, bounds=(upper + 1e-6, 6), method="bounded")
    assert 2 * (fit.loglik + held.fun) == pytest.approx(3.8415, abs=1e-3)


def test_bootstrap_interval_kinds_follow_their_formulas(pumps):
    fits = {kind: lb.fit(pumps, "bootstrap", interval=kind, seed=1) for kind in ("standard", "bias-corrected")}
    draws, estimate = (
        fits["standard"].draws("hazard", 1).to_numpy().ravel(),
        fits["standard"].hazard(1)["estimate"].item(),
    )
    z = stats.norm.ppf([0.025, 0.975])
    np.testing.assert_allclose(bounds(fits["standard"].hazard(1))[0], estimate + z * draws.std(ddof=1))
    shifted = stats.norm.cdf(2 * stats.norm.ppf(np.mean(draws <= estimate)) + z)
    np.testing.assert_allclose(bounds(fits["bias-corrected"].hazard(1))[0], np.quantile(draws, shifted))
    assert fits["standard"].reliability(0.005)["upper"].item() == 1


def test_bootstrap_counts_samples_with_no_estimate():
    with pytest.warns(lb.LLBayesWarning, match="had no estimate"):
        fit = lb.fit(lb.LifeData([3, 7, 10], [1, 1, 0], count=[1, 1, 30]), "bootstrap", seed=1)
    assert fit.draws("shape").size / 10_000 == pytest.approx(1 - fit.distribution().sf(10) ** 32, abs=0.015)


def test_lse_under_censoring_uses_kaplan_meier_or_adjusted_ranks():
    data = lb.LifeData([1, 2, 3, 4, 5], [1, 0, 1, 1, 1])
    kaplan_meier = np.array([1 / 5, 7 / 15, 11 / 15, 13 / 15])  # the last is the middle of its step
    benard = (np.array([1, 2.25, 3.5, 4.75]) - 0.3) / 5.4
    for positions, p in (("kaplan-meier", kaplan_meier), ("benard", benard)):
        slope, intercept = np.polyfit(np.log(p / (1 - p)), np.log([1, 3, 4, 5]), 1)
        assert lb.fit(data, "lse-gpq", positions=positions).params == pytest.approx(
            {"shape": 1 / slope, "scale": np.exp(intercept)}
        )


def test_lse_bootstrap_under_type1_is_close_to_type2():
    lives = lb.distribution(shape=2).ppf((np.arange(200) + 0.5) / 200)
    answers = [
        bounds(
            lb.fit(
                lb.LifeData(np.minimum(lives, lives[139]), np.arange(200) < 140, scheme=scheme),
                "bootstrap",
                estimator="lse",
                seed=1,
            ).reliability(1)
        )
        for scheme in ("type1", "type2")
    ]
    np.testing.assert_allclose(*answers, atol=0.005)


def test_exact_methods_agree_with_each_other():
    data = lb.LifeData([17, 28, 33, 41, 45, 51, 51], [1, 1, 1, 1, 1, 1, 0], count=[1, 1, 1, 1, 1, 1, 4])
    both = lb.compare(data, {"mle-gpq": {"draws": 100_000}, "calibrated": {"draws": 10_000}}, seed=1)
    shape = both.summary().xs("shape", level="parameter")[["lower", "upper"]]
    np.testing.assert_allclose(shape.loc["calibrated"], shape.loc["mle-gpq"], rtol=0.04)
    assert both.reliability(30)["guarantee"].to_numpy().tolist() == ["exact", "exact"]


def test_calibrated_bounds_are_where_its_test_starts_to_reject(fans):
    from llbayes.results.quantities import quantity_target

    fit = lb.fit(fans, "calibrated", draws=300, seed=1)
    for name, at in (("reliability", 4000.0), ("hazard", 4000.0), ("quantile", 0.1)):
        lower, upper = bounds(getattr(fit, name)(at))[0]
        target, nudge = quantity_target(fit._model, name, np.full(4, at)), (upper - lower) / 50
        values = np.array([lower - nudge, lower + nudge, upper - nudge, upper + nudge])
        assert fit._rule.covers(target, np.array([0.025, 0.975]), values)[1].tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("estimator", "floods", "insulation"),
    [
        ("sa", (133.750, 4.7702), (52.368, 2.2862)),
        ("aml-published", (134.032, 4.1200), (55.820, 2.0956)),
        ("aml", (129.067, 4.6961), (53.547, 2.1593)),
        ("cml-published", (128.325, 4.8121), (52.402, 2.1773)),
        ("cml", (128.325, 4.6166), (52.402, 1.9537)),
        ("csa-published", (126.983, 4.5910), (45.988, 2.0661)),
        ("caml-published", (114.000, 4.3204), (43.857, 2.0610)),
    ],
)
def test_zheng_examples(estimator, floods, insulation):
    for name, (scale, shape) in (("floods", floods), ("insulation", insulation)):
        expected = {"shape": pytest.approx(shape, abs=1e-4), "scale": pytest.approx(scale, abs=1e-3)}
        assert lb.estimate(dataset(name), estimator) == expected


@pytest.mark.parametrize("estimator", ["csa", "caml"])
@pytest.mark.parametrize("shape", [1, 2, 5])
def test_corrected_estimators_are_nearly_unbiased(estimator, shape):
    from llbayes.frequentist.bootstrap import refits

    draws = refits(build_model(lb.LifeData(np.arange(1, 9))), np.array([shape, 0.0]), 400_000, 1, estimator)
    assert np.nanmean(draws[0]) / shape == pytest.approx(1, abs=0.002)
    assert np.nanmean(np.exp(draws[1])) == pytest.approx(1, abs=0.008)


def test_estimators_refuse_what_they_cannot_do(fans):
    with pytest.raises(lb.EstimationError, match=r"needs complete data.*These do: mle, lse"):
        lb.estimate(fans, "csa")
    with pytest.raises(lb.EstimationError, match="needs complete data"):
        lb.fit(fans, "bootstrap", estimator="aml")
    with pytest.raises(lb.EstimationError, match="at least 5"):
        lb.estimate(lb.LifeData([1, 2, 3, 4]), "sa")
    with pytest.raises(lb.EstimationError, match="positive, finite scale"):
        lb.estimate(lb.LifeData([1e-4, 1, 1e4]), "cml")


def simulated(data, samples=4000):
    fit = quietly(lb.fit, data, "mle")
    (batch,) = Simulator(fit._model).draw(fit._solution.theta[:, None], samples, np.random.default_rng(1))
    assert (batch.count.sum(axis=1) == data._records.used.units.sum()).all()
    return fit.distribution(), batch, np.vecdot(batch.count, batch.upper < np.inf)


def test_replicates_keep_type1_and_type2_censoring(billion):
    life, _, failures = simulated(billion)
    assert (failures.mean(), failures.var()) == pytest.approx((billion.n * life.cdf(1500),) * 2, rel=0.06)
    assert (simulated(lb.LifeData([1, 2, 3, 3], [1, 1, 1, 0], count=[1, 1, 1, 5]))[2] == 3).all()


def test_replicates_keep_random_censoring():
    data = lb.LifeData([1, 2, 3, 4, 5], [1, 0, 1, 0, 1])
    life, _, failures = simulated(data, 20_000)
    # By the reverse Kaplan-Meier, the first failure would have been censored at 2, at 4 or never: 1/4, 3/8, 3/8.
    two, four = life.cdf([2, 4])
    assert failures.mean() == pytest.approx(
        (two / 4 + 3 * four / 8 + 3 / 8) + two + (four + 1) / 2 + four + 1, abs=0.02
    )


def test_replicates_keep_inspection_times_and_entry(mixed):
    cracks = dataset("cracks")
    life, batch, _ = simulated(cracks, 3000)
    np.testing.assert_allclose(np.exp(batch.upper[0]), cracks.upper)
    np.testing.assert_allclose(
        batch.count.mean(axis=0), 167 * (life.cdf(cracks.upper) - life.cdf(cracks.lower)), rtol=0.03
    )
    _, batch, _ = simulated(mixed)
    assert (np.exp(batch.lower) >= mixed._records.used.entry[batch.rows] * (1 - 1e-12))[batch.count > 0].all()
    assert (batch.lower <= batch.upper).all()


@pytest.mark.parametrize(
    "method", ["mle", "profile", "bayes-grid", "bayes", "lse-gpq", "mle-gpq", "bootstrap", "calibrated"]
)
def test_a_billion_survivors_are_never_expanded(method, billion):
    lower, upper = bounds(quietly(lb.fit, billion, method, draws=500, seed=1).failure_probability(1500))[0]
    assert 1e-9 < lower < 8e-9 < upper < 4e-8


def test_a_billion_failures_are_refused_with_an_alternative():
    with pytest.raises(lb.DataError, match="mle"):
        lb.fit(lb.LifeData([1, 2, 3], count=[10**9] * 3), "bootstrap")


def test_replicates_allow_for_late_entry_in_their_censoring():
    rng = np.random.default_rng(1)
    lives, entry = lb.distribution(shape=3, scale=100).rvs(2500, rng), rng.uniform(0, 150, 2500)
    seen = lives > entry
    data = lb.LifeData(np.minimum(lives, entry + 20)[seen], (lives < entry + 20)[seen], entry=entry[seen])
    assert simulated(data, 200)[2].mean() == pytest.approx(data.failures, rel=0.07)


def test_profile_finds_a_peak_inside_a_one_parameter_region():
    fit = lb.fit(lb.LifeData([40, 70, 95, 130, 260]), "profile", fixed={"shape": 3})
    assert fit.density(75)["upper"].item() == pytest.approx(3 / 75 / 4, rel=1e-5)  # at scale 75


def test_profile_has_no_bound_where_a_limit_of_the_family_fits(pumps):
    assert lb.fit(pumps, "profile", family="burr12").summary().loc[["scale", "tail"], "upper"].tolist() == [np.inf] * 2
    late = lb.LifeData([112, 125, 140, 160, 185, 220, 300], entry=[100] * 7)
    assert lb.fit(late, "profile").summary().loc["scale", "lower"] == 0


def test_profile_bounds_an_infinite_mean_from_below():
    lives = lb.distribution(shape=0.9, scale=50).ppf((np.arange(20) + 0.5) / 20)
    data = lb.LifeData(np.tile(lives, 2), covariates={"x": np.repeat([-1, 1], 20)})
    with_term, without = (
        lb.fit(data, "profile", formula="x").mean_life(covariates={"x": 0}),
        lb.fit(data, "profile").mean_life(),
    )
    np.testing.assert_allclose(bounds(with_term)[0], bounds(without), rtol=1e-3)


def test_calibrated_refuses_a_level_that_its_draws_cannot_reach(pumps):
    with pytest.raises(lb.DataError, match="at least 40,000 draws"):
        lb.fit(pumps, "calibrated").reliability(1, level=0.9999)


def test_a_steep_weibull_bootstrap_ignores_the_unit():
    lives = lb.distribution("weibull", shape=60).rvs(10, seed=1)
    fits = [
        lb.fit(lb.LifeData(np.minimum(lives, 1) * unit, lives < 1), "bootstrap", family="weibull", draws=300, seed=1)
        for unit in (1, 1e-6)
    ]
    np.testing.assert_allclose(fits[0].draws("shape"), fits[1].draws("shape"), rtol=1e-5)


def test_lse_warns_when_survivors_contradict_its_line():
    with pytest.warns(lb.LLBayesWarning, match="only the order of the survivors"):
        lb.fit(lb.LifeData([10, 20, 30, 1000], [1, 1, 1, 0], count=[1, 1, 1, 200]), "lse-gpq")
