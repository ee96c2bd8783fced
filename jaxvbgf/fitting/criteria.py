"""Information criteria."""

import numpy as np

INDISTINGUISHABLE = 2.0  # models whose criteria are closer than this


def akaike(loglik: np.ndarray | float, estimated: int) -> np.ndarray:
    """AIC. As in R, `estimated` counts σ, and τ if there is one, beside the curve's free parameters."""
    return 2 * estimated - 2 * np.asarray(loglik)


def small_sample_penalty(size: np.ndarray | float, df: np.ndarray | float) -> np.ndarray:
    """What AICc adds to AIC, for `size` independent fish or units that leave `df` degrees of freedom."""
    estimated, spare = np.asarray(size) - df + 1, np.asarray(df) - 2
    return np.where(spare > 0, 2 * estimated * (estimated + 1) / np.where(spare > 0, spare, 1), np.inf)


def akaike_weights(aic: np.ndarray) -> np.ndarray:
    support = np.exp((aic.min() - aic) / 2)
    return support / support.sum()


def equivalent_rss(deviance: np.ndarray, n: int) -> np.ndarray:
    """That of a least-squares fit with the same likelihood."""
    with np.errstate(over="ignore"):
        return n * np.exp(deviance / n - 1) / (2 * np.pi)


def log_likelihood(rss: np.ndarray | float, n: np.ndarray | int) -> np.ndarray:
    """From the equivalent RSS."""
    return -n / 2 * (np.log(2 * np.pi * np.asarray(rss) / n) + 1)
