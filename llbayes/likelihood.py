"""The one likelihood, for NumPy and PyTensor: a row adds ``count * (log P - log R(entry))``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.families.family import Family
from llbayes.families.ops import Ops, Tensor

KINDS = ("exact", "right", "left", "interval")
_NARROW = 1e-9  # a narrower interval's probability would be lost in rounding, so it is taken as an exact time


def log_probability(kind: str, family: Family, ops: Ops, z: Tensor, half: Tensor, extras: Sequence[Tensor]) -> Tensor:
    """Give log P on the scale of Z. An interval runs from ``z - half`` to ``z + half``."""
    if kind != "interval":
        return {"exact": family.logpdf, "right": family.logsf, "left": family.logcdf}[kind](ops, z, *extras)
    # Take the difference in whichever tail is smaller, where it doesn't round to nothing.
    below, above = family.logcdf(ops, z + half, *extras), family.logsf(ops, z - half, *extras)
    whole = ops.where(above < below, above, below)
    part = ops.where(above < below, family.logsf(ops, z + half, *extras), family.logcdf(ops, z - half, *extras))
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
class Rows:
    """Data as `unit_loglik` wants them: which terms are needed, and the columns (arrays or tensors) they use."""

    kinds: tuple[str, ...]
    columns: Mapping[str, Tensor]

    @classmethod
    def of(cls, lower: Array, upper: Array, entry: Array) -> "Rows":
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


def unit_loglik(family: Family, ops: Ops, rows: Rows, mu: Tensor, shape: Tensor, extras: Sequence[Tensor]) -> Tensor:
    """Give the log-likelihood, on the time scale, of one unit of each row. Rows lie along the last axis."""
    columns = rows.columns
    z = shape * (columns["log_time"] - mu)
    total: Tensor = 0.0
    for kind in rows.kinds:
        mine = ops.equal(columns["kind"], KINDS.index(kind)) if len(rows.kinds) > 1 else None

        def only(value: Tensor, otherwise: float, mine: Tensor = mine) -> Tensor:
            return value if mine is None else ops.where(mine, value, otherwise)

        half = only(shape * columns["half_width"], 1.0) if kind == "interval" else None
        term = log_probability(kind, family, ops, only(z, 0.0), half, extras)
        if kind == "exact":
            term = term + ops.log(shape) - columns["log_time"]
        total = total + only(term, 0.0)
    if "late" in columns:
        z_entry = columns["late"] * shape * (columns["log_entry"] - mu)
        total = total - columns["late"] * family.logsf(ops, z_entry, *extras)
    return total
