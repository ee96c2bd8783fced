"""Ages at length and derived quantities of any problem's curves, by the same code as those of one curve."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from jaxvbgf.models import derived
from jaxvbgf.models.curves import Curves
from jaxvbgf.models.derived import Functions
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.parameters.design import Design
from jaxvbgf.parameters.growth import LINF, Zero
from jaxvbgf.parameters.origin import Start
from jaxvbgf.parameters.points import Parameters

_MOST_COMBINATIONS = 30


def ages_at(problem: Parameters, predictors: np.ndarray, youngest: float, lengths: np.ndarray) -> np.ndarray:
    """The inverse of `length_at`, which is infinite for a length that is never reached."""
    if problem.start == Start.UNKNOWN:
        with np.errstate(divide="ignore"):
            to_come = np.maximum(1 - lengths / np.exp(predictors[..., LINF]), 0)
            return np.asarray(-np.log(to_come) / problem.yearly_rate(predictors))
    curves = Curves(problem.model)
    ages = curves.age_at(curves.points(problem.model_params(predictors), youngest), lengths)
    return ages - problem.zeros(predictors, Zero.TIME) if problem.start == Start.ANCHOR else ages


def quantities(
    problem: Parameters,
    predictors: np.ndarray,
    youngest: float,
    age_at: ArrayLike = (),
    functions: Functions | None = None,
) -> dict[str, np.ndarray]:
    """For predictors [curve, parameter]. Times of year are from 0 to 1 for the first, and near that for the others."""
    params, curves = problem.model_params(predictors), Curves(problem.model)
    found = derived.quantities(curves, params, curves.points(params, youngest), age_at, functions)
    if problem.start in (Start.ANCHOR, Start.UNKNOWN):  # ages count from length 0
        found = {name: values for name, values in found.items() if name not in ("L0", "age_at_0")}
        for length in as_floats("age_at", age_at).ravel():
            found[f"age_at_{length:g}"] = ages_at(problem, predictors, youngest, length)
    return {name: values - derived.turns(curves, name, values[0]) for name, values in found.items()}


def combinations_of_levels(design: Design) -> list[dict[str, object]]:
    """Those of all the factors, each as an `at`. If they are too many to read, only the reference levels."""
    levels = {variable.column: design.levels[variable.column] for variable in design.references}
    if np.prod([*map(len, levels.values())], dtype=float) > _MOST_COMBINATIONS:
        return [{one.column: levels[one.column][code] for one, code in design.references.items()}]
    return [dict(zip(levels, labels, strict=True)) for labels in itertools.product(*levels.values())]
