"""What is special to each new model: its edges, refusals, ratios, tests and commands."""

import json

import numpy as np
import pytest
import xarray as xr
from conftest import bounds, dataset
from scipy import stats
from structure_cases import MODELS, made_up
from typer.testing import CliRunner

import llbayes as lb
from llbayes.cli.commands import app

pytestmark = pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")
SHOCKS = dataset("shock_absorbers")


def with_modes(modes):
    return lb.LifeData.from_intervals(SHOCKS.lower, SHOCKS.upper, covariates={"mode": modes})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": 1, "threshold": True}, "doesn't go with threshold="),
        ({"knots": 1, "shape_formula": "x"}, "doesn't go with shape_formula="),
        ({"knots": 1, "fixed": {"shape": 2}}, "no one shape"),
        ({"cause": "mode", "cure": True}, "doesn't go with cure="),
        ({"cause": "mode", "group": "x"}, "doesn't go with group="),
        ({"cause": "mode", "family": {"wear": "weibull"}}, "none for the cause 'a/b'"),
        ({"family": {"wear": "weibull"}}, "Name the column of causes"),
        ({"cure": True, "family": "burr12"}, "two-parameter family"),
        ({"cure": 0.3}, "fixed={'cure'"),
        ({"cure": "x", "fixed": {"cure": 0.3}}, "can't be fixed too"),
        ({"fixed": {"threshold": 50}}, "must lie before"),
        ({"knots": [1e6]}, "strictly between"),
        ({"knots": 2.5}, "list of times"),
        ({"knots": 30}, "past the limit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lb.DataError, match=message):
        lb.fit(made_up("causes"), "mle", **options)


def test_cutoffs_leave_no_room_for_a_cure_or_causes():
    data = lb.LifeData([1, 2, 3], cutoff=5, covariates={"mode": list("aab")})
    for options in ({"cure": True}, {"cause": "mode"}):
        with pytest.raises(lb.DataError, match="cutoff"):
            lb.fit(data, "mle", **options)


def test_a_failure_needs_a_cause_and_a_cause_needs_failures():
    modes = SHOCKS.covariates["mode"].astype(object)
    for blank in (None, "", "none"):
        with pytest.raises(lb.DataError, match="row 1 is a failure with no cause"):
            lb.fit(with_modes(modes.mask(modes.index == 0, blank)), "mle", cause="mode")
    rare = with_modes(modes.mask(modes.index == 0, "rare"))
    with pytest.raises(lb.EstimationError, match=r"'rare' has only one failure.*fixed={'rare:shape'"):
        lb.fit(rare, "mle", cause="mode")
    assert lb.fit(rare, "mle", cause="mode", fixed={"rare:shape": 1}).params["rare:shape"] == 1


@pytest.mark.parametrize("method", ["mle", "profile"])
def test_one_cause_alone_is_the_fit_with_the_others_censored(method, tmp_path):
    fit = lb.fit(SHOCKS, method, cause="mode", seed=1)
    alone = lb.fit(lb.LifeData(SHOCKS.lower, SHOCKS.covariates["mode"] == "Mode1"), method)
    with pytest.warns(lb.LLBayesWarning, match="independent"):
        rest = fit.without("Mode2")
    rest.save(tmp_path / "rest.nc")
    for view in (fit.causes["Mode1"], rest, lb.load(tmp_path / "rest.nc"), rest.causes["Mode1"]):
        np.testing.assert_allclose(view.summary(), alone.summary(), rtol=1e-4)
        np.testing.assert_allclose(bounds(view.quantile(0.1)), bounds(alone.quantile(0.1)), rtol=1e-4)
    gain = lb.contrast(rest, fit).reliability(2e4).sel(measure="ratio")  # the two share their draws, so it is no loss
    assert gain["lower"] > 1
    with pytest.raises(lb.DataError, match="leave at least one"):
        rest.without("Mode1")


def test_a_factor_in_both_formulas_is_a_fit_for_each_level():
    data = made_up("shape", vague=False)
    fit = lb.fit(data, "mle", formula="x", shape_formula="x")
    apart = [lb.fit(lb.read(data.to_frame().query(f"x == {x}"), covariates="x,mode"), "mle") for x in (0, 1)]
    assert fit.loglik == pytest.approx(sum(one.loglik for one in apart))
    np.testing.assert_allclose(bounds(fit.quantile(0.1, covariates={"x": 1}))[0], bounds(apart[1].quantile(0.1)), 1e-6)


@pytest.mark.parametrize(
    ("options", "ratios"),
    [
        ({"shape_formula": "x"}, []),
        ({"cure": "x"}, []),
        ({"cure": True}, ["time"]),
        ({"threshold": True}, ["odds"]),
        ({"knots": 1}, ["odds"]),
        ({"knots": 1, "family": "weibull"}, ["hazard"]),
        ({"knots": 1, "family": "lognormal"}, []),
    ],
)
def test_only_ratios_that_hold_are_printed(options, ratios):
    fit = lb.fit(made_up("cure" if "cure" in options else "threshold"), "mle", formula="x", **options)
    summary, lives = fit.summary(), [fit.distribution({"x": x}) for x in (0, 1)]
    assert [name.split("_")[0] for name in summary if name.endswith("_ratio")] == ratios
    t = np.array([20, 30])
    of = {"time": lambda life: life.ppf([0.1, 0.5]), "odds": lambda life: life.sf(t) / life.cdf(t)}
    for name in ratios:
        before, after = map(of.get(name, lambda life: life.hazard(t)), lives)
        np.testing.assert_allclose(after / before, summary.loc["x", f"{name}_ratio"])


@pytest.mark.parametrize("method", ["mle", "bootstrap"])
def test_a_spline_rises_across_a_gap_in_every_draw(method):
    rng = np.random.default_rng(1)
    data = lb.LifeData(np.exp(np.r_[rng.normal(0, 0.2, 30), rng.normal(5, 0.2, 30)]))
    with pytest.warns(lb.LLBayesWarning, match="only just rises"):
        fit = lb.fit(data, method, knots=2, draws=200, seed=1)
    curves = fit.draws("reliability", np.geomspace(0.1, 1000, 400))
    assert curves.diff("time").max() <= 1e-12
    assert fit.loglik > lb.fit(data, "mle", knots=1).loglik


def test_no_knots_is_the_plain_family(fans):
    spline, plain = lb.fit(fans, "mle", knots=0), lb.fit(fans, "mle")
    xr.testing.assert_allclose(spline.hazard([100, 1e4]), plain.hazard([100, 1e4]))


def test_a_threshold_on_its_boundary():
    data = lb.LifeData(stats.weibull_min(3).ppf(np.linspace(0.02, 0.98, 40)))
    with pytest.warns(lb.LLBayesWarning, match="at a threshold of 0"):
        fit = lb.fit(data, "mle", threshold=True)
    assert fit.params == pytest.approx(lb.fit(data, "mle").params | {"threshold": 0})
    assert fit.summary().loc["threshold", "lower"] == 0


def test_a_long_tail_is_not_taken_for_a_cure(fans):
    with pytest.warns(lb.LLBayesWarning, match="can't be told apart"):
        lb.fit(fans, "mle", cure=True)
    assert lb.fit(dataset("integrated_circuits"), "mle", cure=True).notes == ()


def test_likelihood_ratio_tests():
    data = made_up("cure", vague=False)
    plain, cure, by_x, spline = (lb.fit(data, "mle", **o) for o in ({}, {"cure": True}, {"cure": "x"}, {"knots": 1}))
    for null, alternative, share in ((plain, cure, 0.5), (cure, by_x, 1), (plain, spline, 1)):
        test = lb.likelihood_ratio_test(null, alternative)
        assert test.p_value == pytest.approx(share * stats.chi2(1).sf(2 * (alternative.loglik - null.loglik)), abs=0)
    assert lb.likelihood_ratio_test(plain, by_x, draws=39, seed=1).p_value == pytest.approx(1 / 40)
    with pytest.raises(lb.DataError, match="not a special case"):
        lb.likelihood_ratio_test(spline, lb.fit(data, "mle", knots=2))


def test_labelled_models_stand_in_one_table():
    data = made_up("cure")
    models = {"plain": {}, "cure": {"cure": "x"}, "spline": {"knots": 1, "family": "weibull"}}
    table = lb.rank(data, models)
    assert (list(table.index), list(table["parameters"])) == (["cure", "spline", "plain"], [4, 3, 2])
    both = lb.compare(data, {label: {"method": "mle", **options} for label, options in models.items()})
    assert both.loglik == pytest.approx(table["loglik"].to_dict())
    answer = both.quantile(0.9, covariates={"x": [0, 1]})
    np.testing.assert_array_equal(answer["probability_infinite"].round()[..., 0], [[0, 0], [1, 1], [0, 0]])
    assert "two-parameter" in lb.rank(data, cure=True).loc["burr12", "note"]
    with pytest.raises(lb.DataError, match="same cause="):
        lb.rank(SHOCKS, {"plain": {}, "modes": {"cause": "mode"}})


def test_priors_on_the_new_parameters():
    prior = lb.Prior(shape=(2, 4), life=(8, 16), cure=(0.2, 0.5), coefficients={"cure:x": (-1, 1)})
    np.testing.assert_allclose(prior._beliefs["cure"].law.ppf([0.025, 0.975]), [0.2, 0.5])
    assert lb.prior_predictive_check(made_up("cure"), prior, cure="x", knots=2, draws=50, seed=1).passed
    early = lb.Prior(shape=(2, 4), life=(8, 16), threshold=(0, 15))
    assert lb.prior_predictive_check(made_up("threshold"), early, threshold=True, draws=50, seed=1).passed


def test_a_study_from_a_stated_truth():
    design = {"n": 200, "shape": 3, "methods": ["mle"], "replicates": 50, "seed": 1}
    result = lb.study(**design, cure=[0.2, 0.4], censored_fraction=0.5, scheme="random", quantity="cure")
    assert (result["truth"].values.ravel().tolist(), result["coverage"].min() > 0.8) == ([0.2, 0.4], True)
    assert abs(lb.study(**design | {"replicates": 10}, threshold=2, quantity="threshold")["bias"]) < 0.05
    by_cause = lb.study(
        like=SHOCKS, cause="mode", quantity="Mode1:cumulative_incidence", at=2e4, methods=["mle"], replicates=5
    )
    assert by_cause["truth"].item() == pytest.approx(0.1875538)


def command(line):
    result = CliRunner().invoke(app, [*line.split(), "--json"])
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_commands(tmp_path):
    for words in ("integrated_circuits --cure", "--cure integrated_circuits"):
        assert command(f"fit {words} --method mle")["fits"]["mle"]["params"]["cure"] == pytest.approx(0.992967)
    causes = command("fit shock_absorbers --cause mode --family Mode1=weibull,Mode2=lognormal --method mle --at 2e4")
    assert [row["cause"] for row in causes["cumulative_incidence"]] == ["Mode1", "Mode2"]
    rest = command("fit shock_absorbers --cause mode --without Mode2 --method mle")
    assert list(rest["fits"]["mle"]["params"]) == ["Mode1:shape", "Mode1:scale"]
    best = command("rank alloy_t7987 --model plain --model weibull,threshold --model knots=130,200")["ranking"][0]
    assert (best["model"], best["parameters"]) == ("weibull,threshold", 3)
    assert list(command("compare alloy_t7987 --method mle --model plain --model knots=1")["fits"]) == [
        "plain",
        "knots=1",
    ]
    made_up("cure").to_frame().to_csv(path := tmp_path / "lives.csv", index=False)
    fit = command(f"fit {path} --covariates x --cure x --shape-formula x --method mle")
    assert fit["fits"]["mle"]["loglik"] == pytest.approx(
        lb.fit(made_up("cure"), "mle", cure="x", shape_formula="x").loglik
    )
    assert command("study --like alloy_t7987 --threshold --method mle --replicates 3")["threshold"] == pytest.approx(
        80.26165
    )


def test_codes_for_failure_can_be_the_causes():
    table = SHOCKS.to_frame()[["lower"]].assign(
        status=SHOCKS.covariates["mode"].map({"none": 0, "Mode1": 1, "Mode2": 2})
    )
    fit = lb.fit(lb.read(table, time="lower", event="status", failed="1,2"), "mle", cause="status")
    assert (list(fit.causes), fit.loglik) == (["1", "2"], pytest.approx(-131.4286))


@pytest.mark.pages
@pytest.mark.parametrize("name", ["cure formula", "causes", "cutoff"])
def test_reports(name, tmp_path):
    data = made_up(name, n=80, vague=False)
    page = lb.report(data, tmp_path / "report.html", **MODELS[name], methods=["mle"], draws=200, seed=1).read_text()
    assert ("Cumulative incidence" in page, "Goodness of fit." in page) == (name == "causes", True)
