"""Do the residuals look as the error model says they should?"""

import numpy as np
import pandas as pd

from jaxvbgf.ages.inference.estimate import Estimate

_CLEAR_FAILURE = 0.01


def _shape(values: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """Skewness and excess kurtosis."""
    centred = values - np.average(values, weights=counts)
    second, third, fourth = (np.average(centred**power, weights=counts) for power in (2, 3, 4))
    return third / second**1.5, fourth / second**2 - 3


def _table(rows: dict[str, tuple[str, float, float, str]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index", columns=["test", "statistic", "p", "advice"])


def residual_checks(fit: Estimate) -> pd.DataFrame:
    """A row for each check. One that the data cannot support has no p, and its advice says why."""
    from scipy import stats

    data, likelihood = fit.fitted(), fit.problem.likelihood
    fish, components, relative = data.fish, data.components, likelihood.error.positive
    (fitted,), (residuals,) = likelihood.error.response(fish.each(data.lengths)), data.standard_residuals()
    (counts,), truncated = fish.counted, likelihood.truncated
    noisy = fit.n >= 8 and fit.rss > 1e-12 * data.groups.magnitude[0]
    rows: dict[str, tuple[str, float, float, str]] = {}

    def add(check: str, test: str, statistic: float, p: float, advice: str) -> None:
        rows[check] = (test, float(statistic), float(p), advice if p < _CLEAR_FAILURE or np.isnan(p) else "")

    if not likelihood.true_likelihood:
        for check in ("normality", "spread", "lack of fit"):
            add(check, "not run", np.nan, np.nan, "Fish aged by length class are no random sample of residuals.")
        return _table(rows)
    if not noisy or np.ptp(fitted) == 0:
        for check in ("normality", "spread"):
            add(check, "not run", np.nan, np.nan, "It needs at least 8 fish, scattered about a rising curve.")
    else:
        skew, kurtosis = _shape(residuals, counts)
        skewed = skew > 0 and not relative
        # Shapiro and Wilk's p is reliable only up to 5,000 values.
        test, result = ("Shapiro–Wilk", stats.shapiro) if fit.n <= 5000 else ("D'Agostino–Pearson", stats.normaltest)
        robust = "the default" if likelihood.random_effect else "case" if truncated else "residual or case"
        advice = f"Residuals are not normal. Prefer {robust} resampling to Wald, profile or parametric limits"
        if fish.count is None:
            statistic, p = result(residuals)
        else:  # too many to list one by one
            test, statistic = "Jarque–Bera", fit.n / 6 * (skew**2 + kurtosis**2 / 4)
            p = stats.chi2.sf(statistic, 2)
        add("normality", test, statistic, p, advice + "; their skew suggests --error lognormal" * bool(skewed) + ".")

        (of_fitted, covariance), (_, of_squares) = np.cov(fitted, residuals**2, aweights=counts)
        slope = covariance / np.sqrt(of_fitted * of_squares)
        trend = "grows" if slope > 0 else "shrinks"
        other = (
            "--error lognormal or cv, or "
            if slope > 0 and not relative
            else "--error normal, or " * bool(slope < 0 and relative)
        )
        kind = "cases" if truncated else "wild"
        advice = f"Spread {trend} with length. Use {other}--resample {kind}, which keeps each fish's own spread."
        add("spread", "Breusch–Pagan", fit.n * slope**2, stats.chi2.sf(fit.n * slope**2, 1), advice)

    ages, within = data.groups.width, components.squares.sum()
    total = fit.n * components.variance(np.zeros(1))[0]
    if likelihood.random_effect:
        add("lack of fit", "not run", np.nan, np.nan, "The random effect takes up what the curve misses.")
    elif ages <= fit.problem.free or ages == fit.n or within <= 1e-12 * total:
        advice = "It needs several fish of one age, and more ages than parameters."
        add("lack of fit", "not run", np.nan, np.nan, advice)
    else:
        between, inside = ages - fit.problem.free, fit.n - ages
        ratio = max(total - within, 0) / between / (within / inside)
        remedy = "--cluster with --resample clusters" if truncated else "--error auto"
        advice = (
            "Mean lengths at age stray from the curve more than the spread within ages explains. Try another "
            f"model; if fish caught together are alike, use {remedy}."
        )
        add("lack of fit", "F, against pure error", ratio, stats.f.sf(ratio, between, inside), advice)
    return _table(rows)
