"""A file that was damaged, or made to take endless time or memory, gets a quick refusal that says why."""

import json
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import ROOT, dataset, quietly

import llbayes as lb
from llbayes.results import sealing
from llbayes.studies import checkpoints

SAVED = ROOT / "tests" / "saved"


@pytest.fixture(scope="module")
def spline(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "spline.nc"
    lb.fit(dataset("veteran"), "mle", knots=[150], draws=10).save(path)
    return path.read_bytes()


def flipped(whole, place, bit=1):
    return whole[:place] + bytes([whole[place] ^ (1 << bit)]) + whole[place + 1 :]


def test_every_flipped_bit_is_noticed(spline, tmp_path):
    path, rng = tmp_path / "flipped.nc", np.random.default_rng(1)
    knot = spline.index(b"150", spline.index(b'"knots"'))
    for place in [knot, len(spline) - 2, *rng.integers(8, len(spline) - 100, 200)]:
        path.write_bytes(flipped(spline, place, rng.integers(8)))
        with pytest.raises(lb.DataError, match="checksum doesn't match"):
            lb.load(path)


def test_a_file_that_lost_its_checksum_is_refused(spline, tmp_path):
    (tmp_path / "bare.nc").write_bytes(spline[: spline.rindex(b"\nllbayes sha256")])
    with pytest.raises(lb.DataError, match="lost its checksum"):
        lb.load(tmp_path / "bare.nc")


def test_other_programs_open_a_sealed_file(spline, tmp_path):
    (tmp_path / "whole.nc").write_bytes(spline)
    with xr.open_datatree(tmp_path / "whole.nc") as tree:
        assert tree["posterior"]["gamma1"].size == 10


def refusal_under_caps(path):
    """Load in another process, with 3 GB of memory and a minute of processor time."""
    code = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30,) * 2); "
        "resource.setrlimit(resource.RLIMIT_CPU, (60, 60)); import llbayes as lb; lb.load(sys.argv[1])"
    )
    last = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True).stderr.splitlines()[-1]
    assert last.startswith("llbayes.errors.DataError: Can't load")
    return last


@pytest.mark.slow
def test_an_old_file_that_hangs_hdf5_is_refused(tmp_path):
    """HDF5 steps through its heap of texts by each one's size, and never gets past an empty one."""
    whole = (SAVED / "v3-threshold-shape.nc").read_bytes()
    first = whole.index(b"GCOL") + 16
    (tmp_path / "hangs.nc").write_bytes(whole[:first] + bytes(16) + whole[first + 16 :])
    assert "damaged" in refusal_under_caps(tmp_path / "hangs.nc")


def resealed(source, folder, change):
    """Change a file as someone might who knows its format, so that its checksum is right."""
    whole, path = source.read_bytes(), folder / "edited.nc"
    path.write_bytes(whole[: whole.rindex(b"\nllbayes sha256")])
    with h5py.File(path, "r+") as file:
        change(file)
    sealing.seal(path)
    return path


def nest(file):
    group = file
    for _ in range(9):
        child = group.create_group("inner")
        group.update({f"again{index}": child for index in range(30)})
        group = child


def in_json(change):
    def edit(file):
        state = file["llbayes_state"]
        meta = json.loads(state["json"][()].tobytes())
        change(meta)
        state["json"][()] = np.frombuffer(json.dumps(meta).ljust(state["json"].size).encode(), np.uint8)

    return edit


def any_dtype(meta):
    del meta["fits"][1:]
    meta["fits"][0]["arrays"]["draws"][1] = "U100000000"


def long_bootstrap(meta):
    meta["recipe"]["draws"] = 10**7
    meta["fits"] = []


def fleet_of(parts, method="mle", **options):
    table = pd.DataFrame({"part": np.arange(6 * parts) % parts})
    data = lb.LifeData(lb.distribution(shape=3).rvs(len(table), 1), covariates=table)
    return quietly(lb.fit_each, data, by="part", method=method, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [(nest, "links to other data"), (in_json(any_dtype), "describes an array"), (in_json(long_bootstrap), "lacks")],
    ids=["hard links", "dtype", "bootstrap"],
)
def test_a_small_file_cannot_ask_for_endless_work(change, message, tmp_path):
    fleet_of(3, "bootstrap", draws=20).save(tmp_path / "fleet.nc")
    assert message in refusal_under_caps(resealed(tmp_path / "fleet.nc", tmp_path, change))


