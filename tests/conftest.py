import json
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import llbayes as lb

matplotlib.use("Agg")
settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"
ABSENT = "needs other people's data in ../shared/data, which are not part of the repository"
EXTRAS = {
    "loglogistic": {},
    "marshall-olkin": {"tilt": 0.4},
    "arcsine": {},
    "transmuted": {"lambda1": -0.6},
    "cubic-transmuted": {"lambda1": 0.3, "lambda2": -0.7},
    "burr12": {"tail": 2.5},
    "weibull": {},
    "lognormal": {},
}


REFERENCE, HARD_CASES = (
    json.loads((ROOT / "tests" / "reference" / name).read_text()) for name in ("reference.json", "hard_cases.json")
)


def dataset(name):
    if name in lb.datasets.names():
        return lb.datasets.load(name)
    for folder in ("external", "structures"):
        if (path := SHARED / folder / f"{name}.csv").exists():
            return lb.read(path)
    pytest.skip(ABSENT)


def hard_data(case):
    return lb.LifeData.from_intervals(case["lower"], case["upper"], count=case.get("count"), entry=case.get("entry"))


def bounds(answer):
    return np.stack([answer["lower"].to_numpy(), answer["upper"].to_numpy()], axis=-1)


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lb.LLBayesWarning)
        return function(*args, **kwargs)


@pytest.fixture
def pumps():
    return lb.datasets.load("reactor_pumps")


@pytest.fixture
def fans():
    return lb.datasets.load("genfan")


@pytest.fixture
def mixed():
    """Every kind of row, with counts, late entry, an empty row and a survivor at time 0."""
    return lb.LifeData.from_intervals(
        lower=[2.0, 3.5, 5.0, 6.5, 11.0, 4.0, 9.0, 0.0, 0.0, 2.0, 6.0, 0.0, 7.0],
        upper=[2.0, 3.5, 5.0, 6.5, 11.0, None, None, 1.5, 4.0, 5.0, 8.0, None, 7.0],
        entry=[0, 0, 1, 0, 6, 0, 2, 0, 1, 3, 0, 0, 0],
        count=[1, 2, 1, 1, 1, 2, 3, 1, 1, 2, 3, 4, 0],
    )


@pytest.fixture
def billion():
    return lb.LifeData([140, 365, 520, 810, 1150, 1400, 1500], [1, 1, 1, 1, 1, 1, 0], count=[1, 1, 2, 1, 2, 1, 10**9])
