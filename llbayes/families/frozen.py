"""Frozen distributions: every function of life, derived from a family's four formulas."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from llbayes.arrays import Array, Seed
from llbayes.errors import DataError, whole
from llbayes.families import integrals
from llbayes.families.family import Family
from llbayes.families.ops import NUMPY, Tensor
from llbayes.families.order_statistics import order_statistic
from llbayes.printing import Card, Printable

_P = ParamSpec("_P")


def _quiet(method: Callable[_P, Tensor]) -> Callable[_P, Tensor]:
    """Silence the overflow that unused branches and true infinities cause, and return scalars for scalars."""

    @functools.wraps(method)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> Tensor:
        with np.errstate(all="ignore"):
            return np.asarray(method(*args, **kwargs))[()]

    return wrapper


def numbers(name: str, values: ArrayLike, low: float = -np.inf, high: float = np.inf) -> Array:
    """Give `values` as floats, refusing any that is missing or outside `low` to `high`."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mMc":  # NumPy would read a duration as nanoseconds
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise DataError(f"{name} must be a number or an array of numbers, not {values!r}.") from None
    valid = (array >= low) & (array <= high)
    if not valid.all():
        limits = f" from {low:g} to {high:g}" if high < 1e300 else f", {low:g} or more" if low > -1e300 else ""
        kind = "a finite number" if 1e300 < high < np.inf else "a number"
        raise DataError(f"{name} must be {kind}{limits}, not {array[~valid].flat[0]:g}.")
    return array


