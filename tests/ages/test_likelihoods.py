"""The CV and the random effect, against published answers and a dense multivariate normal."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxvbgf as vb
from jaxvbgf.ages.samples.fish import UNIT_COLUMNS, Catch
from jaxvbgf.solver.tiling import NARROW_BLOCK
from tests import oracle

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "likelihoods.csv")
FILES = {
    "croaker": ("Croaker2.csv", {"length": "tl"}),
    "bonito": ("Bonito.csv", {}),
    "site4": ("Mosquitofish.csv", {"age": "age2", "length": "sl", "where": {"sitenum": 4}}),
}


@pytest.mark.parametrize(
    "row",
    [row for _, row in REFERENCE[REFERENCE["min_length"].isna()].iterrows()],
    ids=lambda row: f"{row['data']}-{row['model']}-{row['error']}-{row['random_effect']}",
)
def test_the_reference_likelihoods(data_dir, row):
    file, reading = FILES[row["data"]]
    unit = None if pd.isna(row["random_effect"]) else row["random_effect"]
    fit = vb.fit(data_dir / file, model=row["model"], error=row["error"], random_effect=unit, **reading)
    assert fit.converged and fit.n == row["n"] and fit.loglik == pytest.approx(row["loglik"], abs=1e-3)
    assert_allclose(fit.params, row[fit.params.index].astype(float), rtol=1e-3, atol=1e-3)
    assert_allclose([fit.sigma, fit.tau], [row["sigma"], np.nan_to_num(row["tau"])], rtol=1e-3)
    assert fit.aic == pytest.approx(2 * (len(fit.params) + 1 + bool(unit)) - 2 * fit.loglik)


def hauled(units, n=120, seed=0):
    """Fish with a CV of 5% whose units differ by 4%. `units` is "ages", "hauls" or "fish", or None."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(0.5, 8, n) if units == "fish" else 0.5 + rng.integers(0, 15, n) / 2
    unit = {"hauls": rng.choice(9, n, p=np.arange(1, 10) / 45), "fish": np.arange(n) // 3}.get(
        units, (2 * age).astype(int)
    )
    noise = rng.normal(0, 0.05, n) + rng.normal(0, 0.04, n)[unit]
    length = oracle.length("typical", age, oracle.TRUTHS["typical"].values()) * (1 + noise)
    return pd.DataFrame({"age": age, "length": length, "unit": unit, "weight": rng.integers(1, 4, n)})


def dense_loglik(fish, error, params, sigma, tau):
    mean = oracle.length("typical", fish["age"], params)
    length, unit = fish["length"].to_numpy(), fish["unit"].to_numpy() if "unit" in fish else np.arange(len(fish))
    matrix = np.diag(sigma**2 / fish["weight"].to_numpy()) + tau**2 * (unit[:, None] == unit)
    # SciPy would take eigenvalues, and LAPACK can fail where so many are equal.
    covariance = stats.Covariance.from_cholesky(np.linalg.cholesky(matrix))
    if error == "lognormal":
        return stats.multivariate_normal.logpdf(np.log(length / mean), cov=covariance) - np.log(length).sum()
    scale = mean if error == "cv" else np.ones_like(mean)
    return stats.multivariate_normal.logpdf((length - mean) / scale, cov=covariance) - np.log(scale).sum()


def dense_maximum(fish, fit, held=None):
    """The parameters and log-likelihood that SciPy reaches from the fit's estimate."""
    start = np.array([*fit.params, fit.sigma, fit.tau])

    def values(step):
        moved = start * (1 + 0.1 * step)
        return np.array([(held or {}).get(index, value) for index, value in enumerate(moved)])

    def cost(step):
        *params, sigma, tau = values(step)
        return -dense_loglik(fish, fit.error, params, sigma, tau)

    found = optimize.minimize(cost, np.zeros(5), method="BFGS", options={"gtol": 1e-4})
    return values(found.x)[:3], -found.fun


CASES = [("cv", None), ("normal", "ages"), ("cv", "ages"), ("cv", "hauls"), ("lognormal", "fish")]


def fitted(error, units, **options):
    fish = hauled(units)
    return fish, vb.fit(fish, error=error, weights="weight", random_effect="unit" if units else None, **options)


@pytest.mark.filterwarnings("ignore:.*count:jaxvbgf.DataWarning")
@pytest.mark.parametrize(("error", "units"), CASES)
def test_the_fit_is_the_maximum_of_the_dense_likelihood(error, units):
    fish, fit = fitted(error, units)
    assert fit.loglik == pytest.approx(dense_loglik(fish, error, fit.params, fit.sigma, fit.tau), abs=1e-8)
    assert dense_maximum(fish, fit)[1] < fit.loglik + 1e-7
    assert (fit.tau > 0) == bool(units) and fit.random_effect == ("unit" if units else None)
    shuffled = vb.fit(fish[::-1], error=error, weights="weight", random_effect="unit" if units else None)
    assert shuffled.bootstrap(5).samples.equals(fit.bootstrap(5).samples)


@pytest.mark.filterwarnings("ignore:.*count:jaxvbgf.DataWarning")
@pytest.mark.parametrize(
    ("error", "units", "kind"),
    [
        *(("cv", None, kind) for kind in ("studentised", "residuals", "wild", "parametric", "cases", "stratified")),
        *(("cv", "hauls", kind) for kind in ("studentised", "residuals", "wild", "parametric", "clusters")),
        *(("normal", "ages", kind) for kind in ("studentised", "clusters")),
    ],
)
def test_a_replicate_is_the_maximum_for_its_own_fish(error, units, kind):
    _, fit = fitted(error, units)
    boot = fit.bootstrap(3, seed=4, resample=kind)
    theirs, _ = dense_maximum(boot.data(2), fit)
    assert (np.abs(boot.samples.iloc[2] - theirs) < 0.02 * fit.stderr).all()


