"""Time llbayes against its peers in one run, check that the answers agree, and print the tables of docs/performance.md.

The one argument is the Python of the peers' environment. `make benchmarks` sets that up.
"""

import json
import logging
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import PUMPS, PUMPS_FILE, TIMES, fleet, measure
from peers import BOOTSTRAP_REPLICATES

import llbayes as lb

HERE = Path(__file__).parent
LLBAYES = [str(Path(sys.executable).with_name("llbayes"))]


def run(*command: Any) -> str:
    """Run a command in this folder, and give its output."""
    return subprocess.run(list(map(str, command)), cwd=HERE, capture_output=True, text=True, check=True).stdout


def process(*command: Any) -> dict[str, Any]:
    """Time a whole process, after one run to warm the caches on disk."""
    return measure(lambda seed: bool(run(*command)) * 0)


def once(*command: Any) -> dict[str, Any]:
    """Time a long process once."""
    start = time.perf_counter()
    run(*command)
    return {"seconds": time.perf_counter() - start}


def ours(method: str, **options: Any) -> dict[str, Any]:
    """Time the whole public call on the pumps."""

    def work(seed: int) -> list[np.ndarray]:
        answer = lb.fit(lb.LifeData(PUMPS), method, seed=seed, progress=False, **options).reliability(TIMES)
        return [answer.variables["lower"].data, answer.variables["upper"].data]

    return measure(work)


def alternately(mine: Callable[[], dict], theirs: Callable[[], dict]) -> tuple[dict, dict]:
    """Take turns three times and keep each side's best median, so that a slow spell of the machine favours neither."""
    rounds = [(mine(), theirs()) for _ in range(3)]
    return tuple(min(side, key=lambda result: result["seconds"]) for side in zip(*rounds, strict=True))


def written(seconds: float) -> str:
    """Give a time in a readable unit."""
    factor, unit = next(
        pair for pair in ((1, "s"), (1e3, "ms"), (1e6, "µs")) if seconds * pair[0] >= 1 or pair[1] == "µs"
    )
    return f"{seconds * factor:.3g} {unit}"


def row(
    work: str, against: str, mine: dict, theirs: dict, target: float, agree: float = 0, per: tuple = (1, 1)
) -> None:
    """Print one comparison, and stop if the answers differ by more than `agree`."""
    np.testing.assert_allclose(mine["answer"], theirs["answer"], rtol=0, atol=agree, err_msg=work)
    own, other = mine["seconds"] / per[0], theirs["seconds"] / per[1]
    ratio, verdict = other / own, "met" if other / own >= target else "missed"
    shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
    print(f"| {work} | {written(own)} | {against} | {written(other)} | {shown}x | {round(target, 2):,}x, {verdict} |")


def against_surpyval(peer_python: Path, folder: Path) -> None:
    """Compare the methods that surpyval also has."""

    def peer(job: str) -> dict[str, Any]:
        return json.loads(run(peer_python, "peers.py", job))

    row("`mle`", "surpyval, Wald", *alternately(lambda: ours("mle"), lambda: peer("wald")), 15, 1e-5)
    lives, event = fleet(100_000)
    rivals = {name: peer(name) for name in ("surpyval", "lifelines", "scipy")}
    if shutil.which("Rscript"):
        rivals["survreg"] = json.loads(run("Rscript", "survreg.R", folder / "100000.csv"))
    mine = measure(lambda seed: lb.fit(lb.LifeData(lives, event), "mle").reliability(TIMES)["estimate"].to_numpy())
    for name, result in rivals.items():
        np.testing.assert_allclose(mine["answer"], result["answer"], atol=1e-4, err_msg=name)
    fastest = min(rivals, key=lambda name: rivals[name]["seconds"])
    row(
        "`mle`, 100,000 right-censored rows",
        f"{fastest}, the fastest of {', '.join(rivals)}",
        mine,
        rivals[fastest],
        10,
        1e-4,
    )
    # The peer's bounds come from few replicates, and its least squares puts time on the other axis.
    per = (10_000, BOOTSTRAP_REPLICATES)
    row("`bootstrap`, per replicate", "surpyval, bootstrap", ours("bootstrap"), peer("bootstrap"), 10_000, 0.07, per)
    row(
        "`lse-gpq`, 10,000 draws",
        "surpyval, pivotal",
        *alternately(lambda: ours("lse-gpq"), lambda: peer("pivotal")),
        3,
        0.01,
    )
    row("`profile`", "surpyval, `lr`", ours("profile"), peer("lr"), 30, 1e-5)
    row("`bayes-grid`", "surpyval, `fit_bayes`", ours("bayes-grid"), peer("fit_bayes"), 20, 0.002)


