import io
import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import bounds
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from typer.testing import CliRunner

import llbayes as lb
from llbayes.cli.commands import app

pytestmark = pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")
SHIPPED, RETURNS = [100, 140, 150], [[3, 3, 5], [2, 4], [4]]  # ReliaSoft's illustration
DATA = lb.LifeData.from_warranty(SHIPPED, RETURNS)


def chart(periods, corner="Month,Shipped"):
    first, second, third, fourth = periods
    return f"{corner},{second},{third},{fourth}\n{first},100,3,3,5\n{second},140,,2,4\n{third},150,,,4\n"


def read(text, **options):
    return lb.read(io.StringIO(text), layout="warranty", **options)


def rows(data):
    return [data.lower.tolist(), data.upper.tolist(), data.count.tolist()]


@pytest.mark.parametrize(
    ("ages", "family", "loglik", "totals"),
    [
        ("exact", "loglogistic", -85.971626, [27.267691, 64.926913, 107.728192]),
        ("exact", "weibull", -85.909170, [28.592294, 70.778779, 122.904841]),
        ("interval", "loglogistic", -94.097395, [15.137468, 31.417631, 48.002679]),
        ("interval", "weibull", -94.071734, [15.400401, 32.451563, 50.445133]),
    ],
)
def test_against_survreg(ages, family, loglik, totals):
    fit = lb.fit(lb.LifeData.from_warranty(SHIPPED, RETURNS, ages), "mle", family=family, draws=50)
    forecast = lb.predict_returns(fit, 3)
    np.testing.assert_allclose([fit.loglik, *forecast["plug_in"].cumsum()], [loglik, *totals], rtol=1e-6)
    assert forecast.attrs["ages"].startswith(ages)


MONTHS = chart(["2024-01", "2024-02", "2024-03", "2024-04"])


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (MONTHS, "months"),
        (MONTHS + ",390,3,5,13\n", "months"),
        (chart([1, 2, 3, 4], ","), None),
        (chart(["Nov", "Dec", "Jan", "February"]), "months"),
        (chart(["Nov-23", "Dec-23", "Jan-24", "Feb-24"]), "months"),
        (chart(["31/12/2023", "31/01/2024", "29/02/2024", "31/03/2024"]), "months"),
        (chart(["2023-12-25", "2024-01-01", "2024-01-08", "2024-01-15"]), "weeks"),
        (chart(["2023-W52", "2024-W01", "2024-W02", "2024-W03"]), "weeks"),
        (chart(["Q3 2023", "Q4 2023", "Q1 2024", "Q2 2024"]), "quarters"),
        (chart([202311, 202312, 202401, 202402]), "months"),
        ("Returns of pump 7\n\n" + MONTHS.replace(",", ";") + "Total;390;3;5;13\nSource: our ERP\n", "months"),
        ("Qty,Month,1,2,3,4,5,Total\n100,1,0,3,3,5,,11\n140,2,0,0,2,4,,6\n150,3,0,0,0,4,,4\n", None),
        ("Month,Shipped,Units in field,2,3,4\n1,100,89,3,3,5\n2,140,134,,2,4\n3,150,146,,,4\n", None),
        ("Month,Units returned,Population,2,3,4\n1,11,100,3,3,5\n2,6,140,,2,4\n3,4,150,,,4\n", None),
        ("Month,Sold,4,3,2\n1,100,5,3,3\n2,140,4,2,-\n3,150,4,-,-\n", None),
        ("Month,Sold,1,2,3\n1,100,3,3,5\n2,140,,2,4\n3,150,,,4\n", None),
        ("Month,Sold,1,2,3\nJan 2024,100,3,3,5\nFeb 2024,140,2,4,\nMar 2024,150,4,,\n", "months"),
        (
            "ship_month,shipped,return_month,returns\n1,100,2,3\n1,100,3,3\n1,100,4,5\n2,140,3,2\n2,140,4,4\n3,150,4,4",
            None,
        ),
    ],
)
def test_tables_as_people_keep_them(text, unit):
    data = read(text)
    assert (rows(data), data.unit) == (rows(DATA), unit)