def test_a_fleets_question_has_a_limit():
    fleet = fleet_of(2000)
    with pytest.raises(lb.DataError, match="parts times points is past the limit"):
        fleet.reliability(np.linspace(1, 2, 6000))
    with pytest.raises(lb.DataError, match="points in one question"):
        fleet.reliability(np.linspace(1, 2, 10**6))


HUGE = {
    "units": lambda huge: lb.plan.demonstration(0.9, 100, shape=2, units=huge),
    "failures": lambda huge: lb.plan.demonstration(0.9, 100, shape=2, test_time=50, failures=huge),
    "replicates": lambda huge: lb.plan.precision(lb.distribution(shape=2), ratio=2, units=20, replicates=huge),
    "rvs": lambda huge: lb.distribution(shape=2).rvs(huge),
    "draws": lambda huge: lb.fit(dataset("genfan"), "mle", draws=huge),
}
PAST_FLOATS = {
    "resolution": lambda huge: lb.LifeData([1, 2], resolution=huge),
    "time": lambda huge: lb.LifeData([1, huge]),
    "prior": lambda huge: lb.Prior(shape=(1, huge)),
    "fixed": lambda huge: lb.fit(dataset("genfan"), "mle", fixed={"shape": huge}),
    "setting": lambda huge: lb.fit(dataset("veteran"), "mle", formula="karno").quantile(
        0.5, covariates={"karno": huge}
    ),
}


@pytest.mark.parametrize("name", HUGE)
@pytest.mark.parametrize("huge", [10**15, 10**30, 10**400], ids=["1e15", "1e30", "1e400"])
def test_a_huge_count_is_refused(name, huge):
    if name in ("units", "failures") and huge == 10**15:
        huge += 1
    with pytest.raises(lb.DataError, match="past the limit"):
        HUGE[name](huge)


@pytest.mark.parametrize("name", PAST_FLOATS)
def test_a_number_past_floating_point_is_refused(name):
    with pytest.raises(lb.DataError):
        PAST_FLOATS[name](10**400)


STUDY = {"n": 10, "shape": 2, "methods": ["mle"], "replicates": 300, "seed": 1}


def test_a_changed_line_of_a_checkpoint_is_run_again(tmp_path):
    path = tmp_path / "study.jsonl"
    expected = lb.study(**STUDY, checkpoint=path)
    whole = path.read_bytes()
    digit = whole.index(b".0", whole.index(b"\n")) - 1
    path.write_bytes(flipped(whole, digit, 0))
    with pytest.warns(lb.LLBayesWarning, match="1 line.* damaged"):
        xr.testing.assert_identical(lb.study(**STUDY, checkpoint=path), expected)
    path.write_bytes(whole.replace(b'"seed": 1', b'"seed": 3'))
    with pytest.raises(lb.DataError, match=r"first line .* damaged"):
        lb.study(**STUDY | {"seed": None}, checkpoint=path)


def test_a_checkpoint_from_another_release_says_so(tmp_path, monkeypatch):
    expected = lb.study(**STUDY, checkpoint=tmp_path / "study.jsonl")
    monkeypatch.setattr(checkpoints, "release", lambda: "9.0+later")
    with pytest.warns(lb.LLBayesWarning, match=r"written by llbayes .* another release, 9.0\+later"):
        xr.testing.assert_identical(lb.study(**STUDY, checkpoint=tmp_path / "study.jsonl"), expected)


def test_a_version_2_checkpoint_resumes(tmp_path):
    path = tmp_path / "study.jsonl"
    shutil.copy(SAVED / "v2-checkpoint.jsonl", path)
    resumed = quietly(lb.study, **STUDY, checkpoint=path)
    assert path.read_bytes() == (SAVED / "v2-checkpoint.jsonl").read_bytes()
    xr.testing.assert_allclose(resumed, lb.study(**STUDY))
