"""From the record of options to a model of the right kind."""

from typing import Any

from llbayes.data.lifedata import LifeData, records_of
from llbayes.errors import DataError
from llbayes.model.averages import Averaged
from llbayes.model.model import Model
from llbayes.model.options import Options


def build(data: LifeData, options: Options) -> Model:
    """Give the model that some options describe."""
    with records_of(data).in_file_rows():
        if isinstance(options.family, list | tuple):
            return Averaged(data, options)
        composites = (addition.composite(data, options) for addition in options.given)
        model = next(filter(None, composites), None) or Model(data, options)
    if not model.free.any():
        raise DataError("Every parameter is fixed, so there is nothing to fit. Use llbayes.distribution instead.")
    return model


def variant(model: Model, **keywords: Any) -> Model:
    """Give the model of the same data with some other options."""
    return build(model.life_data, model.options.changed(**keywords))
