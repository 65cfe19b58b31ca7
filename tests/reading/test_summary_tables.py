"""Tables of numbers at risk, points on curves, cutoffs, and advice that must work the first time."""

import io
import re
import shlex
from datetime import date

import numpy as np
import pandas as pd
import pytest
from conftest import quietly
from scipy import optimize, stats
from typer.testing import CliRunner

import llbayes as lb
from llbayes.cli.commands import app

pytestmark = pytest.mark.filterwarnings("error::llbayes.LLBayesWarning")
INF = np.inf
SURVFIT = "time,n.risk,n.event,n.censor / 2,20,1,0 / 4,19,2,2 / 7,15,3,1 / 9,11,2,0"
LIVES = [(2, 2, 1), (4, 4, 2), (4, INF, 2), (7, 7, 3), (7, INF, 1), (9, 9, 2), (9, INF, 9)]
R_PRINTOUT = """> summary(survfit(Surv(time, status) ~ x, data = aml))
Call: survfit(formula = Surv(time, status) ~ x, data = aml)

                x=Maintained
 time n.risk n.event survival std.err lower 95% CI upper 95% CI
    9     11       1    0.909  0.0867       0.7541        1.000
   13     10       1    0.818  0.1163       0.6192        1.000
   18      8       1    0.716  0.1397       0.4884        1.000

                x=Nonmaintained
 time n.risk n.event survival std.err lower 95% CI upper 95% CI
    5     12       2   0.8333  0.1076       0.6470        1.000
    8     10       2   0.6667  0.1361       0.4468        0.995
"""


def read(lines, **options):
    return lb.read(io.StringIO(lines.replace(" / ", "\n")), **options)


def ends(data):
    return list(zip(data.lower, data.upper, data.count, strict=True))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"failed_count": "n.event", "count": "n.risk", "failed_when": "at"},
        {"failed_count": "n.event", "unfailed_count": "n.censor", "failed_when": "at"},
    ],
)
def test_survfit_with_or_without_options(options):
    data = read(SURVFIT, **options)
    assert (ends(data), data.covariates) == (LIVES, None)
    assert lb.fit(data, "mle", family="weibull").params == pytest.approx({"shape": 2.4394, "scale": 11.2359}, rel=1e-4)


def test_rs_printout_with_strata():
    with pytest.warns(lb.LLBayesWarning, match="doesn't say when its censored units left"):
        data = read(R_PRINTOUT)
    assert data.to_frame().groupby("x")["count"].sum().to_dict() == {"Maintained": 11, "Nonmaintained": 12}
    with pytest.raises(lb.DataError, match=r"row 7 has '10' .* '2' .*another Kaplan-Meier"):
        read(R_PRINTOUT.replace("10       1", "10       2"))


def test_a_tidy_table_with_its_estimates_and_strata():
    table = pd.read_csv(io.StringIO(SURVFIT.replace(" / ", "\n")))
    table = table.assign(
        surv=(1 - table["n.event"] / table["n.risk"]).cumprod(), lower=0.1, upper=1, cumhaz=[1, 2, 3, 4]
    )
    data = read(pd.concat([table.assign(strata=f"arm={arm}") for arm in "AB"]).to_csv())
    assert (ends(data), list(data.covariates)) == (LIVES * 2, ["strata"])


def lifelines_table():
    """Five units from new, and two that enter at 3."""
    counts = {"removed": [0, 1, 0, 3, 3], "observed": [0, 1, 0, 2, 1], "censored": [0, 0, 0, 1, 2]}
    counts |= {"entrance": [5, 0, 2, 0, 0], "at_risk": [5, 5, 6, 6, 3]}
    return pd.DataFrame(counts, pd.Index([0.0, 2, 3, 5, 8], name="event_at"))


