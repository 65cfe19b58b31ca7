"""The prior of a spline's weights, at a shape of 1: uniform over the splines that rise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from llbayes.additions.spline.clock import SplineClock, log_knots, numbered
from llbayes.arrays import Array
from llbayes.families.ops import NUMPY, Ops, Tensor
from llbayes.model.forms import Values
from llbayes.model.lives.clocks import LogClock
from llbayes.model.model import Model


def bend_root(knots: Sequence[float]) -> Array:
    """Give weights, as columns, whose bends are unrelated, and each move the slope by about 1 across the knots."""
    y = np.interp(np.linspace(0, len(knots) - 1, 40 * len(knots)), np.arange(len(knots)), knots)
    slopes = np.array([slope for _, slope in SplineClock(LogClock(1.0, 0.0), tuple(knots), ()).bends(NUMPY, y)])
    return np.linalg.inv(np.linalg.qr(slopes.reshape(-1, len(y)).T / np.sqrt(len(y)), mode="r"))


def steepest_fall(ops: Ops, knots: Sequence[Tensor], weights: Sequence[Tensor]) -> Tensor:
    """Give how far some bends take the slope below its mean. With a mean of 1, the spline rises if that is under 1."""
    return -ops.least(*SplineClock(LogClock(0.0, 0.0), tuple(knots), tuple(weights)).lowest_slopes(ops))


def draw(knots: list[float], count: int, rng: np.random.Generator) -> Array:
    """Draw weights uniformly among those that keep a spline of mean slope 1 rising, each by a short random walk."""
    root = bend_root(knots)
    weights = np.zeros((len(root), count))
    for _ in range(60 * len(root)):
        tried = weights + root @ rng.standard_normal(weights.shape) / (2 * len(root))
        weights = np.where(steepest_fall(NUMPY, knots, list(tried)) < 1, tried, weights)
    return weights


def landmarks(model: Model, guide: Values, unit: float) -> dict[str, Any]:
    """Give the centre of the sampler's variables, and a step for each: before they are squeezed to make it rise."""
    names, knots = list(numbered("weight", model.parameters)), log_knots(model)
    weights = np.array([guide.get(name, 0.0) / guide.get("shape", 1.0) for name in names])
    fall = max(steepest_fall(NUMPY, knots, list(weights)), 1e-9)
    steps = {f"{name}_step": column * unit for name, column in zip(names, bend_root(knots).T, strict=True)}
    return {"bend_centre": weights * np.arctanh(min(fall, 0.9)) / fall, **steps}
