"""A unit that fails by the first of several independent causes."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.families import weibull
from llbayes.families.ops import LOG_HALF, NODE_STEP, NUMPY, Ops, Tensor
from llbayes.model.forms import Form, Values, under
from llbayes.model.lives.altered import log_time_at
from llbayes.model.lives.life import Life, labelled_params

# For incidence: each cause's quantiles at these log odds cut time into stretches over which all of them are smooth.
_CUTS = np.array([-40, -30, -22, -16, -12, -9, -6.5, -4.5, -3, -1.5, 0, 1.5, 3, 4.5, 6.5, 9, 12, 16, 22, 30, 40])
_LEGENDRE = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True)
class Series(Life):
    """The least of the `lives`, one for each of the causes in `labels`."""

    labels: tuple[str, ...]
    lives: tuple[Life, ...]
    ops: Ops = NUMPY

    @property
    def name(self) -> str:
        return ", ".join(f"{label}: {life.name}" for label, life in zip(self.labels, self.lives, strict=True))

    @property
    def params(self) -> dict[str, Tensor]:
        return labelled_params(self.labels, self.lives)

    @property
    def tails(self) -> tuple[Tensor, Tensor]:
        left, right = zip(*(life.tails for life in self.lives), strict=True)
        return NUMPY.least(*left), sum(right)

    @property
    def typical(self) -> tuple[Tensor, Tensor]:
        centres, spreads = zip(*(life.typical for life in self.lives), strict=True)
        return self.ops.least(*centres), self.ops.least(*spreads)

    @property
    def underlying(self) -> Life:
        return self.lives[0].underlying

    @property
    def competing(self) -> tuple[Life, ...]:
        return self.lives

    def ending(self, code: int) -> Cause:
        return Cause(self.lives[code], self.lives[:code] + self.lives[code + 1 :])

    def at(self, z: Tensor) -> Tensor:
        return NUMPY.least(*(life.at(z) for life in self.lives))

    def log_sf(self, y: Tensor) -> Tensor:
        return sum(life.log_sf(y) for life in self.lives)

    def log_cdf(self, y: Tensor) -> Tensor:
        total = self.lives[0].log_cdf(y)
        for life in self.lives[1:]:  # F = F_new + R_new * F_so_far, in which nothing cancels
            total = self.ops.log_sum(life.log_cdf(y), life.log_sf(y) + total)
        return self.ops.below(total, 0.0)

    def log_hazard(self, y: Tensor) -> Tensor:
        return functools.reduce(self.ops.log_sum, (life.log_hazard(y) for life in self.lives))

    def log_density(self, y: Tensor) -> Tensor:
        return self.log_hazard(y) + self.log_sf(y)

    def quantile(self, log_p: Tensor, log_q: Tensor) -> Tensor:
        # The age is latest if one cause has all the cumulative hazard, and earliest if each has an equal share.
        target = weibull.quantile(NUMPY, log_p, log_q)
        low, high = (
            NUMPY.least(*(life.quantile(weibull.logcdf(NUMPY, level), -np.exp(level)) for life in self.lives))
            for level in (target - math.log(len(self.lives)), target)
        )
        return log_time_at(self, target, low, high)

    def log_incidence(self, code: int, y: Array) -> Array:
        """Give the log probability of failing by one cause by the log times `y`, whose shape is (points, 1).

        The parameters are vectors. The causes' integrals are scaled to sum to F exactly.
        """
        odds = _CUTS[:, None]
        cuts = [life.quantile(-NUMPY.softplus(-odds), -NUMPY.softplus(odds)) for life in self.lives]
        edges = np.sort(np.concatenate(np.broadcast_arrays(*cuts)), axis=0)
        y = np.minimum(y, edges[-1])
        passed = (edges[:, None] <= y).sum(axis=0)
        last_edge = np.where(passed > 0, np.take_along_axis(edges, np.maximum(passed - 1, 0), axis=0), y)
        each = []
        for index, life in enumerate(self.lives):
            ending = self.ending(index)
            # Before the first cut so few have failed that no cause has yet hidden another.
            pieces = np.vstack([life.log_cdf(edges[:1]), _integral(ending, edges[:-1], edges[1:])])
            to_edge = np.take_along_axis(np.logaddexp.accumulate(pieces), np.maximum(passed - 1, 0), axis=0)
            each.append(np.where(passed > 0, np.logaddexp(to_edge, _integral(ending, last_edge, y)), life.log_cdf(y)))
        share = each[code] - np.logaddexp.reduce(each)
        return np.where(y > -np.inf, share + self.log_cdf(y), -np.inf)


def _integral(ending: Cause, start: Array, stop: Array) -> Array:
    """Give the log of a cause's own probability of a short stretch, times the mean chance of escaping the others."""
    half, middle = (stop - start) / 2, (start + stop) / 2
    nodes = [middle + node * half for node in _LEGENDRE[0]]
    density = np.array([ending.own.log_density(y) + np.log(w) for y, w in zip(nodes, _LEGENDRE[1], strict=True)])
    weights = np.exp(density - density.max(axis=0))
    spared = sum(weight * np.exp(ending.spared(y)) for weight, y in zip(weights, nodes, strict=True))
    piece = ending.own.log_between(middle, half) + np.log(spared / weights.sum(axis=0))
    return np.where(np.isnan(piece), -np.inf, piece)


