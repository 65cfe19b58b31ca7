"""A sheet's cells before anything is known of its layout. Each knows its place in the file, however it is turned."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from llbayes import limits
from llbayes.arrays import Array
from llbayes.reading.cells.table import Column, as_text, typed_column

Places = Array | list[int] | slice | int


@dataclass(frozen=True)
class Grid:
    """The rows and columns that hold something. `lines` and `heads` name each cell's row and column in the file."""

    cells: Array
    texts: Array
    lines: Array
    heads: Array
    sheet: str | None = None
    delimiter: str | None = None

    @classmethod
    def of(cls, rows: list[list[Any]], sheet: str | None = None, delimiter: str | None = None, first: int = 1) -> Grid:
        """Take rows of any lengths, whose `first` has that number."""
        width = max(map(len, rows), default=0)
        limits.check(len(rows) * width, limits.ROWS, "cells", "Use longer periods, or sum the claims by period.")
        cells = np.full((len(rows), width), "", dtype=object)
        for index, row in enumerate(rows):
            cells[index, : len(row)] = np.fromiter(row, dtype=object, count=len(row))
        texts = np.fromiter(map(_text, cells.ravel()), dtype=object, count=cells.size).reshape(cells.shape)
        lines = np.broadcast_to(np.arange(first, first + len(rows))[:, None], cells.shape)
        heads = np.broadcast_to(np.array([f"column {at + 1}" for at in range(width)], dtype=object), cells.shape)
        return cls(cells, texts, lines, heads, sheet, delimiter).trimmed()

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> Grid:
        """Take a frame, with any index of its own as the first columns. Its rows are counted from 1."""
        index = frame.index  # whole numbers with no name are left over from sorting or joining, unless they count on
        left_over = index.dtype.kind in "iu" and (isinstance(index, pd.RangeIndex) or (np.diff(index) != 1).any())
        if index.name or not left_over:
            frame = frame.reset_index(allow_duplicates=True)
        # A pivot table's columns have several levels, of which the last has the periods.
        names = [
            [part for part in name if part != ""][-1] if isinstance(name, tuple) else name for name in frame.columns
        ]
        return cls.of([names, *frame.astype(object).to_numpy().tolist()], first=0)

    def __len__(self) -> int:
        return len(self.cells)

    def _each(self, change: Any) -> Grid:
        return replace(self, **{name: change(getattr(self, name)) for name in ("cells", "texts", "lines", "heads")})

    def rows(self, keep: Places) -> Grid:
        """Keep some rows."""
        return self._each(lambda values: values[keep])

    def trimmed(self) -> Grid:
        """Drop the rows and columns that hold nothing."""
        filled = self.texts != ""
        return self._each(lambda values: values[np.ix_(filled.any(axis=1), filled.any(axis=0))])

    def headed_by(self, top: int) -> Grid:
        """Start at the row `top`, whose cells name the columns in messages. A blank there takes the name above."""
        grid, names = self.rows(slice(top, None)), self.texts[top]
        if top and (self.texts[top - 1] != "").sum() > 1:  # not a title, but the upper half of a header
            names = np.where(names == "", self.texts[top - 1], names)
            grid = replace(grid, texts=np.vstack([names, grid.texts[1:]]))
        heads = np.where(names == "", self.heads[top], names)
        return replace(grid, heads=np.broadcast_to(heads, grid.cells.shape)).trimmed()

    def turned(self) -> Grid:
        """Swap rows and columns."""
        return self._each(np.transpose)

    def block(self, rows: Places, columns: Places, name: str = "") -> Column:
        """Give some cells, row by row, for the readers of numbers and dates."""
        cells, lines, heads = (np.ravel(values[:, columns][rows]) for values in (self.cells, self.lines, self.heads))
        return replace(typed_column(name, 0, lines, cells), heads=heads)

    def column(self, at: int) -> Column:
        """Give one column, named by its first cell."""
        name = " ".join(self.texts[0, at].split()) or self.heads[0, at]
        return replace(self.block(slice(1, None), [at], name), position=at + 1)


def _text(cell: Any) -> str:
    return "" if isinstance(cell, float) and cell != cell else as_text(cell).removesuffix(" 00:00:00")
