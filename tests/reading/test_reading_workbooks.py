"""Excel and ODS workbooks."""

import datetime
import io
import itertools
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlwt
from conftest import ROOT
from odf import opendocument
from odf import table as odf_table

from llbayes import DataError, LifeData, limits
from llbayes.reading import read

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
    assert read(ROOT / "tests" / "files" / "pumps.xls") == CLEAN


def test_a_damaged_size_in_the_old_format_does_not_end_the_process():
    content = (ROOT / "tests" / "files" / "pumps.xls").read_bytes()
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


FILES = ROOT / "tests" / "files"
INSPECTED = [["lower", "upper", "qty"], [10, 50, 1], [20, None, 2], [30, None, 1], [60, 90, 4], [90, None, 9]]


def merged(kind, top, left, bottom, right, hide=None, rows=INSPECTED):
    stream = io.BytesIO()
    if kind == "xlsx":
        book = openpyxl.load_workbook(xlsx(Data=rows))
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
        if hide:
            book.active.row_dimensions[hide + 1].hidden = True
        book.save(stream)
    elif kind == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("Data", cell_overwrite_ok=True)
        for row, column in itertools.product(range(len(rows)), range(3)):
            sheet.write(row, column, rows[row][column])
        sheet.write_merge(top, bottom, left, right, rows[top][left])
        if hide:
            sheet.row(hide).hidden = True
        book.save(stream)
    else:
        book = opendocument.load(ods(rows))
        lines = book.getElementsByType(odf_table.TableRow)
        corner = lines[top].getElementsByType(odf_table.TableCell)[left]
        corner.setAttribute("numberrowsspanned", bottom - top + 1)
        corner.setAttribute("numbercolumnsspanned", right - left + 1)
        if hide:
            lines[hide].setAttribute("visibility", "collapse")
        book.save(stream)
    return io.BytesIO(stream.getvalue())


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_merged_cells_are_filled_or_refused_and_hidden_rows_mentioned(kind):
    data = read(merged(kind, 1, 1, 3, 1, hide=4))
    assert data.upper.tolist() == [50, 50, 50, 90, float("inf")]
    assert "2 merged cells filled from above; 1 hidden row included" in data.source
    for block in ((1, 2, 2, 2), (2, 0, 2, 1)):
        with pytest.raises(DataError, match=f"^row {block[0] + 1} has merged cells"):
            read(merged(kind, *block))


def test_a_record_merged_over_two_rows_is_one_unit():
    assert read(merged("xlsx", 1, 0, 2, 0, rows=[["time"], [5], [None], [7]])) == LifeData([5, 7])
    assert read(FILES / "merged_upper.xlsx").upper.tolist() == [50, 50, 50, 90, float("inf")]


@pytest.mark.parametrize(
    "cell",
    [
        b'<c r="B3" t="e"><v>#N/A</v></c>',
        b"<c t='e' s='0' r='B3'><f>NA()</f><v>#N/A</v></c>",
        b'<c\n t = "e" r="B3"/>',
        b'<c r="B3"><f>A3*2</f></c>',
        b'<c r="B3" t="str"><v>#N/A</v></c>',
    ],
)
def test_an_error_cell_however_it_is_written(cell):
    with pytest.raises(DataError, match=r"^row 3 has '#.*column 'upper'"):
        read(edited(xlsx(Data=[["lower", "upper"], [1, 2], [3, 4]]), SHEET, rb'<c r="B3".*?</c>', cell))


def test_error_cells_in_every_format_and_among_flags():
    book, old = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for column, (name, value) in enumerate({"lower": 3, "upper": None}.items()):
        sheet.write(0, column, name)
        sheet.row(1).set_cell_error(column, "#N/A!") if value is None else sheet.write(1, column, value)
    book.save(old)
    error = b'<table:table-cell table:formula="of:=NA()" office:value-type="string" office:string-value=""><text:p>#N/A'
    open_format = edited(
        ods([["lower", "upper"], [3, 4]]), "content.xml", rb'<table:table-cell[^>]*"4"[^>]*><text:p>4', error
    )
    for source in (io.BytesIO(old.getvalue()), open_format, FILES / "error_upper.xlsx"):
        with pytest.raises(DataError, match="'#N/A' in column 'upper'"):
            read(source)
    with pytest.raises(DataError, match="'#REF!' in column 'mode'"):
        read(xlsx(Data=[["time", "mode"], [5, "wear"], [6, "#REF!"]]), event="mode", failed="wear")


def test_a_name_merged_down_from_the_row_above(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Censored", "Results"], [None, "Time", "Rig"], [0, 5, "a"], [1, 7, "b"], [0, 9, "a"]):
        book.active.append(row)
    book.active.merge_cells("A1:A2")
    book.save(tmp_path / "two-rows.xlsx")
    assert read(tmp_path / "two-rows.xlsx").failures == 2
