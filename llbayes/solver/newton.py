"""Damped Newton ascent on a batch of problems at once, optionally inside a small polytope."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.solver.sample import Derivatives

Objective = Callable[[Array, Array], Derivatives]  # of points (k, m) and the m problems that they belong to


@dataclass(frozen=True)
class Ascent:
    """Where each problem's search ended. The batch lies along the last axis."""

    point: Array
    value: Array
    hessian: Array
    converged: Array

    def take(self, which: Array) -> "Ascent":
        """Select problems."""
        return Ascent(self.point[:, which], self.value[which], self.hessian[:, :, which], self.converged[which])

    @staticmethod
    def joined(*parts: "Ascent") -> "Ascent":
        """Put batches end to end."""
        fields = zip(*((part.point, part.value, part.hessian, part.converged) for part in parts), strict=True)
        return Ascent(*(np.concatenate(field, axis=-1) for field in fields))


def ascend(
    objective: Objective, start: Array, tolerance: float = 1e-7, region: Array | None = None, iterations: int = 200
) -> Ascent:
    """Climb from each column of `start` until Newton's step is below `tolerance`, and take that last step too.

    `region` has rows ``(*weights, bound)``, each meaning ``weights @ point <= bound``.
    """
    size, batch = start.shape
    end = Ascent(start.copy(), np.empty(batch), np.empty((size, size, batch)), np.zeros(batch, dtype=bool))
    active: Array = np.arange(batch)
    point = start
    with np.errstate(all="ignore"):
        value, gradient, hessian = objective(point, active)
        damping: Array = np.ones(batch)
        for iteration in range(iterations):
            step = _step(point, gradient, hessian, region)
            length = (np.abs(step) / (1 + np.abs(point))).max(axis=0)
            arrived = length < tolerance
            if len(active) == batch and region is None and arrived.all():
                return Ascent(point + step, value + (gradient * step).sum(axis=0) / 2, hessian, np.isfinite(value))
            going = damping * length >= tolerance / 100  # false for NaN, and once backing off has stopped helping
            if region is not None:  # along a flat ridge the step stays large, though it gains nothing
                gain = (gradient * step).sum(axis=0)
                arrived |= (gain < 1e-11) | (~going & (gain < 1e-6))
            going &= ~arrived & (iteration < iterations - 1)
            if not going.all():
                stop = np.flatnonzero(~going)
                last = np.where(length[stop] < tolerance, step.take(stop, 1), 0)
                done = active[stop]
                end.point[:, done] = point.take(stop, 1) + last
                end.value[done] = value[stop] + (gradient.take(stop, 1) * last).sum(axis=0) / 2
                end.hessian[:, :, done] = hessian.take(stop, 2)
                end.converged[done] = arrived[stop] & np.isfinite(value[stop])
                if len(stop) == len(active):
                    break
                keep = np.flatnonzero(going)
                active, point, value, gradient, hessian, damping, step, length = (
                    array.take(keep, -1) for array in (active, point, value, gradient, hessian, damping, step, length)
                )
            # Far from the top the curvature can be nearly nil, so limit how far one step may reach.
            trial = point + step * (damping * np.minimum(1, 3 / length))
            tried = objective(trial, active)
            better = tried[0] >= value - 1e-13 * np.abs(value)
            if better.all():
                point, (value, gradient, hessian) = trial, tried
                damping = np.ones(len(active))
            else:
                point, value, gradient, hessian = (
                    np.where(better, new, old)
                    for new, old in zip((trial, *tried), (point, value, gradient, hessian), strict=True)
                )
                damping = np.where(better, 1, damping / 3)
    return end


def _step(point: Array, gradient: Array, hessian: Array, region: Array | None) -> Array:
    if region is not None:
        return _step_inside(point, gradient, hessian, region)
    if len(point) == 1:
        result: Array = gradient / np.maximum(np.abs(hessian[0]), 1e-300)
        return result
    if len(point) == 2:
        (aa, ab), (_, bb) = hessian
        determinant = aa * bb - ab * ab
        step = np.array([ab * gradient[1] - bb * gradient[0], ab * gradient[0] - aa * gradient[1]]) / determinant
        odd = ~((determinant > 0) & (aa < 0))
    else:
        step, odd = np.empty_like(gradient), np.ones(point.shape[1], dtype=bool)
    if odd.any():
        step[:, odd] = np.matvec(_inverse(-hessian[:, :, odd].T), gradient[:, odd].T).T
    return np.asarray(step)


def _inverse(information: Array) -> Array:
    """Invert (batch, k, k) matrices with their eigenvalues made positive, so that every step leads uphill."""
    finite = np.isfinite(information).all(axis=(1, 2))[:, None, None]
    sizes, directions = np.linalg.eigh(np.where(finite, information, 1.0))
    sizes = np.maximum(np.abs(sizes), 1e-14 * np.abs(sizes).max(axis=1, keepdims=True) + 1e-100)
    return np.where(finite, (directions / sizes[:, None]) @ directions.swapaxes(1, 2), np.nan)


def _step_inside(point: Array, gradient: Array, hessian: Array, region: Array) -> Array:
    """Maximise the quadratic model over the region, by trying it free, on each edge and at each corner."""
    weights, room = region[:, :-1], np.maximum(region[:, -1] - point.T @ region[:, :-1].T, 0)
    information = -hessian.T
    # Curvature across an edge that the gradient presses on can't matter, so it mustn't spoil the step along that edge.
    pressed = (room < 1e-10) & (gradient.T @ weights.T > 0)
    stiffness = 10 * np.abs(information).max(axis=(1, 2), keepdims=True)
    indefinite = np.linalg.eigvalsh(np.nan_to_num(information, posinf=0, neginf=0))[:, :1, None] <= 0
    inverse = _inverse(information + indefinite * stiffness * ((weights.T * pressed[:, None]) @ weights))
    free = np.matvec(inverse, gradient.T)
    excess = free @ weights.T - room
    best, least = free.copy(), np.where((excess > 0).any(axis=1), np.inf, 0.0)
    out = np.flatnonzero(least > 0)
    best[out] = 0
    for count in range(1, int(weights.any(axis=0).sum()) + 1 if len(out) else 0):
        for edges in map(list, itertools.combinations(range(len(region)), count)):
            normals = weights[edges]
            if np.linalg.det(normals @ normals.T) < 1e-9:
                continue
            reach = inverse[out] @ normals.T
            force = np.matvec(_inverse(normals @ reach), excess[out][:, edges])
            step = free[out] - np.matvec(reach, force)
            step += (room[out][:, edges] - step @ normals.T) @ np.linalg.pinv(normals).T  # land on the edge exactly
            loss = np.vecdot(force, excess[out][:, edges])
            wins = (step @ weights.T <= room[out] + 1e-13).all(axis=1) & (loss < least[out])
            best[out[wins]], least[out[wins]] = step[wins], loss[wins]
    return np.asarray(best.T)
