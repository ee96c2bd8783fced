"""Whether growth speeds up before it slows, as weight does with age. No von Bertalanffy curve can do that."""

import numpy as np

from jaxvbgf.wording import option

TRY_A_SIGMOID = (
    "Growth speeds up among the young, as that of weight does, and this curve can only slow down. Use an S-shaped "
    f"one: {option('model', 'gompertz')}, richards or logistic."
)
_CLEAR = 2.5  # standard errors
_FEWEST_AGES = 4


def speeds_up(age: np.ndarray, size: np.ndarray) -> bool:
    """Whether a parabola through the younger fish, or through all, clearly bends upwards as it rises.

    Its standard error is from the spread of each fish, which grows with size. A season bends the curve within a year,
    so the fish must span more than two.
    """
    ages = np.unique(age)
    if len(ages) < _FEWEST_AGES:
        return False
    for oldest in (max(ages[0] + np.ptp(ages) * share, ages[_FEWEST_AGES - 1]) for share in (0.3, 0.6, 1)):
        young = age <= oldest
        if oldest - ages[0] <= 2 or young.sum() < 2 * _FEWEST_AGES:
            continue
        columns = np.vander((age[young] - ages[0]) / (oldest - ages[0]) - 0.5, 3)
        solver = np.linalg.pinv(columns)
        bend, slope, _ = coefficients = solver @ size[young]
        error = np.linalg.norm(solver[0] * (size[young] - columns @ coefficients)) / (1 - 3 / young.sum())
        if slope > 0 and bend > _CLEAR * error:
            return True
    return False
