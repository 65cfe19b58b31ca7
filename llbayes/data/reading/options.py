"""What the caller said about a table."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from llbayes.errors import DataError

Label = str | int
Several = str | float | Iterable[str | float]

ROLES = ("time", "event", "censored", "lower", "upper", "start", "end", "entry", "count")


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

    def __post_init__(self) -> None:
        for role, label in self.named.items():
            if label is not None and not isinstance(label, str | int | np.integer):
                raise DataError(f"{role} must be the name of a column, not {type(label).__name__}.")
        if self.decimal not in (None, ".", ","):
            raise DataError(f"Use decimal='.' or decimal=',', not {self.decimal!r}.")
        for name, flag in (("dayfirst", self.dayfirst), ("all_failed", self.all_failed)):
            if flag not in (None, True, False):
                raise DataError(f"{name} must be True or False, not {flag!r}.")
        if self.unit is not None and not isinstance(self.unit, str):
            raise DataError(f"unit must be text, such as 'hours', not {self.unit!r}.")
        given = {role for role, label in self.named.items() if label is not None}
        given |= {"failed"} if self.failed is not None else set()
        given |= {"all_failed"} if self.all_failed else set()
        for rivals in (
            ({"time"}, {"lower", "upper"}, {"start", "end"}),
            ({"event"}, {"censored"}, {"all_failed"}),
            ({"failed"}, {"all_failed"}),
        ):
            clash = [min(group & given) for group in rivals if group & given]
            if len(clash) > 1:
                raise DataError(f"The options {clash[0]} and {clash[1]} exclude each other. Give one of them.")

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
