"""Rough points to climb from: one where the likelihood is concave, and otherwise several."""

import itertools

import numpy as np
from scipy.special import expit, logit

from llbayes.arrays import Array
from llbayes.solver.problem import Problem

TRUNCATED = [(0, 1), (3, 1), (-2, 1), (0, 0.3), (0, 4)]  # each a shift of a, and a factor on b
_PRONE = (1.1, 1.6, 4, 30)  # how many units can fail for each that did
_NO_CURE = -40.0


def starts(problem: Problem) -> Array:
    """Give the starts of a model of one population, as columns."""
    model, family, free = problem.model, problem.model.family, problem.free
    choices = [model.base_extras]
    if model.free_extras and family.starts:
        merged = (tuple(map(model.fixed.get, family.parameters[2:], start)) for start in family.starts)
        choices = [extras for extras in dict.fromkeys(merged) if family.allows(*extras)] or choices
    variants = TRUNCATED[: (5 if family.log_concave and not problem.cure else 2) if model.data.truncated else 1]
    share_failed, points = max(model.data.failures, 0.5) / model.data.n, []
    cures = _cures(problem, share_failed)
    chances = [*(min(share_failed / expit(-cure), 1) / 2 for cure in cures), 0.16, 0.84]
    z = family.ppf(np.tile(chances, (len(choices), 1)), *np.array(choices).T[..., None])  # in one call, for speed
    for (row, extras), (column, cure), (shift, factor) in itertools.product(
        enumerate(choices), enumerate(cures), variants
    ):
        a, low, high = z[row, [column, -2, -1]]
        b = (high - low) / 2 if model.shape.fixed is None else model.shape.fixed * problem.spread
        if family.tails(*extras)[1] == np.inf and cure <= _NO_CURE:  # past z = 5 in a thin tail, Newton creeps
            a = min(a, 5 - b * problem.latest / problem.spread)
        point = np.zeros(len(free))
        point[problem.a_index] = a + shift if free[problem.a_index] else 0.0
        point[problem.b_index] = b * factor if free[problem.b_index] else b
        point[model.extras] = [np.log(x) if one.positive else x for one, x in zip(family.extras, extras, strict=True)]
        if "cure" in model.added:
            point[model.parameters["cure"].index] = cure
        if "threshold" in model.fixed:
            point[model.parameters["threshold"].index] = -np.log1p(-model.fixed["threshold"] / model.first_failure)
        points.append(point)
    return np.array(points).T


def _cures(problem: Problem, share_failed: float) -> list[float]:
    """Give log odds of cure, from a plateau just past the failures to none at all."""
    if problem.cure is None:
        return [float(logit(problem.model.fixed.get("cure", 0)))]
    return [*dict.fromkeys(-float(logit(min(share_failed * ratio, 0.97))) for ratio in _PRONE), _NO_CURE]


def steep_cures(problem: Problem, point: Array) -> Array:
    """Give starts at which only the units at one end of a measured covariate are cured, since a peak can hide there."""
    design, found = problem.model.designs.get("cure"), [np.zeros((len(point), 0))]
    measured = [j for j, column in enumerate(design.matrix.T) if len(np.unique(column)) > 2] if design else []
    for term, slope in itertools.product(measured[:5], (-5, 5)):
        assert problem.cure
        found.append(point[:, None].copy())
        found[-1][[problem.cure.start, problem.cure.start + 1 + term], 0] = -10, slope
    return np.hstack(found)


def cure_matrix(problem: Problem) -> Array:
    """Give the matrix that turns a point's entries for cure into each row's log odds."""
    design = problem.model.designs.get("cure")
    return np.column_stack([np.ones(len(design.matrix)), design.matrix]) if design else np.ones((1, 1))


def tamed(problem: Problem, point: Array) -> Array:
    """Bring a cure that has run off to 0 back to where it has a slope, so that a climb can leave it."""
    if problem.cure is None:
        return point
    point, matrix = point.copy(), cure_matrix(problem)
    point[problem.cure] = np.linalg.lstsq(matrix, np.maximum(matrix @ point[problem.cure], -3))[0]
    return point
