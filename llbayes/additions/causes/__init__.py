"""Competing causes: each has a life of its own, and the unit fails at the first."""

from collections.abc import Iterator, Mapping

from llbayes.additions.base import Addition
from llbayes.additions.causes import solving
from llbayes.additions.causes.model import Competing
from llbayes.data.lifedata import LifeData
from llbayes.errors import DataError
from llbayes.model.model import Model
from llbayes.model.options import Options
from llbayes.solver.cautions import Place
from llbayes.solver.maximum import Maximiser, Maximum


class Causes(Addition):
    """``cause=``: the column that names each failure's cause."""

    option = "cause"
    reshapes = False
    judges_settings = True
    posterior_failures_needed = 30  # each cause's doubt shortens the unit's life, so the posterior leans low

    def composite(self, data: LifeData, options: Options) -> Model | None:
        if options[self] is not None:
            return Competing(data, options)
        if isinstance(options.family, Mapping):
            raise DataError("family= is a dict, which gives one for each cause. Name the column of causes with cause=.")
        return None

    def maximum(self, maximiser: Maximiser) -> Maximum | None:
        return solving.maximum(maximiser)

    def cautions(self, maximiser: Maximiser) -> list[str]:
        return solving.inexact(maximiser) + solving.rare(maximiser.model)

    def cautions_at(self, maximiser: Maximiser, place: Place) -> Iterator[str]:
        return solving.rare_at(maximiser.model, place)


CAUSES = Causes()
