import json
import shutil

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import ROOT, dataset, quietly

import llbayes as lb
from llbayes.api import METHODS

SAVED = ROOT / "tests" / "saved"


def round_trip(result, folder):
    result.save(folder / "result.nc")
    return lb.load(folder / "result.nc")


def assert_same(loaded, fit, covariates=None):
    assert (loaded.data, loaded.params, loaded.loglik, loaded.options) == (
        fit.data,
        fit.params,
        fit.loglik,
        fit.options,
    )
    assert (loaded.seed, loaded.prior, loaded.notes, repr(loaded)) == (fit.seed, fit.prior, fit.notes, repr(fit))
    xr.testing.assert_identical(loaded.quantile(0.1, covariates=covariates), fit.quantile(0.1, covariates=covariates))
    xr.testing.assert_identical(loaded.tree, fit.tree)


@pytest.mark.parametrize("method", METHODS)
def test_every_method(method, fans, tmp_path):
    fit = quietly(lb.fit, fans, method, draws=100, seed=2**63)
    assert_same(round_trip(fit, tmp_path), fit)


@pytest.mark.parametrize("family", ["marshall-olkin", "transmuted", "burr12"])
def test_extra_parameters(family, fans, tmp_path):
    fit = quietly(lb.fit, fans, "mle", family=family, draws=50)
    assert_same(round_trip(fit, tmp_path), fit)


def test_no_failures(tmp_path):
    fit = quietly(lb.fit, lb.LifeData([5, 9], [0, 0]), "mle", fixed={"shape": 2}, draws=50)
    assert_same(round_trip(fit, tmp_path), fit)


def test_covariates_of_every_type(tmp_path):
    veteran = dataset("veteran")
    table = veteran.covariates
    table = table.assign(
        celltype=pd.Categorical(table["celltype"], ["squamous", "adeno", "large", "smallcell"]),
        flag=table["trt"] == 1,
        remark=table["celltype"].mask(table["age"] > 60),
        whole=table["age"].astype("Int64").mask(table["age"] > 60),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(table["age"], "D"),
    ).rename(columns={"karno": "score/100 µ"})
    fit = lb.fit(
        lb.LifeData(veteran.lower, veteran.upper < np.inf, covariates=table, unit="days"),
        "mle",
        formula="celltype + flag + I(`score/100 µ`/100)",
        draws=50,
    )
    loaded = round_trip(fit, tmp_path)
    pd.testing.assert_frame_equal(loaded.data.covariates, table)
    assert_same(loaded, fit, {"celltype": "large", "flag": True, "score/100 µ": 50})


def test_a_named_prior_and_added_groups_survive(pumps, tmp_path):
    fit = lb.fit(pumps, "bayes-grid", prior=lb.Prior(shape=("Normal", {"mu": 2, "sigma": 1})), draws=300)
    lb.predictive_check(fit, draws=20)
    loaded = round_trip(fit, tmp_path)
    assert_same(loaded, fit)
    pd.testing.assert_frame_equal(lb.prior_sensitivity(loaded), lb.prior_sensitivity(fit))
    assert list(az.summary(az.from_netcdf(tmp_path / "result.nc")).index) == ["shape", "scale"]


def test_a_comparison(pumps, tmp_path):
    both = lb.compare(pumps, {"a/b": "mle", "a_b": "lse-gpq", "": "bootstrap"}, draws=100)
    loaded = round_trip(both, tmp_path)
    xr.testing.assert_identical(loaded.reliability(1), both.reliability(1))
    with xr.open_datatree(tmp_path / "result.nc") as tree:
        assert tree["a_b/posterior"]["shape"].size == 100


@pytest.mark.parametrize(("name", "expected"), json.loads((SAVED / "expected.json").read_text()).items())
def test_version_1_files_always_load(name, expected):
    answer = lb.load(SAVED / name).reliability(expected["time"], covariates=expected["covariates"])
    np.testing.assert_allclose(answer.to_dataarray().to_numpy().ravel(), expected["values"], rtol=1e-6)


def edited(folder, change):
    path = shutil.copy(SAVED / "v1-mle-regression.nc", folder / "edited.nc")
    with h5py.File(path, "r+") as file:
        change(file)
    return path


def test_a_formula_in_a_file_runs_no_code(tmp_path):
    def change(file):
        meta = json.loads(file["llbayes_state"].attrs["json"])
        meta["model"]["formula"] = f"I(open({str(tmp_path / 'ran')!r}, 'w'))"
        file["llbayes_state"].attrs["json"] = json.dumps(meta)

    with pytest.raises(lb.DataError, match="not allowed"):
        lb.load(edited(tmp_path, change))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.modify("format_version", 2), "newer.*Upgrade"),
        (lambda file: file.attrs.pop("format"), "not one that llbayes saved"),
        (lambda file: file.pop("llbayes_state"), "damaged"),
        (lambda file: file.update(link=h5py.ExternalLink("other.nc", "/")), "links to other data"),
        (lambda file: file.create_dataset("huge", (10**6, 10**6), float, chunks=True), "past the limit"),
    ],
)
def test_foreign_and_newer_files(change, message, tmp_path):
    with pytest.raises(lb.DataError, match=message):
        lb.load(edited(tmp_path, change))


def test_truncated_and_missing_files(tmp_path):
    whole, path = (SAVED / "v1-mle-regression.nc").read_bytes(), tmp_path / "cut.nc"
    with pytest.raises(lb.DataError, match="no such file"):
        lb.load(path)
    for size in (0, 7, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(lb.DataError, match=r"truncated|not a NetCDF"):
            lb.load(path)


def test_a_failed_write_keeps_the_earlier_file(pumps, tmp_path, monkeypatch):
    def full_disk(self, path, **_):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.nc"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", full_disk)
    with pytest.raises(lb.DataError, match="No space"):
        lb.fit(pumps, "mle").save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"earlier")
