"""The one likelihood, for NumPy, PyTensor and the solver: a row adds ``count * (log P - log R(entry))``."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.families.ops import Tensor
from llbayes.model.lives import Life

KINDS = ("exact", "right", "left", "interval")
_NARROW = 1e-9  # a narrower interval's probability would be lost in rounding, so it is taken as an exact time


def log_probability(kind: str, life: Life, y: Tensor, half: Tensor) -> Tensor:
    """Give log P for rows of one kind at the log time `y`. An interval runs from ``y - half`` to ``y + half``."""
    if kind != "interval":
        return {"exact": life.log_density, "right": life.log_sf, "left": life.log_cdf}[kind](y)
    # Take the difference in whichever tail is smaller, where it doesn't round to nothing.
    ops, below, above = life.ops, life.log_cdf(y + half), life.log_sf(y - half)
    whole = ops.where(above < below, above, below)
    part = ops.where(above < below, life.log_sf(y + half), life.log_cdf(y - half))
    return whole + ops.log1mexp(part - whole)


def classify(lower: Array, upper: Array) -> tuple[dict[str, Array], Array, Array | None]:
    """Sort rows, given by the logs of their ends, into kinds.

    Returns a mask for each kind present, each row's one log time (an interval's midpoint), and half-widths if any.
    """
    exact, right = lower == upper, upper == np.inf
    masks, y, half = {"exact": exact, "right": right}, lower, None
    vague = ~(exact | right)
    if vague.any():
        with np.errstate(invalid="ignore"):
            half = (upper - lower) / 2
        narrow = vague & (half < _NARROW)
        left, interval = vague & (lower == -np.inf), vague & ~narrow & (lower > -np.inf)
        masks |= {"exact": exact | narrow, "left": left, "interval": interval}
        half = np.where(interval, half, 0.0)
        y = np.where(left, upper, lower + half)
    return {kind: mask for kind, mask in masks.items() if mask.any()}, y, half


@dataclass(frozen=True)
class Columns:
    """Data as `unit_loglik` wants them: which terms are needed, and the columns (arrays or tensors) they use."""

    kinds: tuple[str, ...]
    columns: Mapping[str, Tensor]

    @classmethod
    def of(cls, lower: Array, upper: Array, entry: Array) -> "Columns":
        """Prepare rows given on the time scale."""
        with np.errstate(divide="ignore"):
            masks, y, half = classify(np.log(lower), np.log(upper))
        columns = {"log_time": y}
        if len(masks) > 1:
            columns["kind"] = sum(KINDS.index(kind) * mask for kind, mask in masks.items()) + np.zeros(len(y))
        if "interval" in masks and half is not None:
            columns["half_width"] = half
        if entry.any():
            columns |= {"late": (entry > 0).astype(float), "log_entry": np.log(np.where(entry > 0, entry, 1))}
        return cls(tuple(masks), columns)


def unit_loglik(life: Life, rows: Columns) -> Tensor:
    """Give the log-likelihood, on the time scale, of one unit of each row. Rows lie along the last axis."""
    ops, columns, several = life.ops, rows.columns, len(rows.kinds) > 1
    total: Tensor = 0.0
    for kind in rows.kinds:
        y, half = columns["log_time"], columns.get("half_width")
        if several:  # the other kinds' rows get a harmless time, lest they spoil a gradient
            mine = ops.equal(columns["kind"], KINDS.index(kind))
            y = ops.where(mine, y, life.at(0.0))
            half = ops.where(mine, half, life.at(1.0) - life.at(0.0)) if kind == "interval" else None
        term = log_probability(kind, life, y, half)
        term = term - y if kind == "exact" else term
        total = total + (ops.where(mine, term, 0.0) if several else term)
    return total - log_entered(life, columns) if "late" in columns else total


def log_entered(life: Life, columns: Mapping[str, Tensor]) -> Tensor:
    """Give log R at each row's entry age: 0 for a unit watched from new."""
    return columns["late"] * life.log_sf(life.ops.where(columns["late"] > 0, columns["log_entry"], life.at(0.0)))
