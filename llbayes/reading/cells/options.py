"""What the caller said about a table."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from llbayes.errors import DataError, choice
from llbayes.reading.cells.kinds import BY_NAME, key

Label = str | int
Several = str | float | Iterable[str | float]

AGES = ("time", "lower", "upper", "start", "end", "entry", "cutoff")
COUNTS = ("count", "failed_count", "unfailed_count")
ROLES = (*AGES, *COUNTS, "event", "censored", "id")


@dataclass(frozen=True)
class Options:
    """The options that `read` and `from_frame` share. `named` maps a role, such as "time", to its column."""

    named: dict[str, Label | None]
    covariates: Several | None
    failed: Several | None
    all_failed: bool
    decimal: str | None
    dayfirst: bool | None
    unit: str | None
    scheme: str | None
    resolution: float | None
    rounding: str
    kinds: str | Mapping[Any, str] | None
    failed_when: str | None
    labels: Several | None
    by: str | None
    cause: str | None = None  # the column that the model will want, so that advice can allow for it

    def __post_init__(self) -> None:
        for role, label in self.named.items():
            is_value = role == "cutoff" and isinstance(label, float | datetime.date | np.datetime64)
            if not (label is None or is_value or isinstance(label, str | int | np.integer)):
                raise DataError(f"{role} must be the name of a column, not {type(label).__name__}.")
        if self.decimal not in (None, ".", ","):
            raise DataError(f"Use decimal='.' or decimal=',', not {self.decimal!r}.")
        for name, flag in (("dayfirst", self.dayfirst), ("all_failed", self.all_failed)):
            if flag not in (None, True, False):
                raise DataError(f"{name} must be True or False, not {flag!r}.")
        if self.unit is not None and not isinstance(self.unit, str):
            raise DataError(f"unit must be text, such as 'hours', not {self.unit!r}.")
        given = {role for role, label in self.named.items() if label is not None}
        given |= {name for name in ("failed", "kinds") if getattr(self, name) is not None}
        given |= {"all_failed"} if self.all_failed else set()
        for rivals in (
            ({"time"}, {"lower", "upper"}, {"start", "end"}),
            ({"event"}, {"censored"}, {"all_failed"}, {"failed_count"}),
            ({"failed"}, {"kinds"}, {"all_failed"}, {"failed_count"}),
            ({"count"}, {"unfailed_count"}),
            ({"id"}, {"failed_count"}),
        ):
            clash = [min(group & given) for group in rivals if group & given]
            if len(clash) > 1:
                raise DataError(f"The options {clash[0]} and {clash[1]} exclude each other. Give one of them.")
        if self.failed_when is not None:
            choice("failed_when", self.failed_when, ("by", "since", "at"))

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """Pick these out of a reading function's arguments."""
        others = {field.name: arguments[field.name] for field in fields(cls) if field.name in arguments}
        return cls({role: arguments[role] for role in ROLES}, **others)

    @cached_property
    def kind_codes(self) -> dict[str, int]:
        """The kind that each of the user's codes stands for."""
        given = self.kinds
        if isinstance(given, str):
            given = {code: kind for code, _, kind in (part.rpartition("=") for part in given.split(","))}
        if not isinstance(given, Mapping):
            raise DataError(f"kinds must be a dict, or text such as '0=right,1=exact,2=left', not {given!r}.")
        return {key(str(code)): BY_NAME[choice("kind", str(kind).strip(), BY_NAME)] for code, kind in given.items()}

    @property
    def time_labels(self) -> list[str]:
        """The names given for columns of times, by which a header row can be told from a title."""
        labels = (self.named[role] for role in ("time", "lower", "upper", "start", "end"))
        return [str(label) for label in labels if label is not None]


def several(given: Several | None, whole: Iterable[str] = ()) -> list[str]:
    """Split an option that takes one value, a list, or values joined by commas, unless it is one of `whole`."""
    if given is None:
        return []
    if isinstance(given, str):
        return [given] if given in whole else [part.strip() for part in given.split(",")]
    return [str(item) for item in given] if isinstance(given, Iterable) else [str(given)]
