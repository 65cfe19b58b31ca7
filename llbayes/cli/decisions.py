"""The commands that lead to a decision: predict, warranty and replacement."""

from functools import partial
from typing import Annotated, Any

import typer
import xarray as xr

import llbayes as lb
from llbayes.cli import options as opt
from llbayes.cli import shared
from llbayes.cli.options import option
from llbayes.cli.output import show_facts, show_json, show_table
from llbayes.errors import DataError
from llbayes.printing import rounded
from llbayes.results.storage import is_saved

_Side = Annotated[str, option("both (the default), lower or upper.")]


def _rows(answer: xr.Dataset) -> Any:
    rows = answer.reset_coords(drop=True).to_dataframe().reset_index()
    return rows.assign(calendar=answer["calendar"].to_numpy()) if "calendar" in answer.coords else rows


def _calendar_first(rows: Any) -> Any:
    return rows[sorted(rows.columns, key=lambda name: name not in ("period", "calendar"))]


def _so_many(count: int, unit: str) -> str:
    return f"{count:,} {unit}" if count > 1 else unit.removesuffix("s")


def predict(
    source: dict[str, Any],
    options: dict[str, Any],
    fitting: dict[str, Any],
    horizon: Annotated[list[str] | None, option("Further times, for the survivors' failures.", metavar="T")] = None,
    age: Annotated[list[str] | None, option("Ages, for one unit's remaining life; 0 by default.", metavar="T")] = None,
    setting: opt.Setting = None,
    level: opt.Level = 0.95,
    side: _Side = "both",
    json: opt.Json = False,
) -> None:
    """Predict how many survivors will fail, and how long one unit will last. The data may be a saved fit."""
    horizons, ages, where = opt.numbers("--horizon", horizon), opt.numbers("--age", age), opt.settings(setting)
    limit = opt.cover(source)
    if limit is not None and not horizons and "limit" not in source:
        raise DataError("--limit is for the survivors' failures. Give --horizon too.")
    fit, sided, found = shared.one_fit(source, options, fitting), dict[str, Any](level=level, side=side), {}
    if horizons:
        found["failures"] = _rows(lb.predict_failures(fit, horizons, limit=limit, **sided))
    if horizons and fit.causes:
        found["failures_by_cause"] = _rows(lb.predict_failures(fit, horizons, limit=limit, by_cause=True, **sided))
    if ages or where or not horizons:
        found["life"] = _rows(lb.predict_life(fit, ages or 0, covariates=where, **sided))
    if json:
        show_json(shared.fit_json(fit) | sided | {"limit": limit} | found)
        return
    show_facts(fit.data.name or "data", shared.about(fit))
    titles = {
        "failures": "Failures among the survivors within each horizon",
        "failures_by_cause": "The same, by the cause that strikes first",
        "life": "One unit's remaining life: median",
    }
    for name, table in found.items():
        show_table(f"{titles[name]}, with {100 * level:g}% bounds", table)


def triangle(
    data: Annotated[str, typer.Argument(help="A table of shipments and returns, or a saved fit.", show_default=False)],
    ages: opt.Ages = None,
    as_of: opt.AsOf = None,
    cumulative: opt.Cumulative = None,
    columns: opt.Columns = None,
    starts: opt.Starts = None,
    sales: opt.Sales = None,
    count: Annotated[str | None, option("The column of units shipped.", metavar="COLUMN")] = None,
    failed_count: Annotated[str | None, option("In a list of claims, the column of returns.", metavar="COLUMN")] = None,
    covariates: Annotated[str | None, option("Columns that describe the shipments, whatever their names.")] = None,
    labels: Annotated[str | None, option("Columns to keep as text, such as part numbers.")] = None,
    decimal: Annotated[str | None, option("The decimal mark: . or ,")] = None,
    sheet: Annotated[str | None, option("The workbook's sheet.")] = None,
    dayfirst: Annotated[bool | None, option("Whether 01/02/2024 is the 1st of February.")] = None,
    unit: Annotated[str | None, option("What a period is called, such as months.")] = None,
    encoding: Annotated[str | None, option("The text encoding; detected by default.")] = None,
) -> dict[str, Any]:
    """Give the arguments for reading a warranty table."""
    return {name: value for name, value in locals().items() if value is not None}


