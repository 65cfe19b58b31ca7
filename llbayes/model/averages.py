"""Several families at once, each draw following one of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from llbayes.arrays import Array
from llbayes.data.lifedata import LifeData
from llbayes.errors import DataError
from llbayes.families.ops import NUMPY, Ops, Tensor
from llbayes.model.composite import Composite
from llbayes.model.forms import Form, Values, under
from llbayes.model.lives.life import Life, labelled_params
from llbayes.model.model import Model, Rows
from llbayes.model.options import CombinationError, Options
from llbayes.model.parameters.parameter import Setting

USUAL_FAMILIES = ("loglogistic", "weibull", "lognormal")


@dataclass(frozen=True)
class Chosen(Life):
    """The life that `choice` points to, for each draw."""

    labels: tuple[str, ...]
    lives: tuple[Life, ...]
    choice: Tensor

    def _pick(self, ask: Callable[[Life], Tensor]) -> Tensor:
        return np.choose(np.asarray(self.choice, dtype=int), [ask(life) for life in self.lives])

    @property
    def name(self) -> str:
        return f"one of {', '.join(self.labels)}"

    @property
    def params(self) -> dict[str, Tensor]:
        return labelled_params(self.labels, self.lives)

    @property
    def tails(self) -> tuple[Tensor, Tensor]:
        return self._pick(lambda life: life.tails[0]), self._pick(lambda life: life.tails[1])

    def at(self, z: Tensor) -> Tensor:
        return self._pick(lambda life: life.at(z))

    def log_density(self, y: Tensor) -> Tensor:
        return self._pick(lambda life: life.log_density(y))

    def log_cdf(self, y: Tensor) -> Tensor:
        return self._pick(lambda life: life.log_cdf(y))

    def log_sf(self, y: Tensor) -> Tensor:
        return self._pick(lambda life: life.log_sf(y))

    def log_hazard(self, y: Tensor) -> Tensor:
        return self._pick(lambda life: life.log_hazard(y))

    def log_moment(self, order: Tensor) -> Tensor:
        return self._pick(lambda life: life.log_moment(order))

    def quantile(self, log_p: Tensor, log_q: Tensor) -> Tensor:
        return self._pick(lambda life: life.quantile(log_p, log_q))


@dataclass(frozen=True)
class ChoiceForm:
    """A population for each family, and the value "choice", which says which of them is meant."""

    parts: dict[str, Form]

    def life(self, values: Values, ops: Ops = NUMPY) -> Life:
        """Make the life."""
        lives = tuple(form.life(under(prefix, values)) for prefix, form in self.parts.items())
        if np.size(values["choice"]) == 1:
            return lives[int(np.ravel(values["choice"])[0])]
        return Chosen(tuple(prefix[:-1] for prefix in self.parts), lives, values["choice"])


class Averaged(Composite):
    """Theta holds each family's parameters in turn, and last the index of the family that is meant."""

    def __init__(self, data: LifeData, options: Options) -> None:
        for name in options.stated:
            if name not in ("family", "formula"):
                raise CombinationError(
                    f"An average over families takes a formula, but not {name}=. Fit each family, and use rank."
                )
        names = [str(name) for name in options.family]
        if not names or len(set(names)) < len(names):
            raise DataError(f"The families to average must be one or more, with none repeated, not {names}.")
        self._compose(data, {name: Model(data, options.changed(family=name)) for name in names})
        self.data, self.size, self.additions = self.parts[0].model.data, self.size + 1, ()
        self.form = ChoiceForm({prefix: part.own_form for prefix, part, _ in self.parts})
        self.options = self.options.changed(family=names)

    def leading(self, theta: Array) -> tuple[Model, Array]:
        """Give the family that an estimate points to, which is that of the greatest weight."""
        _, model, place = self.parts[int(theta[-1])]
        return model, theta[place]

    def values(self, theta: Array, setting: Setting = Setting()) -> dict[str, Tensor]:  # noqa: B008
        """Give the form's values at one setting."""
        return super().values(theta, setting) | {"choice": theta[-1]}

    def values_by_row(self, theta: Array, rows: Rows) -> dict[str, Tensor]:
        """Give the form's values at some of the data's rows."""
        return super().values_by_row(theta, rows) | {"choice": theta[-1][..., None]}
