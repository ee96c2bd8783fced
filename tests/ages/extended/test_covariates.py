import numpy as np
import pandas as pd
import pytest

import jaxvbgf as vb

BY_SEX = {"Linf": "sex", "K": "sex"}


@pytest.fixture(scope="module")
def fish():
    """Simulated. Males' Linf is 0.15 lower in the logarithm, and each degree adds 0.03 to ln K."""
    rng, count = np.random.default_rng(5), 240
    age, male, warmth = 1 + np.arange(count) % 12, np.arange(count) // 12 % 2, rng.uniform(8, 16, count).round(1)
    length = 70 * np.exp(-0.15 * male) * -np.expm1(-0.25 * np.exp(0.03 * (warmth - 12)) * (age + 0.5))
    columns = {"age": age, "length": length + rng.normal(0, 1.5, count), "sex": np.where(male, "M", "F")}
    return pd.DataFrame(columns | {"water temp": warmth, "site": np.where(np.arange(count) < 120, "A", "B")})


@pytest.fixture(scope="module")
def fit(fish):
    return vb.fit(fish, covariates={"Linf": "sex", "K": "center(water temp)"})


def test_effects_are_recovered_tested_and_put_in_words(fit):
    assert list(fit.params) == pytest.approx([70, 0.25, -0.5, -0.15, 0.03], abs=0.12, rel=0.02)
    assert fit.params["K:center(water temp)"] == pytest.approx(0.03, abs=0.005)
    assert (fit.tests["p"] < 1e-10).all()
    males, warmth = fit.effects(fit.confint())
    assert males.startswith("For sex M, Linf is 14% lower than for F (")
    assert "higher for each rise of 1 in water temp" in warmth
    assert not fit.flags


def test_a_terms_likelihood_ratio_is_that_of_the_fit_without_it(fish, fit):
    without = vb.fit(fish, covariates=fit.covariates, fixed={"Linf:sex[T.M]": 0})
    assert fit.tests["lr"][0] == pytest.approx(2 * (fit.loglik - without.loglik), abs=1e-3)
    assert without.aic == pytest.approx(fit.aic + fit.tests["lr"][0] - 2, abs=1e-3)


def test_a_factor_on_every_parameter_is_a_curve_for_each_level(fish):
    whole = vb.fit(fish, covariates=dict.fromkeys(["Linf", "K", "t0"], "sex"))
    for sex, own in fish.groupby("sex"):
        assert whole.predict([1, 5, 12], at={"sex": sex}) == pytest.approx(vb.fit(own).predict([1, 5, 12]), rel=1e-5)


def test_the_three_kinds_of_interval_agree_on_ample_data(fit):
    profile, others = fit.confint(), [fit.confint(method="wald"), fit.bootstrap(999).confint()]
    others += [fit.bootstrap(999, resample="studentised").confint(), fit.bootstrap(999).confint(method="bca")]
    for other in others:
        apart = (other[["lower", "upper"]] - profile[["lower", "upper"]]).abs().max(axis=1)
        assert (apart < 0.15 * (profile["upper"] - profile["lower"])).all()


def test_a_replicate_is_the_fit_of_its_own_fish_whatever_the_total(fit):
    boot = fit.bootstrap(40, seed=7)
    assert boot.samples[:5].to_numpy() == pytest.approx(fit.bootstrap(5, seed=7).samples.to_numpy(), rel=1e-9)
    drawn = boot.data(3).assign(warmth=lambda own: own["water temp"] - fit.data.covariates.numbers["water temp"].mean())
    again = vb.fit(drawn, age="age", length="length", covariates={"Linf": "sex", "K": "warmth"})
    assert (np.abs(again.params.to_numpy() - boot.samples.iloc[3]) < 0.02 * fit.stderr).all()


def test_bounds_hold_and_are_flagged(fish):
    fit = vb.fit(fish, covariates=BY_SEX, bounds={"Linf": (10, 65), "K:sex[T.M]": (0.2, 1)})
    assert (fit.params["Linf"], fit.params["K:sex[T.M]"]) == pytest.approx((65, 0.2))
    assert [flag.code for flag in fit.flags].count("at_bound") == 2
    assert fit.bootstrap(50).samples["Linf"].max() <= 65


def test_counts_are_that_many_rows(fish):
    counted = vb.fit(fish.assign(count=2), count="count", covariates=BY_SEX)
    assert counted.loglik == pytest.approx(vb.fit(pd.concat([fish, fish]), covariates=BY_SEX).loglik)


