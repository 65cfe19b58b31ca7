"""The r-th smallest of n lives, as a family of its own."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaincinv, betaln

from llbayes.families.family import Family
from llbayes.families.ops import Ops, Tensor

_FAR = -600.0  # below this log probability the incomplete beta function is replaced by its series


def order_statistic(family: Family, r: int, n: int) -> Family:
    """Build the family of the `r`-th smallest of `n`: the parent's CDF at it is Beta(r, n - r + 1)."""
    a, b = r, n - r + 1
    lower, upper = _Beta(a, b), _Beta(b, a)

    def logpdf(ops: Ops, z: Tensor, *extras: Tensor) -> Tensor:
        below = (a - 1) * family.logcdf(ops, z, *extras) if a > 1 else 0
        above = (b - 1) * family.logsf(ops, z, *extras) if b > 1 else 0
        return family.logpdf(ops, z, *extras) + below + above - betaln(a, b)

    def both(ops: Ops, z: Tensor, *extras: Tensor) -> tuple[Tensor, Tensor]:
        log_p, log_q = family.logcdf(ops, z, *extras), family.logsf(ops, z, *extras)
        return _consistent(ops, lower.logcdf(log_p, log_q), upper.logcdf(log_q, log_p))

    def quantile(ops: Ops, log_p: Tensor, log_q: Tensor, *extras: Tensor) -> Tensor:
        small = log_p < log_q
        near = np.where(small, lower.log_quantile(log_p), upper.log_quantile(log_q))
        far = ops.log1mexp(near)
        return family.quantile(ops, np.where(small, near, far), np.where(small, far, near), *extras)

    def tails(*extras: Tensor) -> tuple[Tensor, Tensor]:
        left, right = family.tails(*extras)
        return a * left, b * right

    return Family(
        f"{family.name}, order statistic {r} of {n}",
        logpdf,
        lambda *arguments: both(*arguments)[0],
        lambda *arguments: both(*arguments)[1],
        quantile,
        tails,
        extras=family.extras,
        rebuild=(order_statistic, (family, r, n)),
    )


def _consistent(ops: Ops, log_p: Tensor, log_q: Tensor) -> tuple[Tensor, Tensor]:
    """Recompute the larger of two complementary probabilities from the smaller, which holds more digits."""
    small = log_p < log_q
    return np.where(small, log_p, ops.log1mexp(log_q)), np.where(small, ops.log1mexp(log_p), log_q)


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
