import json
import shutil
from decimal import Decimal
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from conftest import ROOT, dataset, quietly

import llbayes as lb
from llbayes.methods import METHODS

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
def test_files_of_every_version_always_load(name, expected):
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
        (lambda file: file.attrs.modify("format_version", 99), "newer.*Upgrade"),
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


CODES, DAYS = np.arange(24) % 3, pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(24) % 3, "D")
WORDS = np.array(["a", "b", "c"])[CODES]
TYPES = {
    **dict.fromkeys(("uint8", "Int64", "Sparse[int]", "int64[pyarrow]", "category", "object"), CODES),
    **dict.fromkeys(("float16", "float32", "Float32", "Sparse[float]", "double[pyarrow]"), CODES + 0.1),
    **dict.fromkeys(("bool", "boolean", "Sparse[bool]", "bool[pyarrow]"), CODES > 0),
    **dict.fromkeys(("str", "string", "string[pyarrow]", "large_string[pyarrow]"), WORDS),
    **dict.fromkeys(("datetime64[ns]", "timestamp[ns][pyarrow]", "date32[day][pyarrow]", "period[D]"), DAYS),
}
COLUMNS = {name: pd.Series(values).astype(name) for name, values in TYPES.items()} | {
    "whole floats as objects": pd.Series(CODES + 4.0, dtype=object),
    "mixed objects": pd.Series([4.0, 4, 1, True, "b", pd.Timestamp("2020-01-01")] * 4, dtype=object),
    "bytes": pd.Series(WORDS.astype(bytes).tolist()),
    "dates": pd.Series(DAYS.date),
    "zoned": pd.Series(DAYS.tz_localize("Europe/Paris")),
    "durations": pd.Series(DAYS - DAYS[0]),
    "bins": pd.Series(pd.cut(CODES, [-1, 0, 1, 2])),
    "decimals": pd.Series([Decimal(int(code)) for code in CODES], dtype=pd.ArrowDtype(pa.decimal128(5, 2))),
    "dictionary": pd.Series(pd.arrays.ArrowExtensionArray(pa.array(WORDS).dictionary_encode())),
}


@pytest.mark.parametrize("name", COLUMNS)
def test_every_pandas_type_fits_predicts_saves_and_loads(name, tmp_path):
    data = lb.LifeData(lb.distribution(shape=3).rvs(24, 1), covariates={"x": COLUMNS[name]})
    for formula in ("x", "C(x)"):
        fit = lb.fit(data, "mle", formula=formula, draws=10)
        own_rows = fit._model.by_row(fit._solution.theta).sf(1)[:6]
        loaded = round_trip(fit, tmp_path)
        assert (loaded.data, loaded.params) == (data, fit.params)
        for one, rows in ((fit, data), (loaded, data), (loaded, loaded.data)):
            np.testing.assert_allclose(one.reliability(1, covariates=rows.covariates[:6])["estimate"][:, 0], own_rows)


def test_version_1_files_with_arrow_and_sparse_covariates_open():
    loaded, veteran = lb.load(SAVED / "v1-arrow-sparse.nc"), dataset("veteran")
    fit, where = lb.fit(veteran, "mle", formula="karno + age + celltype"), veteran.covariates[:2]
    assert loaded.params == pytest.approx(fit.params)
    xr.testing.assert_allclose(loaded.quantile(0.5, covariates=where), fit.quantile(0.5, covariates=where))


def test_version_1_draws_that_left_the_ridge_are_drawn_again():
    with pytest.warns(lb.LLBayesWarning, match="drawn again"):
        loaded = lb.load(SAVED / "v1-mle-heavy-censoring.nc")
    assert lb.predict_failures(loaded, 500)["upper"] < 30
    np.testing.assert_array_equal(loaded.tree["posterior"]["shape"], loaded.draws("shape"))


def test_a_version_1_checkpoint_resumes(tmp_path):
    path, design = shutil.copy(SAVED / "v1-checkpoint.jsonl", tmp_path), {"like": dataset("genfan"), "replicates": 100}
    before = Path(path).read_bytes()
    with pytest.warns(lb.LLBayesWarning, match="an earlier release"):
        resumed = lb.study(**design, shape=1.2, scale=2e4, methods=["mle"], checkpoint=path)
    assert Path(path).read_bytes() == before
    xr.testing.assert_allclose(resumed, lb.study(**design, shape=1.2, scale=2e4, methods=["mle"], seed=1))


def test_long_names(pumps, tmp_path):
    fit = lb.fit(pumps, "mle", draws=10)
    fit.save(tmp_path / f"{'寿' * 80}.nc")
    assert lb.load(tmp_path / f"{'寿' * 80}.nc").params == fit.params
    with pytest.raises(lb.DataError, match="too long"):
        fit.save(tmp_path / f"{'寿' * 100}.nc")


def test_version_1_files_keep_text_as_levels():
    loaded = lb.load(SAVED / "v1-digits-as-levels.nc")
    assert list(loaded.params)[2:] == ["lot[T.2]", "lot[T.3]", "age[T.50]", "age[T.Unknown]"]
    assert loaded.quantile(0.5, covariates={"lot": "2", "age": "Unknown"})["estimate"] > 0
