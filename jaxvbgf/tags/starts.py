"""Where fits to tags start.

Optima differ in two ways: in the time of year at which growth is fastest, and in which of s, ν and p is blamed for
the scatter. So a search covers the curve first, and then shares out the scatter anew about its best curves.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxvbgf.fitting.deviance import scattered
from jaxvbgf.models.base import product, stack
from jaxvbgf.models.bertalanffy import times_of_year
from jaxvbgf.tags.problem import TagProblem
from jaxvbgf.tags.recaptures import Recaptures


class Scatter(NamedTuple):
    """One way to share the scatter among the error terms."""

    s_factor: float  # times the fitted s
    nu: float
    p: float


EVERY_SCATTER = [
    Scatter(*way) for way in itertools.product((2, 1, 0.4, 0.1, 0.01), (0, 0.15, 0.35, 0.7), (0.003, 0.04, 0.25))
]
# Those that most often led to a better optimum than the estimate did, in resamples of real and simulated animals.
LIKELIEST_SCATTER = [
    Scatter(0.1, 0.35, 0.25),
    Scatter(0.1, 0, 0.003),
    Scatter(0.01, 0.7, 0.25),
    Scatter(0.4, 0, 0.25),
    Scatter(0.01, 0.15, 0.003),
    Scatter(0.01, 0, 0.04),
    Scatter(2, 0, 0.25),
]
# Likewise, when tried about a resample's own best curve.
_LIKELIEST_ABOUT_OWN = [
    *(Scatter(0.1, 0, p) for p in (0.003, 0.04, 0.25)),
    *(Scatter(0.01, 0, p) for p in (0.04, 0.25)),
    Scatter(0.01, 0.15, 0.25),
    Scatter(0.4, 0.7, 0.04),
    Scatter(1, 0, 0.25),
    Scatter(2, 0, 0.003),
]
# For pauly: a shift of ts, and a value of NGT.
_OTHER_SEASONS = [(0.0, 0.5), (0.67, 0.1), (0.33, 0.1), (0.12, 0.7), (0.88, 0.7)]


def grid(problem: TagProblem, animals: Recaptures, density: int = 1) -> np.ndarray:
    """Points over the rate and the seasons, about the straight line that fits best."""
    growth = float(animals.increment @ animals.liberty / (animals.liberty @ animals.liberty))
    variance = float(np.var(animals.increment - growth * animals.liberty) + 1e-4 * np.var(animals.increment))
    rates = -np.log1p(-np.clip(abs(growth) / animals.l1.max() * np.geomspace(0.3, 2, 2 * density), 0.01, 0.8))
    axes = {"K": rates, "nu": np.square([0.1, 0.5] if "nu" in problem.terms else [0.0])}
    if problem.model.season:
        stops = "NGT" in problem.ranges
        axes["ts"] = times_of_year((12 if stops else 6) * density, problem.ranges)
        axes["NGT" if stops else "C"] = (
            np.linspace(0.1, 0.6 if density == 1 else 0.9, 3 * density)
            if stops
            else (np.arange(density) + 0.5) / density
        )
    point = dict(zip(axes, product(*axes.values()), strict=True))
    point |= {"growth": np.array(growth), "s": variance / np.where(point["nu"] > 0.1, 4, 1), "p": np.array(0.01)}
    return stack(*(point.get(name, 0.0) for name in problem.coordinates), np.median(animals.l1))


def carried_over(problem: TagProblem, other: TagProblem, points: np.ndarray, ts: float) -> np.ndarray:
    """Another model's points, as starts for this one: exact where that is nested. `ts` is for one with none."""
    values = other.columns(points.copy())
    if not other.seasonal:
        values["ts"] = np.full(len(points), ts)
    values.setdefault("C", np.ones(len(points)))  # pauly with no stop is somers with C at 1
    return stack(*(values.get(name, 0.0) for name in (*problem.coordinates, "anchor")))


def with_scatter(problem: TagProblem, point: np.ndarray, ways: Iterable[Scatter]) -> np.ndarray:
    """[..., way, coordinate]: each point's curve, with its scatter shared out anew. That takes ν or p."""
    with_nu, with_p = "nu" in problem.terms, "p" in problem.terms
    distinct = dict.fromkeys(
        Scatter(way.s_factor, way.nu * with_nu, way.p * with_p) for way in ways if with_nu or with_p
    )
    points = point[..., None, :].repeat(len(distinct), axis=-2)
    columns = problem.columns(points)
    columns["s"] *= [way.s_factor**2 for way in distinct]
    columns["nu"][:], columns["p"][:] = [way.nu**2 for way in distinct], [way.p for way in distinct]
    return points


def _with_seasons(problem: TagProblem, point: np.ndarray) -> np.ndarray:
    """A pauly curve with other seasons. Somers's season is nearly linear in its sine and cosine, and needs none."""
    if "NGT" not in problem.ranges:
        return point[..., None, :].repeat(0, axis=-2)
    points = point[..., None, :].repeat(len(_OTHER_SEASONS), axis=-2)
    columns, (shifts, stops) = problem.columns(points), np.transpose(_OTHER_SEASONS)
    columns["ts"] += shifts
    columns["NGT"][:] = stops
    return points


def about_own(problem: TagProblem, points: np.ndarray, every_way: bool) -> np.ndarray:
    """[resample, start, coordinate]: further starts about each resample's best point so far."""
    if not every_way:
        return with_scatter(problem, points, _LIKELIEST_ABOUT_OWN)
    return np.concatenate([with_scatter(problem, points, EVERY_SCATTER), _with_seasons(problem, points)], axis=1)


def for_refits(problem: TagProblem, animals: Recaptures, optima: np.ndarray, count: int) -> np.ndarray:
    """The estimate; then in turn another scatter, another season and another optimum; and then the grid."""
    estimate, everywhere = optima[0], grid(problem, animals)
    kinds = with_scatter(problem, estimate, LIKELIEST_SCATTER), _with_seasons(problem, estimate), optima[1:4]
    in_turn = [point for turn in itertools.zip_longest(*kinds) for point in turn if point is not None]
    return np.array([estimate, *in_turn, *scattered(everywhere)][:count])


def rough_curves(animals: Recaptures) -> np.ndarray:
    """As `Part.curves`. Each has the animals' mean growth."""
    linf = animals.long_fish * np.array([0.8, 1, 1.5])
    to_come = np.maximum(linf[:, None] - animals.l1, 0.1 * linf[:, None]) @ animals.liberty
    rate = np.clip(animals.increment.sum() / np.maximum(to_come, 1e-9), 0.02, 5)
    return stack(np.log(linf), np.log(rate), 0).repeat(2, axis=0)
