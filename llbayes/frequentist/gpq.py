"""Generalized pivotal quantities, from least squares (Liu et al., 2026) or from the MLE."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.frequentist import bootstrap, estimators
from llbayes.frequentist.least_squares import POSITIONS
from llbayes.model.lives.distribution import Distribution
from llbayes.model.model import Model
from llbayes.results.rules import Request, Solution


def obstacle(model: Model, options: Mapping[str, Any], estimator: str) -> str | None:
    """Say why the pivots of `estimator` don't apply, if they don't."""
    if reason := estimators.plain_obstacle(model):
        return reason
    if estimator == "mle" and model.design and not (model.groups or model.free_extras or "shape" in model.fixed):
        return None
    if estimator == "mle" and model.design and not model.groups:
        return "it needs a free shape and no free extra parameters"
    lone = "it needs at least two failures" if model.data.failures == 1 else None
    return estimators.two_parameter_obstacle(model) or estimators.order_obstacle(model) or lone


def solve(request: Request, estimator: str) -> Solution:
    """Invert the estimator's distribution on standard samples about its value on the data."""
    model, positions = request.model, request.options.get("positions", POSITIONS[0])
    theta = estimators.estimate(request.maximiser, estimator, positions)
    location, shape = model.scale.place, model.shape.index
    if model.design:  # standardised refits are pivots exactly for complete data, and nearly so otherwise
        draws = bootstrap.refits(model, theta, request.draws, request.seed)
        pivot_mu, pivot_sigma = (draws[location] - theta[location, None]) * theta[shape], theta[shape] / draws[shape]
    else:
        pivot_mu, pivot_sigma = estimators.pivots(model, estimator, positions, request.draws, request.seed)
        draws = model.pack(pivot_sigma, pivot_mu)
    sigma = 1 / theta[shape] / pivot_sigma
    draws[shape], draws[location] = 1 / sigma, theta[location, None] - sigma * pivot_mu
    found = bootstrap.solution(theta, "pivotal", draws, {})
    return replace(found, notes=found.notes + _ignored_survivors(model, theta)) if estimator == "lse" else found


def _ignored_survivors(model: Model, theta: Array) -> tuple[str, ...]:
    """Warn where the line through the failures is at odds with units that lived long past the last of them."""
    if model.data.scheme in ("complete", "type2"):
        return ()
    lower, upper, _, count = model.data.used
    life, last = Distribution(model.life(theta)), lower[upper < np.inf].max()
    expected = count @ np.maximum(life.logsf(last) - life.logsf(lower), 0)
    note = (
        f"Least squares uses only the order of the survivors. Its fit expects about {expected:.0f} failures after the "
        "last one, where none was seen, so don't trust it there. Prefer method='calibrated' or 'bayes'."
    )
    return (note,) if expected > 10 else ()
