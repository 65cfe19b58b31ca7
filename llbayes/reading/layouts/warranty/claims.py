"""A claims export: a row for each shipment and period that had returns, or for each claim."""

from dataclasses import replace

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.errors import DataError
from llbayes.reading.cells import numerals, periods
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import Column, listed, quoted, reject_rows, row_codes, skipped
from llbayes.reading.layouts.roles import find_column, is_kept
from llbayes.reading.layouts.warranty import totals, vocabulary
from llbayes.reading.layouts.warranty.chart import Chart, NotFoundError, Shipments, some_rows, units_shipped
from llbayes.reading.layouts.warranty.grid import Grid
from llbayes.reading.layouts.warranty.headers import TITLES, share


def _role(name: str, texts: Array) -> str | None:
    """Say what a column is for, from its name and from whether it holds periods or counts."""
    numeric = share(texts, numerals.is_number) >= 0.5
    when = vocabulary.of_period(name) or (not numeric and share(texts, periods.style_of) >= 0.5)
    if vocabulary.of_age(name) and numeric:
        return "period"
    if when:
        started = "shipment" if vocabulary.of_shipping(name) else "made" if vocabulary.of_making(name) else None
        return "period" if vocabulary.of_returns(name) else started
    if not numeric or vocabulary.derived(name) or vocabulary.of_money(name):
        return None
    if vocabulary.of_returns(name):
        identifies = name.casefold().rstrip(". ").endswith(("id", " no", "number", "#", "code"))
        return None if identifies else "returns"
    if vocabulary.of_units(name) and not vocabulary.of_a_claim(name):
        return "units" if vocabulary.of_shipping(name) or vocabulary.of_making(name) else "count"
    return None


def _roles(grid: Grid, top: int) -> dict[str, int]:
    found: dict[str, int] = {}
    for at, name in enumerate(grid.texts[top]):
        if role := _role(name, grid.texts[top + 1 :, at]):
            found.setdefault(role, at)
    if "made" in found:
        found.setdefault("shipment", found.pop("made"))
    if "count" in found:  # a bare "Qty" is whichever of the two is lacking
        found.setdefault("units" if "returns" in found else "returns", found.pop("count"))
    return found


def read(grid: Grid, options: Options, guess: bool) -> Chart:
    """Read the rows of an export. It needs no `guess`, since all its columns go by name."""
    for top in range(min(len(grid) - 1, TITLES)):
        has_periods = sum(bool(periods.style_of(text)) for text in grid.texts[top]) > 0
        if not has_periods and {"shipment", "period"} <= _roles(grid, top).keys():
            return _chart(grid.headed_by(top), options, list(skipped(top, "title")))
    raise NotFoundError("No row names a column of shipping periods and one of return periods.")


def _chart(grid: Grid, options: Options, notes: list[str]) -> Chart:
    roles = _roles(grid, 0)
    for role, option in (("returns", "failed_count"), ("units", "count")):
        if (given := options.named[option]) is not None:
            at = find_column([grid.column(at) for at in range(grid.texts.shape[1])], str(given)).position - 1
            roles = {other: place for other, place in roles.items() if place != at} | {role: at}
    sizes, returned = ([roles[role]] if role in roles else [] for role in ("units", "returns"))
    rows = np.flatnonzero(totals.has_period(grid, roles["shipment"]))
    mark = options.decimal or numerals.count_mark(grid.block(rows, sizes), grid.block(rows, returned), grid.delimiter)
    grid, left_out = totals.without_totals(
        grid, roles["shipment"], returned or [roles["period"]], mark, subtotals=False
    )
    if len(grid) < 2:
        raise NotFoundError(f"row {grid.lines[0, 0]} is a header, but no claims follow it.", 1)
    columns = {role: grid.column(at) for role, at in roles.items()}
    others = [grid.column(at) for at in range(grid.texts.shape[1]) if at not in roles.values()]
    units = units_shipped(columns["units"], mark) if sizes else None
    named = columns["shipment"]
    if units is not None and (months := _as_months(named, units, options)) is not None:
        columns["shipment"] = months
        notes.append("each month's units counted once")
    keys = _keys(columns, others, units, options)
    shipment = row_codes([columns["shipment"], *keys])
    first = np.unique(shipment, return_index=True)[1]
    if units is not None:
        usual = pd.Series(units).groupby(shipment).transform(lambda some: some.mode().iloc[0]).to_numpy()
        problem = ", but other rows of that shipment give other units shipped. Correct it."
        reject_rows(units != usual, [columns["shipment"], columns["units"]], problem)
    own = [one for one in others if one in keys or _describes_shipments(one, shipment)]
    notes = [f"units shipped from {quoted(grid.texts[0, at])}" for at in sizes] + left_out + notes
    notes += [f"{listed(unused)} not used"] if (unused := [one.name for one in others if one not in own]) else []
    cells, returns = columns["period"], np.ones(len(shipment))
    if returned:
        cells = columns["returns"]
        returns = numerals.counts(cells, mark)
        repeated = pd.Index(row_codes([columns["shipment"], columns["period"], *others])).duplicated()
        if (returns > 1).any():  # or else each row is one claim
            problem = ", which repeats a shipment and a period of return. Correct it, or add the two rows together."
            reject_rows(repeated, [columns["shipment"], columns["period"]], problem)
    else:
        _doubt_counts(columns, [one for one in others if not is_kept(one, options)], shipment, mark)
        notes.append("each row taken as one return")
    labels, *covariates = (some_rows(one, first) for one in (columns["shipment"], *own))
    shipments = Shipments(labels.rows, labels, None if units is None else units[first], covariates, mark)
    return Chart(shipments, columns["period"], cells, returns, shipment, np.arange(len(shipment)), notes, listed=True)


