"""What is being fitted: data, a list of parameters, and the way to make a life from them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from llbayes import families
from llbayes.arrays import Array
from llbayes.data.lifedata import LifeData, records_of
from llbayes.errors import DataError
from llbayes.model.design import Design, Groups
from llbayes.model.distribution import Distribution
from llbayes.model.likelihood import Columns, unit_loglik
from llbayes.model.forms import Form
from llbayes.model.lives import Population
from llbayes.model.marginals import Marginal
from llbayes.model.parameters import ATANH, LOG, Link, Parameter, Setting

_TYPICAL = Setting()


class Model:
    """A likelihood, as a function of the vector ``theta``.

    Along its first axis theta holds each of `parameters` in turn, fixed ones too; then with groups each one's shift of
    log life, and last a new group's. Further axes hold draws or samples.
    """

    def __init__(
        self,
        data: LifeData,
        family: str = "loglogistic",
        formula: str | None = None,
        group: str | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self.life_data, records = data, records_of(data)
        self.family, self.formula, self.group = families.get(family), formula, group
        self.form = Form(self.family)
        self.design = None if formula is None or str(formula).strip(" ~") == "1" else Design(formula, records)
        self.data = self.design.data if self.design else records
        self.groups = None if group is None else Groups(group, self.data)
        self.fixed = self._checked({} if fixed is None else fixed)

        self.parameters: dict[str, Parameter] = {}
        self.names: list[str] = []
        self.shape = self._add("shape", LOG)
        self.scale = self._add("scale", LOG, linked=True, design=self.design)
        for extra in self.family.extras:
            prior = Marginal.of("LogNormal", mu=np.log(extra.neutral), sigma=extra.spread) if extra.spread else None
            self._add(extra.name, LOG if extra.positive else ATANH, prior=prior)
        self.extras = slice(self.scale.place.stop, len(self.names))
        if self.groups:
            self._add("group_sd", LOG, prior=Marginal.of("HalfNormal", sigma=1))
        self.size = len(self.names) + (len(self.groups.labels) + 1 if self.groups else 0)

        self.terms = self.scale.terms
        self.free = np.array([name not in self.fixed for name in self.names])
        self.free_extras = [extra for extra in self.family.extras if extra.name not in self.fixed]
        for term in {*self.family.parameters, "Intercept", "group_sd"}.intersection(self.terms):
            raise DataError(f"The term {term!r} clashes with the name of a parameter. Rename the column.")
        if not self.free.any():
            raise DataError("Every parameter is fixed, so there is nothing to fit. Use llbayes.distribution instead.")

    def _add(self, name: str, link: Link, **about: Any) -> Parameter:
        parameter = self.parameters[name] = Parameter(name, link, len(self.names), fixed=self.fixed.get(name), **about)
        self.names += parameter.names
        return parameter

    def _checked(self, fixed: Mapping[str, float]) -> dict[str, float]:
        if not isinstance(fixed, Mapping):
            raise DataError(f'fixed must be a dict such as {{"shape": 2}}, not {fixed!r}.')
        if self.design and set(fixed) & {"scale", "Intercept", *self.design.terms}:
            raise DataError("With a formula, only shape and the family's extra parameters can be fixed.")
        values = {}
        for name, value in fixed.items():
            checked = families.checked(self.family, name, value)
            if checked.ndim:
                raise DataError(f"fixed[{name!r}] must be one number, not {value!r}.")
            values[name] = float(checked)
        families.check_region(self.family, [values.get(extra.name, extra.neutral) for extra in self.family.extras])
        return values

    @property
    def options(self) -> dict[str, Any]:
        """The arguments, besides the data, that build this model again."""
        return {"family": self.family.name, "formula": self.formula, "group": self.group, "fixed": self.fixed}

    def changed(self, **options: Any) -> Model:
        """Give the model of the same data with some other options."""
        return Model(self.life_data, **self.options | options)

    def facts(self) -> dict[str, str]:
        """Describe the data and the options, for a printed result."""
        fixed = ", ".join(f"{name} = {value:g}" for name, value in self.fixed.items())
        options = {"formula": self.formula, "group": self.group, "fixed": fixed}
        return self.data.facts() | {name: text for name, text in options.items() if text}

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.life_data, *self.options.values())

    @property
    def confounded(self) -> dict[str, float]:
        """The free extras that data can't tell from a free scale, at their neutral values."""
        return {e.name: e.neutral for e in self.free_extras if e.confounded and self.scale.fixed is None}

    def identified(self) -> Model:
        """Give this model, with any `confounded` extra held."""
        return self.changed(fixed=self.fixed | self.confounded) if self.confounded else self

    @property
    def two_parameter(self) -> bool:
        """Whether shape and scale are free, and are all that is."""
        return [name for name, free in zip(self.names, self.free, strict=True) if free] == ["shape", "scale"]

    @property
    def pivotal(self) -> bool:
        """Whether standardised estimates have a distribution that is free of the parameters."""
        data = self.data
        inexact = data.vague or (data.ties and data.ties.coarse)
        plain = not (self.free_extras or self.groups or data.truncated or inexact)
        return plain and (data.scheme == "complete" or (data.scheme == "type2" and not self.design))

    @property
    def base_extras(self) -> tuple[float, ...]:
        """The extras at their fixed values, or else their neutral ones."""
        return tuple(self.fixed.get(extra.name, extra.neutral) for extra in self.family.extras)

    @cached_property
    def owners(self) -> dict[str, Parameter]:
        """The parameter that each of `names` belongs to."""
        return {name: parameter for parameter in self.parameters.values() for name in parameter.names}

    @cached_property
    def positive(self) -> Array:
        """Mark the entries of theta that are positive, and so are estimated as logs."""
        return np.array([owner.link is LOG and not owner.linked for owner in self.owners.values()])

    def pack(self, shape: Any, mu: Any) -> Array:
        """Build theta for a model with no other free parameters."""
        return np.stack(np.broadcast_arrays(shape, mu, *self.base_extras))

    def named(self, theta: Array) -> dict[str, Array]:
        """Give the parameters in the user's units."""
        return {name: value for one in self.parameters.values() for name, value in one.named(theta).items()}

    def effects(self, theta: Array) -> Array:
        """Give each group's shift of log life, and last a new group's."""
        return theta[len(self.names) :]

    def life(self, theta: Array, setting: Setting = _TYPICAL) -> Population:
        """Give the life at one setting; by default at the mean covariates."""
        values = {name: parameter.at(theta, setting) for name, parameter in self.parameters.items()}
        if setting.group is not None:
            values["scale"] = values["scale"] + self.effects(theta)[setting.group]
        return self.form.life(values)

    def lives(self, theta: Array, rows: Array | slice = slice(None), among_used: bool = True) -> Population:
        """Give the life of each of some rows, along a new last axis. `theta` has one or two axes."""
        if among_used and not isinstance(self.data.used_index, slice):
            rows = self.data.used_index[rows]
        values = {name: parameter.by_row(theta, rows) for name, parameter in self.parameters.items()}
        if self.groups:
            values["scale"] = values["scale"] + self.effects(theta)[self.groups.all_codes[rows]].T
        return self.form.life(values)

    def by_row(self, theta: Array, rows: Array | slice = slice(None)) -> Distribution:
        """Give `lives` on the scale of time."""
        return Distribution(self.lives(theta, rows))

    @cached_property
    def columns(self) -> Columns:
        """The used rows, prepared for the likelihood."""
        return Columns.of(self.data)

    def unit_loglik(self, theta: Array, rows: slice = slice(None)) -> Array:
        """Give the log-likelihood of one unit of each used row, along a new last axis."""
        part = Columns(self.columns.kinds, {name: column[rows] for name, column in self.columns.columns.items()})
        with np.errstate(all="ignore"):
            return np.asarray(unit_loglik(self.lives(theta, rows), part))

    def loglik(self, theta: Array) -> Array:
        """Give the log-likelihood on the time scale."""
        return np.asarray(self.unit_loglik(theta) @ self.data.used.units)
