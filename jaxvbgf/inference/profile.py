"""Profile likelihood: the best fit with parameters held, and the intervals that follow. Also Wald's."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError, unknown, whole_number
from jaxvbgf.fitting.problem import Effort
from jaxvbgf.fitting.search import Workspace, lowest
from jaxvbgf.models.base import UNBOUNDED, product
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.resampling.percentiles import tails

if TYPE_CHECKING:
    from jaxvbgf.inference.result import Fit

_EFFORT = Effort(1e-12, 1000)


def spare_starts(fit: "Fit", space: Workspace, count: int) -> np.ndarray:
    """Up to `count` points: the estimate, the next optima, and starts from all over the grid."""
    if count == 1:
        return fit._found.x[:1]
    optima, density = fit._found.x[: (count + 1) // 2], 1
    while len(grid := space.grid(density)[0]) < count - len(optima) and density < 16:
        density *= 2
    scattered = np.argsort(np.arange(len(grid)) * (math.sqrt(5) - 1) / 2 % 1)  # even, and in step with no axis
    return np.concatenate([optima, grid[scattered[: count - len(optima)]]])


def profiled(fit: "Fit") -> list[str]:
    """The parameters that can be held: not fixed ones, nor the one that a constraint on L0 replaces."""
    problem = fit.problem
    replaced = problem.model.position if problem.ranges.get("L0", UNBOUNDED) != UNBOUNDED else None
    return [name for name in problem.model.names if name not in problem.fixed and name != replaced]


class Profiler:
    """Refits of one fit with some parameters held."""

    def __init__(self, fit: "Fit", starts: int = 24, centre: float | None = None) -> None:
        self.space = Workspace(fit.problem, fit._fish().cells())
        self.starts = spare_starts(fit, self.space, starts)
        if fit.problem.projects:  # holding a parameter may call for a chart that needs whole starts
            self.starts = self.space.project(self.starts, np.zeros(len(self.starts), int))
        self.centre = fit.params.get("ts", 0.5) if centre is None else centre

    def best(self, held: Mapping[str, np.ndarray], near: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The lowest RSS at each set of held values, and its point. `near` are further starts."""
        starts = self.starts if near is None else np.concatenate([near, self.starts])
        count = len(next(iter(held.values())))
        job = np.repeat(np.arange(count), len(starts))
        values = {name: column[job] for name, column in held.items()}
        found = self.space.refine(np.tile(starts, (count, 1)), 0 * job, _EFFORT, self.centre, values)
        rss = found.cost + self.space.cells.within[0]
        rows = lowest(rss, job, found.converged)[1]
        return rss[rows], found.x[rows]


def critical_t(fit: "Fit", level: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(fit.df, tails(level)[1]))


def wald_intervals(fit: "Fit", level: float) -> pd.DataFrame:
    """Estimate ± t·SE. Without a standard error, the interval is open."""
    half = (critical_t(fit, level) * fit.stderr).fillna(math.inf)
    half[half.index.isin(list(fit.problem.fixed))] = 0.0
    centre = fit.params.where(np.isfinite(half), 0.0)
    ends = np.where(np.isfinite(half), "", "both")
    return pd.DataFrame({"lower": centre - half, "upper": centre + half, "open": ends})


def _outward(fit: "Fit", name: str, side: int) -> np.ndarray:
    """Values from the estimate to the end of the parameter's range, ever further apart."""
    estimate, error = fit.params[name], fit.stderr[name]
    low, high = fit.problem.ranges[name]
    if name == "ts" and fit.problem.model.seasonal and (low, high) == UNBOUNDED:
        low, high = estimate - 0.5, estimate + 0.5
    if math.isinf(estimate):
        size = fit.sample.length.max() if name == "Linf" else 1.0
        far = np.concatenate([np.geomspace(1e7, 0.01, 46), -np.geomspace(0.01, 1e3, 12)]) * size
        values = np.empty(0) if side * estimate > 0 else far * np.sign(estimate)
    else:
        size = max(abs(estimate), 0.1)
        step = min(error, size) if error > 0 else size / 10
        reach = np.concatenate([step * np.arange(1, 9) / 2, np.geomspace(5 * step, 1e6 * size, 24)])
        values = np.concatenate([[estimate], estimate + side * reach])
    return pd.unique(np.clip(values, low, high))


