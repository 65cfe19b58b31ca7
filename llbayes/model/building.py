"""From the options of `llbayes.fit` to a model."""

from collections.abc import Mapping
from typing import Any

from llbayes.data.lifedata import LifeData, records_of
from llbayes.errors import DataError
from llbayes.model.averages import Averaged
from llbayes.model.causes import Competing
from llbayes.model.model import Model


def build_model(data: LifeData, cause: str | None = None, **options: Any) -> Model:
    """Give the model that the options of `llbayes.fit` describe."""
    if cause is None and isinstance(options.get("family"), Mapping):
        raise DataError("family= is a dict, which gives one for each cause. Name the column of causes with cause=.")
    with records_of(data).in_file_rows():
        if isinstance(options.get("family"), list | tuple):
            return Averaged(data, **options, cause=cause)
        model = Model(data, **options) if cause is None else Competing(data, cause, **options)
    if not model.free.any():
        raise DataError("Every parameter is fixed, so there is nothing to fit. Use llbayes.distribution instead.")
    return model
