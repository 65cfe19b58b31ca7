"""The log-likelihood of a batch of samples and its derivatives, in the coordinates where it is concave.

A point is laid out as theta is, but for ``z = a + b y`` with y the standardised log time: b takes the place of shape, a
and its terms' coefficients that of log scale, and other positive parameters are logs. The batch is the last axis.

A row's log probability depends on the point only through a few predictors, one for each parameter, and each linear in
its part of the point. So its derivatives in those, which `tracing` supplies, give all the others by the chain rule.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from llbayes.arrays import Array, pieces
from llbayes.model.likelihood import classify, log_probability
from llbayes.model.forms import Form
from llbayes.model.model import Model
from llbayes.solver import tracing

# Below both of these NumPy is nearly as quick, and numba need not be imported.
_KERNEL_SAMPLES, _KERNEL_CELLS = 64, 20_000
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

    form: Form
    predictors: tuple[Predictor, ...]

    @classmethod
    def of(cls, model: Model) -> Layout:
        """Lay out the parameters that make a life."""
        parameters = [one for one in model.parameters.values() if one.index < model.extras.stop]
        logged = {one.name: bool(model.positive[one.index]) and one is not model.shape for one in parameters}
        predictors = (Predictor(one.name, one.index, one.place.stop, logged[one.name]) for one in parameters)
        return cls(model.form, tuple(predictors))


@cache
def _program(layout: Layout, kind: str, varied: tuple[Predictor, ...]) -> Callable[..., tuple[Any, ...]]:
    """Give rows' log probability, its slope in each `varied` predictor, and its curvature in each pair of them."""
    symbols = {predictor: tracing.symbol(f"predictor{index}") for index, predictor in enumerate(layout.predictors)}
    values = {one.name: tracing.TRACE.exp(symbol) if one.logged else symbol for one, symbol in symbols.items()}
    # The predictor in scale's place is a, which shifts z; that in shape's is b.
    life = layout.form.life(values | {"shift": values["scale"], "scale": 0.0}, tracing.TRACE)
    value = log_probability(kind, life, tracing.symbol("y"), tracing.symbol("half"))
    slopes = {one: tracing.derivative(value, symbols[one]) for one in varied}
    pairs = itertools.combinations_with_replacement(varied, 2)
    curvatures = [tracing.derivative(slopes[other], symbols[one]) for one, other in pairs]
    inputs = ["y", "half", *(symbol.operation for symbol in symbols.values())]
    return tracing.function(inputs, [value, *slopes.values(), *curvatures])


@dataclass(frozen=True)
class Block:
    """The rows of one kind. `y`, `weight` and `half` have one row per sample, or one that all samples share.

    `terms` has the matrix of each parameter that has a formula, with a column of ones first.
    """

    kind: str
    y: Array
    weight: Array
    half: Array | None = None
    terms: Mapping[str, Array] = field(default_factory=dict)

    def part(self, samples: Array, rows: slice) -> Block:
        """Select some samples and rows."""

        def pick(array: Array) -> Array:
            return array[:, rows] if len(array) == 1 else array[samples, rows]

        terms = {name: matrix[rows] for name, matrix in self.terms.items()}
        return Block(self.kind, pick(self.y), pick(self.weight), None if self.half is None else pick(self.half), terms)


@dataclass(frozen=True)
class Sample:
    """One or more samples, sorted into blocks."""

    layout: Layout
    blocks: tuple[Block, ...]

    @classmethod
    def of(
        cls, layout: Layout, lower: Array, upper: Array, count: Array, entry: Array | None, terms: Mapping[str, Array]
    ) -> Sample:
        """Build from standardised log times of shape (samples, rows). An `entry` of -inf means none."""

        def terms_at(rows: Array) -> dict[str, Array]:
            return {name: np.column_stack([np.ones(len(rows)), matrix[rows]]) for name, matrix in terms.items()}

        masks, y, half = classify(lower, upper)
        blocks = []
        for kind, mask in masks.items():
            present = mask & (count > 0) if len(mask) > 1 else mask
            rows = np.flatnonzero(present.any(axis=0))
            times, weight = y.take(rows, axis=1), count.take(rows, axis=1).astype(float, copy=False)
            widths = half.take(rows, axis=1) if half is not None and kind == "interval" else None
            if len(mask) > 1 and not (mine := present.take(rows, axis=1)).all():  # in some samples it is another kind
                times, weight = np.where(mine, times, 0.0), weight * mine
                widths = None if widths is None else np.where(mine, widths, 1.0)
            blocks.append(Block(kind, times, weight, widths, terms_at(rows)))
        if entry is not None:  # dividing by R(entry) is a survivor with a negative count
            late = np.flatnonzero(entry > -np.inf)
            blocks.append(Block("right", entry[None, late], -1.0 * count.take(late, axis=1), None, terms_at(late)))
        return cls(layout, tuple(block for block in blocks if block.y.size))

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
        varied = tuple(predictor for predictor in self.layout.predictors if free[predictor.start])
        large = max(batch, len(self.blocks[0].y)) >= _KERNEL_SAMPLES or batch * self.width >= _KERNEL_CELLS
        for block in self.blocks:
            width = block.y.shape[1]
            if large and size == 2 and self.layout.form.family.logistic and block.kind in ("exact", "right"):
                from llbayes.solver.kernel import add_logistic

                exact = block.kind == "exact"
                add_logistic(np.ascontiguousarray(points), samples, block.y, block.weight, exact, *total)
            elif len(block.y) == len(block.weight) == 1 and batch * width <= _CELLS:
                self._add(block, points, varied, total)
            else:
                for rows, some in itertools.product(
                    pieces(width, 1, _CELLS), pieces(batch, min(width, _CELLS), _CELLS)
                ):
                    share = Derivatives(*(array[..., some] for array in total))
                    self._add(block.part(samples[some], rows), points[:, some], varied, share)
        return total if free.all() else Derivatives(total.value, total.gradient[free], total.hessian[free][:, free])

    def _add(self, block: Block, points: Array, varied: tuple[Predictor, ...], total: Derivatives) -> None:
        """Add one block's terms to `total`."""
        terms, weight = block.terms, block.weight
        predictors = [
            points[one.start : one.stop].T @ terms[one.name].T if one.name in terms else points[one.start, :, None]
            for one in self.layout.predictors
        ]
        outputs = iter(_program(self.layout, block.kind, varied)(block.y, block.half, *predictors))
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


def _summed(values: Array, weight: Array, terms: Array | None) -> Array:
    """Sum weighted values over the rows, times each of the `terms` if there are any."""
    if terms is not None:
        return np.asarray(((values * weight) @ terms).T)
    by_row = getattr(values, "shape", ())[-1:] == weight.shape[-1:]
    total: Array = np.vecdot(values, weight) if by_row else (values * weight).sum(axis=-1)
    return total
