"""Columns, values and groups."""

import io

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from jaxvbgf.ages.samples.prepare import prepare
from jaxvbgf.errors import InputError
from jaxvbgf.tables.read import read_table


def of(text, **options):
    return prepare(io.StringIO(text), **options)


def groups(prepared):
    return [(*sample.group.values(), len(sample.age)) for sample in prepared.groups]


@pytest.mark.parametrize("header", ["Age,TL", "age.yr,len", "ÂGE (ans),Fork Length (mm)", "age_in_years,slMM"])
def test_obvious_columns_are_taken_and_named(header):
    prepared = of(f"stage,{header},fly\n7,1,10,8\n")
    assert (prepared.groups[0].age[0], prepared.groups[0].length[0]) == (1, 10)
    assert all(repr(name) in note for name, note in zip(header.split(","), prepared.notes, strict=True))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age,tl,fl\n1,2,3\n", {}, r"'tl', 'fl'.*--length"),
        ("age,len,len\n1,2,3\n", {"length": "len"}, "fits 2 columns"),
        ("age,size\n1,2\n", {}, "No column is plainly the length"),
        ("age,length\n1,2\n", {"length": "lenght"}, "Did you mean 'length'"),
        ("age,length\n1,2\n", {"by": ["sex"]}, "Unknown column 'sex'"),
        ("age,length\n1,2\n", {"length": "age"}, "both the age and the length"),
        ("age,length\n1,2\n", {"age_unit": "month"}, "Did you mean 'months'"),
        ("age,length\n1,NA\n", {}, "Every row has a missing length"),
        ("age,length\n1,inf\n", {}, "row 2: inf is infinite"),
        ("age,length,w\n1,2,0\n", {"weights": "w"}, "not a possible weight"),
        ("age,length,s\n1,2,4\n1,2,5\n", {"where": {"s": "6"}}, "present are: 4, 5"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(InputError, match=message):
        of(text, **options)


@pytest.mark.parametrize(
    ("row", "code"),
    [
        ("-99,5", "-99"),
        ("-1,5", "-1"),
        ("99,5", "99"),
        ("5+,5", "5+"),
        ("2,<10", "<10"),
        ("2,0", "0"),
        ("2,3²", "3²"),
        ("YOY,", "YOY"),
        ("2,9999", "9999"),
    ],
)
def test_a_code_is_an_error_until_it_is_declared(row, code):
    text = "age,length\n0,10\n1,20\n2,30\n3,35\n4,38\n" + row
    with pytest.raises(InputError, match=r"row 7.*--missing") as error:
        of(text)
    assert code in str(error.value)
    prepared = of(text, missing=[code])
    assert prepared.groups[0].age.tolist() == [0, 1, 2, 3, 4]
    assert "Left out 1 of 6 rows" in prepared.warnings[0]


def test_a_code_for_one_column():
    assert of("age,length\n9,10\n1,9\n", missing="length=9").groups[0].age.tolist() == [9]


def test_missing_values_are_counted():
    prepared = of("age,length\n1,\nNA,2\n3,NaN\n.,4\n5,6\n")
    assert prepared.groups[0].left_out == 4
    assert prepared.warnings == ("Left out 4 of 5 rows for a missing age or length: rows 2, 3, 4, 5.",)


@pytest.mark.parametrize(
    "make",
    [
        lambda: [1, 2, None],
        lambda: ("1", "2.0", ""),
        lambda: np.array([1, 2, np.nan], ">f4"),
        lambda: np.ma.array([1, 2, 3], mask=[0, 0, 1]),
        lambda: pd.Series([1, 2, None], dtype="Int8"),
        lambda: pd.Categorical([1, 2, None]),
        lambda: jnp.array([1, 2, np.nan], jnp.bfloat16),
    ],
)
def test_arrays_of_any_kind(make):
    for prepared in (prepare(age=make(), length=[4, 5, 6]), prepare({"age": make(), "length": [4, 5, 6]})):
        assert prepared.groups[0].age.dtype == np.float64
        assert prepared.groups[0].age.tolist() == [1, 2]


@pytest.mark.parametrize(
    "age", [[1], 2.0, "age", None, [[1, 2], [3, 4]], [True, False], [1j, 2], pd.Series([1, 2], index=[1, 0])]
)
def test_bad_arrays(age):
    with pytest.raises(InputError):
        prepare(age=age, length=pd.Series([4, 5]))


def test_groups_are_in_natural_order_with_plain_labels():
    prepared = of("site,age,length\n10,1,5\n,1,5\n2,1,5\n4,NA,5\n2,2,6\n", by="site")
    assert groups(prepared) == [(2, 2), (4, 0), (10, 1), (None, 1)]
    assert type(prepared.groups[0].group["site"]) is int
    assert "1 fish with no label in 'site'" in prepared.warnings[1]
    named = prepare(age=[1] * 3, length=[2] * 3, by=["s10", "s9", "s10"])
    assert groups(named) == [("s9", 1), ("s10", 2)]


def test_labels_that_differ_in_case_or_spaces_are_one():
    text = "site,sex,age,length\nNew Bay,F,1,5\nnewbay,f,1,5\nNew  Bay,F,1,5\nNA,M,1,5\n007,M,1,5\n"
    prepared = of(text, by=["site", "sex"])
    assert groups(prepared) == [("007", "M", 1), ("NA", "M", 1), ("New Bay", "F", 3)]
    assert "'New Bay' and 'newbay' as 'New Bay'" in prepared.warnings[0]


def test_labels_that_are_equal_as_numbers_are_warned_of():
    assert "1.1 and 1.10" in of("haul,age,length\n1.1,1,5\n1.10,2,6\n", by="haul").warnings[0]


@pytest.mark.parametrize("wanted", ["4", "4.0", 4, 4.0, np.int64(4), ["4"]])
def test_where_ignores_the_rows_it_excludes(wanted):
    prepared = of("site,age,length\n4,1,5\n4.5,3+,-9\n4,2,6\n", where={"Site": wanted})
    assert (prepared.rows, prepared.filtered, prepared.groups[0].age.tolist()) == (3, 1, [1, 2])


def test_weights_and_clusters():
    text = "age,length,w,haul\n1,5,2,b\n2,6,,a\n3,7,1,a\n4,8,1,\n5,9,3,\n"
    (sample,) = of(text, weights="w", cluster="haul").groups
    assert (sample.weights.tolist(), sample.cluster.tolist()) == ([2, 1, 1, 3], [1, 0, 2, 3])


def noisy(seed):
    rng = np.random.default_rng(seed)
    age = rng.uniform(0.1, rng.choice([2, 10, 40]), rng.choice([12, 30, 300, 3000]))
    age = np.ceil(age) if seed % 3 == 0 else age
    mean = 50 * (1 - np.exp(-3 * age / age.max() - 0.2))
    return age, mean * rng.lognormal(0, 0.25, len(age)) if seed % 2 else np.abs(rng.normal(mean, 4.5))


def test_ordinary_noise_is_not_outlying():
    for seed in range(200):
        age, length = noisy(seed)
        assert prepare(age=age, length=length).warnings == (), seed


@pytest.mark.parametrize(("column", "factor"), [("length", 10), ("length", 0.1), ("age", 10)])
def test_a_slipped_decimal_point_is_kept_and_warned_of(column, factor):
    age = np.linspace(0.5, 8, 40)
    frame = pd.DataFrame({"age": age, "length": 50 * (1 - np.exp(-0.4 * age)) + np.sin(age * 40)})
    frame.loc[25, column] *= factor
    prepared = of(frame.to_csv(index=False))
    assert len(prepared.groups[0].age) == 40
    assert "kept in the fit: row 27 (" in prepared.warnings[0]


@pytest.mark.parametrize(("unit", "value"), [("months", 48), ("weeks", 1461 / 7), ("days", 1461)])
def test_age_units(unit, value):
    assert prepare(age=[value], length=[1], age_unit=unit).groups[0].age[0] == pytest.approx(4)
    assert "--age-unit" in prepare(age=[value], length=[1]).seasonal_warnings[0]
    assert f"--age-unit {unit}" in of(f"age,length\n{unit},mm\n1,2\n").warnings[0]


def test_anchoveta_in_months_equals_the_same_data_in_years(data_dir):
    frame = pd.read_csv(data_dir / "AnchovetaChile.csv")
    months = prepare(data_dir / "AnchovetaChile.csv", age_unit="months")
    years = prepare(age=frame["age.mon"] / 12, length=frame["tl.cm"])
    np.testing.assert_array_equal(months.groups[0].age, years.groups[0].age)
    np.testing.assert_array_equal(months.groups[0].length, years.groups[0].length)
    assert months.warnings == months.seasonal_warnings == ()


def test_whole_years_beside_decimal_ages(data_dir):
    frame = read_table(data_dir / "Mosquitofish.csv")
    (warning,) = prepare(frame).warnings
    assert "--age age2" in warning
    assert prepare(frame, age="age2").warnings == prepare(frame, age="age2", by="site").warnings == ()


@pytest.mark.parametrize("name", ["Bonito", "AHerringChile", "Croaker2", "Kimura"])
def test_public_files_read_as_in_pandas_and_draw_no_warning(data_dir, name):
    frame = read_table(data_dir / f"{name}.csv")
    pd.testing.assert_frame_equal(frame, pd.read_csv(data_dir / f"{name}.csv"))
    assert prepare(frame).warnings == prepare(frame).seasonal_warnings == ()
