"""Importance sampling of a posterior in the solver's coordinates, where it is nearly normal."""

import itertools
import math

import numpy as np
from scipy.special import gammaln, softmax

from llbayes.arrays import Array
from llbayes.model.joint_prior import JointPrior
from llbayes.model.model import Model
from llbayes.solver.problem import Problem

_DEGREES = 8  # of the Student's t that is drawn from, whose tails cover the posterior's


def sample(
    problem: Problem, prior: JointPrior, centre: Array, covariance: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Give points and their log weights, whose mean is the posterior's integral. A pilot run refines the proposal."""
    points, log_weights = _weighed(problem, prior, centre, covariance, 1000 + 100 * len(centre), rng)
    if worth(log_weights) > 20 * len(centre):
        weights = softmax(log_weights)
        centre, covariance = points @ weights, np.cov(points, aweights=weights)
    return _weighed(problem, prior, centre, covariance, count, rng)


def worth(log_weights: Array) -> float:
    """Give the number of independent draws that weighted ones are worth."""
    return float(1 / (softmax(log_weights) ** 2).sum()) if log_weights.max() > -np.inf else 0.0


def _weighed(
    problem: Problem, prior: JointPrior, centre: Array, covariance: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    model, size, root = problem.model, len(centre), np.linalg.cholesky(covariance)
    t = rng.standard_normal((size, count)) / np.sqrt(rng.chisquare(_DEGREES, count) / _DEGREES)
    log_proposal = gammaln((_DEGREES + size) / 2) - gammaln(_DEGREES / 2) - size / 2 * math.log(_DEGREES * math.pi)
    log_proposal -= np.log(root.diagonal()).sum() + (_DEGREES + size) / 2 * np.log1p((t * t).sum(axis=0) / _DEGREES)
    points = centre[:, None] + root @ t
    with np.errstate(all="ignore"):
        theta, b = problem.theta(points), points[problem.b_index]
        log_jacobian = (1 + len(model.terms)) * np.log(problem.spread / b) - np.log(b)  # to log shape and scale
        log_posterior = problem.sample.value(points) + prior.log_density(model, theta) + _extras_constant(model, prior)
        log_weights = log_posterior + log_jacobian - log_proposal
        return points, np.where(
            model.family.allows(*theta[model.extras]) & ~np.isnan(log_weights), log_weights, -np.inf
        )


def _extras_constant(model: Model, prior: JointPrior) -> float:
    """Give what `JointPrior.log_density` leaves out of the extras' priors. Its other constants are every family's."""
    total, grids, shares = 0.0, [], (np.arange(200) + 0.5) / 200
    for extra in model.free_extras:
        belief = prior.beliefs.get(extra.name)
        if belief is None:
            total -= math.log(2)
        elif belief.name == "LogNormal" and extra.positive:
            total -= math.log(belief.params["sigma"] * math.sqrt(2 * math.pi))
        grids.append(belief.law.ppf(shares) if belief else 2 * shares - 1)
    if len(grids) > 1:  # they are cut to their joint region
        total -= math.log(np.mean(model.family.allows(*np.array(list(itertools.product(*grids))).T)))
    return total
