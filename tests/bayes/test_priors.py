"""Priors as they are written, and the posterior mode under every likelihood."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import jaxvbgf as vb
from jaxvbgf.bayes.priors import Prior

CASES = Path(__file__).parents[1] / "cases"
FISH = vb.datasets.load("example")
JOINT = {kind: vb.datasets.load(f"joint_{kind}") for kind in ("ages", "lengths")}
VAGUE = {"Linf": "normal(60, 1e5)"}


def test_a_prior_is_read_however_it_is_spaced():
    assert Prior.read("K", " Log-Normal( .3 ,5e-1 ) ") == Prior("lognormal", 0.3, 0.5)
    assert str(Prior.read("t0", "normal(−1, 1)")) == "normal(-1, 1)"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"K": "normal(__import__('os').getcwd(), 1)"}}, "Write it as text"),
        ({"priors": {"K": "gamma(1, 1)"}}, "lognormal"),
        ({"priors": {"K": (0.3, 0.1)}}, "Write it as text"),
        ({"priors": ["K"]}, "Map each name"),
        ({"priors": {"K": "normal(1, 0)"}}, "SD above 0"),
        ({"priors": {"K": "normal(1e999, 1)"}}, "no finite width"),
        ({"priors": {"K": "uniform(2, 1)"}}, "lowest value first"),
        ({"priors": {"K": "lognormal(-1.2, 1)"}}, "not its logarithm"),
        ({"priors": {"K": "uniform(-2, -1)"}}, "outside the values"),
        ({"priors": {"linf": "normal(1, 1)"}}, "Did you mean 'Linf'"),
        ({"priors": {"K": "normal(1, 1)"}, "fixed": {"K": 1}}, "is fixed"),
        ({"priors": {"L0": "normal(1, 1)", "t0": "normal(0, 1)"}}, "each set where the curve starts"),
        ({"priors": {"ts": "lognormal(1, 1)"}, "model": "somers"}, "time of year"),
    ],
)
def test_bad_priors(options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.fit(FISH, **options)


@pytest.mark.parametrize("start", ["t0", "L0"])
def test_the_mode_is_that_of_densities_on_the_parameters_as_users_see_them(start):
    fit = vb.fit(FISH, priors={"Linf": "normal(45, 1)", "K": "lognormal(0.5, 0.2)", start: "normal(1, 0.5)"})

    def log_likelihood(linf, k, at_start, sigma):
        t0 = at_start if start == "t0" else np.log1p(-at_start / linf) / k
        return stats.norm.logpdf(FISH["length"], -linf * np.expm1(-k * (FISH["age"] - t0)), sigma).sum()

    def cost(x):
        priors = stats.norm.logpdf(x[[0, 2]], [45, 1], [1, 0.5]).sum() + stats.lognorm.logpdf(x[1], 0.2, scale=0.5)
        return -log_likelihood(*x) - priors

    best = optimize.minimize(cost, [42, 0.7, 0, 3], method="Nelder-Mead", options={"xatol": 1e-7, "maxiter": 9000}).x
    np.testing.assert_allclose(fit.optima.loc[0, ["Linf", "K", start, "sigma"]], best, rtol=1e-4, atol=1e-5)
    assert fit.loglik == pytest.approx(log_likelihood(*best), abs=1e-3)
    np.testing.assert_allclose(fit.predict([0, 2]), vb.curve("typical", [0, 2], fit.params))


def test_ts_is_an_angle():
    modes = [vb.fit(FISH, model="somers", priors={"ts": f"normal({mean}, 0.01)"}).params for mean in (0.35, -1.65)]
    np.testing.assert_allclose(*modes, rtol=1e-4)
    assert 0.3 < modes[0]["ts"] < 0.35
    assert vb.fit(FISH, model="somers", priors={"ts": "uniform(0.9, 1.2)"}).params["ts"] == pytest.approx(0.2)


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
@pytest.mark.parametrize(
    ("call", "options"),
    [
        (
            vb.fit,
            {"data": FISH, "error": "lognormal", "random_effect": FISH["age"].round(1), "weights": FISH["age"] + 1},
        ),
        (vb.fit, {"data": FISH[FISH["length"] > 15], "error": "cv", "min_length": 15, "fixed": {"L0": 3}}),
        (vb.fit, {"data": FISH.assign(x=FISH.index % 7), "covariates": {"K": "x"}, "robust": True}),
        (vb.fit, {"data": CASES / "lakes.csv", "varying": {"lake": ["Linf", "K"]}}),
        (vb.fit, {"data": CASES / "readers.csv", "readings": ["read1", "read2"], "error": "cv"}),
        (vb.fit_tags, {"data": vb.datasets.load("tags"), "model": "somers", "terms": ("nu", "m", "p")}),
        pytest.param(vb.fit_joint, {**JOINT, "recruitments": 1}, marks=pytest.mark.slow),
    ],
    ids=["random effect", "minimum length", "covariate", "varying", "misread", "tags", "joint"],
)
def test_a_vague_prior_leaves_each_likelihood_at_its_maximum(call, options):
    fit = call(**options, priors=VAGUE)
    plain = fit.without_priors
    assert fit.loglik == pytest.approx(plain.loglik, abs=0.02)
    np.testing.assert_allclose(fit.params[:2], plain.params[:2], rtol=2e-3)
    places = np.array([1.0, 40.0] if call is vb.fit_tags else [1.0, 3.0])
    expected = plain.yearly_growth(places) if call is vb.fit_tags else plain.predict(places)
    np.testing.assert_allclose(fit.density.band(fit.values, fit.values, places, 0.5).iloc[:, 1], expected, rtol=2e-3)


def test_aic_and_the_bootstrap_are_refused():
    fit = vb.fit(FISH, priors=VAGUE)
    for call in (lambda: fit.aic, fit.bootstrap, lambda: vb.analyse(FISH, priors=VAGUE, bootstrap=99)):
        with pytest.raises(vb.InputError, match="priors"):
            call()


def test_a_comparison_has_each_curves_mode():
    modes = vb.compare(FISH, models=["typical", "somers"], priors={"C": "uniform(0, 1)"})
    assert [(fit.model, list(fit.priors)) for fit in modes.fits] == [("somers", ["C"]), ("typical", [])]
    assert modes.fits[0].params["C"] == 1


def test_a_constraint_on_an_effect_needs_covariates():
    with pytest.raises(vb.InputError, match="no covariates"):
        vb.fit(FISH, robust=True, fixed={"Linf:sex[T.M]": 0})
