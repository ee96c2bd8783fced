"""Random tables in random dialects, and bytes that are no table."""

import csv
import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.errors import InputError
from jaxvbgf.tables.read import read_table

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=250)
choice = st.sampled_from

FISH = st.tuples(
    choice(["NA", "007", "Río Añejo", "a,b", "x;y", 'the "Deep"', "Bay 2"]),
    st.integers(0, 4000).map(lambda n: n / 100),
    st.integers(1, 30_000).map(lambda n: n / 10),
)


@seeded
@given(
    fish=st.lists(FISH, min_size=1, max_size=12),
    order=st.permutations(range(3)),
    sep=choice(",;\t| "),
    marks=choice([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0"), (".", "'")]),
    encoding=choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    end=choice(["\n", "\r\n", "\r"]),
    quoting=choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    above=choice([[], [["Survey of 2020"], []], [["# from the log"]], [["Year", "2020"]]]),
    header=choice([("site", "age", "length"), ("SITE", "Âge (years)", "FL_mm")]),
    units=choice([[], [("-", "yr", "mm")]]),
)
def test_tables_read_back(fish, order, sep, marks, encoding, end, quoting, above, header, units):
    table = str.maketrans({".": marks[0], ",": marks[1]})
    rows = [(site, f"{age:g}".translate(table), f"{length:,.1f}".translate(table)) for site, age, length in fish]
    writer = csv.writer(stream := io.StringIO(), delimiter=sep, lineterminator=end, quoting=quoting)
    writer.writerows(above + [[row[i] for i in order] for row in [header, *units, *rows]])
    frame = read_table(io.BytesIO(stream.getvalue().encode(encoding)))
    assert list(frame[list(header)].itertuples(index=False, name=None)) == fish


def outcome(data, **options):
    """Whether the bytes give sound fish or an InputError. Any other exception fails the test."""
    try:
        samples = prepare(io.BytesIO(data), **options).groups
    except InputError as error:
        return bool(str(error))
    return all(np.isfinite(s.age).all() and (s.length > 0).all() for s in samples)


STARTS = [
    b"",
    b"\xff\xfe",
    b"PK\x03\x04",
    b"\xd0\xcf\x11\xe0",
    b"\x1f\x8b",
    b"BZh",
    b"RDX3\nX\n",
    b"age,length\n",
]
PIECES = [
    *',;\t "\n\r#.-',
    "\n",
    ",",
    "age",
    "length",
    "1",
    "2,5",
    "1.234",
    "1e999",
    "NA",
    "é",
    "Total",
    "1/2/03",
]


@seeded
@given(choice(STARTS), st.binary(max_size=200))
def test_arbitrary_bytes(start, rest):
    assert outcome(start + rest)


@seeded
@given(
    choice(["", "age,length,x\n1,2,3\n"]),
    st.lists(choice(PIECES), max_size=30),
    choice([{}, {"by": "x"}, {"date": "x"}]),
)
def test_jumbled_text(start, pieces, options):
    assert outcome((start + "".join(pieces)).encode(), **options)
