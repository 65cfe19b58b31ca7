"""A chart's columns beside its returns: the shipments' periods, their units and their covariates."""

import re
from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.data.calendar import BY_NUMBER
from llbayes.errors import DataError
from llbayes.reading.cells import dates, names, numerals, periods
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import Column, listed, quoted
from llbayes.reading.layouts.roles import find_column, is_kept
from llbayes.reading.layouts.warranty import totals, vocabulary
from llbayes.reading.layouts.warranty.chart import NotFoundError, Shipments, figures, some_rows, units_shipped
from llbayes.reading.layouts.warranty.grid import Grid
from llbayes.reading.layouts.warranty.headers import counts_on, numbers_in, share


@dataclass
class _Columns:
    """Sorts the columns of a table whose first row is its header."""

    grid: Grid
    heads: list[int]
    options: Options

    def __post_init__(self) -> None:
        self.header, self.body = self.grid.texts[0], self.grid.texts[1:]
        self.others = {at: self.grid.column(at) for at in range(len(self.header)) if at not in self.heads}
        self.kept = [at for at, one in self.others.items() if is_kept(one, self.options)]
        self.free = [at for at in self.others if at not in self.kept and self.body[:, at].any()]
        self.numeric = [at for at in self.free if share(self.body[:, at], numerals.is_number) >= 0.5]

    def label(self) -> int | None:
        """Find the column of the shipments' periods, if there is one."""
        numbered_heads = all(periods.style_of(self.header[at]) == BY_NUMBER for at in self.heads)
        ranked = []
        for at in self.free:
            name, texts = self.header[at], self.body[:, at]
            named = vocabulary.of_period(name) and not vocabulary.of_returns(name)
            dated = share(texts, lambda text: periods.style_of(text) not in ("", BY_NUMBER)) >= 0.5
            numbered = share(texts, periods.style_of) >= 0.5 and not dated
            in_series = numbered and numbered_heads and len(self.numeric) > 1 and counts_on(texts)
            if dated or (named and not (vocabulary.of_units(name) and numbered and not counts_on(texts))) or in_series:
                ranked.append((not dated, not named, not vocabulary.of_shipping(name), -len(set(texts)), at))
        return min(ranked)[-1] if ranked else None

    def units(self, label: int | None, guess: bool) -> int | None:
        """Find the column of units shipped by its name; or if we may `guess`, by its being the one that could be."""
        if (given := self.options.named["count"]) is not None:
            chosen = find_column(list(self.others.values()), str(given))
            return next(at for at, column in self.others.items() if column is chosen)
        possible = [at for at in self.numeric if at != label and not vocabulary.of_returns(self.header[at])]
        named = [at for at in possible if vocabulary.of_units(self.header[at])]
        shipped = [at for at in named if "shipped" in self.header[at].casefold()]
        sold = [at for at in named if vocabulary.of_shipping(self.header[at])]
        plain = [at for at in named if not vocabulary.derived(self.header[at])]
        found = shipped or sold or plain or [at for at in possible if guess and self._could_be_units(at)]
        if len(found) > 1:
            rivals = [self.others[at].name for at in found]
            raise DataError(
                f"Columns {listed(rivals)} could each be the units shipped. Choose one, such as "
                f"count={quoted(rivals[0])}."
            )
        return found[0] if found else None

    def _could_be_units(self, at: int) -> bool:
        name = self.header[at]
        if names.ordinary(name) or vocabulary.of_money(name) or numerals.is_serial(self.others[at]):
            return False
        return not self.heads or (at < self.heads[0] and self._largest([at]) > self._largest(self.heads))

    def _largest(self, columns: list[int]) -> float:
        return float(numbers_in(np.char.replace(self.body[:, columns].ravel().astype(str), ",", "")).max(initial=0))

    def check_no_period_is_missed(self, spare: list[int]) -> None:
        """Refuse a column beside the periods that looks like one of them, since its returns would be lost."""
        for at in (at for at in spare if at in self.numeric and self.heads[0] - 1 <= at <= self.heads[-1] + 1):
            name, filled = self.header[at], self.body[:, at] != ""
            near_month = sorted(names.words(name)[:3]) in map(sorted, dates.MONTHS)
            misspelt = not name or near_month or re.search(r"\d", name) or not filled[1:].any()
            small = self._largest([at]) <= 3 * self._largest(self.heads) + 5
            if self.heads[0] < at < self.heads[-1] or (
                small and (misspelt or at > self.heads[-1]) and not names.ordinary(name)
            ):
                own = quoted(self.others[at].name)
                raise DataError(
                    f"row {self.grid.lines[0, at]} has {quoted(name) if name else 'a blank'}, which names no period, "
                    f"over what look like returns. Correct it; or if they describe the shipments, use covariates={own}."
                )


