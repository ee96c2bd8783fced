"""Tables of how the units vary, and of each one's own parameters."""

import numpy as np
import pandas as pd

from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.units import Units
from jaxvbgf.resampling.percentiles import tails


def variation(problem: ExtendedProblem, x: np.ndarray) -> pd.DataFrame:
    found, rows = problem.spreads(x), []
    for name, parameters, units in problem.design.groupings:
        for one in parameters:
            pairs = {
                f"cor_{other}": found.get((name, f"{one}, {other}"), found.get((name, f"{other}, {one}"), 1))
                for other in parameters
            }
            row = {"grouping": name, "parameter": one, "sd": float(found[name, one])}
            rows.append(row | {column: float(value) for column, value in pairs.items()} | {"units": units})
    return pd.DataFrame(rows, columns=None if rows else ["grouping", "parameter", "sd", "units"])


def estimates(unseen: Units, level: float) -> pd.DataFrame:
    from scipy.special import stdtrit

    problem, tables = unseen.part.problem, []
    design, names = problem.design, problem.curve_names
    for number, (name, parameters, _) in enumerate(design.groupings):
        if name not in problem.varying:
            continue
        predictors, error = unseen.of_each(number)
        df = [design.freedom(number, one).df if one in parameters else 1e9 for one in names]
        error = error * stdtrit(df, tails(level)[1])
        labels = pd.Series(design.levels[name], dtype=object)
        columns = {"grouping": name, "unit": labels, "n": np.bincount(unseen.part.units[number])}
        columns |= dict(zip(names, problem.unlinked(predictors).T, strict=True))
        for parameter in problem.varying[name]:
            place = names.index(parameter)
            reach = error * (np.arange(len(names)) == place)  # pauly's t0 would move with ts and NGT too
            limits = problem.unlinked(np.array([predictors - reach, predictors + reach]))[..., place]
            columns[f"{parameter}_lower"], columns[f"{parameter}_upper"] = limits
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
