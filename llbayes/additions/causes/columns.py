"""The column that names each failure's cause: reading it, and telling whether a spare column is one."""

import re

import numpy as np
import pandas as pd

from llbayes import limits
from llbayes.data.covariates import MISSING, label
from llbayes.data.records import Records
from llbayes.data.validation import reject
from llbayes.errors import DataError, EstimationError, choice
from llbayes.model.endings import Endings
from llbayes.model.formulas.design import covariates_for
from llbayes.reading.cells.names import words

_CAUSE = re.compile(
    r"\b(cause|causes|mode|mechanism|reason|defect|fault)\b|\b(failure|fail|event|death) (type|code|kind)\b"
)
_NAMES_A_CAUSE = re.compile(r"\b(cause|mechanism)|\b(failure|fail|death) (mode|type|code|reason)|^mode$|\bmode of fail")


def read_causes(column: str, data: Records) -> Endings:
    """Give each row's cause."""
    table = covariates_for(data, "cause=")
    choice("column", column, table.columns)
    failed = (data.upper < np.inf) & (data.count > 0)
    if not failed.any():
        raise EstimationError("No unit has failed, so there are no causes to tell apart. Leave out cause=.")
    codes, values = pd.factorize(np.where(failed, table[column].to_numpy(dtype=object), np.nan))
    names = [label(value).strip() for value in values]
    unnamed = np.array([name.casefold() in MISSING for name in names] + [True])
    reject(
        failed & unnamed[codes],
        f"is a failure with no cause in {column!r}. Name its cause, or give such failures one of their own, such "
        "as 'unknown'. If it is a survivor, correct its event flag.",
    )
    labels = sorted(set(names))
    limits.check(len(labels), limits.CAUSES, f"causes in {column!r}", "Merge the rare ones into one.")
    for name in labels:
        if longer := [other for other in labels if other.startswith(f"{name}:")]:
            raise DataError(f"The causes {name!r} and {longer[0]!r} would give parameters one name. Rename one.")
    all_codes = np.array([*map(labels.index, names), -1])[codes]
    return Endings("cause", column, labels, all_codes, all_codes[data.used_index])


def _texts(values: pd.Series) -> pd.Series:
    """Give the values as names, with "" for any that is missing."""
    codes, found = pd.factorize(values)
    names = [name if (name := label(value).strip()).casefold() not in MISSING else "" for value in found]
    return pd.Series(np.array([*names, ""], dtype=object)[codes])


def causes_in(data: Records, name: str) -> list[str]:
    """List a column's causes of failure, if that is what it holds: several that only failures have."""
    assert data.covariates is not None
    values, counted = data.covariates[name], (data.count > 0) & ~data.continued
    if values.nunique() > 2 * limits.CAUSES:
        return []
    texts, failed = _texts(values), data.upper < np.inf
    of_failures, of_survivors = (set(texts[counted & rows]) for rows in (failed, ~failed))
    causes = sorted(of_failures - {""})
    if not 2 <= len(causes) <= min(limits.CAUSES, data.failures / 2):
        return []
    if not of_survivors:  # then only its name can tell a cause from a condition
        return causes if _NAMES_A_CAUSE.search(words(name)) else []
    measured = pd.api.types.is_numeric_dtype(values) and not values.dropna().isin(range(-1, 21)).all()
    marked = of_survivors <= {"", "0"} or _CAUSE.search(words(name)) or (counted & ~failed).sum() >= 8
    return (
        causes if marked and not measured and not of_survivors & set(causes) and len(of_survivors - {""}) <= 2 else []
    )


def has_gaps(data: Records, name: str) -> bool:
    """Say whether some failure has no value in a column."""
    assert data.covariates is not None
    return bool((_texts(data.covariates[name])[(data.upper < np.inf) & (data.count > 0)] == "").any())
