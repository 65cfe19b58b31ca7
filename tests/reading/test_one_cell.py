"""Change one cell of a valid table, or its style: the reading changes by that cell alone, or is refused."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import llbayes as lb
from llbayes.data.lifedata import records_of
from llbayes.data.warranty import Triangle

pytestmark = pytest.mark.filterwarnings("ignore::llbayes.LLBayesWarning")
MANY = settings(max_examples=400)
VALUES = st.sampled_from(["", "0", "1", "3", "40", "n/a", "x", "-", "-1", "2.5", "2.125", "1e1", "Total", "#REF!"])
PERIODS = [
    lambda index: str(pd.Period("2023-10", "M") + index),
    lambda index: (pd.Period("2023-10", "M") + index).strftime("%b %Y"),
    lambda index: (pd.Period("2023-10", "M") + index).strftime("%b-%y"),
    lambda index: (pd.Timestamp("2023-12-04") + pd.Timedelta(weeks=index)).strftime("%G-W%V"),
    lambda index: (pd.Timestamp("2023-12-04") + pd.Timedelta(weeks=index)).strftime("%Y-%m-%d"),
]


@st.composite
def triangles(draw):
    """Give a table's cells, its truth, and the shipment and period of service that each cell of returns stands for."""
    size, rng = draw(st.integers(5, 16)), np.random.default_rng(draw(st.integers(0, 999)))
    cover, name = draw(st.sampled_from([None, size - 3])), draw(st.sampled_from(PERIODS))
    by_age, zero, padding = draw(st.booleans()), draw(st.sampled_from(["0", ""])), draw(st.sampled_from(["", "0", "-"]))
    returns = [rng.poisson(5, size - i) * (np.arange(size - i) < (cover or size)) for i in range(size)]
    shipped, places = rng.integers(900, 3000, size), {}
    cells = [["Month", "Product", "Shipped", *(str(k) if by_age else name(k) for k in range(1, size + 1))]]
    for i, own in enumerate(returns):
        cells.append([name(i), "Suspension arm", str(shipped[i]), *[padding] * size])
        for k, count in enumerate(own[:cover]):
            places[i + 1, 3 + k + (0 if by_age else i)] = i, k
            cells[-1][3 + k + (0 if by_age else i)] = str(count) if count else zero
    if draw(st.booleans()):
        sums = [sum(int(row[at]) for row in cells[1:] if row[at].isdigit()) for at in range(2, size + 3)]
        cells.append(["Total", "", *map(str, sums)])
    stated = (
        cover
        if padding == "0" or not (zero and any(0 in own[:cover] for own in returns))
        else draw(st.sampled_from([cover, None]))
    )
    return cells, Triangle(shipped, returns, "interval", cover), places, stated


def saved(cells, turned=False, delimiter=",", title=()):
    lines = [*title, *(zip(*cells, strict=True) if turned else cells)]
    return io.StringIO("\n".join(delimiter.join(line) for line in lines))


def as_lists(table):
    return table.shipped.tolist(), [own.tolist() for own in table.returns], table.limit


@MANY
@given(triangles(), st.booleans(), VALUES, st.data())
def test_one_cell_of_a_triangle(triangle, turned, value, data):
    cells, truth, places, limit = triangle
    row, column = data.draw(st.integers(0, len(cells) - 1)), data.draw(st.integers(0, len(cells[0]) - 1))
    cells[row][column] = value
    try:
        found = as_lists(Triangle.of(records_of(lb.read(saved(cells, turned), layout="warranty", limit=limit))))
    except lb.DataError as error:
        assert re.search(r"row \d+|[Cc]olumns? '", str(error))
        return
    shipped, returns, cover = as_lists(truth)
    number = int(float(value)) if re.fullmatch(r"\d+|1e1", value) else 0
    if (row, column) in places:
        assert number or value in ("", "0", "-")
        returns[places[row, column][0]][places[row, column][1]] = number
    elif column == 2 and 0 < row <= len(shipped):
        shipped[row - 1] = number
    assert found == (shipped, returns, cover)


