"""Forms: the ways to make a life from the values of parameters. Compiled code is kept by form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from llbayes.families.family import Family
from llbayes.families.ops import NUMPY, Ops, Tensor
from llbayes.model.cure import Cured
from llbayes.model.lives.clocks import Clock, LogClock, ThresholdClock
from llbayes.model.lives.life import Life, Population
from llbayes.model.splines import SplineClock

Values = Mapping[str, Tensor]


class AnyForm(Protocol):
    """What the likelihood needs of a model's form, whether it has one population or several."""

    @property
    def parts(self) -> dict[str, Form]:
        """The form of each population, by the prefix of its values' names."""

    def life(self, values: Values, ops: Ops = NUMPY) -> Life:
        """Make the life."""


@dataclass(frozen=True)
class Form:
    """One population. Its values are shape, the log of scale, perhaps a "shift" of z, and the extras; then as needed
    the log odds of cure, the threshold, or a spline's `knot_names` and `weight_names`.
    """  # noqa: D205

    family: Family
    cure: bool = False
    threshold: bool = False
    knots: int | None = None  # the number of inner ones

    @property
    def knot_names(self) -> list[str]:
        """The names of the log times of all the knots."""
        return [] if self.knots is None else [f"knot{index}" for index in range(self.knots + 2)]

    @property
    def weight_names(self) -> list[str]:
        """The names of the inner knots' weights."""
        return [f"weight{index + 1}" for index in range(self.knots or 0)]

    @property
    def parts(self) -> dict[str, Form]:
        """The form of each population, by the prefix of its values' names."""
        return {"": self}

    def with_effects(self, values: Values, effects: Values, ops: Ops = NUMPY) -> dict[str, Tensor]:
        """Apply what covariates and groups add to the logs of shape and scale, and to the log odds of cure."""
        moved = dict(values)
        for name, effect in effects.items():
            if name == "scale" and self.knots is not None:  # they shift z itself, not log time
                moved["shift"] = -effect
            else:
                moved[name] = values[name] * ops.exp(effect) if name == "shape" else values[name] + effect
        return moved

    def spline(self, values: Values) -> SplineClock:
        """Make the clock of a form with knots."""
        knots, weights = (tuple(values[name] for name in names) for names in (self.knot_names, self.weight_names))
        return SplineClock(_line(values), knots, weights)

    def clock(self, values: Values) -> Clock:
        """Make the clock."""
        if self.knots is not None:
            return self.spline(values)
        return ThresholdClock(_line(values), values["threshold"]) if self.threshold else _line(values)

    def population(self, values: Values, ops: Ops = NUMPY) -> Population:
        """Make the life of the units that can fail."""
        return Population(self.family, self.clock(values), tuple(values[one.name] for one in self.family.extras), ops)

    def life(self, values: Values, ops: Ops = NUMPY) -> Life:
        """Make the life."""
        return Cured.of(self.population(values, ops), values["cure"]) if self.cure else self.population(values, ops)


def _line(values: Values) -> LogClock:
    return LogClock(values["shape"], values["scale"], values.get("shift"))


def under(prefix: str, values: Values) -> dict[str, Tensor]:
    """Pick out the values whose names start with `prefix`, and drop it."""
    return {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}