def against_pymc() -> str:
    """Compare NUTS with a hand-written model, and give a sentence on the effective sample sizes."""
    import arviz as az
    from hand_written import sample

    logging.getLogger("pymc").setLevel(logging.ERROR)
    traces = []

    def hand_written(seed: int) -> np.ndarray:
        trace, bounds = sample(seed, "pymc")
        traces.append(trace)
        return bounds

    row(
        "`bayes`, later fits", "hand-written PyMC, `pm.sample`", ours("bayes"), measure(hand_written, least=9), 10, 0.01
    )
    script = f"import llbayes as lb; lb.fit(lb.read({str(PUMPS_FILE)!r})).reliability({TIMES.tolist()})"
    first, by_hand = process(sys.executable, "-c", script), process(sys.executable, "hand_written.py")
    row("`bayes`, first fit, whole process", "the same model by hand, with nutpie", first, by_hand, 1)
    fits = [lb.fit(lb.LifeData(PUMPS), seed=seed, progress=False).to_arviz() for seed in range(len(traces))]
    sizes = [
        np.mean(
            [
                az.summary(trace, var_names=["shape", "scale"])[["ess_bulk", "ess_tail"]].astype(float).min()
                for trace in group
            ],
            axis=0,
        )
        for group in (fits, traces)
    ]
    mine, theirs = (f"{bulk:,.0f} and {tail:,.0f}" for bulk, tail in sizes)
    return f"The smallest bulk and tail ESS average {mine} for llbayes, and {theirs} by hand."


def alone(folder: Path) -> None:
    """Time what has no peer."""
    print("\n| work | time |\n| --- | --- |")
    study = [*LLBAYES, "study", "--n", 10, "--shape", 2, "--censored-fraction", 0.5, "--replicates", 400, "--seed", 1]
    results = {
        "`calibrated`": ours("calibrated"),
        "`mle-gpq`, 10,000 draws": ours("mle-gpq"),
        "`llbayes report reactor_pumps`, whole process": once(
            *LLBAYES, "report", "reactor_pumps", "-o", folder / "r.html"
        ),
        "`llbayes report genfan`, whole process": once(*LLBAYES, "report", "genfan", "-o", folder / "r.html"),
        **{
            f"`llbayes study`, 400 replicates of four methods, `--workers {k}`": once(*study, "--workers", k)
            for k in (1, 2)
        },
    }
    for work, result in results.items():
        print(f"| {work} | {written(result['seconds'])} |")
    print("\n| work | 100,000 rows | 1,000,000 rows |\n| --- | --- | --- |")
    for job in ("read", "mle", "profile", "lse-gpq", "mle-gpq", "bootstrap", "bayes-grid", "bayes"):
        inputs = [folder / f"{rows}.csv" if job == "read" else rows for rows in (100_000, 1_000_000)]
        results = [json.loads(run(sys.executable, "scaling.py", job, given)) for given in inputs]
        print(f"| `{job}` | " + " | ".join(f"{written(r['seconds'])}, {r['megabytes']:.0f} MB" for r in results) + " |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for size in (100_000, 1_000_000):
            pd.DataFrame(dict(zip(("time", "event"), fleet(size), strict=True))).to_csv(
                f"{name}/{size}.csv", index=False
            )
        print("| work | llbayes | against | its time | ratio | target |\n| --- | --- | --- | --- | --- | --- |")
        against_surpyval(Path(sys.argv[1]).absolute(), Path(name))
        both = alternately(
            lambda: process(*LLBAYES, "fit", PUMPS_FILE, "--method", "mle"),
            lambda: process(sys.executable, "-c", "import xarray, scipy.special"),
        )
        row("`llbayes fit --method mle`, whole process", "`import xarray, scipy.special`", *both, 1 / 1.5)
        print(f"\n{against_pymc()}")
        alone(Path(name))
