"""The answers, replicates, files and interface of the release e69f841, as `release_3.py` stored them."""

import inspect
import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from jaxvbgf.summed.bootstrap import drawn_by
from tests import release_3
from tests.release_3 import ANALYSES, FOLDER, POSTERIORS, STUDIES
from tests.version_2 import holds

RECORDED = json.loads((FOLDER / "answers.json").read_text())
INTERFACE = json.loads((FOLDER / "interface.json").read_text())
# What that release got wrong. Its files still open with its own numbers, and other tests have the right ones.
CORRECTED = {
    "adults": "it climbed the error of its integral over the age at release",
    "two-stops": "the two sites shared an adjusted t0, and not a real age",
    "rare-level": "a reference level of one fish was resampled as if it had many, with no flag",
}
# These agree only to a small part of a standard error. Its integral over that age was a little rough; and its search
# of the mixture stopped a two-thousandth of a standard error short in the dome, which the data hardly tell.
NEARLY_THE_SAME = ("individual", "joint", "mixture")
# Its refits of these stopped well short of their optima; or could end anywhere, where a level was not drawn.
STOPPED_SHORT = ("misread", "individual", "mixture", "joint", "rare-level")

pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
each_result = pytest.mark.parametrize("name", [*ANALYSES, *POSTERIORS])
needs_its_pandas = pytest.mark.skipif(pd.__version__ < RECORDED["pandas"][0], reason="they hold a later pandas' frames")


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((FOLDER / "results.pickle").read_bytes())


def assert_same_fit(new, old, rtol=1e-4):
    for now, then in zip(new["params"], old["params"], strict=True):
        assert_allclose(now, then, rtol=rtol, atol=1e-6)
    assert_allclose(new["criterion"], old["criterion"], rtol=rtol / 1000)
    assert_allclose(new["curve"], old["curve"], rtol=1e-4)
    assert (new["flags"], new.get("bounds")) == (old["flags"], old.get("bounds"))


def assert_same_replicates(new, old):
    """A refit stops a small part of a standard error short of its optimum, at a place that depends on the solver."""
    assert new["columns"] == old["columns"]
    now, then = np.array(new["samples"]), np.array(old["samples"])
    assert (np.isnan(now) == np.isnan(then)).all()
    assert not (np.abs(now - then) > 0.02 * np.nanstd(then, axis=0) + 1e-9).any()


def assert_same_resamples_fitted_no_worse(boot, released):
    """A point that was fitted to any other resample would be several units of deviance behind."""
    count, near = len(released.points), boot.fit.near
    solver = near.solver([one.drawn for one in drawn_by(boot.schemes, boot.seed, slice(0, count))])
    now, then = (solver.evaluate(one.points, np.arange(count), near.modes).deviance for one in (boot, released))
    assert (boot.status == released.status).all()
    assert (then - now > -0.002).all() and (then - now < 0.2).all()


def assert_saves_every_field(name, results, tmp_path):
    again, stored = (json.loads(f.read_text()) for f in (results.save(tmp_path / "a.json"), FOLDER / f"{name}.json"))
    # The intervals of units and the tests of terms are computed anew, to the solver's tolerance.
    has_those = stored.get("kind") == "extended" or name == "covariates-prior"
    assert holds(again, stored, rel=1e-5 if has_those else 1e-12)


def assert_resampled_as_released(name, new, boot, request):
    if name not in STOPPED_SHORT:
        assert_same_replicates(new, RECORDED[name])
        return
    assert new["columns"] == RECORDED[name]["columns"]
    if pd.__version__ >= RECORDED["pandas"][0]:  # only its pickles have whole points
        assert_same_resamples_fitted_no_worse(boot, request.getfixturevalue("pickled")[name][1])


def replicates_of(name, results):
    return results.posteriors[0] if name in POSTERIORS else release_3.bootstrap(results.fits[0])


