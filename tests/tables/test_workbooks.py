"""Excel workbooks and R files."""

import datetime
import io
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
import python_calamine
import rdata
import xlwt

from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.errors import InputError
from jaxvbgf.tables import limits
from jaxvbgf.tables.read import read_table
from jaxvbgf.tables.sheets import close_gaps

ROWS = [["site", "age", "length"], ["007", 1, 10.125], ["NA", 2, "20,5"], [4, 3, 30]]


def workbook(edit=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(sheet)
    book.save(stream := io.BytesIO())
    return io.BytesIO(stream.getvalue())


def old_workbook():
    book = xlwt.Workbook()
    sheet = book.add_sheet("fish")
    for i, row in enumerate(ROWS):
        for j, cell in enumerate(row):
            sheet.write(i + 2, j + 1, cell)
    book.save(stream := io.BytesIO())
    return io.BytesIO(stream.getvalue())


@pytest.mark.parametrize("make", [old_workbook, lambda: workbook(notes=[["Read me"], ["Caught", 2020]], fish=ROWS)])
def test_cells_keep_their_values(make):
    assert read_table(make()).to_dict("list") == {
        "site": ["007", "NA", 4],
        "age": [1, 2, 3],
        "length": [10.125, 20.5, 30],
    }


def test_two_tables_need_a_sheet():
    sheets = {"north": ROWS, "south": ROWS[:2]}
    with pytest.raises(InputError, match=r"'north', 'south'.*--sheet"):
        read_table(workbook(**sheets))
    assert len(read_table(workbook(**sheets), sheet="South")) == len(read_table(workbook(**sheets), sheet=2)) == 1
    with pytest.raises(InputError, match="Did you mean 'south'"):
        read_table(workbook(**sheets), sheet="suoth")


def test_rows_are_numbered_as_in_the_sheet():
    with pytest.raises(InputError, match="row 7: 'TRUE' is not a number"):
        prepare(workbook(fish=[[], ["Survey"], *ROWS, ["A", True, 5]]))


def test_a_merged_label_covers_its_rows():
    frame = read_table(workbook(lambda sheet: sheet.merge_cells("A2:A3"), fish=ROWS))
    assert frame["site"].tolist() == ["007", "007", 4]


def ods(*sheets):
    """An OpenDocument workbook, from the XML of each sheet's rows."""
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    tables = "".join(f'<table:table table:name="s{i}">{rows}</table:table>' for i, rows in enumerate(sheets))
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:document-content {spaces}>{body}</office:document-content>")
    return io.BytesIO(stream.getvalue())


def ods_row(*cells, skip=2, repeats=1):
    empty = f'<table:table-cell table:number-columns-repeated="{skip}"/>'
    xml = "".join(cell if str(cell).startswith("<") else ods_cell(cell) for cell in cells)
    return f'<table:table-row table:number-rows-repeated="{repeats}">{empty}{xml}</table:table-row>'


def ods_cell(value, rows=1):
    kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
    spans = f'table:number-rows-spanned="{rows}" table:number-columns-spanned="0"'
    return f"<table:table-cell office:value-type={kind} {spans}><text:p>{value}</text:p></table:table-cell>"


ODS_FISH = (
    ods_row(repeats=3)
    + ods_row("site", "age", "length")
    + ods_row(ods_cell("A", rows=2), 1, 10)
    + ods_row("<table:covered-table-cell/>", 2, 20)
    + ods_row("B", 3, 30, repeats=2)
)


def test_a_merged_label_in_ods():
    frame = read_table(ods(ods_row("Read me"), ODS_FISH + ods_row(repeats=1_000_000)))
    assert frame.to_dict("list") == {"site": ["A", "A", "B", "B"], "age": [1, 2, 3, 3], "length": [10, 20, 30, 30]}


def with_stray_cell(address):
    def edit(sheet):
        sheet.merge_cells("A2:A3")
        sheet[address] = 7

    return workbook(edit, notes=[["Read me"]], fish=ROWS)


@pytest.mark.parametrize(
    ("make", "row"),
    [
        (lambda: with_stray_cell("Z1048576"), 1048576),
        (lambda: with_stray_cell("XFD900"), 900),
        (lambda: ods(ODS_FISH + ods_row(repeats=1_048_567) + ods_row(7, skip=25)), 1048576),
    ],
)
def test_a_stray_cell_far_from_the_table(make, row):
    closed, _ = close_gaps(make().read())
    book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(closed))
    assert max(book.get_sheet_by_name(book.sheet_names[-1], load_merged_cells=False).end) < 30
    prepared = prepare(make(), by="site")
    assert [1, 2] in [sample.age.tolist() for sample in prepared.groups]  # the merged label
    assert f"for a missing age or length: row {row}." in prepared.warnings[0]


def test_dates():
    rows = [["date", "age", "length"], [datetime.datetime(2021, 1, 11, 9), 1, 10], [None, 2, 20]]
    frame = read_table(workbook(fish=rows))
    assert frame["date"].dtype.kind == "M"
    assert prepare(frame, date="date").groups[0].age.tolist() == [1 + 10 / 365]


def test_a_number_that_excel_made_a_date_is_refused():
    with pytest.raises(InputError, match="row 5: 2021-05-01 is not a number"):
        prepare(workbook(fish=[*ROWS, ["A", datetime.date(2021, 5, 1), 5]]))


def test_limits(monkeypatch):
    with pytest.raises(InputError, match="50,000,000 cells"):
        read_table(workbook(lambda sheet: sheet.cell(1_000_000, 16_000, 1), fish=ROWS))
    monkeypatch.setitem(limits.LIMITS, "bytes once unpacked", 1000)
    with pytest.raises(InputError, match="once unpacked"):
        read_table(workbook(fish=ROWS))


@pytest.mark.parametrize("make", [old_workbook, lambda: workbook(fish=ROWS)])
def test_a_cut_workbook_is_refused(make):
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read_table(io.BytesIO(make().read(700)))


FISH = pd.DataFrame({"sex": pd.Categorical(["F", "M"]), "age": [1.5, 2.5], "length": [10.0, -99.0]})


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_rds(tmp_path, compression):
    rdata.write_rds(path := tmp_path / "fish.rds", FISH, compression=compression)
    assert read_table(path).to_dict("list") == FISH.to_dict("list")
    assert read_table(path, missing=-99)["length"].isna().tolist() == [False, True]
    with pytest.raises(InputError, match="row 2: -99"):
        prepare(path)


def test_rda(tmp_path, monkeypatch):
    rdata.write_rda(path := tmp_path / "fish.rda", {"all": FISH, "first": FISH[:1], "note": "x"})
    with pytest.raises(InputError, match=r"all, first.*--r-object"):
        read_table(path)
    assert len(read_table(path, r_object="first")) == 1
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match=r"jaxvbgf\[r\]"):
        read_table(path)


def test_r_dates():
    def strings(*items):
        return f"16 {len(items)} " + " ".join(f"262153 {len(item)} {item}" for item in items)

    def attribute(name, value):
        return f"1026 1 262153 {len(name)} {name} {value}"

    # R's text serialisation of data.frame(date = as.Date(c("2021-01-11", NA))).
    date = f"782 2 18638 NA {attribute('class', strings('Date'))} 254"
    frame = (
        f"A 2 262658 131840 787 1 {date} {attribute('names', strings('date'))} "
        f"{attribute('class', strings('data.frame'))} {attribute('row.names', '13 2 NA -2')} 254 "
    )
    dates = read_table(io.BytesIO(frame.replace(" ", "\n").encode()))["date"]
    assert dates.tolist() == [pd.Timestamp("2021-01-11"), pd.NaT]
