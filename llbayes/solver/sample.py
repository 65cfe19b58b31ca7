"""The log-likelihood of a batch of samples and its derivatives, in the solver's `coordinates`.

The batch is the last axis. A row's log probability depends on the point only through a few predictors, one for each
parameter, and each linear in its part of the point. So its derivatives in those, which `tracing` supplies, give all
the others by the chain rule.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from llbayes.arrays import Array, pieces
from llbayes.model.forms import AnyForm, under
from llbayes.model.likelihood import classify, classify_windows, log_probability
from llbayes.model.model import Model
from llbayes.solver import tracing
from llbayes.solver.coordinates import form_values

# Below both of these NumPy is nearly as quick, and numba need not be imported.
_KERNEL_SAMPLES, _KERNEL_CELLS = 64, 20_000
RISE = "rise"  # the kind of a block that is no data, but a barrier that keeps a spline rising
_CELLS = 2**14  # evaluated at a time, so that the many intermediate arrays stay in the processor's cache


class Derivatives(NamedTuple):
    """A function's value (batch,), gradient (k, batch) and Hessian (k, k, batch)."""

    value: Array
    gradient: Array
    hessian: Array


class Predictor(NamedTuple):
    """A parameter as the solver moves it: its place in a point, and whether that holds its log."""

    name: str
    start: int
    stop: int
    logged: bool


@dataclass(frozen=True)
class Layout:
    """A model's form, and its predictors."""

    form: AnyForm
    predictors: tuple[Predictor, ...]

    @classmethod
    def of(cls, model: Model) -> Layout:
        """Lay out the parameters that make a life. The terms of shape's formula are a predictor of their own."""
        predictors = []
        for part, one in model.walk():
            start, stop = part.place.start + one.index, part.place.start + one.place.stop
            if one.name == "shape":
                predictors.append(Predictor(f"{part.prefix}shape", start, start + 1, False))
                predictors += [Predictor(f"{part.prefix}stretch", start + 1, stop, False)] if one.design else []
            elif one.name != "group_sd":
                predictors.append(Predictor(part.prefix + one.name, start, stop, bool(model.positive[start])))
        return cls(model.form, tuple(predictors))


@cache
def _program(
    layout: Layout, kind: str, cause: int | None, varied: tuple[Predictor, ...], constants: tuple[str, ...]
) -> Callable[..., tuple[Any, ...]]:
    """Give rows' log probability, its slope in each `varied` predictor, and its curvature in each pair of them."""
    ops, y, half = tracing.TRACE, tracing.symbol("y"), tracing.symbol("half")
    symbols = {predictor: tracing.symbol(f"predictor{index}") for index, predictor in enumerate(layout.predictors)}
    given = {one.name: ops.exp(symbol) if one.logged else symbol for one, symbol in symbols.items()}
    given |= {name: tracing.symbol(name) for name in constants}
    values = {
        prefix + name: value
        for prefix in layout.form.parts
        for name, value in form_values(ops, under(prefix, given)).items()
    }
    if kind == RISE:
        value = sum(map(ops.log, layout.form.parts[""].spline(values).lowest_slopes(ops)))
    elif "spread" in given:  # a threshold is subtracted from time itself, so log time can't stay stretched
        value = log_probability(kind, layout.form.life(values, ops), y * given["spread"], half * given["spread"])
        value = value + ops.log(given["spread"]) if kind == "exact" else value
    else:
        value = log_probability(kind, layout.form.life(values, ops), y, half, cause)
    slopes = {one: tracing.derivative(value, symbols[one]) for one in varied}
    pairs = itertools.combinations_with_replacement(varied, 2)
    curvatures = [tracing.derivative(slopes[other], symbols[one]) for one, other in pairs]
    inputs = ["y", "half", *(symbol.operation for symbol in symbols.values()), *constants]
    return tracing.function(inputs, [value, *slopes.values(), *curvatures])


@dataclass(frozen=True)
class Block:
    """The rows of one kind. `y`, `weight` and `half` have one row per sample, or one that all samples share.

    `terms` has the matrix of each parameter that has a formula. `cause` is that of these failures, if they have one.
    """

    kind: str
    y: Array
    weight: Array
    half: Array | None = None
    terms: Mapping[str, Array] = field(default_factory=dict)
    cause: int | None = None

    def part(self, samples: Array, rows: slice) -> Block:
        """Select some samples and rows."""

        def pick(array: Array) -> Array:
            return array[:, rows] if len(array) == 1 else array[samples, rows]

        terms = {name: matrix[rows] for name, matrix in self.terms.items()}
        half = None if self.half is None else pick(self.half)
        return Block(self.kind, pick(self.y), pick(self.weight), half, terms, self.cause)


