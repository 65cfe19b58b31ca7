"""What users already hold: other libraries' frames and censored samples, and pandas objects with their labels."""

import re
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.errors import DataError, warn

_RUNNING = re.compile(r"(?<!un)cens|surviv|alive|suspen|running", re.IGNORECASE)  # flags that are true for survivors


def as_pandas(frame: Any) -> Any:
    """Give a table of polars, Arrow or NumPy records as a DataFrame, and anything else as it is."""
    if isinstance(frame, pd.DataFrame | pd.Series | Mapping):
        return frame
    if isinstance(frame, np.ndarray):
        return pd.DataFrame(frame) if frame.dtype.names else frame
    if hasattr(frame, "collect_schema") and hasattr(frame, "collect"):
        frame = frame.collect()
    if not (hasattr(frame, "to_pandas") or hasattr(frame, "__arrow_c_stream__")):
        return frame
    import pyarrow

    try:
        return (frame if hasattr(frame, "to_pandas") else pyarrow.table(frame)).to_pandas()
    except pyarrow.ArrowException as error:
        raise DataError(f"A column's type has no match in pandas ({error}). Cast it to a float or text.") from None


def is_censored_data(sample: Any) -> bool:
    """Say whether this is SciPy's `CensoredData`, without importing `scipy.stats`."""
    return "scipy.stats" in sys.modules and isinstance(sample, sys.modules["scipy.stats"].CensoredData)


def lifetimes(sample: Any) -> tuple[Array, Array] | None:
    """Give lower and upper of SciPy's `CensoredData`, or of scikit-survival's array of (event, time) records."""
    if is_censored_data(sample):
        # SciPy offers no public way to get the values back, so a test holds these four names.
        exact, left, right, interval = (vars(sample)[key] for key in ("_uncensored", "_left", "_right", "_interval"))
        lower = np.concatenate([exact, np.zeros(len(left)), right, interval[:, 0]])
        return lower, np.concatenate([exact, left, np.full(len(right), np.inf), interval[:, 1]])
    fields: Any = getattr(getattr(sample, "dtype", None), "names", None) or ()
    flag_and_time = len(fields) == 2 and sample.dtype[0].kind == "b" and sample.dtype[1].kind in "iuf"
    if flag_and_time and not _RUNNING.search(fields[0]):
        time = sample[fields[1]].astype(float)
        return time, np.where(sample[fields[0]], time, np.inf)
    return None


def aligned(columns: dict[str, Any]) -> dict[str, Any]:
    """Put pandas objects that carry the same labels in different orders into the order of the first of them."""
    first: tuple[str, pd.Index] | None = None
    moved = []

    def align(name: str, values: Any) -> Any:
        nonlocal first
        if isinstance(values, Mapping):
            return {key: align(f"{name}[{key!r}]", column) for key, column in values.items()}
        if not isinstance(values, pd.Series | pd.DataFrame):
            return values
        first = first or (name, values.index)
        labels = first[1]
        if not labels.equals(values.index) and len(labels) == len(values) and set(labels) == set(values.index):
            if labels.has_duplicates:
                raise DataError(
                    f"{name} has the labels of {first[0]} in another order, and some repeat, so their rows can't be "
                    "paired. Take both from one frame, or pair them by position with .to_numpy()."
                )
            moved.append(name)
            values = values.iloc[values.index.get_indexer(labels)]
        return values.reset_index(drop=True)

    result = {name: align(name, values) for name, values in columns.items()}
    if moved and first:
        warn(
            f"{' and '.join(moved)} had the labels of {first[0]} in another order, so rows were paired by label. To "
            "pair them by position instead, use .to_numpy()."
        )
    return result
