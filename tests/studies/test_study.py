import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from conftest import ROOT, dataset

import llbayes as lb
from llbayes.studies import running, trial

TIMES = lb.distribution(shape=2).isf([0.9, 0.5, 0.1])
SMALL = {"n": [6, 9], "shape": 2, "methods": ["mle", "lse-gpq"], "draws": 200, "replicates": 130, "seed": 1}


def assert_nominal(result, slack=0.0):
    """Allow three and a half binomial standard errors, and `slack` where the method is only approximate."""
    assert np.abs(result["coverage"] - 0.95).max() < 3.5 * np.sqrt(0.95 * 0.05 / result.attrs["replicates"]) + slack


@pytest.mark.slow
@pytest.mark.parametrize(("method", "replicates"), [("lse-gpq", 2500), ("mle-gpq", 1000), ("bayes-grid", 500)])
def test_exact_methods_cover_complete_and_type2_samples(method, replicates):
    assert_nominal(
        lb.study(
            n=5,
            shape=2,
            scheme="type2",
            censored_fraction=[0, 0.4],
            methods=[method],
            at=TIMES,
            draws=2000,
            replicates=replicates,
            seed=1,
        )
    )


@pytest.mark.slow
def test_lse_gpq_is_near_nominal_under_type1_and_random_censoring():
    result = lb.study(
        n=20,
        shape=2,
        scheme=["type1", "random"],
        censored_fraction=0.5,
        methods=["lse-gpq"],
        at=TIMES,
        draws=1000,
        replicates=1500,
        seed=1,
    )
    assert_nominal(result, slack=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["weibull", "lognormal", "arcsine"])
def test_lse_gpq_covers_for_other_families(family):
    assert_nominal(
        lb.study(
            family=family,
            n=8,
            shape=2,
            scheme="type2",
            censored_fraction=0.25,
            methods=["lse-gpq"],
            draws=2000,
            replicates=1000,
            seed=1,
        )
    )


@pytest.mark.slow
def test_calibrated_covers_under_type1_censoring():
    assert_nominal(
        lb.study(
            n=10,
            shape=2,
            censored_fraction=0.5,
            methods=["calibrated"],
            at=TIMES[::2],
            draws=200,
            lengths=False,
            replicates=600,
            seed=1,
        )
    )


def test_the_natural_wald_interval_fails_as_liu_found():
    result = lb.study(
        n=10, shape=5, scale=2, at=1, methods={"wald": {"method": "mle", "interval": "natural"}}, replicates=500, seed=1
    )
    assert 0.7 < result["coverage"] < 0.82


@pytest.mark.slow
def test_bias_and_length_match_normal_theory():
    result = lb.study(
        family="lognormal",
        n=10,
        shape=1,
        scale=1,
        quantity="scale",
        methods=["mle"],
        estimators=["mle"],
        replicates=2000,
        seed=1,
    )
    assert result["approach"].to_numpy().tolist() == ["mle", "mle estimator"]
    np.testing.assert_allclose(result["bias"], np.expm1(0.05), atol=0.02)
    np.testing.assert_allclose(result["relative_mse"], np.exp(0.2) - 2 * np.exp(0.05) + 1, rtol=0.12)
    assert result["coverage"].sel(approach="mle") == pytest.approx(0.904, abs=0.02)  # P(|t_9| < 1.96 sqrt(0.9))


def test_each_swept_argument_is_a_dimension():
    result = lb.study(
        n=[5, 8],
        shape=[1, 2],
        scale=3,
        family="burr12",
        fixed={"tail": 2},
        level=[0.8, 0.9],
        quantity="quantile",
        methods=["mle"],
        replicates=5,
        seed=1,
    )
    assert result["coverage"].dims == ("n", "shape", "approach", "level", "probability")
    assert set(result) == {
        "coverage",
        "coverage_se",
        "length",
        "bias",
        "mse",
        "relative_bias",
        "relative_mse",
        "failed",
        "truth",
    }
    assert (result["length"].diff("level") > 0).all()
    assert result["truth"].sel(n=5, shape=1, level=0.8, probability=0.5) == pytest.approx(3 * (np.sqrt(2) - 1))


@pytest.mark.parametrize("scheme", ["type1", "type2", "random"])
def test_samples_are_censored_as_asked(scheme):
    samples = trial.Cell("loglogistic", {"shape": 2, "scale": 1}, 10, scheme, 0.3).samples(
        2000, np.random.default_rng(1)
    )
    assert np.mean([data.failures for data in samples]) == pytest.approx(7, abs=0.1)


