"""Noticing the column that identifies animals."""

import numpy as np
import pandas as pd
import pytest

from jaxvbgf.samples.individuals import Records, is_identifier, repeated_individuals
from jaxvbgf.samples.table import Table


def followed(fish=12, times=6, seed=0):
    """Simulated animals, each measured at every time."""
    rng = np.random.default_rng(seed)
    animal, time = np.repeat(np.arange(fish), times), np.tile(np.arange(1.0, times + 1), fish)
    size = rng.normal(500, 50, fish)[animal] * (1 - np.exp(-0.3 * time)) + rng.normal(0, 3, len(time))
    return pd.DataFrame({"fish": animal + 1, "t": time, "size": size})


def found_in(frame):
    records = Records(np.ones(len(frame), bool), frame["t"].to_numpy(), frame["size"].to_numpy())
    found = repeated_individuals(Table(frame), records, ["t", "size"])
    return found and (found.columns, found.animals)


@pytest.mark.parametrize("name", ["ID", "fish", "FishID", "fish_no", "Fish #", "PIT tag no.", "tag", "id_pez"])
def test_headings_of_identifiers(name):
    assert is_identifier(name)


@pytest.mark.parametrize("name", ["sex", "lake_id", "haul no", "No. fish", "tag type", "fish length", "year", "number"])
def test_headings_of_other_things(name):
    assert not is_identifier(name)


def test_an_identifier_is_found_by_its_name_or_by_its_values():
    assert found_in(followed()) == (("fish",), 12)
    assert found_in(followed().rename(columns={"fish": "Seed"})) == (("Seed",), 12)
    assert found_in(followed().rename(columns={"fish": "lake"})) is None


def test_numbers_that_restart_are_told_apart():
    frame = followed().assign(lake=lambda f: (f.fish - 1) // 4, fish=lambda f: (f.fish - 1) % 4 + 1, sex="F")
    assert found_in(frame) == (("lake", "fish"), 12)


def test_animals_measured_once_are_not_repeated():
    frame = followed(120).groupby("fish").sample(1, random_state=0)
    assert found_in(frame) is None
    assert found_in(frame.assign(fish=np.tile(np.arange(30), 4), year=np.repeat(np.arange(4), 30))) is None
    assert found_in(frame.assign(fish=np.tile(np.arange(30), 4))) is None
    assert found_in(frame.assign(fish=["A1", "A2", *["untagged", None] * 59])) is None
