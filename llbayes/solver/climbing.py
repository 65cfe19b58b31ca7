"""Climbs that the plain Newton step can't make alone, on the data or on a batch of samples like them."""

from dataclasses import replace

import numpy as np

from llbayes.arrays import Array
from llbayes.kernel.newton import Ascent
from llbayes.simulate import Replicates
from llbayes.solver.derivatives.sample import Sample
from llbayes.solver.existence import estimable
from llbayes.solver.problem import Problem
from llbayes.solver.starts import pulled_in, starts

_BARRIERS = 10.0 ** -np.arange(0, 8, 1.5)


def climb(
    problem: Problem, sample: Sample, start: Array, samples: Array, tolerance: float = 1e-7, iterations: int = 200
) -> Ascent:
    """Climb as `Problem.climb` does, but keep a bent clock rising between the data too.

    That is by the logarithmic barrier method (Fiacco and McCormick, 1968).
    """
    tops = problem.climb(sample, start, samples, tolerance, iterations)
    if not problem.model.bent:
        return tops
    again = np.flatnonzero(~(tops.converged & (problem.lowest_slopes(tops.point) > 0).all(axis=0)))
    if not len(again):
        return tops
    points = problem.inside(start[:, again], margin=0.1)
    for weight in _BARRIERS[tolerance / 10 < _BARRIERS]:  # an ever weaker barrier leads to the highest point that rises
        walled = problem.climb(sample.with_barrier(weight), points, samples[again], tolerance, iterations)
        points = problem.inside(walled.point, margin=1e-4 * weight)  # the last step is taken untested
    with np.errstate(all="ignore"):
        value, _, hessian = sample.derivatives(points, samples[again], problem.free)
    return tops.with_problems(again, replace(walled, point=points, value=value, hessian=hessian))


def refit(problem: Problem, sample: Sample, samples: Array, near: Array, tolerance: float = 1e-4) -> Ascent:
    """Maximise each of `samples`, which were simulated from the point `near`; or from the best of several such."""
    model = problem.model
    tries = near if near.ndim > 1 else pulled_in(problem, near)[:, None]
    if model.free_extras and not model.family.log_concave:
        tries = np.hstack([tries, starts(problem)])
    count = tries.shape[1]
    tops = climb(problem, sample, np.repeat(tries, len(samples), axis=1), np.tile(samples, count), tolerance, 80)
    for addition in model.additions:
        tops = addition.settle(problem, sample, np.tile(samples, count), tops, tries[:, 0])
    if count > 1:
        tops = tops.best_of(count, np.where(tops.converged, tops.value, -np.inf))
    if model.designs or model.data.truncated or (model.defective and model.data.vague):
        tops.converged[problem.flatness(tops) < (1e-6 if model.data.cut_off else 1e-9)] = False
    return tops


def refit_replicates(problem: Problem, batch: Replicates, near: Array) -> tuple[Array, Array]:
    """Give each sample's theta and its log-likelihood for log life: NaN where it has no maximum."""
    theta, heights = np.full((len(near), len(batch.lower)), np.nan), np.full(len(batch.lower), np.nan)
    usable = np.flatnonzero(estimable(problem.model, batch.lower, batch.upper, batch.count, batch.endings))
    if len(usable):
        sample = problem.sample_of(batch.lower, batch.upper, batch.count, batch.rows, batch.endings)
        tops = refit(problem, sample, usable, near)
        found = usable[tops.converged]
        constants = {name: values[found] if values.ndim else values for name, values in sample.constants.items()}
        theta[:, found] = problem.theta(tops.point[:, tops.converged], constants)
        exact = np.vecdot(batch.count, batch.lower == batch.upper)[found]
        heights[found] = tops.value[tops.converged] - exact * np.log(problem.spread)
    return theta, heights
