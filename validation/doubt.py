"""Measure the answers that must hold where data are few or the family is unknown: docs/in-doubt.md's tables."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from common import Study, command, markdown

import llbayes as lb

FAMILIES = ("loglogistic", "weibull", "lognormal")
TRUTH = lb.distribution(shape=2)
CALIBRATED = {"calibrated": {"draws": 1000}}


def average(study: Study) -> pd.DataFrame:
    """Coverage of B1, B10, B50 and B90 by the average, and its mean length over that of the true family's posterior."""
    designs = {
        "n = 20, complete": {"n": 20},
        "n = 100, complete": {"n": 100},
        "n = 100, stopped at 30 failures": {"n": 100, "scheme": "type2", "censored_fraction": 0.7},
        "n = 50, half censored at random": {"n": 50, "scheme": "random", "censored_fraction": 0.5},
    }
    asked = {"shape": 2, "quantity": "quantile", "at": [0.01, 0.1, 0.5, 0.9], "methods": ["average", "bayes-grid"]}
    rows = []
    for index, (name, design) in enumerate(designs.items()):
        for family in FAMILIES:
            result = study(f"average-{index}-{family}", family=family, **design, **asked, draws=2000)
            ours, theirs = result.sel(approach="average"), result.sel(approach="bayes-grid")
            cells = {"coverage": ours.coverage.values, "length": (ours.length / theirs.length).values}
            written = {key: ", ".join(f"{x:.{3 - (key == 'length')}f}" for x in row) for key, row in cells.items()}
            rows.append({"design": name, "truth": family, **written})
    return pd.DataFrame(rows)


def one_timed_test(seed: int) -> list[float] | None:
    """Give, for F at the test time, F at twice it and the failures up to then: each bound's miss, and the width."""
    end, lives = TRUTH.ppf(0.04), TRUTH.rvs(100, np.random.default_rng([1, seed]))
    failed = lives[lives <= end]
    if len(failed) < 2:
        return None
    data = lb.LifeData(
        np.r_[failed, end], np.arange(len(failed) + 1) < len(failed), count=np.r_[failed**0, 100 - len(failed)]
    )
    fit = lb.fit(data, "calibrated", draws=1000, seed=seed)
    answers = fit.failure_probability([end, 2 * end], level=0.9), lb.predict_failures(fit, [end / 2, end], level=0.9)
    lower, upper = (np.concatenate([answer[key] for answer in answers]) for key in ("lower", "upper"))
    true = np.r_[TRUTH.cdf([end, 2 * end]), [((lives > end) & (lives <= until * end)).sum() for until in (1.5, 2)]]
    return [*(true < lower), *(true > upper), *(upper - lower)]


def few(study: Study) -> pd.DataFrame:
    """How often each one-sided 95% bound of calibrated is passed, with four failures expected among 100 units."""
    with ProcessPoolExecutor(study.workers) as pool:
        results = [one for one in pool.map(one_timed_test, range(study.replicates * 9 // 8), chunksize=50) if one]
    below, above, _ = np.mean(results, axis=0).reshape(3, -1).round(3)
    names = ["F at the test time", "F at twice it", "failures in half as long again", "failures in as long again"]
    widths = np.median(results, axis=0)[-4:].round(3)
    return pd.DataFrame(
        {"quantity": names, "below": below, "above": above, "median width": widths, "samples": len(results)}
    )


def designs(study: Study) -> pd.DataFrame:
    """Coverage of B10 by calibrated and profile in three awkward designs."""
    rng = np.random.default_rng(1)
    lives, entry = TRUTH.rvs(60, rng), rng.uniform(0, 1, 60) * (np.arange(60) % 3 > 0)
    late = lb.LifeData(
        np.minimum(lives, 1.5)[lives > entry][:25], (lives < 1.5)[lives > entry][:25], entry=entry[lives > entry][:25]
    )
    inspected = lb.LifeData.from_intervals([0, 1, 2, 3, 4], [1, 2, 3, 4, None], count=[2, 4, 4, 3, 17])
    motors = {
        "like": lb.datasets.load("imotor"),
        "formula": "arrhenius(temperature)",
        "covariates": {"temperature": 130},
    }
    each = {"imotor": motors, "inspections": {"like": inspected}, "late": {"like": late}}
    asked = {"methods": CALIBRATED | {"profile": {}}, "quantity": "quantile", "at": 0.1, "lengths": False}
    results = {name: study(name, **design, **asked) for name, design in each.items()}
    rows = [
        {"design": name, **one.coverage.squeeze().to_series().round(3), "no estimate": int(one.failed.max())}
        for name, one in results.items()
    ]
    return pd.DataFrame(rows)


def bands(study: Study) -> pd.DataFrame:
    """How often a simultaneous 95% band holds the whole curve, from R = 0.95 to 0.1, in a timed test of 20 units."""
    design = {"n": 20, "shape": 2, "censored_fraction": 0.3, "at": np.geomspace(*TRUTH.isf([0.95, 0.1]), 25)}
    methods = {"calibrated": {"draws": 500}} | {
        name: {"draws": 2000} for name in ("bayes-grid", "mle-gpq", "profile", "mle")
    }
    return (
        study("bands", **design, methods=methods, simultaneous=True)
        .coverage.isel(time=0)
        .round(3)
        .to_series()
        .reset_index()
    )


def one_diagnosis(job: tuple[int, int]) -> pd.Series:
    """Diagnose a log-logistic sample with three useless columns. Every third has a formula, and every third intervals."""
    (n, seed), rng = job, np.random.default_rng([2, *job])
    table = {"dose": rng.normal(size=n), "lot": rng.choice(list("abc"), n), "noise": rng.random(n), "serial": range(n)}
    lives, ends = (
        TRUTH.rvs(n, rng) * np.exp((seed % 3 == 1) * table["dose"] / 2),
        TRUTH.rvs(n, rng) * (2 if seed % 2 else 1e9),
    )
    lower, upper = np.minimum(lives, ends), np.where(lives <= ends, lives, np.inf)
    if seed % 3 == 2:
        lower, upper = np.where(upper < np.inf, np.floor(4 * lower) / 4, lower), np.ceil(4 * upper) / 4
    fit = lb.fit(
        lb.LifeData.from_intervals(lower, upper, covariates=table), "mle", formula="dose" if seed % 3 == 1 else None
    )
    flagged = lb.diagnose(fit, seed=seed)["flagged"]
    return pd.Series({"n": n, "any": flagged.any(), **flagged})


def findings(study: Study) -> pd.DataFrame:
    """The share of samples that follow the model and still get a finding."""
    jobs = [((20, 50, 200)[index % 3], index // 3) for index in range(study.replicates)]
    with ProcessPoolExecutor(study.workers) as pool:
        return (
            pd.DataFrame(pool.map(one_diagnosis, jobs, chunksize=30))
            .astype(float)
            .groupby("n")
            .mean()
            .round(3)
            .reset_index()
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", lb.LLBayesWarning)
    PARTS = {part.__name__: part for part in (average, few, designs, bands, findings)}
    with command(__doc__, list(PARTS)) as (chosen, run):
        for name in chosen:
            print(f"\n{PARTS[name].__doc__}\n\n{markdown(PARTS[name](run))}", flush=True)
