import pickle

import mpmath as mp
import numpy as np
import pytest
from conftest import EXTRAS
from scipy import integrate, stats

import llbayes as lb
from llbayes.families import FAMILIES
from llbayes.families.ops import NUMPY

CASES = [*EXTRAS.items(), ("transmuted", {"lambda1": 1.0}), ("burr12", {"tail": 0.3})]
CASES += [("cubic-transmuted", {"lambda1": a, "lambda2": b}) for a, b in [(-1, -1), (0, 1), (0.25, 0.75), (1, -1)]]
Z = np.array([-700, -300, -41, -39, -24, -8, -1, -1e-3, 0, 0.4, 3, 6, 19, 26, 36, 45, 300, 700], dtype=float)


def exact_logs(name, z, extras):
    """Give log density, log CDF and log survival from the textbook formulas, in 1,300 digits."""
    with mp.workdps(1300):
        z, (a, b) = mp.mpf(z), [*map(mp.mpf, extras.values()), 0, 0][:2]
        e = mp.exp(z)
        g = e / (1 + e)
        if name == "weibull":
            return [float(z - e), float(mp.log1p(-mp.exp(-e))), float(-e)]
        if name == "lognormal":
            with mp.workdps(60):
                small = mp.ncdf(-abs(z))
                return [
                    float(mp.log(mp.npdf(z))),
                    *map(float, [mp.log(small), mp.log1p(-small)][:: 1 if z < 0 else -1]),
                ]
        if name == "marshall-olkin":
            pdf, cdf = a * e / (a + e) ** 2, e / (a + e)
        elif name == "arcsine":
            pdf, cdf = mp.sqrt(g * (1 - g)) / mp.pi, 2 / mp.pi * mp.asin(mp.sqrt(g))
        elif name == "burr12":
            pdf, cdf = a * e * (1 + e) ** (-a - 1), 1 - (1 + e) ** -a
        else:
            pdf, cdf = (
                g * (1 - g) * (1 + a * (1 - 2 * g) + b * g * (2 - 3 * g)),
                g + a * g * (1 - g) + b * g**2 * (1 - g),
            )
        return [float(mp.log(value)) for value in (pdf, cdf, 1 - cdf)]


@pytest.mark.parametrize(("name", "extras"), CASES)
def test_both_tails_match_mpmath_in_numpy_and_pytensor(name, extras):
    import pytensor
    import pytensor.tensor as pt

    from llbayes.bayes.ops import PYTENSOR

    family = FAMILIES[name]
    formulas = (family.logpdf, family.logcdf, family.logsf)
    expected = np.array([exact_logs(name, z, extras) for z in Z]).T
    np.testing.assert_allclose([f(NUMPY, Z, *extras.values()) for f in formulas], expected, rtol=1e-10, atol=1e-300)

    z, others = pt.dvector(), [pt.dscalar() for _ in extras]
    values = [f(PYTENSOR, z, *others) for f in formulas]
    slopes = [slope for value in values for slope in pt.grad(value.sum(), [z, *others])]
    mode = pytensor.compile.Mode(linker="py", optimizer="fast_compile")
    with np.errstate(all="ignore"):
        results = pytensor.function([z, *others], values + slopes, mode=mode)(Z, *map(float, extras.values()))
    np.testing.assert_allclose(results[:3], expected, rtol=1e-10, atol=1e-300)
    assert all(np.isfinite(slope).all() for slope in results[3:])


