"""A user's choices about the search, checked."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxvbgf.analysis.source import Source, note, recorded
from jaxvbgf.errors import InputError, one_of, unknown, whole_number
from jaxvbgf.models.base import Parameter, Range, product
from jaxvbgf.models.constraints import check_value
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.options.declaring import Options
from jaxvbgf.options.idle import was_given
from jaxvbgf.options.reading import Notes
from jaxvbgf.options.searching import Grid, WholeSearch
from jaxvbgf.wording import no_effect

MODES = ("global", "lowest", "local")
NOTHING_TO_ACCEPT = no_effect("search", "no better optimum was passed over, for 'lowest' to accept. Leave it out")
MOST_STARTS = 10_000_000


def check_density(density: int, called: str = "The density of the grid") -> int:
    return whole_number(called, density, 1, 20)


@dataclass(frozen=True, eq=False)
class SearchOptions:
    """Where a user wants the search to start."""

    start: tuple[Mapping[str, float], ...] = ()
    grid: "Grid | None" = None
    density: int = 1
    mode: str = "global"

    @classmethod
    def of(cls, options: Options) -> "SearchOptions":
        asked = options.part(WholeSearch)
        start, grid = asked.start, asked.grid
        listed = start.to_dict("records") if isinstance(start, pd.DataFrame) else start
        starts: object = [] if listed is None else [listed] if hasattr(listed, "keys") else listed
        if not isinstance(starts, Sequence) or not all(hasattr(one, "keys") for one in starts):
            raise InputError(f"start must map parameter names to values, or be a list of such, but is {start!r}.")
        if grid is not None and not (hasattr(grid, "keys") and len(grid.keys())):
            raise InputError("grid must map parameter names to lists of values, or be a DataFrame of starts.")
        mode = one_of("search", asked.search, MODES)
        given = tuple(dict(one) for one in starts if len(one))
        if mode == "local" and (not given or grid is not None):
            raise InputError("A local search needs a start, such as K=0.3, and takes no grid.")
        return cls(given, grid, check_density(asked.density), mode)

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(itertools.chain(*self.start, () if self.grid is None else self.grid.keys())))

    @property
    def uses_the_default_grid(self) -> bool:
        return self.mode != "local" and self.grid is None

    def within(self, names: Collection[str]) -> "SearchOptions":
        """What applies to a model with these parameters. With no start left, its search is global."""
        starts = [{name: v for name, v in one.items() if name in names} for one in self.start]
        whole = {} if self.grid is None else self.grid
        kept = [name for name in list(whole.keys()) if name in names]
        grid = whole[kept] if isinstance(whole, pd.DataFrame) else {name: whole[name] for name in kept}
        mode = "global" if self.mode == "local" and not any(starts) else self.mode
        return SearchOptions(tuple(filter(None, starts)), grid if kept else None, self.density, mode)

    def check(self, known: Mapping[str, Parameter], ranges: Mapping[str, Range], whose: str) -> None:
        for name in self.names:
            if name not in known:
                raise unknown(f"parameter of {whose},", name, known)
        for name, value in itertools.chain(*(one.items() for one in self.start)):
            low, high = ranges[name]
            if not low <= check_value(known[name], value, "started at") <= high and low < high:
                raise InputError(
                    f"The start {name}={value} is outside its bounds, {low:g} to {high:g}. Move it inside."
                )
        for name, values in self._axes().items():
            if not len(values):
                raise InputError(f"The grid has no value for {name}. Give it at least one.")
            for value in (values.min(), values.max()):
                check_value(known[name], value, "started at")

    def _axes(self) -> dict[str, np.ndarray]:
        if self.grid is None:
            return {}
        axes = {name: as_floats(f"The grid of {name}", self.grid[name]).ravel() for name in list(self.grid.keys())}
        sizes = [len(self.grid)] if isinstance(self.grid, pd.DataFrame) else map(len, axes.values())
        whole_number("The number of starts in the grid", max(math.prod(sizes), 1), 1, MOST_STARTS)
        return axes

    @property
    def grid_columns(self) -> dict[str, np.ndarray] | None:
        """The grid's starts, with a column for each parameter that it names."""
        if not (axes := self._axes()):
            return None
        return axes if isinstance(self.grid, pd.DataFrame) else dict(zip(axes, product(*axes.values()), strict=True))

    @property
    def start_columns(self) -> list[dict[str, np.ndarray]]:
        """Each start, as a grid of one row."""
        return [{name: np.array([float(value)]) for name, value in start.items()} for start in self.start]

    @classmethod
    def note(cls, options: Options, names: Sequence[Collection[str]], source: Source, *, passes_over: bool) -> None:
        """Record the choices, and say which had no effect on models that have these names.

        If none of them ever `passes_over` an absurd optimum, that is known before the search.
        """
        asked, given, idle = cls.of(options), recorded(options.part(WholeSearch)), []
        source["options"] |= {name: value for name, value in given.items() if was_given(options, name)}
        if asked.mode == "lowest" and not passes_over:
            idle.append(NOTHING_TO_ACCEPT)
        if asked.density > 1 and all(asked.within(of_model).mode == "local" for of_model in names):
            idle.append(no_effect("density", "a local search has no grid. Leave one out"))
        note(source, options.part(Notes).notify, idle)


DEFAULT_SEARCH = SearchOptions()