def test_a_workbook_with_dates_and_a_frame(tmp_path):
    months = [date(2024, month, 1) for month in range(1, 5)]
    frame = pd.DataFrame(
        [[100, 3, 3, 5], [140, None, 2, 4], [150, None, None, 4]], months[:3], ["Shipped", *months[1:]]
    )
    frame.to_excel(tmp_path / "returns.xlsx", startrow=2, startcol=1)
    assert [rows(lb.read(source, layout="warranty")) for source in (frame, tmp_path / "returns.xlsx")] == [
        rows(DATA)
    ] * 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("140,,2,4", "5,,2,4", "row 3 has 4 in column '2024-04'.*more than the units shipped"),
        ("150,,,4", "150,1,,4", "row 4 has 1 in column '2024-02'.*before the shipment"),
        ("150,,,4", "150,,1,4", "row 4 has 1 in column '2024-03'.*period of shipping"),
        ("140,,2,4", "140,,2.5,4", "row 3 has '2.5' in column '2024-03'"),
        ("140,,2,4", "140,,-2,4", "row 3 has '-2'"),
        ("140,,2,4", ",,2,4", "row 3 has a blank in column 'Shipped'"),
        ("2024-02,2024-03,2024-04", "2,3,4", "as on a calendar"),
        ("2024-04", "2024-06", "doesn't follow"),
        ("2024-04", "Apirl", "'Apirl', which names no period"),
        ("2024-01,100", "2023-11,100", "no column for its earlier returns"),
        ("2024-02,140", "soon,140", "row 3 has 'soon'"),
    ],
)
def test_bad_cells_are_refused_by_name(old, new, message):
    with pytest.raises(lb.DataError, match=message):
        read(MONTHS.replace(old, new))


@pytest.mark.parametrize("returns", [[[60, 50]], [[1.5]], [[1], [2]], [3], [[1, None, 2]], [[]]])
def test_bad_lists_are_refused(returns):
    with pytest.raises(lb.DataError):
        lb.LifeData.from_warranty([100], returns)


def test_periods_still_to_come_are_never_taken_for_quiet_ones():
    zeros = "Month,Sold,2,3,4,5,6\n1,100,3,3,5,0,0\n2,140,,2,4,0,0\n3,150,,,4,0,0\n"
    with pytest.raises(lb.DataError, match="give as_of='4'"):
        read(zeros)
    assert (rows(read(zeros, as_of=4)), read(zeros, as_of="6").lower.max()) == (rows(DATA), 5)
    with pytest.warns(lb.LLBayesWarning, match="as_of='5'"):
        read("Month,Sold,2,3,4,5\n1,100,1,0,,\n2,140,,1,,\n")
    with pytest.raises(lb.DataError, match="row 6 is a shipment still to come"):
        read(MONTHS + "2024-04,90\n2024-05,90\n")


def test_running_totals():
    assert rows(read("Month,Sold,2,3,4\n1,100,3,6,11\n2,140,,2,6\n3,150,,,4\n", cumulative=True)) == rows(DATA)
    with pytest.warns(lb.LLBayesWarning, match="running totals"):
        read("Month,Sold,2,3,4,5,6\n1,99,1,3,6,8,9\n2,99,,2,3,5,9\n3,99,,,1,4,5\n")


def test_records_that_stop_at_the_end_of_cover():
    data = read("Month,Sold,2,3,4,5\n1,1.200,9,7,,\n2,900,,8,0,\n3,800,,,5,6\n".replace("1.200", '"1,200"'))
    assert data.lower[data.upper == np.inf].tolist() == [2, 2, 2]
    assert (data.n, lb.predict_returns(lb.fit(data, "mle", draws=50))["total_upper"].item()) == (2900, 0)


