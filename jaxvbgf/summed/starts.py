"""Where the search of any problem starts."""

import itertools
import math

import numpy as np

from jaxvbgf.parameters.growth import OF_THE_CURVE, RATE, Zero
from jaxvbgf.parameters.origin import Origin, Start
from jaxvbgf.summed.deviance import SummedDeviance

_STARTING_DEPTH = 0.3
TIMES_OF_YEAR = (np.arange(4) + 0.5) / 4
_OTHER_ZEROS = (-0.4, -0.15, 0.15)  # years from the best


def in_seasons(deviance: SummedDeviance, x: np.ndarray, times: np.ndarray) -> np.ndarray:
    """With a shallow season, at these shares of the range of ts."""
    problem, box, x = deviance.problem, deviance.box, x.copy()
    if not problem.seasonal:
        return x
    ts, depth = problem.places["ts"], problem.places["NGT" if "NGT" in problem.places else "C"]
    low, high = box[:, ts] if np.isfinite(box[:, ts]).all() else (0, 1)
    rate = problem.yearly_rate(x)
    x[:, ts], x[:, depth] = low + (high - low) * times, np.clip(_STARTING_DEPTH, *box[:, depth])
    x[:, RATE] += np.log(rate / problem.yearly_rate(x))
    return x


def _rough_curves(deviance: SummedDeviance) -> np.ndarray:
    """Those of every part, with no effects, and with seasons that are spread round the year."""
    problem, curves = deviance.problem, np.concatenate([part.curves() for part in deviance.parts])
    five = np.pad(curves, ((0, 0), (0, OF_THE_CURVE - curves.shape[1])))
    shared = np.pad(five[:, problem.slots], ((0, 0), (0, len(problem.design.effects))))
    return in_seasons(deviance, shared, np.arange(len(curves)) * (math.sqrt(5) - 1) / 2 % 1)


def first_starts(deviance: SummedDeviance, hints: np.ndarray | None) -> np.ndarray:
    """`hints` are curves and their effects, to start from in place of the parts' own."""
    problem, shared = deviance.problem, deviance.problem.shared_size
    if hints is None and len(deviance.parts) == 1 and (found := deviance.parts[0].starts_alone()) is not None:
        return found
    curves = np.clip(_rough_curves(deviance) if hints is None else hints, *deviance.box[:, :shared])
    points = []
    for curve, zero in zip(curves, problem.zeros(curves, Zero.READING), strict=True):
        for combination in itertools.product(*(part.starts(curve, zero) for part in deviance.parts)):
            point = np.empty(deviance.size)
            for places, coordinates in zip(deviance.places, combination, strict=True):
                point[places] = [*curve, *coordinates]
            points.append(point)
    return np.clip(points, *deviance.box)


def _turns_of_each_level(deviance: SummedDeviance) -> list[np.ndarray]:
    """Directions in which the time of year of one level moves alone."""
    problem, axes = deviance.problem, np.eye(deviance.size)
    moves, of_references = [], dict[str, np.ndarray]()
    for effect in problem.design.effects:
        if problem.parameters[effect.parameter].angle and effect.of_levels:
            moves.append(axes[problem.places[effect.name]])
            if len(effect.product) == 1:  # the reference level alone moves if the others move back
                intercept = axes[problem.places[effect.parameter]]
                of_references[effect.term] = of_references.get(effect.term, intercept) - moves[-1]
    return [*moves, *of_references.values()]


def starts_about(deviance: SummedDeviance, best: np.ndarray) -> np.ndarray:
    """With its season, and each level's, moved round the year; and with what has no slope moved off the flat.

    That is a level that rests on a limit, or a real age at length 0 that falls while growth has stopped.
    """
    problem, starts = deviance.problem, []
    if deviance.pace.screens and "ts" in problem.holdable:
        starts += list(in_seasons(deviance, np.tile(best, (len(TIMES_OF_YEAR), 1)), TIMES_OF_YEAR))
    starts += [best + way * move for move in _turns_of_each_level(deviance) for way in (-1 / 3, 1 / 3)]
    if problem.origin == Origin.ZERO and problem.start == Start.T0:
        starts += [best + years * np.eye(deviance.size)[problem.places["t0"]] for years in _OTHER_ZEROS]
    if deviance.edges.beyond(best[None])[0]:
        starts.append(deviance.off_the_edge(best))
    return np.reshape(starts, (-1, deviance.size))
