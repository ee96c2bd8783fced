"""Replicates that start from a predicted optimum end where they would have from the estimate."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxvbgf as vb
from jaxvbgf.fitting import refit
from tests import oracle

TOTAL = 35_000


@pytest.fixture(scope="module")
def fit():
    ages, lengths = oracle.simulated("somers")
    return vb.fit(age=ages, length=lengths, model="somers")


def test_a_predicted_start_moves_no_replicate_beyond_the_solvers_tolerance(fit, monkeypatch):
    predicted = fit.bootstrap(TOTAL).samples
    monkeypatch.setattr(refit, "_predictor", lambda *_: None)
    moved = ((predicted - fit.bootstrap(TOTAL).samples) / fit.stderr).abs().to_numpy()
    assert not moved[:32_768].any() and 0 < moved.max() < 0.003


def test_a_predicted_replicate_depends_on_neither_the_total_nor_the_threads(fit, monkeypatch):
    longer = fit.bootstrap(TOTAL + 9000).samples
    monkeypatch.setenv("JAXVBGF_THREADS", "1")
    assert_array_equal(fit.bootstrap(TOTAL).samples, longer[:TOTAL])


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
def test_weak_seasons_get_no_predictor(monkeypatch):
    ages, lengths = oracle.simulated("typical")
    monkeypatch.setattr(refit.Predictor, "points", None)
    assert np.isfinite(vb.fit(age=ages, length=lengths, model="somers").bootstrap(TOTAL).samples["C"]).all()
