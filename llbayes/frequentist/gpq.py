"""Generalized pivotal quantities, from least squares (Liu et al., 2026) or from the MLE."""

from collections.abc import Mapping
from typing import Any

from llbayes.frequentist import bootstrap, estimators
from llbayes.frequentist.least_squares import POSITIONS
from llbayes.model import MU, SHAPE, Model
from llbayes.results.rules import Request, Solution


def obstacle(model: Model, options: Mapping[str, Any], estimator: str) -> str | None:
    """Say why the pivots of `estimator` don't apply, if they don't."""
    if estimator == "mle" and model.design and not (model.groups or model.free_extras or "shape" in model.fixed):
        return None
    if estimator == "mle" and model.design and not model.groups:
        return "it needs a free shape and no free extra parameters"
    return estimators.two_parameter_obstacle(model) or estimators.order_obstacle(model)


def solve(request: Request, estimator: str) -> Solution:
    """Invert the estimator's distribution on standard samples about its value on the data."""
    model, positions = request.model, request.options.get("positions", POSITIONS[0])
    theta = estimators.estimate(model, estimator, positions)
    location = slice(MU, model.slopes.stop)
    if model.design:  # standardised refits are pivots exactly for complete data, and nearly so otherwise
        draws = bootstrap.refits(model, theta, request.draws, request.seed)
        pivot_mu, pivot_sigma = (draws[location] - theta[location, None]) * theta[SHAPE], theta[SHAPE] / draws[SHAPE]
    else:
        pivot_mu, pivot_sigma = estimators.pivots(model, estimator, positions, request.draws, request.seed)
        draws = model.pack(pivot_sigma, pivot_mu)
    sigma = 1 / theta[SHAPE] / pivot_sigma
    draws[SHAPE], draws[location] = 1 / sigma, theta[location, None] - sigma * pivot_mu
    return bootstrap.solution(theta, "pivotal", draws, {})
