"""The covariates and units at which to predict."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxvbgf.errors import InputError, as_number, unknown
from jaxvbgf.parameters.design import Design
from jaxvbgf.samples.covariates.reading import find_level
from jaxvbgf.wording import listing, show

At = Mapping[str, object]  # by column


class Place(NamedTuple):
    matrix: np.ndarray  # [effect, 1]
    units: dict[int, int]  # by grouping, the unit that was named


def place_of(design: Design, at: At | None) -> Place:
    """A covariate that is not given has its usual value."""
    if at is not None and not hasattr(at, "items"):
        raise InputError(f'at is {at!r:.60}. Give a value for each column, such as {{"sex": "M"}}.')
    values, units = design.usual_values(1), {}
    groupings = [grouping.name for grouping in design.groupings]
    for column, value in dict(at if at is not None else {}).items():
        if column not in design.levels and column not in design.moments:
            raise unknown("covariate or grouping", column, {**design.levels, **design.moments})
        if column in design.moments:
            values[column] = np.array([as_number(f"{column}, in at,", value)])
        if column in design.levels:
            if (code := find_level(design.levels[column], value)) is None:
                advice = " For a new unit, leave it out of at." if column in groupings else ""
                raise InputError(
                    f"No fish has {column} {show(value)}. Choose from: {listing(design.levels[column], 12)}.{advice}"
                )
            values[f"C({column})"] = np.array([code])
            if column in groupings:
                units[groupings.index(column)] = code
    with np.errstate(divide="ignore", invalid="ignore"):
        matrix = design.matrix(values, 1)
    if not np.isfinite(matrix).all():
        raise InputError("A value in at has no logarithm. Give one above 0.")
    return Place(matrix, units)