@pytest.mark.parametrize(("name", "extras"), CASES)
def test_quantiles_invert_both_tails(name, extras):
    life, p = lb.distribution(name, shape=30, scale=7, **extras), np.array([1e-250, 1e-20, 1e-3, 0.3, 0.5, 0.9])
    np.testing.assert_allclose(life.cdf(life.ppf(p)), p, rtol=1e-9)
    np.testing.assert_allclose(life.sf(life.isf(p)), p, rtol=1e-9)
    assert life.ppf([0, 1]).tolist() == [0, np.inf]
    assert (life.sf([-1, 0, np.inf]).tolist(), life.pdf([-1, 0, np.inf]).tolist()) == ([1, 1, 0], [0, 0, 0])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lb.distribution(shape=6, scale=2), stats.fisk(6, scale=2)),
        (lb.distribution("burr12", shape=3, scale=2, tail=2.5), stats.burr12(3, 2.5, scale=2)),
        (lb.distribution("weibull", shape=0.8, scale=2), stats.weibull_min(0.8, scale=2)),
        (lb.distribution("lognormal", shape=1.5, scale=2), stats.lognorm(1 / 1.5, scale=2)),
    ],
)
def test_matches_scipy(ours, theirs):
    t = np.array([0.2, 1, 2, 5])
    for method in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf"):
        np.testing.assert_allclose(getattr(ours, method)(t), getattr(theirs, method)(t), rtol=1e-9)
    summary = [ours.mean(), ours.var(), ours.skewness(), ours.kurtosis(), ours.median(), ours.entropy(), ours.moment(3)]
    np.testing.assert_allclose(
        summary, [*theirs.stats("mvsk"), theirs.median(), theirs.entropy(), theirs.moment(3)], rtol=1e-7
    )


@pytest.mark.parametrize(("name", "extras"), EXTRAS.items())
def test_derived_functions_match_adaptive_quadrature(name, extras):
    life = lb.distribution(name, shape=4.5, scale=2, **extras)

    def area(f, low=0, high=np.inf):
        return integrate.quad(f, low, high, epsabs=0, epsrel=1e-10, limit=200)[0]

    for t in (0.5, 2.6):
        assert life.restricted_mean(t) == pytest.approx(area(life.sf, 0, t), rel=1e-8)
        assert life.mean_residual_life(t) == pytest.approx(area(life.sf, t) / life.sf(t), rel=1e-8)
        assert life.mean_inactivity_time(t) == pytest.approx(area(life.cdf, 0, t) / life.cdf(t), rel=1e-8)
        assert life.strong_mean_inactivity_time(t) == pytest.approx(
            area(lambda x: 2 * x * life.cdf(x), 0, t) / life.cdf(t), rel=1e-8
        )
        assert life.cumulative_hazard(t) == pytest.approx(area(life.hazard, 0, t), rel=1e-8)
        assert life.reversed_hazard(t) == pytest.approx(life.pdf(t) / life.cdf(t))
    assert life.mean() == pytest.approx(area(life.sf), rel=1e-8)
    assert life.renyi_entropy(2) == pytest.approx(-np.log(area(lambda x: life.pdf(x) ** 2)), rel=1e-7)
    second = life.order_statistic(2, 5)
    assert second.mean() == pytest.approx(area(lambda x: stats.binom.cdf(1, 5, life.cdf(x))), rel=1e-7)
    assert second.sf(second.isf(0.3)) == pytest.approx(0.3)
    grid = np.linspace(0.5, 12, 23001)
    assert life.mode() == pytest.approx(grid[life.pdf(grid).argmax()], abs=1e-3)
    assert min(life.peak_hazard_time(), 12) == pytest.approx(grid[life.hazard(grid).argmax()], abs=1e-3)
    assert stats.kstest(life.rvs(5000, seed=1), life.cdf).pvalue > 0.01


def test_closed_forms_of_the_loglogistic():
    shape = np.array([0.5, 1, 1.001, 3])
    life = lb.distribution(shape=shape, scale=2)
    np.testing.assert_allclose(life.peak_hazard_time(), 2 * np.maximum(shape - 1, 0) ** (1 / shape), rtol=1e-5)
    np.testing.assert_allclose(life.hazard(0), [np.inf, 0.5, 0, 0])
    np.testing.assert_allclose(life.mean_residual_life(0), life.mean(), rtol=1e-8)
    assert life.restricted_mean(1e12)[1] == pytest.approx(2 * np.log1p(5e11))
    assert lb.distribution(shape=4).logsf(1e4) == pytest.approx(-16 * np.log(10))
    assert lb.distribution(shape=1e4).kurtosis() == pytest.approx(1.2, abs=1e-4)  # the logistic's


