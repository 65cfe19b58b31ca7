"""Published data sets that ship with the package."""

from functools import cache
from importlib.resources import files

import pandas as pd

from llbayes.data.lifedata import LifeData
from llbayes.errors import choice

__all__ = ["catalogue", "load", "names"]


@cache
def _table(name: str) -> pd.DataFrame:
    with (files("llbayes.data") / "bundle" / f"{name}.csv").open(encoding="utf-8") as stream:
        return pd.read_csv(stream)


def names() -> list[str]:
    """List the bundled data sets."""
    return list(_table("catalogue")["name"])


def load(name: str) -> LifeData:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    LifeData
        With the credit in ``source``, and ``unit`` where the publication states one.
    """
    about = _table("catalogue").set_index("name").loc[choice("data set", name, names())]
    unit = None if about["unit"] == "not stated" else about["unit"]
    table = _table(name).copy()
    build = LifeData.from_intervals if "lower" in table else LifeData
    columns = {key: table.pop(key) for key in ("time", "event", "lower", "upper", "count") if key in table}
    return build(**columns, covariates=table, unit=unit, name=name, source=about["credit"])


def catalogue() -> pd.DataFrame:
    """Tabulate the bundled data sets: description, units, failed, scheme, unit and credit, indexed by name."""
    table = _table("catalogue").set_index("name")
    table[["units", "failed", "scheme"]] = [(data.n, data.failures, data.scheme) for data in map(load, names())]
    return table.astype({"units": int, "failed": int})[["description", "units", "failed", "scheme", "unit", "credit"]]
