"""The residual checks of one curve, with the advice that suits its options."""

import numpy as np
import pandas as pd

from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.inference.estimate import Estimate
from jaxvbgf.analysis import checks
from jaxvbgf.analysis.checks import Check


def _of_the_scatter(fitted: Fitted) -> list[Check]:
    likelihood, (residuals,) = fitted.problem.likelihood, fitted.standard_residuals()
    (expected,) = fitted.fish.each(fitted.expected)
    counts = None if fitted.fish.count is None else fitted.fish.count[0]

    def if_not_normal(skew: float) -> str:
        robust = "the default" if likelihood.random_effect else "case" if likelihood.truncated else "residual or case"
        hint = "; their skew suggests --error lognormal" if skew > 0 and not likelihood.error.positive else ""
        return f"Prefer {robust} resampling to Wald, profile or parametric limits{hint}."

    def if_unequal(grows: bool) -> str:
        if likelihood.error.positive:
            other = "" if grows else "--error normal, or "
        else:
            other = "--error lognormal or cv, or " if grows else ""
        return (
            f"Use {other}--resample {'cases' if likelihood.truncated else 'wild'}, which keeps each fish's own spread."
        )

    return [checks.normality(residuals, if_not_normal, counts), checks.spread(expected, residuals, if_unequal, counts)]


def _lack_of_fit(fitted: Fitted, n: int) -> Check:
    problem = fitted.problem
    if problem.likelihood.random_effect:
        return checks.OF_A_RANDOM_EFFECT
    within, total = fitted.components.squares.sum(), n * fitted.components.variance(np.zeros(1))[0]
    option = "--error auto" if problem.likelihood.takes_random_effect else "--cluster with --resample clusters"
    remedy = f"Try another model; if fish caught together are alike, use {option}."
    return checks.against_pure_error(total, within, n, fitted.groups.width, problem.free, remedy)


def residual_checks(fit: Estimate) -> pd.DataFrame:
    fitted, n = fit.fitted(), fit.n
    if not fit.problem.likelihood.true_likelihood:
        found = [checks.OF_LENGTH_CLASSES] * 3
    elif n < 8 or fit.rss <= 1e-12 * fitted.groups.magnitude[0] or np.ptp(fitted.fish.each(fitted.expected)) == 0:
        found = [checks.TOO_FEW, checks.TOO_FEW, _lack_of_fit(fitted, n)]
    else:
        found = [*_of_the_scatter(fitted), _lack_of_fit(fitted, n)]
    return checks.table(dict(zip(checks.NAMES, found, strict=True)))
