"""One round of damped Newton ascent for a batch of problems, optionally inside a small polytope.

This is written number by number, so that the kernel can compile it. Small fits run the same text as plain Python.
"""

import math
from typing import NamedTuple

import numpy as np

from llbayes.arrays import Array


class Rules(NamedTuple):
    """How to climb. Only the coordinates listed in `free` move.

    A climb has arrived once Newton's step is below `tolerance`, or gains less than `levels_off`. `region` has rows
    ``(*weights, bound)``, each meaning ``weights @ point[free] <= bound``, that involve at most two coordinates.
    """

    free: Array
    region: Array
    tolerance: float
    iterations: int
    levels_off: float


class Climbs(NamedTuple):
    """The state of each problem, along the first axis. `sums` has the value, gradient and Hessian at `point`."""

    point: Array
    trial: Array
    sums: Array
    step: Array
    damping: Array
    converged: Array


def advance(climbs: Climbs, rules: Rules, active: Array, tried: Array, iteration: int) -> int:
    """Take in the sums `tried` at the `active` problems' trial points, and propose the next ones.

    The problems that go on are moved to the front of `active`, and counted.
    """
    point, trial, sums, step, damping, converged = climbs
    free, size, going_on = rules.free, len(rules.free), 0
    factor, work = np.empty((size, size)), np.empty((len(rules.region) + 2, size))
    room, excess = np.empty(len(rules.region)), np.empty(len(rules.region))
    for place in range(len(active)):
        i = active[place]
        if iteration == 0 or tried[place, 0] >= sums[i, 0] - 1e-13 * abs(sums[i, 0]):
            damping[i] = 1.0
            for j in range(sums.shape[1]):
                sums[i, j] = tried[place, j]
            for j in range(size):
                point[i, free[j]] = trial[i, free[j]]
                work[0, j] = sums[i, 1 + j]
            concave = factorise(sums, i, factor, rules.region, room, 0.0)
            if len(rules.region):
                step_inside(climbs, i, rules, concave, factor, work, room, excess)
            else:
                solve(factor, work, 0)
            for j in range(size):
                step[i, j] = work[0, j]
        else:
            damping[i] /= 3

        length = gain = 0.0
        for j in range(size):
            length = max(length, abs(step[i, j]) / (1 + abs(point[i, free[j]])))
            gain += sums[i, 1 + j] * step[i, j]
        if math.isnan(gain):
            continue
        arrived = length < rules.tolerance
        stalled = damping[i] * length < rules.tolerance / 100  # backing off has stopped helping
        if rules.levels_off:  # along a flat ridge the step stays large, though it gains nothing
            arrived = arrived or gain < rules.levels_off or (stalled and gain < 1e-6)
        if arrived or stalled or iteration == rules.iterations - 1:
            converged[i] = arrived and math.isfinite(sums[i, 0])
            if length < rules.tolerance:  # so short a step needs no test
                sums[i, 0] += gain / 2
                for j in range(size):
                    point[i, free[j]] += step[i, j]
            continue
        # Far from the top the curvature can be nearly nil, so limit how far one step may reach.
        share = damping[i] * min(1.0, 3 / length)
        for j in range(size):
            trial[i, free[j]] = point[i, free[j]] + share * step[i, j]
        active[going_on] = i
        going_on += 1
    return going_on


def factorise(sums: Array, i: int, factor: Array, region: Array, pressed: Array, stiffness: float) -> bool:
    """Write the information as L D L', with D on the diagonal of `factor`, and say whether it is positive definite.

    If it isn't, D is made positive as by Gill, Murray and Wright (1981), so that every step leads uphill. With
    `stiffness`, so many times the largest curvature is first added across the `pressed` edges of the region.
    """
    size, largest, concave = len(factor), 0.0, True
    for j in range(size):
        for k in range(j + 1):
            factor[j, k] = -sums[i, 1 + size * (j + 1) + k]
            largest = max(largest, abs(factor[j, k]))
    for edge in range(len(region) if stiffness else 0):
        for j in range(size):
            for k in range(j + 1):
                factor[j, k] += stiffness * largest * pressed[edge] * region[edge, j] * region[edge, k]
    bound = largest * (1 + 2 * stiffness) + 1e-100
    for j in range(size):
        widest = 0.0
        for k in range(j, size):
            for earlier in range(j):
                factor[k, j] -= factor[k, earlier] * factor[j, earlier] * factor[earlier, earlier]
            widest = max(widest, abs(factor[k, j]))
        concave = concave and factor[j, j] > 0
        pivot = max(widest * (widest / bound), abs(factor[j, j]), 1e-15 * bound)
        factor[j, j] = pivot if math.isfinite(factor[j, j]) else math.nan
        for k in range(j + 1, size):
            factor[k, j] /= pivot
    return concave


