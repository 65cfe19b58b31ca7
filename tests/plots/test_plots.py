import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import bounds, dataset, quietly
from matplotlib.colors import to_hex

import llbayes as lb
from llbayes.plots.style import COLOURS


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("plot", ["reliability", "hazard", "density", "probability", "intervals", "joint"])
@pytest.mark.parametrize("name", ["genfan", "cracks", "billion"])
def test_plots_use_each_methods_colour_and_label_their_axes(plot, name, billion):
    data = billion if name == "billion" else dataset(name)
    both, given = lb.compare(data, ["bayes-grid", "mle"], draws=300, seed=1), plt.subplots()[1]
    ax = getattr(lb.plots, plot)(both, ax=given)
    ax.figure.canvas.draw()
    assert ax is given
    assert {line.get_label().split()[0]: to_hex(line.get_color()).upper() for line in ax.lines}.items() >= {
        key: COLOURS[key] for key in both
    }.items()
    assert (data.unit or "") in ax.get_xlabel() or plot == "intervals"


def test_the_reliability_plot_shows_the_fit_and_the_data(fans):
    fit = lb.fit(fans, "mle")
    lines = {line.get_label(): line.get_data() for line in lb.plots.reliability(fit).lines}
    np.testing.assert_allclose(lines["mle"][1], fit.distribution().sf(lines["mle"][0]))
    np.testing.assert_array_equal(lines["censored"][0], np.unique(fans.lower[np.isinf(fans.upper)]))
    assert lines["Kaplan-Meier"][1][-1] == fans.empirical_reliability(11500)


def test_regression_plots():
    fit = lb.fit(dataset("imotor"), "mle", formula="arrhenius(temperature)")
    assert [text.get_text() for text in lb.plots.probability(fit).get_legend().get_texts()] == [
        f"temperature={t}" for t in (150, 170, 190, 220)
    ]
    assert quietly(lb.plots.life_stress, fit, covariates={"temperature": 130}).lines[0].get_xdata().min() == 130
    assert len(lb.plots.residuals(fit).lines[1].get_xdata()) == 7 + 3 + 2  # the distinct failure times
    by_level = lb.plots.life_stress(lb.fit(dataset("veteran"), "mle", formula="karno + celltype"), column="celltype")
    assert [tick.get_text() for tick in by_level.get_xticklabels()] == ["adeno", "large", "smallcell", "squamous"]


def test_plots_of_checks_and_studies(fans):
    fit = lb.fit(fans, "bayes-grid", draws=200, seed=1)
    assert "50 posterior replicates" in [line.get_label() for line in lb.plots.predictive(fit).lines]
    assert np.abs(lb.plots.pit(fit).lines[-1].get_ydata()).max() < 0.2
    study = lb.study(n=[5, 10], shape=2, methods=["mle"], replicates=20, seed=1)
    np.testing.assert_array_equal(lb.plots.coverage(study).lines[0].get_ydata(), study["coverage"].to_numpy().ravel())
    assert lb.plots.coverage(study.isel(time=1), x="n").get_xlabel() == "n"
    with pytest.raises(lb.DataError, match="Select the rest"):
        lb.plots.coverage(study, x="n")


@pytest.mark.parametrize("plot", ["reliability", "hazard", "density", "probability"])
def test_an_overlay_only_widens_the_axes(plot):
    lives = lb.distribution(shape=3).ppf((np.arange(20) + 0.5) / 20)
    long, short = (lb.fit(lb.LifeData(scale * lives), "mle") for scale in (100, 10))
    draw = getattr(lb.plots, plot)
    alone = np.array([draw(fit).axis() for fit in (long, short)])
    ax = draw(short, draw(long, label="old", color="teal"), label="new")
    np.testing.assert_allclose(ax.axis(), np.where([True, False] * 2, alone.min(axis=0), alone.max(axis=0)))
    colours = {line.get_label(): to_hex(line.get_color()) for line in ax.lines}
    assert colours["old"] == to_hex("teal") != colours["new"]
    entries = [text.get_text() for text in ax.get_legend().get_texts()]
    assert len(set(entries)) == len(entries)


def test_an_overlay_finds_its_own_colour_and_label(fans):
    ax = lb.plots.reliability(lb.fit(fans, "mle", family="weibull"), lb.plots.reliability(lb.fit(fans, "mle")))
    colours = {line.get_label(): to_hex(line.get_color()) for line in ax.lines}
    assert colours["mle"] != colours["weibull"]
    with pytest.raises(lb.DataError, match="no colour"):
        lb.plots.hazard(lb.fit(fans, "mle"), color="tael")


@pytest.mark.parametrize("family", ["loglogistic", "weibull", "lognormal", "arcsine"])
def test_a_family_is_straight_on_its_own_paper_within_its_band(family, fans):
    fit = lb.fit(fans, "mle", family=family)
    (times, line), (_, lower), (_, upper) = (one.get_data() for one in lb.plots.probability(fit).lines[:3])
    np.testing.assert_allclose(line, fit.params["shape"] * np.log(times / fit.params["scale"]), atol=1e-8)
    standard = lb.distribution(family, shape=1)
    np.testing.assert_allclose(standard.sf(np.exp([lower, upper])).T, bounds(fit.reliability(times)))
    assert not lb.plots.probability(fit, level=None, paper="weibull").collections


def test_numbers_at_risk():
    data = lb.LifeData([3, 5, 7, 9, 11], [1, 1, 0, 1, 0], entry=[0, 0, 0, 4.5, 0], count=[1, 2, 3, 4, 5])
    ax = lb.plots.reliability(lb.fit(data, "mle"), at_risk=True)
    assert {text.xy[0]: text.get_text() for text in ax.texts[1:]} == {
        0: "11",
        2: "11",
        4: "10",
        6: "12",
        8: "9",
        10: "5",
    }


def test_calibrated_and_simultaneous_bands(pumps):
    fit = lb.fit(pumps, "calibrated", draws=400, seed=1)
    lows = [lb.plots.reliability(fit, simultaneous=whole).lines[1].get_ydata() for whole in (False, True)]
    assert (len(lows[0]) > 100, (lows[1] < lows[0]).all()) == (True, True)
