"""A maximum at the end of a parameter's range, where its log or log odds has run off to infinity."""

from dataclasses import replace

import numpy as np

from llbayes.arrays import Array
from llbayes.kernel.newton import Ascent
from llbayes.model.formulas.design import describe
from llbayes.model.model import Model
from llbayes.model.parameters.parameter import Parameter
from llbayes.solver.problem import Problem

_GONE = 14.0  # so far from its typical value, on the scale of its link, a row's parameter holds no coefficient in place
_FIRST = np.zeros(1, dtype=int)


def _by_row(parameter: Parameter, point: Array) -> Array:
    """Give how far each row's value lies from the typical one."""
    return np.asarray(parameter.matrix @ point[parameter.place] - parameter.typical)


def _directions(problem: Problem, parameter: Parameter, point: Array) -> Array:
    distance = _by_row(parameter, point)
    highest = _GONE + np.log(problem.model.data.n)  # a rare defect has high odds in its own right
    held = parameter.matrix[(distance > -_GONE) & (distance < highest)]
    sizes, directions = np.linalg.eigh(held.T @ held)
    basis = np.zeros((len(problem.free), int((sizes < 1e-9).sum())))
    basis[parameter.place] = directions[:, sizes < 1e-9]
    return basis


def run_off(problem: Problem, point: Array) -> list[Parameter]:
    """List the parameters that have run off, for some rows or for all."""
    return [one for one in problem.open_ended if _directions(problem, one, point).size]


def runaway(problem: Problem, point: Array) -> Array:
    """Give the directions, as orthonormal columns, in which they are free to run further."""
    each = [_directions(problem, one, point) for one in problem.open_ended]
    return np.hstack([np.zeros((len(problem.free), 0)), *each])


def further(problem: Problem, top: Ascent, basis: Array) -> Ascent:
    """Double the part of a point that has run off, unless that costs likelihood."""
    point = top.point + basis @ (basis.T @ top.point)
    with np.errstate(all="ignore"):
        value, _, hessian = problem.sample.derivatives(point, _FIRST, problem.free)
    return replace(top, point=point, value=value, hessian=hessian) if value[0] > top.value[0] - 1e-7 else top


def in_words(model: Model, parameter: Parameter, point: Array) -> str:
    """Say where a parameter is on its boundary."""
    name, link, distance = parameter.name, parameter.link, _by_row(parameter, point)
    if parameter.design is None:
        return f"The MLE is on the boundary, at a {name} of {link.high if distance[0] > 0 else link.low:g}"
    table, parts = parameter.design.table.iloc[model.data.used_index], []
    for value, rows in ((link.low, distance < -_GONE), (link.high, distance > _GONE)):
        if rows.any():
            settings = table[rows].drop_duplicates()
            where = " and at ".join(describe(settings)) if len(settings) < 4 else f"{rows.sum():,} of the rows"
            parts.append(f"{value:g} at {where}")
    return f"The MLE is on the boundary, where {name} is {', and '.join(parts)}. No finite coefficient gives that"
