"""Text files and frames: the forms that must read like the clean file, and those that must be refused."""

import io
import subprocess
import sys
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

from llbayes import DataError, LifeData, datasets, limits
from llbayes.reading import read

INF = np.inf
CLEAN = LifeData([1200.5, 340, 15000], [1, 0, 1])
TEXT = "time,event\n1200.5,1\n340,0\n15000,1\n"
EXTERNAL = ROOT.parent / "shared" / "data" / "external"


def load(content, **options):
    return read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def flagged(name, values):
    return f"time,{name}\n" + "".join(f"{10 * row},{value}\n" for row, value in enumerate(values.split(","), 1))


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        *(TEXT.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")),
        *(TEXT.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", " , ", ",,")),
        TEXT.rstrip(),
        TEXT + "\x1a",
        "sep=;\n" + TEXT.replace(",", ";"),
        "time;event\n1200,5;1\n340;0\n15000;1\n",
        "time;event\n1.200,5;1\n340;0\n15.000;1\n",
        "time;event\n1\u00a0200,5;1\n340;0\n15 000;1\n",
        "time\tevent\n1'200.5\t1\n340\t0\n15'000\t1\n",
        'time,event\n"1,200.5",1\n340,0\n"15,000",1\n',
        'time,event\n"1200,5",1\n340,0\n15000,1\n',
        '"time","event"\n"1200.5" ,"1"\n" 340 ", "0"\n"1.5E+04","1.0"\n',
        '"Pump" trial, spring\nTime\nHours,5000\nTested,2024-05-01\n\n' + TEXT,
        "# made by a logger\n# time event\n1200.5 1\n340 0\n15000 1\n",
        "\n,,,\n,time,event,\n,1200.5,1,\n,,,\n\n,340,0,\n,15000,1,\n,,,\n",
        " TIME , Event \n1200.5,1\n340,0\n15000,1\n",
        "time,event\nh,\n1200.5,1\n340,0\n15000,1\n",
        "Time to failure (h)   Status\n-------------------   ------\n  1200.5   F\n     340   S\n   15000   F\n",
        "Time (h) Status\n1200.5 F\n340 S\n15000 F\n",
        "| time | event |\n|---|---|\n| 1200.5 | 1 |\n| 340 | 0 |\n| 15000 | 1 |\n",
        "1200.5\n340+\n15000\n",
        "1200,5\n340 +\n15000\n",
        "Pump trial\n\nHours\n1,200.5\n340+\n15,000\n",
        "lower,upper\n1200.5,1200.5\n340,\n15000,15000\n",
        "left,right,status\n1200.5,1200.5,F\n340,340,S\n15000,15000,F\n",
        "lower    upper\n1200.5  1200.5\n   340\n 15000   15000\n",
    ],
)
def test_forms_read_like_the_clean_file(content):
    assert load(content) == CLEAN


def test_flags_before_three_digit_times_are_not_one_number():
    assert load("event,time\n1,450\n0,460\n") == load("event time\n1 450\n0 460\n") == LifeData([450, 460], [1, 0])
    assert load("failed,hours\n1,450\n1,460\n") == LifeData([450, 460])
    assert load("Time, h\n1,45\n2,5\n") == LifeData([1.45, 2.5])


@pytest.mark.parametrize(
    ("codec", "site"), [("cp1252", "Zürich"), ("cp1251", "Северная насосная станция"), ("cp932", "東京の第二工場です")]
)
def test_legacy_code_pages(codec, site):
    content = f"time,event,site\n5,1,{site}\n".encode(codec)
    assert "encoding guessed" in load(content).source
    assert load(content).covariates["site"][0] == load(content, encoding=codec).covariates["site"][0] == site


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *(("status", pair) for pair in ("1,0", "TRUE,false", "Yes,no", "F,S", "f,c", "Failed,Suspended", "dead,alive")),
        *((name, "1,0") for name in ("event", "Failed?", "is_failed", "death", "Status (1=failed; 0=running)")),
        ("event", "T,F"),
        *(("censored", pair) for pair in ("0,1", "no,yes", "F,T", "F,S", "failed,censored")),
        ("suspended", "0,1"),
        ("cens", "F,C"),
    ],
)
def test_flags(name, values):
    assert load(flagged(name, values)) == LifeData([10, 20], [1, 0])


