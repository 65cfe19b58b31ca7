"""Trying each layout on each sheet, and saying how far the best try got if none fits."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from llbayes.data.calendar import BY_NUMBER
from llbayes.errors import DataError, collected, warn
from llbayes.reading.cells import names, periods
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import listed, quoted
from llbayes.reading.layouts.warranty import claims, headers, sales, vocabulary, wide
from llbayes.reading.layouts.warranty.chart import Chart, NotFoundError, Shipments
from llbayes.reading.layouts.warranty.grid import Grid

_LAYOUTS: tuple[Callable[[Grid, Options, bool], Chart], ...] = (claims.read, wide.read, wide.read_turned)
Found = tuple[Chart, list[str]]  # with the warnings that reading it gave


def _on_sheet(grid: Grid, error: DataError) -> DataError:
    return DataError(f"On sheet {quoted(grid.sheet)}, {error}", error.row) if grid.sheet else error


def _chart_in(grid: Grid, options: Options, guess: bool) -> Found:
    """Give the first layout that has its units shipped; failing that, the first that has all else."""
    partial: list[Found] = []
    faults, misses = [], []
    for layout in _LAYOUTS:
        try:
            with collected() as warnings:
                chart = layout(grid, options, guess)
        except NotFoundError as miss:
            misses.append((miss.progress, layout is wide.read, miss))
        except DataError as error:
            if layout is not wide.read or not _is_turned(grid):
                raise
            faults.append(error)
        else:
            if chart.shipments.units is not None:
                return chart, warnings
            partial.append((chart, warnings))
    if partial:
        return partial[0]
    raise faults[0] if faults else max(misses, key=lambda miss: miss[:2])[2]


def looks_like_one(grids: Sequence[Grid], options: Options) -> bool:
    """Say whether some sheet is plainly a warranty table: by its dated columns, or by its named units."""
    for grid in grids:
        with suppress(DataError):
            chart = _chart_in(grid, options, guess=False)[0]
            dated = all(periods.style_of(chart.heads.value(code)) != BY_NUMBER for code in chart.heads.codes[:9])
            flagged = any(names.meaning(text).role in ("event", "status") for text in grid.texts[0])
            if (chart.listed and not flagged) or (
                not chart.listed and len(chart.heads.codes) > 1 and (dated or chart.shipments.units is not None)
            ):
                return True
    return False


def _is_turned(grid: Grid) -> bool:
    try:
        return bool(len(headers.turned(grid)))
    except NotFoundError:
        return False


def _sales_in(grids: Sequence[Grid], options: Options) -> list[tuple[Grid, Shipments, list[str]]]:
    found = []
    for grid in grids:
        try:
            found.append((grid, *wide.read_sales(grid, options)))
        except NotFoundError:
            continue
        except DataError as error:
            raise DataError(
                f"In the sales{f' on sheet {quoted(grid.sheet)}' if grid.sheet else ''}, {error}", error.row
            ) from None
    return found


def find(grids: Sequence[Grid], others: Sequence[Grid], sold: Sequence[Grid] | None, options: Options) -> Chart:
    """Find the returns among `grids`. If they lack their units, find those in `sold`, or else on any other sheet."""
    charts, misses = dict[int, Found](), dict[int, NotFoundError]()
    # With sales apart, the option that names the units is about those.
    own = options if sold is None else replace(options, named=options.named | {"count": None})
    for index, grid in enumerate(grids):
        try:
            charts[index] = _chart_in(grid, own, guess=False)
        except NotFoundError as miss:
            misses[index] = miss
        except DataError as error:
            raise _on_sheet(grid, error) from None
    if not charts:
        raise _nothing_found(grids, misses, options)
    whole = [index for index, (chart, _) in charts.items() if chart.shipments.units is not None]
    if len(rivals := whole or list(charts)) > 1:
        sheets = [str(grids[index].sheet) for index in rivals]
        raise DataError(
            f"Sheets {listed(sheets)} could each hold the returns. Choose one, such as sheet={sheets[0]!r}."
        )
    grid, (chart, warnings) = grids[rivals[0]], charts[rivals[0]]
    if sold is not None or not whole:
        elsewhere = sold if sold is not None else [*(grids[index] for index in misses), *others]
        chart, warnings = _with_sales(grid, (chart, warnings), elsewhere, sold is not None, options)
    for warning in warnings:
        warn(warning)
    return replace(chart, notes=[f"sheet {quoted(grid.sheet)}", *chart.notes]) if grid.sheet else chart


def _with_sales(grid: Grid, found: Found, elsewhere: Sequence[Grid], asked: bool, options: Options) -> Found:
    tables = _sales_in(elsewhere, options)
    if len(tables) > 1:
        sheets = listed([str(table[0].sheet) for table in tables])
        raise DataError(
            f"Sheets {sheets} could each hold the sales. Save the right one alone, and give it as sales='...'."
        )
    if tables:
        source, shipments, notes = tables[0]
        chart = found[0]
        if chart.listed:  # its shipments are told apart by whatever columns the sales have too
            shared = [
                name for name in (one.name for one in shipments.covariates) if name in grid.texts[: headers.TITLES]
            ]
            shared = [name for name in shared if not vocabulary.of_a_claim(name)]
            chart = claims.read(grid, replace(options, covariates=shared or None, labels=None, by=None), False)
        notes = [f"sales from {f'sheet {quoted(source.sheet)}' if source.sheet else 'their own table'}", *notes]
        return sales.joined(chart, shipments, notes, options), found[1]
    if asked:
        raise DataError(
            "The table given as sales= needs a column of periods and one of units, headed like 'Month' and 'Sold'."
        )
    chart, warnings = _chart_in(grid, options, guess=True)
    if chart.shipments.units is None:
        raise DataError(
            f"Returns were found for {len(chart.shipments.lines):,} shipment(s), from row {chart.cells.rows[0]} on, "
            "but not the units shipped. Name their column with count='...', or add a column or a row headed "
            "'Shipped'; or if they are in another file, give that as sales='...'."
        )
    return chart, warnings


def _nothing_found(grids: Sequence[Grid], misses: dict[int, NotFoundError], options: Options) -> DataError:
    index = max(misses, key=lambda one: (misses[one].progress, grids[one].texts.size))
    try:
        only_sales = bool(_sales_in([grids[index]], options)) and not misses[index].progress
    except DataError:
        only_sales = False
    also = " If this is a table of sales, give it as sales='...', beside the file of returns." * only_sales
    return NotFoundError(f"{_on_sheet(grids[index], misses[index])}{also}")
