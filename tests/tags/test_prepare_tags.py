"""Reading a table of tagged animals."""

import numpy as np
import pandas as pd
import pytest

from jaxvbgf.errors import InputError
from jaxvbgf.tables.read import read_table
from jaxvbgf.tags.prepare import prepare_tags

HEADER = "tag,release date,release length,recapture date,recapture length\n"
ROWS = "a,2021-01-01,40,2022-07-02,52\nb,2021-03-15,45,2021-03-15,44.5\n"


@pytest.fixture
def prepared(tmp_path):
    def read(rows, header=HEADER, **options):
        (tmp_path / "tags.csv").write_text(header + rows)
        return prepare_tags(read_table(tmp_path / "tags.csv"), **options)

    return read


def test_an_animal_that_shrank_in_no_days_is_data(prepared):
    found = prepared(ROWS)
    (animals,) = found.groups
    assert (animals.increment.tolist(), found.warnings, found.left_out) == ([12, -0.5], (), 0)
    np.testing.assert_allclose([animals.t1, animals.liberty], [[2021, 2021.2], [1 + 182 / 365, 0]])


def test_animals_never_recaptured_are_counted_apart_from_incomplete_rows(prepared):
    found = prepared(ROWS + "c,2021-01-01,40,,\nd,2021-01-01,41,,\ne,2021-01-01,41,2021-05-01,\n")
    incomplete, at_large = found.warnings
    assert at_large.startswith("2 of 5 tagged animals had no recapture") and "rows 4, 5" in at_large
    assert incomplete.startswith("Left out 1 of 5 rows for a missing recapture length") and "row 6" in incomplete
    assert (found.left_out, len(found.groups[0].l1)) == (3, 2)


@pytest.mark.parametrize("length", [4.5, 450])
def test_a_slipped_decimal_point_is_kept_with_a_warning(prepared, length):
    found = prepared(ROWS + f"c,2021-01-01,40,2021-06-01,{length}\n")
    assert "implausibly far apart: row 4" in found.warnings[0]
    assert len(found.groups[0].l1) == 3


@pytest.mark.parametrize(
    ("rows", "header", "options", "message"),
    [
        (ROWS + "c,2021-06-01,40,2021-05-31,41\n", HEADER, {}, "row 4.*is before the animal's release"),
        ("40,41,0.5\n40,41,-0.1\n", "l1,l2,dt\n", {}, "row 3: -0.1 puts the recapture before"),
        ("40,41,30\n40,45,200\n", "l1,l2,dt\n", {}, "row 3: 200 is over 60 years.*--dt-unit days"),
        ("40,41,0.5,2021-06-01\n", "l1,l2,t1,t2\n", {}, "row 2.*over 60 years after"),
        (ROWS + "c,2021-01-01,40,2021-05-31,0\n", HEADER, {}, "row 4"),
        ("a,2021-01-01,40,,\n", HEADER, {}, "nothing to fit"),
        ("40,41,1\n", "a,b,dt\n", {}, "No one column is plainly the release length.*--l1"),
        ("40,41,1\n", "l1,l2,x\n", {}, "time of recapture.*--dt"),
        (ROWS, HEADER, {"t2": "recapture date", "dt": "tag"}, "Keep one"),
        (
            ROWS,
            HEADER,
            {"l1": "release length", "l2": "release length"},
            "both the release length and the recapture length",
        ),
        ("40,41,1\n", "l1,l2,dt\n", {"dt_unit": "moons"}, "unit of time"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_remedy(prepared, rows, header, options, message):
    with pytest.raises(InputError, match=message):
        prepared(rows, header, **options)


@pytest.mark.parametrize(
    ("column", "values", "options"),
    [
        ("dt", [0.0, 2.0], {}),
        ("dt", [0, 24], {"dt_unit": "months"}),
        ("days_at_liberty", [0, 730.5], {}),
        ("Time at liberty (days)", [0, 730.5], {}),
        ("dt", pd.to_timedelta([0, 730.5], "D"), {}),
    ],
)
def test_a_time_at_liberty_is_read_in_its_unit(column, values, options):
    (animals,) = prepare_tags(pd.DataFrame({"L1": [40, 41], "L2": [40, 50], column: values}), **options).groups
    assert (animals.liberty.tolist(), animals.dated) == ([0, 2], False)


def test_a_row_of_units_gives_the_unit_of_the_time_at_liberty(prepared):
    found = prepared("mm,mm,months\n40,45,6\n41,50,24\n", "l1,l2,dt\n")
    assert found.groups[0].liberty.tolist() == [0.5, 2]
    (warning,) = prepared("mm,mm,months\n40,45,6\n41,50,24\n", "l1,l2,dt\n", dt_unit="days").warnings
    assert "marked as months" in warning and "--dt-unit months" in warning


def test_a_code_for_a_missing_value_holds_among_durations():
    frame = pd.DataFrame({"L1": [40, 41], "L2": [45, 50], "dt": pd.to_timedelta([-99, 730.5], "D")})
    found = prepare_tags(frame, missing=-99)
    assert (found.left_out, found.groups[0].liberty.tolist()) == (1, [2])


def test_a_table_with_no_rows_is_refused():
    with pytest.raises(InputError, match="no rows"):
        prepare_tags(pd.DataFrame({"L1": [], "L2": [], "dt": []}))


def test_a_release_date_and_a_time_at_liberty_show_seasons(prepared):
    (animals,) = prepared("40,45,15/03/2021,0.5\n", "l1,l2,day,dt\n", t1="day").groups
    assert (animals.dated, animals.t2[0]) == (True, pytest.approx(2021.7))


def test_the_order_of_day_and_month_is_never_guessed(prepared):
    rows = "a,15/03/2021,40,01/06/2021,42\nb,20/03/2021,40,02/07/2021,43\n"
    with pytest.raises(InputError, match="--day-first"):
        prepared(rows)
    np.testing.assert_allclose(prepared(rows, dayfirst=True).groups[0].liberty * 365, [78, 104])
