"""The estimate of a threshold: the highest local maximum of its profile likelihood.

With an exact first failure the likelihood is unbounded as the threshold nears it, so the global maximum is no use.
"""

from dataclasses import replace

import numpy as np

from llbayes.arrays import Array
from llbayes.errors import EstimationError
from llbayes.kernel.newton import Ascent
from llbayes.solver.problem import Problem
from llbayes.solver.starts import starts, tamed

_CORNERS = 20


def search(problem: Problem) -> tuple[Problem, Ascent, bool]:
    """Give the problem kept short of the unbounded part, the peak, and whether that is a corner."""
    model, corners = problem.model, _corners(problem)
    grid = np.r_[0, 0.1, 0.2, np.arange(1, 30) / 3, np.arange(10, 30), corners]  # even in the log of the gap
    grid = np.unique(np.r_[grid[grid < problem.ceiling], problem.ceiling])
    at_zero = _slices(problem, starts(problem), 0.0).best_first().point[:, 0]
    profile = _slices(problem, tamed(problem, at_zero)[:, None], grid)
    heights = np.nan_to_num(profile.value, nan=-np.inf)
    lowest_after = np.minimum.accumulate(np.where(heights > -np.inf, heights, np.inf)[::-1])[::-1]
    is_peak = (heights >= np.r_[-np.inf, heights[:-1]]) & (heights >= np.r_[heights[1:], np.inf])
    peaks = np.flatnonzero(is_peak & (heights > lowest_after + 1e-7))
    if not len(peaks):
        rounded = (
            "" if model.data.vague else "If the times were rounded, give resolution=, which bounds the likelihood. "
        )
        raise EstimationError(
            f"No MLE: the likelihood keeps rising as the threshold nears the first failure, at {model.first_failure:g}"
            f", with no peak on the way. {rounded}Use method='bayes', or leave out threshold=."
        )
    best = peaks[heights[peaks].argmax()]
    problem = problem.capped(grid[best + np.argmin(np.where(heights > -np.inf, heights, np.inf)[best:])])
    low, high = grid[max(best - 1, 0)], grid[best + 1]
    top = problem.climb(problem.sample, profile.point[:, [best]])
    if top.converged[0] and low <= top.point[problem.threshold, 0] <= high and top.value[0] > heights[best] - 1e-9:
        return problem, top, bool((np.abs(corners - top.point[problem.threshold, 0]) < 1e-5).any())
    top = profile.take(np.array([best]))
    for _ in range(12):
        tried = _slices(problem, top.point, np.r_[top.point[problem.threshold], np.linspace(low, high, 9)])
        top, reach = tried.best_first().take(np.array([0])), (high - low) / 8
        low, high = max(top.point[problem.threshold, 0] - reach, 0), top.point[problem.threshold, 0] + reach
    with np.errstate(all="ignore"):
        hessian = problem.sample.derivatives(top.point, np.zeros(1, dtype=int), problem.free).hessian
    return problem, replace(top, hessian=hessian), True


def _corners(problem: Problem) -> Array:
    """Give the thresholds at which the likelihood has a corner: where a unit entered, or was last seen running."""
    used, first = problem.model.data.used, problem.model.first_failure
    ages = np.unique(np.r_[used.lower, used.entry])
    return np.asarray(-np.log1p(-ages[(ages > 0) & (ages < first)][-_CORNERS:] / first))


def _slices(problem: Problem, near: Array, thresholds: Array | float) -> Ascent:
    start = np.array(np.broadcast_arrays(near, thresholds)[0])
    start[problem.threshold] = thresholds
    return problem.climb(problem.sample, start, free=problem.free & (np.arange(len(start)) != problem.threshold))
