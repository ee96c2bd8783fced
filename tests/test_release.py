"""The release's answers, replicates and pickles, as `released.py` recorded them."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from tests import released

FOLDER = Path(__file__).parent / "stored" / "release-1"
RECORDED = json.loads((FOLDER / "answers.json").read_text())
# An optimum is polished until rounding stops it, which leaves its parameters uncertain in the seventh digit. A
# replicate stops a thousandth of a standard error short, and rounding can decide whether it takes one more step.
TOLERANCE = {"rtol": 2e-5, "atol": 2e-5}


@pytest.mark.parametrize("case", released.CASES)
def test_the_answers_and_replicates_are_the_releases(case):
    answers = released.answers(case)
    assert answers.keys() == RECORDED[case].keys()
    for name, values in answers.items():
        assert_allclose(values, RECORDED[case][name], err_msg=name, **TOLERANCE)


def test_a_study_has_the_fingerprint_that_its_checkpoints_hold():
    assert vb.Study(**released.STUDY).fingerprint == RECORDED["fingerprint"]


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


def test_a_pickled_fit_opens_and_can_be_resampled_profiled_and_saved(tmp_path):
    fit, new = unpickled("fit"), vb.fit(released.fish(), model="pauly", cluster="haul")
    assert isinstance(fit, vb.Fit) and (fit.error, fit.random_effect, fit.tau, fit.df) == ("normal", None, 0, new.df)
    assert_allclose([fit.sigma, fit.aicc, *fit.stderr], [new.sigma, new.aicc, *new.stderr], rtol=1e-5)
    assert_allclose(*(one.bootstrap(9, resample="clusters").samples for one in (fit, new)), **TOLERANCE)
    assert_allclose(*(one.profile({"NGT": [0.2]})["rss"] for one in (fit, new)))
    assert vb.load(fit.save(tmp_path / "fit.json")).fits[0].params.equals(fit.params)
    assert pickle.loads(pickle.dumps(fit)).params.equals(fit.params) and "pauly fit" in repr(fit)


def test_a_pickled_fit_keeps_its_error_model_and_bounds():
    fit = unpickled("lognormal-fit")
    assert (fit.error, fit.params["C"]) == ("lognormal", 1)
    assert np.sum(fit.residuals**2) == pytest.approx(fit.rss) and fit.bootstrap(20).samples["C"].max() == 1


def test_a_pickled_bootstrap_opens():
    boot = unpickled("bootstrap")
    assert_allclose(boot.samples, boot.fit.bootstrap(60, seed=2).samples, **TOLERANCE)
    assert np.isfinite(boot.derived()["lower"]).all() and len(boot.band([1, 2])) == 2 and len(boot.data(3)) == 300


def test_a_pickled_comparison_opens_with_the_verdict_that_it_had():
    comparison = unpickled("comparison")
    table = comparison.table
    assert_allclose(table["aic"], np.array(RECORDED["comparisons"]["models"])[:, 2])
    assert table["supported"].equals(table["delta_aic"] < 2)
    assert all("ΔAIC " in verdict and verdict in " ".join(repr(comparison).split()) for verdict in comparison.verdicts)


def test_a_pickled_test_and_study_open():
    assert unpickled("test").verdict.startswith("Does growth stop? Yes: p = 0.05")
    study = unpickled("study")
    assert_allclose(study.fits["aic"], np.array(RECORDED["study"]["fits"])[:, 1])
    assert study.study.fingerprint == RECORDED["fingerprint"] and study.selection["supported"].isna().all()
    assert "somers" in repr(study)


@pytest.mark.skipif(pd.__version__ < RECORDED["made with"]["pandas"][0], reason="they hold a later pandas' frames")
def test_pickles_that_hold_data_frames_open():
    groups, results = unpickled("groups"), unpickled("results")
    assert_allclose(groups.table["rss"], np.array(RECORDED["comparisons"]["groups"])[:, 0])
    assert "groups" in groups.verdict
    stored = vb.load(FOLDER.parent / "results-1.json")
    assert results.table.equals(stored.table) and len(results.entries) == len(stored.entries)
    assert_allclose(*(one.entries[0].intervals[["lower", "upper"]] for one in (results, stored)))


@pytest.mark.skipif(list(sys.version_info[:2]) != RECORDED["made with"]["python"], reason="it holds Python's byte code")
def test_a_pickled_custom_model_opens():
    fit = unpickled("custom-fit")
    top, half = fit.params
    assert fit.predict(2.0) == pytest.approx(top * 2 / (2 + half)) and fit.bootstrap(5).failed == 0


def test_a_pickle_from_a_later_version_is_refused():
    test = unpickled("test")
    with pytest.raises(vb.InputError, match="Upgrade"):
        test.__setstate__(test.__getstate__() | {"format_version": 99})
