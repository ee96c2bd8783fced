"""The p of an F ratio. Every fit needs one, and to import SciPy or compile a kernel for it would delay each run."""

import math

import numpy as np

_MOST_TERMS = 10_000  # of the continued fraction, which needs at most about the root of the degrees of freedom


def f_test(ratio: np.ndarray, df_above: np.ndarray, df_below: np.ndarray) -> np.ndarray:
    """The upper tail, or NaN for NaN."""
    ratio, df_above, df_below = np.broadcast_arrays(ratio, df_above, df_below)
    p = np.where(np.isposinf(ratio), 0.0, np.nan)
    known = np.isfinite(ratio) & (df_above > 0) & (df_below > 0)
    a, b = df_below[known] / 2, df_above[known] / 2
    odds = np.maximum(ratio[known], 0) * b / a
    x, rest = 1 / (1 + odds), odds / (1 + odds)
    # The fraction converges quickly only in the smaller tail.
    swapped = x > (a + 1) / (a + b + 2)
    tail = _incomplete_beta(*np.where(swapped, [b, a, rest, x], [a, b, x, rest]))
    p[known] = np.where(swapped, 1 - tail, tail)
    return p


def _log_gamma(values: np.ndarray) -> np.ndarray:
    distinct, place = np.unique(values, return_inverse=True)
    return np.array([*map(math.lgamma, distinct)])[place]


def _incomplete_beta(a: np.ndarray, b: np.ndarray, x: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Regularised, with `rest` = 1 − x. Its continued fraction is evaluated from the top down, by Lentz's method."""
    above, below = np.ones_like(x), 1 / (1 - (a + b) * x / (a + 1))
    fraction, unsettled = below, np.ones(len(x), bool)
    for m in range(1, _MOST_TERMS):
        top = a + 2 * m
        for term in (m * (b - m) * x / ((top - 1) * top), -(a + m) * (a + b + m) * x / (top * (top + 1))):
            above, below = 1 + term / above, 1 / (1 + term * below)
            change = above * below
            fraction = np.where(unsettled, fraction * change, fraction)
        unsettled &= np.abs(change - 1) > 1e-12
        if not unsettled.any():
            break
    with np.errstate(divide="ignore"):
        logs = a * np.log(x) + b * np.log(rest) + _log_gamma(a + b) - _log_gamma(a) - _log_gamma(b)
    return np.exp(logs) * fraction / a
