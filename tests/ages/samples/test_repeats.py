"""Columns that are not the ones meant, and labels that join different fish or hauls."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb
from jaxvbgf.ages.samples.prepare import prepare

CASES = Path(__file__).parents[2] / "cases"
BACK_CALCULATED, RESTARTING = (pd.read_csv(CASES / f"{name}.csv") for name in ("capture_length", "ids_restart"))


def test_a_length_at_capture_beside_ages_at_annuli():
    with pytest.warns(vb.DataWarning, match=r"'TL' is the same in every row of a fish.*--length BC\.Len") as told:
        wrong = vb.fit(BACK_CALCULATED, age="BC.Age")
    right = vb.fit(BACK_CALCULATED, age="BC.Age", length="BC.Len")
    assert len(told) == 1
    assert [wrong.params["t0"], right.params["t0"]] == pytest.approx([-3.18, -0.22], abs=0.01)


def test_an_age_at_capture_beside_lengths_at_annuli():
    (warning,) = prepare(BACK_CALCULATED, age="Est.Age", length="BC.Len").warnings
    assert "age at capture: use --age BC.Age" in warning
    assert not prepare(BACK_CALCULATED, age="BC.Age", length="BC.Len").warnings


def test_another_column_that_is_as_good_a_length():
    table = BACK_CALCULATED.drop(columns="ID")
    assert "'BC.Len' could be meant as well" in prepare(table, age="BC.Age").warnings[0]
    assert not prepare(table, age="BC.Age", length="TL").warnings
    assert not prepare(table.rename(columns={"BC.Len": "length class"}), age="BC.Age").warnings


def test_numbers_that_restart_in_clusters_and_not_across_groups():
    assert "restart in each 'lake'" in prepare(RESTARTING, cluster="fish_no").warnings[0]
    assert not prepare(RESTARTING, random_effect="fish_no", by="lake").warnings
    assert not prepare(RESTARTING, random_effect="lake").warnings


def test_hauls_that_are_numbered_anew_each_year():
    table = vb.datasets.load("example")[["age", "length"]]
    row = np.arange(len(table))
    assert "different hauls" in prepare(table.assign(haul=row % 7, year=row % 2), random_effect="haul").warnings[0]
    assert not prepare(table.assign(haul=row % 8, year=row % 2), random_effect="haul").warnings
