"""Clocks: rising maps from log time y to a family's standard variable z."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from llbayes.families.ops import Ops, Tensor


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