def _decimal_mark(grid: Grid, label: int | None, units: int | None, heads: list[int], options: Options) -> str:
    """Decide the mark from the shipments' rows, since a row of rates has decimals in any file."""
    dated = totals.has_period(grid, label)
    rows = [index for index in range(1, len(grid)) if dated[index] or not totals.is_named(grid.texts[index])]
    sizes = grid.block(rows, [] if units is None else [units])
    return options.decimal or numerals.count_mark(sizes, grid.block(rows, heads), grid.delimiter)


def read_shipments(grid: Grid, heads: list[int], options: Options, guess: bool) -> tuple[Grid, Shipments, list[str]]:
    """Read all but the returns. Also give the grid without its totals, and notes on the reading."""
    columns = _Columns(grid, heads, options)
    label = columns.label()
    units = columns.units(label, guess)
    mark = _decimal_mark(grid, label, units, heads, options)
    grid, notes = totals.without_totals(grid, label, heads if units is None else [units, *heads], mark)
    if len(grid) < 2:
        raise NotFoundError(f"row {grid.lines[0, 0]} is a header, but no shipments follow it. Give a row for each.", 1)
    shipped = None if units is None else units_shipped(grid.column(units), mark)
    spare = [at for at in columns.free if at not in (label, units) and grid.texts[1:, at].any()]
    unused = [at for at in spare if _follows_from_returns(grid, at, heads, shipped, mark)]
    spare = [at for at in spare if at not in unused]
    if heads:
        _Columns(grid, heads, options).check_no_period_is_missed(spare)
    notes += [f"{listed([columns.others[at].name for at in unused])} not used"] if unused else []
    notes = ([] if units is None else [f"units shipped from {quoted(columns.others[units].name)}"]) + notes
    covariates = [_filled_down(grid, at, label) for at in sorted(spare + columns.kept)]
    labels = None if label is None else grid.column(label)
    return grid, Shipments(grid.lines[1:, label or 0], labels, shipped, covariates, mark), notes


def _follows_from_returns(grid: Grid, at: int, heads: list[int], shipped: Array | None, mark: str) -> bool:
    """Say whether a column is a total, a rate, the survivors or the rows' numbers, and so is no covariate."""
    name, column, block = grid.texts[0, at], grid.column(at), grid.block(slice(1, None), heads)
    if share(grid.texts[1:, at], numerals.is_number) < 0.5:
        return all(text.endswith("%") for text in grid.texts[1:, at] if text)
    values = figures(column, mark)
    returned = np.nansum(figures(block, mark).reshape(len(values), -1), axis=1)
    sums = [returned] if shipped is None else [returned, shipped - returned]
    adds_up = bool(heads) and len(values) > 1 and any(np.mean(values == one) > 0.6 for one in sums)
    row_numbers = not name and (np.diff(values) == 1).all() and at < min(heads, default=1)
    return bool(adds_up or row_numbers or vocabulary.derived(name) or vocabulary.of_returns(name))


def _filled_down(grid: Grid, at: int, label: int | None) -> Column:
    """Give a column, repeating an outer label that a pivot table writes only where its periods start again."""
    column = grid.column(at)
    written = ~column.blank[column.codes]
    if label is None or at > label or not written[0] or written.sum() < 2 or written.mean() > 0.5:
        return column
    group = np.cumsum(written) - 1
    labels = grid.texts[1:, label]
    if len(set(zip(group, labels, strict=True))) < len(labels) or len(set(labels)) == len(labels):
        return column
    return some_rows(column, np.flatnonzero(written)[group])
