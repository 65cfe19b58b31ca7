"""Clocks: rising maps from log time y to a family's standard variable z."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from llbayes.families.ops import NUMPY, Ops, Tensor

_NEVER = -1e3  # stands in for a z of -inf where derivatives are taken


class Clock(Protocol):
    """What a population needs of its clock."""

    @property
    def line(self) -> LogClock:
        """The straight clock that this one bends: that of the model's shape and scale."""

    @property
    def params(self) -> dict[str, Tensor]:
        """Its parameters by name, in the user's units."""

    @property
    def end_slopes(self) -> tuple[Tensor, Tensor]:
        """``dz / dy`` as time goes to 0, and to infinity."""

    def z(self, ops: Ops, y: Tensor) -> Tensor:
        """Give z at the log time `y`."""

    def log_slope(self, ops: Ops, y: Tensor) -> Tensor:
        """Give the log of ``dz / dy``."""

    def inverse(self, ops: Ops, z: Tensor) -> Tensor:
        """Give the log time at `z`."""

    def centre(self, ops: Ops) -> Tensor:
        """Give, cheaply, a log time at which z is not far from 0."""


@dataclass(frozen=True)
class LogClock:
    """``z = shift + shape * (y - mu)``. Models leave `shift` at 0; the solver moves it instead of mu."""

    shape: Tensor
    mu: Tensor  # the log of scale, since draws of scale itself can overflow
    shift: Tensor | None = None

    @classmethod
    def of(cls, values: Mapping[str, Tensor]) -> LogClock:
        """Make it from a form's values."""
        return cls(values["shape"], values["scale"], values.get("shift"))

    @property
    def line(self) -> LogClock:
        return self

    @property
    def params(self) -> dict[str, Tensor]:
        return {"shape": self.shape, "scale": np.exp(self.mu)}

    @property
    def end_slopes(self) -> tuple[Tensor, Tensor]:
        return self.shape, self.shape

    def z(self, ops: Ops, y: Tensor) -> Tensor:
        z = self.shape * (y - self.mu)
        return z if self.shift is None else self.shift + z

    def log_slope(self, ops: Ops, y: Tensor) -> Tensor:
        return ops.log(self.shape)

    def inverse(self, ops: Ops, z: Tensor) -> Tensor:
        return (z if self.shift is None else z - self.shift) / self.shape + self.mu

    def centre(self, ops: Ops) -> Tensor:
        return self.mu  # not by way of `inverse`: PyTensor 2 rewrites 0 / shape without end


@dataclass(frozen=True)
class ThresholdClock:
    """A straight clock in the log of ``t - threshold``. Before the threshold nothing fails."""

    line: LogClock
    threshold: Tensor

    @property
    def params(self) -> dict[str, Tensor]:
        return self.line.params | {"threshold": self.threshold}

    @property
    def end_slopes(self) -> tuple[Tensor, Tensor]:
        return np.where(self.threshold > 0, np.inf, self.line.shape), self.line.shape

    def _elapsed(self, ops: Ops, y: Tensor) -> tuple[Tensor, Tensor]:
        """Say whether the threshold has passed, and if so give ``log(1 - threshold / t)``."""
        share = self.threshold * ops.exp(-y)
        return share < 1, ops.log1p(-ops.where(share < 1, share, 0.0))

    def z(self, ops: Ops, y: Tensor) -> Tensor:
        passed, log_share = self._elapsed(ops, y)
        return ops.where(passed, self.line.z(ops, y + log_share), -np.inf if ops is NUMPY else _NEVER)

    def log_slope(self, ops: Ops, y: Tensor) -> Tensor:
        return self.line.log_slope(ops, y) - self._elapsed(ops, y)[1]

    def inverse(self, ops: Ops, z: Tensor) -> Tensor:
        return ops.log_sum(self.line.inverse(ops, z), np.log(np.maximum(self.threshold, 0)))

    def centre(self, ops: Ops) -> Tensor:
        return ops.log(ops.exp(self.line.mu) + 1.001 * self.threshold)
