"""The options of the search, which every fit by likelihood has."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

from jaxvbgf.options import values
from jaxvbgf.options.declaring import CliFlag, Options, option

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

Start: TypeAlias = "Mapping[str, float] | pd.Series | Sequence[Mapping[str, float]] | pd.DataFrame"
Grid: TypeAlias = "Mapping[str, ArrayLike] | pd.DataFrame"


class Density(Options, panel="Search"):
    density: int = option(1, "Multiply the start grid's points along each axis.", CliFlag("N"))


class Search(Options, panel="Search"):
    start: Start | None = option(
        None,
        "A start to try besides the grid.",
        CliFlag("NAME=VALUE", repeated=True, read=partial(values.read_values, flag="--start")),
        python="Values for some or all parameters, or a list of such.",
    )
    grid: Grid | None = option(
        None,
        "Values to combine, in place of the default grid.",
        CliFlag("NAME=A,B,C", repeated=True, read=values.read_grid),
        python="A DataFrame's rows are taken as they are.",
    )
    search: str = option(
        "global",
        "global; lowest, to accept even an absurd curve such as an isolated staircase; or local, for only the optimum "
        "that the start leads to.",
        CliFlag("MODE"),
    )


class WholeSearch(Density, Search):
    """All four."""
