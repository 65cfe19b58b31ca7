import io
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import llbayes as lb
from llbayes.cli.commands import app

pytestmark = pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")


def rows_of(parts=14, seed=1):
    """Parts of every size and unit of time, with counts and intervals. One enters late, and two can't be fitted."""
    rng, frames = np.random.default_rng(seed), []
    for index in range(parts):
        n = rng.integers(4, 45)
        life, end = np.exp(rng.logistic(size=n) / rng.uniform(1, 4)), rng.uniform(0.3, 3, n)
        lower, upper = np.minimum(life, end), np.where(life < end, life, np.inf)
        vague = (upper < np.inf) & (rng.random(n) < 0.3 * (index % 3 == 0))
        lower, upper = np.where(vague, np.floor(lower), lower), np.where(vague, np.ceil(upper), upper)
        times = pd.DataFrame(
            {"lower": lower, "upper": upper, "entry": lower / 2 * (index == 4) * (rng.random(n) < 0.3)}
        )
        frames.append((times * 10.0 ** (index % 4)).assign(count=rng.integers(1, 3, n), part=f"P{index}"))
    odd = {"lower": [5, 9, 7], "upper": [np.inf, np.inf, 7], "entry": 0, "count": 1, "part": ["quiet", "quiet", "lone"]}
    return pd.concat([*frames, pd.DataFrame(odd)], ignore_index=True).sample(frac=1, random_state=seed)


def data_of(rows):
    return lb.LifeData.from_intervals(
        rows["lower"], rows["upper"], entry=rows["entry"], count=rows["count"], covariates=rows[["part"]]
    )


ROWS = rows_of()
DATA = data_of(ROWS)
QUESTIONS = [
    lambda fit: fit.quantile([0.1, 0.5]),
    lambda fit: fit.reliability(5, side="lower"),
    lambda fit: fit.hazard(20, level=0.8),
    lambda fit: fit.mean_life(),
    lambda fit: fit.conditional_reliability(2, 3),
    lambda fit: fit.interval(lambda shape: shape),
]


@pytest.mark.parametrize("method", ["mle", "profile"])
@pytest.mark.parametrize("options", [{}, {"family": "weibull"}, {"family": "lognormal", "fixed": {"shape": 2}}])
def test_each_part_has_the_answer_of_its_own_fit(method, options):
    each = lb.fit_each(DATA, "part", method, **options, draws=200, seed=1)
    assert set(each.skipped) == (set() if "fixed" in options else {"quiet", "lone"})
    alone = {part: lb.fit(data_of(ROWS[ROWS["part"] == part]), method, **options, draws=200, seed=1) for part in each}
    for ask in QUESTIONS:
        together = ask(each)
        assert together["part"].to_numpy().tolist() == list(each)
        for part, fit in alone.items():
            xr.testing.assert_allclose(together.sel(part=part, drop=True), ask(fit), rtol=1e-4, atol=1e-12)
    assert each.params == {part: pytest.approx(fit.params, rel=1e-6) for part, fit in alone.items()}
    assert each["P3"].params == alone["P3"].params


def test_plain_parts_are_never_fitted_one_at_a_time(monkeypatch):
    plain = data_of(ROWS[~ROWS["part"].isin(["quiet", "lone"])])
    monkeypatch.setattr("llbayes.fleets.parts.Recipe.fit", lambda *_: pytest.fail("a part was fitted alone"))
    assert lb.fit_each(plain, method="profile").table(5, horizon=2).notna().all(axis=None)


