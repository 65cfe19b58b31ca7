"""Right truncation, as the data hold it."""

import io

import numpy as np
import pytest
from scipy import optimize

import llbayes as lb

TIME, CUTOFF = np.array([1.0, 2, 2, 3, 5, 6, 8]), np.array([4.0, 2, 9, 6, 5, 9, 9])


def test_the_curve_is_lynden_bells():
    ages = np.unique(TIME)
    steps = [(age == TIME).sum() / ((age >= TIME) & (age <= CUTOFF)).sum() for age in ages]
    failed_by = np.r_[np.cumprod(1 - np.array(steps[:0:-1]))[::-1], 1]
    np.testing.assert_allclose(lb.LifeData(TIME, cutoff=CUTOFF).empirical_reliability(ages), 1 - failed_by, atol=1e-7)


def test_the_curve_maximises_the_likelihood_of_doubly_truncated_intervals():
    lower, upper = np.array([0, 1, 1, 2, 3, 2, 0]), np.array([1, 2, 3, 3, 4, 4, 2])
    entry, cutoff = np.array([0, 0, 1, 1, 2, 0, 0]), np.array([3, 2, 4, 4, 4, 4, 3])

    def loss(logs):
        cdf = np.r_[0, np.cumsum(np.exp(logs))]
        return -np.log((cdf[upper] - cdf[lower]) / (cdf[cutoff] - cdf[entry])).sum()

    mass = np.exp(optimize.minimize(loss, np.zeros(4), tol=1e-10).x)
    data = lb.LifeData.from_intervals(lower, upper, entry=entry, cutoff=cutoff)
    np.testing.assert_allclose(data.empirical_reliability([1, 2, 3, 4]), 1 - np.cumsum(mass) / mass.sum(), atol=1e-5)


def test_a_failure_past_its_cutoff_is_refused_by_row():
    with pytest.raises(lb.DataError, match="row 2 has cutoff 4, but failed at 5"):
        lb.LifeData([3, 5], cutoff=4)
    with pytest.raises(lb.DataError, match="row 2 has cutoff 4, but was still running at 4"):
        lb.LifeData([3, 4], [1, 0], cutoff=4)


def test_a_survivor_with_a_cutoff_failed_before_it():
    with pytest.warns(lb.LLBayesWarning, match="between its time and its cutoff"):
        data = lb.LifeData([3, 2, 7], [1, 0, 0], cutoff=[4, 4, None])
    assert (data.upper.tolist(), data.cutoff.tolist()) == ([3, 4, np.inf], [4, 4, np.inf])


def test_reading_a_cutoff():
    data = lb.read(io.StringIO("time,cutoff\n1,4\n2,\n3,3"))
    assert data == lb.LifeData([1, 2, 3], cutoff=[4, np.inf, 3]) != lb.LifeData([1, 2, 3])
    assert lb.read(data.to_frame()) == data
    assert lb.read(io.StringIO("time,limit\n1,4\n2,\n3,3"), cutoff="limit") == data
    with pytest.raises(lb.DataError, match=r"row 3 .* use covariates='cutoff'"):
        lb.read(io.StringIO("time,cutoff\n1,4\n2,0.5"))


@pytest.mark.parametrize("cutoff", [None, 9])
def test_an_entry_before_every_interval_loses_no_mass(cutoff):
    data = lb.LifeData.from_intervals([2, 4, 6], [3, 5, 7], entry=[1, 0, 0], cutoff=cutoff)
    np.testing.assert_allclose(data.empirical_reliability([3, 5, 7]), [2 / 3, 1 / 3, 0], atol=1e-9)
