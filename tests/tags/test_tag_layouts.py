"""Tags as people keep them: a row for each capture, other headings, notes, and animals that come back."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxvbgf.errors import InputError
from jaxvbgf.tags import prepare as tags
from jaxvbgf.tags.prepare import prepare_tags
from scripts import check_tags

CASES = Path(__file__).parents[1] / "cases"
LONG, WIDE = (pd.read_csv(CASES / f"tags_{name}.csv") for name in ("long", "repeated"))
CLEAN = pd.read_csv(CASES / "tags_note_in_unrecaptured.csv")[:40].astype({"L1": float})


def animals(data, **options):
    (found,) = prepare_tags(data, **options).groups
    return found


def numbers(found):
    found = found.ordered()
    return [values.tolist() for values in (found.l1, found.l2, found.t1, found.t2, found.units())]


@pytest.mark.parametrize("options", [{}, {"id": "tag"}])
def test_a_row_for_each_capture_is_its_twin_with_a_row_for_each_recapture(options):
    twin = numbers(animals(WIDE, id="tag"))
    assert numbers(animals(CASES / "tags_long.csv", **options)) == twin
    renamed = LONG.assign(tag=LONG["tag"].str[1:].astype(int).rsub(14)).sample(frac=1, random_state=1)
    assert numbers(animals(renamed, **options)) == twin


def test_captures_under_any_headings_or_as_arrays():
    twin = numbers(animals(LONG))
    assert numbers(animals(LONG.set_axis(["PIT tag", "Capture date", "FL (cm)"], axis=1))) == twin
    assert numbers(animals(LONG.set_axis(["a", "b", "c"], axis=1), id="a", t1="b", l1="c")) == twin
    assert numbers(animals(None, id=LONG["tag"], t1=LONG["date"], l1=LONG["length"])) == twin
    with pytest.raises(InputError, match=r"which rows are of one animal.*--id"):
        prepare_tags(LONG.drop(columns="tag"))


def test_every_row_of_captures_is_accounted_for():
    more = [
        ("B1", "2019-01-01", "about 40"),
        ("B2", "spring", 30),
        ("A00", "2021-01-01", None),
        (None, "2019-01-01", 9),
    ]
    found = prepare_tags(pd.concat([LONG, pd.DataFrame(more, columns=LONG.columns)], ignore_index=True))
    assert (found.rows, found.left_out, found.counts) == (79, 4, {"not_recaptured": 2, "release_rows": 15})
    assert found.warnings[1].startswith("2 of 17 tagged animals had no recapture")
    assert found.warnings[0].startswith("Left out 2 of 79 rows for a missing length or label")
    assert numbers(found.groups[0]) == numbers(animals(LONG))


def test_an_animal_is_in_the_group_of_its_release_and_conditions_that_part_it_are_told():
    table = LONG.assign(sex=np.where(LONG["tag"].duplicated(), None, np.where(LONG["tag"] < "A05", "F", "M")))
    found = prepare_tags(table, by="sex")
    assert [(own.group, own.individuals) for own in found.groups] == [({"sex": "F"}, 5), ({"sex": "M"}, 10)]
    assert not found.warnings
    assert "some captures of" in prepare_tags(LONG, where="date<2021-01-01").warnings[-1]


def in_lakes(table):
    number = table["tag"].str[1:].astype(int)
    return table.assign(tag=number % 5 + 1, lake=np.array(["Ara", "Bo", "Cu"])[number // 5])


def test_captures_whose_numbers_restart_are_not_joined():
    found = prepare_tags(in_lakes(LONG), id="tag")
    assert numbers(found.groups[0]) == numbers(animals(LONG))
    assert "--id lake --id tag" in found.warnings[0]
    grouped = prepare_tags(in_lakes(LONG), by="lake")
    assert ([own.counted for own in grouped.groups], grouped.warnings) == (["20 recaptures of 5 animals"] * 3, ())
    assert "labels were used again" in prepare_tags(in_lakes(LONG).drop(columns="lake")).warnings[-1]


def test_recaptures_whose_numbers_restart_name_the_column_that_parts_them():
    table = in_lakes(WIDE)
    assert (animals(table).identifier, animals(table).individuals) == (("lake", "tag"), 15)
    assert "--id lake --id tag" in prepare_tags(table, id="tag").warnings[0]
    assert not prepare_tags(table, id="tag", by="lake").warnings
    assert numbers(animals(table, id=["lake", "tag"])) == numbers(animals(WIDE, id="tag"))


def test_a_recapture_with_no_label_is_an_animal_of_its_own():
    found = prepare_tags(WIDE.assign(tag=WIDE["tag"].mask(WIDE.index < 2)), id="tag")
    assert (found.groups[0].individuals, "2 rows with no label in 'tag'" in found.warnings[0]) == (17, True)


def test_repeats_are_noticed_only_where_there_are_some():
    shares = check_tags.flagged(16)
    assert [shares.pop(name) for name in ("repeats", "repeats, without dates")] == [1, 1]
    assert max(shares.values()) == 0


@pytest.mark.parametrize("name", ["note_in_unrecaptured", "rel_recap"])
def test_each_file_is_its_clean_twin(name):
    assert numbers(animals(CASES / f"tags_{name}.csv")) == numbers(animals(CLEAN))


def test_notes_in_rows_that_are_not_used_are_counted():
    found = prepare_tags(CASES / "tags_note_in_unrecaptured.csv")
    assert found.warnings[0].startswith("3 of 43 tagged animals had no recapture")
    words = CLEAN.astype(object)
    words.loc[0, ["recapture date", "L2"]] = "not seen again"
    assert prepare_tags(words).counts["not_recaptured"] == 1
    words.loc[1, "L1"] = "about 40"
    with pytest.raises(InputError, match="'about 40' is not a number"):
        prepare_tags(words)


def test_lengths_named_in_camel_case_beside_a_time_at_liberty():
    twin = pd.read_csv(CASES / "tags_lenRel.csv").set_axis(["l1", "l2", "dt"], axis=1)
    assert numbers(animals(CASES / "tags_lenRel.csv")) == numbers(animals(twin))


@pytest.mark.parametrize(
    "headings",
    [
        "DateTagged,DateRecaptured,TL_tagging_cm,TL_recap_cm",
        "RELDATE,RECDATE,RELLEN,RECLEN",
        "date of release,date of recovery,Initial length (mm),Final length (mm)",
        "date,recap date,length,recap length",
        "date_1,date_2,FL1,FL2",
    ],
)
def test_columns_are_found_by_their_event_and_quantity(headings):
    found = prepare_tags(CLEAN.set_axis(["tag", *headings.split(",")], axis=1))
    assert (numbers(found.groups[0]), found.warnings) == (numbers(animals(CLEAN)), ())


def test_all_that_is_missing_or_doubtful_is_in_one_message():
    with pytest.raises(InputError, match=r"could be 'rel_FL' or 'rel_TL'.*--l1.*--l2.*--t1.*--t2.*--dt"):
        prepare_tags(CLEAN.set_axis(["tag", "a", "b", "rel_FL", "rel_TL"], axis=1))
    assert "not growth" in prepare_tags(CLEAN.rename(columns={"L1": "rel_FL", "L2": "rec_TL"})).warnings[0]


@pytest.mark.parametrize("dropped", ["recapture date", "release date"])
def test_one_date_beside_days_at_liberty_gives_seasons(dropped):
    days = (pd.to_datetime(CLEAN["recapture date"]) - pd.to_datetime(CLEAN["release date"])).dt.days
    found, twin = animals(CLEAN.drop(columns=dropped).assign(days_at_liberty=days)), animals(CLEAN)
    assert found.dated
    np.testing.assert_allclose([found.t1, found.t2], [twin.t1, twin.t2], atol=1 / 365, rtol=0)


@pytest.mark.parametrize("date", [None, "spring"])
def test_a_date_that_nobody_asked_for_costs_no_row(date):
    table = CLEAN.drop(columns="recapture date").assign(dt=1.5)
    table.loc[3, "release date"] = date
    found = prepare_tags(table)
    assert (found.groups[0].dated, found.left_out) == (False, 0)
    assert found.warnings[0].startswith("The dates were not used")


def test_the_span_of_the_dates_is_known_and_months_read_as_days_are_told():
    assert animals(CLEAN).span == (CLEAN["release date"].min(), CLEAN["recapture date"].max())
    table = CLEAN.assign(**{"release date": [f"2017-01-{1 + row % 12:02}" for row in range(40)]})
    assert "1 to 12 of January" in prepare_tags(table).warnings[0]


def test_more_recaptures_than_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(tags, "MOST_RECAPTURES", 39)
    with pytest.raises(InputError, match=r"40 recaptures, past the limit of 39.*--where"):
        prepare_tags(CLEAN)
    assert len(animals(CLEAN, where="tag_num<40").l1) == 39