@pytest.mark.parametrize(
    ("content", "cause", "options", "upper"),
    [
        (flagged("status", "2,1"), "1/2.*failed='2'", {"failed": "2"}, [10, INF]),
        (flagged("status", "2,1"), "failed='1'", {"failed": 1}, [INF, 20]),
        (flagged("censor", "1,0"), "censored='censor'", {"censored": "censor"}, [INF, 20]),
        (flagged("Cens", "1,0"), "event='Cens'", {"event": "cens"}, [10, INF]),
        (flagged("kaput", "1,0"), "event='kaput'", {"event": "kaput"}, [10, INF]),
        (flagged("sex", "1,0"), "all_failed=True", {"all_failed": True}, [10, 20]),
        (flagged("note", "worn,still running"), "event='note'", {"event": "note", "failed": "worn"}, [10, INF]),
        (flagged("mode", "A,B,none"), "event='mode'", {"event": "mode", "failed": "A,B"}, [10, 20, INF]),
        (flagged("gone", "x,"), "event='gone'", {"event": "gone", "failed": "x"}, [10, INF]),
        (flagged("status (0 = failed)", "0,1"), "reverse.*failed=", {"failed": "0"}, [10, INF]),
        ("Key: 1 = censored\n" + flagged("status", "0,1"), "reverse", {"failed": "0"}, [10, INF]),
        (flagged("failed", "F,F"), "failed or false", {"failed": "F"}, [10, 20]),
        (flagged("event", "F,0"), "failed=", {"failed": "F"}, [10, INF]),
        ("time,event,censored\n10,1,1\n", "disagree", {"event": "event"}, [10]),
        ("lower,upper,cens\n5,5,1\n6,6,0\n", "censored='cens'", {"censored": "cens"}, [INF, 6]),
        ("hours,cycles\n10,500\n", "time='hours'", {"time": "cycles"}, [500]),
        ("time,time\n10,500\n", "time='1'", {"time": 2}, [500]),
        ("time,lower,upper\n10,5,15\n", "time='time'", {"lower": "lower", "upper": "upper"}, [15]),
        ("Trial\nwear,event\n10,1\n", "'wear', 'event'.*time=", {"time": "wear"}, [10]),
        ("age,event,span\n60,1,10\n", "time=", {"time": "span"}, [10]),
        ('time,event\n"1,234",1\n', "decimal=", {"decimal": "."}, [1234]),
        ("time\n1,234\n", "decimal=", {"decimal": ","}, [1.234]),
        ("time;event\n1.234;1\n", "decimal=", {"decimal": ","}, [1234]),
        ("time\n1.234\n987\n", "decimal=", {"decimal": "."}, [1.234, 987]),
        ("failure time\n1 450\n1 460\n", "one number or two", {"decimal": "."}, [1450, 1460]),
        ("12,1\n13,0\n", "time='1'", {"time": "1", "event": "2"}, [12, INF]),
        ("12,5\n13,7\n", "decimal=','", {"decimal": ","}, [12.5, 13.7]),
        ("start,end\n01/02/2024,03/02/2024\n", "dayfirst=", {"dayfirst": True}, [2]),
        ("start,end\n01/02/2024,03/02/2024\n", "dayfirst=", {"dayfirst": False}, [60]),
        ("start,stop\n3,10\n", "three ways", {"start": "start", "end": "stop"}, [7]),
        ("start,time\n3,10\n", "entry='start'", {"entry": "start", "time": "time"}, [10]),
        ("time,number\n10,7\n", "count='number'", {"covariates": "number"}, [10]),
        ("entry,time\n1,5\n2,5\n3,5\n4,5\n", "covariates='entry'", {"covariates": ["entry"]}, [5] * 4),
        ("time\n1:30:00\n", "unit='hours'", {"unit": "minutes"}, [90]),
    ],
)
def test_ambiguity_is_refused_and_an_option_settles_it(content, cause, options, upper):
    with pytest.raises(DataError, match=cause):
        load(content)
    assert load(content, **options).upper.tolist() == upper


