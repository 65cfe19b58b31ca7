"""The Nevada chart: a row for each shipment, and a column of returns for each period. Also a table of sales alone."""

from dataclasses import replace

import numpy as np

from llbayes.reading.cells import numerals
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import listed, quoted, reject_rows, row_codes, skipped
from llbayes.reading.layouts.warranty import vocabulary
from llbayes.reading.layouts.warranty.chart import Chart, NotFoundError, Shipments
from llbayes.reading.layouts.warranty.columns import read_shipments
from llbayes.reading.layouts.warranty.grid import Grid
from llbayes.reading.layouts.warranty.headers import (
    TITLES,
    header_row,
    names_returns_down_the_side,
    period_heads,
    turned,
)


def _chart(grid: Grid, options: Options, guess: bool, notes: list[str]) -> Chart:
    heads = period_heads(grid.texts[0])
    grid, shipments, own = read_shipments(grid, heads, options, guess)
    cells = grid.block(slice(1, None), heads)
    shipment, under = np.divmod(np.arange(len(cells.codes)), len(heads))
    returns = numerals.counts(cells, shipments.mark)
    return _modes_together(Chart(shipments, grid.block([0], heads), cells, returns, shipment, under, own + notes))


def _modes_together(chart: Chart) -> Chart:
    """Make one shipment of rows that differ only in a failure mode, since each repeats the same units."""
    shipments = chart.shipments
    modes = [column for column in shipments.covariates if vocabulary.of_mode(column.name)]
    if not (modes and shipments.labels):
        return chart
    others = [column for column in shipments.covariates if column not in modes]
    shipment = row_codes([shipments.labels, *others])
    first = np.unique(shipment, return_index=True)[1]
    if len(first) == len(shipment):
        return chart
    if shipments.units is not None:
        problem = ", but another mode's row gives that shipment other units. Give all its rows the same."
        reject_rows(shipments.units != shipments.units[first][shipment], [shipments.labels, *modes], problem)
    notes = [*chart.notes, f"returns added together over {quoted(modes[0].name)}"]
    return replace(
        chart,
        shipments=replace(shipments, covariates=others).only(first),
        shipment=shipment[chart.shipment],
        notes=notes,
    )


def read(grid: Grid, options: Options, guess: bool) -> Chart:
    """Read a chart with its shipments down the side."""
    top = header_row(grid)
    if names_returns_down_the_side(grid.texts[top]):
        raise NotFoundError("Its periods of return run down the side.")
    return _chart(grid.headed_by(top), options, guess, list(skipped(top, "title")))


def read_turned(grid: Grid, options: Options, guess: bool) -> Chart:
    """Read a chart with its shipments across the top."""
    table = turned(grid)
    if not period_heads(table.texts[0]) or len(table) < 2:
        raise NotFoundError("No row is named as a period of return.")
    return _chart(table, options, guess, ["shipments read across the top"])


def read_sales(grid: Grid, options: Options) -> tuple[Shipments, list[str]]:
    """Read a table of each shipment's period and units, with no returns."""
    tops = [top for top in range(min(len(grid) - 1, TITLES)) if (grid.texts[top] != "").sum() > 1]
    upright = [
        top
        for top in tops
        if not any(map(numerals.is_number, grid.texts[top])) and len(period_heads(grid.texts[top])) < 2
    ]
    named = [top for top in upright if any(map(vocabulary.of_units, grid.texts[top]))]
    table = grid.headed_by((named or upright)[0]) if upright else turned(grid)
    shipments, notes = read_shipments(table, [], options, guess=True)[1:]
    if shipments.labels is None or shipments.units is None:
        lacking = "periods" if shipments.labels is None else "units shipped"
        raise NotFoundError(
            f"row {table.lines[0, 0]} has {listed(list(table.texts[0]), 6)}, but no column of {lacking}."
        )
    return shipments, notes