def warranty(
    source: dict[str, Any],
    options: dict[str, Any],
    fitting: dict[str, Any],
    periods: Annotated[int | None, option("How far ahead. By default until all cover ends, or else 12.")] = None,
    limit: Annotated[int | None, option("The periods for which a unit is covered.")] = None,
    shipments: Annotated[
        list[str] | None, option("Units that will start service in period 1, in period 2, and on.", metavar="N")
    ] = None,
    cost: Annotated[float | None, option("Of one return.")] = None,
    setting: opt.Setting = None,
    backtest: Annotated[int | None, option("Also refit without so many last periods, and forecast those.")] = None,
    level: opt.Level = 0.95,
    side: _Side = "both",
    plot: opt.Plot = None,
    csv: opt.Csv = None,
    json: opt.Json = False,
) -> None:
    """Forecast warranty returns and their cost, from a table of shipments and returns."""
    shared.check_outputs(source, plot, csv)
    planned = opt.shipments(shipments)
    if is_saved(source["data"]):
        if backtest is not None:
            raise DataError("A back-test fits again, so give it the table and not a saved fit.")
        fit = shared.one_fit(source, options, fitting)
    else:
        data = opt.find(**source, layout="warranty", limit=limit, cause=options.get("cause"))
        fit = lb.fit(data, **shared.fit_arguments(options, fitting))
    sided = dict[str, Any](level=level, side=side)
    found = {
        "forecast": lb.predict_returns(
            fit, periods, limit=limit, shipments=planned, cost=cost, covariates=opt.settings(setting), **sided
        )
    }
    if backtest is not None:
        arguments: dict[str, Any] = {**shared.fit_arguments(options, fitting), "seed": fit.seed}
        found["backtest"] = lb.backtest(fit.data, backtest, level=level, limit=limit, **arguments)
    tables, forecast = {name: _rows(answer) for name, answer in found.items()}, found["forecast"]
    shared.write_csv(csv, tables["forecast"])
    shared.write_plot(plot, *(partial(lb.plots.returns, answer) for answer in found.values() if plot))
    if json:
        show_json(shared.fit_json(fit) | forecast.attrs | tables)
        return
    last, unit = tables["forecast"].iloc[-1], fit.data.unit or "periods"
    facts = {"shipments to come": "; ".join(f"{units:,.0f}" for units in planned)} if planned else {}
    for name, words in (pair for pair in (("total", "returns"), ("cost", "cost")) if pair[0] in last):
        lower, upper = (rounded(last[f"{name}_{end}"], 12) for end in ("lower", "upper"))
        facts[words] = f"{rounded(last[name], 4)} ({100 * level:g}% bounds: {lower} to {upper})"
    show_facts(fit.data.name or "data", shared.about(fit))
    show_facts(
        f"\nIn the next {_so_many(int(last['period']), unit)}, from {forecast.attrs['covered']:,} units under cover",
        facts,
    )
    show_table("By period. plug_in takes the estimates as the truth", _calendar_first(tables["forecast"]))
    if backtest is not None:
        shown = tables["backtest"].filter(["period", "calendar", "estimate", "lower", "upper", "actual", "inside"])
        show_table(f"Back-test: the last {_so_many(backtest, unit)}, forecast from those before", shown)
    shared.wrote(csv, plot)


def replacement(
    source: dict[str, Any],
    options: dict[str, Any],
    fitting: dict[str, Any],
    planned: Annotated[float, option("The cost of a replacement before failure.")],
    failure: Annotated[float, option("The whole cost of one after failure.")],
    setting: opt.Setting = None,
    level: opt.Level = 0.95,
    plot: opt.Plot = None,
    json: opt.Json = False,
) -> None:
    """Find the best age at which to replace a unit, and what that saves. The data may be a saved fit."""
    shared.check_outputs(source, plot)
    fit = shared.one_fit(source, options, fitting)
    found = lb.replacement_age(fit, planned, failure, level, covariates=opt.settings(setting))
    shared.write_plot(plot, lambda ax: lb.plots.replacement(found, ax))
    one = {str(name): values.item() for name, values in found.items() if not values.ndim}
    if json:
        show_json(shared.fit_json(fit) | found.attrs | one)
        return

    def bounded(name: str, factor: float = 1, suffix: str = "") -> str:
        keys = ("estimate", "lower", "upper") if name == "age" else (name, f"{name}_lower", f"{name}_upper")
        estimate, lower, upper = (f"{rounded(factor * one[key])}{suffix}".replace("inf", "never") for key in keys)
        return f"{estimate} ({100 * level:g}% interval: {lower} to {upper})"

    show_facts(fit.data.name or "data", shared.about(fit))
    facts = {
        "best age": bounded("age"),
        "cost rate": bounded("cost_rate"),
        "if run to failure": bounded("run_to_failure"),
    }
    facts |= {"saving": bounded("saving", 100, "%"), "chance that replacing pays": f"{one['probability_pays']:.0%}"}
    pays = one["estimate"] < float("inf")
    facts |= {"chance that this age saves": f"{one['probability_saves']:.0%}"} if pays else {}
    verdict = f"Replace at {rounded(one['estimate'])} {fit.data.unit or ''}".strip() if pays else "Run to failure"
    show_facts(f"\n{verdict}. Cost rates are for each unit of time.", facts)
    shared.wrote(plot)
