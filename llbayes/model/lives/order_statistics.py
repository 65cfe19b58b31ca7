"""The r-th smallest of n lives, as a life of its own."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaincinv, betaln

from llbayes.families.ops import NUMPY, Tensor
from llbayes.model.lives.life import Life

_FAR = -600.0  # below this log probability the incomplete beta function is replaced by its series


@dataclass(frozen=True)
class OrderStatistic(Life):
    """The `rank`-th smallest of `among` lives: the parent's CDF at it is Beta(rank, among - rank + 1)."""

    parent: Life
    rank: int
    among: int

    @property
    def _betas(self) -> "tuple[_Beta, _Beta]":
        return _Beta(self.rank, self.among - self.rank + 1), _Beta(self.among - self.rank + 1, self.rank)

    @property
    def name(self) -> str:
        return f"{self.parent.name}, order statistic {self.rank} of {self.among}"

    @property
    def params(self) -> dict[str, Tensor]:
        return self.parent.params

    @property
    def tails(self) -> tuple[Tensor, Tensor]:
        return self._betas[0].a * self.parent.tails[0], self._betas[0].b * self.parent.tails[1]

    @property
    def log_never(self) -> Tensor:
        never = self.parent.log_never
        return self._betas[1].logcdf(never, NUMPY.log1mexp(never)) if np.any(never > -np.inf) else never

    def at(self, z: Tensor) -> Tensor:
        return self.parent.at(z)

    def log_density(self, y: Tensor) -> Tensor:
        beta = self._betas[0]
        below = (beta.a - 1) * self.parent.log_cdf(y) if beta.a > 1 else 0
        above = (beta.b - 1) * self.parent.log_sf(y) if beta.b > 1 else 0
        return self.parent.log_density(y) + below + above - betaln(beta.a, beta.b)

    def _both(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """Give the log CDF and log survival."""
        (lower, upper), below, above = self._betas, self.parent.log_cdf(y), self.parent.log_sf(y)
        return NUMPY.both_tails(lower.logcdf(below, above), upper.logcdf(above, below))

    def log_cdf(self, y: Tensor) -> Tensor:
        return self._both(y)[0]

    def log_sf(self, y: Tensor) -> Tensor:
        return self._both(y)[1]

    def quantile(self, log_p: Tensor, log_q: Tensor) -> Tensor:
        (lower, upper), small = self._betas, log_p < log_q
        near = np.where(small, lower.log_quantile(log_p), upper.log_quantile(log_q))
        far = NUMPY.log1mexp(near)
        return self.parent.quantile(np.where(small, near, far), np.where(small, far, near))


@dataclass(frozen=True)
class _Beta:
    """The lower tail of a beta distribution, in logs."""

    a: int
    b: int

    def _series(self, log_x: Tensor, log_rest: Tensor) -> Tensor:
        """Sum ``x**a (1 - x)**b / (a B(a, b))`` times a series, taken as geometric: it is used only far out."""
        ratio = np.exp(log_x) * (self.a + self.b) / (self.a + 1)
        return self.a * log_x + self.b * log_rest - np.log(self.a) - betaln(self.a, self.b) - np.log1p(-ratio)

    def logcdf(self, log_x: Tensor, log_rest: Tensor) -> Tensor:
        direct = np.log(betainc(self.a, self.b, np.exp(log_x)))
        return np.where(direct > _FAR, direct, self._series(log_x, log_rest))

    def log_quantile(self, log_p: Tensor) -> Tensor:
        leading = (log_p + np.log(self.a) + betaln(self.a, self.b)) / self.a
        direct = np.log(betaincinv(self.a, self.b, np.exp(log_p)))
        return np.where((log_p > _FAR) & (leading + np.log(self.b) > -40) & np.isfinite(direct), direct, leading)