def test_the_time_of_the_season_and_the_stop_can_differ_between_levels():
    rng, age = np.random.default_rng(2), np.tile(np.linspace(0.2, 3.1, 30), 12)
    north = np.arange(360) >= 180
    curves = {"Linf": 40, "Kpr": 1.0, "ts": np.where(north, 0.62, 0.4), "NGT": np.where(north, 0.4, 0.2)}
    curves["t0"] = vb.t_prime(-0.35, curves["ts"], curves["NGT"])  # both have length 0 at one real age
    length = vb.curve("pauly", age, curves) + rng.normal(0, 0.4, 360)
    fish = pd.DataFrame({"age": age, "length": length, "sea": np.where(north, "N", "M")})
    fit = vb.fit(fish, model="pauly", covariates={"ts": "sea", "NGT": "sea"})
    assert list(fit.params[-4:]) == pytest.approx([0.4, 0.2, 0.22, 0.2], abs=0.03)
    assert "days later" in fit.effects()[0]


def test_auto_chooses_among_the_error_models(fish):
    noisy = fish.assign(length=fish["length"] * np.random.default_rng(1).lognormal(0, 0.2, len(fish)))
    assert vb.fit(noisy, covariates=BY_SEX, error="auto").error in ("lognormal", "cv")
    assert "unequal_spread" in [flag.code for flag in vb.fit(noisy, covariates=BY_SEX).flags]


def test_groups_are_fitted_apart_and_compared(fish):
    results = vb.analyse(fish, by="site", models="typical", covariates=BY_SEX, bootstrap=99)
    assert [fit.group for fit in results.fits] == [{"site": "A"}, {"site": "B"}]
    assert results.test.p > 0.01


def test_lengths_that_fall_with_age_are_refused(fish):
    with pytest.raises(vb.InputError, match="No rising curve"):
        vb.fit(fish.assign(length=100 - fish["length"]), covariates=BY_SEX)


def test_rows_without_a_covariate_are_counted_and_named(fish):
    with pytest.warns(vb.DataWarning, match="2 of 240 rows for a missing 'sex': index 3, 8"):
        fit = vb.fit(fish.assign(sex=fish["sex"].mask(fish.index.isin([3, 8]))), covariates=BY_SEX)
    assert fit.n == 238


@pytest.mark.parametrize(
    "formula",
    [
        "open('{file}', 'w')",
        "{{open('{file}', 'w')}}",
        "I(open('{file}', 'w'))",
        "C(open('{file}', 'w'))",
        "`open('{file}', 'w')`",
    ],
)
def test_a_formula_cannot_run_code(fish, formula, tmp_path):
    with pytest.raises(vb.InputError):
        vb.fit(fish, covariates={"Linf": formula.format(file=tmp_path / "made")})
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": {"Linf": "sexx"}}, "sexx.*'sex'"),
        ({"covariates": {"Lmax": "sex"}}, "Lmax"),
        ({"covariates": {"Linf": "sex + twin"}}, "collinear.*follows from sex"),
        ({"covariates": {"Linf": "unseen"}}, "level 'U' of 'unseen' has no fish"),
        ({"covariates": {"Linf": "sex * only"}}, "No fish has"),
        ({"covariates": {"Linf": "same"}}, "no effect to estimate"),
        ({"covariates": {"Linf": "C(row)"}}, "240 levels, past the limit of 100"),
        ({"covariates": {"Linf": "C(many) * C(age)"}}, "past the limit of 200"),
        ({"covariates": {"Linf": "length"}}, "cannot explain themselves"),
        ({"covariates": {"Linf": "sex - 1"}}, "intercept"),
        ({"covariates": "sex"}, "a formula for each parameter"),
        ({"varying": {"same": ["Linf"]}}, "only one unit"),
        ({"varying": {"row": ["Linf"]}}, "a unit for each row"),
        ({"varying": {"sex": ["Linf"], "twin": ["K"]}}, "the same units"),
        ({"varying": {"sex": ["Linf"]}, "covariates": {"Linf": "sex"}}, "nothing is left to vary"),
        ({"varying": {"sex": "Linf", "site": "K", "many": "K"}}, "two groupings"),
    ],
)
def test_bad_input_is_named(fish, options, words):
    unseen = pd.Categorical(fish["sex"], ["F", "M", "U"])
    only = np.where((fish["sex"] == "F") & (fish["age"] > 6), "y", "x")
    more = fish.assign(twin=fish["sex"], unseen=unseen, only=only, same="a", row=range(240), many=np.arange(240) % 47)
    with pytest.raises(vb.InputError, match=words):
        vb.fit(more, age="age", length="length", **options)
