"""What is being fitted: data, family, covariates and fixed values, and the vector of parameters that they imply."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from llbayes import families
from llbayes.arrays import Array
from llbayes.data.design import Design, Groups
from llbayes.data.lifedata import LifeData, require_data
from llbayes.errors import DataError
from llbayes.families.frozen import Distribution
from llbayes.families.ops import NUMPY
from llbayes.likelihood import Rows, unit_loglik

SHAPE, MU = 0, 1


class Model:
    """A likelihood, and the layout of its parameter vector ``theta``.

    Along its first axis ``theta`` holds shape; mu, the log of scale at the mean covariates; the coefficients of the
    standardised terms; the family's extras; and with groups their spread, each group's effect, and one for a new
    group. Further axes hold draws or samples. Fixed parameters keep their place.
    """

    def __init__(
        self,
        data: LifeData,
        family: str = "loglogistic",
        formula: str | None = None,
        group: str | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        data = require_data(data)._split_by([])
        self.family = families.get(family)
        self.formula, self.group = formula, group
        self.design = None if formula is None or str(formula).strip(" ~") == "1" else Design(formula, data)
        self.data = self.design.data if self.design else data
        self.groups = None if group is None else Groups(group, self.data)
        self.terms = self.design.terms if self.design else []
        for term in self.terms:
            if term in (*self.family.parameters, "Intercept", "group_sd"):
                raise DataError(f"The term {term!r} clashes with the name of a parameter. Rename the column.")
        self.slopes = slice(2, 2 + len(self.terms))
        self.extras = slice(self.slopes.stop, self.slopes.stop + len(self.family.extras))
        self.names = ["shape", "Intercept" if self.design else "scale", *self.terms, *self.family.parameters[2:]]
        self.names += ["group_sd"] if self.groups else []
        self.size = len(self.names) + (len(self.groups.labels) + 1 if self.groups else 0)
        self.fixed = self._checked({} if fixed is None else fixed)
        self.free = np.array([name not in self.fixed for name in self.names])
        self.maximum: Any = None  # the solver leaves its result here, for all the methods that start from the MLE
        self.free_extras = [extra for extra in self.family.extras if extra.name not in self.fixed]

    def _checked(self, fixed: Mapping[str, float]) -> dict[str, float]:
        if not isinstance(fixed, Mapping):
            raise DataError(f'fixed must be a dict such as {{"shape": 2}}, not {fixed!r}.')
        if self.design and set(fixed) & {"scale", "Intercept", *self.terms}:
            raise DataError("With a formula, only shape and the family's extra parameters can be fixed.")
        values = {}
        for name, value in fixed.items():
            checked = families.checked(self.family, name, value)
            if checked.ndim:
                raise DataError(f"fixed[{name!r}] must be one number, not {value!r}.")
            values[name] = float(checked)
        families.check_region(self.family, [values.get(extra.name, extra.neutral) for extra in self.family.extras])
        if set(values) == set(self.names):
            raise DataError("Every parameter is fixed, so there is nothing to fit. Use llbayes.distribution instead.")
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.data, self.family.name, self.formula, self.group, self.fixed)

    def identified(self) -> Model:
        """Give this model, with the tilt held at 1 if data can't tell it from scale."""
        if not self.tilt_is_confounded:
            return self
        return Model(self.data, self.family.name, self.formula, self.group, self.fixed | {"tilt": 1.0})

    @property
    def two_parameter(self) -> bool:
        """Whether shape and scale are free, and are all that is."""
        return bool(self.free[:2].all() and self.free.sum() == 2)

    @property
    def pivotal(self) -> bool:
        """Whether standardised estimates have a distribution that is free of the parameters."""
        data = self.data
        plain = not (self.free_extras or self.groups or data._truncated or data._coarse or data._rounding)
        return plain and (data.scheme == "complete" or (data.scheme == "type2" and not self.design))

    @property
    def tilt_is_confounded(self) -> bool:
        """Whether tilt and scale are both free, though only the median that they make is identified."""
        return any(extra.name == "tilt" for extra in self.free_extras) and "scale" not in self.fixed

    @property
    def base_extras(self) -> tuple[float, ...]:
        """The extras at their fixed values, or else their neutral ones."""
        return tuple(self.fixed.get(extra.name, extra.neutral) for extra in self.family.extras)

    @cached_property
    def positive(self) -> Array:
        """Mark the entries of theta that are estimated on the log scale."""
        logged = {"shape", "group_sd", *(extra.name for extra in self.family.extras if extra.positive)}
        return np.array([name in logged for name in self.names])

    def pack(self, shape: Any, mu: Any) -> Array:
        """Build theta for a model with no other free parameters."""
        return np.stack(np.broadcast_arrays(shape, mu, *self.base_extras))

    def named(self, theta: Array) -> dict[str, Array]:
        """Give the parameters in the user's units."""
        values = dict(zip(self.names, theta, strict=False))
        if self.design:
            slopes = (theta[self.slopes].T / self.design.spread).T
            values["Intercept"] = theta[MU] - np.tensordot(self.design.mean, slopes, 1)
            values |= dict(zip(self.terms, slopes, strict=True))
        else:
            with np.errstate(over="ignore"):
                values["scale"] = np.exp(theta[MU])
        return values | {name: np.full(theta.shape[1:], value) for name, value in self.fixed.items()}

    def effects(self, theta: Array) -> Array:
        """Give each group's shift of log life, and last a new group's."""
        return theta[len(self.names) :]

    def distribution(self, theta: Array, x: Array | None = None, code: int | None = None) -> Distribution:
        """Give the distribution of life at one row `x` of the design matrix, in the group `code`."""
        mu = theta[MU]
        if x is not None:
            mu = mu + np.tensordot(x, theta[self.slopes], 1)
        if code is not None:
            mu = mu + self.effects(theta)[code]
        return Distribution(self.family, theta[SHAPE], mu, tuple(theta[self.extras]))

    def by_row(self, theta: Array, rows: Array | slice = slice(None)) -> Distribution:
        """Give the distribution of each informative row, along a new last axis. `theta` has one or two axes."""
        used = self.data._rows
        return self.by_any_row(theta, rows if isinstance(used, slice) else used[rows])

    def by_any_row(self, theta: Array, rows: Array | slice) -> Distribution:
        """Do as `by_row`, with `rows` counted among all the data's rows."""
        mu = theta[MU][..., None]
        if self.design:
            mu = mu + theta[self.slopes].T @ self.design.full_matrix[rows].T
        if self.groups:
            mu = mu + self.effects(theta)[self.groups.all_codes[rows]].T
        return Distribution(self.family, theta[SHAPE][..., None], mu, tuple(theta[self.extras][..., None]))

    @cached_property
    def rows(self) -> Rows:
        """The informative rows, prepared for the likelihood."""
        return Rows.of(*self.data._used[:3])

    def unit_loglik(self, theta: Array, rows: slice = slice(None)) -> Array:
        """Give the log-likelihood of one unit of each informative row, along a new last axis."""
        life = self.by_row(theta, rows)
        part = Rows(self.rows.kinds, {name: column[rows] for name, column in self.rows.columns.items()})
        with np.errstate(all="ignore"):
            result: Array = unit_loglik(self.family, NUMPY, part, life._mu, life._shape, life._extras)
        return result

    def loglik(self, theta: Array) -> Array:
        """Give the log-likelihood on the time scale."""
        result: Array = self.unit_loglik(theta) @ self.data._used[3]
        return result
