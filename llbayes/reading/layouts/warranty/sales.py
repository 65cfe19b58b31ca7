"""Joining a table of returns to one of sales, from another sheet or another file."""

from dataclasses import replace

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.errors import DataError
from llbayes.reading.cells import names, periods
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import Column, reject_rows
from llbayes.reading.layouts.warranty import vocabulary
from llbayes.reading.layouts.warranty.chart import Chart, Shipments, some_rows


def _values(column: Column) -> Array:
    return np.array([column.value(code) for code in range(len(column.texts))], dtype=object)[column.codes]


def _sold_in(sales: Column, returned: Column, chart: Chart, options: Options) -> tuple[Array, Array]:
    """Number the periods of the sales, and the period in which each of the returns' shipments falls."""
    sold, named = periods.read([sales, returned], options.dayfirst)
    start = int(sold.places[0])
    sold, named = periods.with_years(sold, start, True), periods.with_years(named, start, not chart.listed)
    (sold, named), step = periods.regular([sold, named], sold, None)
    return (sold.places - sold.places.min()) // step, (named.places - sold.places.min()) // step


def joined(chart: Chart, sales: Shipments, notes: list[str], options: Options) -> Chart:
    """Give the chart with the sales as its shipments, matched by their periods and by any columns that both have."""
    own = chart.shipments
    assert sales.labels is not None
    if own.labels is None:
        if len(own.lines) != len(sales.lines):
            raise DataError(
                f"The returns have {len(own.lines)} rows with no periods to name them, and the sales have "
                f"{len(sales.lines)}. Add a column that gives each row's period of shipping."
            )
        match = np.arange(len(own.lines))
        extra = own.covariates
    else:
        theirs = {names.words(column.name): column for column in sales.covariates}
        shared = [
            column
            for column in own.covariates
            if names.words(column.name) in theirs and not vocabulary.of_a_claim(column.name)
        ]
        pairs = [theirs[names.words(column.name)] for column in shared]
        sold, named = _sold_in(sales.labels, own.labels, chart, options)
        keys = pd.MultiIndex.from_arrays([sold, *map(_values, pairs)])
        problem = (
            " in the sales, as an earlier row does, and nothing in the returns tells the two apart. Add them together."
        )
        reject_rows(keys.duplicated(), [sales.labels, *pairs], problem)
        match = keys.get_indexer(pd.MultiIndex.from_arrays([named, *map(_values, shared)]))
        reject_rows(
            match < 0, [own.labels, *shared], ", but the sales have no such shipment. Add it there, or correct this."
        )
        if not chart.listed:
            problem = ", as an earlier row does, but the sales have only one such shipment. Add the two rows together."
            reject_rows(pd.Index(match).duplicated(), [own.labels, *shared], problem)
        extra = [column for column in own.covariates if names.words(column.name) not in theirs]
    one_to_one = len(match) == len(set(match)) == len(sales.lines)
    covariates = sales.covariates + [some_rows(column, np.argsort(match)) for column in extra if one_to_one]
    notes = notes + chart.notes + [f"{column.name!r} not used" for column in extra if not one_to_one]
    if not chart.listed and (absent := len(sales.lines) - len(set(match))):
        notes.append(f"{absent:,} shipment(s) with no row of returns taken to have had none")
    return replace(chart, shipments=replace(sales, covariates=covariates), shipment=match[chart.shipment], notes=notes)
