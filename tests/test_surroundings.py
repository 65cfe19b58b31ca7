"""The user's settings, threads, file system and cluster must not change an answer or end in a traceback."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest

import llbayes as lb

BAYES = """
import llbayes as lb
data = lb.datasets.load("reactor_pumps")
lb.fit(data, "bootstrap", draws=200)
print(lb.__file__, lb.fit(data, seed=1).params["shape"])
"""


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def run(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_a_read_only_install_with_no_home(tmp_path, pumps):
    package = shutil.copytree(
        Path(lb.__file__).parent, tmp_path / "llbayes", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in a folder's place stops even the superuser, whom permissions don't.
    for folder in (tmp_path, *(path for path in package.rglob("*") if path.is_dir())):
        (folder / "__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name and "PYTENSOR" not in name}
    where, shape = run(BAYES, cwd=tmp_path, env=environment | {"HOME": str(tmp_path / "__pycache__" / "home")})
    assert Path(where).is_relative_to(tmp_path)
    assert float(shape) == pytest.approx(lb.fit(pumps, "bayes-grid", seed=1).params["shape"], rel=0.02)


@pytest.mark.slow
def test_single_precision_in_pytensor(pumps):
    code = f"""{BAYES}
import pymc as pm
fit = lb.fit(data, "bayes-grid", prior=lb.Prior(shape=pm.Gamma.dist(4, 2)), draws=20)
pm.sample_posterior_predictive(fit.to_arviz(), model=fit.model, progressbar=False)
model = fit.model
ours = model.compile_logp(model.observed_RVs)(dict(shape_log__=0.25, scale_log__=0.5))
print(ours)
"""
    _, shape, loglik = run(code, env=os.environ | {"PYTENSOR_FLAGS": "floatX=float32"})
    assert float(shape) == pytest.approx(lb.fit(pumps, seed=1).params["shape"], rel=1e-6)
    life = lb.distribution(shape=np.exp(0.25), scale=np.exp(0.5))
    assert float(loglik) == pytest.approx(life.logpdf(pumps.lower).sum(), rel=1e-5)


def test_arviz_settings_change_nothing(pumps):
    def answers():
        fit = lb.fit(pumps, "bayes-grid", prior=lb.Prior(shape=(1, 3)), draws=1000, seed=1)
        return lb.rank(pumps, ["weibull", "lognormal"], "loo", seed=1), lb.prior_sensitivity(fit)

    settings = {"stats.ic_scale": "deviance", "stats.ic_pointwise": False, "data.index_origin": 1}
    settings |= {"stats.ci_prob": 0.5, "data.sample_dims": ["sample"]}
    expected = answers()
    with az.rc_context({name: value for name, value in settings.items() if name in az.rcParams}):
        for found, table in zip(answers(), expected, strict=True):
            pd.testing.assert_frame_equal(found, table)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mle", "profile", "calibrated", "bayes-grid", "mle-gpq", "bootstrap"])
def test_numpy_set_to_raise(method, mixed, fans):
    for data in (fans, mixed)[: 1 + (method != "mle-gpq")]:
        with np.errstate(all="raise"):
            fit = lb.fit(data, method, family="weibull", draws=200, seed=1)
            found = lb.predict_failures(fit, 5), fit.quantile(0.1), fit.tree["posterior"], repr(fit)
        assert found[1].equals(lb.fit(data, method, family="weibull", draws=200, seed=1).quantile(0.1))


def test_threads_leave_no_filter_that_hides_warnings(pumps):
    fit = lb.fit(pumps, "bayes-grid", prior=lb.Prior(shape=(1, 3)), draws=500, seed=1)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda check: check(fit), [lb.loo, lb.prior_sensitivity] * 20))
    assert not [entry for entry in warnings.filters if entry[:3] == ("ignore", None, Warning)]


@pytest.mark.slow
def test_losing_the_scheduler_points_to_the_checkpoint(tmp_path):
    path, found = tmp_path / "study.jsonl", tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", found]
    parts = (["scheduler", "--port", "0"], ["worker", "--no-nanny", "--nthreads", "1"])
    cluster = [
        subprocess.Popen([sys.executable, "-m", "dask", *part, *local], stderr=subprocess.DEVNULL) for part in parts
    ]
    try:
        wait_for(lambda: found.exists() and found.read_text().endswith("}"))
        options = ["--scheduler", json.loads(found.read_text())["address"], "--checkpoint", path]
        command = ["-m", "llbayes", "study", "--like", "genfan", "--method", "mle", "--replicates", "100000"]
        study = subprocess.Popen([sys.executable, *command, *options], stderr=subprocess.PIPE, text=True)
        wait_for(lambda: path.exists() and len(path.read_text().splitlines()) > 2)
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    (message,) = study.communicate(timeout=120)[1].splitlines()
    assert study.returncode == 2
    assert re.search(r"lost its workers or their scheduler.*study\.jsonl", message)


def test_threads_keep_order_and_pass_on_errors_and_numpys_settings(monkeypatch):
    from llbayes import parallel

    monkeypatch.setattr(parallel, "cores", lambda: 3)
    with np.errstate(divide="raise"):
        assert parallel.on_threads(lambda x: 6 / np.float64(x), (1, 2, 3, 6, 1, 2)) == [6, 3, 2, 1, 6, 3]
        with pytest.raises(FloatingPointError):
            parallel.on_threads(lambda x: 6 / np.float64(x), (1, 0, 3, 6, 1, 2))


CURE = """
import llbayes as lb
print(lb.fit(lb.datasets.load("integrated_circuits"), "mle", cure=True).params["cure"])
"""


def kept_files(folder):
    return [path for path in folder.rglob("*.nb[ic]") if path.is_file()]


@pytest.mark.slow
@pytest.mark.parametrize("code", [CURE, BAYES.replace("bootstrap", "mle")], ids=["kernel", "nuts"])
def test_a_damaged_cache_is_made_again_or_done_without(code, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    expected = pytest.approx(float(run(code, env=environment)[-1]), rel=0.02)  # compilers round differently
    for index, path in enumerate(kept_files(tmp_path)):
        path.write_bytes(path.read_bytes()[: 40 * (index % 2)])
    assert float(run(code, env=environment)[-1]) == expected
    assert min(path.stat().st_size for path in kept_files(tmp_path)) > 40
    if code is CURE:  # a lost block leaves a whole pickle, whose machine code would crash
        largest = max(kept_files(tmp_path), key=lambda path: path.stat().st_size)
        largest.write_bytes(largest.read_bytes()[:8192] + bytes(4096) + largest.read_bytes()[12288:])
        assert float(run(code, env=environment)[-1]) == expected
    for path in kept_files(tmp_path):  # a folder in a file's place can be neither read nor written
        path.unlink()
        path.mkdir()
    assert float(run(code, env=environment)[-1]) == expected


def test_threads_that_make_one_node_at_once_get_the_same_one(monkeypatch):
    from llbayes.kernel import tracing

    together, make = threading.Barrier(2), tracing.Node.__init__
    monkeypatch.setattr(tracing.Node, "__init__", lambda *parts: (together.wait(30), make(*parts))[1])
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(tracing.symbol, ["raced", "raced"])
    assert one is other


@pytest.fixture
def ctrl_c():
    """A job started in the background ignores the signal, so have it interrupt as it does on a terminal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_does_not_wait_for_a_long_climb(monkeypatch, ctrl_c):
    from llbayes.kernel import loops
    from llbayes.solver.derivatives import sample

    released, steps, evaluate = threading.Event(), [], loops.evaluate

    def stuck(*arguments):
        steps.append(threading.current_thread())
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        assert released.wait(60)
        evaluate(*arguments)

    monkeypatch.setattr(loops, "evaluate", stuck)
    monkeypatch.setattr(sample, "_PIECE", 2)  # so that this small fit counts as long
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with pytest.raises(KeyboardInterrupt):
        lb.fit(lb.datasets.load("imotor"), "mle", formula="temperature")
    (worker,) = steps
    assert worker.is_alive()
    released.set()
    worker.join(60)
    assert (worker.is_alive(), len(steps)) == (False, 1)


def test_a_job_among_many_starts_no_threads(monkeypatch):
    from llbayes import cpus, parallel

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(cpus, "available", lambda: 6)
    with ThreadPoolExecutor(2) as pool:
        assert dict(parallel.finished(parallel.cores, iter([("job", ())]), pool)) == {"job": 1}
    assert parallel.cores() == 6


@pytest.mark.parametrize(
    ("member", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, np.inf),
        ("0::/pod/app", {"pod/cpu.max": "200000 100000", "pod/app/cpu.max": "400000 100000"}, 2),
        ("2:cpu,cpuacct:/docker/a", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 0.5),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_a_containers_quota(member, files, expected, tmp_path, monkeypatch):
    from llbayes import cpus

    for name, text in (files | {"member": member}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cpus.quota(str(tmp_path), str(tmp_path / "member")) == expected
    monkeypatch.setattr(cpus, "quota", lambda: 0.5)
    assert cpus.available() == 1
