"""What a new kind of data needs to read its columns is all in samples/."""

import io

import numpy as np
import pytest

from jaxvbgf.errors import InputError
from jaxvbgf.samples.dates import decimal_years
from jaxvbgf.samples.labels import codes_of
from jaxvbgf.samples.selection import columns_of, complete_rows, groups_by, rows_where
from jaxvbgf.samples.table import Table

HEADER = "Site;Date;Shell length (mm);Tally\n"
ROWS = "A;2021-01-01;40,5;2\nB;2021-01-01;;3\nB;2022-01-01;50;1\nC;x;x;x\n"


def read(rows):
    table = Table(io.StringIO(HEADER + rows))
    used = rows_where(table, "site!=C")
    values = {
        "length": table.column("shell length", "length").lengths(used),
        "date": decimal_years(table.column("date", "date"), None, used),
        "count": table.columns("count", headed="tally|n")[0].guessed().counts(used),
    }
    complete = complete_rows(table, used, {what: np.isnan(column) for what, column in values.items()})
    groups = groups_by(columns_of(table, "site", "group"), complete)
    return table, {group.labels["Site"]: [column[group.rows].item() for column in values.values()] for group in groups}


def test_a_new_kind_reads_its_columns_in_a_few_lines():
    table, groups = read(ROWS)
    assert groups == {"A": [40.5, 2021, 2], "B": [50, 2022, 1]}
    assert table.warnings == ["Left out 1 of 3 rows for a missing length: row 3."]
    assert "Took column 'Tally' as the count." in table.notes


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS.replace("50", "0"), "row 4: '0' is not a possible length"),
        (ROWS.replace(";2\n", ";-2\n"), "row 2: '-2' is a negative count"),
        (ROWS.replace("40,5", "").replace("50", ""), "Every row has a missing length"),
    ],
)
def test_and_gets_their_checks(rows, message):
    with pytest.raises(InputError, match=message):
        read(rows)


def test_combinations_are_numbered_by_their_keys_or_by_their_rows():
    used, keys = np.array([1, 1, 0, 1, 1], bool), (np.array([7, 3, 0, 7, 7]), np.array([1, 5, 0, 0, 1]))
    assert codes_of(used, *keys).tolist() == [2, 0, -1, 1, 2]
    assert codes_of(used, *keys, sort=False).tolist() == [0, 1, -1, 2, 0]
