"""Text files, as people and spreadsheets save them."""

import gzip
import io
import pickle
import sys

import numpy as np
import pandas as pd
import pytest

from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.errors import InputError
from jaxvbgf.tables import limits
from jaxvbgf.tables.read import read_table

CLEAN = "site,age,length\nRío,0.5,987.5\nBay,1,1020\nRío,2.25,1234.5\n"
HEADER, BODY = CLEAN.split("\n", 1)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(content, **options):
    return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def test_a_clean_file_gives_the_frame_that_pandas_gives():
    text = "site,n,age,length\nA,1,0.5,\n,2,1.25,30.5\n"
    pd.testing.assert_frame_equal(read(text), pd.read_csv(io.StringIO(text)))


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "mac roman": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "one stray byte": CLEAN.encode().replace("í".encode(), b"\xed", 1),
    "decomposed accents": CLEAN.replace("í", "i\u0301", 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "crlf twice": CLEAN.replace("\n", "\r\r\n"),
    "dos end of file": CLEAN + "\x1a",
    "zero padding": CLEAN.replace("Bay", "Bay\0\0"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   "),
    "spaces and decimal commas": SEMICOLONS.replace(";", " "),
    "numpy's header": "# " + CLEAN.replace(",", " "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": SEMICOLONS,
    "thousands commas": CLEAN.replace("1020", '"1,020"').replace("1234.5", '"1,234.5"'),
    "thousands points": SEMICOLONS.replace("1020", "1.020").replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace("1020", "1\u202f020").replace("1234", "1\u00a0234"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Survey of 2020, north coast\n\n" + CLEAN,
    "details": "Year,2020,\nVessel,Ana,\nDepth,12.5,30\n,,\n" + CLEAN,
    "comments": "# site, age, length\n" + CLEAN.replace("Bay", "# second haul\nBay"),
    "names of column groups": ",Otolith,Body\n" + CLEAN,
    "units": f"{HEADER}\n,years,(mm)\n{BODY}",
    "units as signs": f"{HEADER}\n-,-,%\n{BODY}",
    "a rule of dashes": f"{HEADER}\n,-,---\n{BODY}",
    "empty rows and columns": "".join(f",{line},\n,,,,\n" for line in CLEAN.splitlines()),
    "header repeated": CLEAN.replace("Bay", f"{HEADER}\nBay"),
    "totals": CLEAN + "Total,3.75,3242\nn,3,3\n",
    "footnote": CLEAN + "\nMeasured on deck\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_form_reads_as_the_clean_file(form):
    pd.testing.assert_frame_equal(read(SAVED[form]), read(CLEAN))


@pytest.mark.parametrize(
    ("form", "said"),
    [
        ("title", "skipped row 1"),
        ("comments", "row 4: comments"),
        ("units", "row 2 as a row of units"),
        ("totals", "rows 5, 6 at the end"),
        ("footnote", "row 6 at the end"),
        ("cp1252", "cp1252, which gives 'Río'"),
        ("thousands points", "'1.020' in column 'length' as 1020"),
    ],
)
def test_what_is_skipped_or_guessed_is_said(form, said):
    prepared = prepare(read(SAVED[form]))
    assert said in " ".join(prepared.notes + prepared.warnings)


@pytest.mark.parametrize(
    ("site", "encoding"), [("Белое море", "cp1251"), ("Świnoujście", "cp1250"), ("東京湾のさかな", "cp932")]
)
def test_other_code_pages(site, encoding):
    data = CLEAN.replace("Río", site).encode(encoding)
    assert read(data)["site"][0] == read(data, encoding=encoding)["site"][0] == site


@pytest.mark.parametrize(
    "text",
    [
        '"age" "length"\n"1" 0.5 10\n"2" 1 20\n',
        '"age","length"\n"1",0.5,10\n"2",1,20\n',
        '"","age","length"\n"1",0.5,10\n"2",1,20\n',
        "age\tlength\n1\t0.5\t10\n2\t1\t20\n",
        "age length site\n0,5 10 A\n1,0 20,0 B\n",
        "Survey of 2020\nage\tsite\tlength\n0.5\tBay 2\t10\n1\tBay 3\t20\n",
        "age,length\n0.5,10,\n1,20,\n",
        "Âge (years)  Length [mm]\n0.5 10\n1 20\n",
    ],
)
def test_columns_stay_under_their_names(text):
    (sample,) = prepare(read(text)).groups
    assert (sample.age.tolist(), sample.length.tolist()) == ([0.5, 1], [10, 20])


def test_labels_keep_their_text():
    frame = read("site,tag,code,age\nNA,007,12E3,1\nEU,7,1E5,NA\n")
    assert frame.iloc[:, :3].to_numpy().tolist() == [["NA", "007", "12E3"], ["EU", "7", "1E5"]]
    assert frame["age"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    "text",
    ["age;length\n1;1.234\n2;2.345\n", "age\tlength\n1\t1,234\n2\t2,345\n", "age length\n1 1.234\n2 987\n"],
)
def test_an_ambiguous_number_needs_its_decimal_mark(text):
    with pytest.raises(InputError, match=r"row 2: '1.234' could .*--decimal"):
        prepare(read(text))
    mark = "," if "," in text else "."
    assert read(text, decimal=mark)["length"][0] == 1.234
    assert read(text, thousands=mark)["length"][0] == 1234


def test_three_decimals_are_decimals_in_an_ordinary_file():
    assert read("age,length\n1.083,10\n20,30\n")["age"].tolist() == [1.083, 20]
    assert read("age;length\n1,083;10,5\n2,167;30\n")["age"].tolist() == [1.083, 2.167]


def test_a_note_may_span_lines():
    frame = read('age,length,note\n1,10,"torn fin,\nreleased"\n2,20,5" net\n')
    assert frame["note"].tolist() == ["torn fin,\nreleased", '5" net']


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("age,length\n", {}, "no rows of data"),
        ("1,10\n2,20\n", {}, "No row of column names"),
        ("age,length\n1,10,5\n2,20,5\n", {}, "row 2 has 3 fields"),
        ("age,length\n1,10\n2,1,020\n", {}, "row 3 has 3 fields"),
        ("site age length\nA 1 10\n2 20\nB 3 30\n", {}, "row 3 has 2 fields"),
        ('age,length,note\n1,10,"\n2,20,"\n3,30,x\n', {}, "quotation mark in row 2"),
        ('age,length,note\n1,10,ok\n2,20,"big\n3,30,x\n', {}, "quotation mark in row 3"),
        ('site,age,length\nA,1,10\n",2,20\n",3,30\n', {}, "quotation mark in row 3"),
        ("<html><table></table></html>", {}, "HTML"),
        (bytes(range(256)), {}, "binary"),
        (gzip.compress(b"age,length\n1,2\n", mtime=0)[:-9], {}, "damaged"),
        (b"age,length\n\xff", {"encoding": "utf-8"}, "not valid utf-8"),
        (CLEAN, {"encoding": "klingon"}, "Unknown encoding"),
        (CLEAN, {"sep": "::"}, "one character"),
        (CLEAN, {"decimal": ",", "thousands": ","}, "other than the decimal mark"),
        (CLEAN, {"header": 0}, "Rows count from 1"),
        (CLEAN, {"header": 9}, "Row 9 is empty"),
        (CLEAN, {"sheet": "a"}, "does not apply"),
    ],
)
def test_refusals_name_the_cause(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_subtotal_is_kept_and_warned_of():
    assert "row 4 as fish" in prepare(read("site,age,length\nA,1,10\nA,3,30\nA mean,2,20\nB,1,9\n")).warnings[0]


def test_a_header_of_years():
    assert list(read("age,length,2019,2020,2021\n1,10,1,2,3\n2,20,1,2,3\n"))[1:3] == ["length", "2019"]


def test_a_short_row_is_warned_of():
    assert "row 3" in prepare(read("age,length,mass\n1,10,5\n20,7\n3,30,9\n")).warnings[0]


def test_options_override_guesses():
    assert list(read("1:10\n2:20\n", sep=":", header=0)) == ["V1", "V2"]
    assert list(read("age,length\nedad,talla\n1,10\n", header=2)) == ["edad", "talla"]
    frame = read("age,length\n0,0\n-99.0,?\n1,5\n", missing=[0, -99, "?"])
    np.testing.assert_array_equal(frame, [[0, np.nan], [np.nan, np.nan], [1, 5]])


def test_sources(tmp_path, monkeypatch):
    path = tmp_path / "fish.xlsx"  # the content decides, not the name
    path.write_bytes(CLEAN.encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    for source in (path, str(path), "-", io.StringIO(CLEAN)):
        pd.testing.assert_frame_equal(read_table(source), read(CLEAN))
    for source in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="Cannot read"):
            read_table(source)


@pytest.mark.parametrize("kind", ["bytes", "rows", "cells"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_limits(kind, pack, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, kind, 100)
    with pytest.raises(InputError, match=f"more than 100 {kind}"):
        read(pack(b"age,length\n" + b"1,10\n" * 200))


def test_row_numbers_stay_true_when_the_frame_is_changed():
    frame = read("Survey\n\nage,length\n1,10\n\n2,-99\n3,30\n4,40\n")
    for changed in (frame, frame[frame["age"] > 1], frame[::-1], frame[::-1].reset_index(drop=True)):
        with pytest.raises(InputError, match="row 6: -99"):
            prepare(changed)
    with pytest.raises(InputError, match="index 1: -990"):
        prepare(frame.assign(length=frame["length"] * 10))
    assert b"jaxvbgf.data" not in pickle.dumps(frame)
