import arviz as az
import numpy as np
import pytest
from conftest import dataset, quietly
from scipy import stats

import llbayes as lb

ELPD = "loo_i" if az.__version__.startswith("0.") else "elpd_i"
LIFE = lb.distribution(shape=2, scale=10)


def censor(lives, how, rng):
    if how == "inspection":
        grid = np.r_[0, np.geomspace(1, 60, 14), np.inf]
        cell = np.searchsorted(grid, lives)
        return lb.LifeData.from_intervals(grid[cell - 1], grid[cell])
    ends = {"complete": np.inf, "type1": 20}.get(how) or rng.uniform(0, 80, len(lives))
    entry = rng.uniform(0, 4, len(lives)) * (rng.random(len(lives)) < 0.5) * (how == "late")
    seen = np.minimum(lives, ends) > entry
    return lb.LifeData(np.minimum(lives, ends)[seen], (lives <= ends)[seen], entry=entry[seen])


def test_rank_counts_identifiable_parameters_and_keeps_failures():
    data = dataset("grinders")
    table = lb.rank(data)
    assert (table.index[0], table.index[-1]) == ("weibull", "burr12")
    assert "Weibull limit" in table.loc["burr12", "note"]
    assert table.loc[["loglogistic", "marshall-olkin", "cubic-transmuted"], "parameters"].tolist() == [2, 2, 4]
    aic = 4 + 2 * 63.630265
    assert table.loc["loglogistic", ["aic", "aicc", "bic"]].tolist() == pytest.approx(
        [aic, aic + 12 / 9, aic - 4 + 2 * np.log(12)]
    )
    assert table["weight"].sum() == pytest.approx(1)
    assert lb.rank(dataset("cracks"), ["loglogistic"], "bic")["bic"].item() == pytest.approx(
        2 * 309.66069 + 2 * np.log(167)
    )


def test_likelihood_ratio_tests():
    def test(name, null, alternative, **options):
        return lb.likelihood_ratio_test(
            *(quietly(lb.fit, dataset(name), "mle", family=f) for f in (null, alternative)), **options
        )

    burr = test("floods", "loglogistic", "burr12")
    assert (burr.df, burr.p_value) == (1, pytest.approx(stats.chi2.sf(burr.statistic, 1)))
    limit = test("veteran", "weibull", "burr12")
    assert limit.p_value == pytest.approx(stats.chi2.sf(limit.statistic, 1) / 2)
    tilt = test("lung_cancer", "loglogistic", "marshall-olkin")
    assert (tilt.statistic, tilt.df, tilt.p_value) == (0, 0, 1)
    assert (
        test("veteran", "loglogistic", "transmuted", draws=99, seed=1).p_value
        < 0.05
        < test("reactor_pumps", "loglogistic", "transmuted", draws=99, seed=1).p_value
    )
    with pytest.raises(lb.DataError, match="smaller model first"):
        test("floods", "burr12", "loglogistic")
    with pytest.raises(lb.DataError, match="rank"):
        test("floods", "weibull", "lognormal")


def test_goodness_of_fit_statistics_match_scipy_and_liu(pumps):
    fit = lb.fit(pumps, "mle")
    table, known = lb.goodness_of_fit(fit, seed=1), {"c": fit.params["shape"], "loc": 0, "scale": fit.params["scale"]}
    expected = [
        stats.goodness_of_fit(stats.fisk, pumps.lower, known_params=known, statistic=name, n_mc_samples=9).statistic
        for name in table.index
    ]
    np.testing.assert_allclose(table["statistic"], expected, rtol=1e-9)
    assert table.loc["ks", ["statistic", "naive_p_value"]].tolist() == pytest.approx([0.093, 0.977], abs=1e-3)
    assert lb.goodness_of_fit(lb.fit(pumps, "lse-gpq")).loc[
        "ks", ["statistic", "naive_p_value"]
    ].tolist() == pytest.approx([0.090, 0.983], abs=1e-3)
    with pytest.raises(lb.EstimationError, match="predictive_check"):
        lb.goodness_of_fit(lb.fit(dataset("cracks"), "mle"))


