"""What is being fitted: data, a list of parameters, and the way to make a life from them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from llbayes import families
from llbayes.arrays import Array, pieces
from llbayes.data.lifedata import LifeData, records_of
from llbayes.families.ops import Tensor
from llbayes.model import options as checks
from llbayes.model.forms import AnyForm, Form
from llbayes.model.formulas.design import Causes, Groups, designs_for
from llbayes.model.likelihood import Columns, unit_loglik
from llbayes.model.lives.distribution import Distribution
from llbayes.model.lives.life import Life, Population
from llbayes.model.lives.windows import Window
from llbayes.model.parameters.marginals import Marginal
from llbayes.model.parameters.parameter import ATANH, IDENTITY, LOG, LOGIT, NONNEGATIVE, Link, Parameter, Setting
from llbayes.model.splines import place_knots

_TYPICAL = Setting()
Rows = Array | slice


class Part(NamedTuple):
    """One population of a model: what its names start with, its own model, and where theta holds that one's theta."""

    prefix: str
    model: Model
    place: slice


class Model:
    """A likelihood, as a function of the vector ``theta``. This one is of one population; `build_model` gives any.

    Along its first axis theta holds each of `parameters` in turn, fixed ones too; then with groups each one's shift of
    log life, and last a new group's. Further axes hold draws or samples.

    Attributes
    ----------
    options
        The arguments, besides the data, that build this model again.
    designs
        The formula of each parameter that has one. `design` is scale's, and `terms` are its terms.
    names, free
        The parameters as the user sees them, and which of them are estimated.
    additions
        The options, such as "cure", that make this more than a family on a straight clock.
    """

    form: AnyForm
    causes: Causes | None = None

    def __init__(
        self,
        data: LifeData,
        family: str = "loglogistic",
        formula: str | None = None,
        group: str | None = None,
        fixed: Mapping[str, float] | None = None,
        *,
        shape_formula: str | None = None,
        cure: bool | str = False,
        threshold: bool = False,
        knots: object = None,
    ) -> None:
        self.life_data, self.family, self.formula, self.group = data, families.get(family), formula, group
        self.fixed = checks.fixed_values(self.family, fixed)
        cure, threshold = checks.cure(cure, self.fixed), checks.threshold(threshold, self.fixed)
        formulas = {"shape": shape_formula, "scale": formula, "cure": None if isinstance(cure, bool) else cure}
        self.data, self.designs = designs_for(formulas, records_of(data))
        self.design = self.designs.get("scale")
        self.groups = None if group is None else Groups(group, self.data)
        self.free_extras = [extra for extra in self.family.extras if extra.name not in self.fixed]
        present = {"shape_formula": "shape" in self.designs, "cure": cure, "threshold": threshold}
        self.additions = [name for name, given in (present | {"knots": knots is not None}).items() if given]
        checks.combination(self)

        knots, log_knots = (None, ()) if knots is None else place_knots(knots, self.data)
        self.form = self.own_form = Form(self.family, bool(cure), threshold, len(log_knots) - 2 if log_knots else None)
        self.log_knots = dict(zip(self.own_form.knot_names, log_knots, strict=True))
        self.options: dict[str, Any] = {"family": family, "formula": formula, "group": group, "fixed": self.fixed}
        self.options |= {"shape_formula": shape_formula, "cure": cure, "threshold": threshold, "knots": knots}
        self.options["cause"] = None
        self._lay_out()

    def _lay_out(self) -> None:
        form = self.own_form
        self.parameters: dict[str, Parameter] = {}
        self.names: list[str] = []
        self.shape = self._add("shape", LOG, linked="shape" in self.designs)
        self.scale = self._add("scale", LOG, linked=True)
        for name in form.weight_names:
            self._add(name, IDENTITY)
        self.weights = slice(self.scale.place.stop, len(self.names))
        for extra in self.family.extras:
            prior = Marginal.of("LogNormal", mu=np.log(extra.neutral), sigma=extra.spread) if extra.spread else None
            self._add(extra.name, LOG if extra.positive else ATANH, prior=prior)
        self.extras = slice(self.weights.stop, len(self.names))
        if form.cure:
            self._add("cure", LOGIT, linked=True, prior=Marginal.of("Uniform", lower=0, upper=1))
        if form.threshold:
            self._add("threshold", NONNEGATIVE, prior=Marginal.of("Uniform", lower=0, upper=self.first_failure))
        if self.groups:
            self._add("group_sd", LOG, prior=Marginal.of("HalfNormal", sigma=1))
        self.size = len(self.names) + (len(self.groups.labels) + 1 if self.groups else 0)
        self.terms = self.scale.terms
        if self.log_knots:  # these all are free, so their order in theta needn't be that of their names
            self.names[: self.weights.stop] = [*(f"gamma{index}" for index in range(len(self.log_knots))), *self.terms]
        self.free = np.array([name not in self.fixed for name in self.names])
        checks.names(self)

    def _add(self, name: str, link: Link, **about: Any) -> Parameter:
        about |= {"fixed": self.fixed.get(name), "design": self.designs.get(name)}
        parameter = self.parameters[name] = Parameter(name, link, len(self.names), **about)
        self.names += parameter.names
        return parameter

    @property
    def parts(self) -> list[Part]:
        """The populations whose lives make up the unit's."""
        return [Part("", self, slice(0, self.size))]

    @property
    def family_name(self) -> str:
        """The family in words, or each cause's."""
        family = self.options["family"]
        if isinstance(family, list):
            return f"average of {', '.join(family)}"
        return family if isinstance(family, str) else ", ".join(f"{cause}: {name}" for cause, name in family.items())

    @property
    def title(self) -> str:
        """The family, with any additions."""
        return self.family_name + (f" ({', '.join(self.additions).replace('_', ' ')})" if self.additions else "")

    @property
    def first_failure(self) -> float:
        """The earliest age by which a unit is known to have failed, which a threshold must lie before."""
        return float(self.data.used.upper.min(initial=np.inf))

    def changed(self, **options: Any) -> Model:
        """Give the model of the same data with some other options."""
        return _rebuild(self.life_data, self.options | options)

    def on(self, data: LifeData) -> Model:
        """Give the same model of other data."""
        return _rebuild(data, self.options)

    def facts(self) -> dict[str, str]:
        """Describe the data and the options, for a printed result."""
        options, cure = self.options, self.options["cure"]
        facts = {"formula": self.formula, "shape formula": options["shape_formula"], "group": self.group}
        facts |= {"cure": "some units never fail" if cure is True else cure and f"log odds by {cure}"}
        facts |= {"threshold": options["threshold"] and "no unit fails before it", "cause": options["cause"]}
        facts |= {"knots": ", ".join(f"{np.exp(knot):.6g}" for knot in self.log_knots.values())}
        facts |= {"fixed": ", ".join(f"{name} = {value:g}" for name, value in self.fixed.items())}
        return self.data.facts() | {name: text for name, text in facts.items() if text}

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.life_data, self.options)

    @property
    def confounded(self) -> dict[str, float]:
        """The free extras that data can't tell from a free scale, at their neutral values."""
        return {e.name: e.neutral for e in self.free_extras if e.confounded and self.scale.fixed is None}

    def identified(self) -> Model:
        """Give this model, with any `confounded` extra held."""
        return self.changed(fixed=self.fixed | self.confounded) if self.confounded else self

    @property
    def two_parameter(self) -> bool:
        """Whether shape and scale are free, and are all that there is but for fixed extras."""
        free = [name for name, free in zip(self.names, self.free, strict=True) if free]
        return free == ["shape", "scale"] and not self.additions

    @property
    def pivotal(self) -> bool:
        """Whether standardised estimates have a distribution that is free of the parameters."""
        data = self.data
        inexact = data.vague or (data.ties and data.ties.coarse)
        plain = not (self.free_extras or self.groups or self.additions or data.truncated or inexact)
        return plain and (data.scheme == "complete" or (data.scheme == "type2" and not self.design))

    @property
    def base_extras(self) -> tuple[float, ...]:
        """The extras at their fixed values, or else their neutral ones."""
        return tuple(self.fixed.get(extra.name, extra.neutral) for extra in self.family.extras)

    @cached_property
    def positive(self) -> Array:
        """Mark the entries of theta that are positive, and so are estimated as logs."""
        return np.array([one.link is LOG and not one.linked for _, one in self.walk() for _ in one.names])

    def leading(self, theta: Array) -> tuple[Model, Array]:
        """Give the one model that an estimate stands for, and its theta. Only an average has others."""
        return self, theta

    def walk(self) -> Iterator[tuple[Part, Parameter]]:
        """Yield every parameter, with the part that it belongs to."""
        return ((part, one) for part in self.parts for one in part.model.parameters.values())

    def pack(self, shape: Any, mu: Any) -> Array:
        """Build theta for a model with no other free parameters."""
        return np.stack(np.broadcast_arrays(shape, mu, *self.base_extras))

    def named(self, theta: Array) -> dict[str, Array]:
        """Give the parameters in the user's units."""
        found = {name: value for one in self.parameters.values() for name, value in one.named(theta).items()}
        if self.log_knots:
            at_zero = Setting({"scale": -self.design.mean / self.design.spread} if self.design else {})
            found |= self.own_form.spline(self.values(theta, at_zero)).params
        return {name: found[name] for name in self.names}

    @cached_property
    def scales(self) -> list[str]:
        """The names of the scales. Theta holds their logs, whose draws can lie past the range of floating point."""
        return [part.prefix + one.name for part, one in self.walk() if one.name == "scale"]

    def effects(self, theta: Array) -> Array:
        """Give each group's shift of log life, and last a new group's."""
        return theta[len(self.names) :]

    def _values(self, theta: Array, effects: Mapping[str, Array]) -> dict[str, Tensor]:
        values: dict[str, Tensor] = {name: theta[one.index] for name, one in self.parameters.items()}
        if self.shape.linked:
            values["shape"] = np.exp(values["shape"])
        return self.own_form.with_effects(values | self.log_knots, effects)

    def values(self, theta: Array, setting: Setting = _TYPICAL) -> dict[str, Tensor]:
        """Give the form's values at one setting; by default at the mean covariates."""
        effects = {
            name: np.tensordot(row, theta[self.parameters[name].slopes], 1) for name, row in setting.terms.items()
        }
        if setting.group is not None:
            effects["scale"] = effects.get("scale", 0) + self.effects(theta)[setting.group]
        return self._values(theta, effects)

    def values_by_row(self, theta: Array, rows: Rows) -> dict[str, Tensor]:
        """Give the form's values at some of the data's rows, along a new last axis."""
        effects = {
            name: theta[self.parameters[name].slopes].T @ design.full_matrix[rows].T
            for name, design in self.designs.items()
        }
        if self.groups:
            effects["scale"] = effects.get("scale", 0) + self.effects(theta)[self.groups.all_codes[rows]].T
        return self._values(theta[..., None], effects)

    def life(self, theta: Array, setting: Setting = _TYPICAL) -> Life:
        """Give the life at one setting; by default at the mean covariates."""
        return self.form.life(self.values(theta, setting))

    def backbone(self, theta: Array, setting: Setting = _TYPICAL) -> Population:
        """Give the family at the model's shape and scale alone: with no cure or threshold, and a spline unbent."""
        return Form(self.family).population(self.values(theta, setting))

    def lives(self, theta: Array, rows: Rows = slice(None), among_used: bool = True) -> Life:
        """Give the life of each of some rows, along a new last axis. `theta` has one or two axes."""
        if among_used and not isinstance(self.data.used_index, slice):
            rows = self.data.used_index[rows]
        return self.form.life(self.values_by_row(theta, rows))

    def windows(self, theta: Array, rows: Rows = slice(None)) -> Window:
        """Give `lives`, each given that it ended within its row's entry and cutoff."""
        with np.errstate(divide="ignore"):
            ends = np.log(self.data.used.entry[rows]), np.log(self.data.used_cutoff[rows])
        return Window(self.lives(theta, rows), *ends)

    def by_row(self, theta: Array, rows: Rows = slice(None)) -> Distribution:
        """Give `lives` on the scale of time."""
        return Distribution(self.lives(theta, rows))

    @cached_property
    def columns(self) -> Columns:
        """The used rows, prepared for the likelihood."""
        return Columns.of(self.data, self.causes.codes if self.causes else None)

    def unit_loglik(self, theta: Array, rows: slice = slice(None)) -> Array:
        """Give the log-likelihood of one unit of each used row, along a new last axis."""
        part = Columns(self.columns.kinds, {name: column[rows] for name, column in self.columns.columns.items()})
        with np.errstate(all="ignore"):
            return np.asarray(unit_loglik(self.lives(theta, rows), part))

    def loglik(self, theta: Array) -> Array:
        """Give the log-likelihood on the time scale."""
        if not (self.causes and self.data.vague):
            return np.asarray(self.unit_loglik(theta) @ self.data.used.units)
        units = self.data.used.units  # quadrature takes dozens of values for each row, so take a few rows at a time
        blocks = pieces(len(units), theta[0].size, 2**14)
        return np.asarray(sum(self.unit_loglik(theta, rows) @ units[rows] for rows in blocks))


def _rebuild(data: LifeData, options: Mapping[str, Any]) -> Model:
    from llbayes.model.building import build_model

    return build_model(data, **options)