def test_characteristic_function():
    w = np.array([-3, 0, 0.2, 50])
    exponential = lb.distribution("weibull", shape=1, scale=2)
    np.testing.assert_allclose(exponential.characteristic_function(w), 1 / (1 - 2j * w), atol=1e-9)
    half_cauchy = lb.distribution("arcsine", shape=2, scale=1.5)
    np.testing.assert_allclose(half_cauchy.characteristic_function(w).real, np.exp(-1.5 * np.abs(w)), atol=1e-9)


def test_missing_moments_are_infinite_or_refused():
    assert lb.distribution(shape=1).mean() == lb.distribution("arcsine", shape=2).mean() == np.inf
    assert lb.distribution("burr12", shape=2, tail=0.5).mean_residual_life(3) == np.inf
    assert lb.distribution(shape=2).var() == lb.distribution(shape=2.5).skewness() == np.inf
    assert lb.distribution(shape=0.8).order_statistic(1, 3).mean() < np.inf
    assert lb.distribution("transmuted", shape=1, lambda1=1).mean() == pytest.approx(1)  # R = (1 + t)**-2
    with pytest.raises(lb.DataError, match="undefined"):
        lb.distribution(shape=2).kurtosis()


@pytest.mark.parametrize(
    ("function", "given", "tilts", "printed"),
    [
        (lambda d: d.mean_residual_life(2), (3, 2), [0.3, 0.7, 1.5, 2.5], "1.16808 1.36339 1.69029 2.02493"),
        (lambda d: d.mean_inactivity_time(2), (3, 2), [0.3, 0.7, 1.5, 2.5], "0.84578 0.703955 0.614498 0.574372"),
        (lambda d: d.strong_mean_inactivity_time(2), (3, 2), [0.3, 0.7, 1.5, 2.5], "2.48358 2.14164 1.911302 1.804316"),
        (lambda d: d.median(), (2, 0.2), [0.3, 0.7, 1.3, 2], "0.109545 0.167332 0.228035 0.282843"),
        (lambda d: d.renyi_entropy(3), (1.5, 1), [0.3, 0.7, 1.5, 2], "0.12391 0.68877 1.19687 1.38866"),
    ],
)
def test_alshangiti_tables_1_to_5(function, given, tilts, printed):
    values = function(lb.distribution("marshall-olkin", shape=given[0], scale=given[1], tilt=tilts))
    for value, text in zip(values, printed.split(), strict=True):
        assert value == pytest.approx(float(text), abs=10.0 ** (2 - len(text)))


def test_moral_table_1_with_its_labels_swapped():
    printed = [
        [0.653, 0.618, 0.594, 0.577, 0.565],
        [1.305, 1.236, 1.189, 1.155, 1.129],
        [1.958, 1.854, 1.783, 1.732, 1.694],
        [2.611, 2.472, 2.377, 2.309, 2.259],
        [3.264, 3.090, 2.972, 2.887, 2.823],
    ]
    life = lb.distribution("arcsine", shape=[4.5, 5, 5.5, 6, 6.5], scale=np.arange(1, 6)[:, None] / 2)
    np.testing.assert_allclose(life.mean(), printed, atol=1e-3)
    assert life.var()[1, 3] == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": -1}, "positive"),
        ({"shape": 1, "tilt": 2}, "Unknown loglogistic parameter 'tilt'"),
        ({"family": "burr12", "shape": 1}, "needs tail="),
        ({"family": "cubic-transmuted", "shape": 1, "lambda1": 1, "lambda2": 1}, "at most 1"),
        ({"family": "weibul", "shape": 1}, "Did you mean 'weibull'"),
    ],
)
def test_bad_parameters(arguments, message):
    with pytest.raises(lb.DataError, match=message):
        lb.distribution(**arguments)


def test_pickles():
    life = lb.distribution("burr12", shape=2, tail=3).order_statistic(2, 4)
    assert pickle.loads(pickle.dumps(life)).sf(0.5) == life.sf(0.5)