def _as_months(dated: Column, units: Array, options: Options) -> Column | None:
    """Give one date for each month, if the claims have their own dates of shipping but the month's units."""
    (read,) = periods.read([dated], options.dayfirst)
    days, months = np.unique(read.places), read.as_months().places
    if read.style != periods.DATE or len(days) == len(set(months)) or not (np.diff(days) % 7).any():
        return None
    if len(set(zip(months, units, strict=True))) > max(len(set(months)), len(days) / 2):
        return None
    return replace(dated, codes=pd.Series(dated.codes).groupby(months).transform("first").to_numpy())


def _doubt_counts(columns: dict[str, Column], others: list[Column], shipment: Array, mark: str) -> None:
    """Refuse to take each row as one claim, if no two share their periods and another column could count them."""
    if len(set(zip(shipment, columns["period"].codes, strict=True))) < len(shipment):
        return
    for column in others:
        values = numerals.whole_numbers(column, mark)
        if values is not None and values.min() <= 20 and values.max() > 1 and not vocabulary.of_money(column.name):
            name = quoted(column.name)
            raise DataError(
                f"No column is named as the returns, but {name} may count them. If so use failed_count={name}; if "
                "each row is one claim, remove that column."
            )


def _describes_shipments(column: Column, shipment: Array) -> bool:
    constant = pd.Series(column.codes).groupby(shipment).nunique().max() == 1
    return bool(constant and not vocabulary.of_a_claim(column.name) and not column.blank.all())


def _keys(columns: dict[str, Column], others: list[Column], units: Array | None, options: Options) -> list[Column]:
    """Give the columns, such as a product, that tell apart the shipments of one period."""
    if named := [one for one in others if is_kept(one, options)]:
        for column in (column for column in named if vocabulary.of_mode(column.name)):
            raise DataError(
                f"Column {quoted(column.name)} describes claims and not shipments, so it can't be a covariate. To "
                "forecast one mode, keep only its rows."
            )
        return named
    if units is None:
        return []
    labels, sizes = columns["shipment"], replace(columns["units"], codes=pd.factorize(units)[0])

    def conflicts(keys: list[Column]) -> int:
        return int(row_codes([labels, *keys, sizes]).max() - row_codes([labels, *keys]).max())

    possible = [one for one in others if not vocabulary.of_a_claim(one.name) and 1 < len(one.texts) <= len(units) / 2]
    keys: list[Column] = []
    for column in possible:
        if conflicts([*keys, column]) < conflicts(keys):
            keys.append(column)
    for column in keys:
        lone = np.bincount(column.codes) == 1
        column.reject(lone, ", which no other row has. Correct it; or if it is right, name the column in covariates=.")
    cells = [labels, columns["period"], *keys]
    for column in (one for one in possible if one not in keys and "returns" in columns):
        if row_codes([*cells, column]).max() > row_codes(cells).max():
            raise DataError(
                f"Some rows differ only in column {quoted(column.name)}, and give the same units shipped. If each of "
                f"its values had so many units, use covariates={quoted(column.name)}. If they share those units, head "
                "it 'Failure mode', and their returns are added together."
            )
    return keys
