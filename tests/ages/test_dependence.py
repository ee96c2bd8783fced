"""Rows that are not independent fish: the flags, the counts, and the verdict where the visits are known."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb
from scripts import check_repeats
from scripts.check_repeats import Units

CASES = Path(__file__).parents[1] / "cases"
REPEATED, RESTARTING, OWN_K = (CASES / f"{name}.csv" for name in ("repeated_fish", "ids_restart", "own_k"))
QUICK = ("--model", "typical", "--bootstrap", 0)


def flags(fit):
    return {flag.code: flag.message for flag in fit.flags}


def test_repeated_fish_are_flagged_and_counted_apart_from_their_rows(cli, tmp_path):
    run = cli("fit", REPEATED, *QUICK, "--out", tmp_path)
    assert "96 lengths of 12 fish" in run.out and "96 fish" not in run.out
    assert "repeated_fish:" in run.out and "--vary fish_id=Linf,K" in " ".join(run.out.split())
    page = (tmp_path / "report.html").read_text()
    assert "96 lengths of 12 fish" in page and "96 fish" not in page
    (stored,) = json.loads((tmp_path / "results.json").read_text())["fits"]
    assert (stored["n"], stored["animals"]) == (96, 12)
    (fit,) = vb.load(tmp_path).fits
    assert (fit.animals, pickle.loads(pickle.dumps(fit)).animals) == (12, 12)


def test_noticing_the_fish_changes_no_number():
    noticed, unaware = vb.fit(REPEATED), vb.fit(pd.read_csv(REPEATED).drop(columns="fish_id"))
    assert unaware.animals == 96 and "repeated_fish" not in flags(unaware)
    assert noticed.bootstrap(20).samples.equals(unaware.bootstrap(20).samples)


@pytest.mark.parametrize("option", ["random_effect", "cluster"])
def test_naming_the_fish_lowers_the_flag(option):
    assert "repeated_fish" not in flags(vb.fit(REPEATED, **{option: "fish_id"}))


def test_a_test_of_groups_is_cautioned_by_repeats():
    table = pd.read_csv(REPEATED)
    assert "repeated_fish" in vb.compare_groups(table.assign(sex=table["fish_id"] < "F07"), by="sex").caution


def test_numbers_that_restart_name_the_column_that_parts_them():
    with pytest.warns(vb.DataWarning, match="restart in each 'lake'.*--random-effect lake --random-effect fish_no"):
        merged = vb.fit(RESTARTING, error="auto", random_effect="fish_no")
    apart = vb.fit(RESTARTING, error="auto", random_effect=["lake", "fish_no"])
    assert (round(merged.aic), round(apart.aic), apart.animals) == (1076, 824, 18)
    assert "repeated_fish" in flags(merged) and not apart.flags


def test_fish_with_their_own_k_are_flagged():
    assert "--vary fish_id=Linf,K" in flags(vb.fit(OWN_K, random_effect="fish_id"))["units_differ"]
    assert "units_differ" not in flags(vb.fit(OWN_K))


@pytest.mark.parametrize(
    ("units", "differ"),
    [
        (Units(k=0.3), True),
        (Units(linf=0.1), True),
        (Units(offset=25), False),
        (Units(offset=25, noise="cv beside an offset", sd=0.05), False),
        (Units(25, "one", each=6, offset=20), False),
    ],
)
def test_units_differ_by_their_growth_and_not_by_an_offset(units, differ):
    fits = (vb.fit(units(np.random.default_rng(seed)), random_effect="unit") for seed in range(10))
    assert sum(("units_differ" in flags(fit)) == differ for fit in fits) >= 9


def test_repeats_are_noticed_only_where_there_are_some():
    assert [line for line, met in check_repeats.repeated_rows(10, seed=1) if not met] == []


def test_visits_that_differ_are_not_taken_for_seasons_once_their_dates_are_known():
    table, models = check_repeats.visited(0.04, 0, 0, np.random.default_rng(10)), ["typical", "somers"]
    decimal = table.assign(age=vb.decimal_age(table["age"], table["date"]))
    assert not vb.compare(decimal.drop(columns="date"), models=models).table["supported"][0]
    for dated in (vb.compare(table, date="date", models=models), vb.compare(decimal, models=models)):
        assert dated.table["supported"][0]
        assert "--random-effect date" in flags(dated.fits[0])["clustered"]
