import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxvbgf as vb
from tests import oracle

TRUTH = {"model": "pauly", **oracle.TRUTHS["pauly"], "sigma": 1}
VISITS = {"n": 120, "visits_per_year": 4, "min_age": 0.5, "max_age": 3.25}


def ages(**sampling):
    return vb.Study(truth=TRUTH, sampling=sampling).dataset()["age"]


def test_lists_are_factors():
    study = vb.Study(
        truth=TRUTH | {"NGT": [0.1, 0.3]}, sampling={"n": (50, 80, 90), "months": [[1, 7], [1, 5, 9]], "max_age": 3}
    )
    assert study.factors.iloc[-1].to_dict() == {"scenario": 11, "NGT": 0.3, "n": 90, "months": "1 5 9"}
    assert len(study.dataset(999, scenario=11)) == 90


def test_each_way_of_choosing_ages():
    assert ages(**VISITS).value_counts().to_dict() == dict.fromkeys(0.5 + np.arange(12) / 4, 10)
    assert_allclose(
        ages(n=40, months=[1, 7], min_age=0.5, max_age=2.5).unique(),
        [6.5 / 12, 1 + 0.5 / 12, 1 + 6.5 / 12, 2 + 0.5 / 12],
    )
    assert list(ages(ages=[3, 1, 1, 2])) == [1, 1, 2, 3]
    assert stats.kstest(ages(n=2000, min_age=1, max_age=3), stats.uniform(1, 2).cdf).pvalue > 0.01


def test_mortality_thins_old_fish():
    assert stats.kstest(ages(n=2000, min_age=1, max_age=3, mortality=2), stats.truncexpon(4, 1, 0.5).cdf).pvalue > 0.01
    counts = ages(n=7000, ages=[1, 2, 3], mortality=np.log(2)).value_counts().sort_index()
    assert stats.chisquare(counts, [4000, 2000, 1000]).pvalue > 0.01


def test_ageing_error_changes_the_recorded_age_but_not_the_fish():
    exact = TRUTH | {"sigma": 0}
    fish = vb.Study(truth=exact, sampling={"n": 4000, "ages": [2.25], "ageing_error": 0.2}).dataset()
    assert_allclose(fish["length"], oracle.length("pauly", 2.25, oracle.TRUTHS["pauly"].values()))
    assert fish["age"].std() == pytest.approx(0.2, rel=0.05)
    counts = ages(n=4000, ages=[2.25], miscount=0.2).value_counts().sort_index()
    assert list(counts.index) == [1.25, 2.25, 3.25] and stats.chisquare(counts, [400, 3200, 400]).pvalue > 0.01


@pytest.mark.parametrize("noise", ["normal", "lognormal", "cv"])
def test_each_kind_of_noise(noise):
    truth = {"model": "pauly", **oracle.TRUTHS["pauly"], "noise": noise, "cv" if noise == "cv" else "sigma": 0.2}
    fish = vb.Study(truth=truth, sampling=VISITS | {"n": 5000}).dataset()
    mean = oracle.length("pauly", fish["age"], oracle.TRUTHS["pauly"].values())
    errors = {
        "normal": fish["length"] - mean,
        "lognormal": np.log(fish["length"] / mean),
        "cv": fish["length"] / mean - 1,
    }
    assert stats.kstest(errors[noise] / 0.2, "norm").pvalue > 0.01


def test_a_fit_is_a_truth_with_its_own_ages_even_without_an_asymptote():
    age = np.repeat(np.arange(1.0, 7), 50)
    fit = vb.fit(age=age, length=10 + 5 * age + 0.3 * age**2 + np.resize([-1, 1], 300))
    fish = vb.Study(truth=fit).dataset()
    assert fit.params["Linf"] == np.inf and list(fish["age"]) == list(age)
    assert np.std(fish["length"] - fit.predict(age)) == pytest.approx(fit.sigma, rel=0.15)


def test_a_study_file_can_name_a_stored_fit(tmp_path, request):
    stored = request.config.rootpath / "tests" / "stored" / "results-1.json"
    file = tmp_path / "study.toml"
    file.write_text(
        f"[truth]\nfit = '{stored}'\nmodel = 'pauly'\ngroup = {{sex = 'F'}}\nNGT = [0.2, 0.4]\n", encoding="utf-8-sig"
    )
    fit = next(fit for fit in vb.load(stored).fits if fit.model == "pauly")
    assert vb.read_study(file).scenarios[1].truth.params == fit.params.to_dict() | {"NGT": 0.4}
    file.write_text(f"[truth]\nfit = '{stored}'\n")
    with pytest.raises(vb.InputError, match=r"Choose one with truth\.model"):
        vb.read_study(file)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"datsets": 5}, "Unknown key 'datsets'. Did you mean 'datasets'"),
        ({"truth": TRUTH | {"K": 1}}, "Unknown key 'truth.K'"),
        ({"sampling": VISITS | {"visits": 3}}, "Unknown key 'sampling.visits'"),
        ({"truth": TRUTH | {"NGT": [0.2, 1]}}, "truth.NGT"),
        ({"truth": TRUTH | {"Linf": "big"}}, "truth.Linf"),
        ({"truth": TRUTH | {"sigma": -1}}, "truth.sigma"),
        ({"truth": TRUTH | {"ts": []}}, "truth.ts is an empty list"),
        ({"truth": TRUTH | {"noise": "cv"}}, "truth.cv is missing"),
        ({"truth": TRUTH | {"noise": "lognormal", "t0": 2}}, "not positive"),
        ({"truth": {"model": "typical", "Linf": 3}}, "truth.K is missing"),
        ({"truth": 5}, "must be a table"),
        ({"sampling": VISITS | {"max_age": 0.1}}, "sampling.max_age"),
        ({"sampling": VISITS | {"months": [1]}}, "Keep one"),
        ({"sampling": VISITS | {"n": 10**8}}, "sampling.n .* past the limit"),
        ({"sampling": VISITS | {"n": list(range(10, 200)), "mortality": list(range(100))}}, "scenarios"),
        ({"datasets": 10**7}, "datasets × scenarios × models"),
        ({"datasets": True}, "datasets"),
        ({"bootstrap": 10**6}, "bootstrap"),
        ({"models": ["pualy"]}, "models: Unknown model"),
        ({"fixed": {"NGT": 1}}, "NGT"),
        ({"format_version": 3}, "Upgrade"),
    ],
)
def test_a_bad_design_is_refused_before_any_work(tmp_path, change, words):
    with pytest.raises(vb.InputError, match=words):
        vb.simulate({"truth": TRUTH, "sampling": VISITS} | change, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_file_that_is_not_toml(tmp_path):
    (tmp_path / "study.toml").write_text("seed = \n")
    with pytest.raises(vb.InputError, match=r"not valid TOML.*line 1"):
        vb.simulate(tmp_path / "study.toml")


@pytest.mark.parametrize(
    ("method", "reason"),
    [({"error": "auto", "resample": "cases"}, "break up the units"), ({"resample": "clusters"}, "needs units")],
)
def test_resampling_that_does_not_suit_the_error_model_is_refused_with_the_reason(method, reason):
    truth = {"model": "typical", "Linf": 44, "K": 1, "t0": 0, "sigma": 2}
    with pytest.raises(vb.InputError, match=reason):
        vb.Study(truth=truth, sampling={"n": 40, "max_age": 5}, **method)
