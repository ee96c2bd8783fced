"""Titles, stacked tables and zip archives."""

import io
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import pytest

from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.errors import InputError
from jaxvbgf.tables import limits
from jaxvbgf.tables.origin import Origin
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
    assert prepared.groups[0].length.tolist() == [20, 28, 33, 36, 38]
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


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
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


def test_line_breaks_in_quoted_names_do_not_hide_the_separator():
    frame = read_table(CASES / "wrapped_header.csv")
    assert frame.equals(read_table(CASES / "wrapped_header.csv", sep=";"))
    assert (list(frame), len(frame)) == (["Species", "Total length", "Fish weight", "Age", "Gear"], 16)


@pytest.mark.parametrize("sep", [";", "\t", "|", ","])
@pytest.mark.parametrize("quote", ['"', ""])
@pytest.mark.parametrize("title", ["", "Perch of the lake\n"])
def test_line_breaks_in_names(sep, quote, title):
    gear = "net" if sep == "," else "net, 30 mm, bottom set"
    header = sep.join(["Species", f"{quote}Total\nlength{quote}", f"{quote}Age\n(years){quote}", "Gear"])
    text = title + header + "".join(f"\nperch{sep}{10 * age}{sep}{age}{sep}{gear}" for age in (1, 2, 3))
    assert read(text).to_dict("list") == {
        "Species": ["perch"] * 3,
        "Total length": [10, 20, 30],
        "Age (years)": [1, 2, 3],
        "Gear": [gear] * 3,
    }
    assert any("one header" in warning for warning in Origin.of(read(text)).warnings) == (not quote)


def test_commas_in_prose_or_in_a_note_of_several_lines_do_not_hide_the_separator():
    assert read("1;10;net, fine, set\n2;20;net, fine, set\n", header=0)["V2"].tolist() == [10, 20]
    assert read('age;length;note\n1;10;"torn\nfin, tail, gill"\n2;20;"thin\nold, 3, 4"\n')["age"].tolist() == [1, 2]


def test_a_title_is_not_joined_to_a_header_that_is_one_name_short():
    assert list(read('Perch;lake\nage;length\n"a";1;10\n"b";2;20\n'))[1:] == ["age", "length"]
    with pytest.raises(InputError, match="has 3 fields"):
        read("Perch,lake\nage,length\n1,10,5\n1,20,5\n")


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
@pytest.mark.parametrize("name", ["fish.csv", "content.xml", "xl/workbook.xml"])
def test_a_member_larger_than_it_says_is_refused_before_it_is_unpacked(method, name):
    size = 1000 if method == zipfile.ZIP_STORED else 24_000_000
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method, compresslevel=1) as archive:
        archive.writestr(name, bytes(size))
        archive.getinfo(name).file_size, archive.getinfo(name).CRC = 100, zlib.crc32(bytes(100))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than the 100 bytes"):
            read_table(io.BytesIO(stream.getvalue()))
        assert tracemalloc.get_traced_memory()[1] < 16_000_000  # LZMA's dictionary takes half of that
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_of_any_compression(method):
    assert read_table(zipped({"fish.csv": FISH}, method)).to_dict("list") == READ


def test_a_last_row_of_words_is_not_the_header_of_a_short_table():
    frame = read_table(io.StringIO("tag,l1,l2\na,40,45\nb,lost,lost\n"))
    assert list(frame.columns) == ["tag", "l1", "l2"]
    assert frame["tag"].tolist()[:2] == ["a", "b"]
