"""A file's other columns, as numbers or as labels."""

import re
from typing import Any

import numpy as np
import pandas as pd

from llbayes.data.covariates import merged
from llbayes.errors import warn
from llbayes.reading.cells import names, numerals
from llbayes.reading.cells.options import Options
from llbayes.reading.cells.table import Column, quoted
from llbayes.reading.layouts.roles import named_among

_MOST_LABELS = 100_000  # a column with more values than this holds no names


def read(column: Column, mark: str, options: Options) -> Any:
    """Give a column as `labels` if an option says so, and otherwise as its `values`."""
    as_text = named_among(column, options.labels) or named_among(column, options.by)
    return labels(column) if as_text else values(column, mark)


def labels(column: Column) -> pd.Categorical:
    """Give a column as text, however much it looks like numbers."""
    texts = np.array([column.value(code) or None for code in range(len(column.texts))], dtype=object)
    return pd.Categorical(texts[column.codes])


def values(column: Column, mark: str) -> Any:
    """Give a column as numbers if it holds nothing else, unless that would make one value of two names."""
    if column.original is not None:
        return column.original.array
    found = numerals.covariate(column, mark)
    if found.dtype.kind not in "if" or len(column.texts) > _MOST_LABELS:
        return found
    each = np.zeros(len(column.texts))
    each[column.codes] = found
    written = pd.Series(column.texts).str.replace(mark, ".")
    if not (same := merged(written[written != ""], each[written != ""])):
        return found
    name = quoted(column.name)
    if names.measured(column.name) or (not names.of_labels(column.name) and _mostly_distinct(column, same)):
        warn(
            f"{name} was taken as numbers, so {same[0]!r} and {same[1]!r} became one value. If they are names, use "
            f"labels={name}."
        )
        return found
    warn(
        f"{name} was taken as labels, since it has both {same[0]!r} and {same[1]!r}. Confirm that with labels={name}; "
        "or if they are one number, write them alike."
    )
    return labels(column)


def _mostly_distinct(column: Column, same: list[str]) -> bool:
    """Say whether the values vary as measurements do, and none is padded with zeros as a code is."""
    return len(column.texts) > max(10, len(column.codes) / 2) and not any(re.match(r"0\d", text) for text in same)
