"""Rows that are no shipments: totals, which add up, and notes."""

from collections import Counter

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import DataError, warn
from llbayes.reading.cells import numerals, periods
from llbayes.reading.cells.table import quoted, skipped
from llbayes.reading.layouts.warranty import chart, vocabulary
from llbayes.reading.layouts.warranty.grid import Grid

_MOST_TOTALS = 1000


def has_period(grid: Grid, label: int | None) -> Array:
    """Mark the rows whose label names a period, in the way that most do."""
    styles = ["" if label is None else periods.style_of(row[label]) for row in grid.texts]
    usual = Counter(filter(None, styles)).most_common(1)
    return np.array([bool(usual) and style == usual[0][0] for style in styles], dtype=bool)


def is_named(row: Array) -> bool:
    """Say whether a row's words call it a total, a rate or the like."""
    return any(vocabulary.derived(text) for text in row if text and not numerals.is_number(text))


def _misses(row: Array, sums: list[Array]) -> Array:
    """Mark the cells of a row that differ from the nearest of some sums; all of them, if there are none."""
    return min((row != one for one in sums), key=np.sum, default=np.ones(len(row), dtype=bool))


def _sums_near(figures: Array, index: int, labels: Array, is_total: Array, dated: Array) -> list[Array]:
    """Sum each run of shipments that a total here could stand for: all, those between totals, or one period's."""
    others, order = ~is_total, np.arange(len(figures))
    others[index] = False
    since = order > order[:index][is_total[:index]].max(initial=-1)
    until = order < order[index + 1 :][~dated[index + 1 :]].min(initial=len(order))
    runs = [order < index, since & (order < index), labels == labels[index], order > index, until & (order > index)]
    runs += [dated] if dated.any() else []
    return [figures[others & run].sum(axis=0) for run in runs if (others & run).sum() > dated[index]]


def without_totals(
    grid: Grid, label: int | None, counted: list[int], mark: str, subtotals: bool = True
) -> tuple[Grid, list[str]]:
    """Keep the header and the shipments, and say what was left out. `counted` are the columns of numbers.

    A row with a period of its own can be a total only where there may be `subtotals`, and then of two rows or more.
    """
    body = grid.rows(slice(1, None))
    block = body.block(slice(None), counted)
    values = chart.figures(block, mark).reshape(len(body), -1)
    figures, dated = np.nan_to_num(values), has_period(body, label)
    labels = np.arange(len(body)) if label is None else body.texts[:, label]
    has_numbers = np.array([any(map(numerals.is_number, row)) for row in body.texts[:, counted]])
    prose = (~has_numbers & ~dated) | (body.texts == grid.texts[0]).all(axis=1)
    is_total = prose.copy()
    if (
        label is not None and (~dated & ~prose).sum() > _MOST_TOTALS
    ):  # then the labels are at fault, and are refused next
        return grid, []
    for index in np.flatnonzero(~prose & (subtotals | ~dated)).tolist():
        named = is_named(body.texts[index])
        if dated[index] and not (named or _has_gap_in_words(body, index, counted)):
            continue
        sums = _sums_near(figures, index, labels, is_total, dated)
        misses = _misses(figures[index], sums)
        if named and not dated[index] and label is not None:
            is_total[index] = True
        elif named:  # one wrong cell doesn't make a shipment of it
            is_total[index] = misses.sum() <= (len(counted) > 2) and figures[index][~misses].any()
        else:
            is_total[index] = not misses.any() and (index > 1 or (label is not None and not dated[index]))
        if is_total[index] and any(map(vocabulary.of_sum, body.texts[index])) and sums:
            _check_total(
                body.rows([index]), counted, misses & ~np.isnan(values[index]), int((figures[index] > 0).sum())
            )
    notes = [*skipped(int((is_total & ~prose).sum()), "total"), *skipped(int(prose.sum()), "text")]
    return grid.rows(np.r_[True, ~is_total]), notes


def _check_total(row: Grid, counted: list[int], wrong: Array, figures: int) -> None:
    """Warn of a total that is out in a few columns. One that is out in most may be a shipment, so it is refused."""
    if not wrong.any() or any(map(vocabulary.of_rate, row.texts[0])):
        return
    at = counted[int(wrong.argmax())]
    line, cell = int(row.lines[0, at]), f"the total {row.texts[0, at]} in column {quoted(row.heads[0, at])}"
    message = f"row {line} has {cell}, but the shipments' figures don't add up to that."
    if wrong.sum() > max(figures / 2, 1):
        raise DataError(f"{message} If it is a shipment, give it its period; otherwise correct or remove it.", row=line)
    warn(f"{message} Check them.")


def _has_gap_in_words(body: Grid, index: int, counted: list[int]) -> bool:
    """Say whether a row leaves blank a column that the row above fills, as a subtotal does its product."""
    others = np.setdiff1d(np.arange(body.texts.shape[1]), counted)
    return bool(index and ((body.texts[index, others] == "") & (body.texts[index - 1, others] != "")).any())
