"""The test of whether modes move, and the range of K that follows from it. `scripts/check_lengths.py` has many more."""

from dataclasses import replace

import numpy as np
import pytest

from jaxvbgf.lengths.elefan.progression import find_progression
from jaxvbgf.lengths.parameters import MODELS, search_ranges
from jaxvbgf.lengths.samples.prepare import prepare_frequencies
from scripts.length_populations import FAST, SLOW, Survey, every

ALL_YEAR = replace(FAST, pulsed=0, recruitment_sd=0, c=0)


def frequencies(data):
    return prepare_frequencies(data).groups[0].trimmed()


def progression(data):
    found = frequencies(data)
    return find_progression(found.counts, found.years)


@pytest.mark.parametrize(
    "survey",
    [Survey(every(1, 12), 200, size_sd=0.8, schools=5), Survey(every(3, 4), 200), Survey(every(2, 3), 300)],
    ids=["clustered and of uneven size", "four dates", "three dates"],
)
def test_it_tells_cohorts_from_fish_that_are_born_all_year(survey):
    still, moving = (
        sum(progression(stock.surveyed(survey, seed)).absent for seed in range(10)) for stock in (ALL_YEAR, SLOW)
    )
    assert still >= 8
    assert moving <= 1


def test_modes_that_move_backwards_or_not_at_all_are_no_growth():
    found = frequencies(FAST.sample(200, seed=1))
    assert not find_progression(found.counts, found.years).absent
    assert find_progression(found.counts[::-1], found.years).absent
    assert find_progression(found.counts[0] * np.arange(1, 13)[:, None] / 7, found.years).p == 1


@pytest.mark.parametrize("name", ["alba", "synLFQ4"])
def test_the_public_data_progress(data_dir, name):
    assert not progression(data_dir / f"lfq_{name}.csv").absent


def test_the_standing_modes_of_gill_nets_do_not_rule_out_the_true_k():
    fish = replace(FAST, pulsed=0.4).surveyed(Survey(every(1, 24), 300, meshes=(0.5, 0.8)), seed=0)
    ranges, _ = search_ranges(MODELS["typical"], frequencies(fish), progression(fish), None, None)
    assert ranges["K"][0] < FAST.k < ranges["K"][1] < 10
