"""The labels of failures, for a model that tells several ways of failing apart."""

from dataclasses import dataclass

from llbayes.arrays import Array


@dataclass(frozen=True)
class Endings:
    """How each row ended, as an index into `labels`; -1 for a survivor. The model has a part for each label."""

    noun: str  # what users call one of them
    column: str
    labels: list[str]
    all_codes: Array
    codes: Array  # of the used rows alone
