"""From the optima of one model to starts for another of the same data. They are exact where the first is nested."""

from dataclasses import replace

import numpy as np

from jaxvbgf.alike import alike
from jaxvbgf.parameters.growth import DEPTH, ORIGIN, RATE, TS, Zero
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.seasons import depth_of


def _design_of(deviance: SummedDeviance, fish: SummedDeviance) -> np.ndarray:
    """[effect, observation]: that of one model, for the observations that `fish.matrix` has."""
    found = fish.data.all_covariates if fish.problem.design.effects else None
    return deviance.problem.design.matrix_of(found, fish.matrix.shape[1])


def _curves(target: SummedDeviance, source: SummedDeviance, x: np.ndarray, ts: float) -> np.ndarray:
    """[point, the curve and its effects]: each kind of fish gets its curve, as nearly as the target's design allows."""
    new, old, matrix = target.problem, source.problem, _design_of(source, target)
    kinds = alike([*target.matrix, *matrix], matrix.shape[1]).firsts
    predictors = old.within_limits(old.predictors(x, matrix[:, kinds]))
    five = old.in_five(predictors)
    five[..., RATE] = np.log(old.yearly_rate(predictors))
    if depth_of(old) is None:
        five[..., TS] = ts
    elif depth_of(old) != depth_of(new):  # pauly with no stop is somers with C at 1
        five[..., DEPTH] = depth_of(new) == "C"
    curves = five[..., new.slots]
    curves[..., RATE] += five[..., RATE] - np.log(new.yearly_rate(curves))
    if new.position and new.origin != Origin.L0:
        five[..., ORIGIN] = old.zeros(predictors, Zero.READING)
        curves = new.with_zeros(curves, five[..., ORIGIN])
    points = np.zeros((len(x), new.shared_size))
    for place, name in enumerate(new.curve_names):
        design = np.vstack([np.ones(len(kinds)), target.matrix[new.design.places(name)][:, kinds]])
        points[:, new.coefficients(name)] = curves[..., place] @ np.linalg.pinv(design)
    if new.origin == Origin.ZERO_FROM_T0:
        return new.points_from(replace(new, origin=Origin.ZERO), points)
    return points


@np.errstate(all="ignore")
def carried_over(target: SummedDeviance, source: SummedDeviance, x: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A start for each of the source's points. What those cannot give is as in a `known` point of the target."""
    problem, starts = target.problem, np.tile(known, (len(x), 1))
    starts[:, : problem.shared_size] = _curves(
        target, source, x, known[problem.places["ts"]] if depth_of(problem) else 0
    )
    of_source = {part.kind.name: (part, points) for part, points in source.each(x)}
    for part, places in zip(target.parts, target.places, strict=True):
        other, points = of_source[part.kind.name]
        starts[:, places] = part.like(starts[:, places], other, points)
    return np.clip(np.where(np.isfinite(starts), starts, known), *target.box)