def test_replicates_with_no_estimate_are_counted():
    result = lb.study(
        n=4, shape=2, censored_fraction=0.8, estimators=["mle"], quantity="shape", replicates=1000, seed=1
    )
    assert result["failed"] == pytest.approx(1000 * 0.8**4, abs=50)


@pytest.mark.parametrize("name", ["genfan", "cracks", "mixed", "billion"])
def test_like_copies_a_data_set(name, request):
    data = dataset(name) if name in lb.datasets.names() else request.getfixturevalue(name)
    result = lb.study(like=data, methods=["profile"], quantity="shape", replicates=100, seed=1)
    assert (result["n"], result["scheme"], result["truth"]) == (data.n, data.scheme, lb.estimate(data)["shape"])
    assert result["coverage"] > 0.85


def test_lengths_do_not_change_coverage():
    design = {
        "n": 8,
        "shape": 2,
        "censored_fraction": 0.3,
        "methods": ["calibrated"],
        "at": 1,
        "level": 0.5,
        "draws": 100,
        "replicates": 15,
        "seed": 1,
    }
    assert lb.study(**design)["coverage"] == lb.study(**design, lengths=False)["coverage"]


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"censored_fraction": 0.5, "estimators": ["sa"]}, lb.EstimationError, "needs complete data"),
        ({"censored_fraction": 50}, lb.DataError, "not 50"),
        ({"shape": None}, lb.DataError, "needs shape="),
        ({"replicate": 5}, lb.DataError, "Unknown argument 'replicate'"),
        ({"quantity": "mean_life", "shape": 1}, lb.DataError, "infinite"),
        ({"executor": 4}, lb.DataError, "executor must be"),
    ],
)
def test_bad_designs(changes, error, message):
    with pytest.raises(error, match=message):
        lb.study(**SMALL | changes)


def test_threads_give_the_same_result():
    with ThreadPoolExecutor(3) as pool:
        xr.testing.assert_identical(lb.study(**SMALL, executor=pool), lb.study(**SMALL))


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    expected, path, calls = lb.study(**SMALL), tmp_path / "study.jsonl", []

    def interrupted_once(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return trial.run_chunk(*arguments)

    monkeypatch.setattr(running, "run_chunk", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        lb.study(**SMALL, checkpoint=path)
    with path.open("a") as stream:
        stream.write("\n[1, 0, [50.0, 5")
    xr.testing.assert_identical(lb.study(**SMALL | {"seed": None}, checkpoint=path), expected)
    assert len(calls) == 6 + 1
    with pytest.raises(lb.DataError, match="different study"):
        lb.study(**SMALL | {"shape": 3}, checkpoint=path)
    path.write_text("time\n1\n")
    with pytest.raises(lb.DataError, match="not a study checkpoint"):
        lb.study(**SMALL, checkpoint=path)
    assert path.read_text() == "time\n1\n"


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_result_though_a_worker_dies(tmp_path):
    from distributed import Client, LocalCluster

    design, path, killed = SMALL | {"replicates": 1000}, tmp_path / "study.jsonl", []
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, local_directory=tmp_path) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill_once_under_way():
            deadline = time.monotonic() + 120
            while time.monotonic() < deadline and not (path.exists() and path.read_text().count("\n") >= 2):
                time.sleep(0.01)
            killed.append(path.read_text().count("\n"))
            os.kill(victim, 9)

        killer = threading.Thread(target=kill_once_under_way)
        killer.start()
        result = lb.study(**design, executor=client, checkpoint=path)
        killer.join()
        arguments = [
            "study",
            "--n",
            "6",
            "--shape",
            "2",
            "--method",
            "mle",
            "--replicates",
            "60",
            "--seed",
            "1",
            "--json",
        ]
        remote, here = (
            subprocess.run(
                [sys.executable, "-m", "llbayes", *arguments, *where], capture_output=True, check=True
            ).stdout
            for where in (["--scheduler", cluster.scheduler_address], ["--workers", "2"])
        )
    assert killed[0] < 40
    assert remote == here
    xr.testing.assert_identical(result, lb.study(**design))


@pytest.mark.slow
def test_the_papers_tables_rerun():
    output = subprocess.run(
        [sys.executable, ROOT / "validation" / "papers.py", "--replicates", "20"],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    tallies = [line.split(": ")[1].split() for line in output.splitlines() if "within 3" in line]
    assert len(tallies) == 13
    assert all(int(words[0]) > 0.8 * int(words[2]) for words in tallies)
