"""A cure fraction whose maximum lies at 0 or 1, where its log odds have run off to infinity."""

from dataclasses import replace

import numpy as np

from llbayes.arrays import Array
from llbayes.kernel.newton import Ascent
from llbayes.model.formulas.design import describe
from llbayes.solver.problem import Problem
from llbayes.solver.starts import cure_matrix

_GONE = 14.0  # log odds past which a row's cure no longer holds its coefficients in place
_FIRST = np.zeros(1, dtype=int)


def runaway(problem: Problem, top: Ascent) -> Array:
    """Give the directions, as orthonormal columns, in which the log odds of cure are free to run further."""
    if problem.cure is None:
        return np.zeros((len(problem.free), 0))
    matrix, data = cure_matrix(problem), problem.model.data
    odds = matrix @ top.point[problem.cure, 0]
    held = matrix[(odds > -_GONE) & (odds < _GONE + np.log(data.n))]  # a rare defect has high odds in its own right
    sizes, directions = np.linalg.eigh(held.T @ held)
    basis = np.zeros((len(problem.free), int((sizes < 1e-9).sum())))
    basis[problem.cure] = directions[:, sizes < 1e-9]
    return basis


def further(problem: Problem, top: Ascent, basis: Array) -> Ascent:
    """Double the part of a point that has run off, unless that costs likelihood."""
    point = top.point + basis @ (basis.T @ top.point)
    with np.errstate(all="ignore"):
        value, _, hessian = problem.sample.derivatives(point, _FIRST, problem.free)
    return replace(top, point=point, value=value, hessian=hessian) if value[0] > top.value[0] - 1e-7 else top


def in_words(problem: Problem, point: Array) -> str:
    """Say where the cure is on its boundary."""
    design = problem.model.designs.get("cure")
    odds = cure_matrix(problem) @ point[problem.cure]
    if design is None:
        return f"The MLE is on the boundary, at a cure of {int(odds[0] > 0)}"
    table, parts = design.table.iloc[problem.model.data.used_index], []
    for value, rows in ((0, odds < -_GONE), (1, odds > _GONE)):
        if rows.any():
            settings = table[rows].drop_duplicates()
            where = " and at ".join(describe(settings)) if len(settings) < 4 else f"{rows.sum():,} of the rows"
            parts.append(f"{value} at {where}")
    return f"The MLE is on the boundary, where cure is {', and '.join(parts)}. No finite coefficient gives that"
