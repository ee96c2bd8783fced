"""Ages with a plus, durations, and messages about ages and dates."""

import io
from pathlib import Path

import pandas as pd
import pytest

from jaxvbgf.ages.samples.age_column import decimal_age
from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.errors import InputError

CASES = Path(__file__).parents[1] / "cases"


def aged(ages, **options):
    return prepare({"age": ages.split(), "length": [10] * len(ages.split())}, **options)


def test_ring_counts_with_a_plus():
    prepared = prepare(CASES / "plus.csv")
    assert (prepared.groups[0].age.tolist(), prepared.warnings) == ([0, 1, 1, 2, 3, 4, 5], ())
    assert "Read ages such as '0+' in 'age' as ring counts, here 0." in prepared.notes
    assert decimal_age(["0+", "1+"], "2021-01-01").tolist() == [0, 1]


def test_a_plus_on_some_ages():
    assert (aged("0+ 1 2").groups[0].age.tolist(), aged("0+ 1 2").warnings) == ([0, 1, 2], ())
    assert "never means 'or older'" in aged("1 1+ 2 2+").warnings[0]
    assert aged("1+ 2+ 3+", where="age>=3").groups[0].age.tolist() == [3]


@pytest.mark.parametrize("ages", ["1 2 10+", "0+ 2 10+", "1 10 10+"])
def test_a_plus_group_is_refused(ages):
    with pytest.raises(InputError, match=r"index 2: '10\+' is a plus group.*--missing '10\+'"):
        aged(ages)
    assert len(aged(ages, missing="10+").groups[0].age) == 2
    assert aged(ages, where="age<10").groups[0].age.max() < 10


@pytest.mark.parametrize("age_unit", ["years", "days"])
def test_durations_carry_their_unit(age_unit):
    age = pd.to_timedelta([1461 * 12, None], unit="h")
    prepared = prepare(age=age, length=[5, 6], age_unit=age_unit)
    assert prepared.groups[0].age.tolist() == [2]
    with pytest.raises(InputError, match="durations, which need no date"):
        prepare(age=age, length=[5, 6], date=["2020-01-01"] * 2)


def test_long_lived_fish_are_not_taken_for_months():
    for prepared in map(prepare, (CASES / "old.csv", {"age (years)": [80, 205], "length": [5, 6]})):
        assert prepared.warnings == prepared.seasonal_warnings == ()
    assert "months or days" in prepare(CASES / "few.csv").seasonal_warnings[0]


def test_an_empty_part_of_the_date_is_named():
    with pytest.raises(InputError, match=r"Column 'day' is empty.*Leave it out"):
        prepare(CASES / "noday.csv", date=["year", "month", "day"])
    text = "age,length,y,m,d\n1,20,2020,3,\n2,28,2020,6,1\n"
    assert "missing date (no value in 'd'): row 2" in prepare(io.StringIO(text), date=["y", "m", "d"]).warnings[0]