@pytest.mark.parametrize("saved", [lambda t: t, lambda t: io.StringIO(t.to_csv()), lambda t: io.StringIO(str(t))])
def test_lifelines_event_table_with_late_entry(saved):
    units = lb.LifeData([2, 5, 5, 5, 8, 8, 8], [1, 1, 1, 0, 1, 0, 0], entry=[0, 0, 3, 0, 0, 3, 0])
    fits = [quietly(lb.fit, data, "mle") for data in (lb.read(saved(lifelines_table())), units)]
    assert (fits[0].data.n, fits[0].loglik) == (7, pytest.approx(fits[1].loglik))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7,15,3,1", "7,16,3,1", "row 3 has '19' .*leaves 15 at risk; but row 4 has '16'"),
        ("9,11,2,0", "9,11,2,10", "row 5 has .*more units leave than are at risk"),
        ("7,15,3,1", "4,15,3,1", "row 4 has '4' in column 'time', as another row does"),
        ("7,15,3,1", "7,15,2.5,1", "row 4 has '2.5' in column 'n.event'"),
        ("time,n.risk,n.event", "time,At risk,Failed", None),
    ],
)
def test_a_count_that_does_not_add_up_is_named(old, new, message):
    if message is None:
        assert ends(read(SURVFIT.replace(old, new))) == LIVES
        return
    with pytest.raises(lb.DataError, match=message):
        read(SURVFIT.replace(old, new))


def test_a_life_table_must_say_when_its_failures_happened():
    table = "year,time,Number at risk,Deaths / a,10,50,2 / a,20,48,3 / a,30,45,1"
    with pytest.raises(lb.DataError, match="failed_when='since'"):
        read(table)
    assert ends(read(table, failed_when="since")) == [(0, 10, 2), (10, 20, 3), (20, 30, 1), (30, INF, 44)]


TIMES, SHARES = [1.5, 3.1, 5.2, 8.4, 11, 14.6, 19.3, 24], np.array([0.97, 0.93, 0.88, 0.81, 0.77, 0.71, 0.66, 0.62])
CURVES = {
    "named": {"time": TIMES, "surv": SHARES},
    "any name": {"time": TIMES, "Arm A": SHARES},
    "no names that are known": {"x": TIMES, "z": SHARES},
    "percent": {"Anteil": 100 * SHARES, "months": TIMES},
    "percent signs": {"days": TIMES, "left over": [f"{share:.0%}" for share in SHARES]},
    "rising": {"hours": TIMES, "v": 1 - SHARES},
    "digitised": {"time": TIMES, "v": [1.004, 0.93, 0.936, 0.81, 0.812, 0.71, 0.66, 0.62]},
    "steps from 0": {"time": [0, 2, 2, 5, 5, 9], "v": [1, 1, 0.8, 0.8, 0.5, 0.5]},
    "two arms": {"time": TIMES * 2, "v": [*SHARES, *SHARES**3], "arm": np.repeat(["a", "b"], 8)},
    "with numbers at risk": {"time": TIMES, "n.risk": range(80, 0, -10), "surv": SHARES},
}


@pytest.mark.parametrize("name", CURVES)
@pytest.mark.parametrize("options", [{}, {"all_failed": True}])
def test_points_on_a_curve_are_never_lifetimes(name, options):
    frame = pd.DataFrame(CURVES[name]).sample(frac=1, random_state=1)
    for source in (frame, io.StringIO(frame.to_csv(index=False))):
        with pytest.raises(lb.DataError, match="points on a survival curve"):
            lb.read(source, **options)


def test_lifetimes_are_not_taken_for_curves():
    rng = np.random.default_rng(1)
    others = {"median rank": (np.arange(8) + 0.7) / 8.4, "stress": SHARES, "u": rng.random(8), "no": range(1, 9)}
    assert lb.read(pd.DataFrame({"time": TIMES, **others})).failures == 8
    assert lb.read(pd.DataFrame({"time": TIMES, "event": [1, 0] * 4, "score": SHARES})).failures == 4
    assert lb.read(pd.DataFrame(CURVES["any name"]), covariates="Arm A").failures == 8


