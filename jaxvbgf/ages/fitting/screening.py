"""Rank a fine grid of curves for many data sets at once, so that only its best points need be refined.

Data sets that share their ages and weights share each grid point's basis h. With h centred and of unit length, the
best curve `level + slope·h` explains (h·y)² of a data set's sum of squares, so one matrix product ranks the grid.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.fitting.estimates import Starts
from jaxvbgf.models.base import Model, Range
from jaxvbgf.models.bertalanffy import Bertalanffy, named
from jaxvbgf.runtime.threads import spans

_FEWEST_SETS, _MOST_AGES = 8, 2048  # beyond these, the bases cost more time or memory than they save
_FEWEST_STARTS = 3
_MOST_SECTORS, _MOST_SECTORS_IF_RUGGED = 11, 5  # of 12, that may be close to the best
# A sector of the grid is refined if its best point is within this many residual variances of the best of all,
# or within this share of what the best leaves unexplained between ages.
_CLOSE_VARIANCES, _CLOSE_SHARE = 12.0, 1.0
# The RSS falls steeply beside a staircase's grid point, so those must be much further behind to be ruled out.
_STAIRCASE_VARIANCES, _STAIRCASE_SHARE = 20.0, 2.0
_SETS_AT_ONCE = 64  # few enough that the product stays in the processor's cache, and on one thread


class Grid(NamedTuple):
    """The sectors divide the year. The staircases come last, in as many more sectors as they fill."""

    points: np.ndarray  # [sector of the year, point, coordinate]
    bases: np.ndarray  # [sector, age, point], times the root of the weights; float32 is enough to rank them


class Screened(NamedTuple):
    starts: Starts
    rugged: np.ndarray  # [data set], whether it may have a best optimum too narrow for the grid, such as a staircase
    weak: np.ndarray  # [data set], whether the season could lie almost anywhere in the year


def can_screen(problem: Problem, groups: AgeGroups) -> bool:
    shared = len(groups.age) == len(groups.weight) == 1
    sized = len(groups) >= _FEWEST_SETS and groups.width <= _MOST_AGES
    return shared and sized and has_screen(problem)


def has_screen(problem: Problem) -> bool:
    """Whether data sets that share their ages can be screened."""
    model = problem.model
    return isinstance(model, Bertalanffy) and model.built_in and model.seasonal and problem.always_separable


def _is_smooth(problem: Problem, groups: AgeGroups) -> bool:
    """Whether the RSS is smooth. A pause in growth makes it rugged."""
    return problem.model.staircases.single_step_starts(groups.age) is None


@functools.lru_cache(maxsize=4)
def _grid(model: Model, ranges: tuple[tuple[str, Range], ...], ages: bytes, weights: bytes) -> Grid:
    """The arguments are hashable, so that the tasks of one request share their grid."""
    assert isinstance(model, Bertalanffy)
    problem, t, w = Problem(model, dict(ranges)), np.frombuffer(ages), np.frombuffer(weights)
    points = model.fine_grid(t[None], problem.ranges)
    stairs = model.staircase_grid(t[None], w[None], problem.ranges)
    stairs = np.resize(stairs, (-(-len(stairs) // points.shape[1]), *points.shape[1:]))

    def bases(sector: np.ndarray) -> np.ndarray:
        h = np.nan_to_num(problem.curves(replace(named(sector.T), slope=np.ones(1)).rows(), t[None]).T)
        h /= np.maximum(np.abs(h).max(axis=0), 1e-300)  # a steep curve's can be too large to square
        centred = np.sqrt(w)[:, None] * (h - w @ h / w.sum())
        size = np.linalg.norm(centred, axis=0)
        return np.divide(centred, size, out=np.zeros(h.shape, np.float32), where=size > 1e-12)

    return Grid(points, np.array([bases(sector) for sector in np.concatenate([points, stairs])]))


def screen(problem: Problem, groups: AgeGroups) -> Screened:
    """The best point of each promising sector of the year, for each data set."""
    (t,), (w,) = groups.age.astype(np.float64), groups.weight.astype(np.float64)
    points, bases = _grid(problem.model, tuple(problem.ranges.items()), t.tobytes(), w.tobytes())
    centred = np.sqrt(w) * (groups.mean - np.sum(w * groups.mean, axis=1, keepdims=True) / w.sum())
    between = np.maximum(np.sum(centred**2, axis=1, keepdims=True), 1e-300)
    responses = (centred / np.sqrt(between)).astype(np.float32)

    best, correlation = np.empty((len(groups), len(bases)), int), np.empty((len(groups), len(bases)))
    for part in spans(len(groups), _SETS_AT_ONCE):
        products = responses[part] @ bases
        places = products.argmax(axis=2)
        best[part] = places.T
        correlation[part] = np.take_along_axis(products, places[..., None], axis=2)[..., 0].T
    costs, of_stairs = np.split(between * np.maximum(1 - correlation.clip(0) ** 2, 1e-6), [len(points)], axis=1)

    ordered = np.sort(costs, axis=1)
    least = ordered[:, :1]
    variance = (least + groups.within[:, None]) / np.maximum(groups.n[:, None] - problem.free, 1)
    lack_of_fit = np.maximum(least - variance * (groups.width - problem.free), 0)
    close = least + _CLOSE_VARIANCES * variance + _CLOSE_SHARE * lack_of_fit
    chosen, leading = costs <= close, costs <= ordered[:, :_FEWEST_STARTS][:, -1:]
    smooth = _is_smooth(problem, groups)
    weak = chosen.sum(axis=1) > (_MOST_SECTORS if smooth else _MOST_SECTORS_IF_RUGGED)
    ruled_out = of_stairs > least + _STAIRCASE_VARIANCES * variance + _STAIRCASE_SHARE * lack_of_fit
    if smooth:  # on a smooth RSS, a sector that lies above its neighbour leads to the same optimum
        chosen &= (costs <= np.roll(costs, 1, axis=1)) & (costs <= np.roll(costs, -1, axis=1))
    sets, sectors = np.nonzero(chosen | leading)
    rugged = ~ruled_out.all(axis=1) | (weak & (not smooth))
    return Screened(Starts(points[sectors, best[sets, sectors]], sets), rugged, weak)
