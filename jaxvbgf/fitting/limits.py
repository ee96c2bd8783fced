"""Where a profile rises through a threshold: the ends of a profile-likelihood interval."""

import math
from collections.abc import Callable

import numpy as np

from jaxvbgf.models.base import Range

# From values of the held parameter, and any further starts, to the lowest RSS at each and its point.
Profile = Callable[[np.ndarray, np.ndarray | None], tuple[np.ndarray, np.ndarray]]
_NEAR = 13  # of the `outward` values


def outward(estimate: float, error: float, limits: Range, side: int, scale: float = 1.0) -> np.ndarray:
    """Values from the estimate to one end of its range, ever further apart. `scale` serves for an infinite one."""
    if math.isinf(estimate):
        far = np.concatenate([np.geomspace(1e7, 0.01, 46), -np.geomspace(0.01, 1e3, 12)]) * scale
        values = np.empty(0) if side * estimate > 0 else far * np.sign(estimate)
    else:
        size = max(abs(estimate), 0.1)
        step = min(error, size) if error > 0 else size / 10
        reach = np.concatenate([step * np.arange(1, 9) / 2, np.geomspace(5 * step, 1e6 * size, 24)])
        values = np.concatenate([[estimate], estimate + side * reach])
    return np.array(list(dict.fromkeys(np.clip(values, *limits).tolist())))


def first_crossing(profile: Profile, values: np.ndarray, ceiling: float) -> float | None:
    """Where the RSS first exceeds the ceiling along `values`, or None if it never does."""
    if not len(values):
        return None
    for tried in (values[:_NEAR], values):  # fits far from the estimate are slow, and seldom needed
        rss, points = profile(tried, None)
        if (rss[1:] > ceiling).any():
            values = tried
            break
    else:
        return None
    for _ in range(4):
        out = 1 + int(np.argmax(np.append(rss[1:-1] > ceiling, True)))
        near, values = points[out - 1 : out], np.linspace(values[out - 1], values[out], 13)
        rss, points = profile(values, near)
    return float(np.interp(ceiling, np.maximum.accumulate(np.minimum(rss, 1e300)), values))


def interval(profile: Profile, sides: list[np.ndarray], limits: Range, ceiling: float) -> tuple[float, float, str]:
    """The lower and upper limit from the `outward` values of each side, and which of the two are open."""
    below, above = (first_crossing(profile, values, ceiling) for values in sides)
    lower, upper = (end if found is None else found for found, end in zip((below, above), limits, strict=True))
    return lower, upper, ("", "lower", "upper", "both")[(below is None) + 2 * (above is None)]


def threshold(size: float, df: float, level_quantile: float) -> float:
    """The rise in AIC at which an interval ends. For least squares, that is where the RSS has risen by σ²·t²."""
    from scipy.special import stdtrit

    return size * math.log1p(float(stdtrit(df, level_quantile)) ** 2 / df)
