"""The standardising of log times, so that no choice of unit affects the solver's arithmetic."""

from typing import NamedTuple

import numpy as np

from llbayes.arrays import Array

_FURTHEST = 20  # no time lies more than so many spreads from the centre


class Scaling(NamedTuple):
    """Each sample's centre and spread of log time, and how far past the centre its latest time is."""

    centre: Array
    spread: Array
    latest: Array

    @classmethod
    def of(cls, seen: Array, failed: Array, present: Array | None = None, centre: float | None = None) -> "Scaling":
        """Measure samples along the last axis, from a finite log time at which each row was `seen`.

        `present` marks the rows that aren't padding. The centre is by default the mean of the rows that `failed`.
        """
        rows = seen.shape[-1] if present is None else np.maximum(present.sum(axis=-1), 1)
        middle = np.asarray(centre)
        if centre is None:
            failures = failed.sum(axis=-1)
            middle = np.where(failures > 0, np.vecdot(seen, failed) / np.maximum(failures, 1), seen.sum(axis=-1) / rows)
        offsets = seen - middle[..., None]
        if present is not None:
            offsets *= present
        latest, earliest = offsets.max(axis=-1), offsets.min(axis=-1)
        root_mean_square = np.sqrt(np.vecdot(offsets, offsets) / rows)
        spread = np.maximum(root_mean_square, np.maximum(latest, -earliest) / _FURTHEST)
        return cls(middle, np.where(spread >= 1e-12, spread, 1.0), latest)