def _limit(fit: "Fit", profiler: Profiler, name: str, side: int, ceiling: float) -> tuple[float, bool]:
    """Where the profile first rises through the ceiling on one side, and whether it never does."""
    values, near = _outward(fit, name, side), None
    if len(values):
        rss, points = profiler.best({name: values})
    if not len(values) or not (rss[1:] > ceiling).any():
        end = fit.problem.ranges[name][side > 0]
        return (values[-1] if math.isinf(end) and name == "ts" else end), True
    for _ in range(4):
        out = 1 + int(np.argmax(np.append(rss[1:-1] > ceiling, True)))
        near, values = points[out - 1 : out], np.linspace(values[out - 1], values[out], 13)
        rss, points = profiler.best({name: values}, near)
    return float(np.interp(ceiling, np.maximum.accumulate(np.minimum(rss, 1e300)), values)), False


def profile_intervals(fit: "Fit", level: float) -> pd.DataFrame:
    """Where the RSS stays within σ²·t² of its minimum, as in R's `confint` for `nls`."""
    ceiling, profiler = fit.rss + (fit.sigma * critical_t(fit, level)) ** 2, Profiler(fit)
    rows = {name: (fit.problem.fixed.get(name, math.nan),) * 2 + ("",) for name in fit.problem.model.names}
    for name in profiled(fit):
        (lower, below), (upper, above) = (_limit(fit, profiler, name, side, ceiling) for side in (-1, 1))
        rows[name] = (lower, upper, ("", "lower", "upper", "both")[below + 2 * above])
    return pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper", "open"])


def _held(fit: "Fit", values: Mapping[str, ArrayLike]) -> dict[str, np.ndarray]:
    held = {}
    for name, given in values.items():
        if name not in profiled(fit):
            raise unknown("estimated parameter", name, profiled(fit))
        held[name], (low, high) = as_floats(name, given).ravel(), fit.problem.ranges[name]
        if not len(held[name]) or not (np.isfinite(held[name]) & (held[name] >= low) & (held[name] <= high)).all():
            raise InputError(f"Give {name} finite values from {low:g} to {high:g}.")
    return held


def _table(fit: "Fit", columns: Mapping[str, object], rss: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({**columns, "rss": rss, "delta_aic": fit.n * np.log(rss / max(fit.rss, 1e-300))})


def traces(fit: "Fit", values: Mapping[str, ArrayLike] | None) -> pd.DataFrame:
    """Columns parameter, value, rss and delta_aic. By default the values span the 99.9% interval."""
    profiler, parts = Profiler(fit), []
    ceiling = fit.rss + (fit.sigma * critical_t(fit, 0.999)) ** 2

    def span(name: str) -> np.ndarray:
        coarse = np.unique(np.concatenate([_outward(fit, name, side) for side in (-1, 1)]))
        inside = np.flatnonzero(profiler.best({name: coarse})[0] <= ceiling)
        low, high = (
            coarse[np.clip([inside[0] - 1, inside[-1] + 1], 0, len(coarse) - 1)] if len(inside) else coarse[[0, -1]]
        )
        if name == "Linf" and 0 < 5 * low < high:
            return np.geomspace(low, min(high, 100 * low), 41)
        middle = fit.params[name] if math.isfinite(fit.params[name]) else 0.0
        reach = 20 * max(abs(middle), 1)
        return np.linspace(max(low, middle - reach), min(high, middle + reach), 41)

    for name, held in ({name: span(name) for name in profiled(fit)} if values is None else _held(fit, values)).items():
        parts.append(_table(fit, {"parameter": name, "value": held}, profiler.best({name: held})[0]))
    return pd.concat(parts or [_table(fit, {"parameter": [], "value": []}, np.empty(0))], ignore_index=True)


def surface(fit: "Fit", values: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """A column for each held parameter, then rss and delta_aic."""
    axes = _held(fit, values)
    whole_number("The number of combinations", math.prod(map(len, axes.values())) if axes else 0, 1, 1_000_000)
    held = dict(zip(axes, product(*axes.values()), strict=True))
    return _table(fit, held, Profiler(fit, starts=4).best(held)[0])
