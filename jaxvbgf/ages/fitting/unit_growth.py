"""Do the units of a random effect differ in how they grow, and not only by an offset?

A score test, from the residuals within each unit. If units differ only by an offset, those are independent noise, and
lie along the curve's slopes no more than along any other direction. If each has its own Linf or K, they lie along them.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting.evidence import NOISELESS
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.likelihoods.linear_algebra import orthonormal

_POWERS = np.linspace(-1, 1, 9)  # of the curve, by which the spread may differ from what the error model says
_NEGLIGIBLE = 1e-8  # the share of a slope's variance that lies within units


class Excess(NamedTuple):
    """How much more the units' residuals follow the slopes than they would by chance."""

    ratio: float = 1.0
    p: float = 1.0


class _Within(NamedTuple):
    """Age groups as deviations from their unit's mean, scaled to have equal variances."""

    unit: np.ndarray  # [group]
    residual: np.ndarray  # [group], about the best linear curve
    trend: np.ndarray  # [group, 1]: the curve itself, of length 1
    slopes: np.ndarray  # [group, direction], orthonormal
    squares: float  # of all the fish
    df: float
    deviance: float


def unit_growth_test(fitted: Fitted) -> Excess:
    """For a batch of one with a random effect. Units that span no ages give no evidence."""
    groups = fitted.groups
    if not groups.spanning or not fitted.problem.free or not fitted.rss[0] > NOISELESS * groups.magnitude[0]:
        return Excess()
    # A wrong spread would pass for differences in growth, so the power of length that fits best is allowed for.
    within = min((_within_units(fitted, power) for power in _POWERS), key=lambda candidate: candidate.deviance)
    if not math.isfinite(within.deviance):
        return Excess()
    # The one direction has more power where units have few ages, and all of them where the curves cross.
    best = min((_along(within, directions) for directions in (within.trend, within.slopes)), key=lambda test: test.p)
    return Excess(best.ratio, min(2 * best.p, 1.0))


def _within_units(fitted: Fitted, power: float) -> _Within:
    groups, components = fitted.groups, fitted.components
    assert groups.unit is not None
    present = groups.weight[0] > 0
    unit, fish = np.unique(groups.unit[0, present], return_inverse=True)[1], groups.fish[0, present]
    curve = fitted.lengths[0, present]
    precision = np.maximum(curve / np.abs(curve).max(), 0.05) ** (-2 * power)
    weight = groups.weight[0, present] * precision
    unit_weight = np.bincount(unit, weight)

    def centred(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(weight) * (values - (np.bincount(unit, weight * values) / unit_weight)[unit]))

    def directions(columns: np.ndarray) -> np.ndarray:
        (basis,) = orthonormal(weight[None], columns[None])
        vectors, sizes, _ = np.linalg.svd(np.column_stack([*map(centred, basis.T)]), full_matrices=False)
        return np.asarray(vectors[:, sizes**2 > _NEGLIGIBLE])

    slopes, trend = directions(components.slopes[0, present]), directions(curve[:, None])
    residual = centred(components.residual[0, present])
    residual -= slopes @ (slopes.T @ residual)
    squares = float(residual @ residual + components.squares[0, present] @ precision)
    df = float(fish.sum() - len(unit_weight) - slopes.shape[1])
    deviance = math.inf
    if df > 0 and squares > 0:
        deviance = df * math.log(squares) - fish @ np.log(precision) + np.log(unit_weight).sum()
    return _Within(unit, residual, trend, slopes, squares, df, deviance)


def _along(within: _Within, directions: np.ndarray) -> Excess:
    """The units' squared scores in some directions, as a share of all the scatter within units.

    That share is a ratio of quadratic forms in normal noise. Its mean and variance are exact, and its tail is that
    of a χ² with the same two, by Wilson and Hilferty's approximation.
    """

    def by_unit(values: np.ndarray) -> np.ndarray:
        totals = np.zeros((within.unit.max() + 1, *values.shape[1:]))
        np.add.at(totals, within.unit, values)
        return totals

    scores = by_unit(directions * within.residual[:, None])
    gram = by_unit(directions[:, :, None] * directions[:, None, :])  # [unit, direction, direction]
    fitted_away = by_unit(directions[:, :, None] * within.slopes[:, None, :])  # [unit, direction, slope]
    lost = fitted_away @ fitted_away.mT
    trace = float(np.trace(gram - lost, axis1=1, axis2=2).sum())
    between = np.sum(fitted_away.mT @ fitted_away, axis=0)
    trace_of_square = float(np.sum(gram**2) - 2 * np.sum(gram * lost) + np.sum(between**2))
    if trace < 1e-6:
        return Excess()
    # The squared coefficient of variation. It is 0 where the directions take in all the scatter within units.
    spread = 2 * (within.df * trace_of_square / trace**2 - 1) / (within.df + 2)
    if spread < 1e-9:
        return Excess()
    ratio = float(np.sum(scores**2)) / trace / (within.squares / within.df)
    z = (ratio ** (1 / 3) - 1 + spread / 9) / math.sqrt(spread / 9)
    return Excess(ratio, math.erfc(z / math.sqrt(2)) / 2)