@pytest.mark.parametrize(
    ("content", "row", "words"),
    [
        ("Trial\n\nHours,Status\n5,F\n\n-3,S\n", 6, "'-3' in column 'Hours'.*negative"),
        ("Hours,Status\n5,F\nabc,S\n", 3, "'abc' in column 'Hours'"),
        ("Hours,Status\nabc,F\n5,S\n", 2, "'abc' in column 'Hours'"),
        ("Hours,Status\n5,F\n,S\n", 3, "blank in column 'Hours'"),
        ("Hours,Status\n5,F\n6,\n", 3, "blank in column 'Status'"),
        ("Hours,Status\n5,F\n6,Faild\n", 3, "'Faild' in column 'Status'"),
        ("time,qty\n\n5,1.5\n", 3, "'1.5' in column 'qty'"),
        ("time,entry\n\n5,7\n", 3, "'7' in column 'entry'"),
        ('time,event,note\n5,1,"two\nlines"\n0,1,x\n', 4, "failure at time 0"),
        ("time,event\n5+,1\n", 2, "marks a survivor"),
        ("time,event\n5,1\n1,234,1\n7,0\n", 3, "column 3"),
        ("time;event\n1.5;1\n2,5;1\n", 3, "decimal mark"),
        ('time,event,note\n5,1,"open\n6,1,x\n', 2, "stray quote"),
        ('time,event,note\n5,1,"\n6,1,"\n', 2, "stray quote"),
        ("id,time\na,5\nb,6\nTotal,11\n", 4, "summary"),
        ("time,event\n5,1\ntime,event\n6,1\n", 3, "'event'"),
        ("5\n6\ntime\n7\n", 3, "'time'"),
        ("12O\n13\n14\n", 1, "'12O'"),
        ("time\n1_000\n", 2, "not a number"),
        ("lower,upper\n5,1e999\n", 2, "not a number"),
        ("lower,upper,event\n5,,1\n", 2, "disagree"),
        ("start,end\n2024-01-05,2024-01-01\n", 2, "'2024-01-05' in column 'start'.*negative"),
        ("start,end\n2024-01-05,\n", 2, "last seen"),
        ("start,end\n13/01/2024,01/14/2024\n", 2, "not a real date when read day first"),
        ("start,end\n2024-01-01 10:00Z,2024-01-02 10:00\n", 2, "time zone"),
    ],
)
def test_errors_give_the_files_own_row(content, row, words):
    with pytest.raises(DataError, match=f"^row {row} .*{words}") as caught:
        load(content)
    assert caught.value.row == row


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (TEXT, {"time": "tmie"}, "Did you mean 'time'"),
        (TEXT, {"failed": "F"}, "matches nothing"),
        (TEXT, {"all_failed": True}, "contradicts"),
        (TEXT, {"censored": "event"}, "against its name"),
        (flagged("censored", "1,0"), {"event": "censored"}, "against its name"),
        (flagged("status", "2,1,"), {"failed": "2"}, "isn't known"),
        (TEXT, {"time": "time", "lower": "time"}, "exclude each other"),
        (TEXT, {"time": "time", "count": "time"}, "two options"),
        (TEXT, {"lower": "time"}, "go together"),
        (TEXT, {"sheet": "Data"}, "isn't a workbook"),
        (TEXT, {"encoding": "klingon"}, "Unknown encoding"),
        (TEXT, {"decimal": ";"}, "decimal="),
        (TEXT, {"scheme": "complete"}, "scheme="),
        ("Time (h)\n5\n", {"unit": "days"}, "units differ"),
        ("lower (h),upper (days)\n5,6\n", {}, "units differ"),
        ("start,end\n2024-01-01,2024-01-02\n", {"unit": "cycles"}, "can't be counted"),
        ("", {}, "empty"),
        pytest.param("1" * 200_000, {}, "overlong", id="one long line"),
        ("time,event\n", {}, "no rows"),
        ('[{"time": 5}]', {}, "JSON"),
        (b"\x1f\x8b\x08", {}, "gzip"),
        (bytes(range(256)), {}, "isn't text"),
    ],
)
def test_other_refusals(content, options, words):
    with pytest.raises(DataError, match=words):
        load(content, **options)


@pytest.mark.parametrize(
    ("header", "unit"),
    [("Time (h)", "h"), ("life [km]", "km"), ("time_days", "days"), ("OperatingHours", "hours"), ("duration", None)],
)
def test_unit_comes_from_the_header(header, unit):
    assert load(f"{header},status\n5,1\n").unit == unit


@pytest.mark.parametrize(
    "dates",
    [
        "2024-01-31,2024-02-02",
        "31/01/2024,02/02/2024",
        "1/31/24,2/2/24",
        "31.01.2024 06:00,02.02.2024 06:00",
        '31-Jan-2024,"February 2, 2024"',
        "1/31/2024 12:00 PM,2024-02-02T12:00:00",
        "2024-01-31T00:00Z,2024-02-02T02:00+02:00",
    ],
)
def test_dates_stand_in_for_times(dates):
    content = f"Start date,End date,failed\n{dates},no\n"
    days, hours = load(content), load(content, unit="hours")
    assert (days.lower[0], days.unit, days.failures, hours.lower[0], hours.unit) == (2, "days", 0, 48, "hours")


def test_labels_and_every_role(tmp_path):
    path = tmp_path / "pumps.csv"
    path.write_text("Trial\nHours,Status,Quantity,Entry\n5,F,2,0\n\n9,S,1000000000,3\n")
    data = read(path)
    assert data == LifeData([5, 9], [1, 0], count=[2, 10**9], entry=[0, 3])
    assert (data.name, data.unit) == ("pumps.csv", "hours")
    assert data.source == (
        "time from 'Hours', event from 'Status' (F = failed, S = still running), entry from 'Entry', "
        "count from 'Quantity'; 1 title row skipped; 1 empty row skipped"
    )