@pytest.mark.slow
@pytest.mark.parametrize("how", ["complete", "type1", "random"])
def test_goodness_of_fit_p_values_are_uniform(how):
    rng = np.random.default_rng(1)
    fits = (lb.fit(censor(LIFE.rvs(25, rng), how, rng), "mle", seed=rng) for _ in range(250))
    for column in np.transpose([lb.goodness_of_fit(fit, draws=199)["p_value"] for fit in fits]):
        assert stats.kstest(column, "uniform").pvalue > 0.005


@pytest.mark.parametrize("how", ["complete", "type1", "random", "late", "inspection"])
def test_predictive_check_passes_the_model_and_flags_two_modes(how):
    rng = np.random.default_rng(1)
    right = lb.predictive_check(
        lb.fit(censor(LIFE.rvs(120, rng), how, rng), "bayes-grid", draws=400, seed=1), draws=400
    )
    assert right.passed
    assert stats.kstest(right.pit, "uniform").pvalue > 0.05
    two_modes = rng.choice([4, 18], 120) * lb.distribution(shape=15).rvs(120, rng)
    wrong = lb.predictive_check(lb.fit(censor(two_modes, how, rng), "bayes-grid", draws=400, seed=1), draws=400)
    assert not wrong.passed
    assert "don't look like" in repr(wrong)


def test_the_tree_follows_arviz(mixed):
    fit = lb.fit(mixed, "bayes-grid", draws=1000, seed=1)
    assert "log_likelihood" not in fit.tree.children
    lb.predictive_check(fit, draws=50)
    tree = fit.tree
    assert tree["observed_data"]["time"].size == tree["log_likelihood"]["time"].sizes["unit"] == 18
    assert tree["constant_data"]["time"].sum() == 13
    assert (tree["posterior_predictive"]["time"] > tree["constant_data"]["entry"]).all()
    assert az.loo(fit.to_arviz(), pointwise=True)[ELPD].sum() == pytest.approx(lb.loo(fit)["elpd_loo"], abs=0.02)


def test_arviz_plots_uncensored_replicates(fans):
    fit = lb.fit(fans, "bayes-grid", draws=400, seed=1)
    lb.predictive_check(fit, draws=20)
    assert (fit.tree["posterior_predictive"]["time"] > 20_000).mean() == pytest.approx(
        fit.draws("reliability", 20_000).mean().item(), abs=0.01
    )
    if hasattr(az, "plot_ppc_censored"):
        assert (
            az.plot_ppc_censored(fit.to_arviz(), extrapolation_factor=None, num_samples=5, backend="matplotlib")
            is not None
        )


def test_loo_agrees_with_refits():
    time, event, count = (
        np.array([2, 3.5, 5, 6.5, 8, 11, 4, 12]),
        np.array([1, 1, 1, 1, 1, 1, 0, 0]),
        np.array([1, 2, 1, 1, 1, 1, 1, 4]),
    )
    total = 0
    for row in range(len(time)):
        rest = lb.fit(lb.LifeData(time, event, count=count - (np.arange(8) == row)), "bayes-grid", draws=40_000, seed=1)
        total += count[row] * np.log(rest.draws("density" if event[row] else "reliability", time[row]).mean().item())
    data = lb.LifeData(time, event, count=count)
    assert lb.loo(lb.fit(data, "bayes-grid", draws=40_000, seed=1))["elpd_loo"] == pytest.approx(total, abs=0.1)
    table = lb.rank(data, ["weibull", "loglogistic"], "loo", seed=1)
    assert table.loc["loglogistic", "elpd_loo"] == pytest.approx(total, abs=0.2)
    assert table["elpd_loo"].is_monotonic_decreasing


def test_loo_warns_of_a_unit_that_sways_the_fit():
    with pytest.warns(lb.LLBayesWarning, match=r"Pareto k.*row 8"):
        lb.rank(lb.LifeData([10, 10.2, 10.3, 10.5, 10.6, 10.8, 11, 90]), ["lognormal"], "loo", seed=1)


def test_checks_never_expand_a_billion_survivors(billion):
    fit = lb.fit(billion, "bayes-grid", draws=1000, seed=1)
    check = lb.predictive_check(fit, draws=100)
    assert check.passed
    assert "too many units" in check.notes[0]
    assert lb.goodness_of_fit(fit, draws=99)["p_value"].min() > 0.05
    assert lb.loo(fit)["elpd_loo"] == pytest.approx(fit.loglik - 2, abs=1.5)
    assert 1 < lb.predict_failures(fit, 500)["estimate"] < 20
    with pytest.raises(lb.DataError, match=r"Use llbayes.loo"):
        fit.log_likelihood()


