"""Do residuals look as their model says they should? Tests of normality, constant spread and lack of fit."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

NAMES = ("normality", "spread", "lack of fit")
_CLEAR_FAILURE = 0.01
_FEWEST = 8
_CLASSES = 10  # of fitted values, where no observations are alike


class Check(NamedTuple):
    test: str
    statistic: float
    p: float
    advice: str

    @classmethod
    def of(cls, test: str, statistic: float, p: float, if_it_fails: str) -> "Check":
        return cls(test, float(statistic), float(p), "" if p >= _CLEAR_FAILURE else if_it_fails)


def not_run(why: str) -> Check:
    return Check("not run", np.nan, np.nan, why)


TOO_FEW = not_run(f"It needs at least {_FEWEST} fish, scattered about a rising curve.")
OF_LENGTH_CLASSES = not_run("Fish aged by length class are no random sample of residuals.")
OF_A_RANDOM_EFFECT = not_run("The random effect takes up what the curve misses.")


def table(checks: Mapping[str, Check]) -> pd.DataFrame:
    """A row for each. One that the data cannot support has no p, and its advice says why."""
    return pd.DataFrame(list(checks.values()), index=list(checks), columns=list(Check._fields))


def normality(residuals: np.ndarray, advice: Callable[[float], str], counts: np.ndarray | None = None) -> Check:
    """`advice` takes the skewness. `counts` are of the fish that each stands for, if they are too many to list."""
    from scipy import stats

    centred = residuals - np.average(residuals, weights=counts)
    second, third, fourth = (np.average(centred**power, weights=counts) for power in (2, 3, 4))
    skew, kurtosis = third / second**1.5, fourth / second**2 - 3
    words = f"Residuals are not normal. {advice(skew)}"
    if counts is not None:
        statistic = counts.sum() / 6 * (skew**2 + kurtosis**2 / 4)
        return Check.of("Jarque–Bera", statistic, stats.chi2.sf(statistic, 2), words)
    # Shapiro and Wilk's p is reliable only up to 5,000 values.
    name, test = ("Shapiro–Wilk", stats.shapiro) if len(residuals) <= 5000 else ("D'Agostino–Pearson", stats.normaltest)
    statistic, p = test(residuals)
    return Check.of(name, statistic, p, words)


def spread(
    expected: np.ndarray, residuals: np.ndarray, advice: Callable[[bool], str], counts: np.ndarray | None = None
) -> Check:
    """`advice` takes whether the spread grows with the fitted value."""
    from scipy import stats

    (of_expected, covariance), (_, of_squares) = np.cov(expected, residuals**2, aweights=counts)
    slope = covariance / np.sqrt(of_expected * of_squares)
    statistic = (len(residuals) if counts is None else counts.sum()) * slope**2
    words = f"Spread {'grows' if slope > 0 else 'shrinks'} with length. {advice(bool(slope > 0))}"
    return Check.of("Breusch–Pagan", statistic, stats.chi2.sf(statistic, 1), words)


def against_pure_error(total: float, within: float, n: int, cells: int, free: int, remedy: str) -> Check:
    """From the sums of squares about the curve and within the `cells` of alike fish."""
    from scipy import stats

    if cells <= free or cells == n or within <= 1e-12 * total:
        return not_run("It needs several fish of one age, and more ages than parameters.")
    df_between, df_within = cells - free, n - cells
    ratio = max(total - within, 0) / df_between / (within / df_within)
    advice = f"Mean lengths stray from the curve more than the spread about them explains. {remedy}"
    return Check.of("F, against pure error", ratio, stats.f.sf(ratio, df_between, df_within), advice)


def of_residuals(
    expected: np.ndarray, residuals: np.ndarray, free: int, remedy: str, cells: np.ndarray | None = None
) -> dict[str, Check]:
    """All three, of standardised residuals from a curve with so many `free` parameters.

    `cells` numbers the observations that are alike. With none, they are classes of the fitted value.
    """
    n = len(residuals)
    if n < _FEWEST or not np.ptp(expected) or not np.ptp(residuals):
        return dict.fromkeys(NAMES, TOO_FEW)
    if cells is None:
        cells, free = np.argsort(np.argsort(expected)) * _CLASSES // n, min(free, 2)
    sizes, total = np.bincount(cells), float(residuals @ residuals)
    within = total - float(np.sum(np.bincount(cells, residuals) ** 2 / np.maximum(sizes, 1)))
    found = (
        normality(residuals, lambda _: "Prefer the bootstrap's intervals to Wald or profile ones."),
        spread(expected, residuals, lambda _: remedy),
        against_pure_error(total, within, n, int(np.count_nonzero(sizes)), free, "Try another model."),
    )
    return dict(zip(NAMES, found, strict=True))
