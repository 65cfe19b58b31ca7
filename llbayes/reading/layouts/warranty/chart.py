"""What every layout comes to: a list of shipments, and a list of cells of returns."""

import re
from dataclasses import dataclass

import numpy as np

from llbayes import limits
from llbayes.arrays import Array
from llbayes.errors import DataError
from llbayes.reading.cells import numerals
from llbayes.reading.cells.table import Column, only_rows, quoted
from llbayes.reading.layouts.warranty import vocabulary

_DASHES = frozenset({"", "-", "--", "\u2013", "\u2014"})


class NotFoundError(DataError):
    """A layout that a sheet doesn't have. `progress` counts the parts of it that were found."""

    def __init__(self, message: str, progress: int = 0) -> None:
        super().__init__(message)
        self.progress = progress


@dataclass(frozen=True)
class Shipments:
    """Columns with a row for each shipment. A table may lack the `labels` of their periods, or their `units`."""

    lines: Array
    labels: Column | None
    units: Array | None
    covariates: list[Column]
    mark: str  # the decimal mark

    def only(self, rows: Array) -> "Shipments":
        """Keep some shipments."""
        labels, units = self.labels and some_rows(self.labels, rows), None if self.units is None else self.units[rows]
        return Shipments(self.lines[rows], labels, units, [some_rows(one, rows) for one in self.covariates], self.mark)

    def name(self, index: int) -> str:
        """Name one in a message."""
        return quoted(self.labels.value(self.labels.codes[index])) if self.labels else f"number {index + 1}"


@dataclass(frozen=True)
class Chart:
    """The cells of returns. Each belongs to a `shipment`, and lies `under` one of the periods in `heads`."""

    shipments: Shipments
    heads: Column
    cells: Column
    returns: Array  # NaN for a cell with no number
    shipment: Array
    under: Array
    notes: list[str]
    listed: bool = False  # whether it has a row for each period that had returns, in place of a column for every one

    def where(self, cell: int) -> str:
        """Describe one cell."""
        shipment = self.shipments.name(self.shipment[cell])
        held = re.sub(r"^'(\d+)'", r"\1", self.cells.cell(cell))  # a plain count needs no quotes
        return f"row {self.cells.rows[cell]} has {held}, for the shipment of {shipment}"

    def reject(self, bad: Array, problem: str) -> None:
        """Raise for the first cell marked in `bad`."""
        if bad.any():
            cell = int(bad.argmax())
            raise DataError(f"{self.where(cell)}{problem}", row=int(self.cells.rows[cell]))

    def head(self, cell: int) -> str:
        """Give the name of the period that a cell lies under."""
        return self.heads.value(self.heads.codes[self.under[cell]]).removesuffix(" 00:00:00")

    @property
    def words(self) -> Array:
        """Mark the cells that hold a word for an unknown value, such as n/a."""
        wordy = np.array([text not in _DASHES for text in self.cells.texts])
        return np.asarray(wordy[self.cells.codes] & np.isnan(self.returns))


def units_shipped(column: Column, mark: str) -> Array:
    """Read a column in which every cell must have a number of units."""
    if vocabulary.qualifies_units(column.name):
        raise DataError(
            f"Column {quoted(column.name)} seems to be a running total or in thousands. Give each shipment's own units "
            "in full, under a plain name such as 'Shipped'."
        )
    units = numerals.counts(column, mark)
    column.reject(np.isin(np.arange(len(column.texts)), column.codes[np.isnan(units)]), ". Give the units shipped.")
    return units


def figures(column: Column, mark: str) -> Array:
    """Give each cell's number, with NaN for whatever is no count's size. Nothing is refused yet."""
    values = numerals.parse(column, mark).values
    return np.asarray(np.where(np.abs(values) <= limits.UNITS, values, np.nan)[column.codes])


def some_rows(column: Column, rows: Array) -> Column:
    """Give some of a column's rows, in this order."""
    return only_rows([column], rows)[0]
