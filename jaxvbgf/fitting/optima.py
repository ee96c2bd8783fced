"""The search of one data set: from the user's starts and the model's grid to its distinct optima."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, one_of, unknown, whole_number
from jaxvbgf.fitting.problem import Effort, Estimates, Problem
from jaxvbgf.fitting.search import Workspace, check_density, search_each
from jaxvbgf.models.base import product
from jaxvbgf.models.constraints import check_value
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.samples.cells import Cells
from jaxvbgf.solver.status import Status

MODES = ("global", "lowest", "local")
MOST_STARTS = 10_000_000
_SEARCH = Effort(1e-13)
_SAME_OPTIMUM = 1e-7  # relative difference in RSS


@dataclass(frozen=True, eq=False)
class Search:
    """Where a user wants the search to start."""

    start: tuple[Mapping[str, Any], ...] = ()
    grid: Any = None
    density: int = 1
    mode: str = "global"

    @classmethod
    def of(cls, start: Any = None, grid: Any = None, density: int = 1, search: str = "global") -> "Search":
        if isinstance(start, pd.DataFrame):
            start = start.to_dict("records")
        starts = [] if start is None else [start] if hasattr(start, "keys") else start
        if not isinstance(starts, Sequence) or not all(hasattr(one, "keys") for one in starts):
            raise InputError(f"start must map parameter names to values, or be a list of such, but is {start!r}.")
        if grid is not None and not (hasattr(grid, "keys") and len(grid.keys())):
            raise InputError("grid must map parameter names to lists of values, or be a DataFrame of starts.")
        local = one_of("search", search, MODES) == "local"
        starts = [dict(one) for one in starts if len(one)]
        if local and (not starts or grid is not None):
            raise InputError("A local search needs a start, such as K=0.3, and takes no grid.")
        return cls(tuple(starts), grid, check_density(density), search)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(itertools.chain(*self.start, () if self.grid is None else self.grid.keys())))

    def within(self, names: Sequence[str]) -> "Search":
        """What applies to a model with these parameters. With no start left, its search is global."""
        starts = [{name: v for name, v in one.items() if name in names} for one in self.start]
        kept = [] if self.grid is None else [name for name in list(self.grid.keys()) if name in names]
        grid = self.grid[kept] if isinstance(self.grid, pd.DataFrame) else {name: self.grid[name] for name in kept}
        mode = "global" if self.mode == "local" and not any(starts) else self.mode
        return Search(tuple(filter(None, starts)), grid if kept else None, self.density, mode)

    def check(self, problem: Problem) -> None:
        known = {p.name: p for p in problem.model.parameters}
        for name in self.names:
            if name not in known:
                raise unknown(f"parameter of the {problem.model.name} model,", name, known)
        for name, value in itertools.chain(*(one.items() for one in self.start)):
            low, high = problem.ranges[name]
            if not low <= check_value(known[name], value, "started at") <= high and low < high:
                raise InputError(
                    f"The start {name}={value} is outside its bounds, {low:g} to {high:g}. Move it inside."
                )
        if self.grid is not None:
            for name, values in self._axes().items():
                if not len(values):
                    raise InputError(f"The grid has no value for {name}. Give it at least one.")
                for value in (values.min(), values.max()):
                    check_value(known[name], value, "started at")

    def _axes(self) -> dict[str, np.ndarray]:
        axes = {name: as_floats(f"The grid of {name}", self.grid[name]).ravel() for name in list(self.grid.keys())}
        sizes = [len(self.grid)] if isinstance(self.grid, pd.DataFrame) else map(len, axes.values())
        whole_number("The number of starts in the grid", max(math.prod(sizes), 1), 1, MOST_STARTS)
        return axes

    def columns(self) -> dict[str, np.ndarray]:
        """The user's grid, as a column for each parameter that it names."""
        axes = self._axes()
        return axes if isinstance(self.grid, pd.DataFrame) else dict(zip(axes, product(*axes.values()), strict=True))