@pytest.mark.parametrize(("rounding", "below"), [("nearest", 0.5), ("down", 0), ("up", 1)])
def test_a_cutoff_is_rounded_with_the_times(rounding, below, tmp_path):
    rng, law = np.random.default_rng(1), stats.lognorm(0.7, scale=3)
    recorded, cutoff = np.floor(law.rvs(3000, rng) + below), rng.integers(1, 9, 3000)
    seen = recorded <= cutoff
    data = lb.LifeData(recorded[seen], cutoff=cutoff[seen], resolution=1, rounding=rounding)

    def loss(logs):
        cdf = stats.lognorm(np.exp(-logs[0]), scale=np.exp(logs[1])).cdf
        step = cdf(recorded[seen] + 1 - below) - cdf(recorded[seen] - below)
        return -np.log(step / cdf(cutoff[seen] + 1 - below)).sum()

    fit = lb.fit(data, "mle", family="lognormal", draws=10)
    expected = np.exp(optimize.minimize(loss, [0, 1], method="Nelder-Mead", tol=1e-8).x)
    np.testing.assert_allclose(list(fit.params.values()), expected, rtol=1e-4)
    assert fit.params["scale"] == pytest.approx(3, rel=0.06)
    fit.save(tmp_path / "fit.nc")
    assert lb.load(tmp_path / "fit.nc").data == data


def test_a_cutoff_between_the_steps_was_not_rounded():
    assert lb.LifeData([1, 2, 3], cutoff=3.5, resolution=1).cutoff.tolist() == [3.5] * 3


def test_one_cutoff_for_the_whole_file():
    dated, columns = "onset,report / 2025-03-01,2025-03-04 / 2025-03-06,2025-03-08", {"start": "onset", "end": "report"}
    for cutoff in ("2025-03-10", date(2025, 3, 10), pd.Timestamp("2025-03-10")):
        assert read(dated, **columns, cutoff=cutoff).cutoff.tolist() == [9, 4]
    assert read("onset,report / 1,4 / 6,8", **columns, cutoff=10).cutoff.tolist() == [9, 4]
    assert (
        read("days / 3 / 5", cutoff="7.5").cutoff.tolist()
        == read("days / 3 / 5", cutoff=7.5).cutoff.tolist()
        == [7.5] * 2
    )
    with pytest.raises(lb.DataError, match=r"row 3 .* has cutoff 4, but failed at 5"):
        read("days / 3 / 5", cutoff=4)
    with pytest.warns(lb.LLBayesWarning, match="rounding='down' biases"):
        read(dated, **columns, cutoff="2025-03-08", resolution=1, rounding="down")


@pytest.mark.parametrize(("column", "codes"), [("status", ["1", "2", "0"]), ("mode", ["leak", "wear", "none"])])
def test_the_first_advice_on_causes_works(column, codes, tmp_path):
    cells = zip([3.1, 4.5, 6.2, 7.7, 9.4, 12.8, 15.3, 20.6], [0, 1, 2, 0, 1, 0, 1, 2], strict=True)
    (tmp_path / "c.csv").write_text("\n".join([f"months,{column}", *(f"{t},{codes[code]}" for t, code in cells)]))
    words = ["fit", str(tmp_path / "c.csv"), "--cause", column, "--method", "mle"]
    advice = re.search(r"add (.*?)\. ", CliRunner().invoke(app, words).stderr)[1]
    output = CliRunner().invoke(app, words + shlex.split(advice.replace(" and ", " "))).stdout
    assert re.search(rf"{codes[0]}:shape +1.819.*{codes[0]}:scale +15.63", output, re.DOTALL)


def test_advice_on_a_cure_with_causes_says_that_it_gives_no_incidence():
    with pytest.raises(lb.DataError, match="no cumulative incidence"):
        lb.fit(lb.datasets.load("shock_absorbers"), "mle", cause="mode", cure=True)


def test_kinds_in_unknown_letters():
    assert read("time,status / 5,U / 7,C").upper.tolist() == [5, INF]
    with pytest.raises(lb.DataError, match="event='d'"):
        read("time,d / 5,U / 7,C / 9,U")
    with pytest.raises(lb.LLBayesWarning, match="event='d'"):
        read("time,d / 5,O / 7,C / 8,C / 9,O")
    assert read("time,d / 5,A / 7,C / 8,B / 9,A").failures == 4


