"""Where rays from the top leave the likelihood-ratio region, for a model of shape and scale."""

from functools import cache

import numpy as np

from llbayes.arrays import Array
from llbayes.kernel.newton import Ascent
from llbayes.solver.derivatives.sample import Sample

FAR = 1e4  # standard errors; a region that reaches this far has no edge in that direction


@cache
def circle(count: int) -> Array:
    """Give so many evenly spaced directions in the plane, as columns."""
    angles = 2 * np.pi * np.arange(count) / count
    return np.array([np.cos(angles), np.sin(angles)])


def edge_radii(
    sample: Sample, tops: Ascent, free: Array, which: Array, rays: Array, guess: Array, reach: float
) -> Array:
    """Follow each ray from the top of sample ``which[i]`` to where the likelihood ratio's signed root is `reach`.

    It is by Newton's method, falling back on bisection. The first coordinate is b, which must stay positive.
    """
    centres, heights = tops.point[:, which], tops.value[which]
    high = np.minimum(np.where(rays[0] < 0, (1e-12 - 1) * centres[0] / rays[0], FAR), FAR)
    low, radii = np.zeros_like(high), np.where(guess < high, guess, high / 2)
    active = np.arange(len(radii))
    for _ in range(80):
        r, ray = radii[active], rays[:, active]
        value, gradient, _ = sample.derivatives(centres[:, active] + ray * r, which[active], free)
        root = np.sqrt(2 * np.maximum(heights[active] - value, 0))
        inside = root < reach
        low[active], high[active] = np.where(inside, r, low[active]), np.where(inside, high[active], r)
        newton = r + (root - reach) * root / (gradient * ray[free]).sum(axis=0)
        safe = (newton >= low[active]) & (newton <= high[active])
        radii[active] = np.where(safe, newton, np.minimum((low[active] + high[active]) / 2, 4 * r))
        active = active[np.abs(radii[active] / r - 1) > np.where(safe, 1e-5, 1e-13)]
        if not len(active):
            break
    return radii
