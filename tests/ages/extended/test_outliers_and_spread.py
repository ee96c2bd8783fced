import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxvbgf as vb
from jaxvbgf.ages.likelihoods.catalogue import get_error
from jaxvbgf.ages.scatter import Scatter
from jaxvbgf.analysis.outliers import outlying

CASES = Path(__file__).parents[2] / "cases"
BONITO = {"data": vb.datasets.load("bonito"), "age": "age", "length": "fl"}
pytestmark = pytest.mark.filterwarnings("ignore:Far from the other fish")


def outliers_of(fit):
    return [flag.message for flag in fit.flags if flag.code == "outliers"]


def test_students_t_meets_its_reference():
    fit = vb.fit(**BONITO, robust=True)
    assert [*fit.params, fit.sigma] == pytest.approx([73.9198, 0.239379, -2.15262, 3.47675], rel=1e-4)
    assert fit.loglik == pytest.approx(-723.59584, abs=1e-4)


def test_the_linear_sd_meets_its_reference():
    fit = vb.fit(**BONITO, error="linear")
    assert [*fit.params, *fit.sd_line] == pytest.approx([59.4237, 0.446425, -1.47170, -4.51553, 0.202046], rel=1e-4)
    assert fit.loglik == pytest.approx(-692.90334, abs=1e-4)
    assert fit.aic == pytest.approx(10 - 2 * fit.loglik)
    band = fit.bootstrap(200).band([0.5, 3], kind="prediction")
    assert list(band["upper"] - band["lower"]) == pytest.approx(
        list(4 * np.polyval(fit.sd_line[::-1], band["length"])), rel=0.12
    )


@pytest.mark.parametrize("error", ["cv", "lognormal", "linear"])
def test_robust_works_under_every_error_model(error):
    fit = vb.fit(**BONITO, robust=True, error=error)
    length, mean = fit.data.length, fit.fitted
    sd = np.polyval(fit.sd_line[::-1], mean) if error == "linear" else fit.sigma * mean
    direct = stats.t(4, mean, sd).logpdf(length)
    if error == "lognormal":
        direct = stats.t(4, np.log(mean), fit.sigma).logpdf(np.log(length)) - np.log(length)
    assert fit.loglik == pytest.approx(direct.sum(), abs=1e-6)


def test_simulated_robust_noise_is_students():
    shares = np.array([1e-9, 0.02, 0.4, 0.5, 0.9])
    found = Scatter(get_error("normal"), robust=True).deviates(stats.norm.ppf(shares))
    assert found == pytest.approx(stats.t(4).ppf(shares), rel=1e-7, abs=1e-7)


def test_a_linear_sd_that_would_reach_0_stays_positive_and_is_flagged():
    age = np.append(1, np.arange(60) % 3 + 8)
    length = 70 * -np.expm1(-0.25 * (age + 0.5)) + np.random.default_rng(0).normal(0, 1, 61) * (age - 1) / 2
    fit = vb.fit(age=age, length=length, error="linear")
    assert np.isfinite([fit.loglik, *fit.standard_residuals]).all()
    assert any("falls almost to 0" in flag.message for flag in fit.flags)


def test_a_slipped_decimal_point_is_named_kept_marked_and_outweighed():
    fit, robust = (vb.fit(CASES / "typo.csv", robust=robust) for robust in (False, True))
    clean = vb.fit(pd.read_csv(CASES / "typo.csv").drop(index=7))
    for own in (fit, robust):
        assert (own.n, own.flags[0].code, "row 9 (574 where" in own.flags[0].message) == (150, "outliers", True)
        (ring,) = (line for line in vb.plot.curves(own, ax=Figure()).axes[0].lines if line.get_gid() == "outliers")
        assert ring.get_xydata().tolist() == [[6, 574]]
        assert pickle.loads(pickle.dumps(own)).flags == own.flags
    assert f"Linf from {fit.params['Linf']:.4g} to {clean.params['Linf']:.4g}" in fit.flags[0].message
    assert list(robust.params[:2]) == pytest.approx(list(clean.params[:2]), rel=0.03)
    assert not outliers_of(clean)


def test_rows_keep_the_files_numbers_through_groups_gaps_and_counts(tmp_path):
    fish = pd.read_csv(CASES / "typo.csv").assign(bay=lambda own: own.index % 2, n=1)
    fish.assign(length=fish["length"].mask(fish.index == 1)).to_csv(tmp_path / "fish.csv", index=False)
    for options in ({}, {"robust": True}, {"count": "n"}):
        with pytest.warns(vb.DataWarning):
            even, odd = vb.compare(tmp_path / "fish.csv", by="bay", models="typical", **options).fits
        assert (outliers_of(even), "row 9 " in outliers_of(odd)[0]) == ([], True)


def test_a_robust_fit_of_lakes_is_not_moved_by_one_slip():
    lakes = pd.read_csv(CASES / "lakes.csv")
    slipped = lakes.assign(length=lakes["length"] * np.where(lakes.index == 1, 10, 1))
    clean, fit = (vb.fit(own, varying={"lake": "Linf"}, robust=True) for own in (lakes, slipped))
    assert list(fit.params[:2]) == pytest.approx(list(clean.params[:2]), rel=0.005)
    assert "index 1 " in outliers_of(fit)[0]


@pytest.mark.parametrize("n", [15, 60, 1000])
def test_clean_lengths_are_seldom_flagged_whatever_their_spread(n):
    rng = np.random.default_rng(n)
    mean = 70 * -np.expm1(-0.25 * (rng.geometric(0.3, n) + 0.5))
    for sd in (3, 0.12 * mean):
        assert np.mean([len(outlying(rng.normal(mean, sd), mean)) > 0 for _ in range(200)]) <= 0.03


def test_saved_results_keep_their_scatter(tmp_path):
    results = vb.analyse(**BONITO, models=["typical", "gompertz"], error="linear", robust=True, bootstrap=30)
    results.save(tmp_path)
    for old, new in zip(results.fits, vb.load(tmp_path).fits, strict=True):
        assert (new.robust, new.error, new.sd_line) == (True, "linear", pytest.approx(old.sd_line))
    assert "SD of length: slope" in (tmp_path / "report.html").read_text()


def test_a_study_simulates_outliers_and_a_linear_sd():
    truth = {"model": "typical", "Linf": 70, "K": 0.25, "t0": -0.5, "sigma": 1, "sigma_slope": 0.05, "outliers": 0.1}
    fish = vb.Study(truth=truth, sampling={"n": 20_000, "ages": [1, 9]}, models=["typical"]).dataset()
    mean = vb.curve("typical", fish["age"], {"Linf": 70, "K": 0.25, "t0": -0.5})
    deviates = (fish["length"] - mean) / (1 + 0.05 * mean)
    assert [(deviates.abs() > 4.9).mean(), deviates[deviates.abs() < 4.9].std()] == pytest.approx([0.1, 1], abs=0.015)


def test_calls_that_cannot_fit_a_linear_sd_say_so():
    with pytest.raises(vb.InputError, match="fit, compare, analyse and studies alone"):
        vb.fit_many([1, 2, 3, 4], [[2, 3, 4, 5]], error="linear")
