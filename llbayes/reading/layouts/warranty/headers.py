"""Finding a chart's header, and which way round the chart is."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from llbayes.arrays import Array
from llbayes.data.calendar import BY_NUMBER
from llbayes.reading.cells import numerals, periods
from llbayes.reading.cells.table import listed
from llbayes.reading.layouts.warranty import vocabulary
from llbayes.reading.layouts.warranty.chart import NotFoundError
from llbayes.reading.layouts.warranty.grid import Grid

TITLES = 30  # rows above the header, at most


def share(texts: Array, test: Callable[[str], object]) -> float:
    """Give the share of the filled cells that pass a test, leaving aside any called totals."""
    filled = [text for text in texts[:500] if text and not vocabulary.derived(text)]
    return sum(map(bool, map(test, filled))) / max(len(filled), 1)


def numbers_in(texts: Array) -> Array:
    """Give the first whole number in each cell that has one."""
    return np.array([float(found[0]) for text in texts if (found := re.search(r"\d+", text))])


def counts_on(texts: Array) -> bool:
    """Say whether some numbers mostly rise or fall by one."""
    steps = np.diff(numbers_in(texts))
    return not len(steps) or bool(max(np.mean(steps == 1), np.mean(steps == -1)) >= 0.5)


def period_heads(header: Array) -> list[int]:
    """Give the columns that are headed by periods, unless those cells look more like a row of figures."""
    styles = [periods.style_of(text) for text in header]
    found = [at for at, style in enumerate(styles) if style]
    usual = Counter(filter(None, styles)).most_common(1)
    if usual and usual[0][0] == BY_NUMBER and not counts_on(header[found]):
        return []
    return found


def _is_figure(text: str) -> bool:
    return numerals.is_number(text.strip("%$\u20ac\u00a3 "))


def header_row(grid: Grid) -> int:
    """Find the first row that names periods, and that spans the figures below it."""
    for top, header in enumerate(grid.texts[: min(len(grid) - 1, TITLES)]):
        heads, below = period_heads(header), grid.texts[top + 1 : top + 200]
        figures = np.vectorize(_is_figure, otypes=[bool])(below).any(axis=0)
        alone = len(heads) == 1 and not any(map(vocabulary.of_units, header))
        has_corner = heads and (heads[0] > 0 or any(map(vocabulary.of_units, header)))
        over_months = sum(periods.style_of(text) == periods.BARE_MONTH for text in below[0]) > 1  # a row of years
        if (
            has_corner
            and not (alone or over_months)
            and figures[heads].any()
            and figures[heads[-1] + 1 :].sum() <= len(heads) + 3
        ):
            return top
    widest = int((grid.texts[:TITLES] != "").sum(axis=1).argmax())
    if widest == len(grid) - 1:
        raise NotFoundError(
            f"row {grid.lines[widest, 0]} seems to be a header, but nothing follows it. Give a row for each shipment."
        )
    raise NotFoundError(
        f"row {grid.lines[widest, 0]} has {listed([text for text in grid.texts[widest] if text], 6)}, but no row names "
        "the periods of return. Head a column for each period, like 2024-02, Feb 2024 or 2; "
        "or in a list of claims, give columns such as 'Ship month' and 'Return month'."
    )


def names_returns_down_the_side(header: Array) -> bool:
    """Say whether a header's corner is a name such as "Return month", with the shipments' periods after it."""
    corner, *rest = (text for text in header if text)
    named = vocabulary.of_returns(corner) and vocabulary.of_period(corner) and not vocabulary.of_making(corner)
    return (
        named
        and len(corner.split()) <= 3
        and "ship" not in corner.casefold()
        and bool(rest and periods.style_of(rest[0]))
    )


def turned(grid: Grid) -> Grid:
    """Turn a table that has its shipments across the top, and so a row that is named as their units."""
    is_wide = (grid.texts != "").sum(axis=1) > 1
    top = int(is_wide.argmax())
    for index in range(top, len(grid)):
        name, *rest = grid.texts[index, np.argmax(grid.texts[index] != "") :]
        if (
            vocabulary.of_units(name)
            and not vocabulary.of_returns(name)
            and share(np.array(rest), numerals.is_number) > 0.5
        ):
            across = [row for row in range(top, index) if share(grid.texts[row, 1:], periods.style_of) > 0.5]
            width = (grid.texts[index] != "").sum()
            first = next((row for row in across if (grid.texts[row] != "").sum() >= width - 1), index)
            return grid.headed_by(first).turned()
    if names_returns_down_the_side(grid.texts[top]):
        table = grid.headed_by(top).turned()
        texts = table.texts.copy()
        texts[0, 0] = ""  # it named the other axis
        return replace(table, texts=texts)
    raise NotFoundError("No row is named as the units shipped.")
