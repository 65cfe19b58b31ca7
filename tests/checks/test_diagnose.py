import json

import numpy as np
import pytest
from conftest import dataset
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import llbayes as lb
from llbayes.cli.commands import app

pytestmark = pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")
N = 120
SHARES = np.random.default_rng(0).permutation((np.arange(N) + 0.5) / N)
LIVES = lb.distribution(shape=3, scale=10).ppf(SHARES)
HALF, FIFTH = np.arange(N) % 2, np.arange(N) % 5


def flagged(data, **options):
    table = lb.diagnose(lb.fit(data, "mle", **options))
    assert (table["remedy"] != "").equals(table["flagged"])
    return table[table["flagged"]]


@pytest.mark.parametrize(
    ("name", "check", "remedy"),
    [
        ("device_a", "covariate", "formula='temperature'"),
        ("integrated_circuits", "cure", "cure=True"),
        ("breast_cancer_bc", "covariate", "formula='group'"),
        ("shock_absorbers", "cause", "cause='mode'"),
    ],
)
def test_real_data_and_the_calls_that_mend_them(name, check, remedy):
    data = dataset(name)
    call = flagged(data).loc[check, "remedy"]
    assert remedy in call
    assert not lb.diagnose(eval(call.replace("data", "data, 'mle'", 1))).loc[check, "flagged"]


@pytest.mark.parametrize(
    ("check", "data", "options"),
    [
        ("shape", lb.LifeData(10 * (LIVES / 10) ** (1 + HALF), covariates={"lot": HALF}), {"formula": "lot"}),
        ("shape", lb.LifeData(LIVES), {"fixed": {"shape": 6}}),
        ("covariate", lb.LifeData(LIVES * 3 ** (FIFTH == 2), covariates={"machine": FIFTH}), {}),
        ("covariate", lb.LifeData(LIVES * 1.3 ** (FIFTH - 2) ** 2, covariates={"x": FIFTH}), {"formula": "x"}),
        ("threshold", lb.LifeData(LIVES**1.5 + 100), {}),
        ("family", lb.LifeData(lb.distribution("weibull", shape=2).ppf(np.linspace(0.002, 0.998, 250))), {}),
        ("ties", lb.LifeData(5 * np.ceil(LIVES / 5)), {}),
        ("fit", lb.LifeData.from_intervals(np.floor(LIVES * 20**HALF), np.ceil(LIVES * 20**HALF)), {}),
        ("fit", lb.LifeData(LIVES * 20**HALF, covariates={"x": np.sin(np.arange(N))}), {"formula": "x"}),
        ("extrapolation", lb.LifeData([*np.sort(LIVES)[:6], 4], [1] * 6 + [0], count=[1] * 6 + [10**6]), {}),
    ],
)
def test_each_check_finds_its_fault(check, data, options):
    assert check in flagged(data, **options).index


def test_one_fault_does_not_pass_for_others(fans):
    assert flagged(fans, family="weibull", fixed={"shape": 5})["remedy"].to_dict() == {
        "shape": "lb.fit(data, family='weibull')"
    }
    data = lb.LifeData(LIVES * 8**HALF, covariates={"lot": HALF})
    assert list(flagged(data).index) == ["covariate"]
    assert lb.diagnose(lb.average(data, seed=1)).loc["covariate", "remedy"].startswith("lb.average(")


def test_identifiers_and_restated_outcomes_are_no_finding():
    time, event = np.minimum(LIVES, 14), LIVES < 14
    order = np.argsort(time)
    columns = {
        "serial": 1000 + np.argsort(order),
        "tag": [f"U{index}" for index in range(N)],
        "weeks": time / 7,
        "log_time": np.log(time).round(2),
        "outcome": np.where(event, "broke", "fine"),
        "alive": ~event,
        "band": np.digitize(time, [8, 12]),
        "repair_cost": np.where(event, 50 + SHARES[::-1], np.nan),
    }
    assert flagged(lb.LifeData(time, event, covariates=columns)).empty


@settings(max_examples=4)
@given(st.sampled_from([1e-5, 3600.0]), st.integers(0, 99))
def test_unit_and_order_do_not_matter(unit, seed):
    rows = np.random.default_rng(seed).permutation(N)
    data = lb.LifeData((unit * LIVES * 2**HALF)[rows], covariates={"lot": HALF[rows], "noise": np.sin(rows)})
    assert flagged(data)["remedy"].to_dict() == {"covariate": "lb.fit(data, formula='lot')"}


def test_what_is_asked_about_can_be_an_extrapolation():
    fit = lb.fit(dataset("imotor"), "mle", formula="arrhenius(temperature)")
    asked = ({}, {"at": 1e5}, {"covariates": {"temperature": 130}})
    assert [lb.diagnose(fit, **one).loc["extrapolation", "flagged"] for one in asked] == [False, True, True]


def test_the_command_gives_flags():
    result = CliRunner().invoke(app, ["diagnose", "integrated_circuits", "--family", "lognormal", "--json"])
    remedies = {row["check"]: row["remedy"] for row in json.loads(result.stdout)["findings"]}
    assert remedies["cure"] == "--family lognormal --cure"
