"""Counts, minimum lengths, ageing by length class, and fish that are common to every group."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxvbgf.ages.samples.plausibility import outliers
from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.ages.samples.stratification import stratified_by_length
from jaxvbgf.errors import InputError

CASES = Path(__file__).parents[2] / "cases"


def of(text, **options):
    return prepare(io.StringIO(text), **options)


def test_counts_stand_for_the_expanded_file():
    counted, expanded = prepare(CASES / "counts.csv", count="count"), prepare(CASES / "counts_expanded.csv")
    (rows,), (fish,) = counted.groups, expanded.groups
    assert (len(rows.age), rows.count.dtype) == (72, np.int64)
    repeated = zip(np.repeat(rows.age, rows.count), np.repeat(rows.length, rows.count), strict=True)
    assert sorted(repeated) == sorted(zip(fish.age, fish.length, strict=True))
    assert counted.warnings == expanded.warnings == ()


def test_zero_and_missing_counts():
    prepared = of("age,length,n\n1,10,2\n2,0,0\n3,30,\n,40,7\n", count="n")
    (sample,) = prepared.groups
    assert (sample.count.tolist(), sample.unaged_count.tolist(), sample.left_out, prepared.filtered) == ([2], [7], 2, 0)
    assert "Skipped 1 row with a count of zero in 'n': row 3." in prepared.notes
    assert "2 of 3 rows (7 counted fish) for a missing age or count" in prepared.warnings[0]


def test_outliers_among_counted_rows_are_those_of_the_expanded_table():
    rng, flagged = np.random.default_rng(1), 0
    for _ in range(200):
        age = rng.integers(1, 12, rng.integers(3, 60)).astype(float)
        length = 50 * (1 - np.exp(-0.3 * age)) * rng.lognormal(0, 0.1, len(age))
        (age if rng.random() < 0.3 else length)[0] *= rng.choice([0.1, 10])
        count = rng.geometric(rng.choice([0.1, 0.7]), len(age))
        found = outliers(age, length, count)
        np.testing.assert_array_equal(
            np.repeat(found, count), outliers(np.repeat(age, count), np.repeat(length, count))
        )
        flagged += found.any()
    assert flagged > 50


def test_weights_that_look_like_counts():
    frame = pd.read_csv(CASES / "counts.csv")
    assert "--count count" in prepare(frame, weights="count").warnings[0]
    assert "--count w" in prepare(frame.rename(columns={"count": "w"}), weights="w").warnings[0]
    assert prepare(frame, weights=frame["count"] / 7).warnings == ()


@pytest.mark.parametrize("limit", [20, 20.0, "20", np.float32(20), np.array(20), [20, 20]])
def test_one_minimum_length(limit):
    assert of("age,length\n1,20\n2,30\n", min_length=limit).groups[0].min_length.tolist() == [20, 20]


def test_a_limit_for_each_fish():
    (sample,) = of("age,length,legal\n1,20,\n2,30,25\n", min_length="legal").groups
    assert (sample.min_length.tolist(), sample.left_out) == ([-np.inf, 25], 0)
    assert "one unit" in of("age,length\n1,300\n", min_length=25).notes[-1]


STRATIFIED = "site,age,length,n\nA,1,10,1\nA,,12,5\nA,2,20,2\nA,,35,3\nB,1,15,1\nB,,19.9,4\n"


def test_rows_with_no_age_are_the_measured_fish():
    prepared = of(STRATIFIED, length_bins=10, by="site", count="n")
    a, b = prepared.groups
    assert a.length_classes.edges.tolist() == b.length_classes.edges.tolist() == [10, 20, 30, 40]
    assert (a.length_classes.measured.tolist(), b.length_classes.measured.tolist()) == ([6, 2, 3], [5, 0, 0])
    assert (a.length_classes.index(a.length).tolist(), a.left_out) == ([0, 1], 0)
    (warning,) = prepared.warnings
    assert "site A was aged in the length class 30 to 40, so the fit leaves out the 3 of 11" in warning


@pytest.mark.parametrize(
    ("bins", "edges", "measured"),
    [
        ("20", [0, 20, 40], [4, 2]),
        ("10,20,35", [10, 20, 35], [4, 2]),
        ([-np.inf, 15, np.inf], [0, 15, 36], [2, 4]),
    ],
)
def test_widths_and_edges(bins, edges, measured):
    classes = of(STRATIFIED, length_bins=bins).groups[0].length_classes
    assert (classes.edges.tolist(), classes.measured.tolist()) == (edges, measured)


def test_a_length_on_a_decimal_edge_starts_its_class():
    length = np.arange(1, 400) / 10
    prepared = prepare(age=length, length=length + 0, length_bins=0.1)
    assert prepared.groups[0].length_classes.measured.tolist() == [1] * 399
    assert "change nothing" in prepared.warnings[0]


AGED = "site,year,age,TL\nA,1,1,10\nA,1,2,20\nB,1,1,15\nB,2,1,16\n"
TALLY = "Site,year,tl (mm),n\na,1,11,6\na,1,25,2\nB,1,15,5\nB,2,15,9\nC,1,15,1\nB,1,-99,1\n"


def test_a_second_table_is_selected_grouped_and_counted_like_the_first():
    options = {"by": "site", "where": "year=1", "count": "n", "missing": ["age=99", -99]}
    prepared = of(AGED, length_bins=10, measured=io.StringIO(TALLY), **options)
    assert [sample.length_classes.measured.tolist() for sample in prepared.groups] == [[6, 2], [5, 0]]
    assert prepared.groups[0].count is None
    assert "missing length: row 7" in prepared.warnings[0]
    assert "row 6, of groups in which no fish was aged" in prepared.warnings[1]


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, lambda values: pd.DataFrame({"size": values})])
def test_the_measured_fish_as_lengths(kind):
    (sample,) = of(AGED, length_bins=10, measured=kind([10, 11, 15, 16, 20])).groups
    assert sample.length_classes.measured.tolist() == [4, 1]


def test_rock_bass(data_dir):
    (plain,) = prepare(data_dir / "RockBassLO2.csv").groups
    assert "135 aged fish differ from those of the 1,153" in stratified_by_length(plain)
    assert "--length-bins" in stratified_by_length(plain)
    (sample,) = prepare(data_dir / "RockBassLO2.csv", length_bins=10).groups
    assert (sample.length_classes.measured.sum(), len(sample.age), sample.left_out) == (1288, 135, 0)
    assert sample.length_classes.tally(sample.length).max() == 10
    assert stratified_by_length(sample) is None


def test_random_subsamples_are_not_called_stratified():
    rng, flagged = np.random.default_rng(2), 0
    for _ in range(1000):
        length = rng.gamma(9, 20, rng.choice([40, 300, 2000]))
        aged, others = np.split(length, [int(len(length) * rng.uniform(0.05, 0.95))])
        flagged += stratified_by_length(Sample(aged, aged, unaged_length=others)) is not None
    assert flagged <= 10


def test_counts_weigh_in_the_test_of_stratification():
    frame = pd.DataFrame({"age": [1, 2, 3, None, None, None], "length": [1, 2, 3] * 2, "n": [20, 20, 20, 5, 500, 5]})
    assert stratified_by_length(prepare(frame).groups[0]) is None
    assert "60 aged fish" in stratified_by_length(prepare(frame, count="n").groups[0])


def test_juveniles_join_both_sexes():
    frame = pd.read_csv(CASES / "juveniles.csv")
    assert "--common ''" in prepare(frame, by="sex").warnings[-1]
    prepared = prepare(frame, by="sex", common=["", "U"])
    assert [sample.group["sex"] for sample in prepared.groups] == ["F", "M"]
    for sample in prepared.groups:
        own = frame[frame["sex"].isna() | (frame["sex"] == sample.group["sex"])]
        assert (sample.length.tolist(), sample.common.tolist()) == (own["length"].tolist(), own["sex"].isna().tolist())
    assert prepared.warnings == ()


@pytest.mark.parametrize(
    ("column", "labels", "suggested"),
    [
        ("sex", ["F", "M", "U", "imm"], "--common 'imm' --common 'U'"),
        ("s", ["female", "male", "J"], "--common 'J'"),
        ("Sexo", [1, 2, 0], "--common '0'"),
        ("sex", ["♀", "♂", "?"], "--common '?' ("),
        ("morph", ["dwarf", "normal", "Juvenile"], "--common 'Juvenile'"),
        ("site", ["H", "I", "J", "K"], None),
        ("site", ["F", "G", "I", "M"], None),
        ("stage", ["immature", "mature"], None),
        ("sex", [0, 1], None),
    ],
)
def test_common_is_suggested_for_unknown_and_immature_fish(column, labels, suggested):
    warnings = prepare(pd.DataFrame({"age": 1, "length": 2, column: labels}), by=column).warnings
    assert suggested in warnings[0] if suggested else warnings == ()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age,length,n\n1,2,1.5\n", {"count": "n"}, r"row 2: 1.5 is not a whole number.*--weights"),
        ("age,length,n\n1,2,-1\n", {"count": "n"}, "is a negative count"),
        ("age,length,n\n1,2,1e300\n", {"count": "n"}, "takes the total past"),
        ("age,length,n\n1,2,0\n", {"count": "n"}, "Every count in 'n' is zero"),
        ("age,length\n1,2\n", {"count": "age"}, "both the count and the age"),
        (AGED, {"min_length": 12}, "row 2: 10 is below the minimum length of 12"),
        (AGED, {"min_length": -1}, "takes a length"),
        (AGED, {"min_length": float("nan")}, "takes a length"),
        (AGED, {"min_length": True}, "takes a length"),
        (AGED, {"min_length": "legal"}, "Unknown column 'legal'"),
        (AGED, {"length_bins": 0}, "width above zero"),
        (AGED, {"length_bins": "ten"}, "width above zero"),
        (AGED, {"length_bins": [30, 10]}, "rising edges"),
        (AGED, {"length_bins": 1e-320}, "too many length classes"),
        (AGED, {"length_bins": [12, 30]}, "row 2: 10 is outside the length classes"),
        (AGED, {"length_bins": [0, 30], "measured": [10, 40]}, "index 1: 40 is, among the measured fish, outside"),
        (AGED, {"measured": [10]}, "add --length-bins"),
        (AGED, {"length_bins": 10, "measured": [10, 20]}, "10 to 20, 3 fish were aged but only 1 measured"),
        (AGED, {"length_bins": 10, "measured": []}, "--measured.*no rows. It needs the length of every measured"),
        (AGED, {"length_bins": 10, "measured": [10, 20], "by": "site"}, "--measured.*no column 'site'"),
        (AGED, {"length_bins": 10, "measured": "absent.csv"}, "--measured.*Cannot read"),
        ("sex,age,length\nF,1,10\nM,1,11\n,,12\n", {"length_bins": 10, "by": "sex"}, "no age have no label in 'sex'"),
        ("age,length\n,10\n", {"length_bins": 10}, "Every row has a missing age"),
        (AGED, {"common": "A"}, "Add --by"),
        (AGED, {"common": "A", "by": ["site", "year"]}, "one column of groups"),
        (AGED, {"common": "U", "by": "site"}, "labels in 'site' are: 'A', 'B'"),
        (AGED, {"common": ["a", "b"], "by": "site"}, "no group is left"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(InputError, match=message):
        of(text, **options)