def solve(factor: Array, work: Array, row: int) -> None:
    """Multiply one row of `work` by the inverse of the information."""
    size = len(factor)
    for j in range(size):
        for k in range(j):
            work[row, j] -= factor[j, k] * work[row, k]
    for j in range(size - 1, -1, -1):
        work[row, j] /= factor[j, j]
        for k in range(j + 1, size):
            work[row, j] -= factor[k, j] * work[row, k]


def across(region: Array, edge: int, vectors: Array, row: int, size: int) -> float:
    """Give how far one of some `vectors` leads across an edge."""
    total = 0.0
    for j in range(size):
        total += region[edge, j] * vectors[row, j]
    return total


def shares(region: Array, one: int, other: int, ways: Array, first: float, second: float) -> tuple[float, float]:
    """Give the multiples of two edges' own `ways` that together lead so far across each. The two may be one edge."""
    size = region.shape[1] - 1
    own = across(region, one, ways, one, size)
    if one == other:
        return first / own, 0.0
    shared, others = across(region, one, ways, other, size), across(region, other, ways, other, size)
    determinant = max(own * others - shared * shared, 1e-15 * own * others)
    return (others * first - shared * second) / determinant, (own * second - shared * first) / determinant


def step_inside(
    climbs: Climbs, i: int, rules: Rules, concave: bool, factor: Array, work: Array, room: Array, excess: Array
) -> None:
    """Turn the gradient in ``work[0]`` into the best step within the region: free, on an edge or at a corner."""
    region, size, edges = rules.region, len(factor), len(rules.region)
    pressed = outside = False
    for edge in range(edges):
        room[edge] = region[edge, size]
        for j in range(size):
            room[edge] -= region[edge, j] * climbs.point[i, rules.free[j]]
        room[edge] = max(room[edge], 0.0)
        excess[edge] = room[edge] < 1e-10 and across(region, edge, work, 0, size) > 0
        pressed = pressed or excess[edge] > 0
    # Curvature across an edge that the gradient presses on can't matter, so it mustn't spoil the step along that edge.
    if pressed and not concave:
        factorise(climbs.sums, i, factor, region, excess, 10.0)
    solve(factor, work, 0)
    for edge in range(edges):
        excess[edge] = across(region, edge, work, 0, size) - room[edge]
        outside = outside or excess[edge] > 0
    if not outside:
        return

    free_step, ways, least_loss = work[0].copy(), work[2:], math.inf  # each edge's cheapest way across it
    for edge in range(edges):
        for j in range(size):
            ways[edge, j], work[0, j] = region[edge, j], 0.0
        solve(factor, ways, edge)
    for one in range(edges):
        for other in range(one, edges):
            lengths = across(region, one, region, one, size) * across(region, other, region, other, size)
            if one != other and lengths - across(region, one, region, other, size) ** 2 < 1e-9:  # they are parallel
                continue
            first, second = shares(region, one, other, ways, excess[one], excess[other])
            loss = first * excess[one] + second * excess[other]
            for j in range(size):
                work[1, j] = free_step[j] - first * ways[one, j] - second * ways[other, j]
            short = room[one] - across(region, one, work, 1, size), room[other] - across(region, other, work, 1, size)
            first, second = shares(region, one, other, region, short[0], short[1])
            for j in range(size):  # land on the edge exactly
                work[1, j] += first * region[one, j] + second * region[other, j]
            wins = loss < least_loss
            for edge in range(edges):
                wins = wins and across(region, edge, work, 1, size) <= room[edge] + 1e-13
            if wins:
                least_loss = loss
                for j in range(size):
                    work[0, j] = work[1, j]
