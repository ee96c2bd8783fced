"""Files that R itself wrote: its dates, times and durations, and workspaces."""

from pathlib import Path

import pandas as pd
import pytest

from jaxvbgf.ages.samples.age_column import decimal_age
from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.errors import InputError
from jaxvbgf.tables.read import read_table

CASES = Path(__file__).parents[1] / "cases"


def days(column):
    return column.dropna().dt.strftime("%Y-%m-%d").tolist()


@pytest.fixture(scope="module")
def classes():
    return read_table(CASES / "classes.rds")


def test_a_fish_caught_at_local_midnight_on_its_birthday():
    prepared = prepare(CASES / "local_midnight.rds", age="rings", date="caught", birthday="07-01")
    assert prepared.groups[0].age.tolist() == [1, 1 + 1 / 365, 2]
    assert "local midnights" in prepared.notes[0]


@pytest.mark.parametrize("column", ["west", "date_line", "zoned", "listed", "idate", "chron"])
def test_each_class_of_date_gives_the_local_day(classes, column):
    assert days(classes[column]) == ["2021-01-01", "2021-07-01"]


def test_times_of_day_need_their_zone(classes):
    for use in (
        lambda: prepare(classes, date="timed"),
        lambda: prepare(classes[1:], where="timed=2021-07-01"),
        lambda: decimal_age(classes["age"], classes["timed"]),
    ):
        with pytest.raises(InputError, match="--timezone"):
            use()
    assert len(prepare(classes).groups[0].age) == 3
    named = read_table(CASES / "classes.rds", timezone="Pacific/Auckland")
    shifted = classes.assign(timed=classes["timed"] + pd.Timedelta(hours=12))
    for frame in (named, shifted):
        assert prepare(frame, date="timed").groups[0].age.tolist() == [1, 2 + 181 / 365]
    assert days(named["zoned"]) == days(classes["zoned"])
    with pytest.raises(InputError, match="Unknown time zone 'Auckland'"):
        read_table(CASES / "classes.rds", timezone="Auckland")


@pytest.mark.parametrize("name", ["chron.rds", "posixlt.rds"])
def test_chron_and_posixlt(name):
    assert days(read_table(CASES / name)["date"])[:3] == ["2020-03-01", "2020-03-31", "2020-04-30"]
    assert prepare(CASES / name, date="date").groups[0].age[0] == 1 + 60 / 366


def test_months_long_integers_and_weeks(classes):
    assert prepare(classes, date="yearmon").groups[0].age.tolist() == [1 + 14 / 365, 2 + 195 / 365]
    assert classes["tag"].dropna().tolist() == [5, 7]
    assert prepare(classes, age="weeks").groups[0].age.tolist() == [7 / 365.25, 14 / 365.25]


def test_difftime_is_not_taken_for_years():
    prepared = prepare(CASES / "difftime.rds")
    assert prepared.groups[0].age[:2].tolist() == [40 / 365.25, 90 / 365.25]
    assert prepared.warnings == prepared.seasonal_warnings == ()
    assert read_table(CASES / "difftime.rds", missing=40)["age"].isna().sum() == 1


def test_na_raises_no_numpy_warning():
    frame = read_table(CASES / "na.rds")
    assert (frame["length"].to_numpy() / 3 > 0).sum() == len(prepare(frame).groups[0].age) < len(frame)


def test_a_workspace_with_functions_and_a_model():
    assert read_table(CASES / "workspace.RData").to_dict("list") == {"age": [1, 2, 3], "length": [20, 28, 33]}
