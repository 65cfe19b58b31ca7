"""Clocks: rising maps from log time y to a family's standard variable z."""

from dataclasses import dataclass

from llbayes.families.ops import NUMPY, Ops, Tensor


@dataclass(frozen=True)
class LogClock:
    """``z = shift + shape * (y - mu)``. Models leave `shift` at 0; the solver moves it instead of mu."""

    shape: Tensor
    mu: Tensor  # the log of scale, since draws of scale itself can overflow
    shift: Tensor | None = None

    def z(self, ops: Ops, y: Tensor) -> Tensor:
        """Give z at the log time `y`."""
        z = self.shape * (y - self.mu)
        return z if self.shift is None else self.shift + z

    def log_slope(self, ops: Ops, y: Tensor) -> Tensor:
        """Give the log of ``dz / dy``."""
        return ops.log(self.shape)

    def inverse(self, ops: Ops, z: Tensor) -> Tensor:
        """Give the log time at `z`."""
        if ops is not NUMPY and self.shift is None and isinstance(z, float) and z == 0:
            return self.mu  # PyTensor 2 rewrites 0 / shape without end
        return (z if self.shift is None else z - self.shift) / self.shape + self.mu

    @property
    def end_slopes(self) -> tuple[Tensor, Tensor]:
        """``dz / dy`` as time goes to 0, and to infinity."""
        return self.shape, self.shape
