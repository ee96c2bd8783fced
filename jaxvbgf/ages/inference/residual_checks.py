"""Do the residuals look as the error model says they should?"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.inference.estimate import Estimate

_CLEAR_FAILURE = 0.01


def _shape(values: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Skewness and excess kurtosis."""
    centred = values - np.average(values, weights=counts)
    second, third, fourth = (np.average(centred**power, weights=counts) for power in (2, 3, 4))
    return third / second**1.5, fourth / second**2 - 3


class _Check(NamedTuple):
    test: str
    statistic: float
    p: float
    advice: str

    @classmethod
    def of(cls, test: str, statistic: float, p: float, if_it_fails: str) -> "_Check":
        return cls(test, float(statistic), float(p), "" if p >= _CLEAR_FAILURE else if_it_fails)


def _not_run(why: str) -> _Check:
    return _Check("not run", np.nan, np.nan, why)


def _normality(fitted: Fitted, residuals: np.ndarray, n: int) -> _Check:
    from scipy import stats

    likelihood, (skew, kurtosis) = fitted.problem.likelihood, _shape(residuals, fitted.fish.counted[0])
    robust = "the default" if likelihood.random_effect else "case" if likelihood.truncated else "residual or case"
    hint = "; their skew suggests --error lognormal" if skew > 0 and not likelihood.error.positive else ""
    advice = f"Residuals are not normal. Prefer {robust} resampling to Wald, profile or parametric limits{hint}."
    if fitted.fish.count is not None:  # too many to list one by one
        statistic = n / 6 * (skew**2 + kurtosis**2 / 4)
        return _Check.of("Jarque–Bera", statistic, stats.chi2.sf(statistic, 2), advice)
    # Shapiro and Wilk's p is reliable only up to 5,000 values.
    name, test = ("Shapiro–Wilk", stats.shapiro) if n <= 5000 else ("D'Agostino–Pearson", stats.normaltest)
    statistic, p = test(residuals)
    return _Check.of(name, statistic, p, advice)


def _spread(fitted: Fitted, residuals: np.ndarray, n: int) -> _Check:
    from scipy import stats

    likelihood, (expected,) = fitted.problem.likelihood, fitted.fish.each(fitted.expected)
    (of_expected, covariance), (_, of_squares) = np.cov(expected, residuals**2, aweights=fitted.fish.counted[0])
    slope = covariance / np.sqrt(of_expected * of_squares)
    if likelihood.error.positive:
        other = "--error normal, or " if slope < 0 else ""
    else:
        other = "--error lognormal or cv, or " if slope > 0 else ""
    trend, kind = "grows" if slope > 0 else "shrinks", "cases" if likelihood.truncated else "wild"
    advice = f"Spread {trend} with length. Use {other}--resample {kind}, which keeps each fish's own spread."
    return _Check.of("Breusch–Pagan", n * slope**2, stats.chi2.sf(n * slope**2, 1), advice)


def _lack_of_fit(fitted: Fitted, n: int) -> _Check:
    from scipy import stats

    problem, ages = fitted.problem, fitted.groups.width
    if problem.likelihood.random_effect:
        return _not_run("The random effect takes up what the curve misses.")
    within, total = fitted.components.squares.sum(), n * fitted.components.variance(np.zeros(1))[0]
    if ages <= problem.free or ages == n or within <= 1e-12 * total:
        return _not_run("It needs several fish of one age, and more ages than parameters.")
    df_between, df_within = ages - problem.free, n - ages
    ratio = max(total - within, 0) / df_between / (within / df_within)
    remedy = "--error auto" if problem.likelihood.takes_random_effect else "--cluster with --resample clusters"
    advice = (
        "Mean lengths at age stray from the curve more than the spread within ages explains. Try another "
        f"model; if fish caught together are alike, use {remedy}."
    )
    return _Check.of("F, against pure error", ratio, stats.f.sf(ratio, df_between, df_within), advice)


def residual_checks(fit: Estimate) -> pd.DataFrame:
    """A row for each check. One that the data cannot support has no p, and its advice says why."""
    fitted, n = fit.fitted(), fit.n
    if not fit.problem.likelihood.true_likelihood:
        checks = [_not_run("Fish aged by length class are no random sample of residuals.")] * 3
    elif n < 8 or fit.rss <= 1e-12 * fitted.groups.magnitude[0] or np.ptp(fitted.fish.each(fitted.expected)) == 0:
        checks = [*[_not_run("It needs at least 8 fish, scattered about a rising curve.")] * 2, _lack_of_fit(fitted, n)]
    else:
        (residuals,) = fitted.standard_residuals()
        checks = [_normality(fitted, residuals, n), _spread(fitted, residuals, n), _lack_of_fit(fitted, n)]
    return pd.DataFrame(checks, index=["normality", "spread", "lack of fit"])
