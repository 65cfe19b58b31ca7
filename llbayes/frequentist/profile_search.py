"""One likelihood-ratio bound as a constrained optimisation, for models with more than two free parameters."""

from functools import lru_cache
from typing import Any

import numpy as np

from llbayes.arrays import Array
from llbayes.results.quantities import ATANH, Target
from llbayes.solver.maximum import Maximum

_STEP = 1e-5


def push(
    maximum: Maximum, axes: Array, target: Target, index: int, root: float, origin: Array | None = None
) -> tuple[float, Array]:
    """Push the target's number `index` as far as a signed root of `root` allows, from each peak within that reach.

    Gives the bound and the point where it is reached. With an `origin`, the search starts there instead.
    It moves by ``axes @ u`` from the estimate, so that u is on a standard scale.
    """
    from scipy.optimize import minimize

    problem, peaks, sign, count = maximum.problem, maximum.peaks, np.sign(root), axes.shape[1]
    floor, free_axes = peaks.value[0] - root**2 / 2, axes[problem.free]
    offsets = np.hstack([np.zeros((count, 1)), _STEP * np.eye(count), -_STEP * np.eye(count)])
    natural = target.link is ATANH  # the lambdas can reach their limits, where their link is infinite
    best, where = -np.inf, maximum.point

    @lru_cache(maxsize=4)
    def slack(*u: float) -> tuple[float, Array]:
        point = (maximum.point + axes @ u)[:, None]
        value, gradient, _ = problem.sample.derivatives(point, np.zeros(1, dtype=int), problem.free)
        if np.isfinite(value[0]) and np.isfinite(gradient).all() and point[1, 0] > 0:
            return value[0] - floor, gradient[:, 0] @ free_axes
        return -1e6, -1e3 * np.array(u)

    constraints: list[dict[str, Any]] = [{"type": "ineq", "fun": lambda u: slack(*u)[0], "jac": lambda u: slack(*u)[1]}]
    if problem.region is not None:
        weights = problem.region[:, :-1] @ free_axes
        room = problem.region[:, -1] - problem.region[:, :-1] @ maximum.point[problem.free]
        constraints.append({"type": "ineq", "fun": lambda u: room - weights @ u, "jac": lambda u: -weights})

    def height(u: Array) -> tuple[float, Array]:
        """Give the number and its gradient, and remember the best feasible value, wherever the search ends."""
        nonlocal best, where
        theta = problem.theta(maximum.point[:, None] + axes @ (u[:, None] + offsets))
        values = sign * (target.value if natural else target.linked)(theta)[index]
        if values[0] > best and all(np.all(constraint["fun"](u) > -1e-6) for constraint in constraints):
            best, where = float(values[0]), maximum.point + axes @ u
        up, down = (values[1 : 1 + count] - values[0]) / _STEP, (values[0] - values[1 + count :]) / _STEP
        slope = np.where(np.isfinite(up), np.where(np.isfinite(down), (up + down) / 2, up), down)
        return (values[0], np.nan_to_num(slope, posinf=0, neginf=0)) if np.isfinite(values[0]) else (-1e6, 0 * u)

    def objective(u: Array, unit: float) -> tuple[float, Array]:
        value, slope = height(u)
        return -value / unit, -slope / unit

    footholds = peaks.point[:, peaks.value > floor] if origin is None else origin[:, None]
    footholds = footholds[:, np.unique(footholds.round(2), axis=1, return_index=True)[1]]
    linear = np.arange(count) < count - len(problem.model.free_extras)
    for start in np.linalg.lstsq(axes, footholds - maximum.point[:, None])[0].T:
        slope = height(start)[1]
        unit = float(np.linalg.norm(slope)) or 1.0
        off_the_peak = start + linear * slope / unit * abs(root) / 2 * (
            origin is None
        )  # where the constraint has a gradient
        limits, options = [(-1e3, 1e3)] * count, {"maxiter": 80, "ftol": 1e-9}
        minimize(
            objective, off_the_peak, (unit,), "SLSQP", True, bounds=limits, constraints=constraints, options=options
        )
    bound = np.asarray(sign * best)
    return float(np.clip(bound, -1, 1) if natural else target.link.inverse(bound)), where
