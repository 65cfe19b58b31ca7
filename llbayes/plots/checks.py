"""Plots of predictive checks and of studies."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import kolmogi

from llbayes.checks.predictive import PredictiveCheck, predictive_check
from llbayes.data.lifedata import records_of
from llbayes.errors import DataError, choice
from llbayes.plots import style
from llbayes.plots.canvas import overlay
from llbayes.plots.curves import draw_steps, time_grid
from llbayes.printing import number
from llbayes.results.fit import Fit


def _as_check(check: PredictiveCheck | Fit) -> tuple[PredictiveCheck, str]:
    done = check if isinstance(check, PredictiveCheck) else predictive_check(check)
    return done, style.styles([done.method])[0]["color"]


def predictive(check: PredictiveCheck | Fit, ax: Axes | None = None) -> Axes:
    """Plot the data's nonparametric curve over those of replicates that were censored as the data were.

    Parameters
    ----------
    check : PredictiveCheck or Fit
        The result of `predictive_check` or `prior_predictive_check`, or a fit to check.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    done, colour = _as_check(check)
    data = records_of(done.data)
    with overlay(ax) as ax:
        time_grid(ax, data)
        times, curves = done.curves["time"].to_numpy(), done.curves["replicated"].to_numpy()
        drawstyle = "default" if data.vague else "steps-post"
        lines = ax.plot(times, style.thin(curves, 50).T, color=colour, alpha=0.25, linewidth=0.7, drawstyle=drawstyle)
        lines[0].set_label(f"{len(lines)} {done.kind} replicates")
        low, high = np.quantile(curves, [0.025, 0.975], axis=0)
        ax.fill_between(times, low, high, color=colour, alpha=0.12, linewidth=0, label="95% of replicates")
        draw_steps(ax, data, np.ones(len(data.used.lower), dtype=bool), ax.get_xlim()[0], style.DATA, True)
        ax.set_ylabel("Reliability R(t)")
        ax.ticklabel_format(axis="y", useOffset=False)
        style.legend(ax)
    return ax


def pit(check: PredictiveCheck | Fit, ax: Axes | None = None) -> Axes:
    """Plot how far the randomised PIT values are from uniform, within Kolmogorov's 95% band.

    The arguments are those of `predictive`. The band ignores that the model was fitted, so it is generous.
    """
    (done, colour), ax = _as_check(check), style.axes(ax)
    values, grid = np.sort(done.pit.to_numpy()), np.linspace(0, 1, 501)
    reach = kolmogi(0.05) / np.sqrt(len(values))
    label = "95% band for a uniform sample"
    ax.fill_between([0, 1], -reach, reach, color="#888888", alpha=0.15, linewidth=0, label=label)
    ax.axhline(0, color="#888888", linewidth=0.8)
    ax.plot(grid, np.searchsorted(values, grid, side="right") / len(values) - grid, color=colour, label="data")
    ax.set(xlim=(0, 1), xlabel="Predictive probability of failure by the unit's time (PIT)")
    ax.set_ylabel("Share of units, less the uniform's")
    style.legend(ax)
    return ax


def coverage(study: xr.Dataset, ax: Axes | None = None, *, x: str | None = None) -> Axes:
    """Plot each method's coverage in a study, with bars of two standard errors, against the stated level.

    Parameters
    ----------
    study : Dataset
        From `llbayes.study`.
    ax : Axes, optional
    x : str, optional
        The dimension to put on the horizontal axis. By default, every combination of them is.

    Returns
    -------
    Axes
    """
    if not isinstance(study, xr.Dataset) or "coverage" not in study:
        raise DataError("This needs the result of a study with methods=; point estimators have no coverage.")
    study, ax = study if "approach" in study.dims else study.expand_dims("approach"), style.axes(ax)
    dims = [str(dim) for dim in study["coverage"].dims if dim != "approach"]
    if x is not None and any(study.sizes[dim] > 1 for dim in dims if dim != choice("dimension", x, dims)):
        raise DataError(f"The study varies more than {x}. Select the rest first, as in study.sel(...), or leave x out.")
    dims = [dim for dim in dims if study.sizes[dim] > 1] or dims[-1:]
    labels, methods = study["approach"].to_numpy(), np.atleast_1d(study["fitted_by"].to_numpy())
    ordered = study[["coverage", "coverage_se"]].transpose("approach", ..., *dims)
    shares, errors = (values.to_numpy().reshape(len(labels), -1) for values in ordered.values())
    positions = np.arange(shares.shape[1])
    for index, look in enumerate(style.styles(methods)):
        if not np.isnan(shares[index]).all():
            offset = 0.4 * (index - (len(labels) - 1) / 2) / len(labels)
            line = look if len(dims) == 1 else {**look, "linestyle": ""}
            line = line | {"label": style.text(labels[index]), "markersize": 4, "linewidth": 1}
            ax.errorbar(positions + offset, shares[index], 2 * errors[index], **line)
    for index, level in enumerate(np.atleast_1d(study["level"])):
        ax.axhline(level, color=style.DATA, linestyle=":", linewidth=1, label=None if index else "stated level")
    cells = itertools.product(*(study[dim].to_numpy() for dim in dims))
    ticks = [", ".join(number(value, 3) for value in cell) for cell in cells]
    ax.set_xticks(positions, ticks, rotation=90 if len(ticks) > 8 else 0)
    ax.set(xlabel=", ".join(dims), ylabel="Coverage")
    style.legend(ax)
    return ax
