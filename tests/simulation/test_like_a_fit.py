"""A study does to each data set just what a user would, and its verdicts and intervals hold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvbgf as vb
from scripts import check_coverage
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
VISITS = {"n": 96, "visits_per_year": 6, "min_age": 0.5, "max_age": 4.4}
PAULY = {"model": "pauly", **oracle.TRUTHS["pauly"], "ts": 0.5}
TYPICAL = {"model": "typical", **oracle.TRUTHS["typical"]}


def same_as_fits(study, intervals=True, **options):
    """Check each data set against `vb.fit`. Returns all their flags, and the starts of their bootstraps."""
    rows, codes, starts = vb.simulate(study).fits, set(), set()
    for index, row in rows.iterrows():
        fit = vb.fit(study.dataset(index), model=study.models[0], **options)
        names, boot = list(fit.params.index), fit.bootstrap(study.method.bootstrap, seed=study.bootstrap_seed(index))
        assert row["flags"].split() == [flag.code for flag in fit.flags]
        assert (row["error"], row["random_effect"]) == (fit.error, bool(fit.random_effect))
        assert_allclose(row[["aic", "tau"]].astype(float), [fit.aic, fit.tau], rtol=1e-5)
        assert_allclose(row[names].astype(float), fit.params, rtol=1e-4, atol=1e-5)
        for end in ("lower", "upper") if intervals else ():
            assert_allclose(row[[f"{name}_{end}" for name in names]].astype(float), boot.confint()[end], 1e-3, 1e-4)
        codes, starts = codes | {flag.code for flag in fit.flags}, starts | {boot.starts}
    return codes, starts


def test_untied_ages():
    sampling = {"n": 24, "min_age": 0.5, "max_age": 5}
    study = vb.Study(truth=PAULY | {"sigma": 1.5}, sampling=sampling, models=["pauly"], datasets=10, bootstrap=40)
    assert {"few_fish", "staircase"} <= same_as_fits(study)[0]


def test_tied_ages_have_the_same_fit_and_flags_and_once_sorted_the_same_interval():
    design = {"truth": PAULY | {"sigma": 1, "tau": 0.7}, "sampling": VISITS, "models": ["pauly"], "datasets": 4}
    assert "clustered" in same_as_fits(vb.Study(**design, bootstrap=40, sort_lengths=True))[0]
    same_as_fits(vb.Study(**design, bootstrap=1), intervals=False)


def test_a_singular_fit_gets_its_eight_starts_in_a_study_too():
    """With C fixed at 0, ts has no effect."""
    options = {"fixed": {"C": 0}, "bounds": {"ts": (0.2, 0.8)}}
    study = vb.Study(
        truth=TYPICAL | {"sigma": 1},
        sampling=VISITS,
        models=["somers"],
        datasets=2,
        bootstrap=20,
        sort_lengths=True,
        **options,
    )
    codes, starts = same_as_fits(study, **options)
    assert "no_standard_errors" in codes and starts == {8}


@pytest.mark.parametrize(("error", "unit"), [("auto", None), ("auto", "visit"), ("cv", "age")])
def test_the_other_likelihoods(error, unit):
    truth = TYPICAL | {"cv": 0.04, "tau": 0.015, "unit": unit or "age"}
    study = vb.Study(
        truth=truth,
        sampling=VISITS,
        models=["typical"],
        datasets=6,
        bootstrap=40,
        error=error,
        random_effect=unit,
        sort_lengths=True,
    )
    same_as_fits(study, error=error, random_effect=unit)


def test_a_studys_verdict_is_that_of_compare():
    study = vb.Study(truth=PAULY | {"sigma": 2, "tau": 1.5}, sampling=VISITS, models=["typical", "somers"], datasets=5)
    results = vb.simulate(study)
    theirs = np.concatenate(
        [vb.compare(study.dataset(i), models=study.models).table["delta_verdict"] for i in range(5)]
    )
    assert_allclose(results.fits["delta_verdict"], theirs, atol=1e-5)
    assert_allclose(results.selection["supported"], (theirs.reshape(5, 2) < 2).mean(axis=0))


@pytest.mark.parametrize("unit", ["age", "visit"])
def test_the_visit_effect_has_the_size_and_the_unit_that_were_asked_for(unit):
    study = vb.Study(truth=TYPICAL | {"sigma": 0, "tau": 2, "unit": unit}, sampling=VISITS, datasets=100)
    tables = [study.dataset(index) for index in range(100)]
    effects = np.array(
        [t["length"] - oracle.length("typical", t["age"], oracle.TRUTHS["typical"].values()) for t in tables]
    )
    assert len(np.unique(effects[0].round(8))) == {"age": 24, "visit": 6}[unit]
    assert effects.std() == pytest.approx(2, rel=0.1)
    with pytest.raises(vb.InputError, match="share their ages"):
        vb.Study(truth=TYPICAL | {"sigma": 1, "tau": 1}, sampling={"n": 50, "max_age": 5})


# A small version of scripts/check_coverage.py. The limits are its targets, widened by 2.5 Monte Carlo errors.


@pytest.fixture(scope="module")
def designs(data_dir):
    return check_coverage.designs()


@pytest.mark.parametrize("name", ["1. No seasons, visits differ", "3. CV of 10%", "4. Fifteen fish"])
def test_auto_covers_where_the_default_does_not(designs, name, monkeypatch):
    monkeypatch.setattr(check_coverage, "REPLICATES", 399)
    row = check_coverage.coverage(designs[name], 300, seed=2)
    assert row["auto"].between(0.9, 0.99).all() and row["failed"] == 0 and row.get("width", 1) <= 1.15
    assert row["default"].min() < row["auto"].min() - 0.02


def test_the_verdict_and_the_test_seldom_find_seasons_that_are_not_there(designs):
    absent, present = designs["1. No seasons, visits differ"], designs["5. Site 4's pauly curve, visits differ"]
    dropped = check_coverage.drops_typical(absent, 100, seed=2)
    assert dropped["verdict"] <= 0.12 and dropped["plain AIC"] > 0.7
    assert check_coverage.drops_typical(present, 100, seed=2)["verdict"] >= 0.75
    assert check_coverage.rejects(absent, 30, 2, "normal") <= 0.2
