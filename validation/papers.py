"""Rerun the papers' simulation tables, and print our figures beside the published ones.

published.csv holds Liu, Ananda and Weerahandi's Tables 1 to 3, Zheng, Chiang, Tsai and Wang's Tables 2 to 9, and
Alshangiti, Kayid and Alarfaj's Tables 6 and 7, one cell to a row.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from common import Study, command

THEIR_REPLICATES = {"liu": 1000, "zheng": 10_000, "alshangiti": 1000}
WALD = {"method": "mle", "interval": "natural"}
Cells = Iterator[tuple[Any, xr.Dataset]]  # each published row's index, with our results for its design


def _values(cells: pd.DataFrame, *names: str) -> dict[str, list[Any]]:
    return {name: sorted(cells[name].dropna().unique().tolist()) for name in names}


def liu(cells: pd.DataFrame, study: Study) -> Cells:
    """Coverage depends on shape, scale and t only through R(t), so one standard design serves each n and censoring."""
    cells = cells.assign(time=(cells["time"] / cells["scale"]) ** cells["shape"])
    methods = {"lse-gpq": {}, "bootstrap": {}, "wald": WALD}
    for (n, share), some in cells.groupby(["n", "censored_fraction"]):
        at = _values(some, "time")["time"]
        design = {"n": n, "censored_fraction": share, "shape": 1, "at": at, **_values(some, "level")}
        result = study(f"liu-{n}-{share}", **design, methods=methods, draws=2000)
        for index, cell in some.iterrows():
            yield index, result.sel(cell[["approach", "level", "time"]].to_dict())


def zheng(cells: pd.DataFrame, study: Study) -> Cells:
    """Use the estimators as published, with 1,000 bootstrap samples where the paper has 10,000."""
    design = _values(cells, "n", "shape")
    intervals, points = cells[cells["measure"] == "coverage"], cells[cells["measure"] != "coverage"]
    methods = {
        label: WALD
        if label == "wald"
        else dict(zip(("method", "estimator", "interval"), ["bootstrap", *label.split()], strict=True))
        for label in intervals["approach"].unique()
    }
    quantities, estimators = ["shape", "scale", "hazard"], points["approach"].unique().tolist()
    covering = study("zheng-coverage", **design, methods=methods, quantity=quantities[:2], draws=1000)
    erring = study("zheng-bias", **design, estimators=estimators, quantity=quantities, at=[100, 200, 500])
    for index, cell in cells.fillna({"time": 100}).iterrows():
        where = cell[["n", "shape", "approach", "quantity"]].to_dict()
        yield index, covering.sel(where) if cell["measure"] == "coverage" else erring.sel(where).sel(time=cell["time"])


def alshangiti(cells: pd.DataFrame, study: Study) -> Cells:
    """Fit tilt and shape with scale fixed at 1."""
    design = {"family": "marshall-olkin", "shape": 2, "fixed": {"scale": 1}, **_values(cells, "n", "tilt", "quantity")}
    result = study("alshangiti", **design, estimators=["mle"])
    for index, cell in cells.iterrows():
        yield index, result.sel(cell[["n", "tilt", "approach", "quantity"]].to_dict())


def _spread(measure: str, ours: xr.Dataset, published: float) -> float:
    """Give the standard deviation that one replicate contributes to a figure."""
    if measure == "coverage":
        share = min((float(ours["coverage"]) + published) / 2, 0.999)
        return (share * (1 - share)) ** 0.5
    mse = float(ours[measure.replace("bias", "mse")])
    # A study doesn't keep fourth moments. Three times the MSE is typical of these skewed estimators from n = 12 up.
    return mse**0.5 if "bias" in measure else 3 * mse


def rerun(paper: str, study: Study) -> pd.DataFrame:
    """Give a paper's cells with our figure, and the difference in Monte Carlo standard errors of the two runs."""
    cells = pd.read_csv(Path(__file__).with_name("published.csv")).query("paper == @paper").copy()
    for index, ours in {"liu": liu, "zheng": zheng, "alshangiti": alshangiti}[paper](cells.copy(), study):
        measure, published = cells.loc[index, ["measure", "published"]]
        error = _spread(measure, ours, published) * (1 / ours.replicates + 1 / THEIR_REPLICATES[paper]) ** 0.5
        cells.loc[index, ["ours", "z"]] = float(ours[measure]), (float(ours[measure]) - published) / error
    return cells


if __name__ == "__main__":
    with command(__doc__.splitlines()[0], list(THEIR_REPLICATES)) as (chosen, run):
        for name in chosen:
            for number, table in rerun(name, run).groupby("table"):
                shown = table.drop(columns=["paper", "table"]).dropna(axis=1, how="all").round({"ours": 4, "z": 1})
                print(f"\n{name.title()}, Table {number}\n{shown.to_string(index=False)}")
                agree = (table["z"].abs() <= 3).sum()
                print(f"{name.title()}, Table {number}: {agree} of {len(table)} cells within 3 standard errors")
