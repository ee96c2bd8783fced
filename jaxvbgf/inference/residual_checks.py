"""Do the residuals look as the error model says they should?"""

import numpy as np
import pandas as pd

from jaxvbgf.inference.estimate import Estimate

_CLEAR_FAILURE = 0.01


def residual_checks(fit: Estimate) -> pd.DataFrame:
    """A row for each check. One that the data cannot support has no p, and its advice says why."""
    from scipy import stats

    data, likelihood = fit.fitted(), fit.problem.likelihood
    fish, components, relative = data.fish, data.components, likelihood.error.positive
    (fitted,) = likelihood.error.response(fish.each(data.lengths))
    residuals = likelihood.residuals(fish.length, fish.each(data.lengths))
    residuals -= fish.each(components.effects(data.variance_ratio))
    (residuals,) = np.sqrt(fish.weight) * residuals / max(fit.sigma, 1e-300)
    noisy = fit.n >= 8 and fit.rss > 1e-12 * data.groups.magnitude[0]
    rows = {}

    def add(check: str, test: str, statistic: float, p: float, advice: str) -> None:
        rows[check] = (test, float(statistic), float(p), advice if p < _CLEAR_FAILURE or np.isnan(p) else "")

    if not noisy or np.ptp(fitted) == 0:
        for check in ("normality", "spread"):
            add(check, "not run", np.nan, np.nan, "It needs at least 8 fish, scattered about a rising curve.")
    else:
        skewed = stats.skew(residuals) > 0 and not relative
        # Shapiro and Wilk's p is reliable only up to 5,000 values.
        test, result = ("Shapiro–Wilk", stats.shapiro) if fit.n <= 5000 else ("D'Agostino–Pearson", stats.normaltest)
        advice = "Residuals are not normal. Prefer residual or case resampling to Wald, profile or parametric limits"
        statistic, p = result(residuals)
        add("normality", test, statistic, p, advice + "; their skew suggests --error lognormal" * bool(skewed) + ".")

        slope = np.corrcoef(fitted, residuals**2)[0, 1]
        trend = "grows" if slope > 0 else "shrinks"
        other = (
            "--error lognormal or cv, or "
            if slope > 0 and not relative
            else "--error normal, or " * bool(slope < 0 and relative)
        )
        advice = f"Spread {trend} with length. Use {other}--resample wild, which keeps each fish's own spread."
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
        advice = (
            "Mean lengths at age stray from the curve more than the spread within ages explains. Try another "
            "model; if fish caught together are alike, use --error auto."
        )
        add("lack of fit", "F, against pure error", ratio, stats.f.sf(ratio, between, inside), advice)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["test", "statistic", "p", "advice"])
