"""Every column is accounted for: used if that is certain, spoken of if it is in doubt, and otherwise left in peace."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st

import llbayes as lb

FILES, INF = ROOT / "tests" / "files", np.inf
pytestmark = pytest.mark.filterwarnings("error::llbayes.LLBayesWarning")
WHEEL = (1.987530, 2558.469)


def read(source, **options):
    return lb.read(FILES / source if source.endswith(".csv") else io.StringIO(source.replace(" / ", "\n")), **options)


def ends(data):
    return [(low, high, units) for low, high, units in zip(data.lower, data.upper, data.count, strict=True)]


def advised(source, **options):
    """Read, taking the first advice of each refusal or warning, until there is none."""
    for _ in range(4):
        try:
            return read(source, **options), options
        except (lb.DataError, lb.LLBayesWarning) as problem:
            first = re.search(r"\w+='[^']*'(?: and \w+='[^']*')?", str(problem))
            assert first, problem
            options |= dict(re.findall(r"(\w+)='([^']*)'", first[0]))
    pytest.fail(f"the advice goes round in circles: {options}")


@pytest.mark.parametrize(
    ("name", "options", "units", "fit"),
    [
        ("kind_column.csv", {}, 80, (1.492022, 11.98728)),
        ("wheel.csv", {}, 131, WHEEL),
        ("wheel.csv", {"failed": "left-censored"}, 131, WHEEL),
        ("wheel_type.csv", {}, 131, WHEEL),
        ("wheel_wide.csv", {}, 131, WHEEL),
        ("weight_counts.csv", {}, 564, (1.189112, 55481.1)),
        ("minitab.csv", {}, 50, (2.133823, 1927.401)),
        ("minitab.csv", {"lower": "Start", "upper": "End"}, 50, (2.133823, 1927.401)),
        ("nondetect.csv", {"time": "Reported"}, 10, (1.851588, 8.543244)),
        ("nondetect.csv", {"time": "Value"}, 10, (1.851588, 8.543244)),
        ("weibullr.csv", {}, 19, (1.489519, 714.3678)),
    ],
)
def test_following_the_advice_gives_survregs_fit(name, options, units, fit):
    data = advised(name, **options)[0]
    assert data.n == units
    assert tuple(lb.estimate(data).values()) == pytest.approx(fit, rel=2e-6)


SPELLINGS = [
    ("exact", "right", "left", "interval"),
    ("Failure", "Right Censored", "Left Censored", "Interval Censored"),
    ("none", "right", "left", "interval"),
    ("E", "R", "L", "I"),
    ("F", "RC", "LC", "IC"),
    ("observed", "RightCens", "left_cens", "IntervalCens"),
]


@given(
    st.sampled_from(SPELLINGS),
    st.sampled_from(["status", "cens_type", "Befund", "x7"]),
    st.sampled_from([("3", "3"), ("3", ""), ("3", "*"), ("3", "-1")]),
    st.sampled_from([("4", "4"), ("0", "4"), ("", "4"), ("4", "NA")]),
)
def test_kinds_beside_two_times(words, name, right, left):
    rows = [("2", "2"), right, left, ("5", "6")]
    text = f"lower,upper,{name} / " + " / ".join(",".join([*row, word]) for row, word in zip(rows, words, strict=True))
    assert ends(read(text)) == [(2, 2, 1), (3, INF, 1), (0, 4, 1), (5, 6, 1)]


@pytest.mark.parametrize(
    "text",
    [
        *(f"time,type / 2,{exact} / 3,{right} / 4,{left}" for exact, right, left, _ in SPELLINGS[:4]),
        "time,remark / 2,= / 3,> / 4,<",
        "time,remark / 2, / 3,> / 4,<",
        "2 / >3 / <4",
        "time / 2 / >= 3 / \u22644",
        "lower,upper / 2,2 / 3,>3 / <4,",
        "time,event,how / 2,1,exact / 3,0,right / 4,1,left",
        "time,censored,direction / 2,no,exact / 3,yes,right / 4,yes,left",
        "time,event,left_censored / 2,1,0 / 3,0,0 / 4,1,1",
    ],
)
def test_kinds_beside_one_time(text):
    assert ends(read(text)) == [(2, 2, 1), (3, INF, 1), (0, 4, 1)]


def test_numeric_kinds_must_be_spelled_out():
    text = "lower,upper,status / 2,2,1 / 3,3,0 / 4,4,2 / 5,6,3"
    with pytest.raises(lb.DataError, match=re.escape("kinds='0=...,1=...,2=...,3=...'")):
        read(text)
    for codes in ("0=right,1=exact,2=left,3=interval", {0: "right", 1: "exact", 2: "left", 3: "interval"}):
        assert ends(read(text, kinds=codes)) == [(2, 2, 1), (3, INF, 1), (0, 4, 1), (5, 6, 1)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,seen / 2,L / 3,R / 5,L", [(0, 2, 1), (3, INF, 1), (0, 5, 1)]),
        ("lower,upper,kaputt / 1,2,1 / 2,4,1 / 4,4,0", [(1, 2, 1), (2, 4, 1), (4, INF, 1)]),
        ("time,event,Menge / 7,1,1 / 13,1,2 / 20,0,45", [(7, 7, 1), (13, 13, 2), (20, INF, 45)]),
        ("time,k / 7,1 / 13,3 / 22,1 / 31,2", [(7, 7, 1), (13, 13, 3), (22, 22, 1), (31, 31, 2)]),
        ("lower,upper,found / 0,5,4 / 5,9,7 / 9,,11", [(0, 5, 4), (5, 9, 7), (9, INF, 11)]),
        (
            "hours,Good,Leaky / 100,9,1 / 200,7,4 / 300,2,6",
            [(0, 100, 1), (100, INF, 9), (0, 200, 4), (200, INF, 7), (0, 300, 6), (300, INF, 2)],
        ),
        (
            "hours,tested,failed / 100,10,0 / 250,12,4 / 320,8,6",
            [(100, INF, 10), (0, 250, 4), (250, INF, 8), (0, 320, 6), (320, INF, 2)],
        ),
        (
            "hours,n,cracked / 100,10,0 / 200,12,4 / 300,8,6",
            [(100, INF, 10), (0, 200, 4), (200, INF, 8), (0, 300, 6), (300, INF, 2)],
        ),
        (
            "hours,failures,survivors / 10,2,18 / 20,3,15 / 30,5,10",
            [(0, 10, 2), (10, 20, 3), (20, 30, 5), (30, INF, 10)],
        ),
        (
            "hours,failures,suspensions / 10,2,0 / 25,0,4 / 30,1,6",
            [(10, 10, 2), (25, INF, 4), (30, 30, 1), (30, INF, 6)],
        ),
        ("lower,upper,deaths,withdrawn / 0,1,4,2 / 1,2,3,9", [(0, 1, 4), (1, INF, 2), (1, 2, 3), (2, INF, 9)]),
    ],
)
def test_doubtful_columns_are_spoken_of_and_the_advice_is_right(text, expected):
    data, options = advised(text)
    assert options
    assert ends(data) == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,status / 2,dead / 3,alive / 4,left", "not a known event flag"),
        ("time,kind / 2,exact / 3,interval", "needs two times"),
        ("time,event,how / 2,1,right censored / 3,1,exact", "disagree"),
        ("lower,upper,how / 1,2,right / 2,3,interval", "disagree"),
        ("time,how / 2,left censored / 3,right / 4,odd", "kinds="),
        ("time / 2 / still running", r"500\+"),
        ("time / 2 / -3", "minus marks a survivor"),
        ("lower,upper / 1,2 / 3,0", "leave upper blank"),
        ("lower,upper / 1,2 / 3,#N/A", "spreadsheet's error"),
        ("failure time,suspensions / 12.5,20.5 / 17.5,31.5", "times or numbers of survivors"),
    ],
)
def test_no_refusal_advises_removing_a_row(text, words):
    with pytest.raises(lb.DataError, match=words) as caught:
        read(text)
    assert "remove" not in str(caught.value).casefold()


def test_flags_are_not_set_aside_if_they_alone_show_the_survivors():
    with pytest.raises(lb.DataError, match="disagree") as caught:
        read("lower,upper,event / 1,2,0 / 3,3,0")
    assert "covariates=" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "words", "quiet"),
    [
        ("time,Zustand2 / 3,hin / 5,hin / 9,heil / 9,heil", "event='Zustand2'", {"all_failed": True}),
        ("lower,upper / 1,2.5 / 2,7 / 3,9999", "marks survivors", None),
        ("time,event,Weight / 7,1,1 / 13,1,2 / 20,0,45", "count='Weight'", {"covariates": "Weight"}),
    ],
)
def test_warnings_and_what_settles_them(text, words, quiet):
    with pytest.raises((lb.LLBayesWarning, lb.DataError), match=words):
        read(text)
    assert quiet is None or read(text, **quiet).n == text.count("/")


@given(st.integers(0, 10**6), st.sampled_from([8, 30, 200]), st.booleans())
def test_ordinary_covariates_stay_quiet(seed, rows, timed):
    rng = np.random.default_rng(seed)
    lives = np.ceil(300 * rng.weibull(1.5, rows))
    end = 400 if timed else rng.integers(100, 900, rows)
    columns = {
        "time": np.minimum(lives, end),
        "status": (lives < end) * 1,
        "patient": rng.permutation(rows) + 101,
        "weight": rng.integers(50, 110, rows),
        "smoker": rng.integers(0, 2, rows),
        "stage": rng.integers(1, 5, rows),
        "karno": rng.integers(2, 10, rows) * 10,
        "eye": rng.choice(["left", "right"], rows),
        "colour": rng.choice(["R", "G", "B"], rows),
    }
    assert list(lb.LifeData.from_frame(pd.DataFrame(columns)).covariates) == list(columns)[2:]


def test_a_word_among_numbers_is_named_and_never_made_a_level():
    data = read("age_text.csv")
    assert lb.fit(data, "mle").params["shape"] > 0
    with pytest.raises(lb.DataError, match=r"row 2 has '\[Not Available\]' for 'age'"):
        lb.fit(data, "mle", formula="age")
    rest = pd.read_csv(FILES / "age_text.csv")[1:]
    for built in (lb.LifeData.from_frame(rest), lb.LifeData(rest["time"], rest["event"], covariates=rest[["age"]])):
        assert lb.fit(built, "mle", formula="age").params["age"] == pytest.approx(-0.018820, abs=1e-6)
    assert "C(age)[T.45]" in lb.fit(data, "mle", formula="C(age)").params


@given(
    st.lists(st.sampled_from(["1", " 07 ", "2.50", "1e3", "NA", "", "x", "9" * 20, None, 4]), min_size=3, max_size=3)
)
def test_both_constructors_agree_on_digits_held_as_text(cells):
    frame = pd.DataFrame({"time": [3.5, 7.1, 9.2], "event": [1, 0, 1], "age": pd.Series(cells, dtype=object)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        one = lb.LifeData.from_frame(frame).covariates["age"]
    other = lb.LifeData(frame["time"], covariates=frame[["age"]]).covariates["age"]
    if one.notna().any() and (one.dtype.kind in "if" or other.dtype.kind in "if"):
        np.testing.assert_array_equal(one.astype(float), other.astype(float))
        assert other.dtype.kind in "if"


def table(header, *columns):
    return " / ".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


AGES, FLAGS = [12, 31, 47, 58, 73, 96, 118, 143], [1, 0, 1, 1, 0, 1, 0, 1]
SIDES = ["left", "right"] * 4


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("total_cholesterol", [180, 220, 190, 250, 210, 170, 260, 205]),
        ("nodes_examined", [12, 9, 14, 20, 7, 11, 16, 9]),
        ("censor_time", [200, 31, 150, 99, 73, 140, 118, 300]),
        ("teeth_lost", [0, 4, 2, 9, 0, 1, 6, 2]),
        ("race", [1, 1, 2, 1, 3, 1, 1, 2]),
        ("weight_kg", [4, 5, 3, 7, 5, 4, 6, 9]),
        ("part_no", [1, 4, 2, 4, 3, 2, 7, 5]),
        ("wheel", SIDES),
        ("censor_reason", ["", "moved", "", "", "study end", "", "moved", ""]),
    ],
)
def test_covariates_with_suggestive_names_stay_quiet_beside_flags(name, values):
    data = read(table(f"time,event,{name}", AGES, FLAGS, values))
    assert (data.n, data.failures, list(data.covariates)) == (8, 5, [name])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (table("time,how", AGES, ["exact", "right", "left", "exact", "rigth", "exact", "right", "left"]), "kinds="),
        (table("time,type", AGES, "LRLRLRRL"), "may hold kinds"),
        (table("time,mutation", AGES, ["detected", "not detected"] * 4), "may hold kinds"),
        (table("time,event", AGES, [*SIDES[:6], "none", "none"]), "failed="),
        (table("time,event,plan", AGES, FLAGS, ["interval", "none"] * 4), "covariates='plan'"),
        (table("time,event,censor_side", AGES, FLAGS, ["", "L", "", "", "R", "", "R", ""]), "censor_side"),
        (table("time,event,cens_code", AGES, FLAGS, [1, 0, 2, 1, 0, 1, 0, 2]), "cens_code.*kinds"),
        (table("lower,upper,q", [5, 8, 3, 9, 4, 7], [5, 8, 6, 12, 4, 7], [1, 0, 3, 3, 2, 1]), "kinds="),
        (table("time,reported", [2.5, 7, 9, 2.5, 14], ["<5", 7, 9, "<5", 14]), "time='reported'"),
        (table("time,lcens,rcens", AGES[:4], [1, 0, 0, 0], [0, 1, 0, 1]), "censored='rcens'"),
        (table("time,detected", AGES[:4], [1, 0, 0, 1]), "non-detects"),
        (table("time,Art", AGES[:3], ["exakt", "rechts", "links"]), "which units failed"),
        (table("lower,upper,code", [5, 8, 3, 9, 4, 7], ["", "", 6, 12, "", ""], [1, 0, 3, 3, 2, 0]), "kinds="),
        (table("time,event,Lot size", AGES[:4], [1, 1, 1, 0], [1, 2, 1, 290]), "count='Lot size'"),
        (table("time,q", AGES, ["panne", "en marche"] * 4), "which units failed"),
        (table("time,q", [5, 8, 11, 14, 20, 20, 20], "uvuuvvv"), "which units failed"),
        (table("time,a,b,c", [13, 29, 47], [31, 52, 88], [210, 160, 97], [241, 212, 185]), "unfailed_count='b'"),
        (table("time,Rig,Good,Bad", [13, 29, 47, 61], [2, 1, 2, 3], [40, 31, 22, 9], [3, 2, 8, 1]), "count='Bad' and"),
        (table("time,event,Sample size", [10, 20], [1, 0], [25, 60]), "count='Sample size'"),
        (table("time,Failures", [100, 200, 300, 400], [4, 0, 7, 5]), "add a column of survivors"),
    ],
)
def test_doubtful_columns_are_spoken_of(source, message):
    with pytest.raises((lb.DataError, lb.LLBayesWarning), match=message):
        read(source)


@pytest.mark.parametrize("name", ["left_censored", "nondetect", "below_lod", "lcens"])
@pytest.mark.parametrize("named", [False, True])
def test_flags_of_values_below_a_limit(name, named):
    data = read(table(f"time,{name}", [5, 7, 9], [1, 0, 0]), **{"censored": name} if named else {})
    assert ends(data) == [(0, 5, 1), (7, 7, 1), (9, 9, 1)]


def test_failed_outranks_words_that_could_be_kinds():
    assert read(table("time,status", AGES[:4], "FLFL"), failed="F").failures == 2
    sides = read(table("time,event", AGES[:3], ["left", "right", "none"]), failed="left,right")
    assert ends(sides) == [(12, 12, 1), (31, 31, 1), (47, INF, 1)]


def test_running_totals_are_never_counted_twice_in_silence():
    columns = {"failed_count": "f", "unfailed_count": "s"}
    noted = table("time,f,s,note", [10, 20, 30, 40], [2, 3, 1, 4], [48, 45, 44, 40], ["", "rain", "", ""])
    assert read(noted, **columns).n == 50
    for survivors in ([48, 45], [48, 41, 37]):
        with pytest.raises(lb.LLBayesWarning, match="same units"):
            read(
                table("time,f,s", *(part[: len(survivors)] for part in ([10, 20, 30], [2, 3, 1], survivors))), **columns
            )


def test_numbers_at_risk_give_the_withdrawals():
    source = table("time,Failed,At risk", [10, 20, 30], [2, 3, 1], [50, 45, 42])
    data = read(source, failed_count="Failed", count="At risk")
    assert ends(data) == [(0, 10, 2), (10, INF, 3), (10, 20, 3), (20, 30, 1), (30, INF, 41)]


def test_advice_where_only_the_survivors_are_marked():
    assert advised(table("time,suspended", [5, 7, 9], ["", 1, ""]))[0].upper.tolist() == [5, INF, 9]


def test_ids_are_labels_and_not_numbers():
    assert read(table("unit,time,event", ["007", "7", "7.0"], [5, 6, 8], [1, 1, 0]), id="unit").n == 3


def test_split_rows_read_as_differences_are_noticed():
    with pytest.raises(lb.LLBayesWarning, match="id='who'"):
        read(table("who,a,b,event", "xxyy", [0, 5, 0, 4], [5, 9, 4, 7], [0, 1, 0, 0]), start="a", end="b")


def test_records_whose_flag_marks_survivors_are_not_scikit_survivals():
    records = np.array([(True, 5.0), (False, 7.0), (False, 9.0)], dtype=[("censored", bool), ("time", float)])
    assert lb.read(records).failures == lb.read(records, time="time", censored="censored").failures == 2
    with pytest.raises(lb.DataError):
        lb.LifeData(records)
