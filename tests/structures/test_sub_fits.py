"""A fit of some causes censors the failures by the others, but must never take those units to be running."""

import json

import numpy as np
import pytest
from cases import CASES
from scipy import integrate, stats
from typer.testing import CliRunner

import llbayes as lb
from llbayes.cli.commands import app

pytestmark = pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")
CASE = CASES["causes"]
DATA = CASE.sample("right-censored", 300, np.random.default_rng(1))
RUNNING = DATA.n - DATA.failures


@pytest.fixture(scope="module")
def whole():
    return CASE.fit(DATA, draws=500, seed=1)


def test_designing_a_cause_out_lowers_the_forecast(whole):
    rest = whole.without("leak")
    fits = whole, rest, rest.without("crack")
    forecasts = [lb.predict_failures(fit, 3) for fit in fits]
    assert [one.attrs["survivors"] for one in forecasts] == [RUNNING] * 3
    assert forecasts[0]["estimate"] > forecasts[1]["estimate"] > forecasts[2]["estimate"]


def test_a_sub_fits_data_remember_who_is_running(whole, tmp_path):
    own = whole.causes["wear"]
    gone = DATA.failures - own.data.failures
    assert f"({RUNNING} still running, {gone} failed by another cause)" in repr(own.data)
    for index, fit in enumerate([own, lb.fit(own.data, "mle", draws=100)]):
        fit.save(tmp_path / f"{index}.nc")
        assert lb.predict_failures(lb.load(tmp_path / f"{index}.nc"), 1e6)["estimate"] == pytest.approx(RUNNING)
    for method in ("mle", "bayes-grid"):
        table = lb.fit_each(own.data, "x", method, draws=100).table(horizon=1e3)
        assert table["expected_failures"].sum() == pytest.approx(RUNNING, rel=1e-6)


def test_the_other_causes_are_no_covariate(whole):
    assert not lb.diagnose(whole.causes["wear"])["flagged"].any()


def test_a_sub_fit_is_not_independent_of_another_fit_of_its_units(whole):
    other = CASE.fit(DATA, "profile", draws=500, seed=2)
    with pytest.raises(lb.DataError, match="same data"):
        lb.contrast(whole.without("leak"), other)
    apart, paired = (lb.contrast(whole.causes["wear"], fit.causes["leak"]).quantile(0.1) for fit in (other, whole))
    np.testing.assert_allclose(*(one.sel(measure="ratio").to_dataarray() for one in (apart, paired)), rtol=0.04)


@pytest.mark.parametrize("horizon", [0.5, 6, 1e4])
def test_the_split_by_cause_against_quadrature(horizon):
    early, late, ages = stats.weibull_min(0.6, scale=40), stats.weibull_min(7, scale=12), np.array([0, 2, 11])
    lives = np.array([law.ppf((np.arange(50) + 0.5) / 50) for law in (early, late)])
    lives[1] = np.random.default_rng(0).permutation(lives[1])
    modes = [*np.where(lives[0] < lives[1], "early", "late"), "", "", ""]
    data = lb.LifeData([*lives.min(axis=0), *ages], [1] * 50 + [0] * 3, covariates={"mode": modes})
    fit = lb.fit(data, "mle", family="weibull", cause="mode", draws=2, seed=1)
    drawn = {name: fit.draws(name).to_numpy().ravel() for name in fit.params}
    early, late = (stats.weibull_min(drawn[f"{mode}:shape"], scale=drawn[f"{mode}:scale"]) for mode in fit.causes)

    def incidence(age):
        within = integrate.quad_vec(lambda t: late.pdf(t) * early.sf(t), age, min(age + horizon, 40))[0]
        return np.mean(within / (late.sf(age) * early.sf(age)))

    split = lb.predict_failures(fit, horizon, by_cause=True)["estimate"]
    assert split.sel(cause="late").item() == pytest.approx(sum(map(incidence, ages)), rel=2e-3)
    assert split.sum().item() == pytest.approx(lb.predict_failures(fit, horizon)["estimate"].item(), rel=1e-12)


def test_only_causes_can_be_split(fans):
    with pytest.raises(lb.DataError, match="no causes"):
        lb.predict_failures(lb.fit(fans, "mle"), 100, by_cause=True)


def test_the_command_splits_its_forecast():
    words = ["predict", "shock_absorbers", "--method", "mle", "--cause", "mode", "--horizon", "5000", "--json"]
    found = json.loads(CliRunner().invoke(app, words).stdout)
    by_cause = {row["cause"]: row["estimate"] for row in found["failures_by_cause"]}
    assert list(by_cause) == ["Mode1", "Mode2"]
    assert sum(by_cause.values()) == pytest.approx(found["failures"][0]["estimate"])


def test_a_forecast_by_cause_is_plotted():
    fit = lb.fit(lb.datasets.load("shock_absorbers"), "mle", cause="mode", draws=50, seed=1)
    forecast = lb.predict_returns(fit, 3, by_cause=True)
    heights = [bar.get_height() for bar in lb.plots.returns(forecast).patches]
    np.testing.assert_allclose(heights, forecast["estimate"].to_numpy().ravel())
