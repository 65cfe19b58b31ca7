"""Cure, thresholds, splines and causes as distributions, against SciPy and quadrature."""

import itertools

import numpy as np
import pytest
from scipy import integrate, interpolate, stats

import llbayes as lb
from llbayes.additions.causes.life import Series
from llbayes.additions.spline.clock import SplineClock
from llbayes.families import FAMILIES
from llbayes.families.ops import NUMPY
from llbayes.model.lives.clocks import LogClock
from llbayes.model.lives.distribution import Distribution
from llbayes.model.lives.life import Population

TIMES = np.array([0.5, 3, 5.5, 12, 80])
CLOCK = SplineClock(LogClock(2.5, 2.0), (0.0, 1.0, 1.8, 3.5), (-9.0, 8.0))
SPLINE = Distribution(Population(FAMILIES["loglogistic"], CLOCK))


def series(*parts):
    lives = tuple(Population(FAMILIES[name], LogClock(shape, np.log(scale))) for name, shape, scale in parts)
    return Series(tuple("abc"[: len(parts)]), lives)


def area(function, start, stop):
    edges = np.clip(np.r_[0, np.geomspace(1e-3, 1e4, 60), np.inf], start, stop)
    return sum(integrate.quad(function, a, b, epsabs=1e-13)[0] for a, b in itertools.pairwise(edges) if a < b)


def test_a_threshold_is_scipys_loc():
    ours, theirs = lb.distribution(shape=3, scale=4, threshold=5), stats.fisk(3, 5, 4)
    for name in ("pdf", "cdf", "sf", "logcdf"):
        np.testing.assert_allclose(getattr(ours, name)(TIMES), getattr(theirs, name)(TIMES), rtol=1e-12)
    np.testing.assert_allclose(ours.ppf([0.01, 0.9]), theirs.ppf([0.01, 0.9]), rtol=1e-12)
    assert (ours.mean(), ours.var(), ours.mode()) == pytest.approx(
        (theirs.mean(), theirs.var(), 5 + 4 * 0.5 ** (1 / 3))
    )
    assert lb.distribution(shape=0.6, threshold=5).mode() == pytest.approx(5)


def test_a_cure_fraction():
    ours, prone = lb.distribution("weibull", shape=2, scale=6, cure=0.3), stats.weibull_min(2, scale=6)
    times = np.r_[0, TIMES, np.inf]
    np.testing.assert_allclose(ours.sf(times), 0.3 + 0.7 * prone.sf(times), rtol=1e-12)
    np.testing.assert_allclose(ours.cdf(times), 0.7 * prone.cdf(times), rtol=1e-12)
    np.testing.assert_allclose(ours.ppf([1e-12, 0.35, 0.71]), [prone.ppf(1e-12 / 0.7), prone.median(), np.inf])
    assert ours.mean() == ours.mean_residual_life(3) == np.inf
    assert np.isinf(ours.rvs(4000, seed=1)).mean() == pytest.approx(0.3, abs=0.02)
    assert lb.distribution("weibull", shape=2, scale=6, cure=0).mean() == pytest.approx(prone.mean())
    rare = lb.distribution(shape=2, cure=1 - 1e-9)
    assert rare.cumulative_hazard(1) == pytest.approx(0.5e-9, rel=1e-6)


def test_the_spline_is_natural_and_in_royston_and_parmars_basis():
    knots, y = np.array(CLOCK.knots), np.linspace(0, 3.5, 50)
    natural = interpolate.CubicSpline(knots, CLOCK.z(NUMPY, knots), bc_type="natural")
    np.testing.assert_allclose(CLOCK.z(NUMPY, y), natural(y), atol=1e-12)
    y = np.linspace(-3, 7, 50)
    cubes, share = np.maximum(y - knots[:, None], 0) ** 3, (knots[-1] - knots[1:-1, None]) / np.ptp(knots)
    basis = np.vstack([y**0, y, cubes[1:-1] - share * cubes[0] - (1 - share) * cubes[-1]])
    np.testing.assert_allclose(CLOCK.z(NUMPY, y), list(CLOCK.params.values()) @ basis, atol=1e-11)
    dipping = SplineClock(CLOCK.line, CLOCK.knots, (-30.0, 33.0))
    assert min(dipping.lowest_slopes(NUMPY)) == pytest.approx(dipping.slope(NUMPY, np.linspace(0, 3.5, 10**5)).min())


@pytest.mark.parametrize(
    "life",
    [
        SPLINE,
        Distribution(series(("weibull", 0.7, 30), ("loglogistic", 5, 9), ("lognormal", 1, 40))),
        lb.distribution(shape=3, scale=4, threshold=2),
        lb.distribution(shape=3, scale=4, cure=0.4),
    ],
    ids=["spline", "series", "threshold", "cure"],
)
def test_derived_quantities(life):
    chances = np.array([1e-9, 0.1, 0.55])
    np.testing.assert_allclose(life.cdf(life.ppf(chances)), chances, rtol=1e-9)
    np.testing.assert_allclose([area(life.pdf, 0, t) for t in TIMES], life.cdf(TIMES), rtol=1e-6)
    np.testing.assert_allclose(life.restricted_mean(TIMES), [area(life.sf, 0, t) for t in TIMES], rtol=2e-5)
    if np.isfinite(life.mean()):
        assert life.mean() == pytest.approx(area(life.sf, 0, np.inf), rel=2e-5)
        assert life.mean_residual_life(5) == pytest.approx(area(life.sf, 5, np.inf) / life.sf(5), rel=2e-5)


@pytest.mark.parametrize("steep", [1.5, 5, 25])
def test_incidence(steep):
    life = series(("loglogistic", np.array([0.8]), 20), ("weibull", np.array([steep]), 10))
    laws = stats.fisk(0.8, scale=20), stats.weibull_min(steep, scale=10)
    with np.errstate(all="ignore"):
        for cause, (own, other) in enumerate([laws, laws[::-1]]):
            exact = [area(lambda t, own=own, other=other: own.pdf(t) * other.sf(t), 0, t) for t in TIMES]
            np.testing.assert_allclose(
                np.exp(life.log_incidence(cause, np.log(TIMES)[:, None]))[:, 0], exact, rtol=1e-5, atol=1e-30
            )
            between = life.ending(cause).log_between(np.log(5.5 * 12) / 2, np.log(12 / 5.5) / 2)
            assert np.exp(between) == pytest.approx(exact[3] - exact[2], rel=1e-6 if steep < 10 else 3e-3)
            assert np.exp(life.ending(cause).log_cdf(np.log(5.5))) == pytest.approx(exact[2], rel=1e-6)
