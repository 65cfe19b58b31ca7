"""The Nevada chart: a row for each shipment, and a column of returns for each period. Also a table of sales alone."""

import difflib
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from llbayes.arrays import Array
from llbayes.data.calendar import BY_NUMBER
from llbayes.errors import DataError
from llbayes.reading import dates, names, numerals, periods
from llbayes.reading.options import Options
from llbayes.reading.roles import find_column, is_kept
from llbayes.reading.table import Column, listed, quoted, reject_rows, row_codes, skipped
from llbayes.reading.warranty import totals, vocabulary
from llbayes.reading.warranty.chart import Chart, NotFoundError, Shipments, some_rows, units_shipped
from llbayes.reading.warranty.grid import Grid

TITLES = 30  # rows above the header, at most


def share(texts: Array, test: Callable[[str], object]) -> float:
    """Give the share of the filled cells that pass a test, leaving aside any called totals."""
    filled = [text for text in texts[:500] if text and not vocabulary.derived(text)]
    return sum(map(bool, map(test, filled))) / max(len(filled), 1)


def _numbers_in(texts: Array) -> Array:
    return np.array([float(found[0]) for text in texts if (found := re.search(r"\d+", text))])


def _counts_on(texts: Array) -> bool:
    """Say whether some numbers mostly rise or fall by one."""
    steps = np.diff(_numbers_in(texts))
    return not len(steps) or bool(max(np.mean(steps == 1), np.mean(steps == -1)) >= 0.5)


def _period_heads(header: Array) -> list[int]:
    """Give the columns that are headed by periods, unless those cells look more like a row of figures."""
    styles = [periods.style_of(text) for text in header]
    found = [at for at, style in enumerate(styles) if style]
    usual = Counter(filter(None, styles)).most_common(1)
    if usual and usual[0][0] == BY_NUMBER and not _counts_on(header[found]):
        return []
    return found


def _is_figure(text: str) -> bool:
    return numerals.is_number(text.strip("%$\u20ac\u00a3 "))


def _header_row(grid: Grid) -> int:
    """Find the first row that names periods, and that spans the figures below it."""
    for top, header in enumerate(grid.texts[: min(len(grid) - 1, TITLES)]):
        heads, below = _period_heads(header), grid.texts[top + 1 : top + 200]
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
            in_series = numbered and numbered_heads and len(self.numeric) > 1 and _counts_on(texts)
            if dated or (named and not (vocabulary.of_units(name) and numbered and not _counts_on(texts))) or in_series:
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
        return float(_numbers_in(np.char.replace(self.body[:, columns].ravel().astype(str), ",", "")).max(initial=0))

    def check_no_period_is_missed(self, spare: list[int]) -> None:
        """Refuse a column beside the periods that looks like one of them, since its returns would be lost."""
        for at in (at for at in spare if at in self.numeric and self.heads[0] - 1 <= at <= self.heads[-1] + 1):
            name, filled = self.header[at], self.body[:, at] != ""
            stem = names.words(name)[:3]
            near_month = difflib.get_close_matches(
                "".join(sorted(stem)), ["".join(sorted(m)) for m in dates.MONTHS], 1, 1
            )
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


def _shipments(grid: Grid, heads: list[int], options: Options, guess: bool) -> tuple[Grid, Shipments, list[str]]:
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
        return any("%" in text for text in grid.texts[1:, at])
    values = numerals.parse(column, mark).values[column.codes]
    returned = np.nansum(numerals.parse(block, mark).values[block.codes].reshape(len(values), -1), axis=1)
    sums = [returned] if shipped is None else [returned, shipped - returned]
    adds_up = bool(heads) and len(values) > 1 and any(np.mean(values == one) > 0.6 for one in sums)
    row_numbers = not name and (np.diff(values) == 1).all() and at < min(heads, default=1)
    return bool(adds_up or row_numbers or vocabulary.derived(name) or vocabulary.of_returns(name))


def _chart(grid: Grid, options: Options, guess: bool, notes: list[str]) -> Chart:
    heads = _period_heads(grid.texts[0])
    grid, shipments, own = _shipments(grid, heads, options, guess)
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


def read(grid: Grid, options: Options, guess: bool) -> Chart:
    """Read a chart with its shipments down the side."""
    top = _header_row(grid)
    if _names_returns_down_the_side(grid.texts[top]):
        raise NotFoundError("Its periods of return run down the side.")
    return _chart(grid.headed_by(top), options, guess, list(skipped(top, "title")))


def _names_returns_down_the_side(header: Array) -> bool:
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
    if _names_returns_down_the_side(grid.texts[top]):
        table = grid.headed_by(top).turned()
        texts = table.texts.copy()
        texts[0, 0] = ""  # it named the other axis
        return replace(table, texts=texts)
    raise NotFoundError("No row is named as the units shipped.")


def read_turned(grid: Grid, options: Options, guess: bool) -> Chart:
    """Read a chart with its shipments across the top."""
    table = turned(grid)
    if not _period_heads(table.texts[0]) or len(table) < 2:
        raise NotFoundError("No row is named as a period of return.")
    return _chart(table, options, guess, ["shipments read across the top"])


def read_sales(grid: Grid, options: Options) -> tuple[Shipments, list[str]]:
    """Read a table of each shipment's period and units, with no returns."""
    tops = [top for top in range(min(len(grid) - 1, TITLES)) if (grid.texts[top] != "").sum() > 1]
    upright = [
        top
        for top in tops
        if not any(map(numerals.is_number, grid.texts[top])) and len(_period_heads(grid.texts[top])) < 2
    ]
    named = [top for top in upright if any(map(vocabulary.of_units, grid.texts[top]))]
    table = grid.headed_by((named or upright)[0]) if upright else turned(grid)
    shipments, notes = _shipments(table, [], options, guess=True)[1:]
    if shipments.labels is None or shipments.units is None:
        lacking = "periods" if shipments.labels is None else "units shipped"
        raise NotFoundError(
            f"row {table.lines[0, 0]} has {listed(list(table.texts[0]), 6)}, but no column of {lacking}."
        )
    return shipments, notes
