"""Times that were rounded when they were recorded: turning them into intervals, and noticing when that is needed."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from llbayes.arrays import Array
from llbayes.errors import DataError, choice, positive, warn

# How far below a recorded time the true one can lie, in steps. It can lie the rest of a step above.
_BELOW = {"nearest": 0.5, "up": 1.0, "down": 0.0}
_COARSE = 0.6  # standard errors of B10; a bias that large takes a 95% interval down to 91%


def _exact(lower: Array, upper: Array) -> Array:
    return np.asarray((lower == upper) & (lower >= 0) & (lower < np.inf))


@dataclass(frozen=True)
class Rounding:
    """The step to which failure times were rounded, and in which direction."""

    resolution: float
    direction: str

    @classmethod
    def of(cls, resolution: object, direction: object) -> "Rounding | None":
        """Check the user's two options."""
        way = choice("rounding", direction, _BELOW)
        if resolution is None:
            if way != "nearest":
                raise DataError(f"rounding={way!r} needs the step that times were rounded to. Give resolution=.")
            return None
        try:
            return cls(positive("resolution", resolution), way)
        except DataError:
            raise DataError(
                f"resolution must be one positive number, in the unit of the times, not {resolution!r}."
            ) from None

    def _off_step(self, ages: Array, recorded: float) -> Array:
        """Mark the ages that are not a whole number of steps from one that was `recorded`."""
        steps = (ages - recorded) / self.resolution
        return np.asarray(np.abs(steps - steps.round()) > 0.05)

    def _step_of(self, recorded: Array) -> tuple[Array, Array]:
        digits = 10 - int(np.floor(np.log10(self.resolution)))  # so that neighbouring steps meet exactly
        start = recorded - _BELOW[self.direction] * self.resolution
        return np.round(np.maximum(start, 0), digits), np.round(start + self.resolution, digits)

    def intervals(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Widen the rows that are failures at one time to the step that each stands for."""
        exact = _exact(lower, upper)
        if not exact.any():
            return lower, upper
        if (off := self._off_step(lower[exact], lower[exact].min())).any():
            warn(
                f"The failure times {lower[exact].min():g} and {lower[exact][off][0]:g} are not a whole number of "
                f"steps of {self.resolution:g} apart. Check resolution=, which is in the unit of the times."
            )
        start, end = self._step_of(lower)
        return np.where(exact, start, lower), np.where(exact, end, upper)

    def cutoffs(self, cutoff: Array, lower: Array, upper: Array) -> Array:
        """Move each cutoff to the end of its step, since any failure recorded at that step was seen.

        Cutoffs that mostly lie between the steps were not rounded, and stay as they are.
        """
        exact, finite = _exact(lower, upper), np.flatnonzero(np.isfinite(cutoff))
        if not (exact.any() and len(finite)):
            return cutoff
        rounded = finite[~self._off_step(cutoff[finite], lower[exact].min())]
        if 2 * len(rounded) <= len(finite):
            return cutoff
        moved = cutoff.copy()
        moved[rounded] = self._step_of(cutoff[rounded])[1]
        return moved

    def __str__(self) -> str:
        way = "to the nearest" if self.direction == "nearest" else f"{self.direction} to a multiple of"
        return f"failure times were rounded {way} {self.resolution:g}"


@dataclass(frozen=True)
class Ties:
    """Failure times that repeat often enough to show that they were rounded."""

    step: float  # to which they seem to have been rounded
    coarse: bool  # whether taking them as exact could bias an interval enough to matter

    @property
    def note(self) -> str:
        """The warning for a fit of coarsely rounded times."""
        return (
            f"The failure times look rounded, to steps of about {self.step:.3g}. That is coarse enough to bias the "
            "estimates, and to make intervals cover less often than stated. Say how they were rounded, with "
            f"resolution={self.step:.6g} and rounding='nearest', 'up' (found at the next check) or 'down'."
        )


def find_ties(lower: Array, upper: Array, count: Array, terms: Array | None = None) -> Ties | None:
    """Look for rounding among the exact failure times, whose spread the `terms` of a formula may partly explain."""
    exact = lower == upper
    ordered, failures = np.sort(lower[exact]), int(count @ exact)
    gaps = ordered[1:] - ordered[:-1]
    gaps = gaps[gaps > 1e-12 * ordered[1:]]
    repeats = failures - len(gaps) - 1
    if not len(gaps) or repeats < max(3, 0.15 * failures):
        return None
    times, count, step = lower[exact], count[exact], float(gaps.min())
    on_lattice = np.abs(gaps / step - np.round(gaps / step)).max() < 0.15  # loose, as for months counted in days
    values, which = np.unique(times, return_inverse=True)
    tied = values[np.bincount(which, count) > 1]
    if len(tied) > 1 and (wider := float(np.diff(tied).min())) > step:  # a few times may have been recorded finely
        steps = (times - tied[0]) / wider
        if count @ (np.abs(steps - steps.round()) < 1e-6) >= 0.9 * failures:
            step, on_lattice = wider, True
    if not (on_lattice or repeats >= max(8, failures / 2)):
        return None
    columns = np.ones((len(times), 1)) if terms is None else np.column_stack([np.ones(len(times)), terms[exact]])
    return Ties(step, _bias(times, count, step, columns) > _COARSE)


def _bias(times: Array, count: Array, step: float, columns: Array) -> float:
    """Give, in standard errors, how far a log-logistic's B10 moves if every time was rounded up."""
    log_times, root = np.log(times), np.sqrt(count)
    centre = columns @ np.linalg.lstsq(columns * root[:, None], log_times * root)[0]
    sigma = max(np.sqrt(np.average((log_times - centre) ** 2, weights=count) * 3) / np.pi, 1e-9)
    z = (log_times - centre) / sigma
    moved = z + np.log1p(-np.minimum(step / times, 1) / 2) / sigma
    moved = np.where(times <= 1.001 * step, np.minimum(moved, z - 2), moved)  # the first step hides a whole tail
    scores = np.array([[2 * expit(at) - 1, at * (2 * expit(at) - 1)] for at in (z, moved)])
    information = count.sum() * np.array([1 / 3, (3 + np.pi**2) / 9])  # of the logistic's location and scale
    weights = np.array([1, np.log(1 / 9)])
    shift = weights @ ((scores[1] - scores[0]) @ count / information)
    return float(abs(shift) / np.sqrt(weights**2 @ (1 / information)))
