"""A growth curve fitted to length frequencies."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis.display import Saveable, freeze
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import InputError, unknown, whole_number
from jaxvbgf.lengths.bootstrap import LengthBootstrap, run_bootstrap
from jaxvbgf.lengths.elefan.restructuring import restructure
from jaxvbgf.lengths.elefan.score import explained_sums, lengths_at_age, normalised, tabulate
from jaxvbgf.lengths.elefan.search import Optimum, score_surface, search_key
from jaxvbgf.lengths.parameters import MODELS, PHI_PRIME, check_rate, parameters_of, tabulated
from jaxvbgf.lengths.setup import Setup
from jaxvbgf.models.base import Range
from jaxvbgf.models.constraints import check_value
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.samples.groups import Label, group_name

NO_PROGRESSION = "no_progression"


@dataclass(frozen=True, eq=False)
class Neighbour:
    """The best curve at another bin width or moving average."""

    bin: float
    ma: int
    curve: np.ndarray  # NaN if there is no peak at these settings
    score: float


@dataclass(frozen=True, eq=False, repr=False)
class LengthFit(Saveable):
    """The curve with the highest ELEFAN score, those that score nearly as well, and what to beware of."""

    kind = "lengths"

    setup: Setup
    optimum: Optimum
    neighbours: tuple[Neighbour, ...]
    source: Source  # how the table was read
    flags: tuple[Flag, ...] = ()
    notes: tuple[str, ...] = ()  # what was chosen from the data, and cautions that hold for most fits

    def __post_init__(self) -> None:
        freeze(*vars(self.optimum).values(), self.setup.frequencies.counts, self.setup.frequencies.dates)

    @property
    def model(self) -> str:
        return self.setup.model

    @property
    def group(self) -> dict[str, Label]:
        return dict(self.setup.frequencies.group)

    @property
    def n(self) -> float:
        """The number of fish."""
        total = float(self.setup.frequencies.counts.sum())
        return int(total) if total.is_integer() else total

    @property
    def bin(self) -> float:
        return self.setup.frequencies.width

    @property
    def ma(self) -> int:
        return self.setup.scoring.ma

    @property
    def bounds(self) -> dict[str, Range]:
        """The range that was searched for each parameter."""
        return dict(self.setup.ranges)

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.optimum.curve, list(self.setup.ranges), name="estimate", copy=True)

    @property
    def phi_prime(self) -> float:
        """The growth performance index φ′ = log10(K) + 2·log10(Linf). For pauly, K is Kpr·(1 − NGT)."""
        return float(self.tabulate(self.optimum.curve[None])[PHI_PRIME].iloc[0])

    @property
    def score(self) -> float:
        """Rn = 10^(ESP/ASP)/10. It cannot be compared between bin widths or moving averages."""
        return float(normalised(np.array(self.esp), np.array(self.asp)))

    @property
    def esp(self) -> float:
        return self.optimum.esp

    @property
    def asp(self) -> float:
        return self.optimum.asp

    @property
    def counts(self) -> pd.DataFrame:
        """The fish, with a row for each bin's midpoint and a column for each date."""
        return self._by_bin_and_date(self.setup.frequencies.counts)

    @property
    def restructured(self) -> pd.DataFrame:
        """The restructured scores, laid out as `counts`."""
        return self._by_bin_and_date(restructure(self.setup.frequencies.counts, self.ma, damp=self.setup.scoring.damp))

    def _by_bin_and_date(self, values: np.ndarray) -> pd.DataFrame:
        data = self.setup.frequencies
        dates = pd.DatetimeIndex(data.dates, name="date")
        return pd.DataFrame(values.T, pd.Index(data.midpoints, name="length"), dates, copy=True)

    def tabulate(self, curves: np.ndarray) -> pd.DataFrame:
        """Curves [curve, parameter] with their φ′, and with times of year within half a year of this fit's."""
        return tabulated(MODELS[self.model], curves, self.optimum.curve)

    @property
    def near_best(self) -> pd.DataFrame:
        """A spread of the curves whose score is at least 95% of the best, with their φ′ and score."""
        return self.tabulate(self.optimum.near).assign(score=self.optimum.near_scores)

    def summary(self) -> pd.DataFrame:
        """Each estimate, and its range among the curves that score nearly as well. That is no confidence interval."""
        near_best = self.tabulate(self.optimum.near)
        estimates = self.tabulate(self.optimum.curve[None]).iloc[0]
        return pd.DataFrame({"estimate": estimates, "near_lower": near_best.min(), "near_upper": near_best.max()})

    @property
    def sensitivity(self) -> pd.DataFrame:
        """The best curve at this fit's bin width and moving average, in the first row, and at neighbouring ones."""
        rows = [Neighbour(self.bin, self.ma, self.optimum.curve, self.score), *self.neighbours]
        settings = pd.DataFrame({"bin": [row.bin for row in rows], "ma": [row.ma for row in rows]})
        curves = self.tabulate(np.array([row.curve for row in rows]))
        return pd.concat([settings, curves], axis=1).assign(score=[row.score for row in rows])

    def score_at(self, params: Mapping[str, ArrayLike] | pd.Series | pd.DataFrame) -> float | np.ndarray:
        """Rn of another curve, under this fit's settings. Arrays of values give an array of scores."""
        model = MODELS[self.model]
        parameters = parameters_of(model)
        if not hasattr(params, "keys"):
            raise InputError(f"score_at takes a mapping of {', '.join(parameters)} to values, not {params!r}.")
        given = {str(name): params[name] for name in params.keys() if name not in (PHI_PRIME, "score")}  # noqa: SIM118
        if self.model == "typical" and np.all(as_floats("C", given.get("C", 1)) == 0):  # no seasons, as in TropFishR
            given = {name: value for name, value in given.items() if name not in ("C", "ts")}
        if extra := [name for name in given if name not in parameters]:
            raise unknown(f"parameter of the {self.model} model,", extra[0], parameters)
        if absent := [name for name in parameters if name not in given]:
            raise InputError(f"The curve lacks {', '.join(absent)}. Give all of {', '.join(parameters)}.")
        values = [as_floats(name, given[name]) for name in parameters]
        for parameter, column in zip(parameters.values(), values, strict=True):
            for extreme in (column.min(), column.max()) if column.size else ():
                check_value(parameter, float(extreme), "scored at")
        try:
            curves = np.stack(np.broadcast_arrays(*values), axis=-1)
        except ValueError:
            raise InputError("The parameters' arrays differ in shape. Give each as many values, or just one.") from None
        if self.setup.scoring.max_age is None:
            check_rate(model, curves)
        problem = self.setup.problem()
        lookup, asp = tabulate(problem.counts[None], problem.grid, problem.scoring)
        scores = normalised(explained_sums(model, lookup, curves.reshape(-1, len(values)), problem.devices[0]), asp)
        return float(scores[0]) if curves.ndim == 1 else scores.reshape(curves.shape[:-1])

    def predict(self, ages: ArrayLike) -> np.ndarray:
        """The length of a cohort so many years after its t_anchor. These are not true ages, as t0 is unknown."""
        return lengths_at_age(MODELS[self.model], self.optimum.curve, as_floats("ages", ages))

    def surface(self, steps: int = 24) -> pd.DataFrame:
        """The best score found in each cell of a grid over Linf (rows) and K (columns), over the other parameters.

        Rows and columns are labelled by intervals. Each cell has a short search, which also takes in `near_best`.
        """
        steps = whole_number("The number of steps", steps, 1, 200)
        linf, rate = list(self.setup.ranges)[:2]
        sizes = [steps if name in self.setup.free else 1 for name in (linf, rate)]
        linf_edges = np.linspace(*self.setup.ranges[linf], sizes[0] + 1)
        rate_edges = np.geomspace(*self.setup.ranges[rate], sizes[1] + 1)
        scores = score_surface(self.setup.problem(), search_key(self.setup.seed), linf_edges, rate_edges)
        linfs, rates, *_ = self.optimum.near.T
        cells = np.searchsorted(linf_edges[1:-1], linfs), np.searchsorted(rate_edges[1:-1], rates)
        np.maximum.at(scores, cells, self.optimum.near_scores)
        rows = pd.IntervalIndex.from_breaks(linf_edges, name=linf)
        return pd.DataFrame(scores, rows, pd.IntervalIndex.from_breaks(rate_edges, name=rate))

    def bootstrap(
        self, replicates: int = 1000, *, seed: int = SEED, restarts: int | None = None, progress: Progress = None
    ) -> "LengthBootstrap[LengthFit]":
        """Redraw the fish within each date, restructure them and search afresh, for each replicate.

        Args:
            replicates: How many.
            seed: The same seed gives the same replicates, and a longer run begins with those of a shorter one.
            restarts: Of each replicate's search. By default 8 to 16. More lower the search's noise.
            progress: False for no bar, True for one outside a terminal too, or a function of (done, total).
        """
        return run_bootstrap(self, replicates, seed, restarts, progress)

    @property
    def leading_flags(self) -> tuple[Flag, ...]:
        """The flags that void the estimates, and so are shown before them."""
        return tuple(flag for flag in self.flags if flag.code == NO_PROGRESSION)

    @property
    def headline(self) -> str:
        data, whose = self.setup.frequencies, f" of {group_name(self.group)}" if self.group else ""
        return (
            f"The {self.model} curve through {self.n:,.10g} fish{whose} on {len(data.dates)} dates from "
            f"{data.dates[0]} to {data.dates[-1]}, in bins of {self.bin:g} with a moving average of {self.ma}, "
            f"has a score (Rn) of {self.score:.4f}."
        )

    def parts(self) -> list[str | pd.DataFrame]:
        neighbours: list[str | pd.DataFrame] = ["At neighbouring settings:", self.sensitivity]
        return [
            *map(str, self.leading_flags),
            self.headline,
            self.summary(),
            *(neighbours if self.neighbours else []),
            *(str(flag) for flag in self.flags if flag not in self.leading_flags),
            *self.notes,
        ]
