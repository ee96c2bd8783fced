"""Titles, stacked tables and zip archives."""

import io
import zipfile
from pathlib import Path

import pytest

from jaxvbgf.errors import InputError
from jaxvbgf.samples.prepare import prepare
from jaxvbgf.tables import limits
from jaxvbgf.tables.read import read_table

CASES = Path(__file__).parents[1] / "cases"
FISH = "age,length\n1,10\n2,20\n"
READ = {"age": [1, 2], "length": [10, 20]}
HAULS = "haul,depth,month\n1,60,2\n2,75,3\n"


def read(text, **options):
    return read_table(io.StringIO(text), **options)


def test_titles_above_a_table_split_by_spaces():
    frame = read_table(CASES / "title.txt")
    assert (list(frame), frame["length"].tolist()) == (["age", "length"], [41, 66, 80, 93, 97, 104])


@pytest.mark.parametrize("title", ["Age and length", "Reef fish", "Survey of 2020, site 4", "Table 1", "Growth"])
@pytest.mark.parametrize("header", ["age length", "edad talla"])
def test_any_title_above_spaces(title, header):
    frame = read(f"{title}\n{header}\n1 10\n2 20\n3 25\n")
    assert (list(frame), len(frame)) == (header.split(), 3)


def test_a_header_row_picks_one_of_stacked_tables():
    with pytest.raises(InputError, match=r"2 tables.*row 1 \('RecordType, Age.*row 7 .*--header"):
        read_table(CASES / "blocks.csv")
    prepared = prepare(read_table(CASES / "blocks.csv", header=1), length="LngtClass")
    assert prepared.samples[0].length.tolist() == [20, 28, 33, 36, 38]
    assert "skipped row 7 and all below it" in prepared.warnings[0]
    hauls = read_table(CASES / "blocks.csv", header=7)
    assert hauls.to_dict("records") == [{"RecordType": "HH", "HaulNo": 1, "Month": 2, "Day": 11, "Depth": 60}]


@pytest.mark.parametrize(
    "text",
    [FISH + HAULS, HAULS + FISH, f"{HAULS}\n{FISH}\n{HAULS}", f"{FISH}\nsite,mean\nA,15\n", FISH + "\nHauls\n" + HAULS],
)
def test_the_one_table_of_fish_is_found(text):
    assert read(text).to_dict("list") == READ


def test_tables_with_swapped_columns_are_not_joined():
    with pytest.raises(InputError, match="2 tables"):
        read(FISH + "length,age\n30,3\n")
    assert len(read(FISH + "Age,Length\n3,30\n")) == 3


@pytest.mark.parametrize("row", ["lost,broken", "\nNA,broken", "\n3+,<10", "\nn.d.,n.d."])
def test_a_fish_with_words_for_values_does_not_end_the_table(row):
    assert len(read(f"{FISH}{row}\n4,40\n")) == 4


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return io.BytesIO(stream.getvalue())


def test_a_zip_with_one_table():
    with zipfile.ZipFile(CASES / "one.zip") as archive, archive.open("fish.csv") as member:
        assert read_table(CASES / "one.zip").equals(read_table(member))
    assert "'fish.csv' from the zip" in prepare(zipped({"fish.csv": FISH})).notes[0]
    beside = {"data/": "", "data/fish.csv": FISH, "__MACOSX/data/._fish.csv": "\0", "README.txt": "Hi", "a.pdf": "%PDF"}
    assert read_table(zipped(beside)).to_dict("list") == READ
    assert len(read_table(zipped({"fish.rds": (CASES / "chron.rds").read_bytes()}))) == 6


def test_zips_that_are_refused(monkeypatch):
    with pytest.raises(InputError, match=r"several tables: 'a.csv', 'b.csv'"):
        read_table(zipped({"a.csv": FISH, "b.csv": FISH}))
    with pytest.raises(InputError, match="no table"):
        read_table(zipped({"a.pdf": "", "b.png": ""}))
    damaged = bytearray(zipped({"a.csv": FISH}).read())
    damaged[40] ^= 255
    with pytest.raises(InputError, match=r"Cannot unpack 'a.csv'"):
        read_table(io.BytesIO(damaged))
    monkeypatch.setitem(limits.LIMITS, "bytes", 500)
    with pytest.raises(InputError, match="more than 500 bytes"):
        read_table(zipped({"a.csv": FISH * 100}))