@dataclass(frozen=True, repr=False, eq=False)
class Distribution(Printable):
    """A lifetime distribution with its parameters set, as `llbayes.distribution` returns it.

    Methods have SciPy's names where SciPy has them, and broadcast their argument against the parameters.
    """

    _family: Family
    _shape: Tensor
    _mu: Tensor  # the log of scale, since draws of scale itself can overflow
    _extras: tuple[Tensor, ...] = ()

    @property
    def params(self) -> dict[str, Any]:
        """The parameters by name."""
        with np.errstate(over="ignore"):
            return dict(zip(self._family.parameters, (self._shape, np.exp(self._mu), *self._extras), strict=True))

    def _card(self) -> Card:
        facts = {name: np.array2string(np.asarray(value), precision=6) for name, value in self.params.items()}
        return Card(f"Distribution: {self._family.name}", facts)

    @property
    def _dimensions(self) -> tuple[int, ...]:
        return np.broadcast(self._shape, self._mu, *self._extras).shape

    def _z(self, t: ArrayLike) -> Tensor:
        return self._shape * (np.log(np.maximum(numbers("t", t), 0)) - self._mu)

    def _time(self, z: Tensor) -> Tensor:
        return np.exp(self._mu + z / self._shape)

    def _limits(self, t: ArrayLike, inside: Tensor, at_zero: Callable[[], Tensor], at_infinity: Tensor) -> Tensor:
        """Put in the limits at the ends of the support, where formulas give 0 / 0."""
        ages = np.asarray(t, dtype=float)
        if not ages.size or 0 < ages.min() <= ages.max() < np.inf:
            return inside
        return np.where(ages <= 0, at_zero(), np.where(ages == np.inf, at_infinity, inside))

    def _log_rate(self, t: ArrayLike, of_z: Tensor, at_infinity: Tensor = -np.inf) -> Tensor:
        """Turn the log of a density or hazard of Z into one of T. Near 0 both go as ``t**(shape * left - 1)``."""

        def at_zero() -> Tensor:
            left = self._family.tails(*self._extras)[0]
            constant = self._family.logpdf(NUMPY, -100.0, *self._extras) + 100 * left + np.log(self._shape) - self._mu
            power = self._shape * left - 1
            return np.where((power > 0) | (np.asarray(t) < 0), -np.inf, np.where(power < 0, np.inf, constant))

        return self._limits(t, of_z + np.log(self._shape) - np.log(np.asarray(t, dtype=float)), at_zero, at_infinity)

    @_quiet
    def logpdf(self, t: ArrayLike) -> Tensor:
        """Give the log density at `t`."""
        return self._log_rate(t, self._family.logpdf(NUMPY, self._z(t), *self._extras))

    @_quiet
    def logcdf(self, t: ArrayLike) -> Tensor:
        """Give the log probability of failure by `t`."""
        return self._limits(t, self._family.logcdf(NUMPY, self._z(t), *self._extras), lambda: -np.inf, 0.0)

    @_quiet
    def logsf(self, t: ArrayLike) -> Tensor:
        """Give the log probability of survival past `t`."""
        return self._limits(t, self._family.logsf(NUMPY, self._z(t), *self._extras), lambda: 0.0, -np.inf)

    @_quiet
    def _survival_odds(self, t: ArrayLike) -> Tensor:
        z, family = self._z(t), self._family
        odds = family.logsf(NUMPY, z, *self._extras) - family.logcdf(NUMPY, z, *self._extras)
        return self._limits(t, odds, lambda: np.inf, -np.inf)

    @_quiet
    def pdf(self, t: ArrayLike) -> Tensor:
        """Give the density at `t`."""
        return np.exp(self.logpdf(t))

    def cdf(self, t: ArrayLike) -> Tensor:
        """Give the probability of failure by `t`."""
        return np.exp(self.logcdf(t))

    @_quiet
    def sf(self, t: ArrayLike) -> Tensor:
        """Give the reliability R(t): the probability of survival past `t`."""
        direct = self._family.direct_sf
        return direct(self._z(t), *self._extras) if direct else np.exp(self.logsf(t))

    @_quiet
    def _log_ppf(self, p: ArrayLike, upper: bool = False) -> Tensor:
        chance = numbers("A probability", p, 0, 1)
        log_p, log_q = (np.log(chance), np.log1p(-chance))[:: -1 if upper else 1]
        z = self._family.quantile(NUMPY, log_p, log_q, *self._extras)
        return self._mu + np.where(np.isinf(log_p - log_q), log_p - log_q, z) / self._shape

    @_quiet
    def ppf(self, p: ArrayLike) -> Tensor:
        """Give the age by which a fraction `p` has failed; B10 is ``ppf(0.1)``."""
        return np.exp(self._log_ppf(p))

    @_quiet
    def isf(self, p: ArrayLike) -> Tensor:
        """Give the age that a fraction `p` outlives."""
        return np.exp(self._log_ppf(p, upper=True))

    @_quiet
    def rvs(self, size: int | tuple[int, ...] | None = None, seed: Seed = None, *, random_state: Seed = None) -> Tensor:
        """Draw random lives. `random_state` is SciPy's name for `seed`."""
        rng = np.random.default_rng(random_state if seed is None else seed)
        hazard = rng.standard_exponential(self._dimensions if size is None else size)
        return self._time(self._family.at_log_sf(-hazard, *self._extras))

    @_quiet
    def _log_hazard(self, t: ArrayLike) -> Tensor:
        at_infinity = -np.inf
        if np.isposinf(np.asarray(t, dtype=float)).any():  # it goes as a power of t, which decides the limit
            near, far = (self._family.loghazard(z, *self._extras) - z / self._shape for z in (256.0, 512.0))
            at_infinity = np.where(far == near, near + np.log(self._shape) - self._mu, np.inf * (far - near))
        return self._log_rate(t, self._family.loghazard(self._z(t), *self._extras), at_infinity)

    @_quiet
    def hazard(self, t: ArrayLike) -> Tensor:
        """Give the failure rate at `t` among survivors: ``pdf / sf``."""
        return np.exp(self._log_hazard(t))

    def cumulative_hazard(self, t: ArrayLike) -> Tensor:
        """Give ``-log R(t)``."""
        return 0.0 - self.logsf(t)

    @_quiet
    def reversed_hazard(self, t: ArrayLike) -> Tensor:
        """Give ``pdf / cdf``."""
        return self._limits(t, np.exp(self.logpdf(t) - self.logcdf(t)), lambda: np.inf, 0.0)

    def _mean_below(self, t: ArrayLike, integrand: integrals.Integrand) -> Tensor:
        log_p, log_q = np.asarray(self.logcdf(t)), np.asarray(self.logsf(t))
        return np.where(log_p > -np.inf, integrals.expect_below(self._family, self._extras, log_p, log_q, integrand), 0)

    def _life(self, z: Array, log_weight: Tensor) -> Tensor:
        return np.exp(self._mu + z / self._shape + log_weight)

    @_quiet
    def restricted_mean(self, t: ArrayLike) -> Tensor:
        """Give ``E min(T, t)``, the area under R up to `t`. It is finite even where the mean is not."""
        ages = numbers("t", t, 0)
        area = ages * self.sf(ages) + self.cdf(ages) * self._mean_below(ages, self._life)
        return np.where(ages == np.inf, self.mean(), np.minimum(area, ages))

    @_quiet
    def mean_residual_life(self, t: ArrayLike) -> Tensor:
        """Give ``E(T - t | T > t)``: inf where the mean is."""
        ages = numbers("t", t, 0, np.finfo(float).max)
        family, extras, log_q = self._family, self._extras, self.logsf(ages)

        def excess(z: Array, log_weight: Tensor) -> Tensor:
            # Far out T - t cancels, so there the same mean is taken as that of 1 / hazard.
            inverse_hazard = self._life(z, log_weight - family.loghazard(z, *extras)) / self._shape
            return np.where(log_q < -1, inverse_hazard, self._life(z, log_weight) - ages * np.exp(log_weight))

        mean = integrals.beyond(lambda x: family.at_log_sf(x, *extras), log_q, excess)
        return np.where(self._has_moment(1), np.where(log_q > -np.inf, mean, 0), np.inf)

    def _inactivity(self, t: ArrayLike, power: int) -> Tensor:
        ages = numbers("t", t, 0)
        end = self._z(ages)
        share = self._mean_below(ages, lambda z, weight: -np.expm1(power * (z - end) / self._shape) * np.exp(weight))
        return self._limits(ages, ages**power * share, lambda: 0.0, np.inf)

    @_quiet
    def mean_inactivity_time(self, t: ArrayLike) -> Tensor:
        """Give ``E(t - T | T <= t)``: how long ago a unit found failed at `t` did fail."""
        return self._inactivity(t, 1)

    @_quiet
    def strong_mean_inactivity_time(self, t: ArrayLike) -> Tensor:
        """Give ``E(t**2 - T**2 | T <= t)``."""
        return self._inactivity(t, 2)

    def _has_moment(self, order: Tensor) -> Tensor:
        left, right = self._family.tails(*self._extras)
        return (-left * self._shape < order) & (order < right * self._shape)

    def _expect(self, integrand: integrals.Integrand) -> Tensor:
        return integrals.expect(self._family, self._extras, integrand)

    def _log_mgf(self, s: Tensor) -> Tensor:
        if self._family.log_mgf:
            return self._family.log_mgf(s, *self._extras)
        return np.log(self._expect(lambda z, weight: np.exp(s * z + weight)))

    @_quiet
    def moment(self, order: ArrayLike) -> Tensor:
        """Give ``E T**order``: inf where it diverges."""
        r = numbers("order", order)
        return np.where(self._has_moment(r), np.exp(r * self._mu + self._log_mgf(r / self._shape)), np.inf)

    def mean(self) -> Tensor:
        """Give the mean life: inf where the tail is too heavy."""
        return self.moment(1)

    def median(self) -> Tensor:
        """Give the median life."""
        return self.ppf(0.5)

    def _central(self, order: int) -> Tensor:
        """Give a central moment of ``T / mean``."""
        sigma = 1 / self._shape
        first = self._log_mgf(sigma)
        raw = (np.exp(self._log_mgf(k * sigma) - k * first) for k in range(order + 1))
        moment = sum((-1) ** (order - k) * math.comb(order, k) * value for k, value in enumerate(raw))
        narrow = self._has_moment(4 * order) & (sigma < 0.05)
        if np.any(narrow):  # the raw moments all lie near 1, and cancel
            direct = self._expect(lambda z, w: np.expm1(np.minimum(sigma * z - first, 100)) ** order * np.exp(w))
            moment = np.where(narrow, direct, moment)
        return np.where(self._has_moment(order) & ~np.isnan(moment), moment, np.inf)

    @_quiet
    def var(self) -> Tensor:
        """Give the variance: inf where the tail is too heavy."""
        return self.mean() ** 2 * self._central(2)

    def std(self) -> Tensor:
        """Give the standard deviation: inf where the tail is too heavy."""
        return np.sqrt(self.var())

    def _standardised(self, name: str, order: int) -> Tensor:
        variance = self._central(2)
        if np.isinf(variance).any():
            raise DataError(f"The {name} is undefined, as the variance is infinite here. Describe it by quantiles.")
        return self._central(order) / variance ** (order / 2)

    @_quiet
    def skewness(self) -> Tensor:
        """Give the skewness: inf without a third moment, and an error without a variance."""
        return self._standardised("skewness", 3)

    @_quiet
    def kurtosis(self) -> Tensor:
        """Give the excess kurtosis: inf without a fourth moment, and an error without a variance."""
        return self._standardised("kurtosis", 4) - 3

    def _log_density(self, z: Array) -> Tensor:
        """Give the log density of T at the age whose standard value is `z`."""
        return self._family.logpdf(NUMPY, z, *self._extras) + np.log(self._shape) - self._mu - z / self._shape

    @_quiet
    def entropy(self) -> Tensor:
        """Give Shannon's differential entropy."""
        return -self._expect(lambda z, weight: self._log_density(z) * np.exp(weight))

    @_quiet
    def renyi_entropy(self, order: ArrayLike) -> Tensor:
        """Give ``log(integral of pdf**order) / (1 - order)``; at order 1, Shannon's entropy."""
        d = numbers("order", order, 0, np.finfo(float).max)
        left, right = self._family.tails(*self._extras)
        converges = (d * left * self._shape > d - 1) & (d * right * self._shape > 1 - d)
        typical = self._log_density(self._family.ppf(0.5, *self._extras))  # taken out, lest a high order overflow
        integral = self._expect(lambda z, weight: np.exp((d - 1) * (self._log_density(z) - typical) + weight))
        return np.where(d == 1, self.entropy(), np.log(np.where(converges, integral, np.inf)) / (1 - d) - typical)

    @_quiet
    def mode(self) -> Tensor:
        """Give the age of highest density: 0 where the density only falls."""
        return self._peak(self._log_density)

    @_quiet
    def peak_hazard_time(self) -> Tensor:
        """Give the age of highest hazard: 0 where the hazard never rises, and inf where it always does."""
        return self._peak(lambda z: self._family.loghazard(z, *self._extras) - z / self._shape)

    def _peak(self, log_height: Callable[[Array], Array]) -> Tensor:
        unbounded_at_zero = ~np.asarray(self._family.tails(*self._extras)[0] * self._shape >= 1)
        return np.where(unbounded_at_zero, 0.0, self._time(integrals.argmax(log_height, self._dimensions)))

    @_quiet
    def characteristic_function(self, frequency: ArrayLike) -> Tensor:
        """Give ``E exp(i frequency T)``, by quadrature: its power series diverges."""
        finite = np.finfo(float).max
        evaluate = np.vectorize(functools.partial(_fourier, self._family), otypes=[complex])
        return evaluate(numbers("frequency", frequency, -finite, finite) * np.exp(self._mu), self._shape, *self._extras)

    def order_statistic(self, r: int, n: int) -> Distribution:
        """Give the distribution of the `r`-th failure among `n` units."""
        rank = whole("r", r)
        family = order_statistic(self._family, rank, whole("n", n, rank))
        return Distribution(family, self._shape, self._mu, self._extras)


def _fourier(family: Family, frequency: float, shape: float, *extras: float) -> complex:
    """Integrate at scale 1, between quantiles, with QUADPACK's rule for oscillating integrands."""
    from scipy.integrate import quad

    unit = Distribution(family, shape, 0.0, extras)
    log_odds = np.arange(-30, 31.0, min(2, 2 * shape))
    edges = unit._time(family.quantile(NUMPY, -NUMPY.softplus(-log_odds), -NUMPY.softplus(log_odds), *extras))
    first = max(int(np.searchsorted(abs(frequency) * edges, 1e-12)) - 1, 0)  # up to here the wave is 1
    total = complex(unit.cdf(edges[first]))
    if first == len(edges) - 1:
        return 1 + 0j
    for low, high in itertools.pairwise(edges[first:]):
        if unit.sf(low) < 1e-3 and unit.pdf(low) < 1e-13 * abs(frequency):  # the rest cancels to less than this
            break
        for weight, factor in (("cos", 1), ("sin", 1j)):
            total += factor * quad(unit.pdf, low, high, weight=weight, wvar=frequency, epsabs=1e-12, full_output=1)[0]
    return total
