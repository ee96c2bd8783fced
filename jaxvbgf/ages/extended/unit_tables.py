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

    problem, tables = unseen.near.objective.problem, []
    design = problem.design
    for number, (name, parameters, _) in enumerate(design.groupings):
        own, error = unseen.own(number)
        error = error * [
            stdtrit(design.freedom(number, one).df if one in parameters else 1e9, tails(level)[1])
            for one in problem.model.names
        ]
        columns = {
            "grouping": name,
            "unit": pd.Series(design.levels[name], dtype=object),
            "n": np.bincount(unseen.near.objective.units[number]),
        }
        columns |= dict(zip(problem.model.names, problem.unlinked(own).T, strict=True))
        for i, parameter in zip(problem.varied(number), parameters, strict=True):
            reach = error * (np.arange(own.shape[1]) == i)  # pauly's t0 would move with ts and NGT too
            limits = problem.unlinked(np.array([own - reach, own + reach]))[..., i]
            columns[f"{parameter}_lower"], columns[f"{parameter}_upper"] = limits
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["grouping", "unit", "n"])