def test_covariates():
    table = load(
        "time;event; Load (kN) ;sex;state;serial;age\n5;1;1,5;0;Ohio;12345678901234567891;60\n6;0;NA;1;;7;70\n"
    ).covariates
    expected = {
        "Load (kN)": [1.5, np.nan],
        "sex": [0, 1],
        "state": ["Ohio", np.nan],
        "serial": ["12345678901234567891", "7"],
        "age": [60, 70],
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


@pytest.mark.parametrize(("name", "values"), [("group", "1,2"), ("sex", "M,F"), ("make", "A,B,C"), ("volts", "26,28")])
def test_ordinary_covariates_need_no_event_column(name, values):
    data = load(flagged(name, values))
    assert (data.failures, list(data.covariates)) == (data.n, [name])


def test_open_ends_of_intervals():
    data = load("lower,upper,chemo\n,5,0\n3,inf,1\n4,NA,1\n")
    assert data == LifeData.from_intervals([0, 3, 4], [5, INF, INF], covariates={"chemo": [0, 1, 1]})
    assert load("id   lower   upper\na                5\nb        3\n").upper.tolist() == [5, INF]


def test_many_distinct_values_round_trip():
    times = np.random.default_rng(1).weibull(0.2, 60_000)
    assert load("time\n" + "\n".join(map(repr, times.tolist()))) == LifeData(times)


def test_sources(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TEXT.encode("utf-16"))))
    assert read("-") == read(io.StringIO(TEXT)) == CLEAN
    for path, words in [(tmp_path / "no.csv", "no file"), (tmp_path, "folder"), ("file:///a.csv", "URL"), (5, "int")]:
        with pytest.raises(DataError, match=words):
            read(path)


@pytest.mark.parametrize(("limit", "words"), [("ROWS", "rows"), ("FILE_BYTES", "bytes"), ("CELLS", "cells")])
def test_limits(limit, words, tmp_path, monkeypatch):
    (tmp_path / "big.csv").write_text(TEXT)
    monkeypatch.setattr(limits, limit, 2)
    for source in (tmp_path / "big.csv", io.StringIO(TEXT)):
        with pytest.raises(DataError, match=f"{words} is past the limit"):
            read(source)


def test_frames():
    frame = pd.DataFrame({"Hours": ["1,200.5", 340, 15000.0], "censored": [False, True, False]}, index=[7, 7, 2])
    assert LifeData.from_frame(frame) == CLEAN
    frame["lot"] = pd.Categorical(["b", "a", "b"], categories=["b", "a"])
    assert LifeData.from_frame(frame).covariates["lot"].cat.categories.tolist() == ["b", "a"]
    assert LifeData.from_frame(pd.DataFrame([[1, 5.0], [0, 6.0]]), time=1, event=0) == LifeData([5, 6], [1, 0])
    with pytest.raises(DataError, match=r"row 2 .*missing"):
        LifeData.from_frame(pd.DataFrame({"time": pd.array([5, None], dtype="Int64")}))
    with pytest.raises(DataError, match="DataFrame"):
        LifeData.from_frame([1, 2])


def test_frames_of_dates_and_durations():
    start, span = pd.to_datetime(["2024-01-01", "2024-03-01"]), pd.to_timedelta([36, 12], unit="h")
    assert LifeData.from_frame(pd.DataFrame({"start": start, "end": start + span})) == LifeData([1.5, 0.5])
    assert LifeData.from_frame(pd.DataFrame({"duration": span}), unit="h") == LifeData([36, 12])


@pytest.mark.parametrize("name", datasets.names())
def test_bundled_files(name):
    assert load((files("llbayes.data") / "bundle" / f"{name}.csv").read_bytes()) == datasets.load(name)


@pytest.mark.skipif(not EXTERNAL.is_dir(), reason="the external data sets aren't distributed with the package")
def test_external_files():
    for path in EXTERNAL.glob("*.csv"):
        table = pd.read_csv(path)
        columns = {key: table.pop(key) for key in ("time", "event", "lower", "upper", "count") if key in table}
        build = LifeData.from_intervals if "lower" in columns else LifeData
        assert read(path) == build(**columns, covariates=table), path.name


def test_plain_text_loads_no_optional_reader():
    code = (
        "import sys; sys.modules.update(charset_normalizer=None, python_calamine=None); "
        "from llbayes.reading import read; print(read('-').n)"
    )
    done = subprocess.run([sys.executable, "-c", code], input=TEXT, capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "3"


@pytest.mark.parametrize("content", ["Survivors\n100\n200\n", "time,failures,suspensions\n10,2,3\n20,4,5\n"])
def test_a_column_of_survivors_is_not_taken_for_failures(content):
    with pytest.raises(DataError, match="survivors"):
        load(content)
