"""Random data in random dialects read back equal, and nothing but DataError escapes for any bytes."""

import csv
import io

from hypothesis import given, settings
from hypothesis import strategies as st

from llbayes import DataError, LifeData
from llbayes.reading import read

QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=200)

TIMES = st.floats(1e-9, 1e12) | st.integers(1, 10**7).map(float) | st.integers(1, 10**6).map(lambda n: n / 1000)
ROWS = st.lists(
    st.tuples(TIMES, st.booleans(), st.integers(1, 10**9), st.sampled_from(["Zürich", "a, b", 'the "old"; one', "x"])),
    min_size=1,
    max_size=8,
)
FLAGS = [
    ("event", "1", "0"),
    ("failed", "true", "false"),
    ("failed", "Yes", "No"),
    ("status", "F", "S"),
    ("status", "F", "C"),
    ("status", "failed", "suspended"),
    ("status", "dead", "alive"),
    ("censored", "0", "1"),
    ("censored", "FALSE", "TRUE"),
]
PIECES = [
    *(
        "time",
        "event",
        "status",
        "lower",
        "upper",
        "start",
        "end",
        "count",
        "entry",
        "censored",
        "Total",
        "(h)",
        "sep=",
    ),
    *("1", "0", "2", "12.5", "1,234", "5+", "-", "e9", "1e999", "inf", "NA", "F", "S", "01/02/2024", "1:30:00", "é"),
    *("2024-01-31", "0000-00-00", "9999-12-31", ",", ",", ",", ";", "\t", " ", "  ", "|", '"', "\n", "\n", "\n", "\r"),
]


@QUICK
@given(
    rows=ROWS,
    flags=st.sampled_from(FLAGS),
    name=st.sampled_from(["time", "Hours", "Time (h)", " cycles ", "time_to_failure"]),
    case=st.sampled_from([str, str.upper, str.title]),
    order=st.permutations(range(4)),
    width=st.integers(2, 4),
    delimiter=st.sampled_from([",", ";", "\t", "|", "  "]),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ","), ("'", ".")]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    title=st.sampled_from([[], [["Pump trial"], []], [["Life"], ["Tested", "2024-05-01"]]]),
)
def test_any_dialect(rows, flags, name, case, order, width, delimiter, marks, quoting, ending, encoding, title):
    def number(value):
        return f"{value:,}".removesuffix(".0").translate({ord(","): marks[0], ord("."): marks[1]})

    table = [[case(name), case(flags[0]), case("quantity"), "site"]]
    table += [[number(time), flags[2 - failed], number(count), site] for time, failed, count, site in rows]
    table = [*title, *([row[at] for at in order if at < width] for row in table), []]
    text = io.StringIO()
    if delimiter == "  ":
        text.writelines("".join(cell.ljust(30) for cell in row) + ending for row in table)
    else:
        csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(table)
    content = text.getvalue().encode(encoding)

    time, failed, count, site = zip(*rows, strict=True)
    expected = LifeData(
        time, failed, count=count if width > 2 else None, covariates={"site": site} if width > 3 else {}
    )
    assert read(io.BytesIO(content), decimal=marks[1]) == expected
    try:
        guessed = read(io.BytesIO(content))
    except DataError as error:
        # Without the option, "1.234" may be refused, but never misread.
        assert "decimal=" in str(error)
    else:
        assert guessed == expected


@settings(QUICK, max_examples=500)
@given(
    start=st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"time,event\n", b"lower upper\n", b"start,end\n"]),
    rest=st.binary(max_size=200)
    | st.lists(st.sampled_from(PIECES), max_size=30).map(lambda parts: "".join(parts).encode()),
)
def test_any_bytes_give_data_or_a_data_error(start, rest):
    try:
        data = read(io.BytesIO(start + rest))
    except DataError as error:
        assert str(error).isprintable()
    else:
        assert data.n > 0
