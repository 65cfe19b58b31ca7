import numpy as np
import pytest
from conftest import bounds, dataset
from scipy import special, stats

import llbayes as lb


def test_predicted_life_is_students_t_for_the_lognormal(pumps):
    y, n = np.log(pumps.lower), pumps.n
    law = stats.t(n - 1, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / n))
    fit = lb.fit(pumps, "bayes-grid", family="lognormal", draws=100_000, seed=1)
    np.testing.assert_allclose(np.log(bounds(lb.predict_life(fit))[0]), law.ppf([0.025, 0.975]), atol=0.01)
    further = lb.predict_life(fit, age=2, side="lower")
    assert fit.draws("conditional_reliability", further["lower"], age=2).mean() == pytest.approx(0.95)
    assert further["upper"] == np.inf


def test_predicted_failures(fans):
    fit = lb.fit(fans, "bayes-grid", seed=1)
    ages, answer = fans.lower[np.isinf(fans.upper)], lb.predict_failures(fit, [5000, 0, 1e30])
    chances = 1 - fit.draws("reliability", ages + 5000).to_numpy()[0] / fit.draws("reliability", ages).to_numpy()[0]
    counts = (np.random.default_rng(1).random(chances.shape) < chances).sum(axis=1)
    np.testing.assert_allclose(answer["estimate"], [chances.sum(axis=1).mean(), 0, 58], atol=1e-6)
    np.testing.assert_allclose(bounds(answer), [np.quantile(counts, [0.025, 0.975]), [0, 0], [58, 58]], atol=1)


def test_contrast_of_lognormals_has_closed_forms():
    a, b = (
        lb.fit(lb.LifeData(dataset(name).lower), "mle-gpq", family="lognormal", seed=1)
        for name in ("insulation", "floods")
    )
    contrast = lb.contrast(a, b)
    gap, spread = np.log(a.params["scale"] / b.params["scale"]), np.hypot(1 / a.params["shape"], 1 / b.params["shape"])
    assert contrast.stress_strength()["estimate"] == pytest.approx(special.ndtr(gap / spread), abs=1e-7)
    assert contrast.stress_strength()["lower"] == pytest.approx(
        1 - lb.contrast(b, a).stress_strength()["upper"].item(), abs=0.01
    )
    rng = np.random.default_rng(1)
    behrens_fisher = [
        np.log(f.data.lower).mean() + stats.sem(np.log(f.data.lower)) * rng.standard_t(f.data.n - 1, 10**5)
        for f in (a, b)
    ]
    ratio = bounds(contrast.quantile(0.5).sel(measure="ratio"))[0]
    np.testing.assert_allclose(
        np.log(ratio), np.quantile(behrens_fisher[0] - behrens_fisher[1], [0.025, 0.975]), atol=0.02
    )
    for name in ("reliability", "restricted_mean"):
        expected = getattr(a, name)(90)["estimate"] - getattr(b, name)(90)["estimate"]
        assert getattr(contrast, name)(90)["estimate"].sel(measure="difference") == pytest.approx(expected.item())


def test_contrast_does_not_pair_draws_that_share_a_seed(pumps):
    a, b = (lb.fit(lb.LifeData(pumps.lower * factor), "lse-gpq", seed=1) for factor in (1, 1.01))
    lower, upper = bounds(lb.contrast(a, b).quantile(0.5).sel(measure="ratio"))[0]
    assert upper / lower > 4
    with pytest.raises(lb.DataError, match="different units"):
        lb.contrast(*(lb.fit(dataset(name), "mle") for name in ("genfan", "cracks")))


def test_contrast_refuses_two_fits_of_the_same_units():
    veteran = dataset("veteran")
    shuffled = lb.LifeData(veteran.lower[::-1], (veteran.upper < np.inf)[::-1])
    plain = lb.fit(veteran, "mle", seed=1)
    for other in (plain, lb.fit(veteran, "mle", family="weibull"), lb.fit(shuffled, "bayes-grid")):
        with pytest.raises(lb.DataError, match=r"same data.*covariates_a"):
            lb.contrast(plain, other)
    one, again = (lb.fit(veteran, "mle", formula="trt", seed=seed) for seed in (1, 2))
    with pytest.raises(lb.DataError, match="give that fit twice"):
        lb.contrast(one, again, covariates_a={"trt": 1}, covariates_b={"trt": 2})
    with pytest.warns(lb.LLBayesWarning, match="part with the rest"):
        lb.contrast(plain, lb.fit(lb.LifeData(shuffled.lower[:60], shuffled.upper[:60] < np.inf), "mle"))


def test_contrast_takes_named_samples_that_happen_to_agree():
    a, b = (
        lb.fit(lb.LifeData.from_intervals([0, 5, 9], [5, 9, None], count=[2, 3, 9], name=name), "bayes-grid", seed=1)
        for name in "AB"
    )
    assert lb.contrast(a, b).stress_strength()["estimate"] == pytest.approx(0.5, abs=0.02)


def test_contrast_knows_the_same_units_in_another_form():
    times = np.ceil(500 * np.random.default_rng(1).weibull(2, 40))
    cracks = dataset("cracks")
    renamed = lb.LifeData.from_intervals(cracks.lower, cracks.upper, count=cracks.count, name="other")
    for pair in ((cracks, renamed), (lb.LifeData(times), lb.LifeData(times, resolution=1))):
        with pytest.raises(lb.DataError, match="same data"):
            lb.contrast(*(lb.fit(data, "mle") for data in pair))
    with pytest.warns(lb.LLBayesWarning, match="in the other too"):
        lb.contrast(*(lb.fit(lb.LifeData(part), "mle") for part in (times[:30], times[10:])))


def test_two_cured_units_are_a_tie_that_counts_as_half():
    lives = lb.distribution(shape=3).ppf((np.arange(60) + 0.5) / 60)
    arm = lb.LifeData([*lives, 50], [1] * 60 + [0], count=[1] * 60 + [440])
    twin = lb.LifeData(arm.lower * (1 + 1e-9), arm.upper < np.inf, count=arm.count)
    a, b = (lb.fit(data, "mle", cure=True, draws=500, seed=1) for data in (arm, twin))
    answer = lb.contrast(a, b).stress_strength()
    assert (answer["estimate"].item(), answer["ties"].item()) == pytest.approx((0.5, 0.88**2), abs=1e-5)
    assert answer["ties_lower"] < 0.88**2 < answer["ties_upper"]
    assert "neither ever fails" in repr(lb.contrast(a, b))
    # Against units that all fail there are no ties, and a cured unit always wins.
    against_plain = lb.contrast(a, lb.fit(lb.LifeData(lives * 1.000001), "mle")).stress_strength()
    assert ("ties" in against_plain, against_plain["estimate"].item()) == (False, pytest.approx(0.94, abs=1e-3))
