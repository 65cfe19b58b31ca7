"""One unit in several rows, and data that other libraries hold."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from conftest import ROOT, quietly
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import llbayes as lb
from llbayes.simulate import Simulator

SPLIT = ROOT / "tests" / "files" / "split.csv"
COLUMNS = {"entry": "tstart", "time": "tstop"}


@pytest.fixture
def rows():
    return pd.read_csv(SPLIT)


def test_rows_that_continue_one_another_are_one_unit(tmp_path):
    with pytest.warns(lb.LLBayesWarning, match="id='id'"):
        assert lb.read(SPLIT, **COLUMNS).n == 154
    data = lb.read(SPLIT, **COLUMNS, id="id")
    assert data == lb.read(SPLIT, id="id")
    assert data.summary()[["units", "right-censored", "left-truncated"]].tolist() == [60, 11, 0]
    fit = lb.fit(data, "mle", seed=1)
    forecast = lb.predict_failures(fit, 50)
    assert (forecast.attrs["survivors"], forecast["estimate"].item()) == (11, pytest.approx(4.17, abs=0.1))
    fit.save(tmp_path / "fit.nc")
    assert lb.load(tmp_path / "fit.nc").data == data


@given(st.randoms(), st.sampled_from(["bootstrap", "lse-gpq", "bayes-grid"]), st.sampled_from([None, "x"]))
def test_splitting_lives_into_rows_changes_no_answer(random, method, formula):
    rows = pd.read_csv(SPLIT)
    rows = rows.iloc[random.sample(range(len(rows)), len(rows))].assign(visit=np.arange(len(rows)))
    last = rows[rows["tstop"] == rows.groupby("id")["tstop"].transform("max")]
    split = lb.LifeData(rows["tstop"], rows["event"], entry=rows["tstart"], id="id", covariates=rows)
    whole = lb.LifeData(last["tstop"], last["event"], covariates=last)
    one, other = (
        lb.fit(d, "bootstrap" if formula else method, formula=formula, draws=100, seed=1) for d in (split, whole)
    )
    where = formula and {"x": 1}
    xr.testing.assert_allclose(one.quantile(0.1, covariates=where), other.quantile(0.1, covariates=where))
    xr.testing.assert_allclose(lb.predict_failures(one, 50), lb.predict_failures(other, 50))
    np.testing.assert_allclose(split.empirical_reliability([30, 90]), whole.empirical_reliability([30, 90]))


def test_a_covariate_that_changes_names_the_model(rows):
    rows["x"] = rows["x"] * (rows["tstart"] > 0)
    data = lb.LifeData.from_frame(rows, **COLUMNS, id="id")
    with pytest.warns(lb.LLBayesWarning, match=r"x changes within some units.*not a cumulative-exposure"):
        fit = lb.fit(data, "mle", formula="x", seed=1)
    life = lb.distribution(
        shape=fit.params["shape"], scale=np.exp(fit.params["Intercept"] + fit.params["x"] * rows["x"])
    )
    each = np.where(rows["event"], life.logpdf(rows["tstop"]), life.logsf(rows["tstop"])) - life.logsf(rows["tstart"])
    assert fit.loglik == pytest.approx(each.sum())
    assert (fit.data, fit.data.n, lb.predict_failures(fit, 9).attrs["survivors"]) == (data, 60, 11)
    (batch,) = Simulator(fit._model).draw(fit._solution.theta[:, None], 500, np.random.default_rng(1))
    failures = (
        pd.DataFrame((batch.count * (batch.upper < np.inf)).T)
        .groupby(data._records.links.unit[fit._model.data.used_index][batch.rows])
        .sum()
    )
    assert failures.max(axis=None) == 1
    assert failures.sum().mean() == pytest.approx(49, abs=2.5)


def test_loo_leaves_out_whole_units_across_a_gap():
    time, entry = np.array([2, 6, 3, 4, 5.5, 7, 8, 9.5]), np.array([0, 4, 0, 0, 0, 0, 0, 0])
    event, unit = np.arange(8) > 0, np.array([0, 0, 1, 2, 3, 4, 5, 6])
    fit = lb.fit(lb.LifeData(time, event, entry=entry, id=unit), "bayes-grid", seed=1)
    by_unit = pd.DataFrame(fit._model.unit_loglik(fit._rule.flat).T).groupby(unit).sum()
    assert fit.data.n == 7
    assert quietly(lb.loo, fit)["elpd_loo"] == pytest.approx(-np.log(np.exp(-by_unit).mean(axis=1)).sum(), abs=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"entry": [0, 4]}, "row 2 has id 'a' and starts at 4, which overlaps"),
        ({}, "overlaps.*groups of units"),
        ({"entry": [0, 5], "event": [1, 0]}, "row 2 has id 'a', and comes after that unit's failure"),
        ({"entry": [0, 5], "count": [3, 3]}, "one id is one unit"),
        ({"id": ["a", None]}, "row 2 has no id"),
        ({"id": ["a"]}, "one value for each"),
    ],
)
def test_rows_that_cannot_be_one_life(options, message):
    with pytest.raises(lb.DataError, match=message):
        lb.LifeData([5, 9], **{"event": [0, 1], "id": ["a", "a"], **options})


def test_pandas_objects_are_paired_by_label(rows):
    def build(**changed):
        columns = {"event": rows["event"], "entry": rows["tstart"], "covariates": rows[["x"]]} | changed
        return lb.LifeData(rows["tstop"], **columns)

    for changed in (
        {"event": rows["event"][::-1]},
        {"covariates": rows[["x"]][::-1]},
        {"covariates": {"x": rows["x"][::-1]}},
    ):
        with pytest.warns(lb.LLBayesWarning, match="paired by label"):
            assert build(**changed) == build()
    with pytest.warns(lb.LLBayesWarning, match="upper had the labels of lower"):
        assert lb.LifeData.from_intervals(rows["tstart"], rows["tstop"][::-1]).upper[0] == 20
    assert build(event=rows["event"].set_axis(rows.index + 1000)) == build()
    repeated = rows.set_index("id")
    with pytest.raises(lb.DataError, match="some repeat"):
        lb.LifeData(repeated["tstop"], repeated["event"][::-1])


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.table])
def test_polars_and_arrow_frames(convert):
    frame = pd.DataFrame({"hours": [5, 9, 12, 20.0], "failed": [True, False, True, True], "lot": list("abab")})
    expected = lb.LifeData.from_frame(frame)
    assert lb.LifeData.from_frame(convert(frame)) == expected
    data = lb.LifeData(pl.Series(frame["hours"]), pa.array(frame["failed"]), covariates=convert(frame[["lot"]]))
    assert data == expected
    assert lb.fit(data, "mle", formula="lot").hazard(5, covariates=convert(frame)).sizes["setting"] == 4


def test_scipy_and_scikit_survival_samples():
    sample = stats.CensoredData([2, 3], left=[4], right=[5], interval=[[6, 7]])
    records = np.array([(True, 2.0), (False, 5.0)], dtype=[("Status", bool), ("Survival_in_days", float)])
    for build in (lb.LifeData, lb.LifeData.from_frame):
        assert build(sample) == lb.LifeData.from_intervals([2, 3, 0, 5, 6], [2, 3, 4, None, 7])
        assert build(records) == lb.LifeData([2, 5], [1, 0])
    assert lb.LifeData(records, covariates={"x": [1, 2]}).failures == 1
    with pytest.raises(lb.DataError, match="rows in order"):
        lb.LifeData(sample, count=[1] * 5)
