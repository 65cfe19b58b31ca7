"""Lives: the law of log life y at given parameters. The likelihood and every quantity derive from one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from llbayes.families.family import Family
from llbayes.families.ops import LOG_HALF, NUMPY, Ops, Tensor
from llbayes.model import integrals
from llbayes.model.clocks import LogClock


class Life(ABC):
    """A distribution of log life. Its parameters may be arrays, or tensors if `ops` are for those."""

    ops: Ops = NUMPY

    @property
    @abstractmethod
    def name(self) -> str:
        """What to call it."""

    @property
    @abstractmethod
    def params(self) -> dict[str, Tensor]:
        """Its parameters by name, in the user's units."""

    @property
    @abstractmethod
    def tails(self) -> tuple[Tensor, Tensor]:
        """The rates at which the density decays, as ``exp(left * y)`` and ``exp(-right * y)``; inf if faster."""

    @abstractmethod
    def at(self, z: Tensor) -> Tensor:
        """Give the log time at a standard value: a rising map on which most units fail near 0."""

    @abstractmethod
    def log_density(self, y: Tensor) -> Tensor:
        """Give the log density of log life."""

    @abstractmethod
    def log_cdf(self, y: Tensor) -> Tensor:
        """Give log F."""

    @abstractmethod
    def log_sf(self, y: Tensor) -> Tensor:
        """Give log R."""

    @abstractmethod
    def quantile(self, log_p: Tensor, log_q: Tensor) -> Tensor:
        """Give the log time at which F is p and R is q. Having both logs keeps it accurate in both tails."""

    def sf(self, y: Tensor) -> Tensor:
        """Give R."""
        return np.exp(self.log_sf(y))

    def log_hazard(self, y: Tensor) -> Tensor:
        """Give the log hazard of log life."""
        return self.log_density(y) - self.log_sf(y)

    def at_log_sf(self, log_q: Tensor) -> Tensor:
        """Give the log time whose log R is `log_q`."""
        return self.quantile(self.ops.log_cdf_from(log_q), log_q)

    def at_log_cdf(self, log_p: Tensor) -> Tensor:
        """Give the log time whose log F is `log_p`."""
        return self.quantile(log_p, self.ops.log1mexp(log_p))

    def expect(self, integrand: integrals.Integrand) -> Tensor:
        """Average over the whole distribution."""
        return sum(integrals.beyond(half, LOG_HALF, integrand) for half in (self.at_log_cdf, self.at_log_sf)) / 2

    def has_moment(self, order: Tensor) -> Tensor:
        """Say whether ``E T**order`` is finite."""
        return (-self.tails[0] < order) & (order < self.tails[1])

    def log_moment(self, order: Tensor) -> Tensor:
        """Give ``log E T**order``, where that is finite."""
        middle = self.at(0.0)  # taken out, lest a power of life overflow
        return order * middle + np.log(self.expect(lambda y, weight: np.exp(order * (y - middle) + weight)))

    @property
    def dimensions(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        with np.errstate(over="ignore"):
            return np.broadcast_shapes(*map(np.shape, self.params.values()))

    def taken(self, sizes: tuple[int, ...], index: tuple[int, ...]) -> Life:
        """Give the life at one `index` of the parameters, once they are broadcast to `sizes`."""

        def take(part: Any) -> Any:
            if isinstance(part, np.ndarray):
                return np.broadcast_to(part, sizes)[index]
            if isinstance(part, tuple):
                return tuple(map(take, part))
            if is_dataclass(part) and not isinstance(part, type | Family | Ops):
                return replace(part, **{field.name: take(getattr(part, field.name)) for field in fields(part)})
            return part

        one: Life = take(self)
        return one


@dataclass(frozen=True)
class Population(Life):
    """One population: a family's Z on a clock."""

    family: Family
    clock: LogClock
    extras: tuple[Tensor, ...] = ()
    ops: Ops = NUMPY

    @property
    def name(self) -> str:
        return self.family.name

    @property
    def params(self) -> dict[str, Tensor]:
        return dict(zip(self.family.parameters, (self.clock.shape, np.exp(self.clock.mu), *self.extras), strict=True))

    @property
    def tails(self) -> tuple[Tensor, Tensor]:
        (left, right), (early, late) = self.family.tails(*self.extras), self.clock.end_slopes
        return left * early, right * late

    def at(self, z: Tensor) -> Tensor:
        return self.clock.inverse(self.ops, z)

    def log_density(self, y: Tensor) -> Tensor:
        return self.family.logpdf(self.ops, self.clock.z(self.ops, y), *self.extras) + self.clock.log_slope(self.ops, y)

    def log_cdf(self, y: Tensor) -> Tensor:
        return self.family.logcdf(self.ops, self.clock.z(self.ops, y), *self.extras)

    def log_sf(self, y: Tensor) -> Tensor:
        return self.family.logsf(self.ops, self.clock.z(self.ops, y), *self.extras)

    def quantile(self, log_p: Tensor, log_q: Tensor) -> Tensor:
        return self.at(self.family.quantile(self.ops, log_p, log_q, *self.extras))

    def sf(self, y: Tensor) -> Tensor:
        direct = self.family.direct_sf
        return direct(self.clock.z(NUMPY, y), *self.extras) if direct else super().sf(y)

    def log_hazard(self, y: Tensor) -> Tensor:
        direct = self.family.log_hazard
        if direct is None:
            return super().log_hazard(y)
        return direct(self.clock.z(NUMPY, y), *self.extras) + self.clock.log_slope(NUMPY, y)

    def log_moment(self, order: Tensor) -> Tensor:
        if self.family.log_mgf is None:
            return super().log_moment(order)
        return order * self.at(0.0) + self.family.log_mgf(order / self.clock.shape, *self.extras)


@dataclass(frozen=True)
class Form:
    """The way to make a life from the values of parameters. Compiled code is kept by form."""

    family: Family

    def life(self, values: Mapping[str, Tensor], ops: Ops = NUMPY) -> Population:
        """Make the life. `values` are as theta holds them, so scale is its log. They may have a "shift" of z too."""
        clock = LogClock(values["shape"], values["scale"], values.get("shift"))
        return Population(self.family, clock, tuple(values[extra.name] for extra in self.family.extras), ops)
