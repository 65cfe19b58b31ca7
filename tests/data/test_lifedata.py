import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import REFERENCE
from scipy import stats

import llbayes as lb
from llbayes.data.times import useful_times


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lb.LifeData([1, -6, 3]), r"row 2 has a negative time \(-6\)"),
        (lambda: lb.LifeData([1, 2, None]), "row 3 has a missing time"),
        (lambda: lb.LifeData(pd.Series([1, pd.NA], dtype="Int64")), "row 2 has a missing time"),
        (lambda: lb.LifeData(np.ma.array([1, 2], mask=[1, 0])), "row 1 has a missing time"),
        (lambda: lb.LifeData([1, np.inf], [1, 0]), "row 2 has an infinite time"),
        (lambda: lb.LifeData([0, 2]), "row 1 is a failure at time 0"),
        (lambda: lb.LifeData([1, "soon"]), "row 2 has time 'soon'"),
        (lambda: lb.LifeData([5, 6], entry=[0, 7]), r"row 2 has entry \(7\) later than its failure time \(6\)"),
        (lambda: lb.LifeData([5, 6], entry=[-1, 0]), "row 1 has entry -1"),
        (lambda: lb.LifeData.from_intervals([1, 5], [2, 4]), r"row 2 has lower \(5\) above upper \(4\)"),
        (lambda: lb.LifeData([1, 2], [1, 2]), "row 2 has event flag 2"),
        (lambda: lb.LifeData([1, 2], [None, 1]), "row 1 has a missing event flag"),
        (lambda: lb.LifeData([1, 2, 3], [1, 0]), "event has 2 values but there are 3"),
        (lambda: lb.LifeData([1, 2], count=[1, 2.5]), "row 2 has count 2.5"),
        (lambda: lb.LifeData([1, 2], covariates={"x": [1]}), "covariates has 1 rows"),
        (lambda: lb.LifeData([]), "no rows"),
        (lambda: lb.LifeData([[1, 2], [3, 4]]), "one value per row"),
        (lambda: lb.LifeData(pd.to_timedelta([1, 2], "h")), "dates or durations"),
        (lambda: lb.LifeData([1, 2], [0, 1], scheme="type2"), "'random'"),
        (lambda: lb.LifeData(np.broadcast_to(1.0, 10**7 + 1)), "past the limit"),
        (lambda: lb.datasets.load("genfans"), "Did you mean 'genfan'"),
    ],
)
def test_bad_input_names_the_row_and_value(build, message):
    with pytest.raises(lb.DataError, match=message):
        build()


@pytest.mark.parametrize(
    ("time", "event", "scheme"),
    [
        ([1, 2, 3], [1, 1, 1], "complete"),
        ([0, 2, 3], [0, 1, 1], "complete"),
        ([1, 2, 2], [1, 1, 0], "type2"),
        ([1, 2, 3, 3], [1, 1, 0, 0], "type1"),
        ([1, 2, 3, 4], [1, 1, 0, 0], "random"),
        ([1, 2, 3], [0, 1, 1], "random"),
    ],
)
def test_scheme_is_inferred(time, event, scheme):
    assert lb.LifeData(time, event).scheme == scheme


def test_is_immutable_and_copies_its_input():
    times = np.array([1.0, 2.0])
    data = lb.LifeData(times, covariates={"x": [1, 2]})
    times[0] = 9
    table = data.covariates
    table.loc[0, "x"] = 9
    assert (data.lower[0], data.covariates["x"][0]) == (1, 1)
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(data)).lower[0] = 5
    with pytest.raises(AttributeError):
        data.lower = times


def test_summary_counts_each_kind(mixed):
    summary = mixed.summary()
    kinds = ["units", "failed", "exact", "right-censored", "left-censored", "interval-censored", "left-truncated"]
    assert summary[kinds].tolist() == [22, 13, 6, 9, 2, 5, 8]
    assert "13 failed" in repr(mixed)
    assert "inspection" in mixed._repr_html_()


def test_kaplan_meier_matches_scipy(fans):
    reference = stats.ecdf(stats.CensoredData.right_censored(fans.lower, np.isinf(fans.upper))).sf
    times = np.linspace(0, 12000, 241)
    np.testing.assert_allclose(fans.empirical_reliability(times), reference.evaluate(times), rtol=1e-12)


def test_kaplan_meier_with_late_entry():
    data = lb.LifeData([2, 4, 5, 6], [1, 1, 1, 0], entry=[0, 0, 3, 4.5])
    np.testing.assert_allclose(data.empirical_reliability([2, 4, 5]), [1 / 2, 1 / 4, 1 / 8])


def test_turnbull_for_current_status_data_is_isotonic_regression():
    from scipy.optimize import isotonic_regression

    rng = np.random.default_rng(1)
    checks = np.sort(rng.uniform(1, 10, 40))
    failed = rng.random(40) < checks / 11
    data = lb.LifeData.from_intervals(np.where(failed, 0, checks), np.where(failed, checks, np.inf))
    np.testing.assert_allclose(1 - data.empirical_reliability(checks), isotonic_regression(failed * 1.0).x, atol=1e-4)


def test_turnbull_for_one_schedule_is_the_running_share():
    cracks = lb.datasets.load("cracks")
    np.testing.assert_allclose(cracks.empirical_reliability(cracks.upper[:-1]), 1 - np.cumsum(cracks.count[:-1]) / 167)


@pytest.mark.parametrize(
    "times", [[3, 3, 3], [86120, 86290, 86355, 86410, 86440], [1, 1, 1, 1, 1, 2, 9], [0.004, 5, 2900]]
)
def test_useful_times_are_distinct_and_within_the_data(times):
    chosen = useful_times(lb.LifeData(times)._records)
    assert len(set(chosen)) == len(chosen) > 1
    assert 0 < chosen.min() < chosen.max() <= max(times)


@pytest.mark.parametrize("name", [name for name, entry in REFERENCE.items() if entry["folder"] == "bundle"])
def test_bundled_data_keep_their_credit_and_unit(name):
    data, entry = lb.datasets.load(name), REFERENCE[name]
    assert (data.n, data.source, data.unit or "not stated") == (entry["n"], entry["credit"], entry["unit"])
