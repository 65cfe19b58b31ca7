"""Excel and ODS workbooks."""

import datetime
import io
import re
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from llbayes import DataError, LifeData, limits
from llbayes.data.reading import read

ROWS = [["Time (h)", "Status"], [1200.5, "F"], [340, "S"]]
CLEAN = LifeData([1200.5, 340], [1, 0])
SHEET = "xl/worksheets/sheet1.xml"


def xlsx(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return io.BytesIO(stream.getvalue())


def ods(rows):
    stream = io.BytesIO()
    pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(stream, engine="odf", header=False, index=False)
    return io.BytesIO(stream.getvalue())


def edited(book, part, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(book) as source, zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name == part:
                content, changes = re.subn(old, new, content)
                assert changes
            target.writestr(name, content)
    return io.BytesIO(stream.getvalue())


@pytest.mark.parametrize("write", [lambda rows: xlsx(Data=rows), ods], ids=["xlsx", "ods"])
@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        [["Pump trial"], [], [None, "hours", None, "failed"], [None, 1200.5, None, True], [], [None, 340, None, False]],
        [["time", "event"], [" 1.200,5", "1"], [340, 0]],
        [[1200.5], ["340+"]],
    ],
)
def test_forms(write, rows):
    assert read(write(rows)) == CLEAN


def test_old_excel_format():
    assert read(Path(__file__).parent / "files" / "pumps.xls") == CLEAN


def test_a_damaged_size_in_the_old_format_does_not_end_the_process():
    content = (Path(__file__).parent / "files" / "pumps.xls").read_bytes()
    cell = b"\x7e\x02\x0a\x00"  # the start of a number's record, which its row and column follow
    at = content.rindex(cell) + len(cell)
    with pytest.raises(DataError, match="damaged"):
        read(io.BytesIO(content[:at] + b"\xff" * 4 + content[at + 4 :]))


def test_stored_numbers_have_no_style():
    assert read(xlsx(Data=[["time"], [1.234], ["2,5"]])) == LifeData([1.234, 2.5])


def test_dates_and_durations():
    dates = [["installed", "removed"], [datetime.date(2024, 1, 2), datetime.datetime(2024, 1, 3, 12)]]
    assert read(xlsx(Data=dates)) == LifeData([1.5])
    assert read(xlsx(Data=[["Time (h)"], [datetime.timedelta(hours=30)], [datetime.time(1, 30)]])) == LifeData(
        [30, 1.5]
    )


def test_choice_of_sheet():
    data = read(xlsx(Notes=[["Run at", 40]], Empty=[], Data=ROWS))
    assert data == CLEAN
    assert "sheet 'Data'" in data.source
    both = {"Old": [["time"], [5]], "New": ROWS}
    assert read(xlsx(**both), sheet="new") == CLEAN
    with pytest.raises(DataError, match=r"'Old', 'New'.*sheet="):
        read(xlsx(**both))
    with pytest.raises(DataError, match="Choose from: Old, New"):
        read(xlsx(**both), sheet="1")


def test_errors_give_the_sheets_own_row():
    with pytest.raises(DataError, match=r"^row 5 \('-2' in column 'time'\)"):
        read(xlsx(Data=[[], [], [None, "time"], [None, 5], [None, -2]]))


@pytest.mark.parametrize("rows", [[["lower", "upper"], [5, "#DIV/0!"]], [["time"], [5], ["#DIV/0!"]]])
def test_error_cells_are_not_blanks(rows):
    with pytest.raises(DataError, match="'#DIV/0!'"):
        read(xlsx(Data=rows))


def test_cells_without_addresses():
    def bare():
        return edited(xlsx(Data=ROWS), SHEET, rb' r="[A-Z]\d"', b"")

    assert read(bare()) == CLEAN
    with pytest.raises(DataError, match="past the limit"):
        read(edited(bare(), SHEET, rb'<row r="3"', b'<row r="20000000"'))


def test_huge_sheets_are_refused_before_loading():
    far = edited(xlsx(Data=ROWS), SHEET, rb'r="B3"', b'r="XFD1048576"')
    repeated = edited(ods(ROWS), "content.xml", rb"<table:table-row", rb'\g<0> table:number-rows-repeated="99999999"')
    for book in (far, repeated):
        with pytest.raises(DataError, match="past the limit"):
            read(book)


def test_an_overstated_size_alone_does_no_harm():
    assert read(edited(xlsx(Data=ROWS), SHEET, rb"A1:B3", b"A1:XFD1048576")) == CLEAN


def test_unpacked_size(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="unpacked workbook is past the limit"):
        read(xlsx(Data=ROWS))


def test_damaged_and_empty_workbooks():
    for content in (xlsx(Data=ROWS).getvalue()[:900], b"\xd0\xcf\x11\xe0" + bytes(600)):
        with pytest.raises(DataError, match="damaged"):
            read(io.BytesIO(content))
    with pytest.raises(DataError, match="empty"):
        read(xlsx(Data=[]))
