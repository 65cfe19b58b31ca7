"""Plots on which a model that fits is a straight line: probability paper, life against stress, and residuals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import expit, logit

from llbayes.arrays import Array
from llbayes.data.nonparametric import Curve, survival_curve
from llbayes.data.times import span
from llbayes.errors import DataError, choice
from llbayes.families import loglogistic
from llbayes.families.ops import NUMPY
from llbayes.model.clocks import LogClock
from llbayes.model.design import describe, settings_table, typical
from llbayes.model.distribution import Distribution, survival_odds
from llbayes.model.lives import Population
from llbayes.plots import style
from llbayes.plots.curves import between, own_curve
from llbayes.plots.style import Result
from llbayes.results.comparison import model_of
from llbayes.results.fit import Fit, rule_of

_TICKS = np.array(
    [1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.99, 0.999, 0.9999]
)


def _positions(curve: Curve, ends: tuple[float, float]) -> tuple[Array, Array]:
    """Give times and the log odds of failure by them: the middle of each step, or the end of each interval."""
    before = np.r_[1.0, curve.level[:-1]][: len(curve.level)]
    surviving = between(ends, np.where(curve.start == curve.end, (before + curve.level) / 2, curve.level))
    shown = style.thin(np.flatnonzero((before - curve.level > 1e-6 * (1 - curve.level)) & (surviving > 1e-9)))
    return curve.end[shown], -logit(surviving[shown])


def _odds_axis(ax: Axes, odds: Array) -> None:
    low, high = (odds.min() - 0.7, odds.max() + 0.7) if len(odds) else (-5, 3)
    ticks = _TICKS[(logit(_TICKS) > low) & (logit(_TICKS) < high)]
    if len(ticks) < 3:
        ticks = np.array([float(f"{p:.2g}") for p in expit(np.linspace(low + 0.2, high - 0.2, 4))])
    ax.set_yticks(logit(ticks), [f"{100 * tick:g}%" for tick in ticks])
    ax.set(ylim=(low, high), ylabel="Fraction failed (log-odds scale)")


def probability(result: Result, ax: Axes | None = None, *, covariates: Any = None) -> Axes:
    """Plot the data and the fits on log-logistic probability paper, with a set of points for each tested setting.

    Parameters
    ----------
    result : Fit or Comparison
    ax : Axes, optional
    covariates : dict or DataFrame, optional
        As for `reliability`.

    Returns
    -------
    Axes
    """
    curves, ax, data = style.series(result, covariates), style.axes(ax), model_of(result).data
    first, last = span(data)
    margin = max((last / first) ** 0.1, 1.0001 if last > first else 2)
    grid, seen = np.geomspace(first / margin, last * margin, 100), np.zeros(0)
    for one in curves:
        life = one.fit.distribution(one.covariates)
        ax.plot(grid, -life.logsf(grid) + life.logcdf(grid), label=one.label, **one.line)
        if one.fit is curves[0].fit and one.rows.any():
            times, odds = _positions(own_curve(data, one.rows), one.ends)
            label = "data" if one.data_colour is style.DATA else None
            ax.plot(times, odds, "o", color=one.data_colour, markersize=4, label=label, zorder=3)
            seen = np.r_[seen, odds]
    _odds_axis(ax, seen)
    style.log_axis(ax, "x", grid[0], grid[-1])
    ax.set_xlabel(style.with_unit("Time", data))
    style.legend(ax)
    return ax


def residuals(fit: Fit, ax: Axes | None = None) -> Axes:
    """Plot the standardised residuals, ``shape * log(t / scale)`` at each unit's own scale, against the family's law.

    With a cure or causes they are the log odds of failure by each unit's time, and the law is the logistic.

    Parameters
    ----------
    fit : Fit
    ax : Axes, optional

    Returns
    -------
    Axes
        The points are the nonparametric estimate of the residuals' distribution, which allows for censoring.
    """
    model, ax = rule_of(fit).model, style.axes(ax)
    life, (*ends, count) = model.lives(rule_of(fit).solution.theta), model.data.used
    ends.append(model.data.used_cutoff)
    with np.errstate(all="ignore"):
        y = np.log(ends)
        z = life.clock.z(NUMPY, y) if isinstance(life, Population) else life.log_cdf(y) - life.log_sf(y)
        lower, upper, entry, cutoff = np.where(np.isin(ends, [0, np.inf]), ends, np.exp(z.clip(-300, 300)))
    family, extras = (life.family, life.extras) if isinstance(life, Population) else (loglogistic.FAMILY, ())
    standard = Population(family, LogClock(1.0, 0.0), extras)
    reach = tuple(Distribution(standard).sf(age).item() for age in (entry.min(), cutoff.max()))
    times, odds = _positions(survival_curve(lower, upper, entry, count, cutoff, 1e-6), (reach[0], reach[1]))
    z = np.log(times)
    grid = np.linspace(z.min(initial=-1) - 0.5, z.max(initial=1) + 0.5, 100)
    colour = style.styles([fit.method])[0]["color"]
    ax.plot(
        grid, -survival_odds(standard, np.exp(grid)), color=colour, label=style.text(f"{model.title}, by {fit.method}")
    )
    ax.plot(z, odds, "o", color=style.DATA, markersize=4, label="residuals")
    _odds_axis(ax, odds)
    ax.set_xlabel("Standardised residual")
    style.legend(ax)
    return ax


def life_stress(
    fit: Fit, ax: Axes | None = None, *, column: str | None = None, level: float = 0.95, covariates: Any = None
) -> Axes:
    """Plot B10, median and B90 life against one covariate, over the failures and survivors.

    Parameters
    ----------
    fit : Fit
        With a formula.
    ax : Axes, optional
    column : str, optional
        The covariate on the horizontal axis; by default the formula's first. The others are held at typical values.
    level : float
        Of the median's band.
    covariates : dict or DataFrame, optional
        Values of `column` for the axis to reach, such as the use condition, and values at which to hold the others.

    Returns
    -------
    Axes
    """
    designs, data = list(rule_of(fit).model.designs.values()), model_of(fit).data
    designs.sort(key=lambda one: one is not rule_of(fit).model.design)
    if not designs:
        raise DataError("This fit has no formula, so there is no stress to plot life against. Refit with formula=.")
    owners = {key: design for design in designs for key in design.columns}
    ax, name = style.axes(ax), next(iter(owners)) if column is None else choice("column", column, owners)
    design = owners[name]
    given = pd.DataFrame() if covariates is None else settings_table(covariates)
    held = {**typical(designs, most=1).iloc[0].to_dict(), **(given.iloc[0].to_dict() if len(given) else {})}
    held = {key: held[key] for key in owners if key != name}
    x, levels = design.table[name], design.levels(name)
    values: Any
    if levels is None:
        reach = np.r_[x.min(), x.max(), pd.to_numeric(given.get(name, []))]
        positions = values = np.linspace(reach.min(), reach.max(), 7 if rule_of(fit).costly else 40)
    else:
        positions, values, x = np.arange(len(levels)), levels, pd.Index(levels).get_indexer(x)
        ax.set_xticks(positions, [style.text(value) for value in levels])
    settings, colour = pd.DataFrame({name: values, **held}), style.styles([fit.method])[0]["color"]
    median = fit.quantile(0.5, level, covariates=settings).isel(probability=0)
    lives = [fit.distribution(settings.iloc[[index]]) for index in range(len(settings))]
    outer = np.array([life.ppf([0.1, 0.9]) for life in lives])
    label = f"median, {style.percent(level)} interval"
    if levels is None:
        ax.plot(positions, median["estimate"], color=colour, label=label)
        ax.fill_between(positions, median["lower"], median["upper"], color=colour, alpha=0.18, linewidth=0)
    else:
        ax.plot(positions + 0.12, median["estimate"], "s", color=colour, label=label)
        ax.vlines(positions + 0.12, median["lower"], median["upper"], color=colour)
    beside, mark = (0, "--") if levels is None else (0.12, "_")
    dashes = ax.plot(positions + beside, outer, mark, color=colour, linewidth=0.9)
    dashes[0].set_label("B10 and B90")
    for kind, marker, times in (("failed", "o", data.upper), ("still running", "^", data.lower)):
        of_kind = (data.upper < np.inf) == (kind == "failed")
        rows = style.thin(np.flatnonzero(of_kind & (data.count > 0) & (times > 0)), 2000)
        if len(rows):
            look: dict[str, Any] = {"color": style.DATA, "markerfacecolor": style.DATA if kind == "failed" else "none"}
            ax.plot(np.asarray(x)[rows], times[rows], marker, markersize=4, alpha=0.7, label=kind, **look)
    shown = np.r_[span(data), outer[(outer > 0) & (outer < np.inf)]]
    style.log_axis(ax, "y", shown.min() / 1.3, shown.max() * 1.3)
    ax.set(xlabel=style.text(name), ylabel=style.with_unit("Life", data))
    style.legend(ax, style.text(f"at {describe(pd.DataFrame([held]))[0]}") if held else None)
    return ax
