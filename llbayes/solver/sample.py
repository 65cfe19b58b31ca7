"""The log-likelihood and its derivatives for a batch of samples, in the coordinates where it is concave.

A point is ``(a, b, gamma..., extras...)``, with ``z = a + b y + x @ gamma`` for the standardised log time y. Positive
extras are held as logs. The batch lies along the last axis.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from llbayes.arrays import PIECE, Array, pieces
from llbayes.families.family import Family
from llbayes.families.ops import NUMPY, Tensor
from llbayes.likelihood import classify, log_probability

Derivatives = tuple[Array, Array, Array]  # value (B,), gradient (k, B), Hessian (k, k, B)
# Below both of these NumPy is nearly as quick, and numba need not be imported.
_KERNEL_SAMPLES, _KERNEL_CELLS = 64, 20_000


@dataclass(frozen=True)
class Block:
    """The rows of one kind. `y`, `weight` and `half` have one row per sample, or one that all samples share."""

    kind: str
    y: Array
    weight: Array
    x: Array | None = None
    half: Array | None = None

    def part(self, samples: Array, rows: slice) -> Block:
        """Select some samples and rows."""

        def pick(array: Array) -> Array:
            return array[:, rows] if len(array) == 1 else array[samples, rows]

        x, half = None if self.x is None else self.x[rows], None if self.half is None else pick(self.half)
        return Block(self.kind, pick(self.y), pick(self.weight), x, half)


@dataclass(frozen=True)
class Sample:
    """One or more samples, sorted into blocks."""

    family: Family
    blocks: tuple[Block, ...]

    @classmethod
    def of(
        cls,
        family: Family,
        lower: Array,
        upper: Array,
        count: Array,
        entry: Array | None = None,
        x: Array | None = None,
    ) -> Sample:
        """Build from standardised log times of shape (samples, rows). An `entry` of -inf means none."""
        masks, y, half = classify(lower, upper)
        blocks = []
        for kind, mask in masks.items():
            present = mask & (count > 0) if len(mask) > 1 else mask
            rows = np.flatnonzero(present.any(axis=0))
            if not len(rows):
                continue
            times, weight = y.take(rows, axis=1), count.take(rows, axis=1).astype(float, copy=False)
            widths = half.take(rows, axis=1) if half is not None and kind == "interval" else None
            mine = present.take(rows, axis=1) if len(mask) > 1 else None
            if mine is not None and not mine.all():
                times, weight = np.where(mine, times, 0.0), weight * mine
                widths = None if widths is None else np.where(mine, widths, 1.0)
            blocks.append(Block(kind, times, weight, None if x is None else x[rows], widths))
        if entry is not None:  # dividing by R(entry) is a survivor with a negative count
            late = np.flatnonzero(entry > -np.inf)
            blocks.append(Block("right", entry[None, late], -1.0 * count.take(late, 1), None if x is None else x[late]))
        return cls(family, tuple(blocks))

    @cached_property
    def _exact_units(self) -> Array:
        return sum((block.weight.sum(axis=1) for block in self.blocks if block.kind == "exact"), np.zeros(1))

    @cached_property
    def _has_exact(self) -> bool:
        return any(block.kind == "exact" for block in self.blocks)

    @cached_property
    def width(self) -> int:
        """The number of rows in all blocks."""
        return sum(block.y.shape[1] for block in self.blocks)

    def value(self, point: Array) -> Array:
        """Give the log-likelihood of the first sample at each point, up to a constant."""
        return self.linear(point, np.zeros(point.shape[1], dtype=int), slopes=False)[0]

    def linear(self, point: Array, samples: Array, slopes: bool = True) -> Derivatives:
        """Evaluate ``point[:, i]`` on sample ``samples[i]``, with derivatives in all but the extras."""
        size, batch = len(point) - len(self.family.extras), len(samples)
        value, gradient, hessian = np.zeros(batch), np.zeros((size, batch)), np.zeros((size, size, batch))
        large = max(batch, len(self.blocks[0].y)) >= _KERNEL_SAMPLES or batch * self.width >= _KERNEL_CELLS
        compiled = large and self.family.name == "loglogistic" and size == 2
        extras = self.family.from_working(point[size:])
        for block in self.blocks:
            if compiled and block.kind in ("exact", "right"):
                from llbayes.solver.kernel import add_logistic

                where = np.ascontiguousarray(point)
                add_logistic(where, samples, block.y, block.weight, block.kind == "exact", value, gradient, hessian)
                continue
            width = block.y.shape[1]
            if batch == len(block.y) == len(block.weight) == 1 and width <= PIECE:
                _add(self.family, block, point[:size], extras, (value, gradient, hessian), slopes)
                continue
            for rows in pieces(width, 1):
                for some in pieces(batch, min(width, PIECE)):
                    out = value[some], gradient[:, some], hessian[:, :, some]
                    theirs = [extra[some, None] for extra in extras]
                    _add(self.family, block.part(samples[some], rows), point[:size, some], theirs, out, slopes)
        if self._has_exact:  # the Jacobian from z to y
            units, b = self._exact_units[samples if len(self._exact_units) > 1 else 0], point[1]
            value += units * np.log(b)
            gradient[1] += units / b
            hessian[1, 1] -= units / (b * b)
        return value, gradient, hessian

    def derivatives(self, point: Array, samples: Array, free: Array) -> Derivatives:
        """Evaluate as `linear` does, with derivatives in the `free` coordinates alone."""
        size = len(point) - len(self.family.extras)
        varied = [index for index in range(size, len(point)) if free[index]]
        value, gradient, hessian = self._differenced(point, samples, varied) if varied else self.linear(point, samples)
        keep = np.r_[free[:size], np.ones(len(varied), dtype=bool)] if len(point) > size else free
        return (value, gradient, hessian) if keep.all() else (value, gradient[keep], hessian[keep][:, keep])

    def _differenced(self, point: Array, samples: Array, varied: list[int]) -> Derivatives:
        """Add the derivatives in the extras by central differences, about a point just inside their region."""
        size, step = len(point) - len(self.family.extras), 1e-5 if self.family.region else 1e-4
        inward = np.zeros_like(point)
        if self.family.region:
            inward[varied] = _inward(self.family, point[size:], [index - size for index in varied], 2 * step)
        unit = np.eye(len(point))[varied] * step
        pairs = list(itertools.combinations(range(len(varied)), 2))
        shifts = np.array(
            [0 * unit[0], *unit, *-unit, *(sign * (unit[i] - unit[j]) for i, j in pairs for sign in (1, -1))]
        )
        points = np.concatenate([*((point + inward)[None] + shifts[:, :, None]), point], axis=1)
        values, slopes, curves = (
            part.reshape(*part.shape[:-1], -1, len(samples))
            for part in self.linear(points, np.tile(samples, len(shifts) + 1))
        )
        count = len(varied)
        up, down = slice(1, 1 + count), slice(1 + count, 1 + 2 * count)
        own = (values[up] - 2 * values[0] + values[down]) / step**2
        among = own[:, None] * np.eye(count)[:, :, None]
        for index, (i, j) in enumerate(pairs):
            across = (values[1 + 2 * count + 2 * index :][:2].sum(axis=0) - 2 * values[0]) / step**2
            among[i, j] = among[j, i] = (own[i] + own[j] - across) / 2
        mixed = (slopes[:, up] - slopes[:, down]) / (2 * step)
        own_slopes = (values[up] - values[down]) / (2 * step) - np.einsum("ijb,jb->ib", among, inward[varied])
        top, bottom = np.concatenate([curves[:, :, -1], mixed], 1), np.concatenate([mixed.swapaxes(0, 1), among], 1)
        return values[-1], np.concatenate([slopes[:, -1], own_slopes]), np.concatenate([top, bottom])


def _inward(family: Family, extras: Array, varied: list[int], margin: float) -> Array:
    """Give a small shift of the `varied` extras that clears every edge of the region by `margin`."""
    region = np.array(family.region, dtype=float)
    region = region[region[:, varied].any(axis=1)]
    close = (region[:, -1:] - region[:, :-1] @ extras < margin).any(axis=0)
    middle = -0.5  # inside the region along either axis, whatever the other extra is fixed at
    towards = middle - extras[varied]
    shift: Array = np.where(close, 4 * margin * towards, 0.0)
    return shift


def _add(family: Family, block: Block, point: Array, extras: Sequence[Tensor], out: Derivatives, slopes: bool) -> None:
    """Add one block's terms to `out`, by the chain rule from their derivatives in z."""
    value, gradient, hessian = out
    y, weight, x, b = block.y, block.weight, block.x, point[1][:, None]
    z = point[0][:, None] + b * y
    if x is not None:
        z += point[2:].T @ x.T
    half = None if block.half is None else b * block.half
    log_p = log_probability(block.kind, family, NUMPY, z, half, extras)
    value += np.vecdot(log_p, weight)
    if not slopes:
        return
    if half is not None:
        high, low = (np.exp(family.logpdf(NUMPY, end, *extras) - log_p) for end in (z + half, z - half))
        high_slope = np.where(high > 0, high * family.derivatives(z + half, *extras)[0], 0)
        low_slope = low * family.derivatives(z - half, *extras)[0]
        high = np.where(high > 0, high, 0)
        first, widening = high - low, high + low
        second = high_slope - low_slope - first**2
    elif block.kind == "exact":
        first, second = family.derivatives(z, *extras)
    else:
        if block.kind == "right":
            first = -np.exp(family.loghazard(z, *extras))
        else:
            first = np.exp(family.logpdf(NUMPY, z, *extras) - log_p)
        second = np.where(first != 0, first * (family.derivatives(z, *extras)[0] - first), 0)
    first, second = weight * first, weight * second
    with_b = second * y
    gradient[0] += first.sum(axis=1)
    gradient[1] += np.vecdot(first, y)
    hessian[1, 1] += np.vecdot(with_b, y)
    if block.half is not None:  # b also stretches an interval about its midpoint
        stretch = weight * block.half
        across = stretch * (high_slope + low_slope - (high - low) * widening)
        gradient[1] += np.vecdot(stretch, widening)
        hessian[1, 1] += 2 * np.vecdot(across, y) + np.vecdot(
            stretch * block.half, high_slope - low_slope - widening**2
        )
        with_b += across
    hessian[0, 0] += second.sum(axis=1)
    hessian[0, 1] += with_b.sum(axis=1)
    hessian[1, 0] = hessian[0, 1]
    if x is not None:
        gradient[2:] += (first @ x).T
        hessian[0, 2:] += (second @ x).T
        hessian[1, 2:] += (with_b @ x).T
        hessian[2:, :2] = hessian[:2, 2:].swapaxes(0, 1)
        for index, column in enumerate(x.T, 2):
            hessian[index, 2:] += ((second * column) @ x).T
