"""The one family abstraction: ``log T = log(scale) + Z / shape`` for a standard variable Z."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from llbayes.families.ops import NUMPY, Ops, Tensor

Formula = Callable[..., Tensor]


@dataclass(frozen=True)
class Limit:
    """Where a positive extra has gone so far that the family can't be told from another."""

    value: float  # an estimate past this is taken to run off
    reason: str  # what to tell the user then
    endless: tuple[str, ...] = ()  # the parameters that go to infinity on the way
    vanishing: tuple[str, ...] = ()  # and those that go to 0
    family: str | None = None  # what it becomes, if that is in the table


@dataclass(frozen=True)
class Extra:
    """A parameter of Z. At its `neutral` value the family is the log-logistic.

    It is positive, with a lognormal default prior of this `spread`; or, with no spread, it lies in the family's region.
    A positive one may have `limits`, as it shrinks and as it grows. One that is `confounded` does just what scale does,
    and one that is `singular` does so to first order at its neutral value.
    """

    name: str
    neutral: float
    spread: float | None = None
    limits: tuple[Limit, Limit] | None = None
    confounded: bool = False
    singular: bool = False

    @property
    def positive(self) -> bool:
        """Whether it is any positive number, and so is estimated on the log scale."""
        return self.spread is not None


@dataclass(frozen=True, eq=False)
class Family:
    """A standard variable Z. Every function takes the extra parameters last.

    Attributes
    ----------
    logpdf, logcdf, logsf
        ``f(ops, z)``. One text serves NumPy, PyTensor and the solver's exact derivatives.
    quantile
        ``f(ops, log_p, log_q)`` with ``q = 1 - p``. Having both logs keeps it accurate in both tails.
    tails
        ``f() -> (left, right)``: the density decays as ``exp(left * z)`` and ``exp(-right * z)``; inf if faster.
    log_mgf, log_hazard, direct_ppf, direct_sf
        Optional closed forms, for NumPy alone: ``log E exp(s Z)`` as ``f(s)``, the log hazard as ``f(z)``, the quantile
        as ``f(p)``, and the survival as ``f(z)``. Without them they are derived.
    region
        Rows ``(*weights, bound)``, each meaning ``weights @ extras <= bound``.
    starts
        Values of the extras from which to search for a maximum.
    log_concave
        Whether the density is log-concave at all values of the extras, so that Newton's method needs one start.
    contains
        The families that it is at neutral values of some extras.
    logistic, extreme_value
        Whether Z is the standard logistic, which has odds ratios; or the smallest extreme value, with hazard ratios.
    title, survival, mean
        The name of its PyMC distribution, and the formulas for that one's docstring.
    """

    name: str
    logpdf: Formula
    logcdf: Formula
    logsf: Formula
    quantile: Formula
    tails: Callable[..., tuple[Tensor, Tensor]]
    log_mgf: Formula | None = None
    log_hazard: Formula | None = None
    direct_ppf: Formula | None = None
    direct_sf: Formula | None = None
    extras: tuple[Extra, ...] = ()
    region: tuple[tuple[float, ...], ...] = ()
    starts: tuple[tuple[float, ...], ...] = ()
    log_concave: bool = True
    contains: tuple[str, ...] = ()
    logistic: bool = False
    extreme_value: bool = False
    title: str = ""
    survival: str = ""
    mean: str = ""

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of all the parameters."""
        return ("shape", "scale", *(extra.name for extra in self.extras))

    def ppf(self, p: Tensor, *extras: Tensor, ops: Ops = NUMPY) -> Tensor:
        """Give the z below which a fraction `p` lies."""
        if self.direct_ppf and ops is NUMPY:
            return self.direct_ppf(p, *extras)
        return self.quantile(ops, ops.log(p), ops.log1p(-p), *extras)

    def at_log_sf(self, log_q: Tensor, *extras: Tensor) -> Tensor:
        """Give the z whose log survival is `log_q`."""
        return self.quantile(NUMPY, NUMPY.log_cdf_from(log_q), log_q, *extras)

    def allows(self, *extras: Tensor) -> Tensor:
        """Say whether these extras lie in the valid region, to within rounding."""
        conditions = [value > 0 for extra, value in zip(self.extras, extras, strict=True) if extra.positive]
        for *weights, bound in self.region:
            conditions.append(sum(w * value for w, value in zip(weights, extras, strict=True)) <= bound + 1e-12)
        return functools.reduce(operator.and_, conditions) if conditions else np.True_
