"""Where the further models' usual approximations break down."""

import numpy as np
import pytest
from conftest import bounds, dataset
from scipy import integrate, stats
from typer.testing import CliRunner

import llbayes as lb
from llbayes.cli.commands import app

pytestmark = pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")


def with_wide_rows(modes, end):
    exact = [1, 3, 7, 9, 10, 11, 30, 30.5, 31][: len(modes) - 2]
    count = [1] * len(exact) + [10, 10]
    return lb.LifeData.from_intervals([*exact, 0, 0.5], [*exact, end, end], count=count, covariates={"m": list(modes)})


@pytest.mark.parametrize("end", [12, 50, 300])
@pytest.mark.parametrize("modes", ["AAABBBAB", "AAABBBBA", "AAABBBCCCAB"])
def test_a_steep_cause_within_a_wide_interval(modes, end):
    data = with_wide_rows(modes, end)
    fit = lb.fit(data, "mle", cause="m", family="weibull")
    laws = {m: stats.weibull_min(fit.params[f"{m}:shape"], scale=fit.params[f"{m}:scale"]) for m in set(modes)}

    def density(t, mode):
        return np.prod([law.pdf(t) if m == mode else law.sf(t) for m, law in laws.items()])

    chances = [
        integrate.quad(density, low, min(high, 45), (mode,), points=[9, 11])[0] if low < high else density(low, mode)
        for low, high, mode in zip(data.lower, data.upper, modes, strict=True)
    ]
    rough = any("only good to" in note for note in fit.notes)
    assert (rough and "C" in modes) or fit.loglik == pytest.approx(
        data.count @ np.log(chances), abs=0.01 if "C" in modes else 1e-4
    )


@pytest.mark.parametrize(
    ("name", "options", "quantity", "at"),
    [
        ("alloy_t7987", {"threshold": True}, "reliability", [81, 83, 85]),
        ("alloy_t7987", {"threshold": True}, "hazard", [81]),
        ("alloy_t7987", {"threshold": True}, "quantile", [1e-6, 1e-3]),
        ("integrated_circuits", {"cure": True}, "quantile", [0.0068, 0.007, 0.008]),
        ("integrated_circuits", {"knots": 2}, "quantile", [0.01, 0.1]),
    ],
)
def test_mle_leaves_a_tangent_that_fails(name, options, quantity, at):
    both = lb.compare(dataset(name), ["mle", "profile"], **options)
    np.testing.assert_allclose(*bounds(getattr(both, quantity)(at)), rtol=1e-6)


def test_mle_keeps_walds_interval_where_it_is_sound():
    fit = lb.fit(dataset("integrated_circuits"), "mle", cure=True)
    odds = stats.logistic.ppf(fit.reliability(100).to_dataarray().to_numpy().ravel())
    assert odds[0] == pytest.approx(odds[1:].mean())


def test_a_cure_that_the_data_do_not_need_reaches_zero(fans):
    assert lb.fit(fans, "mle", cure=True).summary().loc["cure", "lower"] == 0
    cure = lb.fit(dataset("grinders"), "bootstrap", cure=True, draws=50, seed=1).summary().loc["cure"]
    assert cure[["estimate", "lower", "upper"]].tolist() == pytest.approx([0, 0, 0.148], abs=1e-3)


def test_a_threshold_stays_before_the_first_failure():
    fit = lb.fit(dataset("alloy_t7987"), "bootstrap", threshold=True, family="weibull", draws=100, seed=1)
    assert fit.summary().loc["threshold", "upper"] == 94


def register(children):
    cases = dataset("aids_right_truncated")
    rows = (cases.covariates["adult"] != children).to_numpy()
    return lb.LifeData(cases.lower[rows], cutoff=cases.cutoff[rows])


def test_cutoffs_leave_a_splines_life_unbounded():
    fit = lb.fit(register(children=True), "mle", knots=1)
    assert any("no upper bound" in note for note in fit.notes)
    assert (bounds(fit.quantile(0.5)) > [1, 1e300]).all()


def test_a_fit_with_no_estimate_is_not_drawn_or_copied(tmp_path):
    fit = lb.fit(register(children=False), "profile")
    for use in (lb.plots.probability, lb.plots.residuals, lambda fit: lb.study(like=fit)):
        with pytest.raises(lb.EstimationError, match="no finite estimate"):
            use(fit)
    assert "is at least" in lb.report(fit, tmp_path / "report.html").read_text()


def test_causes_are_found_by_their_codes():
    shocks = dataset("shock_absorbers")
    table = {"mode": shocks.covariates["mode"].map({"Mode1": 1, "Mode2": 2}), "x": np.sin(np.arange(38.0))}
    data = lb.LifeData.from_intervals(shocks.lower, shocks.upper, covariates=table)
    fit = lb.fit(data, "mle", cause="mode", formula="x")
    assert fit.causes[1] is fit.causes["1"]
    with pytest.raises(KeyError, match="1, 2"):
        fit.causes[3]
    assert lb.plots.incidence(fit, covariates={"x": table["x"].min()}).has_data()


def test_a_study_takes_a_number_for_cure():
    words = "study --n 30 --shape 2 --cure 0.3 --censored-fraction 0.5 --method mle --replicates 3 --seed 1"
    assert "0.3" in CliRunner().invoke(app, words.split()).stdout


@pytest.mark.slow
def test_a_cure_with_groups_and_a_threshold_prior_in_the_wrong_unit():
    data, quick = dataset("alloy_t7987"), {"draws": 50, "tune": 100, "chains": 2, "seed": 1}
    assert any(
        "past the first" in n for n in lb.fit(data, threshold=True, prior=lb.Prior(threshold=(200, 300)), **quick).notes
    )
    assert 0 < lb.fit(dataset("veteran"), cure=True, group="celltype", **quick).params["cure"] < 0.2
