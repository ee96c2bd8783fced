"""Covariates for tags by both methods, and in joint fits, whose ages take every option of `fit`."""

import pickle

import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb

BY_SEX, EFFECT = {"Linf": "sex"}, "Linf:sex[T.M]"


def linf_of(male):
    return 60 * np.exp(-0.2 * male)


def tagged(seed=0, count=160):
    rng = np.random.default_rng(seed)
    age, liberty, male = rng.uniform(0.5, 3, count), rng.uniform(0.3, 2, count), rng.random(count) < 0.5
    curve = {"Linf": linf_of(male) * rng.normal(1, 0.04, count), "K": 0.5, "t0": -0.3}
    l1, l2 = (rng.normal(vb.curve("typical", years, curve), 0.5) for years in (age, age + liberty))
    times = {"t1": 2015 + age, "t2": 2015 + age + liberty}
    return pd.DataFrame({"l1": l1, "l2": l2, **times, "sex": np.where(male, "M", "F")})


def aged(seed=0, count=200):
    rng = np.random.default_rng(seed + 100)
    age, male, haul = rng.integers(1, 9, count), rng.random(count) < 0.5, np.arange(count) % 10
    mean = vb.curve("typical", age, {"Linf": linf_of(male), "K": 0.5, "t0": -0.3})
    length = mean * (rng.normal(1, 0.05, count) + rng.normal(0, 0.02, 10)[haul])
    return pd.DataFrame({"age": age, "length": length, "sex": np.where(male, "M", "F"), "tow_group": haul})


def same_when_stored(fit, folder):
    boot = fit.bootstrap(3).samples.to_numpy()
    for again in (vb.load(fit.save(folder / "fit.json")).fits[0], pickle.loads(pickle.dumps(fit))):
        assert again.params.to_dict() == pytest.approx(fit.params.to_dict())
        assert again.bootstrap(3).samples.to_numpy() == pytest.approx(boot, rel=1e-4)


@pytest.mark.parametrize("options", [{"terms": ["nu"]}, {"method": "individual"}], ids=["increments", "individual"])
def test_tags_find_the_effect_of_sex(options, tmp_path):
    fit = vb.fit_tags(tagged(), covariates=BY_SEX, **options)
    lower, upper = fit.bootstrap(60).confint().loc[EFFECT]
    assert lower < -0.2 < upper < -0.15 and fit.tests["p"].item() < 1e-6
    assert fit.derived(at={"sex": "M"})["phi_prime"] == pytest.approx(np.log10(0.5 * linf_of(1) ** 2), abs=0.03)
    same_when_stored(fit, tmp_path)


@pytest.mark.parametrize(
    "options",
    [{}, {"model": "somers", "terms": ["nu", "m", "p"]}, {"model": "pauly", "terms": ["nu"]}, {"method": "individual"}],
    ids=["least squares", "somers", "pauly", "individual"],
)
def test_an_effect_fixed_at_0_gives_the_plain_fit_to_tags(options):
    """For increments, that tests Francis's hand derivatives against the shared terms."""
    tags = tagged(1)
    plain, fit = vb.fit_tags(tags, **options), vb.fit_tags(tags, covariates=BY_SEX, fixed={EFFECT: 0}, **options)
    assert fit.loglik == pytest.approx(plain.loglik, abs=0.01) and fit.aic == pytest.approx(plain.aic, abs=0.02)
    assert fit.params[["Linf", "K"]].tolist() == pytest.approx(plain.params[["Linf", "K"]].tolist(), rel=0.005)


def test_a_factor_on_linf_and_k_gives_each_sex_its_own_increments():
    tags = tagged(2)
    fit = vb.fit_tags(tags, covariates={"Linf": "sex", "K": "sex"})
    for sex, of_sex in tags.groupby("sex"):
        alone, times = vb.fit_tags(of_sex), of_sex[["l1", "t1", "t2"]].to_numpy().T
        assert fit.yearly_growth([20, 40], at={"sex": sex}) == pytest.approx(alone.yearly_growth([20, 40]), rel=1e-3)
        assert fit.fitted[of_sex.index] == pytest.approx(alone.predict(*times), abs=0.01)
        assert fit.predict(*times, at={"sex": sex}) == pytest.approx(fit.fitted[of_sex.index])


def test_plain_increments_have_derived_quantities_and_checks_too():
    fit = vb.fit_tags(tagged().query("sex == 'F'"), terms=["nu"])
    linf, k = fit.params[["Linf", "K"]]
    derived = fit.bootstrap(99).derived(age_at=[30]).loc["age_at_30"]
    assert derived["lower"] < derived["estimate"] == pytest.approx(-np.log(1 - 30 / linf) / k) == fit.age_at(30)
    assert fit.in_shared_terms.residuals == pytest.approx(fit.residuals) and fit.checks()["p"].iloc[0] > 0.001
    assert vb.fit_tags(tagged(), terms=[]).checks()["advice"].iloc[:2].tolist() != ["", ""]


def test_an_animal_with_no_covariate_is_left_out_aloud(cli, tmp_path):
    tags = tagged()
    tags.loc[3, "sex"] = None
    tags.to_csv(file := tmp_path / "tags.csv", index=False)
    flags = ["--covariate", "Linf=sex", "--model", "typical", "--terms", "nu", "--bootstrap", 20]
    run = cli("tags", file, *flags, "--out", tmp_path / "out")
    assert run.status == 0 and "Left out 1 of 160 rows" in run.err and "For sex M, Linf is" in run.out
    assert vb.load(tmp_path / "out").fits[0].n == 159


@pytest.mark.parametrize(
    "of_ages",
    [
        {"error": "cv", "robust": True},
        pytest.param({"error": "linear", "ageing_cv": 0.05, "cluster": "tow_group"}, marks=pytest.mark.slow),
        pytest.param({"error": "auto", "random_effect": "tow_group"}, marks=pytest.mark.slow),
        pytest.param({"varying": {"tow_group": "Linf"}}, marks=pytest.mark.slow),
    ],
    ids=["robust", "misread", "auto", "varying"],
)
def test_a_joint_fit_has_covariates_and_any_model_of_its_ages(of_ages, tmp_path):
    fit = vb.fit_joint(ages=aged(), tags=tagged(), covariates=BY_SEX, ages_options=of_ages)
    assert fit.params[["Linf", "K", EFFECT]].tolist() == pytest.approx([60, 0.5, -0.2], rel=0.08)
    assert fit.agreement.p > 0.01
    if "error" in of_ages:
        by_themselves = vb.fit(aged(), covariates=BY_SEX, **of_ages)
        assert fit.alone["ages"].loglik == pytest.approx(by_themselves.loglik, abs=0.02)
    same_when_stored(fit, tmp_path)


@pytest.mark.slow
def test_tags_without_the_column_are_taken_as_the_average_fish_aloud():
    with pytest.warns(vb.DataWarning, match="The tags have none of the covariates"):
        fit = vb.fit_joint(ages=aged(), tags=tagged().drop(columns="sex"), covariates=BY_SEX)
    assert fit.params[EFFECT] == pytest.approx(-0.2, abs=0.03)
    with pytest.raises(vb.InputError, match=r"In the ages: .*sex"):
        vb.fit_joint(ages=aged().drop(columns="sex"), tags=tagged(), covariates=BY_SEX)
