import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import llbayes as lb
from llbayes.frequentist import profile_paths

pytestmark = pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")


def sample(seed, n):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    life, end = np.exp(rng.logistic(size=n) / 2 + 0.3 * x), rng.uniform(1, 4, n)
    return lb.LifeData(np.minimum(life, end), life <= end, covariates={"x": x, "mode": np.arange(n) % 2})


@pytest.mark.parametrize("n", [15, 200])
@pytest.mark.parametrize(
    "options",
    [{"family": "transmuted"}, {"family": "cubic-transmuted"}, {"cause": "mode"}, {"shape_formula": "x"}],
    ids=str,
)
def test_bounds_found_together_are_those_found_one_at_a_time(options, n, monkeypatch):
    fit, at = lb.fit(sample(n, n), "profile", **options), {"x": 0.5} if "shape_formula" in options else None
    with monkeypatch.context() as patch:
        patch.setattr("llbayes.frequentist.profile.Search", lambda *_: pytest.fail("a bound did not settle"))
        together = fit.reliability([0.2, 1], covariates=at)
    monkeypatch.setattr(profile_paths, "suits", lambda *_: False)
    xr.testing.assert_allclose(together, fit.reliability([0.2, 1], covariates=at), rtol=1e-5, atol=0)


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_a_regressions_bound_is_where_an_independent_profile_falls_far_enough(seed, together, monkeypatch):
    data = sample(seed, 9)
    if not together:
        monkeypatch.setattr(profile_paths, "suits", lambda *_: False)
    bound = lb.fit(data, "profile", formula="x", family="weibull").quantile(0.1, covariates={"x": 0.5})["lower"].item()
    y, failed, x = np.log(data.lower), data.upper < np.inf, data.covariates["x"].to_numpy() - 0.5

    def loss(log_shape, slope, log_b10):
        z = np.exp(log_shape) * (y - log_b10 - slope * x) + np.log(-np.log(0.9))
        return np.exp(z).sum() - (z + log_shape) @ failed

    best = optimize.minimize(lambda p: loss(*p), [0, 0, -1]).fun
    held = optimize.minimize(lambda p: loss(*p, np.log(bound)), [0, 0]).fun
    assert 2 * (held - best) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.parametrize("seed", range(8))
def test_with_late_entry_a_bound_reaches_the_tip_of_a_bent_region(seed, family):
    rng = np.random.default_rng(seed)
    life, end = np.exp(rng.logistic(size=40) / 2.5), rng.uniform(1, 3, 40)
    time, failed = np.minimum(life, end), life <= end
    entry = time * rng.uniform(0.3, 0.95, 40)
    bound = lb.fit(lb.LifeData(time, failed, entry=entry), "profile", family=family).reliability(1)["lower"].item()
    law, shape = stats.gumbel_l if family == "weibull" else stats.norm, np.geomspace(1e-4, 10, 5000)[:, None]

    def profile(z):
        at_end = z + shape * np.log(time)
        each = np.where(failed, law.logpdf(at_end) + np.log(shape), law.logsf(at_end))
        return (each - law.logsf(z + shape * np.log(entry))).sum(axis=1).max()

    top = -optimize.minimize_scalar(lambda z: -profile(z), bounds=(-3, 3), method="bounded").fun
    fall = 2 * (top - profile(law.isf(max(bound, 1e-100))))
    assert fall == pytest.approx(3.8415, abs=2e-3) if bound > 1e-100 else fall < 3.8415


def test_a_bound_is_found_on_a_narrow_branch_of_the_lambdas():
    time = np.array([0.769, 0.721, 0.52, 0.74, 1.126, 0.673, 1.389, 1.044])
    failed = np.array([0, 1, 1, 1, 0, 1, 1, 0]) == 1
    fit = lb.fit(lb.LifeData(time, failed), "profile", family="cubic-transmuted")

    def life(p):
        return lb.distribution("cubic-transmuted", shape=p[0], scale=p[1], lambda1=0, lambda2=-1)

    def room(p):
        return life(p).logpdf(time[failed]).sum() + life(p).logsf(time[~failed]).sum() - fit.loglik + 1.920729

    on_slice = optimize.minimize(
        lambda p: -life(p).ppf(0.1), [5, 1], bounds=[(1, 20), (0.5, 2)], constraints={"type": "ineq", "fun": room}
    )
    assert room(on_slice.x) > -1e-5
    assert 1 <= fit.quantile(0.1)["upper"].item() / -on_slice.fun < 1.001


def test_a_bound_is_the_furthest_of_several_on_the_edge():
    rng = np.random.default_rng(62)
    x = rng.normal(size=rng.choice([8, 15, 40]))
    rng.choice(2, len(x))
    time = np.exp(3 + 0.3 * x + 0.4 * rng.logistic(size=len(x)))
    fit = lb.fit(lb.LifeData(time, covariates={"x": x}), "profile", formula="x", shape_formula="x")

    def log_hazard(p, x, time):
        shape = np.exp(p[0] + p[1] * x)
        z = shape * (np.log(time) - p[2] - p[3] * x)
        return np.log(shape / time) + stats.logistic.logcdf(z), stats.logistic.logsf(z)

    within = {"type": "ineq", "fun": lambda p: np.sum(log_hazard(p, x, time)) - fit.loglik + 1.920729}
    ends = [
        optimize.minimize(lambda p: log_hazard(p, 1, 15)[0], [1, slope, 3, 0], constraints=within).fun
        for slope in (-1, 0.4)
    ]
    assert abs(ends[0] - ends[1]) > 1
    assert fit.hazard(15, covariates={"x": 1})["lower"].item() == pytest.approx(np.exp(min(ends)), rel=1e-3)