@dataclass(frozen=True)
class Cause:
    """Failing by the cause whose life is `own`, before any of the `others`."""

    own: Life
    others: tuple[Life, ...]

    def spared(self, y: Tensor) -> Tensor:
        """Give the log probability that no other cause has struck."""
        return sum(life.log_sf(y) for life in self.others)

    def log_density(self, y: Tensor) -> Tensor:
        return self.own.log_density(y) + self.spared(y)

    def log_cdf(self, y: Tensor) -> Tensor:
        return self._averaged(None, y, self.own.log_cdf(y))

    def log_between(self, y: Tensor, half: Tensor) -> Tensor:
        return self._averaged(y - half, y + half, self.own.log_between(y, half))

    def _split(self, start: Tensor | None, end: Tensor, log_within: Tensor) -> Tensor:
        """Give the share of this cause's own probability of a stretch that lies before the others' sharpest blow.

        That blow is at the median, within the stretch, of the cause whose density is highest there.
        """
        ops, middle, highest = self.own.ops, None, None
        for life in self.others:
            log_p = life.log_cdf(end) if start is None else ops.log_sum(life.log_cdf(start), life.log_cdf(end))
            log_before = 0.0 if start is None else life.log_sf(start)
            log_q = ops.log_sum(log_before, life.log_sf(end))
            median = life.quantile(*ops.both_tails(log_p + LOG_HALF, log_q + LOG_HALF))
            height = life.log_density(median) - log_before
            if highest is not None:
                median, height = (ops.where(height > highest, *pair) for pair in ((median, middle), (height, highest)))
            middle, highest = median, height
        if start is None:
            share = ops.exp(self.own.log_cdf(middle) - log_within)
        else:
            share = ops.exp(self.own.log_between((middle + start) / 2, (middle - start) / 2) - log_within)
        return ops.held(ops.where(share > 1e-100, ops.where(share < 1 - 1e-9, share, 0.5), 0.5))

    def _averaged(self, start: Tensor | None, end: Tensor, log_within: Tensor) -> Tensor:
        """Multiply this cause's own probability of a stretch by the mean chance, over it, of escaping the others.

        A steep rival makes that chance a step. So the mean is taken in two parts, whose nodes crowd at the step:
        each by the tanh-sinh rule (Takahasi and Mori, 1974). docs/algorithms.md derives it.
        """
        if not self.others:
            return log_within
        own, ops = self.own, self.own.ops
        odds = ops.nodes(log_within + self.spared(end))
        share = self._split(start, end, log_within)
        log_x, log_rest = -ops.softplus(-odds), -ops.softplus(odds)
        log_weight = math.log(NODE_STEP) + ops.log(math.pi**2 + odds * odds) / 2 + log_x + log_rest
        first, second = ops.log(share), ops.log1p(-share)
        at_start = 0.0 if start is None else self.spared(start)
        # For each part: its size, and the shares of the stretch's probability before and after each node.
        mean: Tensor = 0.0
        for size, before, after in (
            (first, first + log_x, ops.log_sum(second, first + log_rest)),
            (second, ops.log_sum(first, second + log_x), second + log_rest),
        ):
            log_p = before + log_within if start is None else ops.log_sum(own.log_cdf(start), before + log_within)
            log_q = ops.log_sum(own.log_sf(end), after + log_within)
            spared = self.spared(own.quantile(*ops.both_tails(log_p, log_q)))
            mean = mean + ops.total(ops.exp(size + log_weight + spared - at_start))
        return log_within + at_start + ops.log(mean)


@dataclass(frozen=True)
class SeriesForm:
    """A population for each cause. The name of each value starts with its cause and a colon."""

    labels: tuple[str, ...]
    forms: tuple[Form, ...]

    @property
    def parts(self) -> dict[str, Form]:
        """The form of each population, by the prefix of its values' names."""
        return {f"{label}:": form for label, form in zip(self.labels, self.forms, strict=True)}

    def life(self, values: Values, ops: Ops = NUMPY) -> Life:
        """Make the life."""
        return Series(self.labels, tuple(form.life(under(key, values), ops) for key, form in self.parts.items()), ops)
