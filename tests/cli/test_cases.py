"""Files as their owners have them, through the command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb

CASES = Path(__file__).parents[1] / "cases"


def test_whole_years_get_one_short_note(cli):
    run = cli("fit", CASES / "counts_expanded.csv", "--bootstrap", 0)
    (note,) = [line for line in run.err.splitlines() if "not fitted" in line]
    assert note.startswith("Note: somers and pauly") and "gompertz and logistic" in note and len(note) < 200
    assert "Warning" not in run.err and "ot fitted" not in run.out


def test_date_is_not_advised_when_it_was_given(cli, tmp_path):
    pd.read_csv(CASES / "counts_expanded.csv").assign(date="2020-01-01").to_csv(tmp_path / "fish.csv", index=False)
    run = cli("fit", tmp_path / "fish.csv", "--date", "date", "--bootstrap", 0)
    assert "not fitted" in run.err and "--date" not in run.err


def test_age_0_fish_are_blamed_when_the_curve_is_held_at_0(cli):
    run = cli("fit", CASES / "age0.csv", "--model", "typical", "--error", "lognormal", "--fix", "t0=0")
    assert run.status == 2 and "no length at age 0" in run.err and "fish are that young" in run.err


def test_several_groups_end_with_a_line_each(cli):
    run = cli("fit", CASES / "juveniles.csv", "--by", "sex", "--common", "", "--bootstrap", 0)
    *_, header, _, females, males = run.out.splitlines()
    assert header.split()[:4] == ["fish", "best", "Linf", "K"]
    assert females.split()[:4] == ["sex", "F", "81", "typical"] and males.split()[:3] == ["sex", "M", "79"]
    assert "--common ''" in cli("groups", CASES / "juveniles.csv", "--by", "sex").err


def test_weights_that_look_like_counts(cli):
    assert "--count count" in cli("fit", CASES / "counts.csv", "--weights", "count", "--bootstrap", 0).err
    printed = json.loads(cli("fit", CASES / "counts.csv", "--count", "count", "--bootstrap", 9, "--format", "json").out)
    assert printed["fits"][0]["n"] == 600 and printed["format_version"] == 2


def test_richards_finds_a_curve_that_starts_after_the_youngest_age():
    fit = vb.fit(CASES / "richards_miss.csv", model="richards")
    assert fit.rss == pytest.approx(124_619.4, abs=0.5) and np.sum(fit.residuals**2) == pytest.approx(fit.rss)
    assert fit.params.tolist() == pytest.approx([642.952, 0.0375264, -27.5272, -2.90768], rel=1e-4)
    assert "late_onset" in [flag.code for flag in fit.flags] and fit.predict(0) == 0


def test_richards_loses_no_replicate_at_the_edge():
    fit = vb.fit(CASES / "richards0.csv", model="richards")
    boot = fit.bootstrap(120)
    youngest = fit.problem.length_at(boot.points(slice(0, 120)), 0.0)
    assert boot.failed == 0 and (youngest == 0).sum() >= 5 and np.isfinite(youngest).all()
    for index in np.flatnonzero(youngest == 0)[:2]:
        fish = boot.data(index)
        ours = np.sum((fish["length"] - fit.problem.length_at(boot.points(slice(index, index + 1)), fish["age"])) ** 2)
        assert ours <= np.sum((fish["length"] - fit.predict(fish["age"])) ** 2)
        assert vb.fit_many(fish["age"], fish["length"], model="richards")["rss"][0] == pytest.approx(ours, rel=1e-6)


def test_an_option_of_one_value_that_is_repeated_says_which_it_took(cli):
    file, quick = Path(__file__).parents[1] / "cases" / "two_readers.csv", ("--model", "typical", "--bootstrap", 0)
    both = cli("fit", file, "--age", "reader1", "--age", "reader2", *quick, "--model", "gompertz")
    last = cli("fit", file, "--age", "reader2", *quick, "--model", "gompertz")
    assert both.out == last.out and "times" not in last.err
    assert "--age was given 2 times, but takes one value: used the last, 'reader2'" in both.err
    for command in ("groups", "lengths"):
        assert "--length was given 2 times" in cli(command, file, "--length", "a", "--length", "b").err
    assert "--l1 was given 2 times" in cli("tags", file, "--l1", "a", "--l1", "b").err
