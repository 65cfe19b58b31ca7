"""The profile likelihood of a family's extras: at fixed values of them, the maximum over everything else.

With the extras free the likelihood can have several peaks, or rise again towards a limit of the family, and a climb
finds only the peak nearest its start. Slices through the whole range of the extras show them all.
"""

import itertools

import numpy as np

from llbayes.arrays import Array
from llbayes.families.family import Extra
from llbayes.kernel.newton import Ascent
from llbayes.solver.problem import Problem
from llbayes.solver.starts import starts as first_starts

_SUMMITS = 6
_HOPELESS = 10.0  # a slice this far below the best log-likelihood is outside any interval
_PAST_LIMIT = 1e3  # slices go this factor past a limit, so that their height is as good as the limit's


def at(problem: Problem, extras: Array, near: Array | None = None) -> Ascent:
    """Maximise at each column of `extras`, which are on their working scale, starting from the points `near` too."""
    model = problem.model
    centre = problem.climb(problem.sample, first_starts(problem)[:, :1], free=problem.linear, tolerance=1e-3).point
    # Where the density can have two modes, the bulk of the data may sit in either, or astride them.
    variants = [(0.0, 1.0), (1.0, 1.0), (-1.0, 1.0), (0.0, 1.6)] if not model.family.log_concave else [(0.0, 1.0)]
    starts = _matched(problem, centre, extras, variants)
    starts += [] if near is None else _matched(problem, near, extras, variants[:1])
    tops = problem.climb(problem.sample, np.hstack(starts), free=problem.linear)
    return tops.best_of(len(starts), np.nan_to_num(tops.value, nan=-np.inf))


def _matched(problem: Problem, point: Array, extras: Array, variants: list[tuple[float, float]]) -> list[Array]:
    """Move points to other extras, keeping two quantiles of life among the failures about where they were.

    There is an array for each of the `variants`, which are a further shift and stretch.
    """
    model, found = problem.model, []
    chances = np.array([[0.2], [0.8]]) * max(model.data.failures, 0.5) / model.data.n
    placed = np.vstack([np.broadcast_to(point[: model.extras.start], (model.extras.start, extras.shape[1])), extras])
    both = np.hstack([point, placed])
    z = np.broadcast_to(model.family.ppf(chances, *problem.extras(both)), (2, both.shape[1]))
    old, new = np.hsplit(z, [point.shape[1]])
    for shift, stretch in variants:
        moved = placed.copy()
        factor = stretch * (new[1] - new[0]) / (old[1] - old[0]) if problem.free[problem.b_index] else 1
        moved[[problem.b_index, *range(model.scale.index, model.extras.start)]] *= factor
        if problem.free[problem.a_index]:
            moved[problem.a_index] += new.mean(axis=0) - factor * old.mean(axis=0) + shift
        found.append(moved)
    return found


def _axis(problem: Problem, extra: Extra) -> Array:
    """Give the working values at which to slice along one extra."""
    model = problem.model
    if extra.name in model.fixed:
        return np.array([np.log(model.fixed[extra.name]) if extra.positive else model.fixed[extra.name]])
    if extra.limits:  # smaller values need `_approach`, and among large ones little changes
        return np.append(np.arange(-2.5, 5.1, 0.5), np.linspace(6, np.log(extra.limits[1].value * _PAST_LIMIT), 5))
    if extra.positive:
        return np.log([extra.neutral])
    # Near the ends of their range the lambdas change a tail's weight quickly, so the points crowd there.
    return np.sin(np.linspace(-1, 1, 21 if len(model.free_extras) == 1 else 9) * np.pi / 2)


def allowed(problem: Problem, extras: Array) -> Array:
    """Keep the columns of working values that lie in the family's region."""
    points = np.vstack([np.ones((problem.model.extras.start, extras.shape[1])), extras])
    return extras[:, np.broadcast_to(problem.model.family.allows(*problem.extras(points)), extras.shape[1])]


def scan(problem: Problem) -> Ascent:
    """Slice the whole range of the free extras."""
    model = problem.model
    grid = np.array(list(itertools.product(*(_axis(problem, extra) for extra in model.family.extras)))).T
    with np.errstate(all="ignore"):
        found = at(problem, allowed(problem, grid))
        for extra in model.free_extras:
            if extra.limits:
                found = _approach(problem, found, extra.limits[0].value / _PAST_LIMIT)
    return found.take(np.flatnonzero(np.isfinite(found.value) & (found.point[problem.b_index] > 0)))


def _approach(problem: Problem, found: Ascent, smallest: float) -> Ascent:
    """Add ever smaller values of a lone extra in front of `found`, for as long as they could matter.

    There Z spreads without end and its density gains a corner, so each climb must start very near its top. The tops
    lie almost on a straight line against the spread of Z.
    """
    family = problem.model.family
    while (working := found.point[-1, 0] - 1) > np.log(smallest):
        gain = found.value[0] - found.value[1]
        if not found.value[0] + 3 * max(gain, 0) > np.nanmax(found.value) - _HOPELESS:
            break
        spread = np.diff(family.ppf(np.array([[0.25], [0.75]]), np.exp([working, *found.point[-1, :2]])), axis=0)[0]
        last, before = found.point[:, :1], found.point[:, 1:2]
        start = last + (last - before) * (spread[0] - spread[1]) / (spread[1] - spread[2])
        start[-1] = working
        found = Ascent.joined(problem.climb(problem.sample, start, tolerance=1e-10, free=problem.linear), found)
    return found


def summits(problem: Problem, found: Ascent) -> Array:
    """Give the highest slices within the family's limits, as points to climb from, with no two of them neighbours."""
    found = found.take(np.flatnonzero([(problem.room(point) > -1e-9).all() for point in found.point.T]))
    return found.point[:, apart(found.point[problem.model.extras], found.value, _SUMMITS)]


def apart(extras: Array, heights: Array, most: int) -> list[int]:
    """Pick the highest columns of a grid, passing over the neighbours of any already picked."""
    place = np.array([np.unique(row, return_inverse=True)[1] for row in extras]).reshape(len(extras), len(heights))
    picked: list[int] = []
    for index in np.argsort(-heights).tolist():
        if len(picked) < most and all(np.abs(place[:, index] - place[:, other]).max(initial=0) > 1 for other in picked):
            picked.append(index)
    return picked
