"""Fish whose seasons differ share a real age at length 0, and effects stay within their parameters' ranges.

The log-likelihoods are those of least squares by SciPy, from 60 or more random starts.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb

TWO_STOPS = pd.read_csv(Path(__file__).parents[2] / "cases" / "two_stops.csv")
STOP_AND_RATE = {"NGT": "site", "Kpr": "site"}
AGES = np.linspace(0.1, 3, 30)


def flags(fit):
    return {flag.code: flag.message for flag in fit.flags}


def stops(fit):
    return fit.params["NGT"] + np.array([0, fit.params.filter(like="NGT:").item()])


@pytest.fixture(scope="module")
def fit():
    return vb.fit(TWO_STOPS, model="pauly", covariates=STOP_AND_RATE)


@pytest.fixture(scope="module")
def mosquitofish(data_dir):
    table = pd.read_csv(data_dir / "Mosquitofish.csv").rename(columns={"sitenum": "place"})

    def fit_of(sites, model, parameters):
        fish = table.loc[table["place"].isin(sites), ["age2", "sl", "place"]]
        return vb.fit(fish, age="age2", length="sl", model=model, covariates=dict.fromkeys(parameters, "C(place)"))

    return fit_of


def test_sites_reach_length_0_at_one_real_age(fit):
    assert fit.loglik == pytest.approx(-1318.983, abs=0.002)
    assert stops(fit) == pytest.approx([0.229, 0.289], abs=0.002)
    before_birth = np.linspace(-1, 0, 10_001)
    zeros = [before_birth[np.argmax(fit.predict(before_birth, at={"site": site}) > 0)] for site in "ab"]
    assert zeros[0] == pytest.approx(zeros[1], abs=2e-4)


def test_params_are_still_the_papers_for_the_reference(fit):
    papers = vb.curve("pauly", AGES, fit.params[["Linf", "Kpr", "t0", "ts", "NGT"]])
    assert papers == pytest.approx(fit.predict(AGES, at={"site": "a"}))


def test_the_t0_that_was_left_shared_is_named_and_frees_the_effect(fit):
    assert flags(fit)["more_differs"].startswith("t0 was left shared, but differs by site too")
    assert "--covariate t0=site" in flags(fit)["more_differs"]
    free = vb.fit(TWO_STOPS, model="pauly", covariates=STOP_AND_RATE | {"t0": "site"})
    assert free.loglik == pytest.approx(-1308.008, abs=0.002)
    assert stops(free) == pytest.approx([0.115, 0.387], abs=0.002)
    assert not free.flags


def test_the_papers_t0_can_be_held_and_profiled(fit):
    at_the_estimate = vb.fit(TWO_STOPS, model="pauly", covariates=STOP_AND_RATE, fixed={"t0": fit.params["t0"]})
    assert at_the_estimate.loglik == pytest.approx(fit.loglik, abs=1e-3)
    moved = fit.params["t0"] + 0.02
    held = vb.fit(TWO_STOPS, model="pauly", covariates=STOP_AND_RATE, fixed={"t0": moved})
    assert held.params["t0"] == moved and 0 <= held.params["ts"] < 1
    assert fit.profile({"t0": [moved]})["delta_aic"].item() == pytest.approx(2 * (fit.loglik - held.loglik), abs=0.01)


def test_its_file_says_that_it_is_a_new_model_and_opens_whole(fit, tmp_path):
    file = fit.save(tmp_path / "fit.json")
    (loaded,) = vb.load(file).fits
    assert json.loads(file.read_text())["format_version"] == 2
    assert loaded.predict(AGES, at={"site": "b"}) == pytest.approx(fit.predict(AGES, at={"site": "b"}), rel=1e-12)
    assert loaded.bootstrap(5).samples.to_numpy() == pytest.approx(fit.bootstrap(5).samples.to_numpy())


def test_mosquitofish_at_sites_2_and_4(mosquitofish):
    fit = mosquitofish([2, 4], "pauly", ["Linf", "Kpr", "NGT", "ts"])
    assert fit.loglik == pytest.approx(-4140.017, abs=0.002)
    assert list(fit.params[["Linf", "Kpr", "NGT", "ts"]]) == pytest.approx([38.80, 1.682, 0.257, 0.899], rel=0.003)
    assert fit.params["ts:C(place)[T.4]"] == pytest.approx(0.813 - 0.899, abs=0.002)


def test_a_level_with_no_stop_has_limits_within_the_others_stop(mosquitofish):
    fit = mosquitofish([4, 7, 8], "pauly", ["Linf", "NGT"])
    assert "NGT is on its lower bound, 0, for place " in flags(fit)["at_bound"]
    boot = fit.bootstrap(49)
    each_level = boot.samples.filter(like="NGT:").add(boot.samples["NGT"], axis=0)
    assert each_level.min(axis=None) == pytest.approx(0, abs=1e-9)
    for limits in (boot.confint(), fit.confint()):
        assert limits["lower"].filter(like="NGT:").min() >= -1.01 * limits["upper"]["NGT"]


def test_a_c_below_0_is_called_the_opposite_season(mosquitofish):
    assert "C is below 0 for place " in flags(mosquitofish([2, 9], "somers", ["C"]))["opposite_season"]


def test_a_studys_fish_share_a_real_age_and_older_blocks_are_told_of(tmp_path):
    truth = {"model": "pauly", "Linf": 40, "Kpr": 1.1, "t0": -0.3, "ts": 0.45, "NGT": 0.15, "NGT:site[T.b]": 0.25}
    sampling = {"n": 720, "ages": list(np.arange(1, 37) / 12), "covariates": {"site": ["a", "b"]}}
    design = {"truth": truth | {"sigma": 0.01}, "sampling": sampling, "covariates": STOP_AND_RATE}
    study = vb.Study(**design, models=["pauly"], datasets=1)
    row = vb.simulate(study, out=tmp_path / "new").fits.iloc[0]
    assert [row["t0"], row["NGT"], row["NGT:site[T.b]"]] == pytest.approx([-0.3, 0.15, 0.25], abs=0.002)

    shutil.copytree(tmp_path / "new", tmp_path / "old")
    (block,) = (tmp_path / "old" / "blocks").glob("*.npz")
    with np.load(block) as stored:
        arrays = {name: stored[name] for name in stored if name != "corrections"}
    np.savez(block, **arrays)
    with pytest.warns(vb.DataWarning, match="earlier release.*adjusted t0.*kept"):
        assert vb.simulate(study, out=tmp_path / "old").resumed == 1
    assert vb.simulate(study, out=tmp_path / "new").resumed == 1