def test_cover_shipments_and_cost_against_the_binomial_law():
    data = lb.LifeData.from_warranty([10**9, 300], [[10**8, 10**8, 10**8], [30]])
    fit, planned = lb.fit(data, "mle", family="weibull", seed=1), [0, 200]
    found, sf = lb.predict_returns(fit, limit=3, shipments=planned, cost=2.5), fit.distribution().sf
    old, new = 1 - sf([2, 3, 3, 3]) / sf(1), 1 - sf([0, 1, 2, 3])
    np.testing.assert_allclose(found["total"], 270 * old + 200 * new, rtol=1e-4)
    np.testing.assert_allclose(bounds(found)[0], stats.binom.ppf([0.025, 0.975], 270, old[0]), atol=1)
    xr.testing.assert_allclose(found["cost_upper"], 2.5 * found["total_upper"])
    assert lb.predict_failures(fit, 50, limit=3)["estimate"].item() == pytest.approx(270 * old[-1], rel=1e-4)


@given(st.permutations(range(3)))
def test_the_order_of_shipments_does_not_matter(order):
    data = lb.LifeData.from_warranty([SHIPPED[i] for i in order], [RETURNS[i] for i in order])
    forecasts = (lb.predict_returns(lb.fit(one, "mle", draws=20, seed=1), 2)["estimate"] for one in (data, DATA))
    np.testing.assert_allclose(*forecasts, rtol=1e-6)


def simulated(seed):
    rng, law = np.random.default_rng(seed), lb.distribution(shape=1.5, scale=6)
    lives = [np.where(rng.random(400) < 0.8, np.inf, law.rvs(400, rng)) for _ in range(12)]
    return lb.LifeData.from_warranty(
        [400] * 12, [np.histogram(one, np.arange(13 - i))[0] for i, one in enumerate(lives)]
    )


def test_a_back_test_is_the_forecast_of_the_earlier_table(tmp_path):
    lb.fit(DATA, "mle", draws=20).save(tmp_path / "fit.nc")
    found = lb.backtest(lb.load(tmp_path / "fit.nc").data, 1, "mle", seed=1)
    earlier = lb.fit(lb.LifeData.from_warranty(SHIPPED, [[3, 3], [2], []]), "mle", seed=1)
    assert (found["actual"].item(), found["estimate"].item()) == (13, lb.predict_returns(earlier, 1)["estimate"].item())


@pytest.mark.slow
def test_back_tests_of_a_cure_hold_their_level():
    tests = [lb.backtest(simulated(seed), 3, "mle", level=0.8, cure=True, draws=300, seed=1) for seed in range(30)]
    assert 0.65 < np.mean([one["inside"] for one in tests]) < 0.95


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "r.csv").write_text(MONTHS)
    words = "warranty r.csv --ages exact --family weibull --method mle --limit 6 --cost 3 --backtest 1"
    words += " --csv o.csv --plot o.png"
    found = json.loads(CliRunner().invoke(app, [*words.split(), "--json"]).stdout)
    assert (found["forecast"][0]["plug_in"], found["backtest"][0]["actual"]) == (pytest.approx(28.592294), 13)
    assert (len(pd.read_csv("o.csv")), (tmp_path / "o.png").exists()) == (5, True)
    assert "failed at k" in CliRunner().invoke(app, words.split()).stdout
    found = json.loads(
        CliRunner()
        .invoke(
            app, ["predict", "genfan", "--horizon", "900", "--age", "0", "--method", "mle", "--seed", "1", "--json"]
        )
        .stdout
    )
    fit = lb.fit(lb.datasets.load("genfan"), "mle", seed=1)
    assert found["failures"][0]["estimate"] == lb.predict_failures(fit, 900)["estimate"].item()
    assert found["life"][0]["upper"] == lb.predict_life(fit)["upper"].item()
