"""Units in service, and how many of them will fail."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from llbayes import limits
from llbayes.arrays import Array, pieces
from llbayes.errors import positive
from llbayes.model.distribution import Distribution
from llbayes.model.lives import Life
from llbayes.model.model import Model


def failing(before: Array, after: Array) -> Array:
    """Give the chance of failure between two ages, from log R at each."""
    return np.asarray(np.clip(np.nan_to_num(-np.expm1(after - before), nan=1), 0, 1))


@dataclass(frozen=True)
class Exposed:
    """Units that may yet fail: so many of each age, which is negative for those not yet in service."""

    ages: Array
    count: Array
    lives: Callable[[Array, slice], Life]  # of theta and some of these rows

    @classmethod
    def survivors(cls, model: Model) -> "Exposed":
        """Give the data's."""
        data = model.data
        rows = np.flatnonzero((data.upper == np.inf) & (data.count > 0) & ~data.continued)
        return cls(data.lower[rows], data.count[rows], lambda theta, some: model.lives(theta, rows[some], False))

    def chances(self, theta: Array, some: slice, horizons: Array, limit: float) -> Iterator[tuple[Array, Array]]:
        """Yield, for rising horizons, some rows' chances of failing under cover: since the last one, and from now."""
        life, ages = Distribution(self.lives(theta, some)), self.ages[some]
        start = before = life.logsf(np.clip(ages, 0, limit))
        for further in horizons:
            after = life.logsf(np.clip(ages + further, 0, limit))
            with np.errstate(all="ignore"):
                pair = failing(before, after), failing(start, after)
            yield pair
            before = after

    def expected(self, theta: Array, horizons: Array, limit: float) -> Array:
        """Give the expected failures by each rising horizon, for each theta."""
        totals = np.zeros((len(horizons), theta.shape[1]))
        for some in pieces(len(self.ages), theta.shape[1]):
            totals += [since @ self.count[some] for _, since in self.chances(theta, some, horizons, limit)]
        return totals

    def simulate(self, theta: Array, horizons: Array, limit: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """Give the expected failures by each rising horizon over all draws, and a simulated count for each draw."""
        remedy = "Group equal ages with count=, or fit with fewer draws."
        limits.check(len(self.ages) * len(horizons) * theta.shape[1], 20 * limits.CELLS, "draws times rows", remedy)
        expected, totals = np.zeros(len(horizons)), np.zeros((len(horizons), theta.shape[1]))
        for some in pieces(len(self.ages), theta.shape[1]):
            count = self.count[some]
            failed = np.zeros((theta.shape[1], len(count)), dtype=np.int64)
            for index, (step, since) in enumerate(self.chances(theta, some, horizons, limit)):
                failed += rng.binomial(count - failed, step)  # so that the counts of one draw only grow
                expected[index] += since.mean(axis=0) @ count
                totals[index] += failed.sum(axis=1)
        return expected, totals


def end_of_cover(limit: float | None) -> float:
    """Check ``limit=``."""
    return np.inf if limit is None else positive("limit", limit, finite=False)
