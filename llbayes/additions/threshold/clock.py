"""The clock of a life that starts at a threshold."""

from dataclasses import dataclass

import numpy as np

from llbayes.families.ops import NUMPY, Ops, Tensor
from llbayes.model.lives.clocks import LogClock

_NEVER = -1e3  # stands in for a z of -inf where derivatives are taken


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
