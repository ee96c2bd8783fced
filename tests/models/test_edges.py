"""Optima at the edge of a model or of a likelihood, against SciPy's."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jaxvbgf as vb
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.search import fit_catch
from jaxvbgf.ages.samples.fish import Catch

pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")
FISH = pd.read_csv(Path(__file__).parents[1] / "cases" / "richards_miss.csv")
AGE, LENGTH = FISH["age"].to_numpy(float), FISH["length"].to_numpy(float)


def lowest(cost, starts):
    options = {"xatol": 1e-8, "fatol": 1e-9, "maxfev": 1500}
    with np.errstate(all="ignore"):
        finite = lambda x: np.nan_to_num(cost(*x), nan=1e300, posinf=1e300)  # noqa: E731
        return min(minimize(finite, start, method="Nelder-Mead", options=options).fun for start in starts)


def richards_rss(linf, k, onset, b):
    return np.sum((LENGTH - linf * np.maximum(1 - np.exp(-k * (AGE - onset)), 0) ** (-1 / b)) ** 2)


@pytest.mark.parametrize(
    ("options", "linf"),
    [({"fixed": {"Linf": 600}}, 600), ({"fixed": {"Linf": 900}}, 900), ({"bounds": {"Linf": (0, 550)}}, 550)],
)
def test_richards_with_a_constrained_asymptote_reaches_its_late_onset(options, linf):
    fit = vb.fit(FISH, model="richards", **options)
    best = lowest(lambda *x: richards_rss(linf, *x), itertools.product([0.03], [-0.1, 0.5], [-1.5, -3]))
    assert fit.rss == pytest.approx(best, rel=1e-7) == np.sum(fit.residuals**2)
    assert fit.params["Linf"] == linf and "late_onset" in [flag.code for flag in fit.flags]


def test_richards_with_a_fixed_inflection_reaches_its_late_onset():
    fit = vb.fit(FISH, model="richards", fixed={"ti": -20})
    best = lowest(
        lambda linf, onset, b: richards_rss(linf, np.log(-b) / (onset + 20), onset, b),
        itertools.product([600], [-0.1, 0.5], [-2, -3]),
    )
    assert fit.rss == pytest.approx(best, rel=1e-7) == np.sum(fit.residuals**2) and fit.params["ti"] == -20


def test_a_cv_replicate_is_fitted_though_one_unit_has_negative_lengths():
    """A large random effect can take a whole unit below zero, where the likelihood is still defined."""
    age, rng = np.repeat(np.arange(1.0, 9), 6), np.random.default_rng(0)
    effect = np.repeat([0.2, -1.6, 0.3, -0.1, 0.4, 0, -0.3, 0.2], 6)
    length = 50 * (1 - np.exp(-0.4 * age)) * (1 + effect + rng.normal(0, 0.1, 48))
    fitted = fit_catch(
        Problem.of("typical", error="cv", random_effect=True), Catch(age[None], length[None], unit=age[None])
    )

    def deviance(first, gain, k, log_sigma, log_tau):
        mean = first + abs(gain) * np.expm1(-abs(k) * (age - 1)) / np.expm1(-abs(k) * 7)
        covariance = np.exp(2 * log_sigma) * np.eye(48) + np.exp(2 * log_tau) * (age[:, None] == age)
        residual = length / mean - 1
        quadratic = residual @ np.linalg.solve(covariance, residual)
        return 48 * np.log(2 * np.pi) + np.linalg.slogdet(covariance)[1] + quadratic + 2 * np.log(mean).sum()

    assert fitted.best.converged[0]
    assert -2 * fitted.loglik[0] == pytest.approx(
        lowest(deviance, [(15, 30, 0.4, -2, -0.5), (15, 30, 2, -2, 0)]), abs=1e-3
    )
