"""A user's choices about the search, checked."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxvbgf.ages.fitting.own_starts import OwnStarts
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.search import SearchPlan, check_density
from jaxvbgf.ages.inference.options import Grid, Search
from jaxvbgf.errors import InputError, one_of, unknown, whole_number
from jaxvbgf.models.base import product
from jaxvbgf.models.constraints import check_value
from jaxvbgf.models.evaluate import as_floats

MODES = ("global", "lowest", "local")
MOST_STARTS = 10_000_000


@dataclass(frozen=True, eq=False)
class SearchOptions:
    """Where a user wants the search to start."""

    start: tuple[Mapping[str, float], ...] = ()
    grid: "Grid | None" = None
    density: int = 1
    mode: str = "global"

    @classmethod
    def of(cls, options: Search, density: int) -> "SearchOptions":
        start, grid, search = options.start, options.grid, options.search
        listed = start.to_dict("records") if isinstance(start, pd.DataFrame) else start
        starts: object = [] if listed is None else [listed] if hasattr(listed, "keys") else listed
        if not isinstance(starts, Sequence) or not all(hasattr(one, "keys") for one in starts):
            raise InputError(f"start must map parameter names to values, or be a list of such, but is {start!r}.")
        if grid is not None and not (hasattr(grid, "keys") and len(grid.keys())):
            raise InputError("grid must map parameter names to lists of values, or be a DataFrame of starts.")
        local = one_of("search", search, MODES) == "local"
        given = tuple(dict(one) for one in starts if len(one))
        if local and (not given or grid is not None):
            raise InputError("A local search needs a start, such as K=0.3, and takes no grid.")
        return cls(given, grid, check_density(density), search)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(itertools.chain(*self.start, () if self.grid is None else self.grid.keys())))

    def within(self, names: Sequence[str]) -> "SearchOptions":
        """What applies to a model with these parameters. With no start left, its search is global."""
        starts = [{name: v for name, v in one.items() if name in names} for one in self.start]
        whole = {} if self.grid is None else self.grid
        kept = [name for name in list(whole.keys()) if name in names]
        grid = whole[kept] if isinstance(whole, pd.DataFrame) else {name: whole[name] for name in kept}
        mode = "global" if self.mode == "local" and not any(starts) else self.mode
        return SearchOptions(tuple(filter(None, starts)), grid if kept else None, self.density, mode)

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
        assert self.grid is not None
        axes = {name: as_floats(f"The grid of {name}", self.grid[name]).ravel() for name in list(self.grid.keys())}
        sizes = [len(self.grid)] if isinstance(self.grid, pd.DataFrame) else map(len, axes.values())
        whole_number("The number of starts in the grid", max(math.prod(sizes), 1), 1, MOST_STARTS)
        return axes

    def plan(self, problem: Problem) -> SearchPlan:
        """Check the starts against a problem, and hand them to its search."""
        self.check(problem)
        columns = None if self.grid is None else self._axes()
        if columns is not None and not isinstance(self.grid, pd.DataFrame):
            columns = dict(zip(columns, product(*columns.values()), strict=True))
        given = OwnStarts(self.start, columns) if self.start or columns else None
        return SearchPlan(self.density, self.mode != "local" and columns is None, self.mode == "lowest", given)
