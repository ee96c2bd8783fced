import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from jaxvbgf.report.formats import format_named
from tests import oracle
from tests.version_2 import holds

VERSION_1 = Path(__file__).parents[1] / "stored" / "results-1.json"


def test_a_stored_version_1_file_loads_whole_and_predicts_the_same_lengths():
    document, results = json.loads(VERSION_1.read_text()), vb.load(VERSION_1)
    assert {fit.model for fit in results.fits} == set(oracle.TRUTHS)
    assert any(np.isinf(fit.params["Linf"]) for fit in results.fits)
    for stored, fit in zip(document["fits"], results.fits, strict=True):
        assert_allclose(fit.predict(stored["predictions"]["age"]), stored["predictions"]["length"], rtol=1e-12)
        assert np.sum(fit.residuals**2) == pytest.approx(stored["rss"], rel=1e-9)

    assert holds(json.loads(format_named("fit").json(results, with_data=True)), document)


def stored(folder, with_fish=True, **options):
    results = vb.analyse(vb.datasets.load("example"), **options)
    (folder / "results.json").write_text(format_named("fit").json(results, with_data=with_fish))
    return results


def test_a_loaded_fit_resamples_as_the_original_did(tmp_path):
    options = {"weights": 1 + np.arange(300) % 2, "cluster": np.arange(300) % 9, "error": "lognormal"}
    with pytest.warns(vb.DataWarning, match="cluster.* had no effect"):
        results = stored(tmp_path, bootstrap=0, interval="wald", models="typical", **options)
    loaded = vb.load(tmp_path)
    assert loaded.table.equals(results.table) and loaded.entries[0].intervals.equals(results.entries[0].intervals)
    ours, theirs = (result.fits[0].bootstrap(50, resample="clusters").samples for result in (results, loaded))
    assert ours.equals(theirs)


def test_printed_json_predicts_but_has_no_fish(tmp_path):
    results = stored(tmp_path, bootstrap=9, with_fish=False, models="pauly")
    (fit,) = vb.load(tmp_path).fits
    assert fit.predict(1.3) == results.fits[0].predict(1.3)
    with pytest.raises(vb.InputError, match="without its fish"):
        fit.bootstrap(9)


def test_a_custom_model_must_be_passed_again(tmp_path):
    model = vb.custom_model(lambda t, a: a * jnp.sqrt(t), name="root")
    results = stored(tmp_path, bootstrap=0, models=model)
    with pytest.raises(vb.InputError, match=r"custom model, root\(a\)"):
        vb.load(tmp_path)
    assert vb.load(tmp_path, models=[model]).fits[0].predict(2) == results.fits[0].predict(2)


@pytest.mark.parametrize(
    ("text", "words"),
    [('{"format_version": 99}', "Upgrade"), ("[1", "damaged"), ("{}", "damaged"), (None, "Cannot read")],
)
def test_files_that_cannot_be_opened(tmp_path, text, words):
    if text:
        (tmp_path / "results.json").write_text(text)
    with pytest.raises(vb.InputError, match=words):
        vb.load(tmp_path)
