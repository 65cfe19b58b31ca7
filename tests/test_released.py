"""What the first release offered must stay: its names, signatures, flags and JSON keys, as listed in released.json."""

import inspect
import json
import warnings
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import llbayes as lb
from llbayes.cli.commands import app

COMMANDS = [
    "fit imotor --method mle --formula temperature",
    "compare genfan --method bayes-grid,lse-gpq --draws 200",
    "rank grinders --family weibull,loglogistic",
    "rank grinders --family weibull --criterion loo",
    "study --n 5 --shape 2 --replicates 5 --method mle",
    "datasets",
]


def arguments(function):
    """List each argument as its name, whether it can go by position, and its default."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [f"{one.name} {one.kind.name} {one.default!r}" for one in found if one.name[0] != "_"]


def names():
    data = lb.datasets.load("floods")
    fit, other = lb.fit(data, "mle", draws=50), lb.fit(lb.datasets.load("grinders"), "mle", draws=50)
    objects = [data, fit, lb.compare(data, "mle"), lb.Prior(), lb.distribution(shape=2), lb.contrast(fit, other)]
    objects += [lb.predictive_check(fit, draws=20), lb.likelihood_ratio_test(fit, fit), lb.DataError("")]
    found = {}
    for module in (lb, lb.plots, lb.bayes, lb.datasets):
        for name in module.__all__:
            member = getattr(module, name)
            takes = callable(member) and name not in ("Fit", "Comparison")  # these two are only ever handed out
            found[f"{module.__name__}.{name}"] = arguments(getattr(member, "dist", member)) if takes else []
    for one in objects:
        for name in (name for name in dir(one) if name[0] != "_"):
            member = getattr(type(one), name, None)
            found[f"{type(one).__name__}.{name}"] = arguments(member) if inspect.isroutine(member) else []
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: [flag for one in command.params for flag in one.opts + one.secondary_opts]
        for name, command in commands.items()
    }


def paths(value, above=""):
    if isinstance(value, list):
        return sorted({path for item in value for path in paths(item, above)})
    if isinstance(value, dict):
        return [path for key, item in value.items() for path in (f"{above}/{key}", *paths(item, f"{above}/{key}"))]
    return []


def json_keys():
    commands = {line: line.split() for line in COMMANDS}
    commands["report"] = ["report", "grinders", "--method", "mle", "--draws", "50"]
    return {
        name: paths(json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)) for name, words in commands.items()
    }


@pytest.mark.parametrize("part", [names, flags, json_keys])
def test_nothing_released_is_lost(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released = json.loads((Path(__file__).parent / "reference" / "released.json").read_text())[part.__name__]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lb.LLBayesWarning)
        found = part()
    assert {name: sorted(lost) for name, items in released.items() if (lost := set(items) - set(found[name]))} == {}
    for name, items in released.items() if part is names else ():
        by_position = [item for item in items if " POSITIONAL_OR_KEYWORD " in item]
        assert found[name][: len(by_position)] == by_position, name
        assert not [item for item in set(found[name]) - set(items) if items and "VAR_" not in item and "_empty" in item]