class Optima(NamedTuple):
    """Distinct optima, best first."""

    found: Estimates
    reached: np.ndarray  # how many starts ended at each
    tried: int  # all starts, with those that did not converge
    passed_over: Estimates  # the best isolated leap, if its RSS is the lowest; otherwise no row


def _completed(space: Workspace, start: Mapping[str, Any], n: int) -> np.ndarray:
    """A user's start as a point. Parameters left out take their best values given the rest."""
    problem = space.problem
    values = {name: float(value) for name, value in start.items()}
    if set(values) >= set(problem.model.names):
        return problem.points(np.array([[values[name] for name in problem.model.names]]), space.cells.t[0, 0])
    if problem.ranges.get("L0", (-math.inf, math.inf)) != (-math.inf, math.inf):
        values.pop(problem.model.position or "", None)  # L0 stands in its place
    return search_each(problem.fixing(values | problem.fixed), space.cells, n).x


def _own_grid(space: Workspace, columns: Mapping[str, Any], n: int) -> np.ndarray:
    """A user's grid as points. Parameters left out start from the default search's optimum."""
    problem, model = space.problem, space.problem.model
    if not set(columns) >= set(model.names):
        best = search_each(problem, space.cells, n).params[0]
        length = np.exp(space.cells.y.max()) if problem.log else space.cells.y.max()
        plain = {name: length if name == "Linf" else 0.0 for name in model.names}
        fill = {
            name: value if math.isfinite(value) else plain[name] for name, value in zip(model.names, best, strict=True)
        }
        columns = {**fill, **columns}
    points = problem.points(
        np.column_stack(np.broadcast_arrays(*(columns[name] for name in model.names))), space.cells.t[0, 0]
    )
    return points if problem.projects else np.concatenate([points, space.project(points, np.zeros(len(points), int))])


def find_optima(problem: Problem, cells: Cells, n: int, search: Search) -> Optima:
    """Search one data set."""
    space = Workspace(problem, cells)

    def refine(points: np.ndarray) -> Estimates:
        return space.refine(points, np.zeros(len(points), int), _SEARCH)

    def best_of(found: Estimates, leaps: bool) -> Estimates:
        return space.best(found, np.zeros(len(found.cost), int), np.array([leaps]))

    own = [_completed(space, start, n) for start in search.start]
    if search.grid is not None:
        own.append(_own_grid(space, search.columns(), n))
    found = refine(np.concatenate(own)) if own else problem.blank(0, Status.RUNNING)
    best, leaps = best_of(found, True), True
    if search.mode != "local" and search.grid is None:
        ordinary = refine(space.grid(search.density)[0])
        asked = search.mode == "lowest" or problem.model.is_leap(best.x)[0]
        leaps = bool(asked or space.drawn_to_leaps(ordinary, np.zeros(len(ordinary.cost), int))[0])
        found = Estimates.join([found, ordinary, refine(space.probes()[0])])
        best = best_of(found, leaps)
        found = Estimates.join([found, *space.hop(best, np.array([leaps]), _SEARCH)])
    if not np.isfinite(best.cost[0]):
        raise InputError(
            f"The {problem.model.name} curve is not {'positive and ' * problem.log}finite at these ages from any "
            "start. Check the bounds and fixed values, or give a start."
        )
    space.polish(best)

    rss, floor = found.cost + cells.offset[0], best.cost[0] + cells.offset[0]
    order = np.argsort(rss, kind="stable")
    beneath = rss[order] < floor * (1 - _SAME_OPTIMUM)
    rows = order[(found.converged & (leaps | ~problem.model.is_leap(found.x)))[order] & ~beneath]
    ranked = np.append(floor, rss[rows])
    first = np.flatnonzero(np.diff(ranked, prepend=-np.inf) > _SAME_OPTIMUM * ranked)
    reached = np.diff(first, append=len(ranked))
    reached[0] = max(reached[0] - 1, 1)
    distinct = Estimates.join([best, found.take(rows[first[1:] - 1])])
    return Optima(distinct, reached, len(rss), found.take(order[beneath][: 0 if leaps else 1]))
