"""Restructuring and the score, against TropFishR 1.6.5 and against plain loops."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxvbgf.lengths.elefan.restructuring import available_sum, restructure
from jaxvbgf.lengths.elefan.score import Grid, Scoring, explained_sums, lengths_at_age, normalised, tabulate
from jaxvbgf.lengths.parameters import MODELS
from jaxvbgf.lengths.samples.prepare import prepare_frequencies
from jaxvbgf.runtime.devices import host
from tests.lengths.elefan import oracle

REFERENCE = pd.read_csv(Path(__file__).parents[2] / "reference" / "length_scores.csv")


def scored(model, counts, grid, scoring, curves):
    lookup, asp = tabulate(counts[None], grid, scoring)
    esp = explained_sums(MODELS[model], lookup, np.array(curves, float), host())
    return asp[0], esp, normalised(esp, asp)


@pytest.mark.parametrize(("name", "ma"), [("alba", 5), ("alba", 7), ("synLFQ4", 5), ("synLFQ4", 11)])
def test_restructured_scores_and_years_are_tropfishrs(data_dir, name, ma):
    (data,) = prepare_frequencies(data_dir / f"lfq_{name}.csv").groups
    expected = pd.read_csv(data_dir / f"lfq_{name}_restructured.csv")
    np.testing.assert_allclose(restructure(data.counts, ma).ravel(), expected[f"MA{ma}"], rtol=0, atol=1e-14)
    np.testing.assert_allclose(data.years, expected["year"].unique(), rtol=0, atol=1e-12)
    np.testing.assert_array_equal(data.midpoints, expected["length"].unique())


@pytest.mark.parametrize("name", ["alba", "synLFQ4"])
def test_every_reference_score(data_dir, name):
    (data,) = prepare_frequencies(data_dir / f"lfq_{name}.csv").groups
    grid, rows = Grid(data.times_of_year, data.first_edge, data.width), REFERENCE[REFERENCE["data"] == name]
    assert len(rows) == 20
    for row in rows.itertuples():
        curve, max_age = [[row.Linf, row.K, row.t_anchor, row.C, row.ts]], None if np.isnan(row.agemax) else row.agemax
        asp, esp, rn = scored("somers", data.counts, grid, Scoring(row.MA, max_age), curve)
        unflagged = scored("somers", data.counts, grid, Scoring(row.MA, max_age, flag_out=False), curve)[2]
        narrow = scored("somers", data.counts, grid, Scoring(5, max_age), curve)[2]
        expected = [row.ASP, row.ESP, row.Rn, row.Rn_noflag, row.Rn_MA5]
        assert [asp, *esp, *rn, *unflagged, *narrow] == pytest.approx(expected, rel=1e-12, abs=1e-12)


def random_counts(rng):
    counts = rng.poisson(rng.gamma(0.7, 6, (rng.integers(2, 6), rng.integers(3, 25)))).astype(float)
    counts[:, rng.integers(counts.shape[1])] += 1
    return counts


@pytest.mark.parametrize("damp", [False, True])
def test_restructuring_of_sparse_tables(damp):
    rng = np.random.default_rng(1)
    for _ in range(150):
        counts, ma = random_counts(rng), int(rng.choice([3, 5, 7, 31]))
        expected = [oracle.restructure(sample, ma, damp) for sample in counts]
        np.testing.assert_allclose(restructure(counts, ma, damp=damp), expected, atol=1e-12)


def test_a_rounding_error_is_no_trough():
    assert not restructure(np.array([[0.1, 0.1, 0.1]]), 7).any()


def test_peaks_do_not_run_on_from_one_sample_to_the_next():
    assert available_sum(np.array([[-1.0, 1, 2], [3, 1, -1]])) == 5


@pytest.mark.parametrize("model", MODELS)
def test_scores_of_random_curves(model):
    """With bins that reach below 0, a first bin in a peak, shrinking in winter and births outside the first year."""
    rng = np.random.default_rng(2)
    season = {"typical": [], "somers": [(0, 2), (-1, 2)], "pauly": [(-1, 2), (0, 0.8)]}[model]
    for trial in range(24):
        counts = random_counts(rng)
        scoring = Scoring(5, [None, 2.5, 1.0][trial % 3], flag_out=trial % 4 > 0)
        years, first_edge = 2000 + 2 * rng.random(len(counts)), [-1.0, 3.0][trial % 2]
        edges = first_edge + 2 * np.arange(counts.shape[1] + 1)
        curves = rng.uniform(
            *np.transpose([(edges[-1] / 2, 2 * edges[-1]), (0.2, 3), (-1, 2), *season]), (9, 3 + len(season))
        )
        scores = restructure(counts, 5)
        if (scores > 0).any():
            expected = [oracle.rn(model, c, scores, years, edges, scoring.max_age, scoring.flag_out) for c in curves]
            found = scored(model, counts, Grid(years % 1, first_edge, 2.0), scoring, curves)[2]
            np.testing.assert_allclose(found, expected, rtol=1e-11)
    ages = np.linspace(0, 3, 40)
    expected = [oracle.length(model, curves[0], curves[0, 2], curves[0, 2] + age) for age in ages]
    np.testing.assert_allclose(lengths_at_age(MODELS[model], curves[0], ages), expected, atol=1e-11)


def test_a_cohort_born_on_the_day_of_a_sample_is_not_in_it():
    counts, curve = np.array([[9.0, 3, 1, 2, 8, 2, 1]]), [9.0, 0.7, 0.25]
    found = scored("typical", counts, Grid(np.array([0.25]), 0.0, 1.0), Scoring(3, 1.0), [curve])[1]
    assert found == pytest.approx(restructure(counts, 3)[0, 4])  # the yearlings alone, at length 4.5
