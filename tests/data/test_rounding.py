import io
import warnings

import numpy as np
import pytest
from conftest import bounds, dataset, quietly
from hypothesis import given
from hypothesis import strategies as st

import llbayes as lb
from llbayes.simulate import Simulator


@pytest.mark.parametrize(
    ("rounding", "lower", "upper"),
    [("nearest", [0.05, 0.25], [0.15, 0.35]), ("up", [0, 0.2], [0.1, 0.3]), ("down", [0.1, 0.3], [0.2, 0.4])],
)
def test_failures_become_intervals_and_survivors_stay(rounding, lower, upper):
    expected = lb.LifeData.from_intervals([*lower, 0.7], [*upper, None])
    assert lb.LifeData([0.1, 0.3, 0.7], [1, 1, 0], resolution=0.1, rounding=rounding) == expected
    read = lb.read(io.StringIO("time,event\n0.1,1\n0.3,1\n0.7,0"), resolution=0.1, rounding=rounding)
    assert read == expected
    assert "failure times were rounded" in repr(read)


def test_a_time_rounded_to_zero_is_left_censored():
    assert lb.LifeData([0, 2], resolution=1) == lb.LifeData.from_intervals([0, 1.5], [0.5, 2.5])
    with pytest.raises(lb.DataError, match=r"failure at time 0.*resolution="):
        lb.LifeData([0, 2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": 0}, "one positive number"),
        ({"resolution": "day"}, "one positive number"),
        ({"resolution": 1, "rounding": "ceil"}, "nearest, up, down"),
        ({"rounding": "up"}, "Give resolution="),
        ({"resolution": 1, "scheme": "complete"}, "every unit ran to failure"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lb.DataError, match=message):
        lb.LifeData([1, 2, 3], [1, 1, 0], **options)


def test_a_resolution_that_the_times_contradict():
    with pytest.warns(lb.LLBayesWarning, match="not a whole number of steps of 24"):
        lb.LifeData([1, 2, 3], resolution=24)


@pytest.mark.slow
def test_coarse_times_warn_and_lose_their_exactness_and_resolution_restores_coverage():
    rng, truth, covered = np.random.default_rng(1), 6 * (-np.log(0.9)) ** (1 / 1.5), []
    for _ in range(400):
        times = np.ceil(6 * rng.weibull(1.5, 50))
        assert "resolution=1 and rounding=" in quietly(lb.fit, lb.LifeData(times), "mle").notes[0]
        fit = lb.fit(lb.LifeData(times, resolution=1, rounding="up"), "profile", family="weibull")
        lower, upper = bounds(fit.quantile(0.1))[0]
        covered.append(lower < truth < upper)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)
    for method in ("bayes-grid", "mle-gpq", "lse-gpq"):
        with pytest.warns(lb.LLBayesWarning, match="look rounded"):
            assert lb.fit(lb.LifeData(times), method).quantile(0.1).attrs["guarantee"] == "approximate"


@pytest.mark.parametrize("name", lb.datasets.names())
def test_a_few_ties_stay_quiet(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert lb.fit(dataset(name), "mle").notes == ()


@given(st.integers(0, 1000), st.sampled_from([1 / 7, 1e-6, 24, 1e9]))
def test_the_unit_and_the_grouping_of_rows_do_not_change_the_verdict(seed, unit):
    rng = np.random.default_rng(seed)
    times = np.ceil(rng.choice([5, 30]) * rng.weibull(1.5, 40))
    values, count = np.unique(times, return_counts=True)
    listed, counted = lb.LifeData(times), lb.LifeData(values * unit, count=count)
    assert bool(listed._records.warnings) == bool(counted._records.warnings)


def test_a_timed_test_logged_in_whole_days_is_type1():
    rng, schemes = np.random.default_rng(1), set()
    for _ in range(100):
        lives = 12 * rng.weibull(1.5, 50)
        schemes.add(lb.LifeData(np.ceil(np.minimum(lives, 10)), lives < 10).scheme)
    assert schemes == {"type1"}


@pytest.mark.parametrize("scheme", [None, "type1", "type2"])
def test_simulated_samples_are_rounded_alike_and_saved_fits_remember(scheme, tmp_path):
    lives = 12 * np.random.default_rng(1).weibull(1.5, 30)
    data = lb.LifeData(np.ceil(np.minimum(lives, 10)), lives < 10, resolution=1, rounding="up", scheme=scheme)
    fit = lb.fit(data, "bootstrap", draws=200, seed=1)
    assert fit.reliability(5).attrs["guarantee"] == "approximate"
    (batch,) = Simulator(fit._model).draw(fit._solution.theta[:, None], 200, np.random.default_rng(1))
    failed = (batch.upper < np.inf) & (batch.count > 0)
    lower, upper = np.exp(batch.lower[failed]), np.exp(batch.upper[failed])
    np.testing.assert_allclose(lower, lower.round(), atol=1e-9)
    assert (upper - lower < 1 + 1e-9).all()
    assert set(range(10)) <= set(lower.round())
    fit.save(tmp_path / "fit.nc")
    assert repr(lb.load(tmp_path / "fit.nc")) == repr(fit)


def is_coarse(times, **options):
    data = lb.LifeData(times, covariates=options.pop("covariates", None))
    return any("look rounded" in note for note in quietly(lb.fit, data, "mle", **options).notes)


@pytest.mark.parametrize(("scale", "shape", "n"), [(100, 0.5, 100), (30, 0.7, 100)])
def test_rounding_is_noticed_where_many_fail_in_the_first_step(scale, shape, n):
    rng = np.random.default_rng(1)
    assert np.mean([is_coarse(np.ceil(scale * rng.weibull(shape, n))) for _ in range(40)]) > 0.7


def test_one_finer_time_does_not_hide_the_step():
    times = np.r_[np.ceil(6 * np.random.default_rng(1).weibull(1.5, 50)), 3.37]
    with pytest.warns(lb.LLBayesWarning, match="resolution=1 "):
        lb.fit(lb.LifeData(times), "mle")


def test_rounding_is_judged_against_the_spread_within_a_setting():
    x = np.repeat([0, 1], 60)
    times = np.ceil(np.where(x, 400, 5) * np.random.default_rng(1).weibull(3, 120))
    assert is_coarse(times, covariates={"x": x}, formula="x")


def test_functions_that_fit_for_themselves_warn_too():
    rng = np.random.default_rng(1)
    one, other = (lb.LifeData(np.ceil(4 * rng.weibull(1.5, 60))) for _ in range(2))
    with pytest.warns(lb.LLBayesWarning, match="look rounded"):
        lb.rank(one, ["weibull", "lognormal"])
    with pytest.warns(lb.LLBayesWarning, match="look rounded"):
        lb.equal_medians_test([one, other], draws=200, seed=1)
