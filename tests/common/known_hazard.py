"""An addition from outside the package: a known constant hazard, times a free factor, is added to the model's."""

from dataclasses import dataclass

import numpy as np

from llbayes.additions import Addition
from llbayes.errors import positive
from llbayes.model.lives.altered import Altered
from llbayes.model.parameters.marginals import Marginal
from llbayes.model.parameters.parameter import LOG, Parameter


@dataclass(frozen=True)
class WithHazard(Altered):
    log_known: float
    log_factor: float

    @property
    def params(self):
        return self.base.params | {"factor": np.exp(self.log_factor)}

    @property
    def tails(self):
        return np.minimum(self.base.tails[0], 1), np.inf

    def log_added(self, y):
        """Give the log of the added cumulative hazard, which is also the added hazard of log life."""
        return self.log_known + self.log_factor + y

    def log_sf(self, y):
        return self.base.log_sf(y) - self.ops.exp(self.log_added(y))

    def log_hazard(self, y):
        return self.ops.log_sum(self.base.log_hazard(y), self.log_added(y))


class KnownHazard(Addition):
    option = "known_hazard"
    parameters = (Parameter("factor", LOG, prior=Marginal.of("LogNormal", mu=0, sigma=1)),)

    def checked(self, given, fixed):
        return None if given is None else positive("known_hazard", given)

    def constants(self, model):
        return {"log_known": np.log(model.options[self])}

    def life(self, life, values):
        return WithHazard(life, values["log_known"], values["factor"])
