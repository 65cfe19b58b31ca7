"""Slips in the input that once changed an answer in silence."""

import re

import numpy as np
import pandas as pd
import pytest
from conftest import dataset, quietly
from typer.testing import CliRunner

import llbayes as lb
from llbayes.cli.commands import app

MOTORS = dataset("imotor")
CELSIUS = MOTORS.covariates["temperature"]


def motors(name, values, formula=None):
    data = lb.LifeData.from_intervals(MOTORS.lower, MOTORS.upper, covariates={name: values})
    return quietly(lb.fit, data, "mle", formula=formula or f"arrhenius(`{name}`)")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, CELSIUS + 273.15) for name in ("TempK", "TK", "temperature", "Temp (K)", "oven temp")),
        *((name, CELSIUS * 1.8 + 32) for name in ("TempF", "Temp (°F)")),
    ],
)
def test_a_temperature_on_another_scale_is_noticed_and_its_remedy_works(name, values):
    (note,) = motors(name, values).notes
    mended = motors(name, values, re.findall(r"arrhenius\([^)].*?\d\)(?=\.)", note)[-1])
    assert mended.notes == ()
    assert list(mended.params.values()) == pytest.approx(list(motors("t", CELSIUS).params.values()))


def test_celsius_is_left_alone_unless_the_formula_makes_it_kelvin():
    assert motors("temperature", CELSIUS).notes == motors("TempC", CELSIUS + 400).notes == ()
    assert "suggests kelvin" in motors("TempC", CELSIUS, "arrhenius(TempC + 273.15)").notes[0]


@pytest.mark.parametrize("other", ["Wear out", "wear  out", "wearout", "wear-out"])
@pytest.mark.parametrize(("option", "kind"), [("cause", "causes"), ("formula", "levels of mode")])
def test_names_that_differ_only_in_case_or_spacing(option, kind, other):
    data = lb.LifeData(np.arange(1.0, 31), covariates={"mode": ["wear out", other, "seal"] * 10})
    with pytest.warns(lb.LLBayesWarning, match=f"differ only in letter case or spacing.*different {kind}"):
        lb.fit(data, "mle", **{option: "mode"})


def test_a_refusal_and_a_fleet_name_the_misspelling_too():
    data = lb.LifeData(np.arange(1.0, 12), covariates={"mode": ["seal", "shaft"] * 5 + ["Seal"]})
    with pytest.raises(lb.EstimationError, match=r"only one failure.*'Seal' and 'seal' differ only"):
        lb.fit(data, "mle", cause="mode")
    with pytest.warns(lb.LLBayesWarning) as caught:
        lb.fit_each(data, "mode")
    assert any("different parts" in str(one.message) for one in caught)


@pytest.mark.filterwarnings("error")
def test_signs_and_digits_tell_names_apart():
    data = lb.LifeData(np.arange(1.0, 31), covariates={"type": ["A", "A-", "1-2", "12", "a+"] * 6})
    assert lb.fit(data, "mle", formula="type").notes == ()


def warranty(folder, *words):
    path = folder / "returns.csv"
    path.write_text("Month,Shipped,2024-02,2024-03,2024-04\n2024-01,100,3,3,5\n2024-02,140,,2,4\n2024-03,150,,,4\n")
    return CliRunner().invoke(app, ["warranty", str(path), "--method", "mle", "--draws", "200", *words])


def test_thousands_separators_in_a_list(tmp_path):
    for text in ("1,500", "1,500,2,250", "900,1,200"):
        refused = warranty(tmp_path, "--shipments", text)
        assert (refused.exit_code, "For one shipment write 1" in refused.stderr) == (2, True)
    assert "write 12500" in warranty(tmp_path, "--shipments", "12,500").stderr
    for words, listed in ((["100,200"], "100; 200"), (["1", "--shipments", "500"], "1; 500"), (["1500"], "1,500")):
        result = warranty(tmp_path, "--shipments", *words)
        assert ("--shipments" in result.stderr, f"shipments to come  {listed}\n" in result.stdout) == (False, True)
    assert "write 1500" in CliRunner().invoke(app, ["fit", "genfan", "--method", "mle", "--at", "1,500"]).stderr


@pytest.mark.parametrize("command", ["plan demonstration", "plan assurance", "plan precision", "study"])
def test_the_help_says_what_a_lognormal_shape_is(command):
    assert "1 / sigma" in CliRunner().invoke(app, [*command.split(), "--help"], env={"COLUMNS": "300"}).stdout


def test_a_lognormal_plan_gives_its_sigma():
    words = "plan demonstration --reliability 0.9 --time 10 --units 5 --family lognormal --shape 2"
    assert "shape 2 (sigma = 0.5)" in CliRunner().invoke(app, words.split()).stdout


@pytest.mark.parametrize("method", ["bayes-grid", "mle-gpq", "lse-gpq"])
def test_draws_of_scale_stay_numbers_with_two_failures(method):
    fit = lb.fit(lb.LifeData([5, 9, 10], [1, 1, 0], count=[1, 1, 50]), method, seed=1)
    with pytest.warns(lb.LLBayesWarning, match="too extreme for floating point"):
        draws, b10 = fit.draws("scale"), fit.interval(lambda shape, scale: scale * 9 ** (-1 / shape))
    np.testing.assert_array_equal(draws, fit.tree["posterior"]["scale"])
    assert np.isfinite([draws.mean(), np.log(draws).std(), draws.quantile(0.999)]).all()
    assert np.log(b10["upper"]) == pytest.approx(np.log(fit.quantile(0.1)["upper"].item()), rel=0.15)


def test_a_fleets_command_has_only_its_own_warnings(tmp_path):
    table = {"part": np.repeat([1, 2, 3], 4), "time": np.arange(1, 13), "event": [1] * 8 + [0] * 4}
    pd.DataFrame(table).to_csv(tmp_path / "parts.csv", index=False)
    times = ",".join(map(str, range(1, 130)))
    words = ["fit", str(tmp_path / "parts.csv"), "--by", "part", "--at", times, "--csv", str(tmp_path / "out.csv")]
    result = CliRunner().invoke(app, words)
    assert (result.exit_code, result.stderr) == (0, "warning: 1 part(s) can't be fitted.\n")
