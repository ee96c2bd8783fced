"""Conditions on rows, groups, and the units that fish were sampled in."""

import io

import pandas as pd
import pytest

from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.errors import InputError

FISH = """Site,sex,Caught,age,length,depth (m),size<10
4,F,30/12/2019,0,100,5,yes
4,M,01/01/2020,1,250,,no
5,F,15/06/2020,2,300,12.5,no
6,,15/06/2020,3,350,20,no
"""


def of(text=FISH, **options):
    return prepare(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("where", "ages"),
    [
        ("sex=F", [0, 2]),
        ("sex == F", [0, 2]),
        ("sex=", [3]),
        ("sex!=", [0, 1, 2]),
        ("sex!=f", [1]),
        (["site=4", "SITE=6"], [0, 1, 3]),
        (["site=4", "site=5", "sex=F"], [0, 2]),
        (["site!=4", "site!=6"], [2]),
        ("length>=250", [1, 2, 3]),
        ("length ≥ 250", [1, 2, 3]),
        (["length>100", "length<=300"], [1, 2]),
        ("depth<12,6", [0, 2]),
        ("caught<2020-01-01", [0]),
        ("caught>=1 Jan 2020", [1, 2, 3]),
        ("caught=2020-06-15", [2, 3]),
        ("caught=01/01/2020", [1]),
        ("caught!=2020-06-15", [0, 1]),
        ("size<10=yes", [0]),
        ([], [0, 1, 2, 3]),
    ],
)
def test_conditions(where, ages):
    assert of(where=where).groups[0].age.tolist() == ages


def test_rows_with_no_value_to_compare_are_counted():
    assert "Left out 1 row with no value to compare in 'depth (m)>1': row 3." in of(where="depth>1").notes


def test_a_comparison_checks_only_the_rows_that_other_conditions_keep():
    prepared = of("site,age,length\n4,1,20\n5,2,<10\n", where=["length>5", "site=4"])
    assert prepared.groups[0].length.tolist() == [20]


def test_age_zero_is_compared_though_zero_means_missing():
    frame = pd.DataFrame({"rings": [0, 1, 2], "length": [5, 6, 7]})
    assert prepare(frame, age="rings", where="rings<2", missing=0).groups[0].age.tolist() == [0, 1]


def test_a_time_of_day_is_ignored():
    frame = pd.DataFrame(
        {"age": [1, 2], "length": [5, 6], "t": pd.to_datetime(["2020-01-01 15:00", "2020-01-02 00:00"])}
    )
    for where in ("t<=2020-01-01", "t=2020-01-01"):
        assert prepare(frame, where=where).groups[0].age.tolist() == [1]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("length", "quotation marks"),
        (4, "takes COL=VALUE"),
        ("lenght>3", "Did you mean 'length'"),
        ("sex>F", "For labels, use = or !="),
        ("sex>3", "'F' is not a number"),
        ("caught>2020", "a whole date"),
        ("caught>2020-06", "a whole date"),
        ("caught>01/02/2020", "year first"),
        ("site>2020-01-01", "cannot be compared"),
        ("site!=44", "present are: 4, 5, 6"),
        ("length>999", "No row meets"),
    ],
)
def test_bad_conditions(where, message):
    with pytest.raises(InputError, match=message):
        of(where=where)


def test_loosely_spelt_and_repeated_names():
    prepared = of(by=["site", "SITE"] * 5, date=["caught"])
    assert [sample.group for sample in prepared.groups] == [{"Site": 4}, {"Site": 5}, {"Site": 6}]


def test_units_and_visits_keep_their_codes_across_groups():
    female, male, unsexed = of(by="sex", random_effect="site", cluster="site", date="caught").groups
    assert [sample.unit.tolist() for sample in (female, male, unsexed)] == [[0, 1], [0], [2]]
    assert [sample.visit.tolist() for sample in (female, male, unsexed)] == [[0, 2], [1], [2]]
    assert (unsexed.cluster.tolist(), unsexed.unit_name, unsexed.cluster_name) == ([0], "Site", "Site")


def test_a_unit_of_several_columns_and_fish_with_no_label():
    prepared = of(FISH + "4,F,30/12/2019,1,200,5,no\n6,,15/06/2020,3,350,20,no\n", random_effect=["site", "sex"])
    assert prepared.groups[0].unit.tolist() == [0, 1, 2, 3, 0, 4]
    assert prepared.groups[0].unit_name == "Site × sex"
    assert "2 fish with no label in 'sex' count as one unit each" in prepared.warnings[0]


def test_decimal_ages_as_units_are_not_rounded():
    prepared = of("age,length\n1.1,5\n1.10,6\n1.1000000001,7\n0,3\n", random_effect="age", missing=0)
    assert (prepared.groups[0].unit.tolist(), prepared.warnings) == ([1, 1, 2, 0], ())
    assert prepare(age=[1, 2, 3], length=[4, 5, 6], random_effect=["b", "a", "b"]).groups[0].unit.tolist() == [1, 0, 1]
