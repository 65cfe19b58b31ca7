"""Published data sets that ship with the package."""

from importlib.resources import files

import pandas as pd

from llbayes.data.lifedata import LifeData
from llbayes.errors import choice

__all__ = ["catalogue", "load", "names"]

_LIU = "as analysed by Liu, Ananda and Weerahandi (2026)"
_ALSHANGITI = "as printed by Alshangiti, Kayid and Alarfaj (2016)"
_ZHENG = "as printed by Zheng, Chiang, Tsai and Wang"
_MEEKER = "Meeker & Escobar (1998), Statistical Methods for Reliability Data"

# name: what was measured, unit, credit
_SETS = {
    "capacitor": (
        "Glass capacitors at two temperatures and four voltages",
        "hours",
        f"Zelen (1959), Technometrics 1, 269-288; {_MEEKER}",
    ),
    "cracks": (
        "Turbine parts inspected for cracks",
        "days",
        f"Nelson (1982), Applied Life Data Analysis, p. 415; {_MEEKER}",
    ),
    "cycle_times": ("Cycle times of a process", None, _ALSHANGITI),
    "floods": (
        "Annual maximum floods in Scotland",
        "cubic metres per second",
        f"Acreman and Sinclair (1986), {_ZHENG}",
    ),
    "genfan": ("Diesel generator fans", "hours", "Nelson (1982), Applied Life Data Analysis, p. 318"),
    "grinders": ("Failure times of grinders", None, f"{_LIU}, who cite Balakrishnan and Kateri (2008)"),
    "imotor": (
        "Motor insulation at four temperatures",
        "hours",
        "Nelson (1990), Accelerated Testing, p. 243 (Class B motor insulation)",
    ),
    "insulation": ("Electrical insulation under rising voltage", "minutes", f"Lawless (1983), {_ZHENG}"),
    "kidney": (
        "Catheter infections, two per kidney patient",
        "days",
        "McGilchrist & Aisbett (1991), Biometrics 47, 461-466",
    ),
    "lung_cancer": ("Survival of lung cancer patients", "days", f"Gupta, Akman and Lvin (1999), {_ALSHANGITI}"),
    "reactor_pumps": (
        "Times between failures of secondary reactor pumps",
        None,
        f"Suprawhardana and Prayoto (1999), {_LIU}",
    ),
    "veteran": (
        "Veterans' Administration lung cancer trial",
        "days",
        "Kalbfleisch & Prentice (1980), The Statistical Analysis of Failure Time Data",
    ),
}


def names() -> list[str]:
    """List the bundled data sets."""
    return list(_SETS)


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
    _, unit, credit = _SETS[choice("data set", name, _SETS)]
    with (files("llbayes.data") / "bundle" / f"{name}.csv").open() as stream:
        table = pd.read_csv(stream)
    build = LifeData.from_intervals if "lower" in table else LifeData
    columns = {key: table.pop(key) for key in ("time", "event", "lower", "upper", "count") if key in table}
    return build(**columns, covariates=table, unit=unit, name=name, source=credit)


def catalogue() -> pd.DataFrame:
    """Tabulate the bundled data sets: description, units, failed, scheme, unit and credit, indexed by name."""
    rows = []
    for name, (description, unit, credit) in _SETS.items():
        data = load(name)
        rows.append((name, description, data.n, data.failures, data.scheme, unit or "not stated", credit))
    columns = ["name", "description", "units", "failed", "scheme", "unit", "credit"]
    return pd.DataFrame(rows, columns=columns).set_index("name")
