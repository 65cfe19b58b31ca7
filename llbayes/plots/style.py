"""What all plots share: colours, labels, and which curves a result stands for."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from llbayes.arrays import Array
from llbayes.data.records import Records
from llbayes.model.design import describe
from llbayes.model.parameters import Setting
from llbayes.printing import number, plain
from llbayes.results.comparison import Comparison, as_comparison, models_of, shared, typical_settings
from llbayes.results.fit import Fit, rule_of
from llbayes.results.questions import Settings, Shared

Result = Fit | Comparison
DATA = "#222222"
# Okabe and Ito's colours, with two of Tol's in place of black and yellow.
COLOURS = {
    "bayes": "#0072B2",
    "posterior": "#0072B2",
    "bayes-grid": "#56B4E9",
    "lse-gpq": "#E69F00",
    "mle-gpq": "#882255",
    "bootstrap": "#009E73",
    "mle": "#D55E00",
    "profile": "#CC79A7",
    "calibrated": "#332288",
    "average": "#117733",
}
PALETTE = list(dict.fromkeys(COLOURS[name] for name in ("bayes", "mle", "bootstrap", *COLOURS)))
_DASHES, _MARKERS = ("-", "--", "-.", ":"), "osD^vP*X"


def text(label: object) -> str:
    """Make a user's text safe as a label: no mathematics, and no leading underscore to hide it from a legend."""
    safe = plain(label).replace("$", r"\$")
    return f" {safe}" if safe.startswith("_") else safe


def styles(methods: Iterable[str]) -> list[dict[str, Any]]:
    """Give each method its own colour; where one appears twice, the second is dashed."""
    colours = [COLOURS.get(method, "#666666") for method in methods]
    repeats = [colours[:index].count(colour) for index, colour in enumerate(colours)]
    pairs = zip(colours, repeats, strict=True)
    return [{"color": colour, "linestyle": _DASHES[n % 4], "marker": _MARKERS[n % 8]} for colour, n in pairs]


def axes(ax: Axes | None) -> Axes:
    """Give `ax`, or new axes, in the house style."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.8, 4.2), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8e8e8", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def with_unit(label: str, data: Records, per: bool = False) -> str:
    """Add the unit of time to an axis label."""
    if per:
        unit = data.unit or "unit of time"
        return f"{label} (per {text(unit.removesuffix('s') if len(unit) > 3 else unit)})"
    return f"{label} ({text(data.unit)})" if data.unit else label


def log_axis(ax: Axes, which: str, low: float, high: float) -> None:
    """Make an axis logarithmic from `low` to `high`, with plain numbers on it."""
    ax.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis, decades = getattr(ax, f"{which}axis"), np.log10(high / low)
    steps = (1, 2, 5) if decades < 3 else (1,)
    by_decade = ticker.LogLocator(subs=steps, numticks=12 if decades < 3 else 7)
    axis.set_major_locator(ticker.MaxNLocator(5) if decades < 0.8 else by_decade)
    axis.set_major_formatter(lambda value, _: f"{value:.10g}" if 1e-4 <= value < 1e6 else f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


def legend(ax: Axes, title: str | None = None, **options: Any) -> None:
    """Add a quiet legend."""
    settings: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "framealpha": 0.85, "edgecolor": "none"}
    settings["loc"] = "best"
    if sum(map(len, ax.get_legend_handles_labels()[1])) > 150:  # inside, so much text would hide the data
        settings |= {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 2, "fontsize": "x-small"}
    ax.legend(title=title, **settings | options)


def percent(level: float) -> str:
    """Write a level as a percentage."""
    return f"{number(100.0 * level)}%"


@dataclass(frozen=True)
class Series:
    """One fit at one setting of the covariates, with the data's rows that share the setting."""

    label: str
    fit: Fit
    covariates: Shared | None
    rows: Array
    style: dict[str, Any]
    data_colour: str

    @property
    def line(self) -> dict[str, Any]:
        """The style, for a line without markers."""
        return {**self.style, "marker": ""}

    @property
    def setting(self) -> Setting:
        """The covariates, as the model takes them."""
        return Settings(rule_of(self.fit).model, self.covariates).only

    @property
    def ends(self) -> tuple[float, float]:
        """The fit's R at the first entry and the last cutoff, between which the data's own curve runs."""
        data, life = rule_of(self.fit).model.data, self.fit.distribution(self.covariates)
        last = data.used_cutoff[self.rows].max()
        return float(life.sf(data.used.entry[self.rows].min())), float(life.sf(last)) if last < np.inf else 0.0


def series(result: Result, covariates: Any) -> list[Series]:
    """List the curves to draw. Methods have their own colours; one fit at several settings has one for each setting."""
    comparison, found = as_comparison(result), []
    models, given = models_of(comparison), shared(result, typical_settings(result, covariates))
    table = Settings(max(models, key=lambda model: bool(model.groups)), given).table
    settings = [None] if table is None else [table.iloc[[index]] for index in range(len(table))]
    looks = styles(fit.method for fit in comparison.values())
    shades = colormaps["viridis"](np.linspace(0, 0.85, len(settings)))
    for setting, shade in zip(settings, shades, strict=True):
        rows, name = np.ones(len(models[0].data), dtype=bool), "" if setting is None else describe(setting)[0]
        for model in models if setting is not None else ():
            for design in model.designs.values():
                rows &= np.isclose(design.full_matrix, design.at(setting), rtol=0, atol=1e-9).all(axis=1)
            if model.groups and setting is not None:
                setting = setting.mask(setting == "(new)")
                code = model.groups.at(setting)[0]
                rows &= (model.groups.all_codes == code) | (code == len(model.groups.labels))
        for (label, fit), style in zip(comparison.items(), looks, strict=True):
            by_setting = len(comparison) == 1 and len(settings) > 1
            title = name if by_setting else f"{label}, {name}" if name else label
            own = {**style, "color": shade} if by_setting else style
            used, data_colour = rows[models[0].data.used_index], shade if len(settings) > 1 else DATA
            where = None if setting is None else Shared(setting)
            found.append(Series(text(textwrap.fill(title, 48)), fit, where, used, own, data_colour))
    return found


def thin(values: Array, most: int = 400) -> Array:
    """Pick evenly among values too many to tell apart in a picture."""
    return values if len(values) <= most else values[np.linspace(0, len(values) - 1, most).astype(int)]
