"""The result of a test of one hypothesis."""

from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.printing import Card, Printable, number


@dataclass(frozen=True, repr=False)
class Outcome(Printable):
    """A test's statistic, degrees of freedom and p-value, with how the p-value was found."""

    hypothesis: str
    statistic: float
    df: int
    p_value: float
    basis: str

    def _card(self) -> Card:
        figures = {"statistic": number(self.statistic), "df": str(self.df), "p_value": number(self.p_value, 3)}
        return Card(f"Test: {self.hypothesis}", {**figures, "basis": self.basis})


def simulated_p_value(observed: Array | float, simulated: Array) -> Array:
    """Give the share of simulated statistics, along the last axis, that are as large, counting the observed one too."""
    # Statistics that agree to the solver's accuracy are ties.
    larger: Array = (simulated >= np.asarray(observed)[..., None] * (1 - 1e-6)).sum(axis=-1)
    return np.asarray((1 + larger) / (1 + simulated.shape[-1]))
