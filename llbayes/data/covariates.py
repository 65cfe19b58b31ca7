"""Covariate columns of any pandas type, as plain values: to name their levels, to compare them, and to save them."""

import ast
import re
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from llbayes.arrays import Array

_RESTORED = re.compile(r"object|str|string|boolean|U?Int\d+|Float\d+|.*\[pyarrow\]|(Sparse|period|datetime64)\[.*\]")


def label(value: object) -> str:
    """Name one value, so that 4 and 4.0 have one name."""
    plain = value.item() if isinstance(value, np.number) else value
    return str(int(plain)) if isinstance(plain, float) and plain.is_integer() else str(plain)


def _storable(value: object) -> str | float:
    plain = value.item() if isinstance(value, np.number | np.bool_) else value
    return plain if isinstance(plain, str | int | float) else str(plain)


def pack(values: pd.Series) -> tuple[Array, dict[str, Any]]:
    """Give a column as an array of numbers, and the JSON values that `unpack` needs besides."""
    about: dict[str, Any] = {"dtype": str(values.dtype)}
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufmM":
        stored = values.to_numpy()
        return stored.view(np.int64) if stored.dtype.kind in "mM" else stored, about
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = [_storable(level) for level in values.cat.categories.tolist()]
        return values.cat.codes.to_numpy(), about | {"ordered": values.cat.ordered, "levels": levels}
    cells = values.astype(object)
    codes = pd.factorize(cells.map(repr).mask(cells.isna()))[0]  # by their text, or 1, 1.0 and True would be one
    found, first = np.unique(codes, return_index=True)
    return codes, about | {"levels": [_storable(level) for level in cells.iloc[first[found >= 0]]]}


def unpack(stored: Array, about: dict[str, Any]) -> Any:
    """Undo `pack`. A column whose type can't be rebuilt comes back as its numbers and text."""
    dtype = about["dtype"]
    if "ordered" in about:
        return pd.Categorical.from_codes(stored, about["levels"], about["ordered"])
    if "levels" not in about:
        return stored.view(dtype) if re.fullmatch(r"(datetime|timedelta)64\[\w+\]", dtype) else stored
    levels = pd.Series(about["levels"], dtype=object)
    with suppress(TypeError, ValueError, SyntaxError, NotImplementedError):
        typed = _typed(levels, dtype) if _RESTORED.fullmatch(dtype) else levels
        if [str(_storable(level)) for level in typed.astype(object)] == list(map(str, about["levels"])):
            levels = typed
    if levels.dtype == object:
        return pd.Series(np.array([*levels, None], dtype=object)[stored], dtype=object)
    return pd.Series(levels.array.take(stored, allow_fill=True))


def _typed(levels: pd.Series, dtype: str) -> pd.Series:
    if decimal := re.fullmatch(r"decimal(128|256)\((\d+), (\d+)\)\[pyarrow\]", dtype):
        import pyarrow

        build = pyarrow.decimal128 if decimal[1] == "128" else pyarrow.decimal256
        return levels.map(Decimal).astype(pd.ArrowDtype(build(int(decimal[2]), int(decimal[3]))))
    if dtype == "object":
        is_bytes = all(isinstance(level, str) and re.fullmatch(r"b'[^']*'", level) for level in levels)
        return levels.map(ast.literal_eval) if is_bytes else levels
    if sparse := re.match(r"Sparse\[(\w+)", dtype):  # how its fill value is written varies with NumPy's version
        if sparse[1] != "object":  # format 1 wrote some of its numbers as text
            levels = levels.map(lambda level: ast.literal_eval(level) if isinstance(level, str) else level)
        return pd.Series(pd.arrays.SparseArray(levels.to_numpy(dtype=sparse[1])))
    if dtype.startswith(("timestamp", "date")):
        levels = pd.to_datetime(levels, format="ISO8601", utc="," in dtype)
    elif dtype.startswith("duration"):
        levels = pd.to_timedelta(levels)
    return levels.astype(dtype)


def same(one: pd.DataFrame | None, other: pd.DataFrame | None) -> bool:
    """Say whether two tables hold the same values, whatever their types, which a saved file may not keep."""
    if one is None or other is None:
        return one is other

    def plain(values: pd.Series) -> list[str | float | None]:
        return [None if missing else _storable(cell) for cell, missing in zip(values, values.isna(), strict=True)]

    return list(one) == list(other) and all(
        one[name].equals(other[name]) or plain(one[name]) == plain(other[name]) for name in one
    )