@pytest.mark.parametrize("unused", [0, 9999])
def test_an_unused_second_time_beside_a_kind(unused):
    data = read(f"lower,upper,kind / 30,{unused},right / 10,20,interval / 12,0,exact / 0,5,left")
    assert ends(data) == [(30, INF, 1), (10, 20, 1), (12, 12, 1), (0, 5, 1)]


def test_labels_that_look_like_one_number_stay_apart():
    lines = "time,{} / 1,1.1 / 2,1.10 / 3,1.2 / 4,1.1 / 5,1.10 / 6,1.2"
    for name in ("firmware", "k"):
        with pytest.warns(lb.LLBayesWarning, match="taken as labels"):
            assert read(lines.format(name)).covariates[name].tolist() == ["1.1", "1.10", "1.2"] * 2
    with pytest.warns(lb.LLBayesWarning, match="became one value"):
        assert read(lines.format("dose")).covariates["dose"].nunique() == 2


def test_rs_summary_at_chosen_times():
    printed = " time n.risk n.event survival / 0 228 0 1.000 / 100 196 31 0.864 / 200 144 41 0.680 / 300 92 29 0.531"
    expected = [(0, 100, 31), (100, INF, 1), (100, 200, 41), (200, INF, 11), (200, 300, 29), (300, INF, 115)]
    assert ends(read(printed)) == expected
    bare = "time,n.risk,n.event / 100,196,31 / 200,144,41 / 300,92,29"
    with pytest.raises(lb.DataError, match="failed_when='since'"):
        read(bare)
    assert ends(read(bare, failed_when="since")) == expected[:1] + expected[2:]


def test_event_tables_of_two_arms_in_one_frame():
    assert lb.read(pd.concat({"A": lifelines_table(), "B": lifelines_table()}, names=["arm"])).n == 14


@pytest.mark.parametrize(
    "lines",
    [
        "cycles,strain_amp / 1050,0.012 / 2300,0.010 / 5400,0.008 / 15600,0.006 / 41000,0.005 / 120000,0.004",
        "hours,humidity / 105,95 / 230,90 / 340,85 / 560,80 / 810,70 / 1200,60",
        "cycles,k / 510,100 / 560,100 / 900,80 / 980,80 / 1700,60 / 1850,60 / 3900,40 / 4300,40",
    ],
)
def test_test_conditions_are_no_curves(lines):
    assert read(lines).failures == lines.count("/")


def test_curves_in_other_guises():
    for lines in (
        "time,y / 6,.93 / 12,.81 / 18,.7 / 24,.62 / 7,.86 / 13,.66 / 19,.49 / 25,.38",
        "time,cumhaz / 6,.1 / 12,.4 / 18,.9 / 24,1.6",
    ):
        with pytest.raises(lb.DataError, match="points on a survival curve"):
            read(lines)
    with pytest.warns(lb.LLBayesWarning, match="points on a survival curve"):
        read("time,survival,censored / 6,0.93,0 / 12,0.81,0 / 18,0.81,1 / 24,0.62,0 / 30,0.5,0 / 42,0.41,0")
    with pytest.raises(lb.DataError, match="count='n'"):
        read("time,n,event / 3,5,1 / 6,4,1 / 11,3,0 / 18,2,1 / 27,1,1")


def test_a_cutoff_that_may_be_a_position_or_a_whole_day():
    with pytest.warns(lb.LLBayesWarning, match="cutoff=3.0"):
        read("time,site,score / 1,a,7 / 2,b,9", cutoff=3)
    dated = "start,end / 2024-03-01 08:00,2024-03-31 10:00 / 2024-03-02 00:00,2024-03-05 12:00"
    assert read(dated, cutoff="2024-03-31").cutoff[1] == pytest.approx(30, abs=1e-4)