def stressed(late, parts=8, n=40):
    rng = np.random.default_rng(5)
    x, life = rng.normal(size=parts * n), np.exp(rng.logistic(size=parts * n) / 3)
    life, end = life * np.exp(0.4 * x), rng.uniform(1, 3, parts * n)
    entry = np.minimum(life, end) * rng.uniform(0.3, 0.95, parts * n) * late
    columns = {"part": np.arange(parts * n) // n, "x": x, "site": np.array(["a", "b"])[np.arange(parts * n) % 2]}
    return pd.DataFrame({"time": np.minimum(life, end), "event": life <= end, "entry": entry, **columns})


@pytest.mark.parametrize("method", ["mle", "profile"])
@pytest.mark.parametrize(
    ("late", "options"),
    [
        (True, {}),
        (True, {"family": "weibull"}),
        (True, {"fixed": {"shape": 2}}),
        (False, {"formula": "x + site"}),
        (False, {"formula": "x", "fixed": {"shape": 2}}),
        (True, {"formula": "x", "family": "lognormal"}),
    ],
    ids=str,
)
def test_late_entry_and_formulas_are_batched_and_match_their_own_fits(method, late, options, monkeypatch):
    rows = stressed(late)
    at = {name: value for name, value in {"x": 0.5, "site": "b"}.items() if name in options.get("formula", "")} or None
    with monkeypatch.context() as patch:
        patch.setattr("llbayes.fleets.parts.Recipe.fit", lambda *_: pytest.fail("a part was fitted alone"))
        each = lb.fit_each(lb.read(rows), method=method, **options)
    together = each.table(1, horizon=0.5, covariates=at)
    monkeypatch.setattr("llbayes.fleets.fitting.suits", lambda model: False)
    alone = lb.fit_each(lb.read(rows), method=method, **options).table(1, horizon=0.5, covariates=at)
    pd.testing.assert_frame_equal(together, alone, rtol=1e-4)


def test_parts_that_may_have_no_scale_are_noted_or_skipped_as_they_are_alone():
    rows = stressed(True, parts=40, n=8)
    each = lb.fit_each(lb.read(rows))
    assert each.skipped and each.notes
    for part, own in rows.groupby("part"):
        try:
            assert lb.fit(lb.read(own), "mle").notes == each.notes.get(part, ())
            assert part in each
        except lb.EstimationError as error:
            assert each.skipped[part] == str(error)


def test_parts_with_a_narrow_range_are_counted():
    with pytest.warns(lb.LLBayesWarning, match=r"outside the tested range of \d part"):
        lb.fit_each(lb.read(stressed(False)), formula="x").quantile(0.1, covariates={"x": 2})


@pytest.mark.parametrize("method", ["mle", "bootstrap"])
@pytest.mark.parametrize("cell", [np.nan, "tbd", -300.0])
def test_one_parts_bad_covariate_leaves_the_others_as_they_were(cell, method, tmp_path):
    rows, options = stressed(False, parts=4), {"formula": "arrhenius(x)", "draws": 50, "seed": 1}
    rows["x"] = (10 * rows["x"]).round(3).astype(object)
    expected = lb.fit_each(lb.read(rows), "part", method, **options).table(horizon=1, covariates={"x": 1}).drop(1)
    rows.loc[45, "x"] = cell
    data = lb.read(rows)
    lb.fit_each(data, "part", method, **options).save(tmp_path / "fleet.nc")
    each = lb.load(tmp_path / "fleet.nc")
    assert (list(each.skipped), each.skipped[1][:6], each.data) == ([1], "row 46", data)
    pd.testing.assert_frame_equal(each.table(horizon=1, covariates={"x": 1}), expected, rtol=1e-6)
    assert list(each[0].params) == ["shape", "Intercept", "arrhenius(x)"]


def test_parts_with_no_failures_each_get_their_own_reason():
    each = lb.fit_each(lb.LifeData([1, 2, 3, 4, 5, 6, 7], [1, 1, 0, 0, 0, 0, 0], covariates={"part": list("aabcdde")}))
    sizes = {part: reason.split(": ")[1].split(" unit")[0] for part, reason in each.skipped.items()}
    assert sizes == {"b": "the one", "c": "the one", "d": "all 2", "e": "the one"}


def test_the_table():
    each = lb.fit_each(DATA, seed=1)
    table = each.table(5, horizon=2, limit=40, sort="expected_failures")
    assert table["expected_failures"].is_monotonic_decreasing
    assert each.table(sort="B10")["B10"].is_monotonic_increasing
    for part in each:
        own, sf = ROWS.query("part == @part and upper == inf and lower < 40"), each[part].distribution().sf
        expected = own["count"] @ (1 - sf(np.minimum(own["lower"] + 2, 40)) / sf(own["lower"]))
        assert table.loc[part, ["expected_failures", "R(5)"]].tolist() == pytest.approx([expected, sf(5)])
    assert "no failures" in each.skipped["quiet"]
    with pytest.raises(KeyError, match="skipped"):
        each["lone"]
    assert len(lb.plots.fleet(each, worst=5).get_yticks()) == 5


@settings(max_examples=5)
@given(st.integers(0, 99), st.sampled_from([1e-4, 3600.0]))
def test_order_counts_and_unit_do_not_matter(seed, unit):
    rows = ROWS.loc[ROWS.index.repeat(ROWS["count"])].sample(frac=1, random_state=seed).assign(count=1)
    rows[["lower", "upper", "entry"]] *= unit
    one, other = (lb.fit_each(data).quantile(0.1).sortby("part") for data in (DATA, data_of(rows)))
    xr.testing.assert_allclose(one * unit, other, rtol=1e-5, atol=0)


@pytest.mark.parametrize("method", ["profile", "bayes-grid", "bootstrap"])
def test_one_seed_gives_one_result_however_it_is_split_or_saved(method, tmp_path):
    each = lb.fit_each(DATA, "part", method, draws=100, seed=3)
    with ThreadPoolExecutor(3) as pool:
        split = lb.fit_each(DATA, "part", method, pool, draws=100, seed=3)
    each.save(tmp_path / "fleet.nc")
    for other in (split, lb.load(tmp_path / "fleet.nc")):
        pd.testing.assert_frame_equal(other.table(horizon=3), each.table(horizon=3), check_exact=True)
        assert (other.skipped, other.notes, repr(other)) == (each.skipped, each.notes, repr(each))
    own = lb.fit(data_of(ROWS[ROWS["part"] == "P2"]), method, draws=100, seed=3)
    xr.testing.assert_identical(split["P2"].hazard(5), own.hazard(5))


def test_a_fleet_saved_in_version_3_always_loads():
    table = lb.load(ROOT / "tests" / "saved" / "v3-fleet.nc").table()
    pd.testing.assert_frame_equal(table, lb.fit_each(data_of(rows_of(5)), method="profile").table())


@pytest.mark.slow
def test_on_a_dask_cluster():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        for method in ("mle", "bayes-grid"):
            here, there = (lb.fit_each(DATA, "part", method, one, draws=200, seed=1) for one in (None, client))
            pd.testing.assert_frame_equal(there.table(executor=client), here.table(), check_exact=True)


@pytest.mark.parametrize("entry", [0, 50])
def test_no_more_failures_are_expected_than_there_are_survivors(entry):
    data = lb.LifeData([100, 200, 500], [1, 1, 0], entry=[0, 0, entry], covariates={"part": "a", "lot": [1, 2, 3]})
    assert 0.9 < lb.fit_each(data).table(horizon=2000).loc["a", "expected_failures_upper"] < 1


def test_the_reader_warns_where_names_merge_as_numbers():
    with pytest.warns(lb.LLBayesWarning, match="labels='part'"):
        lb.read(io.StringIO("part,hours\n007,3\n7,5\n"))


def test_rounding_is_noted_for_the_parts_that_have_it():
    lives = lb.distribution(shape=3, scale=10).ppf((np.arange(60) + 0.5) / 60)
    each = lb.fit_each(lb.LifeData(np.r_[lives, 6 * np.ceil(lives / 6)], covariates={"part": np.repeat([1, 2], 60)}))
    assert each.notes == {2: each[2].notes}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "prat"}, "Did you mean 'part'"),
        ({"method": "mel"}, "'mle'"),
        ({"prior": lb.Prior(shape=(1, 2))}, "no prior"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(lb.DataError, match=message):
        lb.fit_each(DATA, **options)
    with pytest.raises(lb.DataError, match="row 2 has no part"):
        lb.fit_each(lb.LifeData([1, 2], covariates={"part": ["a", None]}))


def test_the_command_keeps_text_as_text(tmp_path):
    parts = ["007", "7", "1.10", "1.1", "=SUM(A1)"]
    lines = [f"{part},{time * (9 - index)},1" for index, part in enumerate(parts) for time in (3, 5, 9)]
    (tmp_path / "f.csv").write_text("\n".join(["Part,hours,failed", *lines, "new,4,0"]))
    words = [
        "fit",
        str(tmp_path / "f.csv"),
        "--by",
        "part",
        "--sort",
        "B10",
        "--csv",
        str(tmp_path / "o.csv"),
        "--json",
    ]
    found = json.loads(CliRunner().invoke(app, words).stdout)
    assert ([row["Part"] for row in found["parts"]], list(found["skipped"])) == (parts[::-1], ["new"])
    assert pd.read_csv(tmp_path / "o.csv", dtype=str)["Part"].tolist() == [
        "'=SUM(A1)",
        "1.1",
        "1.10",
        "7",
        "007",
        "new",
    ]


def fleet_file(*more, header="part,hours,status"):
    lines = [
        f"P{part},{time * (part + 1)},{flag}" for part in range(20) for time, flag in zip((3, 5, 9), "FFS", strict=True)
    ]
    return io.StringIO("\n".join([header, *lines, *more]))


def test_a_bad_cell_sets_aside_its_own_part_alone(tmp_path):
    with pytest.warns(lb.LLBayesWarning, match="4 part.s. are left out"):
        data = lb.read(fleet_file("P1,,F", "P2,0,F", "P3,TBD,S", "P4,,S"), by="part")
    lb.fit_each(data).save(tmp_path / "fleet.nc")
    each = lb.load(tmp_path / "fleet.nc")
    assert {part: reason[:6] for part, reason in each.skipped.items()} == {
        f"P{k}": f"row {61 + k}" for k in (1, 2, 3, 4)
    }
    pd.testing.assert_frame_equal(each.table(), lb.fit_each(lb.read(fleet_file())).table().drop(list(each.skipped)))
    with pytest.raises(KeyError, match="TBD"):
        each["P3"]


@pytest.mark.parametrize(
    ("more", "message"), [([f"P{k},,F" for k in range(9)], "8 more like it"), ([",4,F"], "its part")]
)
def test_a_fault_of_the_whole_file_still_stops_it(more, message):
    with pytest.raises(lb.DataError, match=message):
        lb.read(fleet_file(*more), by="part")


def test_each_part_numbers_its_own_units():
    rows = ["1,0,2,0", "1,2,5,1", "2,0,3,1", "B/2,0,9,1"]
    text = "\n".join(["part,id,entry,time,event", *(f"{part},{row}" for part in ("A", "A/B") for row in rows)])
    assert lb.fit_each(lb.read(io.StringIO(text), by="part", id="id")).table()["units"].tolist() == [3, 3]


@pytest.mark.parametrize(
    ("entry", "ask"),
    [(2.48, lambda fit: fit.reliability([5, 100])), (0, lambda fit: fit.density([5, 30, 100]))],
    ids=["late entry", "a quantity with two peaks on the edge"],
)
def test_a_parts_bound_is_the_furthest_on_the_whole_edge(entry, ask):
    rows = {"time": [2.48, 11.36, 15.71], "event": [1, 1, 0], "entry": [0, 0, entry], "count": [1, 1, 38]}
    data = lb.LifeData(**rows, covariates={"part": ["a"] * 3})
    together, alone = (ask(fit(data, method="profile", family="weibull")) for fit in (lb.fit_each, lb.fit))
    for end in ("lower", "upper"):
        np.testing.assert_allclose(together[end].to_numpy().ravel(), alone[end], rtol=1e-3)
