"""Covariate columns of any pandas type, as plain values: to name their levels, to compare them, and to save them."""

import ast
import re
import unicodedata
from collections.abc import Container, Iterable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from llbayes.arrays import Array

MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "\u2013", "\u2014", "."})
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?inf", re.ASCII)
_NUMBER_IN_ANY_STYLE = re.compile(rf"{_NUMBER.pattern}|[-+]?\d[\d.,' ]*", re.ASCII)
_RESTORED = re.compile(r"object|str|string|boolean|U?Int\d+|Float\d+|.*\[pyarrow\]|(Sparse|period|datetime64)\[.*\]")


def label(value: object) -> str:
    """Name one value, so that 4 and 4.0 have one name."""
    plain = value.item() if isinstance(value, np.number) else value
    return str(int(plain)) if isinstance(plain, float) and plain.is_integer() else str(plain)


def spelling(value: object, known: Container[str]) -> str:
    """Give the name under which a value is `known`: "01" may have been taken for the number 1."""
    number = label(float(value)) if isinstance(value, str) and _NUMBER.fullmatch(value) else None
    return next((name for name in (str(value), number) if name and name in known), label(value))


def lookalikes(names: Iterable[object]) -> list[list[str]]:
    """Group the texts that differ only in letter case, spaces, or a hyphen or underscore between letters."""
    groups: dict[str, list[str]] = {}
    for name in names:
        if isinstance(name, str):
            bare = re.sub(r"\s|(?<=[^\W\d])[-_](?=[^\W\d])", "", unicodedata.normalize("NFKC", name).casefold())
            groups.setdefault(bare, []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def merged(values: pd.Series, numbers: Array) -> list[str]:
    """List texts that became one number, though they differ by more than ".0"."""
    pairs = (
        pd.DataFrame({"text": values.astype(str).str.strip().to_numpy(), "number": numbers}).dropna().drop_duplicates()
    )
    pairs = pairs[~pairs["text"].str.replace(r"\.0*$", "", regex=True).duplicated()]
    return list(pairs.loc[pairs["number"].duplicated(keep=False)].sort_values(["number", "text"])["text"])


def _texts(values: pd.Series) -> tuple[Array, list[str]] | None:
    """Give a column of text or loose objects as codes, with -1 for what is missing, and the text of each code."""
    if isinstance(values.dtype, pd.CategoricalDtype) or not pd.api.types.is_string_dtype(values.dtype):
        return None
    codes, found = pd.factorize(values.astype(str).mask(values.isna()))
    texts = [text.strip() for text in found]
    absent = np.array([text.casefold() in MISSING for text in texts] + [True])
    return np.where(absent[codes], -1, codes), texts


def as_numbers(values: pd.Series) -> Array | None:
    """Give a column of digits held as text as the numbers that they are, as the reader would."""
    first = str(values.iloc[0]).strip()
    if not (_NUMBER.fullmatch(first) or first.casefold() in MISSING) or (coded := _texts(values)) is None:
        return None
    codes, texts = coded
    used = [texts[code] for code in np.unique(codes[codes >= 0])]
    if not used or not all(map(_NUMBER.fullmatch, used)):
        return None
    numbers = np.array([float(text) if _NUMBER.fullmatch(text) else np.nan for text in texts] + [np.nan])[codes]
    # A long serial number would lose digits as a float, and "12E4567" is no way to write infinity.
    if any(
        abs(float(text)) >= 2**53 and (text.isdigit() or (np.isinf(float(text)) and "inf" not in text)) for text in used
    ):
        return None
    whole = (codes >= 0).all() and all(text.lstrip("+-").isdigit() for text in used)
    return numbers.astype(np.int64) if whole else numbers


def is_numeral(text: str) -> bool:
    """Say whether text is a number, however that is punctuated."""
    return bool(_NUMBER_IN_ANY_STYLE.fullmatch(text.strip()))


def stray_words(values: pd.Series) -> Array:
    """Mark the cells that keep a column of text from being numbers, if most of its cells are numbers."""
    if (coded := _texts(values)) is None:
        return np.zeros(len(values), dtype=bool)
    codes, texts = coded
    numeric = np.array([*map(is_numeral, texts), False])[codes]
    plain = np.array([bool(_NUMBER.fullmatch(text)) for text in texts] + [False])[codes]
    words = ~numeric & (codes >= 0)
    # Many different numbers make it a measurement, however often it is unknown.
    measured = numeric.sum() > words.sum() or len(np.unique(codes[numeric])) >= 5 * max(len(np.unique(codes[words])), 1)
    return np.asarray((words if words.any() else numeric & ~plain) & measured)


def as_levels(values: pd.Series) -> pd.Series:
    """Make a categorical of a column of text that would otherwise be taken for numbers, or refused as nearly so."""
    if as_numbers(values) is None and not stray_words(values).any():
        return values
    texts = values.map(str, na_action="ignore")  # as they were named, where 4.0 and 6 stood together
    return pd.Series(pd.Categorical(texts, sorted(texts.dropna().unique())))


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
        if np.dtype(sparse[1]).itemsize > 16:
            raise TypeError("a file could ask for any amount of memory with such a type")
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

    alike = (one[name].equals(other[name]) or plain(one[name]) == plain(other[name]) for name in one)
    return list(one) == list(other) and all(alike)