@pytest.mark.filterwarnings("ignore:.*count:jaxvbgf.DataWarning")
def test_a_profile_interval_ends_where_the_dense_likelihood_says():
    fish, fit = fitted("normal", "ages")
    assert fit.df == 15 - 3
    drop = 15 * np.log1p(stats.t.ppf(0.975, 12) ** 2 / 12) / 2
    for limit in fit.confint().loc["K", ["lower", "upper"]]:
        assert dense_maximum(fish, fit, {1: limit})[1] == pytest.approx(fit.loglik - drop, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*count:jaxvbgf.DataWarning")
def test_standard_errors_are_those_of_generalised_least_squares():
    fish, fit = fitted("cv", "hauls")
    mean, unit = fit.predict(fish["age"]), fish["unit"].to_numpy()
    slopes = optimize.approx_fprime(fit.params, lambda p: oracle.length("typical", fish["age"], p)) / mean[:, None]
    covariance = np.diag(fit.sigma**2 / fish["weight"]) + fit.tau**2 * (unit[:, None] == unit)
    expected = np.linalg.inv(slopes.T @ np.linalg.solve(covariance, slopes)) * 9 / fit.scatter.df
    assert_allclose(fit.cov, expected, rtol=1e-4)
    assert 7 < fit.scatter.df < 9  # hauls span ages, so they tell of little but the curve's level


def test_studentised_percentiles_of_a_linear_curve_are_students_interval():
    line = vb.custom_model(lambda t, a, b: a + b * t, name="line")
    rng, age = np.random.default_rng(1), np.repeat(np.arange(1.0, 8), 40)
    length = 20 + 3 * age + rng.normal(0, 3, 7)[age.astype(int) - 1] + rng.normal(0, 1, len(age))
    means = stats.linregress(np.arange(1, 8), length.reshape(7, -1).mean(axis=1))
    limits = vb.fit(age=age, length=length, model=line, random_effect=age).bootstrap(40_000).confint().loc["b"]
    assert_allclose(limits - means.slope, np.array([-1, 1]) * stats.t.ppf(0.975, 5) * means.stderr, rtol=0.03)


def test_tau_can_be_zero_and_the_fit_is_then_least_squares():
    age = np.repeat(np.arange(1.0, 9), 2)
    length = oracle.length("typical", age, (50, 0.5, -0.3)) + np.tile([-1, 1], 8) + 0.01 * np.sin(age)
    mixed, plain = vb.fit(age=age, length=length, random_effect=age), vb.fit(age=age, length=length)
    assert mixed.tau == 0 and mixed.loglik == pytest.approx(plain.loglik) and mixed.aic == pytest.approx(plain.aic + 2)


def test_a_prediction_band_is_for_a_fish_of_a_new_unit():
    fit = vb.fit(hauled("ages", 3000), error="cv", random_effect="age")
    band = fit.bootstrap(500).band([2, 7], kind="prediction")
    assert_allclose(
        (band["upper"] - band["lower"]) / band["length"], 2 * 1.96 * np.hypot(fit.sigma, fit.tau), rtol=0.15
    )


def test_units_that_span_ages_each_run_down_one_column():
    fish = hauled("hauls", 400)
    laid = Catch(*(fish[name].to_numpy()[None] for name in ("age", "length")), unit=fish["unit"].to_numpy()[None])
    laid = laid.arranged(with_units=True)
    assert laid.spanning and UNIT_COLUMNS == NARROW_BLOCK
    for unit in range(9):
        assert set(np.diff(np.unique(laid.group[laid.unit == unit]))) <= {UNIT_COLUMNS}


def test_fit_many_takes_the_same_likelihoods():
    tables = [hauled("hauls", seed=seed) for seed in range(3)]
    age, length, unit = (np.array([table[name] for table in tables]) for name in ("age", "length", "unit"))
    many = vb.fit_many(age, length, error="cv", random_effect=unit)
    chosen = vb.fit_many(age, length, error="auto", random_effect=unit)
    for row, table in enumerate(tables):
        for found, error in ((many, "cv"), (chosen, "auto")):
            fit = vb.fit(table, error=error, random_effect="unit")
            assert_allclose(
                found.loc[row, ["K", "aic", "tau"]].astype(float), [fit.params["K"], fit.aic, fit.tau], 1e-5
            )
            assert found["error"][row] == fit.error


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"random_effect": np.arange(120)}, "No two fish share"),
        ({"random_effect": np.zeros(120)}, "Too few units"),
        ({"error": "cv", "solver": "jaxopt"}, "only least squares"),
        ({"error": "auto", "solver": "jaxopt"}, "jaxopt cannot fit"),
        ({"error": "gamma"}, "Choose from: normal, cv, lognormal, linear, auto"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, words):
    with pytest.raises(vb.InputError, match=words):
        vb.fit(hauled("ages"), **options)


def test_resampling_that_would_break_up_the_units_is_refused():
    fit = vb.fit(hauled("ages"), random_effect="unit", cluster=np.arange(120) % 7)
    for kind in ("cases", "stratified", "clusters"):
        with pytest.raises(vb.InputError, match="break"):
            fit.bootstrap(5, resample=kind)
