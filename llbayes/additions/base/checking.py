"""What an addition says to `diagnose`, and to the likelihood-ratio test."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from llbayes.additions.base.sampling import Sampling
from llbayes.data.records import Records
from llbayes.model.model import Model

if TYPE_CHECKING:
    from llbayes.checks.examination import Examination


@dataclass(frozen=True)
class Finding:
    """One check's result. `options` are the arguments of `function` that mend it, and `advice` is any other remedy."""

    flagged: bool
    finding: str
    options: Mapping[str, Any] = field(default_factory=dict)
    advice: str = ""
    function: str = "fit"
    checked: bool = True
    unfitted: bool = False  # whether it went unchecked because the larger model has no estimate

    @property
    def mendable(self) -> bool:
        """Whether a call mends it."""
        return bool(self.options) or self.function == "average"


def unchecked(reason: str, unfitted: bool = False) -> Finding:
    """Give the result of a check that couldn't be run."""
    return Finding(False, f"Not checked: {reason}.", checked=False, unfitted=unfitted)


class Check(NamedTuple):
    """An addition's row in the table of `diagnose`."""

    name: str
    rank: int = 100  # the lower, the earlier its row, and the more readily it is taken to explain another's finding
    by_likelihood: bool = True  # if not, it runs on any data, and before any missing covariate is mended


class NullLaw(IntEnum):
    """The law of the likelihood-ratio statistic under the smaller model."""

    CHI_SQUARED = 0
    BOUNDARY = 1  # an even mixture of chi-squared laws (Self and Liang, 1987)
    UNKNOWN = 2  # so it is simulated


class Checking(Sampling):
    """The part of `Addition` that `llbayes.checks` uses."""

    diagnosis: ClassVar[Check | None] = None
    labels_failures: ClassVar[bool] = False  # whether its likelihood also explains a column, which the option names
    vanishes_at: ClassVar[float | None] = None  # a value of its one coordinate at which the model is as if without it

    def examine(self, examination: Examination) -> Finding:
        """Look for signs that a model needs it, if it has a `diagnosis`. The model may have it already."""
        raise NotImplementedError

    def outcomes(self, data: Records, columns: list[str]) -> list[str]:
        """Pick out any columns that say how a unit ended, and so can't be covariates."""
        return []

    def more_flexible(self, model: Model, least: bool) -> dict[str, Any]:
        """Give the options of a model that could follow any misfit of this one; with `least`, by one parameter more."""
        return {}

    def contains(self, large: Model, small: Model) -> bool:
        """Say whether the larger model has all of this addition that the smaller one, which has it, does."""
        return self in large.additions

    def nesting_hint(self, large: Model, small: Model) -> str | None:
        """Say how to make the larger model contain the smaller."""
        return None

    def null_law(self, large: Model, small: Model) -> NullLaw:
        """Give the law of the statistic, as far as this addition to the larger model decides it."""
        is_new = self not in small.additions
        return NullLaw.UNKNOWN if is_new and self.reshapes and not self.linear else NullLaw.CHI_SQUARED
