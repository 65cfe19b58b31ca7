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

    def with_problems(self, which: Array, others: "Ascent") -> "Ascent":
        """Replace some problems by `others`."""
        order = np.arange(len(self.value))
        order[which] = len(self.value) + np.arange(len(which))
        return Ascent.joined(self, others).take(order)

    def best_first(self) -> "Ascent":
        """Sort by height."""
        return self.take(np.argsort(-np.nan_to_num(self.value, nan=-np.inf), kind="stable"))

    def best_of(self, tries: int, heights: Array) -> "Ascent":
        """From a batch that repeats its problems `tries` times over, select each problem's highest."""
        count = len(heights) // tries
        return self.take(heights.reshape(tries, count).argmax(axis=0) * count + np.arange(count))

    @staticmethod
    def joined(*parts: "Ascent") -> "Ascent":
        """Put batches end to end."""
        fields = zip(*((part.point, part.value, part.hessian, part.converged) for part in parts), strict=True)
        return Ascent(*(np.concatenate(field, axis=-1) for field in fields))


def ascend(
    objective: Objective,
    start: Array,
    tolerance: float = 1e-7,
    region: Array | None = None,
    iterations: int = 200,
    levels_off: float = 0.0,
) -> Ascent:
    """Climb from each column of `start` until Newton's step is below `tolerance`, and take that last step too.

    `region` has rows ``(*weights, bound)``, each meaning ``weights @ point <= bound``. With `levels_off`, a climb has
    also arrived once its step gains less than that.
    """
    size, batch = start.shape
    end = Ascent(start.copy(), np.empty(batch), np.empty((size, size, batch)), np.zeros(batch, dtype=bool))
    active: Array = np.arange(batch)
    damping: Array = np.ones(batch)
    point = start
    with np.errstate(all="ignore"):
        value, gradient, hessian = objective(point, active)
        for iteration in range(iterations):
            step = _step(gradient, hessian) if region is None else _step_inside(point, gradient, hessian, region)
            length = (np.abs(step) / (1 + np.abs(point))).max(axis=0, initial=0)
            arrived = length < tolerance
            if len(active) == batch and region is None and arrived.all():
                return Ascent(point + step, value + (gradient * step).sum(axis=0) / 2, hessian, np.isfinite(value))
            going = damping * length >= tolerance / 100  # false for NaN, and once backing off has stopped helping
            if levels_off:  # along a flat ridge the step stays large, though it gains nothing
                gain = (gradient * step).sum(axis=0)
                arrived |= (gain < levels_off) | (~going & (gain < 1e-6))
            going &= ~arrived & (iteration < iterations - 1)

            if not going.all():  # record those that have stopped, and go on with the rest
                stopped, rest = np.flatnonzero(~going), np.flatnonzero(going)
                last_step = np.where(length[stopped] < tolerance, step.take(stopped, 1), 0)
                done = active[stopped]
                end.point[:, done] = point.take(stopped, 1) + last_step
                end.value[done] = value[stopped] + (gradient.take(stopped, 1) * last_step).sum(axis=0) / 2
                end.hessian[:, :, done] = hessian.take(stopped, 2)
                end.converged[done] = arrived[stopped] & np.isfinite(value[stopped])
                if not len(rest):
                    break
                active, point, value, gradient, hessian, damping, step, length = (
                    array.take(rest, -1) for array in (active, point, value, gradient, hessian, damping, step, length)
                )

            # Far from the top the curvature can be nearly nil, so limit how far one step may reach.
            trial = point + step * (damping * np.minimum(1, 3 / length))
            tried = objective(trial, active)
            better = tried.value >= value - 1e-13 * np.abs(value)
            damping = np.where(better, 1, damping / 3)
            if better.all():
                point, (value, gradient, hessian) = trial, tried
            else:
                pairs = zip((trial, *tried), (point, value, gradient, hessian), strict=True)
                point, value, gradient, hessian = (np.where(better, new, old) for new, old in pairs)
    return end


def _step(gradient: Array, hessian: Array) -> Array:
    """Give Newton's step, in closed form for one or two coordinates."""
    if len(gradient) < 2:
        return np.asarray(gradient / np.maximum(np.abs(hessian.sum(axis=0)), 1e-300))
    step, unsolved = np.empty_like(gradient), np.ones(gradient.shape[1], dtype=bool)
    if len(gradient) == 2:
        (first, across), (_, second) = hessian
        determinant = first * second - across * across
        step[0] = (across * gradient[1] - second * gradient[0]) / determinant
        step[1] = (across * gradient[0] - first * gradient[1]) / determinant
        unsolved = ~((determinant > 0) & (first < 0))
    if unsolved.any():
        step[:, unsolved] = np.matvec(_inverse(-hessian[:, :, unsolved].T), gradient[:, unsolved].T).T
    return step


def _inverse(information: Array) -> Array:
    """Invert (batch, k, k) matrices with their eigenvalues made positive, so that every step leads uphill."""
    finite = np.isfinite(information).all(axis=(1, 2))[:, None, None]
    sizes, directions = np.linalg.eigh(np.where(finite, information, 1.0))
    sizes = np.maximum(np.abs(sizes), 1e-14 * np.abs(sizes).max(axis=1, keepdims=True) + 1e-100)
    return np.where(finite, (directions / sizes[:, None]) @ directions.swapaxes(1, 2), np.nan)


def _step_inside(point: Array, gradient: Array, hessian: Array, region: Array) -> Array:
    """Maximise the quadratic model over the region, by trying it free, on each edge and at each corner."""
    weights, information = region[:, :-1], -hessian.T
    room = np.maximum(region[:, -1] - point.T @ weights.T, 0)
    # Curvature across an edge that the gradient presses on can't matter, so it mustn't spoil the step along that edge.
    pressed = (room < 1e-10) & (gradient.T @ weights.T > 0)
    stiffness = 10 * np.abs(information).max(axis=(1, 2), keepdims=True)
    indefinite = np.linalg.eigvalsh(np.nan_to_num(information, posinf=0, neginf=0))[:, :1, None] <= 0
    inverse = _inverse(information + indefinite * stiffness * ((weights.T * pressed[:, None]) @ weights))

    free_step = np.matvec(inverse, gradient.T)
    excess = free_step @ weights.T - room
    outside = np.flatnonzero((excess > 0).any(axis=1))
    best, least_loss = free_step.copy(), np.full(len(outside), np.inf)
    best[outside] = 0
    for count in range(1, int(weights.any(axis=0).sum()) + 1 if len(outside) else 0):
        for edges in map(list, itertools.combinations(range(len(region)), count)):
            normals = weights[edges]
            if np.linalg.det(normals @ normals.T) < 1e-9:
                continue
            reach = inverse[outside] @ normals.T
            multipliers = np.matvec(_inverse(normals @ reach), excess[outside][:, edges])
            step = free_step[outside] - np.matvec(reach, multipliers)
            step += (room[outside][:, edges] - step @ normals.T) @ np.linalg.pinv(normals).T  # land on the edge exactly
            loss = np.vecdot(multipliers, excess[outside][:, edges])
            wins = (step @ weights.T <= room[outside] + 1e-13).all(axis=1) & (loss < least_loss)
            best[outside[wins]], least_loss[wins] = step[wins], loss[wins]
    return np.asarray(best.T)
