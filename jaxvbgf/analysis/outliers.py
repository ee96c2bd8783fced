"""Lengths that lie too far from a fitted curve to be believed. None is ever dropped."""

from collections.abc import Callable, Mapping

import numpy as np

from jaxvbgf.analysis.flags import Flag
from jaxvbgf.wording import count, listing, series

RowNames = Callable[[np.ndarray], str]  # of some places among a group's rows, such as "rows 9, 12"

_FEWEST = 12  # lengths, below which their scatter is too poorly known
_LEAST_SDS = 5.0
_FALSE_ALARMS = 0.01  # the share of samples of normal lengths, however few, in which any may be beyond the limit
_LONGER_TAILS = 1.35  # times those of the normal law, as skewed lengths and misread ages have
_SLIP = 4  # times the curve, or that part of it
_IN_A_CLASS, _MOST_CLASSES = 40, 8  # of fitted length, each of which has its own scatter
_UPPER_QUARTILE = 1.1503  # of the size of a standard normal deviate


def _sd(sizes: np.ndarray, fish: np.ndarray | None) -> float:
    """From the sizes of residuals, of which a quarter may be wild."""
    return float(np.quantile(sizes, 0.75, method="inverted_cdf", weights=fish)) / _UPPER_QUARTILE


def outlying(
    observed: np.ndarray, fitted: np.ndarray, weight: np.ndarray | None = None, fish: np.ndarray | None = None
) -> np.ndarray:
    """The places of the rows that are outliers, the furthest first. `fish` counts those that each row stands for.

    A length must be one under a constant SD, under a constant CV and among fish of its own size, so that a wrong error
    model is not mistaken for wrong lengths. For one that is several times too long or short, the last is enough.
    """
    sizes = np.abs(observed - fitted) * (1 if weight is None else np.sqrt(weight))
    n = len(sizes) if fish is None else int(fish.sum())
    if n < _FEWEST or not np.isfinite(sizes).all():
        return np.empty(0, int)
    sd = np.full(len(sizes), max(_sd(sizes, fish), 1e-3 * float(np.abs(observed).mean())))
    slipped = (fitted > sd) & ((observed < fitted / _SLIP) | (observed > fitted * _SLIP))
    if sizes.max() < _LEAST_SDS * sd[0] and not slipped.any():
        return np.empty(0, int)
    from scipy.special import ndtri, stdtrit

    size = np.maximum(np.abs(fitted), sd)
    of_class, sd = sd.copy(), np.maximum(sd, size * _sd(sizes / size, fish))
    shares = np.linspace(0, 1, int(np.clip(n // _IN_A_CLASS, 1, _MOST_CLASSES)) + 1)[1:-1]
    classes = np.searchsorted(np.quantile(fitted, shares, method="inverted_cdf", weights=fish), fitted)
    for in_class in (classes == number for number in np.unique(classes)):
        if (in_class.sum() if fish is None else fish[in_class].sum()) >= _FEWEST:
            of_class[in_class] = _sd(sizes[in_class], None if fish is None else fish[in_class])
    sd = np.maximum(sd, of_class)
    tail = _FALSE_ALARMS / (2 * n)
    limit = max(_LEAST_SDS, -stdtrit((n - 4) / 2, tail), -_LONGER_TAILS * ndtri(tail))
    far = np.flatnonzero((sizes > limit * sd) | (slipped & (sizes > _LEAST_SDS * of_class)))
    return far[np.argsort(-(sizes / sd)[far], kind="stable")]


def outliers_flag(
    far: np.ndarray,
    names: RowNames | None,
    observed: np.ndarray,
    fitted: np.ndarray,
    moves: Mapping[str, tuple[float, float]],
    remedy: str,
) -> Flag:
    """`moves` has some estimates with those rows, and without them."""
    rows = names(far) if names else f"number {listing((far[:5] + 1).tolist(), 5, len(far))} of those fitted"
    worst = f"{observed[far[0]]:.4g} where the curve has {fitted[far[0]]:.4g}"
    one = len(far) == 1
    changes = series(f"{name} from {old:.4g} to {new:.4g}" for name, (old, new) in moves.items())
    effect = f" Leaving {'it' if one else 'them'} out would move {changes}." if moves else ""
    return Flag(
        "outliers",
        f"{count(len(far), 'length')} {'lies' if one else 'lie'} far from the curve, and {'was' if one else 'were'} "
        f"kept: {rows} ({'' if one else 'the first is '}{worst}).{effect} {remedy}",
    )
