"""The answers, replicates, JSON and pickles of the release ec6c47a, as `release_2.py` stored them."""

import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from tests import release_2
from tests.version_2 import holds

FOLDER = Path(__file__).parent / "stored" / "release-2"
RECORDED = json.loads((FOLDER / "answers.json").read_text())
INTERFACE = json.loads((FOLDER / "interface.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
each_analysis = pytest.mark.parametrize("name", release_2.ANALYSES)


def assert_as_recorded(name, results, boot):
    new, old = release_2.answers(results, boot), RECORDED[name]
    assert_allclose(new["params"], old["params"], rtol=1e-4, atol=1e-6)
    assert_allclose(new["criteria"], old["criteria"], rtol=1e-7)
    assert_allclose(new["data"], old["data"], rtol=1e-6)
    # A refit stops a small part of a standard error short of its optimum, at a place that depends on the solver.
    assert (np.abs(np.subtract(new["samples"], old["samples"])) <= 0.02 * np.std(old["samples"], axis=0) + 1e-9).all()


def assert_saves_every_field(name, results, tmp_path):
    again, stored = (json.loads(f.read_text()) for f in (results.save(tmp_path / "a.json"), FOLDER / f"{name}.json"))
    assert holds(again, stored)


@each_analysis
def test_the_answers_and_replicates_are_the_releases(name):
    results = release_2.ANALYSES[name]()
    assert_as_recorded(name, results, release_2.bootstrap(results.fits[0]))


@each_analysis
def test_its_json_opens_whole_and_can_be_resampled(name, tmp_path):
    results = vb.load(FOLDER / f"{name}.json")
    assert_saves_every_field(name, results, tmp_path)
    assert_as_recorded(name, results, release_2.bootstrap(results.fits[0]))


@pytest.mark.skipif(pd.__version__ < RECORDED["pandas"][0], reason="they hold a later pandas' frames")
@each_analysis
def test_its_pickles_open_whole(name, tmp_path):
    results, boot = pickle.loads((FOLDER / "results.pickle").read_bytes())[name]
    assert_saves_every_field(name, results, tmp_path)
    assert_as_recorded(name, results, boot)
    assert "Linf" in repr(results) and "Linf" in repr(boot)
    assert boot.confint().equals(pickle.loads(pickle.dumps(boot)).confint())


@pytest.mark.parametrize("function", INTERFACE["functions"])
def test_every_keyword_keeps_its_default(function):
    parameters = inspect.signature(getattr(vb, function)).parameters
    released = INTERFACE["functions"][function]
    assert {name: repr(parameters[name].default) for name in released} == released


@pytest.mark.parametrize("command", INTERFACE["commands"])
def test_every_flag_is_still_there(command, cli):
    shown = cli(command, "--help").out.replace("/", " ").split()
    assert [flag for flag in INTERFACE["commands"][command] if flag not in shown] == []


@pytest.mark.parametrize("name", ["tags", "lengths", "auto"])
def test_results_keep_their_members(name):
    results = vb.load(FOLDER / f"{name}.json")
    owners = {"results": results, "entry": results.entries[0], "fit": results.fits[0]}
    owners["bootstrap"] = release_2.bootstrap(results.fits[0])
    for role, members in INTERFACE["members"][name].items():
        assert [member for member in members if not hasattr(owners[role], member)] == []
