import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import dataset, quietly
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
