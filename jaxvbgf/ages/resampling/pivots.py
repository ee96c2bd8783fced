"""Draws of σ and τ that carry their own uncertainty, for studentised resampling.

A sum of squares over its true variance is χ². Drawing that χ², and solving for the variance, gives a value
that the data could have come from: a generalised pivot. A replicate made with it differs from the estimate
as Student's t does. For a linear curve, the percentiles of such replicates are exactly the t interval, and
unlike a bootstrap-t they need no standard error, and suit every function of the parameters alike.
"""

import functools

import numpy as np

from jaxvbgf.ages.likelihoods.components import Components
from jaxvbgf.resampling import draws

_SCORES = np.linspace(-8.25, 8.25, 331)  # all that `draws.normal` can give
_FIRST_DRAW = 2**40  # in a replicate's stream, beyond the draws of any fish


@functools.lru_cache(maxsize=256)
def _log_quantiles(df: int) -> np.ndarray:
    from scipy.special import gammainccinv, gammaincinv, ndtr

    tail = ndtr(-np.abs(_SCORES))
    return np.log(2 * np.where(_SCORES < 0, gammaincinv(df / 2, tail), gammainccinv(df / 2, tail)))


def chi_squared(keys: np.ndarray, which: int, df: float) -> np.ndarray:
    """Draw number `which` for each replicate. Interpolating between quantiles is much quicker than inverting."""
    scores = draws.normal(draws.bits(keys, np.array([_FIRST_DRAW + which])))
    return np.exp(np.interp(scores, _SCORES, _log_quantiles(max(int(df), 1))))


def draw_scales(components: Components, which: int, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """σ and τ for each replicate of one data set."""
    sums, ratios = components.sums_of_squares[which], components.ratios[which]
    total, within = sums[0], sums[-1]
    chi_within = chi_squared(keys, 0, components.df_within[which])
    variance = within / chi_within
    if components.groups.unit is None or not total > within > 0:
        return np.sqrt(variance), np.zeros(len(keys))

    # τ is what makes the sum of squares between units as large as its χ² says it should be.
    chi_between = chi_squared(keys, 1, components.df_between[which])
    between, wanted = np.maximum(sums[:-1] - within, 1e-300), variance * chi_between
    weight = components.unit_weight[which].sum() / components.units[which]
    inflation = np.interp(-np.log(wanted), -np.log(between), np.log1p(weight * ratios[:-1]))
    variance = np.where(wanted < total - within, variance, total / (chi_within + chi_between))  # τ is 0: pool them
    return np.sqrt(variance), np.sqrt(variance * np.expm1(inflation) / weight)