@dataclass(frozen=True)
class Sample:
    """One or more samples, sorted into blocks. Each of the `constants` has one value, or one for each sample."""

    layout: Layout
    blocks: tuple[Block, ...]
    constants: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        layout: Layout,
        ends: tuple[Array, Array],
        count: Array,
        window: tuple[Array, Array] | None,
        causes: Array | None,
        terms: Mapping[str, Array],
        constants: Mapping[str, Array],
    ) -> Sample:
        """Build from standardised log times of shape (samples, rows), and any entry and cutoff of shape (1, rows)."""
        masks, y, half = classify(*ends)
        blocks = []
        for kind, mask in masks.items():
            if causes is None or kind == "right":
                blocks.append(_block(kind, mask, y, half, count, terms))
            else:
                for code in range(len(layout.form.parts)):
                    blocks.append(replace(_block(kind, mask & (causes == code), y, half, count, terms), cause=code))
        if window is not None:  # dividing by a window's probability is a row with a negative count
            masks, y, half = classify_windows(*window)
            blocks += [_block(kind, mask, y, half, -1.0 * count, terms) for kind, mask in masks.items()]
        return cls(layout, tuple(block for block in blocks if block.y.size), constants)

    def with_barrier(self, weight: float) -> Sample:
        """Add `weight` times the logs of a spline's lowest slopes."""
        terms = {name: 0 * matrix[:1] for name, matrix in self.blocks[0].terms.items()}
        return replace(self, blocks=(*self.blocks, Block(RISE, np.zeros((1, 1)), np.full((1, 1), weight), None, terms)))

    @cached_property
    def width(self) -> int:
        """The number of rows in all blocks."""
        return sum(block.y.shape[1] for block in self.blocks)

    def value(self, points: Array, samples: Array | None = None) -> Array:
        """Give the log-likelihood alone, up to a constant; by default that of the first sample."""
        samples = np.zeros(points.shape[1], dtype=int) if samples is None else samples
        return self.derivatives(points, samples, np.zeros(len(points), dtype=bool)).value

    def derivatives(self, points: Array, samples: Array, free: Array) -> Derivatives:
        """Evaluate ``points[:, i]`` on sample ``samples[i]``, with derivatives in the `free` coordinates."""
        size, batch = points.shape
        total = Derivatives(np.zeros(batch), np.zeros((size, batch)), np.zeros((size, size, batch)))
        varied = tuple(one for one in self.layout.predictors if free[one.start : one.stop].any())
        large = max(batch, len(self.blocks[0].y)) >= _KERNEL_SAMPLES or batch * self.width >= _KERNEL_CELLS
        compiled = large and size == 2 and all(form.family.logistic for form in self.layout.form.parts.values())
        for block in self.blocks:
            width, cells = block.y.shape[1], _CELLS
            if block.cause is not None and block.kind != "exact":  # each such row takes a quadrature
                cells //= 32
            if compiled and block.kind in ("exact", "right"):
                from llbayes.solver.kernel import add_logistic

                exact = block.kind == "exact"
                add_logistic(np.ascontiguousarray(points), samples, block.y, block.weight, exact, *total)
            elif len(block.y) == len(block.weight) == 1 and batch * width <= cells:
                self._add(block, points, samples, varied, total)
            else:
                for rows, some in itertools.product(pieces(width, 1, cells), pieces(batch, min(width, cells), cells)):
                    share = Derivatives(*(array[..., some] for array in total))
                    self._add(block.part(samples[some], rows), points[:, some], samples[some], varied, share)
        return total if free.all() else Derivatives(total.value, total.gradient[free], total.hessian[free][:, free])

    def _add(
        self, block: Block, points: Array, samples: Array, varied: tuple[Predictor, ...], total: Derivatives
    ) -> None:
        """Add one block's terms to `total`."""
        terms, weight = block.terms, block.weight
        predictors = [
            points[one.start : one.stop].T @ terms[one.name].T if one.name in terms else points[one.start, :, None]
            for one in self.layout.predictors
        ]
        constants = [values[samples, None] if values.ndim else values for values in self.constants.values()]
        program = _program(self.layout, block.kind, block.cause, varied, tuple(self.constants))
        outputs = iter(program(block.y, block.half, *predictors, *constants))
        total.value[:] += _summed(next(outputs), weight, None)
        for one in varied:
            total.gradient[one.start : one.stop] += _summed(next(outputs), weight, terms.get(one.name))
        for one, other in itertools.combinations_with_replacement(varied, 2):
            curvature, first, second = next(outputs), terms.get(one.name), terms.get(other.name)
            cell = total.hessian[one.start : one.stop, other.start : other.stop]
            if first is None or second is None:
                cell += _summed(curvature, weight, second if first is None else first).reshape(*cell.shape[:2], -1)
            else:
                cell += [_summed(curvature, weight * column, second) for column in first.T]
            if one is not other:
                total.hessian[other.start : other.stop, one.start : one.stop] = cell.swapaxes(0, 1)


def _block(kind: str, mask: Array, y: Array, half: Array | None, count: Array, terms: Mapping[str, Array]) -> Block:
    """Gather the rows that are of one kind in any sample."""
    present = mask & (count > 0) if len(mask) > 1 else mask
    rows = np.flatnonzero(present.any(axis=0))
    times, weight = y.take(rows, axis=1), count.take(rows, axis=1).astype(float, copy=False)
    widths = half.take(rows, axis=1) if half is not None and kind == "interval" else None
    if len(mask) > 1 and not (mine := present.take(rows, axis=1)).all():  # in some samples it is another kind
        times, weight = np.where(mine, times, 0.0), weight * mine
        widths = None if widths is None else np.where(mine, widths, 1.0)
    return Block(kind, times, weight, widths, {name: matrix[rows] for name, matrix in terms.items()})


def _summed(values: Array, weight: Array, terms: Array | None) -> Array:
    """Sum weighted values over the rows, times each of the `terms` if there are any."""
    if terms is not None:
        return np.asarray(((values * weight) @ terms).T)
    by_row = getattr(values, "shape", ())[-1:] == weight.shape[-1:]
    total: Array = np.vecdot(values, weight) if by_row else (values * weight).sum(axis=-1)
    return total
