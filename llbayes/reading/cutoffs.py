"""A cutoff that is one date or one number for the whole file."""

import datetime
import numbers
from dataclasses import replace

import numpy as np

from llbayes.errors import DataError
from llbayes.reading import dates, numerals
from llbayes.reading.options import Options
from llbayes.reading.roles import find_column
from llbayes.reading.table import Column, Table, as_text, typed_column


def constant(table: Table, options: Options) -> tuple[Options, Column | None]:
    """If ``cutoff=`` is a value and names no column, take it out of the options, and give it as a column."""
    given = options.named["cutoff"]
    if given is None:
        return options, None
    text = as_text(given)
    if isinstance(given, str | numbers.Integral):
        try:
            find_column(table.columns, str(given))
        except DataError:
            if not (numerals.is_number(text) or dates.DATE.fullmatch(text)):
                raise
        else:
            return options, None
    is_date = isinstance(given, datetime.date | np.datetime64) or dates.DATE.fullmatch(text)
    if not is_date and "," in text:
        raise DataError(f"Write cutoff={text!r} with a decimal point, and no thousands separator.")
    rows, value = table.columns[0].rows, np.array([text if is_date else float(text)], dtype=object)
    column = replace(typed_column("cutoff=", 0, rows, value), codes=np.zeros(len(rows), dtype=int))
    return replace(options, named=options.named | {"cutoff": None}), column