def test_prior_predictive_check(fans):
    sensible, absurd = (lb.Prior(shape=(0.7, 3), life=life, probability=0.1) for life in ((1e3, 1e4), (1, 10)))
    assert not lb.prior_predictive_check(fans, absurd, draws=300, seed=1).passed
    fit = lb.fit(fans, "bayes-grid", prior=sensible, seed=1)
    assert lb.prior_predictive_check(fit, draws=2000, seed=1).passed
    prior = fit.tree["prior"]
    np.testing.assert_allclose(
        np.quantile(prior["scale"] / 9 ** (1 / prior["shape"]), [0.025, 0.975]), [1e3, 1e4], rtol=0.1
    )
    with pytest.raises(lb.DataError, match="flat"):
        lb.prior_predictive_check(fans)


def test_prior_sensitivity(pumps):
    flat = lb.prior_sensitivity(lb.fit(pumps, "bayes-grid", seed=1), at=1)
    assert (flat.index.tolist(), flat["prior"].tolist()) == (["shape", "scale", "R(1)"], [0, 0, 0])
    clash = lb.prior_sensitivity(lb.fit(pumps, "bayes-grid", prior=lb.Prior(shape=(3, 5)), seed=1))
    assert "conflict" in clash.loc["shape", "diagnosis"]


@pytest.mark.slow
@pytest.mark.parametrize("ends", [np.inf, 20])
def test_equal_medians_keeps_its_size_when_shapes_differ(ends):
    rng = np.random.default_rng(1)

    def p_value(shift):
        lives = [
            lb.distribution(shape=shape, scale=10 * scale).rvs(n, rng)
            for shape, scale, n in ((1, 1, 12), (3, 1, 20), (8, shift, 10))
        ]
        return lb.equal_medians_test(
            [lb.LifeData(np.minimum(x, ends), x < ends) for x in lives],
            method="lse-gpq" if ends == np.inf else "mle-gpq",
            draws=400,
            seed=rng,
        ).p_value

    assert 0.02 < np.mean([p_value(1) <= 0.05 for _ in range(500)]) < 0.07
    assert np.mean([p_value(0.45) <= 0.05 for _ in range(20)]) > 0.8


def test_equal_medians_by_a_column():
    veteran = dataset("veteran")
    assert (
        lb.equal_medians_test(veteran, "celltype", seed=1).p_value
        < 0.01
        < lb.equal_medians_test(veteran, "trt", seed=1).p_value
    )
    with pytest.raises(lb.EstimationError, match=r"Group 150 .* There are no failures"):
        lb.equal_medians_test(dataset("imotor"), "temperature")


def test_goodness_of_fit_with_two_lives_or_coarse_rounding():
    assert lb.goodness_of_fit(lb.fit(lb.LifeData([10, 20]), "mle"), seed=1)["p_value"].tolist() == [1, 1, 1]
    with pytest.warns(lb.LLBayesWarning, match="share one time"):
        lb.goodness_of_fit(lb.fit(lb.LifeData(np.ceil(LIFE.rvs(200, 1) / 3)), "mle"), draws=99)


@pytest.mark.parametrize("far_left_censored", [0, 1])
@pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")
def test_loo_with_units_whose_likelihood_is_all_but_constant(far_left_censored):
    failures, families = [910, 960, 985, 1000, 1020, 1045, 1070, 1100, 1130, 1190, 940, 1010], ["lognormal", "weibull"]
    data = lb.LifeData.from_intervals(
        [*failures, 100, 0], [*failures, None, 50_000], count=[1] * 13 + [far_left_censored]
    )
    table, without = (lb.rank(one, families, "loo", seed=1) for one in (data, lb.LifeData(failures)))
    assert table.index.tolist() == families
    np.testing.assert_allclose(table["elpd_loo"], without["elpd_loo"], atol=0.3)
    with pytest.raises(lb.DataError, match="at least 25 draws"):
        lb.loo(lb.fit(data, "bayes-grid", draws=24))
    assert np.isfinite(lb.loo(lb.fit(data, "bayes-grid", draws=25, seed=1))["elpd_loo"])
