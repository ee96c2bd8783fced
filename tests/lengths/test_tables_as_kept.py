"""Tables of lengths as people keep them: turned, headed by months or years, with open classes, or from TropFishR."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxvbgf import InputError, read_table
from jaxvbgf.lengths.samples.prepare import prepare_frequencies

CASES = Path(__file__).parents[1] / "cases"
TURNED = pd.read_csv(CASES / "lengths_transposed.csv")
COUNTS = TURNED.iloc[:, 1:].to_numpy()
MONTHS = pd.DatetimeIndex(TURNED["date"])
LOWER = np.arange(2, 28)


def from_file(frame, **options):
    return read_table(io.StringIO(frame.to_csv(index=False, **options)))


def wide(headings=TURNED["date"], lengths=LOWER + 0.5):
    table = pd.DataFrame(COUNTS.T, columns=list(headings))
    table.insert(0, "ML", lengths)
    return table


def turned(headings):
    return TURNED.set_axis(["date", *headings], axis=1)


def assert_is_the_clean_table(prepared, dates=MONTHS, counts=COUNTS):
    found = prepared.groups[0].trimmed()
    np.testing.assert_array_equal(found.counts, counts[:, :-1])  # the last bin is empty
    assert (found.first_edge, found.width) == (2, 1)
    assert found.dates.tolist() == list(dates.date)


@pytest.mark.parametrize(
    ("name", "dates", "note"),
    [
        ("transposed.csv", MONTHS, "one length class each"),
        ("lfq.rds", MONTHS, "TropFishR"),
        ("mon_yy.csv", MONTHS, "Read 'Jul-21' as July 2021"),
        ("x_ydm.csv", MONTHS, "as year, day, month"),
        ("plus.csv", MONTHS, "open end"),
        ("months_no_year.csv", MONTHS - pd.DateOffset(years=20), "follow one another from 'Jul'"),
        ("years.csv", pd.date_range("2010-07-01", periods=12, freq="12MS"), "at 1 July"),
    ],
)
def test_each_file_gives_the_counts_of_its_clean_twin(name, dates, note):
    prepared = prepare_frequencies(CASES / f"lengths_{name}")
    assert_is_the_clean_table(prepared, dates)
    assert note in " ".join(prepared.notes)
    assert f"Read 12 dates, from {dates[0].date()} to {dates[-1].date()}." in prepared.notes
    assert not prepared.warnings


@pytest.mark.parametrize(
    "table",
    [
        lambda: TURNED.set_index("date").rename(columns=float),
        lambda: from_file(TURNED.rename(columns={"date": ""})),
        lambda: from_file(TURNED.rename(columns={"date": "Month"}).assign(Month=MONTHS.strftime("%b-%y"))),
        lambda: from_file(turned(f"X{edge}.5" for edge in LOWER)),
        lambda: from_file(turned(f"{edge},5" for edge in LOWER), sep=";"),
        lambda: from_file(turned(f"{edge}-{edge + 1} cm" for edge in LOWER)),
        lambda: from_file(turned([*(f"{edge}-{edge}.9" for edge in LOWER[:-1]), "27+"])),
        lambda: from_file(TURNED.assign(Total=COUNTS.sum(axis=1))),
        lambda: read_table(io.StringIO("Catch by month\n\n" + TURNED.to_csv(index=False))),
        lambda: from_file(wide(MONTHS.strftime("%B.%y")).iloc[:, ::-1]),
        lambda: from_file(wide((MONTHS - pd.Timestamp("1899-12-30")).days)),
        lambda: from_file(wide().assign(Set=1)),
        lambda: from_file(wide(MONTHS.strftime("X%Y.%d.%m"))),
        lambda: from_file(wide(lengths=[*(LOWER[:-1] + 0.5), ">27"])),
        lambda: wide(MONTHS.strftime("%b-%y")).melt("ML", var_name="date", value_name="count"),
    ],
)
def test_other_spellings_give_the_same_counts(table):
    assert_is_the_clean_table(prepare_frequencies(table()))


def test_a_turned_table_has_groups_and_conditions():
    both = from_file(pd.concat([TURNED.assign(sex="F"), TURNED[:5].assign(sex="M")]))
    assert [len(group.dates) for group in prepare_frequencies(both, by="sex").groups] == [12, 5]
    assert_is_the_clean_table(prepare_frequencies(both, where="sex=F"))


def test_plain_years_are_headings_and_rising_measurements_are_not():
    assert prepare_frequencies(from_file(wide(range(2010, 2022)))).groups[0].dates[-1] == np.datetime64("2021-07-01")
    with pytest.raises(InputError, match="No row of column names"):
        read_table(io.StringIO("a,10,20,30,40,50\nb,11,22,31,42,49\nc,9,19,28,37,44\n"))


def test_months_with_no_year_may_run_backwards():
    table = wide(MONTHS.strftime("%b")).iloc[:, ::-1]
    assert_is_the_clean_table(prepare_frequencies(table), MONTHS - pd.DateOffset(years=20))


def test_months_sorted_by_name_are_of_one_year():
    table = wide(MONTHS.strftime("%b")).set_index("ML").sort_index(axis=1)
    dates = pd.date_range("2001-01-01", periods=12, freq="MS") + pd.Timedelta(days=14)
    assert_is_the_clean_table(prepare_frequencies(table), dates, np.roll(COUNTS, 6, axis=0))


def test_a_date_with_no_fish_is_left_out_with_a_warning():
    prepared = prepare_frequencies(CASES / "lengths_empty_month.csv")
    assert_is_the_clean_table(prepared, MONTHS.delete(3), np.delete(COUNTS, 3, axis=0))
    assert prepared.warnings == ("There are no fish on 2021-10-15: left out.",)


def test_fish_in_open_classes_are_left_out_and_counted():
    table = wide(lengths=["<3", *(f"{edge}-{edge + 1}" for edge in LOWER[1:-1]), "27+"])
    table.iloc[-1, 1] = 7
    prepared = prepare_frequencies(table)
    np.testing.assert_array_equal(prepared.groups[0].counts, COUNTS[:, 1:-1])
    assert prepared.left_out == 2
    assert "Left out 12 fish in length classes with an open end" in prepared.warnings[0]


def test_months_that_were_read_as_days_get_a_warning():
    (warning,) = prepare_frequencies(CASES / "lengths_ydm_day1.csv").warnings
    assert "from 2021-01-07 to 2022-01-06, all fall on days 1 to 12 of January" in warning
    assert "write it as 2021-07-01" in warning
    assert (
        "span only 2 days"
        in prepare_frequencies(wide().iloc[:, :3].set_axis(["ML", "2021-01-07", "2021-01-09"], axis=1)).warnings[0]
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (wide([f"{month:%b}-{day}" for month, day in zip(MONTHS, [14, 21, 18] * 4, strict=True)]), "year or in a day"),
        (wide(MONTHS.strftime("%d-%b")), "heading '15-Jul' is not a date"),
        (wide(["2021-13-07", *(MONTHS[1:] - pd.Timedelta(days=14)).astype(str)]), "heading '2021-13-07' is not a date"),
        (wide(lengths=[*(LOWER[:-1] + 0.5), "20+"]), "overlaps other bins"),
        (turned([*(LOWER[:-1] + 0.5), "27.5x"]), "heading '27.5x' is not a number"),
    ],
)
def test_what_cannot_be_read_is_refused_with_advice_that_can_work(table, message):
    with pytest.raises(InputError, match=message) as refusal:
        prepare_frequencies(table)
    assert "--missing" not in str(refusal.value)


def test_tropfishr_objects_in_a_workspace():
    (found,) = prepare_frequencies(read_table(CASES / "lfq.rda", r_object="lfq")).groups
    assert found.counts.tolist() == [[30, 50, 12], [0, 21, 44]]
    assert (found.midpoints.tolist(), found.dates.astype(str).tolist()) == ([11, 13, 15], ["2023-01-15", "2023-03-20"])
    assert list(read_table(CASES / "lfq.rda")) == ["age", "length"]
    with pytest.raises(InputError, match="3 midLengths and 2 dates, but its catch is 2 by 3"):
        read_table(CASES / "lfq.rda", r_object="turned")
