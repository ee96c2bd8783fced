from pathlib import Path

import numpy as np
import pytest

import jaxvbgf as vb

TRUTH = {"model": "typical", "Linf": 70, "K": 0.25, "t0": -0.5, "sigma": 2, "sd_Linf": 0.1, "sd_K": 0.2}
SAMPLING = {"n": 600, "units": 15, "ages": [*range(1, 15)]}
LAKES = {"truth": TRUTH, "sampling": SAMPLING, "varying": {"unit": ["Linf", "K"]}, "models": ["typical"], "datasets": 3}


def test_a_study_gives_what_a_user_would_get_and_resumes(tmp_path):
    study = vb.Study(**LAKES, bootstrap=19)
    row = vb.simulate(study, out=tmp_path).fits.iloc[1]
    fit = vb.fit(study.dataset(1), varying=LAKES["varying"])
    boot = fit.bootstrap(19, seed=study.bootstrap_seed(1))
    assert [row["Linf"], row["sd_K"]] == pytest.approx([fit.params["Linf"], fit.variation["sd"][1]], rel=1e-5)
    assert [row["K_lower"], row["sd_K_upper"]] == pytest.approx(
        [boot.confint()["lower"]["K"], boot.variation()["upper"][1]], rel=1e-3
    )
    assert vb.simulate(study, out=tmp_path).resumed == 3
    assert "shared evenly among 15 units" in (tmp_path / "report.html").read_text()
    assert vb.Study(**LAKES | {"truth": TRUTH | {"correlation": 0.1}}, bootstrap=19).fingerprint != study.fingerprint


def test_simulated_fish_have_the_true_effects_spreads_and_correlation():
    truth = TRUTH | {"sigma": 0, "t0": 0, "correlation": -0.6, "Linf:sex[T.M]": -0.3}
    sampling = {"n": 4000, "ages": [2], "back_calculated": True, "covariates": {"sex": ["F", "M"]}}
    fish = vb.Study(truth=truth, sampling=sampling, models=["typical"]).dataset()
    first, second = (fish[fish["age"] == age].set_index("fish") for age in (1, 2))
    decay = second["length"] / first["length"] - 1
    linf, k = np.log(first["length"] / (1 - decay)) + 0.3 * (first["sex"] == "M"), np.log(-np.log(decay))
    assert [linf.mean(), k.mean(), linf.std(), k.std()] == pytest.approx([*np.log([70, 0.25]), 0.1, 0.2], abs=0.01)
    assert linf.corr(k) == pytest.approx(-0.6, abs=0.03)


def test_a_study_file_tests_each_term(tmp_path, cli):
    (tmp_path / "study.toml").write_text(
        'models = ["typical"]\ndatasets = 4\ncovariates = {Linf = "sex", K = "sex"}\n'
        '[truth]\nmodel = "typical"\nLinf = 70\nK = 0.25\nt0 = -0.5\nsigma = 1\n"Linf:sex[T.M]" = [0, -0.2]\n'
        '[sampling]\nn = 240\nages = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]\ncovariates = {sex = ["F", "M"]}\n'
    )
    assert cli("simulate", tmp_path / "study.toml", "--out", tmp_path / "out").status == 0
    results = vb.simulate(tmp_path / "study.toml", out=tmp_path / "out")
    assert (results.fits["p_Linf:sex"] < 1e-4).tolist() == [False] * 4 + [True] * 4
    assert results.summary["truth"].tolist() == [70, 0.25, -0.5, 0, 0, 70, 0.25, -0.5, -0.2, 0]


def test_a_fit_can_be_the_truth():
    fit = vb.fit(Path(__file__).parents[1] / "cases" / "lakes.csv", varying={"lake": ["Linf", "K"]})
    summary = vb.simulate(vb.Study(truth=fit, models=["typical"], datasets=8)).summary.set_index("parameter")
    assert summary["truth"]["sd_K"] == fit.variation["sd"][1]
    assert (summary["bias"].abs() < 4 * summary["bias_mcse"]).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sampling": {"n": 99, "max_age": 9}}, "sd_Linf needs units"),
        ({"sampling": SAMPLING | {"min_length": 20}}, "min_length does not apply"),
        ({"truth": TRUTH | {"Linf:sex[T.M]": 0.1}}, "sex"),
        ({"truth": TRUTH | {"sd_L": 0.1}}, "sd_L"),
        ({"varying": {"lake": "Linf"}}, "lake"),
        ({"covariates": {"Linf": "exec('1')"}}, "Cannot read the formula"),
        ({"random_effect": "age"}, "random_effect does not apply"),
        ({"error": "auto"}, "Name an error model"),
    ],
)
def test_bad_designs_are_refused(changes, words):
    with pytest.raises(vb.InputError, match=words):
        vb.Study(**LAKES | changes)
