"""Studies of tags: their animals follow the textbook, and their fits are a user's own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvbgf as vb
from scripts.check_tags import AT, mean_increment
from tests.simulation.test_cluster import LOOPBACK

CURVE = {"Linf": 90.0, "K": 0.2}
GROWTH = {name: (90 - length) * -np.expm1(-0.2) for name, length in zip(("g_alpha", "g_beta"), AT, strict=True)}
SEASONS = {"typical": {}, "somers": {"C": 0.7, "ts": 0.6}, "pauly": {"ts": 0.6, "NGT": 0.3}}
TRUTH = {"model": "somers", **CURVE, **SEASONS["somers"], "s": 0.8, "nu": 0.2}
SAMPLING = {"animals": 60, "min_length": 30, "max_length": 60, "max_liberty": 2}
FILE = """
kind = "tags"
datasets = 4
models = ["typical", "somers"]
terms = ["nu"]
at = [35, 55]
bootstrap = 39
truth = { model = "somers", Linf = 90, K = 0.2, C = [0, 0.7], ts = 0.6, s = 0.8, nu = 0.2 }
sampling = { animals = 30, min_length = 30, max_length = 60, max_liberty = 2, recaptures = 2 }
"""


def study(truth=TRUTH, sampling=SAMPLING, **keys):
    return vb.Study(kind="tags", truth=truth, sampling=sampling, **keys)


def simulated(model="typical", sampling=None, **errors):
    """Many animals, and the growth that the textbook expects of each."""
    table = study(
        {"model": model, **CURVE, **SEASONS[model], **errors}, SAMPLING | {"animals": 4000} | (sampling or {})
    )
    table = table.dataset()
    return table, mean_increment(model, GROWTH | SEASONS[model], table["l1"], table["t1"], table["t2"])


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    file = tmp_path_factory.mktemp("tags") / "study.toml"
    file.write_text(FILE)
    return file


@pytest.fixture(scope="module")
def results(file):
    return vb.simulate(file)


@pytest.mark.parametrize("model", SEASONS)
def test_increments_follow_francis(model):
    table, mean = simulated(model, s=0.5, nu=0.3, m=-0.4)
    errors = (table["l2"] - table["l1"] - mean + 0.4) / np.hypot(0.5, 0.3 * mean)
    assert stats.kstest(errors, "norm").pvalue > 0.01


def test_outliers_and_an_animals_own_pace():
    table, mean = simulated(s=1e-9, p=0.1)
    assert np.mean(abs(table["l2"] - table["l1"] - mean) > 1e-6) == pytest.approx(0.1, abs=0.015)
    table, mean = simulated(sampling={"recaptures": 3, "min_liberty": 0.5}, s=1e-9, nu=0.2)
    pace = ((table["l2"] - table["l1"]) / mean).groupby(table["tag"])
    assert (pace.size() == 3).all() and pace.std().max() < 1e-6 and pace.mean().std() == pytest.approx(0.2, rel=0.05)


def test_lengths_dates_and_time_at_liberty():
    table, _ = simulated(sampling={"months": [3, 10], "min_liberty": 1, "max_liberty": 3, "mortality": 2}, s=1)
    assert set(np.floor(12 * table["t1"]) + 1) == {3, 10}
    assert stats.kstest(table["l1"], stats.uniform(30, 30).cdf).pvalue > 0.01
    assert stats.kstest(table["t2"] - table["t1"], stats.truncexpon(4, 1, 0.5).cdf).pvalue > 0.01


def test_a_studys_fit_and_bootstrap_are_the_users_own(results):
    design = results.study
    for _, row in results.fits.query("dataset == 3").iterrows():
        table, seed = design.dataset(3, row["scenario"]), design.bootstrap_seed(3, row["scenario"])
        fit = vb.fit_tags(table, id="tag", model=row["model"], terms=["nu"], at=AT)
        names, limits = fit.params.index, fit.bootstrap(39, seed=seed).confint()
        assert_allclose(row[[*names, "loglik", "aic"]].astype(float), [*fit.params, fit.loglik, fit.aic])
        for side in ("lower", "upper"):
            assert_allclose(row[names + f"_{side}"].astype(float), limits[side])
        assert set(row["flags"].split()) == {flag.code for flag in fit.flags}
        chosen = vb.analyse_tags(table, id="tag", models=design.models, terms=["nu"], at=AT, bootstrap=0).fits[0]
        assert row["supported"] == (chosen.model == "typical") or row["model"] != "typical"


def test_a_design_keeps_the_fingerprint_and_the_animals_that_its_checkpoints_rely_on():
    design = study(TRUTH | {"p": 0.1}, SAMPLING | {"recaptures": 2})
    assert design.fingerprint == "cb53ee9cf0047b7f322a5640025eec385d84d64e84989a08b7fa5056def1bebe"
    assert_allclose(design.dataset(7).sum(), [5346.156427, 6344.380129, 53.732525, 172.295157, 3660.0])


def test_true_values(results):
    truth = results.summary.set_index(["scenario", "model", "parameter"])["truth"].sort_index()
    assert truth[1, "typical"].to_dict() == pytest.approx(CURVE | GROWTH | {"s": 0.8, "nu": 0.2})
    assert truth[1, "somers", "ts"] == 0.6 and np.isnan(truth[0, "somers", "ts"])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(results)).summary, results.summary)


def test_a_fit_is_a_truth_with_its_own_animals(tmp_path):
    table = study().dataset()
    fit = vb.fit_tags(l1=table["l1"], l2=table["l2"], dt=table["t2"] - table["t1"], at=AT)
    fit.save(tmp_path / "results.json")
    (tmp_path / "study.toml").write_text("kind = 'tags'\ntruth = {fit = 'results.json'}\nsampling = {animals = 120}")
    stored, own = vb.read_study(tmp_path / "study.toml"), vb.Study(kind="tags", truth=fit)
    assert list(own.dataset()["l1"]) == sorted(table["l1"]) and own.method.problems[0].at == AT
    twice = stored.dataset()
    assert list(twice["l1"]) == sorted([*table["l1"]] * 2) and list(twice) == ["l1", "l2", "dt"]
    errors = twice["l2"] - twice["l1"] - fit.predict(twice["l1"], 0, twice["dt"])
    assert stats.kstest(errors / fit.params["s"], "norm").pvalue > 0.01
    with pytest.raises(vb.InputError, match='kind is "ages"'):
        vb.Study(truth=fit)
    with pytest.raises(vb.InputError, match='kind is "ages"'):
        vb.simulate({"truth": {"fit": tmp_path / "results.json"}})


def test_a_model_that_the_animals_cannot_identify_is_counted_as_failed(tmp_path):
    whole_years = study(sampling=SAMPLING | {"min_liberty": 2}, models=["typical", "somers"], datasets=2, bootstrap=9)
    with pytest.warns(vb.DataWarning, match="2 of 2 somers fits failed"):
        selection = vb.simulate(whole_years).selection
    assert list(selection["failed"]) == [0, 1] and list(selection["best"]) == [1, 0]


def test_it_resumes_after_a_lost_block_and_writes_its_report(file, results, tmp_path, cli):
    assert "g_alpha" in cli("simulate", file, "--out", tmp_path).out
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "growth from tags" in report and "recaptured 2 times" in report and (tmp_path / "figures/study.png").exists()
    (tmp_path / "blocks" / "1-2-3.npz").unlink()
    resumed = vb.simulate(file, out=tmp_path)
    assert resumed.resumed == 7 and resumed.fits.equals(results.fits)
    with pytest.raises(vb.InputError, match="different design"):
        vb.simulate(study(), out=tmp_path)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_dask_gives_the_same_fits(file, results):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert vb.simulate(file, scheduler=client).fits.equals(results.fits)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"kind": "tag"}, "Did you mean 'tags'"),
        ({"kind": "ages", "terms": ["nu"]}, "terms does not apply to a study of ages"),
        ({"error": "cv"}, "error does not apply to a study of tags"),
        ({"truth": TRUTH | {"t0": 0}}, "Unknown key 'truth.t0'"),
        ({"truth": {"model": "typical", **CURVE}}, "truth.s is missing"),
        ({"truth": CURVE}, "truth.model is missing"),
        ({"truth": TRUTH | {"model": "gompertz"}}, "model for tags"),
        ({"truth": TRUTH | {"K": 0}}, "K above 0"),
        ({"truth": TRUTH | {"p": 0.9}}, "truth.p"),
        ({"sampling": {"n": 50}}, "Unknown key 'sampling.n'"),
        ({"sampling": {"animals": 50}}, "sampling.min_length is missing"),
        ({"sampling": SAMPLING | {"max_length": 20}}, "sampling.max_length is 20"),
        ({"sampling": SAMPLING | {"months": [13]}}, "sampling.months"),
        ({"sampling": SAMPLING | {"recaptures": 0}}, "sampling.recaptures"),
        ({"models": []}, "models is empty"),
        ({"models": ["richards"]}, "model for tags"),
        ({"terms": 3}, "terms is 3"),
        ({"terms": ["mu"]}, "Unknown error term 'mu'"),
        ({"at": [55, 35]}, "the shorter first"),
        ({"fixed": {"t0": 0}}, "Unknown parameter"),
    ],
)
def test_a_bad_design_is_refused(change, words):
    with pytest.raises(vb.InputError, match=words):
        vb.simulate({"kind": "tags", "truth": TRUTH, "sampling": SAMPLING} | change)
