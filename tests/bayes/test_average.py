import json
import subprocess
import sys

import numpy as np
import pytest
from conftest import bounds, dataset
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats
from typer.testing import CliRunner

import llbayes as lb
from llbayes.cli.commands import app

pytestmark = pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")
STANDARD = {"loglogistic": stats.logistic, "weibull": stats.gumbel_l, "lognormal": stats.norm}


def by_quadrature(data):
    """Give a grid of mu and sigma, and each family's posterior mass on it, under a prior flat in mu and log sigma."""
    y, failed = np.log(data.lower), data.upper < np.inf
    mu, sigma = np.meshgrid(np.linspace(-5, 5, 301) * y.std() + y.mean(), y.std() * np.geomspace(0.1, 8, 201))
    z = (y - mu[..., None]) / sigma[..., None]
    with np.errstate(all="ignore"):
        logs = [
            np.where(failed, law.logpdf(z) - np.log(sigma)[..., None], law.logsf(z)) @ data.count
            for law in STANDARD.values()
        ]
    return mu, sigma, special.softmax(logs)


@pytest.mark.parametrize("name", ["grinders", "reactor_pumps"])
def test_weights_and_bounds_against_quadrature(name):
    fit, (mu, sigma, mass) = lb.average(dataset(name), draws=100_000, seed=1), by_quadrature(dataset(name))
    assert fit.weights == pytest.approx(dict(zip(STANDARD, mass.sum(axis=(1, 2)), strict=True)), abs=1e-3)
    b1 = np.array([mu + sigma * law.ppf(0.01) for law in STANDARD.values()])
    below = [mass[b1 < np.log(bound)].sum() for bound in bounds(fit.quantile(0.01)).ravel()]
    assert below == pytest.approx([0.025, 0.975], abs=0.003)


def test_a_regressions_weights_against_laplaces_approximation():
    data, logs = dataset("veteran"), []
    y, failed, x = np.log(data.lower), data.upper < np.inf, stats.zscore(data.covariates["karno"].to_numpy())
    for law in STANDARD.values():

        def loss(p, law=law):
            z = (y - p[0] - p[1] * x) / np.exp(p[2])
            return -np.where(failed, law.logpdf(z) - p[2], law.logsf(z)).sum()

        top, steps = optimize.minimize(loss, [4, 0, 0]).x, 1e-3 * np.eye(3)
        hessian = [[loss(top + a + b) - loss(top + a) - loss(top + b) + loss(top) for a in steps] for b in steps]
        logs.append(-loss(top) - np.linalg.slogdet(hessian)[1] / 2)
    fit = lb.average(data, formula="karno", seed=1)
    np.testing.assert_allclose(np.log(list(fit.weights.values())), special.log_softmax(logs), atol=0.15)


@settings(max_examples=5)
@given(st.sampled_from([1e-6, 3600.0]), st.integers(0, 99))
def test_unit_order_and_counts_do_not_matter(unit, seed):
    time, event, count = np.array([2.0, 3, 5, 8, 9]), np.array([1, 1, 1, 1, 0]), np.array([1, 3, 2, 1, 4])
    rows = np.random.default_rng(seed).permutation(np.repeat(np.arange(5), count))
    one, other = lb.LifeData(time, event, count=count), lb.LifeData(unit * time[rows], event[rows])
    assert lb.average(other, draws=10).weights == pytest.approx(lb.average(one, draws=10).weights, abs=1e-4)


def test_a_prior_on_shape_spreads_life_alike_in_every_family():
    fit = lb.average(lb.LifeData([1], [0]), prior=lb.Prior(shape=(1.9, 2.1), life=(900, 1100)), seed=1)
    quartiles = fit.quantile([0.25, 0.75])["estimate"].to_numpy()
    assert list(fit.weights.values()) == pytest.approx([1 / 3] * 3, abs=1e-3)
    for family in STANDARD:
        low, high = lb.distribution(family, shape=fit.params[f"{family}:shape"]).ppf([0.25, 0.75])
        assert (high / low, quartiles[1] / quartiles[0]) == pytest.approx((3, 3), rel=0.03)


def test_many_rows_give_the_grid_of_few():
    lives = lb.distribution(shape=2).rvs(5000, 1)
    both = lb.compare(lb.LifeData(lives), ["bayes-grid", "profile"], draws=100_000, seed=1)
    grid, profile = np.log(bounds(both.quantile(0.1))).reshape(2, 2)
    np.testing.assert_allclose(grid, profile, atol=0.02 * np.ptp(profile))


def test_it_does_what_a_fit_does(fans):
    fit = lb.average(fans, draws=400, seed=1)
    assert 3 < lb.predict_failures(fit, 2000)["estimate"].item() < 5
    assert lb.predictive_check(fit, draws=60).passed
    assert lb.goodness_of_fit(fit, draws=99)["p_value"].min() > 0.1
    assert lb.loo(fit)["elpd_loo"] == pytest.approx(fit.loglik - 2, abs=1)
    study = lb.study(n=30, shape=2, family="weibull", methods=["average"], replicates=20, draws=300, seed=1)
    assert study["coverage"].mean() > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": ["weibull", "weibull"]}, "none repeated"),
        ({"family": ["weibull", "lognormal"], "cure": True}, "not cure="),
        ({"family": ["weibull", "lognormal"], "method": "mle"}, "one family at a time"),
    ],
)
def test_refusals(options, message, fans):
    with pytest.raises(lb.LLBayesError, match=message):
        lb.fit(fans, **{"method": "average", **options})


def test_the_command_and_no_pymc():
    result = CliRunner().invoke(app, ["fit", "genfan", "--family", "weibull,lognormal", "--seed", "1", "--json"])
    assert list(json.loads(result.stdout)["fits"]["average"]["weights"]) == ["weibull", "lognormal"]
    code = "import sys, llbayes as lb; lb.average(lb.datasets.load('genfan')).quantile(0.1); print(*sys.modules)"
    assert b"pymc" not in subprocess.check_output([sys.executable, "-c", code]).split()


@pytest.mark.parametrize(
    ("name", "options", "method"),
    [
        ("reactor_pumps", {}, "bayes-grid"),
        ("genfan", {}, "calibrated"),
        ("genfan", {"prior": lb.Prior(shape=(1, 3))}, "bayes-grid"),
        ("genfan", {"family": ["weibull", "lognormal"]}, "average"),
        ("imotor", {"formula": "arrhenius(temperature)"}, "calibrated"),
    ],
)
def test_auto_is_the_fit_by_the_method_that_it_names(name, options, method):
    chosen, named = (lb.fit(dataset(name), one, **options, draws=200, seed=1) for one in ("auto", method))
    assert (chosen.method, chosen.params) == (method, named.params)
