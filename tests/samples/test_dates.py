"""Capture dates and birthdays."""

import datetime

import numpy as np
import pandas as pd
import pytest

from jaxvbgf.ages.samples.age_column import decimal_age
from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.errors import DataWarning, InputError
from jaxvbgf.samples.dates import calendar_date

JULY_14 = [
    *("2021-07-14", "2021/7/14", "2021-07-14T23:30:00-08:00", "20210714", "14/07/2021", "7/14/2021 3:05 PM"),
    *(
        "14.07.21",
        "14 Jul 2021",
        "14-Jul-21",
        "14JUL2021",
        "Wed, July 14th, 2021",
        "14 de julio de 2021",
        "44391",
    ),
    *(44391.6, 20210714, datetime.date(2021, 7, 14), np.datetime64("2021-07-14")),
    pd.Timestamp("2021-07-14 23:30", tz="US/Pacific"),
]


@pytest.mark.parametrize("date", JULY_14, ids=str)
def test_forms_of_a_date(date):
    np.testing.assert_array_equal(decimal_age([2, 2], [date, None], "07-01"), [2 + 13 / 365, np.nan])


def test_the_share_counts_from_the_last_birthday():
    dates = ["2021-06-30", "2021-07-01", "2020-06-30", "2021-01-01"]
    assert decimal_age(0, dates, "07-01").tolist() == [364 / 365, 0, 365 / 366, 184 / 365]


def test_parts_and_months():
    assert decimal_age([1], ([2021], ["Feb"], [3])).tolist() == [1 + 33 / 365]
    for month in (2, "02", "February", "févr.", "2021-02", "Feb 2021"):
        assert decimal_age([1], [month]).tolist() == [1 + 45 / 365]


def test_day_or_month_first():
    assert decimal_age(0, ["01/02/2021", "13/02/2021"])[0] == 31 / 365
    assert decimal_age(0, ["01/02/2021", "02/13/2021"])[0] == 1 / 365
    assert decimal_age(0, ["01/02/2021"], dayfirst=True)[0] == 31 / 365
    assert decimal_age(0, ["01/02/2021"], dayfirst=False)[0] == 1 / 365


@pytest.mark.parametrize(
    ("rings", "date", "options", "message"),
    [
        (1, ["01/02/2021", "03/04/2021"], {}, "--day-first or --month-first"),
        (1, ["13/02/2021", "02/14/2021"], {}, "index 1: '02/14/2021' is not a date with the day first"),
        (1, ["13/02/2021"], {"dayfirst": False}, "not a date with the month first"),
        (1, ["21-03-15", "21-04-02", "21-05-28"], {}, "year first or last"),
        (1, [*(datetime.date(2021, m, 3) for m in (1, 5, 9)), "25/03/2021"], {}, "swapped"),
        (1, ["2021-02-30"], {}, "not a date"),
        (1, ["<2021-02-03"], {}, "not a date"),
        (1, [2021], {}, "not a date"),
        (1, ["Jul-21"], {}, "not a date"),
        (1, [3, 4, 13], {}, "13 is not a month"),
        (1, ([2021], [2], [30]), {}, "past the end"),
        (1, ([14], [7], [2021]), {}, "not a day"),
        (1.5, ["2021-02-03"], {}, "already decimal"),
        (-9, ["2021-02-03"], {}, "not a ring count"),
        ([1, 2], ["2021-02-03"], {}, "one value for each fish"),
        (1, ["2021-02-03"], {"birthday": "14-07"}, "MM-DD"),
        (1, ["2021-02-03"], {"birthday": "02-29"}, "every year has"),
    ],
)
def test_refusals(rings, date, options, message):
    with pytest.raises(InputError, match=message):
        decimal_age(rings, date, **options)


def test_the_day_may_come_between_the_year_and_the_month():
    assert decimal_age(0, ["2021-15-01", "2021-01-02", "2021-20-02"]).tolist() == [14 / 365, 31 / 365, 50 / 365]


def test_months_that_were_read_as_days_get_a_warning():
    dates = [f"01/{month:02}/2021" for month in range(1, 13)]
    with pytest.warns(DataWarning, match="days 1 to 12 of January"):
        decimal_age(0, dates, dayfirst=False)
    fish = {"age": [1] * 12, "length": range(5, 17), "date": dates}
    assert any("may be swapped" in warning for warning in prepare(fish, date="date", dayfirst=False).warnings)
    assert not prepare(fish, date="date", dayfirst=True).warnings
    assert not prepare(fish | {"date": [f"2021-06-0{day}" for day in (3, 4, 5, 6)] * 3}, date="date").warnings


def test_a_whole_column_of_unread_dates_is_not_to_be_declared_missing():
    with pytest.raises(InputError, match="Write the dates in one of those ways"):
        decimal_age(1, ["Jul-21", "Aug-21"])


def test_prepare_with_dates():
    data = {"age": [1, 2], "length": [5, 6], "y": [2021, 2021], "m": [7, None], "d": [14, 1]}
    prepared = prepare(data, date=("y", "m", "d"), birthday="7-1")
    (sample,) = prepared.groups
    assert (sample.age.tolist(), sample.birthday, sample.left_out) == ([1 + 13 / 365], "07-01", 1)
    assert "missing date" in prepared.warnings[0]
    assert "1 January" in prepare(data, date="m").notes[2]
    with pytest.raises(InputError, match="--age-unit"):
        prepare(data, date="m", age_unit="days")


@pytest.mark.parametrize("birthday", ["01-01", "07-01", "12-31"])
def test_calendar_date_undoes_decimal_age(birthday):
    days = pd.date_range("2022-01-01", "2022-12-31")
    dates = [calendar_date(age, birthday) for age in decimal_age(3, days, birthday)]
    assert dates == [f"{day.day} {day.month_name()[:3]}" for day in days]
    assert calendar_date(-0.0001, birthday) == calendar_date(0, birthday)
