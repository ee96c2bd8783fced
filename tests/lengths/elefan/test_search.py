"""The search and the bootstrap's draws, on arrays."""

import numpy as np
import pytest

from jaxvbgf.lengths.elefan import evolution
from jaxvbgf.lengths.elefan.evolution import Box, Rules, evolve
from jaxvbgf.lengths.elefan.replicates import replicate_counts
from jaxvbgf.lengths.elefan.score import Grid, Scoring, explained_sums, tabulate
from jaxvbgf.lengths.elefan.search import most_central, random_populations, search_key, substreams
from jaxvbgf.models.typical import MODEL
from jaxvbgf.runtime.devices import host

COUNTS = np.random.default_rng(1).poisson(8, (2, 4, 20)).astype(float)
GRID = Grid(np.array([0.1, 0.3, 0.6, 0.9]), 2.0, 1.0)
BOX = Box(np.array([15.0, 0.3, 0.0]), np.array([30.0, 2.0, 1.0]), np.array([False, False, True]))
RULES = Rules(BOX.periodic, np.int32(30), np.float64(np.inf))
POPULATIONS = random_populations(substreams(search_key(1), 4), BOX)._replace(tables=np.array([0, 1, 1, 0], np.int32))
LOOKUP = tabulate(COUNTS, GRID, Scoring(5))[0]


def test_each_population_climbs_in_its_own_table_and_stays_in_the_box():
    points, esp = evolve(MODEL, LOOKUP, POPULATIONS, RULES, host())
    assert ((points >= 0) & (points <= 1)).all()
    for table, start, end, sums in zip(POPULATIONS.tables, POPULATIONS.points, points, esp, strict=True):
        alone = tabulate(COUNTS[table][None], GRID, Scoring(5))[0]
        np.testing.assert_allclose(sums, explained_sums(MODEL, alone, BOX.curves(end), host()), atol=1e-12)
        at_start = explained_sums(MODEL, alone, BOX.curves(start), host())
        assert (sums >= at_start - 1e-12).all()
        assert sums.mean() > at_start.mean()


def test_a_population_owes_nothing_to_its_neighbours():
    together = evolve(MODEL, LOOKUP, POPULATIONS, RULES, host())
    alone = evolve(MODEL, LOOKUP, POPULATIONS.part(slice(2, 3)), RULES, host())
    np.testing.assert_array_equal(together[0][2:3], alone[0])


def test_the_accelerators_layout_gives_the_same_populations():
    points, esp = evolve(MODEL, LOOKUP, POPULATIONS, RULES, host())
    at_once = np.asarray(evolution._evolve_all(host(), (MODEL, True), LOOKUP, POPULATIONS, RULES, np.int32(4)))
    np.testing.assert_allclose(at_once[:, -1], esp, atol=1e-12)
    np.testing.assert_allclose(at_once[:, :-1].transpose(0, 2, 1), points, atol=1e-9)


def test_the_centre_of_times_of_year_lies_across_new_year():
    points = np.array([[0.9], [0.1], [0.95], [0.05], [0.99]])
    assert most_central(points, np.array([True])) == 0.99


def test_replicates_are_multinomial_within_each_date():
    counts = np.array([[30.0, 0, 60, 10], [0, 5, 5, 0], [30, 0, 60, 10]])
    drawn = replicate_counts(counts, 1, slice(0, 2000))
    assert (drawn.sum(axis=2) == counts.sum(axis=1)).all()
    assert not drawn[:, counts == 0].any()
    np.testing.assert_allclose(drawn.mean(axis=0), counts, atol=0.4)
    np.testing.assert_allclose(drawn.var(axis=0), counts * (1 - counts / counts.sum(axis=1, keepdims=True)), rtol=0.12)
    assert np.corrcoef(drawn[:, 0, 0], drawn[:, 2, 0])[0, 1] == pytest.approx(0, abs=0.08)
    np.testing.assert_array_equal(replicate_counts(counts, 1, slice(7, 9)), drawn[7:9])
