"""The unknowns of a curve of length at age, and their starts, for any kind of data that has one."""

import math
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from jaxvbgf.bayes.density import MOST_STARTS, Unknown
from jaxvbgf.errors import InputError
from jaxvbgf.models import evaluate
from jaxvbgf.models.base import L0, PLAUSIBLE_LINF, UNBOUNDED, K, Model, Parameter, Ranges


def curve_unknowns(
    model: Model, parameters: Sequence[Parameter], ranges: Ranges, named: Collection[str]
) -> list[Unknown]:
    """Its `parameters`, but for those that others replace.

    The yearly K stands for a free Kpr, which grows without limit as the season shortens.
    """
    found = {one.name: Unknown(one, ranges[one.name]) for one in parameters}
    swaps = {}
    if "Kpr" in found and "Kpr" not in named and ranges["Kpr"] == (0, math.inf):
        swaps["Kpr"] = Unknown(K, (0, math.inf))
    if model.position in found and (L0.name in named or ranges.get(L0.name, UNBOUNDED) != UNBOUNDED):
        if model.position in named or ranges[model.position] != UNBOUNDED:
            raise InputError(
                f"L0 and {model.position} each set where the curve starts. Keep a prior or a bound on one."
            )
        low, high = ranges.get(L0.name, UNBOUNDED)
        swaps[model.position] = Unknown(L0, (low if model.position == "t0" else max(low, 0), high), scale=math.nan)
    return [swaps.get(name, unknown) for name, unknown in found.items()]


def curve_starts(model: Model, params: pd.DataFrame, longest: float, span: float) -> dict[str, np.ndarray]:
    """Rows of parameters, with any straight line bent, and with the values of what may replace them."""
    rows = {str(name): column.to_numpy(copy=True) for name, column in params[:MOST_STARTS].items()}
    if model.built_in and (straight := ~(rows["Linf"] < 10 * longest)).any():
        rate, position = model.names[1], model.position
        rows["Linf"][straight], rows[rate][straight] = PLAUSIBLE_LINF[1] * longest, 1 / max(span, 0.1)
        if position in rows:
            rows[position] = np.clip(np.nan_to_num(rows[position]), -span, span)
    if "Kpr" in rows:
        rows["K"] = rows["Kpr"] * (1 - rows["NGT"])
    if model.position in rows:
        rows[L0.name] = np.asarray(evaluate.curve(model, 0.0, {name: rows[name] for name in model.names}))
    return rows
