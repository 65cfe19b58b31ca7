"""Axes that may already hold a plot: what is drawn next keeps their scales, takes a new colour, and hides nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, same_color

from llbayes.data.lifedata import LifeData
from llbayes.data.records import Rows
from llbayes.errors import DataError
from llbayes.model.lives.life import Population
from llbayes.plots import style
from llbayes.plots.series import Series, restyled
from llbayes.results.comparison import model_of

_AT_RISK = "at risk"


@dataclass
class Canvas:
    """What our earlier plots left on one axes."""

    earlier: dict[str, tuple[float, float]] = field(default_factory=dict)  # the limits of "x" and "y", if any
    first: tuple[LifeData, Any] | None = None  # the first data set drawn, and the colour of its fit
    paper: Population | None = None
    at_risk: list[tuple[str, Any, Rows]] = field(default_factory=list)

    def widened(self, which: str, low: float, high: float) -> tuple[float, float]:
        """Give limits that hold these and the earlier ones."""
        before = self.earlier.get(which, (low, high))
        return min(low, *before), max(high, *before)


_CANVASES: WeakKeyDictionary[Axes, Canvas] = WeakKeyDictionary()


def canvas_of(ax: Axes) -> Canvas:
    """Give the record of `ax`, which must be in `overlay`."""
    return _CANVASES[ax]


@contextmanager
def overlay(ax: Axes | None) -> Iterator[Axes]:
    """Give axes to draw on, and afterwards widen their limits to take in what they showed before."""
    ax = style.axes(ax)
    canvas = _CANVASES[ax] = _CANVASES.get(ax, Canvas()) if ax.has_data() else Canvas()
    canvas.earlier = {"x": ax.get_xlim(), "y": ax.get_ylim()} if ax.has_data() else {}
    yield ax
    for which in canvas.earlier:
        low, high = canvas.widened(which, *getattr(ax, f"get_{which}lim")())
        if getattr(ax, f"get_{which}scale")() == "log":
            style.log_axis(ax, which, low, high)
        else:
            ax.set(**{f"{which}lim": (low, high)})
    _write_at_risk(ax, canvas)


def logarithmic(ax: Axes, which: str, wanted: bool) -> bool:
    """Say whether an axis is to be logarithmic: as it is already, or for a first plot as `wanted`."""
    return getattr(ax, f"get_{which}scale")() == "log" or (wanted and not canvas_of(ax).earlier)


def spare_colour(ax: Axes, usual: Any, given: Any) -> Any:
    """Give the user's colour, or else the `usual` one unless a line has it already."""
    if given is not None and not is_color_like(given):
        raise DataError(f"color={given!r} is no colour. Give a name such as 'teal', or a code such as '#0072B2'.")
    spare = (one for one in (usual, *style.PALETTE) if not any(same_color(one, line.get_color()) for line in ax.lines))
    return next(spare, usual) if given is None else given


def placed(ax: Axes, curves: list[Series], label: str | None, colour: Any) -> list[Series]:
    """Style curves to stand out from those on `ax`. Each data set after the first takes its fit's colour."""
    canvas, fit, usual = canvas_of(ax), curves[0].fit, curves[0].style["color"]
    chosen, is_other = spare_colour(ax, usual, colour), canvas.first is not None and canvas.first[0] != fit.data
    if label is None and curves[0].label in ax.get_legend_handles_labels()[1]:
        label = (fit.data.name or f"data {len(ax.collections) + 1}") if is_other else model_of(fit).title
    curves = restyled(curves, label, None if chosen is usual else chosen)
    canvas.first = canvas.first or (fit.data, chosen)
    if not is_other:
        return curves
    for artist in (*ax.lines, *ax.patches):
        if artist.get_gid() == style.DATA:
            artist.set(color=canvas.first[1])
    return [replace(one, data_colour=chosen) if one.data_colour is style.DATA else one for one in curves]


def as_data(colour: Any) -> dict[str, Any]:
    """Give the look of the data's own marks, tagged so that they can be recoloured when other data join them."""
    return {"color": colour, "gid": style.DATA if colour is style.DATA else None}


def _write_at_risk(ax: Axes, canvas: Canvas) -> None:
    """Write a row of numbers under the axis for each curve. They are written anew each time, as the ticks move."""
    for old in [text for text in ax.texts if text.get_gid() == _AT_RISK]:
        old.remove()
    if not canvas.at_risk:
        return
    figure, place = ax.figure.figure, ax.get_subplotspec()
    if figure and place and not figure.get_layout_engine():  # then nothing else makes room
        left, bottom, width, height = place.get_position(figure).bounds
        room = min((12 + 25 * len(canvas.at_risk)) / 72 / figure.get_figheight(), height / 2)
        ax.set_position((left, bottom + room, width, height - room))
        ax.set_in_layout(True)
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
    look: dict[str, Any] = {"textcoords": "offset points", "va": "top", "fontsize": "small", "gid": _AT_RISK}
    for index, (name, colour, (lower, _, entry, count)) in enumerate(canvas.at_risk):
        drop, look["color"] = -38 - 25 * index, colour if len(canvas.at_risk) > 1 else style.DATA
        title = f"At risk: {name}" if len(canvas.at_risk) > 1 else "At risk"
        ax.annotate(title, (0, 0), (0, drop), xycoords="axes fraction", **look)
        for tick in ticks:
            number = f"{count @ ((lower >= tick) & ((entry < tick) | (entry == 0))):,.0f}"
            ax.annotate(number, (tick, 0), (0, drop - 11), xycoords=ax.get_xaxis_transform(), ha="center", **look)