@MANY
@given(
    triangles(),
    st.booleans(),
    st.sampled_from([(",", "{:.3f}"), (",", "{:.3E}"), (";", "{:,}"), ("\t", "{:,}"), (";", "{:.1f}"), ("|", " {} ")]),
    st.sampled_from([(), [["Returns of pumps"], []], [["Printed", "2025-01-31"]]]),
)
def test_a_triangle_in_another_style(triangle, turned, style, title):
    (cells, truth, _, limit), (delimiter, form) = triangle, style
    marks = str.maketrans(",.", ".,") if delimiter == ";" else {}
    for row in cells[1:]:
        row[2:] = [form.format(int(cell)).translate(marks) if cell.isdigit() else cell for cell in row[2:]]
    found = lb.read(saved(cells, turned, delimiter, title), layout="warranty", limit=limit)
    assert as_lists(Triangle.of(records_of(found))) == as_lists(truth)


@st.composite
def tables_at_risk(draw):
    """Give the cells of a table with two arms, and the units that they stand for."""
    rng, cells, units = (
        np.random.default_rng(draw(st.integers(0, 999))),
        [["time", "n.risk", "n.event", "n.censor", "arm"]],
        [],
    )
    for arm in "ab":
        time, failed = rng.integers(1, 12, 25) * 3, rng.random(25) < 0.7
        units += [(age, event, arm) for age, event in zip(time.tolist(), failed.tolist(), strict=True)]
        for age in np.unique(time):
            counts = (time >= age).sum(), (failed & (time == age)).sum(), (~failed & (time == age)).sum()
            cells.append([*map(str, (age, *counts)), arm])
    return cells, sorted(units)


def units_of(data):
    rows = zip(data.lower, data.upper < np.inf, data.covariates.iloc[:, 0], data.count, strict=True)
    return sorted((age, failed, arm) for age, failed, arm, count in rows for _ in range(count))


@MANY
@given(tables_at_risk(), VALUES, st.sampled_from([",", ";", "\t"]), st.data())
def test_one_cell_of_a_table_at_risk(table, value, delimiter, data):
    cells, units = table
    assert units_of(lb.read(saved(cells, delimiter=delimiter))) == units
    row, column = data.draw(st.integers(1, len(cells) - 1)), data.draw(st.integers(0, 4))
    time, arm = int(cells[row][0]), cells[row][4]
    cells[row][column] = value
    try:
        found = units_of(lb.read(saved(cells, delimiter=delimiter)))
    except lb.DataError as error:
        assert re.search(r"row \d+", str(error))
        return
    if column == 0:
        assert found == sorted(
            (float(value) if (age, own) == (time, arm) else age, event, own) for age, event, own in units
        )
    else:  # only the last row of an arm has no other to check it against, and its units stay at their time
        assert [(age, own) for age, _, own in sorted(found, key=lambda unit: unit[::2])] == sorted(
            unit[::2] for unit in units
        )
        assert found == units or time == max(age for age, _, own in units if own == arm)


PIECES = ["Month", "Shipped", "Ship month", "Return month", "Returns", "Total", "Mode", "time", "n.risk", "n.event"]
PIECES += [
    "survival",
    "Jan",
    "Feb 24",
    "2024-01",
    "2024-02",
    "2024-W60",
    "2024-01-31",
    "0",
    "1",
    "2",
    "3",
    "900",
    "",
    "x",
]


@MANY
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=6), max_size=5),
    st.sampled_from(["warranty", "rows"]),
    st.data(),
)
def test_any_cells_give_data_or_a_data_error(cells, layout, data):
    header = data.draw(
        st.sampled_from([[], PIECES[:2] + PIECES[13:15], PIECES[1:5], PIECES[7:11], [*PIECES[:2], "1", "2"]])
    )
    try:
        found = lb.read(saved([header, *cells]), layout=layout)
    except lb.DataError as error:
        assert str(error).isprintable()
    else:
        assert found.n > 0
