"""Units that take up several rows, each row following one from its entry to its time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from llbayes.arrays import Array
from llbayes.data.validation import reject


@dataclass(frozen=True)
class Links:
    """How rows follow one another."""

    unit: Array  # a number for each row's unit, from 0 in order of appearance
    previous: Array  # the index of the same unit's row before it, or -1
    joined: Array  # whether the row starts just where that one ends, with no gap

    @property
    def continued(self) -> Array:
        """Mark the rows after which the unit has another."""
        return np.isin(np.arange(len(self.unit)), self.previous)

    def changes(self, values: pd.Series) -> Array:
        """Mark the rows at which a covariate differs from the unit's row before."""
        codes = pd.factorize(values)[0]
        return np.asarray((self.previous >= 0) & (codes != codes[self.previous]))

    def runs(self, breaks: Array) -> tuple[Array, Array]:
        """Give the first and last row of each stretch of a unit's life that has no gap, and none of the `breaks`."""
        merged = self.joined & ~breaks
        first = np.where(merged, self.previous, np.arange(len(merged)))
        while (first != first[first]).any():
            first = first[first]
        last = np.flatnonzero(~np.isin(np.arange(len(merged)), self.previous[merged]))
        return first[last], last


def link(ids: Array | pd.Series, lower: Array, upper: Array, entry: Array, count: Array) -> Links:
    """Put each unit's rows in order, refusing any that can't belong to one life."""
    labels = pd.Series(ids)
    unit = pd.factorize(labels)[0]
    reject(unit < 0, "has no id. Give every row the name of its unit.")
    leaves = np.where(upper < np.inf, upper, lower)
    order = np.lexsort((upper < np.inf, leaves, entry, unit))
    previous = np.full(len(unit), -1)
    previous[order[1:]] = np.where(unit[order[1:]] == unit[order[:-1]], order[:-1], -1)
    later = previous >= 0
    touching = np.isclose(entry, leaves[previous], rtol=1e-12, atol=0)

    def named(index: int) -> str:
        return f"has id {labels.iloc[index : index + 1].tolist()[0]!r}"

    grouping = "If that column names groups of units, keep it as a covariate instead."
    reject(
        later & (entry < leaves[previous]) & ~touching,
        lambda i: (
            f"{named(i)} and starts at {entry[i]:g}, which overlaps another row of that unit, followed until "
            f"{leaves[previous[i]]:g}. Each row needs the age at which it starts as its entry. {grouping}"
        ),
        about="id",
    )
    reject(
        later & (upper[previous] < np.inf),
        lambda i: (
            f"{named(i)}, and comes after that unit's failure at {upper[previous[i]]:g}. Give a repaired or replaced "
            f"unit a new id. {grouping}"
        ),
        about="id",
    )
    several = np.bincount(unit)[unit] > 1
    reject(
        several & (count != 1),
        lambda i: f"{named(i)} and count {count[i]:g}, but one id is one unit. Make it 1.",
        about="id",
    )
    return Links(unit, previous, later & touching)
