"""Percentiles of replicates, among which infinity is a value like any other."""

import numpy as np
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError, as_number


def tails(level: float) -> np.ndarray:
    """The two probabilities that enclose an interval."""
    if not 0 < (level := as_number("The level", level)) < 1:
        raise InputError(f"The level is {level:g}. Give a share between 0 and 1, such as 0.95.")
    return np.array([1 - level, 1 + level]) / 2


def quantiles(ordered: np.ndarray, shares: ArrayLike) -> np.ndarray:
    """R's default quantiles along the last axis, which is sorted, with any NaN (a failed fit) at its end."""
    count = np.sum(~np.isnan(ordered), axis=-1, keepdims=True)
    place = np.clip(shares, 0, 1) * np.maximum(count - 1, 0)
    below, above = (np.take_along_axis(ordered, end(place).astype(int), axis=-1) for end in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        between = below + (place % 1) * (above - below)
    return np.where(np.isinf(below), below, np.where(np.isinf(above), above, between))


def monte_carlo_error(ordered: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The standard error of each quantile: half the gap between those one binomial SE to either side."""
    count = np.count_nonzero(~np.isnan(ordered))
    reach = np.sqrt(shares * (1 - shares) / max(count, 1))
    low, high = quantiles(ordered, shares - reach), quantiles(ordered, shares + reach)
    with np.errstate(invalid="ignore"):
        return np.where(low == high, 0.0 if count > 1 else np.nan, (high - low) / 2)


def bca_shares(ordered: np.ndarray, estimate: float, jackknife: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Efron's bias-corrected and accelerated probabilities."""
    from scipy.special import ndtr, ndtri

    count = max(int(np.count_nonzero(~np.isnan(ordered))), 1)
    below = (np.count_nonzero(ordered < estimate) + np.count_nonzero(ordered <= estimate)) / (2 * count)
    bias = ndtri(np.clip(below, 0.5 / count, 1 - 0.5 / count))
    jackknife = jackknife[~np.isnan(jackknife)]
    if np.isinf(jackknife).any():  # the acceleration is all but unchanged by a smooth, rising transform
        jackknife = np.arctan(jackknife)
    influence = jackknife.mean() - jackknife if len(jackknife) else jackknife
    spread = np.sum(influence**2)
    acceleration = np.sum(influence**3) / (6 * spread**1.5) if spread > 1e-200 else 0.0
    z = bias + ndtri(shares)
    return ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9))
