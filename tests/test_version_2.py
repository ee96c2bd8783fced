"""Results JSON, pickles and checkpoints of format version 2 open whole, as `version_2.py` stored them."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from tests import version_2

FOLDER = Path(__file__).parent / "stored" / "version-2"
RECORDED = json.loads((FOLDER / "answers.json").read_text())
# The error model, random effect, sampling and resampling that each analysis must come back with.
KINDS = {
    "cv": ("cv", None, None, "studentised"),
    "random-effect": ("normal", "haul", None, "studentised"),
    "auto": ("normal", "age", None, "studentised"),
    "min-length": ("cv", None, "min_length", "studentised"),
    "length-classes": ("normal", None, "length_bins", "two-stage"),
    "counts": ("normal", None, None, "residuals"),
}


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((FOLDER / "results.pickle").read_bytes())


def is_as_recorded(fit, name):
    assert (fit.error, fit.random_effect, fit.problem.likelihood.design, fit.suited_resampling) == KINDS[name]
    assert version_2.words(fit) == RECORDED[name]["words"]
    assert_allclose(version_2.numbers(fit), RECORDED[name]["numbers"], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("name", [*version_2.ANALYSES, "groups"])
def test_json_and_pickles_give_back_every_field(name, pickled, tmp_path):
    document = json.loads((FOLDER / f"{name}.json").read_text())
    assert document["format_version"] == 2
    for results in (vb.load(FOLDER / f"{name}.json"), pickled[name]):
        assert version_2.holds(json.loads(results.save(tmp_path / "again.json").read_text()), document)
        assert results.fits[0].model in repr(results)
        if name in KINDS:
            is_as_recorded(results.fits[0], name)


@pytest.mark.parametrize("name", version_2.ANALYSES)
def test_a_pickled_bootstrap_opens_and_a_loaded_fit_can_be_resampled(name, pickled):
    boot = pickled["bootstraps"][name]
    is_as_recorded(boot.fit, name)
    assert_allclose(boot.summary(), RECORDED[name]["summary"], rtol=1e-12)
    again = vb.load(FOLDER / f"{name}.json").fits[0].bootstrap(boot.replicates, seed=boot.seed)
    assert (again.resample, again.failed) == (boot.resample, 0)
    # A refit stops a small part of a standard error short of its optimum, at a place that depends on the solver.
    assert np.abs((again.samples - boot.samples) / boot.samples.std()).max(axis=None) < 0.05


@pytest.mark.parametrize("kind", ["tags", "lengths"])
def test_a_pickled_bootstrap_of_other_data_opens(kind, tmp_path):
    """Each is of the typical curve, fitted to the example of its kind."""
    boot = pickle.loads((FOLDER / f"{kind}.pickle").read_bytes())
    assert "Linf" in repr(boot) and "typical" in repr(boot.fit)
    (fit,) = vb.load(boot.save(tmp_path / "again.json")).fits
    assert fit.params.equals(boot.fit.params) and fit.flags == boot.fit.flags


@pytest.mark.parametrize("name", version_2.STUDIES)
def test_checkpoints_resume_and_a_pickled_study_opens(name, pickled, tmp_path):
    folder = shutil.copytree(FOLDER / f"study-{name}", tmp_path / "study")
    recorded, study = pd.read_csv(folder / "fits.csv"), pickled[f"study-{name}"]
    (folder / "fits.csv").unlink()
    assert json.loads((folder / "blocks" / "study.json").read_text())["format_version"] == 2
    resumed = vb.simulate(folder / "study.toml", out=folder)
    assert resumed.resumed == 2 and resumed.study.fingerprint == study.study.fingerprint
    pd.testing.assert_frame_equal(pd.read_csv(folder / "fits.csv")[recorded.columns], recorded)
    for table, values in study.tables().items():
        pd.testing.assert_frame_equal(values, resumed.tables()[table])

    # A resumed run mixes old blocks with new, so the design must still give the same fish.
    assert_allclose(version_2.sums(resumed.study), RECORDED["studies"][name], rtol=1e-9)
