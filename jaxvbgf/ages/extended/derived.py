"""Derived quantities of the curve at any covariates, by the same code as those of one curve."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from jaxvbgf.ages.extended.design import Design
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.inference import derived
from jaxvbgf.ages.inference.derived import Functions

_MOST_COMBINATIONS = 30


def quantities(
    problem: ExtendedProblem, predictors: np.ndarray, youngest: float, age_at: ArrayLike, functions: Functions | None
) -> dict[str, np.ndarray]:
    """For predictors [curve, parameter]. Times of year are from 0 to 1 for the first, and near that for the others."""
    params, pooled = problem.unlinked(predictors), problem.pooled
    found = derived.quantities(pooled, params, pooled.points(params, youngest), age_at, functions)
    return {name: values - derived.turns(pooled, name, values[0]) for name, values in found.items()}


def combinations_of_levels(design: Design) -> list[dict[str, object]]:
    """Those of all the factors, each as an `at`. If they are too many to read, only the reference levels."""
    levels = {variable.column: design.levels[variable.column] for variable in design.references}
    if np.prod([*map(len, levels.values())], dtype=float) > _MOST_COMBINATIONS:
        return [{one.column: levels[one.column][code] for one, code in design.references.items()}]
    return [dict(zip(levels, labels, strict=True)) for labels in itertools.product(*levels.values())]
