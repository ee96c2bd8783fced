"""Seasons to start a search from, and the same curve with another season."""

from typing import NamedTuple

import numpy as np

from jaxvbgf.models.base import product
from jaxvbgf.parameters.growth import RATE, Zero
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.summed.problem import SummedProblem

_LONGEST_STOP, _DEEPEST_C = 0.8, 1.2


class Seasons(NamedTuple):
    ts: np.ndarray
    depth: np.ndarray  # C or NGT

    @classmethod
    def joined(cls, *each: "Seasons") -> "Seasons":
        return cls(*map(np.concatenate, zip(*each, strict=True)))


def depth_of(problem: SummedProblem) -> str | None:
    """The name of C or NGT, if it is one of the paper's seasonal curves."""
    return next((name for name in ("C", "NGT") if name in problem.curve_names and problem.model.built_in), None)


def round_the_year(problem: SummedProblem, times: int, depths: int) -> Seasons:
    """So many of each, within their ranges. Each depth has times of its own, between those of the others."""
    name = depth_of(problem)
    assert name is not None
    first, last = problem.ranges["ts"] if np.isfinite(problem.ranges["ts"]).all() else (0, 1)
    low, high = problem.ranges[name]
    deepest = _LONGEST_STOP if name == "NGT" else _DEEPEST_C
    if low > 0:  # the user's bound may lie beyond that
        deepest = max(deepest, (low + min(high, 2 * low + 1)) / 2)
    high = min(high, deepest)
    time, depth = product(np.arange(times if first < last else 1), np.arange(depths if low < high else 1))
    shares = (depth + 0.5) / (depth.max() + 1)
    return Seasons(first + (last - first) * (time + shares) / times, low + (high - low) * shares)


def about(ts: float, ngt: float, *, few: bool) -> Seasons:
    """Pauly has optima close together, as one sampled time of year or another falls within the stop."""
    growing = 1 - max(ngt, 0)
    if few:
        shift, stretch = np.array([-0.12, 0.12, 0, 0]), np.array([0.9, 0.9, 0.6, 1.4])
    else:
        shift, stretch = product([-0.3, -0.1, 0, 0.1, 0.3], [0.6, 1, 1.5])
    return Seasons(ts + shift * growing, np.clip(1 - stretch * growing, 0.01, None))


def retimed(problem: SummedProblem, curve: np.ndarray, seasons: Seasons) -> np.ndarray:
    """[season, parameter]: the predictors of one curve with each season, and with the same course over the years."""
    name = depth_of(problem)
    assert name is not None
    curves = np.tile(curve, (len(seasons.ts), 1))
    curves[:, problem.places["ts"]] = seasons.ts
    curves[:, problem.places[name]] = np.clip(seasons.depth, *problem.limits(name))
    curves[:, RATE] += np.log(problem.yearly_rate(curve) / problem.yearly_rate(curves))
    if problem.position and problem.origin not in (Origin.READING, Origin.L0):
        curves = problem.with_zeros(curves, problem.zeros(curve, Zero.READING))
    return curves
