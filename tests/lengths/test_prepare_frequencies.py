"""The three layouts of length data, and what is refused."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

from jaxvbgf import InputError, read_table
from jaxvbgf.lengths.samples.prepare import prepare_frequencies

DATES = ["2023-01-15", "2023-03-20", "2024-06-01"]
COUNTS = np.array([[30, 50, 0, 12, 4, 0], [0, 21, 44, 0, 9, 1], [5, 0, 18, 40, 0, 7]])
MIDPOINTS = [11, 13, 15, 17, 19, 21]
LONG = pd.DataFrame({"date": np.repeat(DATES, 6), "length": MIDPOINTS * 3, "count": COUNTS.ravel()})
FISH = LONG.loc[LONG.index.repeat(LONG["count"]), ["date", "length"]].reset_index(drop=True)


def wide(headings=DATES, lengths=MIDPOINTS):
    return pd.DataFrame({"length": lengths} | dict(zip(headings, COUNTS, strict=True)))


def as_file(frame, **options):
    return read_table(io.StringIO(frame.to_csv(index=False, **options)))


def only(data, **options):
    (frequencies,) = prepare_frequencies(data, **options).groups
    frequencies.check()
    return frequencies


def workbook():
    stream = io.BytesIO()
    wide([datetime.datetime.fromisoformat(date) for date in DATES]).to_excel(stream, index=False)
    return read_table(io.BytesIO(stream.getvalue()))


LAYOUTS = {
    "long": lambda: (LONG, {}),
    "long, shuffled and without zeros": lambda: (LONG[LONG["count"] > 0].sample(frac=1, random_state=1), {}),
    "long, named": lambda: (LONG.set_axis(["a", "b", "c"], axis=1), {"date": "a", "length": "b", "count": "c"}),
    "arrays": lambda: (None, {name: LONG[name].to_numpy() for name in LONG}),
    "year, month and day": lambda: (
        LONG.drop(columns="date").join(
            LONG["date"].str.split("-", expand=True).set_axis(["Year", "Month", "Day"], axis=1)
        ),
        {},
    ),
    "wide, with no name for the lengths": lambda: (as_file(wide().rename(columns={"length": ""})), {}),
    "lower limits": lambda: (LONG.assign(length=LONG["length"] - 1), {"bin_label": "lower"}),
    "fish": lambda: (FISH, {"bin": 2}),
    "fish on the edges": lambda: (FISH.assign(length=FISH["length"] - 1), {"bin": 2}),
    "wide": lambda: (as_file(wide()), {}),
    "wide, day first": lambda: (as_file(wide(["15/01/2023", "20/03/2023", "01/06/2024"]), sep=";"), {}),
    "wide, from R": lambda: (as_file(wide(["X2023.01.15", "X2023.03.20", "X2024.06.01"])), {}),
    "wide, a workbook": lambda: (workbook(), {}),
    "wide, Excel's day numbers": lambda: (wide(["44941", "45005", "45444"]), {}),
    "wide, blanks": lambda: (as_file(wide().replace(0, np.nan)), {}),
    "wide, a pivot": lambda: (LONG.astype({"date": "M8[s]"}).pivot(index="length", columns="date", values="count"), {}),
    "both limits": lambda: (as_file(wide(lengths=[f"{m - 1}-{m + 1}" for m in MIDPOINTS])), {}),
    "inclusive limits": lambda: (as_file(wide(lengths=[f"{m - 1} to {m + 0.9}" for m in MIDPOINTS])), {}),
    "R's cut": lambda: (as_file(wide(lengths=[f"[{m - 1},{m + 1})" for m in MIDPOINTS])), {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_counts(layout):
    data, options = LAYOUTS[layout]()
    found = only(data, **options)
    np.testing.assert_array_equal(found.counts, COUNTS)
    assert found.midpoints.tolist() == MIDPOINTS
    assert found.dates.astype(str).tolist() == DATES


def test_headings_may_be_months():
    assert only(as_file(wide(["Jan 2023", "2023-03", "June 2024"]))).dates.astype(str)[1] == "2023-03-15"


def test_bins_that_are_left_out_everywhere_are_empty():
    found = only(LONG[LONG["length"] != 15])
    np.testing.assert_array_equal(found.counts, np.where(np.array(MIDPOINTS) == 15, 0, COUNTS))


def test_rounded_midpoints_are_even():
    assert only(wide(lengths=np.round(10 + np.arange(6) / 3, 3))).width == pytest.approx(1 / 3, rel=1e-3)


def test_bins_merge_at_multiples_of_the_width_and_keep_the_finer_ones():
    found = only(LONG, bin=4)
    assert found.edges.tolist() == [8, 12, 16, 20, 24]
    assert found.counts[0].tolist() == [30, 50, 16, 0]
    np.testing.assert_array_equal(found.finer.counts, COUNTS)
    assert only(LONG).finer is None
    assert only(LONG).coarser().counts[0].tolist() == [80, 12, 4]


def test_decimal_lengths_fall_in_their_own_bins():
    lengths = np.arange(1, 200) / 10
    assert (only({"date": np.repeat(DATES[:2], 199), "length": np.tile(lengths, 2)}, bin=0.1).counts == 1).all()


@pytest.mark.parametrize(("unit", "step", "width"), [(1, 0.1, 1), (10, 1, 10), (0.01, 0.001, 0.01), (1, 3, 3)])
def test_the_default_width_is_round_and_no_finer_than_the_measurements(unit, step, width):
    lengths = np.round(np.random.default_rng(1).uniform(10, 40, 600) * unit / step) * step
    prepared = prepare_frequencies({"date": DATES * 200, "length": lengths})
    assert prepared.groups[0].width == width
    assert any(f"Chose bins {width:g} wide" in note for note in prepared.notes)


def test_a_month_is_pooled_at_the_mean_date_of_its_fish():
    dates = ["2023-01-01"] * 30 + ["2023-01-21"] * 10 + ["2024-01-09"] * 40
    found = only({"date": dates, "length": np.arange(80) % 7 + 1}, monthly=True, bin=1)
    assert found.dates.astype(str).tolist() == ["2023-01-06", "2024-01-09"]
    assert found.counts.sum(axis=1).tolist() == [40, 40]


def test_groups_share_bins_and_lose_only_their_own_empty_dates():
    males = LONG.assign(sex="M", count=LONG["count"].where(LONG["date"] != DATES[0], 0))
    both = pd.concat([LONG.assign(sex="F"), males], ignore_index=True)
    prepared = prepare_frequencies(both, by="sex")
    assert [(found.group["sex"], len(found.dates)) for found in prepared.groups] == [("F", 3), ("M", 2)]
    assert "no fish of sex M on 2023-01-15" in prepared.warnings[0]
    np.testing.assert_array_equal(only(both, where={"sex": "F"}).counts, COUNTS)


def changed(column, row, value):
    frame = LONG.astype({column: object})
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (changed("length", 1, None), {}, "Left out 1 of 18 rows for a missing length"),
        (changed("count", 1, None), {}, "Took 1 missing count as 0"),
        (pd.concat([LONG, LONG[:2]], ignore_index=True), {}, "Added up 2 counts"),
        (wide().assign(Total=COUNTS.sum(axis=0)), {}, "Passed over 'Total'"),
        (LONG.rename(columns={"count": "n"}), {}, "If column 'n' counts fish"),
        (LONG.assign(count=LONG["count"].where(LONG["date"] != DATES[1], 0)), {}, "no fish on 2023-03-20"),
        (
            wide(lengths=["10-12", "12-14", "14-16", "16-18", "18-20", "20+"]),
            {},
            "8 fish in length classes with an open",
        ),
        (FISH, {"bin": 3}, "false peaks"),
        (FISH[::5], {"bin": 2}, "fewer than 30 fish"),
        (FISH.assign(length=FISH["length"].where(FISH.index != 4, 110)), {"bin": 2}, "Far longer"),
    ],
)
def test_nothing_is_passed_over_in_silence(data, options, message):
    assert any(message in warning for warning in prepare_frequencies(data, **options).warnings)


SHIFTED = pd.DataFrame({"date": np.repeat(DATES[:2], 8), "length": [*range(10, 26, 2), *range(11, 27, 2)], "count": 9})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (LONG[:6], {}, "one date, 2023-01-15"),
        (wide()[["length", DATES[0]]], {}, "one date, 2023-01-15"),
        (LONG.assign(date=np.repeat(["2023-01-01", "2023-01-02", "2023-01-03"], 6)), {"monthly": True}, "one date"),
        (LONG.assign(count=0), {}, "no fish on"),
        (LONG[:0], {}, "no rows"),
        (changed("count", 3, -2), {}, "-2 is a negative count"),
        (as_file(wide().replace(44, -1)), {}, "'2023-03-20', row 4: -1 is a negative count"),
        (changed("count", 3, "many"), {}, "not a number"),
        (wide(lengths=[11, 13, 15, 17, 20, 24]), {}, "20 lies 3 above .* uneven"),
        (wide(lengths=[11, 13, 15, 16, 19, 21]), {}, "16 lies 1 above .* overlap"),
        (wide(lengths=[11, 13, 15, 15.3, 17, 19]), {}, "overlap"),
        (wide(lengths=["10-13", "12-15", "14-17", "16-19", "18-21", "20-23"]), {}, "overlaps the next bin"),
        (wide(lengths=["10-12", "12-14", "14-16", "16-18", "18-20", "20-30"]), {}, "'20-30' .*uneven"),
        ({"length": [1, 2, 3, 4, 5, 7, 9, 11, 13], DATES[0]: [4] * 9}, {}, "from 5 to 13 lie 2 apart"),
        (SHIFTED, {}, "so they overlap"),
        (LONG, {"bin": 3}, "multiple of 2"),
        (LONG, {"bin": 1}, "multiple of 2"),
        (LONG[LONG["length"] < 14], {}, "fewer than three"),
        (FISH, {"bin": 0}, "above 0"),
        (FISH, {"bin": "2"}, "Give a finite number"),
        (FISH, {"bin": 0.001}, "past the limit of 1,000"),
        (FISH, {"bin_label": "lower"}, "each row was taken as one fish"),
        (FISH.assign(length=-FISH["length"]), {}, "not a possible length"),
        (FISH.rename(columns={"date": "when"}), {}, "No column is plainly the date"),
        (wide(["2023-01-15", "2023-02-30", "2023-03-15"]), {}, "heading '2023-02-30' is not a date"),
        (wide(["01/02/2023", "01/03/2023", "01/04/2023"]), {}, "^The heading '01/02/2023' could have the day or"),
        ({"date": pd.date_range("2020-01-01", periods=501), "length": np.arange(501) % 9 + 1}, {}, "limit of 500"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, options, message):
    with pytest.raises(InputError, match=message):
        only(data, **options)
