"""Where the search of any problem first starts: at rough curves or an accelerator's, and where the user asks."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from jaxvbgf.models.base import product
from jaxvbgf.parameters.growth import OF_THE_CURVE, RATE, Zero
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.seasons import depth_of

_STARTING_DEPTH = 0.3
_BETWEEN_CURVES = np.array([0, 1.0, 0.25])  # in ln Linf, ln K and years
TIMES_OF_YEAR = (np.arange(4) + 0.5) / 4


def in_seasons(deviance: SummedDeviance, x: np.ndarray, times: np.ndarray) -> np.ndarray:
    """With a shallow season, at these shares of the range of ts."""
    problem, box, x = deviance.problem, deviance.box, x.copy()
    if (name := depth_of(problem)) is None:
        return x
    ts, depth = problem.places["ts"], problem.places[name]
    low, high = box[:, ts] if np.isfinite(box[:, ts]).all() else (0, 1)
    rate = problem.yearly_rate(x)
    x[:, ts], x[:, depth] = low + (high - low) * times, np.clip(_STARTING_DEPTH, *box[:, depth])
    x[:, RATE] += np.log(rate / problem.yearly_rate(x))
    return x


def _rough_curves(deviance: SummedDeviance) -> np.ndarray:
    """Those of every part, with no effects, and with seasons that are spread round the year."""
    problem, usual = deviance.problem, np.concatenate([part.curves() for part in deviance.parts])
    density = problem.search.density
    shifts = product(np.arange(density), np.arange(density))  # a denser search has more rates and more origins
    steps = np.column_stack([np.zeros(density**2), *((shift / density + 0.5) % 1 - 0.5 for shift in shifts)])
    curves = (usual + steps[:, None] * _BETWEEN_CURVES).reshape(-1, usual.shape[1])
    five = np.pad(curves, ((0, 0), (0, OF_THE_CURVE - curves.shape[1])))
    shared = np.pad(five[:, problem.slots], ((0, 0), (0, len(problem.design.effects))))
    return in_seasons(deviance, shared, np.arange(len(curves)) * (math.sqrt(5) - 1) / 2 % 1)


def completed(deviance: SummedDeviance, curves: np.ndarray) -> np.ndarray:
    """Whole points, from curves and their effects: each with every rough start of the parts' own coordinates."""
    problem, points = deviance.problem, []
    curves = np.clip(curves, *deviance.box[:, : problem.shared_size])
    for curve, zero in zip(curves, problem.zeros(curves, Zero.READING), strict=True):
        for combination in itertools.product(*(part.starts(curve, zero) for part in deviance.parts)):
            point = np.empty(deviance.size)
            for places, coordinates in zip(deviance.places, combination, strict=True):
                point[places] = [*curve, *coordinates]
            points.append(point)
    return np.clip(points, *deviance.box)


def first_starts(deviance: SummedDeviance, hints: np.ndarray | None = None) -> np.ndarray:
    """`hints` are curves and their effects, to start from in place of the parts' own. A denser search has both."""
    if hints is None:
        found = deviance.starts_alone
        return completed(deviance, _rough_curves(deviance)) if found is None else found
    if deviance.problem.search.density > 1:
        hints = np.concatenate([hints, _rough_curves(deviance)[:: deviance.problem.search.density]])
    return completed(deviance, hints)


def with_values(deviance: SummedDeviance, x: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Points that have these values among their `params`. There is one point or one value for all, or one for each."""
    problem = deviance.problem
    held = problem.holding(values)
    points = held.points_from(problem, x)
    points = np.array(np.broadcast_to(points, (max(len(x), *map(len, values.values())), deviance.size)))
    for name in filter(problem.holdable.__contains__, values):
        points[:, problem.places[name]] = np.log(values[name]) if problem.parameters[name].positive else values[name]
    return np.clip(problem.points_from(held, points), *deviance.box)