@pytest.mark.parametrize("name", [name for name in ANALYSES if name not in CORRECTED])
def test_the_answers_and_replicates_are_the_releases(name, request):
    results = ANALYSES[name]()
    new = release_3.answers(results, boot := replicates_of(name, results))
    assert_same_fit(new, RECORDED[name], rtol=1e-3 if name in NEARLY_THE_SAME else 1e-4)
    assert_resampled_as_released(name, new, boot, request)


@pytest.mark.parametrize("name", POSTERIORS)
def test_the_modes_of_posteriors_are_the_releases(name):
    """Rounding alone takes a chain down another path, so draws are compared only with their own files."""
    (stored,) = vb.load(FOLDER / f"{name}.json").fits
    again = release_3.MODES[name]()
    assert again.loglik == pytest.approx(stored.loglik, abs=0.01)
    assert_allclose(release_3.curve(again), RECORDED[name]["curve"], rtol=1e-3)


@each_result
def test_its_json_opens_whole_and_can_be_resampled(name, tmp_path, request):
    results = vb.load(FOLDER / f"{name}.json")
    assert_saves_every_field(name, results, tmp_path)
    boot = replicates_of(name, results)
    new = release_3.answers(results, boot)
    assert_same_fit(new, RECORDED[name])
    if name != "adults":
        assert_resampled_as_released(name, new, boot, request)
    for role, owner in {"results": results, "fit": results.fits[0], "replicates": boot}.items():
        assert set(INTERFACE["members"][name][role]) <= set(dir(owner))


@needs_its_pandas
@each_result
def test_its_pickles_open_whole(name, pickled, tmp_path):
    results, boot = pickled[name]
    assert_saves_every_field(name, results, tmp_path)
    new = release_3.answers(results, boot)
    assert_same_fit(new, RECORDED[name])
    assert_same_replicates(new, RECORDED[name])
    assert "Linf" in repr(results) and "Linf" in repr(boot)
    assert boot.confint().equals(pickle.loads(pickle.dumps(boot)).confint())


@pytest.mark.parametrize("name", STUDIES)
def test_its_studies_resume_with_the_same_data(name, tmp_path):
    folder = shutil.copytree(FOLDER / f"study-{name}", tmp_path / "study")
    stored = pd.read_csv(folder / "fits.csv")
    (folder / "fits.csv").unlink()
    results = vb.simulate(folder / "study.toml", out=folder)
    assert results.resumed == 2
    numbers = list(stored.select_dtypes("number").dropna(axis=1))
    assert_allclose(results.fits[numbers].astype(float), stored[numbers], rtol=1e-9)
    for index, sums in enumerate(RECORDED[f"study-{name}"]):
        assert_allclose(results.study.dataset(index).sum(numeric_only=True), sums, rtol=1e-9)


@needs_its_pandas
@pytest.mark.parametrize("name", STUDIES)
def test_its_pickled_studies_open(name, pickled):
    results = pickled[f"study-{name}"]
    assert_allclose(results.fits["K"], pd.read_csv(FOLDER / f"study-{name}" / "fits.csv")["K"], rtol=1e-9)
    assert_allclose(results.study.dataset(1).sum(numeric_only=True), RECORDED[f"study-{name}"][1], rtol=1e-9)


def test_every_name_is_still_there():
    assert set(INTERFACE["names"]) <= set(vb.__all__)


@pytest.mark.parametrize("function", INTERFACE["functions"])
def test_every_keyword_keeps_its_default(function):
    parameters = inspect.signature(getattr(vb, function)).parameters
    released = INTERFACE["functions"][function]
    assert {name: repr(parameters[name].default) for name in released} == released


@pytest.mark.parametrize("command", INTERFACE["commands"])
def test_every_flag_is_still_there(command, cli):
    shown = cli(command, "--help").out.replace("/", " ").split()
    assert [flag for flag in INTERFACE["commands"][command] if flag not in shown] == []
