"""Do the residuals look as the error model says they should?"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from jaxvbgf.inference.result import Fit

_CLEAR_FAILURE = 0.01


def residual_checks(fit: "Fit") -> pd.DataFrame:
    """A row for each check. One that the data cannot support has no p, and its advice says why."""
    from scipy import stats

    fish, log = fit._fish(), fit.problem.log
    fitted = fit.problem.response_at(fit._found.x[0], fish.t)
    residuals = np.sqrt(fish.w) * (fish.y - fitted) / max(fit.sigma, 1e-300)
    noisy = fit.n >= 8 and fit.rss > 1e-12 * np.sum(fish.w * fish.y**2)
    rows = {}

    def add(check: str, test: str, statistic: float, p: float, advice: str) -> None:
        rows[check] = (test, float(statistic), float(p), advice if p < _CLEAR_FAILURE or np.isnan(p) else "")

    if not noisy or np.ptp(fitted) == 0:
        for check in ("normality", "spread"):
            add(check, "not run", np.nan, np.nan, "It needs at least 8 fish, scattered about a rising curve.")
    else:
        skewed = stats.skew(residuals) > 0 and not log
        # Shapiro and Wilk's p is reliable only up to 5,000 values.
        test, result = ("Shapiro–Wilk", stats.shapiro) if fit.n <= 5000 else ("D'Agostino–Pearson", stats.normaltest)
        advice = "Residuals are not normal. Prefer residual or case resampling to Wald, profile or parametric limits"
        statistic, p = result(residuals)
        add("normality", test, statistic, p, advice + "; their skew suggests --error lognormal" * bool(skewed) + ".")

        slope = np.corrcoef(fitted, residuals**2)[0, 1]
        trend = "grows" if slope > 0 else "shrinks"
        model = (
            "--error lognormal, or " if slope > 0 and not log else "--error normal, or " if slope < 0 and log else ""
        )
        advice = f"Spread {trend} with length. Use {model}--resample wild, which keeps each fish's own spread."
        add("spread", "Breusch–Pagan", fit.n * slope**2, stats.chi2.sf(fit.n * slope**2, 1), advice)

    cells = fish.cells()
    ages, within = cells.y.shape[1], cells.within[0]
    if ages <= fit.problem.free or ages == fit.n or within <= 1e-12 * fit.rss:
        add(
            "lack of fit",
            "not run",
            np.nan,
            np.nan,
            "It needs several fish of one age, and more ages than parameters.",
        )
    else:
        between, inside = ages - fit.problem.free, fit.n - ages
        ratio = max(fit.rss - within, 0) / between / (within / inside)
        advice = (
            "Mean lengths at age stray from the curve more than the spread within ages explains. Try another "
            "model; if fish of one haul are alike, use --cluster with --resample clusters."
        )
        add("lack of fit", "F, against pure error", ratio, stats.f.sf(ratio, between, inside), advice)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["test", "statistic", "p", "advice"])
