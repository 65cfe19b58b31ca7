"""A cutoff that is one date or one number for the whole file."""

import datetime
import numbers
from dataclasses import replace

import numpy as np

from llbayes.errors import DataError, warn
from llbayes.reading.cells import dates, numerals
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import Column, Table, as_text, quoted, typed_column
from llbayes.reading.layouts.roles import find_column


def constant(table: Table, options: Options) -> tuple[Options, Column | None]:
    """If ``cutoff=`` is a value and names no column, take it out of the options, and give it as a column."""
    given = options.named["cutoff"]
    if given is None:
        return options, None
    text = as_text(given)
    if isinstance(given, str | numbers.Integral):
        try:
            named = find_column(table.columns, str(given))
        except DataError:
            if not (numerals.is_number(text) or dates.DATE.fullmatch(text)):
                raise
        else:
            if text.isdigit() and table.headed and named.name != text and not named.meaning.timed:
                warn(
                    f"cutoff={text} is taken as the position of column {quoted(named.name)}. For the age, write "
                    f"cutoff={text}.0."
                )
            return options, None
    is_date = isinstance(given, datetime.date | np.datetime64) or dates.DATE.fullmatch(text)
    if not is_date and "," in text:
        raise DataError(f"Write cutoff={text!r} with a decimal point, and no thousands separator.")
    rows, value = table.columns[0].rows, np.array([text if is_date else float(text)], dtype=object)
    column = replace(typed_column("cutoff=", 0, rows, value), codes=np.zeros(len(rows), dtype=int))
    return replace(options, named=options.named | {"cutoff": None}), column


def to_end_of_day(cutoff: Column, ends: Column) -> Column:
    """Let a cutoff that is a bare date take in the whole of that day, where the lives end at times of day."""
    day = str(cutoff.texts[0]).removesuffix(" 00:00:00")
    timed = any(":" in text.removesuffix(" 00:00:00") for text in ends.texts[:100])
    return (
        replace(cutoff, texts=np.array([f"{day} 23:59:59"], dtype=object))
        if day and timed and ":" not in day
        else cutoff
    )
