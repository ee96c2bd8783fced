"""The bootstrap of a fit: its replicates, and the intervals and bands that they give."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.ages.fitting.refit import jackknife, refit_replicates, starts_per_replicate
from jaxvbgf.ages.inference.estimate import Estimate
from jaxvbgf.ages.resampling.schemes import make_scheme
from jaxvbgf.analysis.bootstrap import Resampled, check_memory, check_size, for_a_band, in_order, summarise
from jaxvbgf.analysis.display import freeze
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import one_of, warn
from jaxvbgf.fitting.estimates import Estimates
from jaxvbgf.models import derived
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.progress import Progress
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.percentiles import quantiles, tails
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.tabulation import AGES_IN_A_LINE
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.status import Status

_BAND_REPLICATES = 100_000

FitType = TypeVar("FitType", bound=Estimate)


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Resampled, Generic[FitType]):
    """Replicates of a fit. None is dropped: one that failed is a row of NaN, and `failures` says why."""

    fit: FitType
    seed: int
    resample: str
    starts: int
    _params: np.ndarray = field(kw_only=True)  # [parameter, replicate]
    _status: np.ndarray = field(kw_only=True)
    # Infinite parameters do not say which curve was fitted, so those replicates keep their points. So do
    # those that are measured from another reference age than the fit.
    _limit_rows: np.ndarray = field(kw_only=True)
    _limit_points: np.ndarray = field(kw_only=True)

    def __post_init__(self) -> None:
        freeze(self._params, self._status, self._limit_rows, self._limit_points)

    @property
    def statuses(self) -> np.ndarray:
        return self._status

    @cached_property
    def _frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._params.T, columns=self.fit.problem.model.names, copy=False)

    @property
    def samples(self) -> pd.DataFrame:
        """A row for each replicate and a column for each parameter. ts is within 1/2 of its estimate."""
        return self._frame.copy(deep=False)

    @property
    def share_infinite(self) -> pd.Series:
        return pd.Series([np.isinf(row).mean() for row in self._params], self.fit.problem.model.names)

    def derived(
        self,
        level: float = 0.95,
        method: str = "percentile",
        *,
        age_at: ArrayLike = (),
        functions: derived.Functions | None = None,
    ) -> pd.DataFrame:
        """`summary` for the quantities of `Fit.derived`."""
        fit = self.fit
        raw = derived.quantities(fit.problem, fit.found.params[:1], fit.found.x[:1], age_at, functions)

        def values(params: np.ndarray, x: np.ndarray) -> dict[str, np.ndarray]:
            found = derived.quantities(fit.problem, params, x, age_at, functions)
            return {name: value - derived.turns(fit.problem, name, raw[name][0]) for name, value in found.items()}

        columns = {name: np.empty(self.replicates) for name in raw}
        for part in spans(self.replicates, 2**16):
            for name, value in values(self._params[:, part].T, self.points(part)).items():
                columns[name][part] = np.where(self._status[part] == Status.CONVERGED, value, np.nan)
        for name, column in columns.items():
            if undefined := np.count_nonzero(np.isnan(column)) - self.failed:
                warn(f"{name} is undefined in {undefined:,} replicates, so its interval rests on the others.")
        estimates = fit.derived(age_at=age_at, functions=functions)
        return summarise(estimates, columns, lambda: values(self._left_out.params, self._left_out.x), level, method)

    def band(self, ages: ArrayLike, level: float = 0.95, kind: str = "confidence") -> pd.DataFrame:
        """At each age, the curve and an interval: for the curve ("confidence") or a new fish ("prediction").

        It uses at most the first 100,000 replicates.
        """
        fit, shares, ages = self.fit, tails(level), as_floats("ages", ages).ravel()
        used = slice(0, min(self.replicates, _BAND_REPLICATES))
        converged = self._status[used] == Status.CONVERGED
        x = for_a_band(self.points(used)[converged], "Use a simpler model or another resampling.")
        noise = None
        if one_of("kind of band", kind, ("confidence", "prediction")) == "prediction":
            from scipy.special import stdtrit

            # Each curve meets errors from an even spread of Student's t, in an order that owes nothing to it.
            (deviation, df), count = fit.scatter.of_a_new_fish(fit.n - fit.problem.free), len(x) * -(-20_000 // len(x))
            noise = deviation * stdtrit(df, (np.random.default_rng(0).permutation(count) + 0.5) / count)
            noise = noise.reshape(-1, len(x))

        def work(part: slice, _: Device) -> np.ndarray:
            lengths = fit.problem.curves(x, ages[None, part]).T[:, None]
            if noise is not None:
                lengths = fit.problem.likelihood.new_fish(lengths, noise)
            return quantiles(np.sort(np.ascontiguousarray(lengths).reshape(len(lengths), -1)), shares)

        parts = spread(work, spans(len(ages), AGES_IN_A_LINE), fit.problem.devices(0))
        lower, upper = np.concatenate([np.empty((0, 2)), *parts]).T
        return pd.DataFrame({"age": ages, "length": fit.predict(ages), "lower": lower, "upper": upper})

    def data(self, replicate: int) -> pd.DataFrame:
        """The fish of one replicate, counted from 0: columns age, length and weight, and unit under a random effect.

        Where a row stands for more or fewer than one fish, as with `length_bins`, the column count says how many.
        """
        original = self.fit.fitted().original()
        (keys,), fish = draws.replicate_keys(self.seed, self.place_of(replicate)), original.fish
        responses, copies = make_scheme(self.resample, original).draw(keys)
        columns = {"age": fish.age, "length": original.likelihood.error.length(responses), "weight": fish.weight}
        table = pd.DataFrame({name: row for name, (row,) in columns.items()})
        if fish.unit is not None:
            table["unit"] = fish.unit[0]
        if fish.count is not None:
            return table.assign(count=fish.count[0] * (1 if copies is None else copies[0]))
        if copies is not None:
            table = table.loc[table.index.repeat(copies[0])]
            if fish.unit is not None:  # each copy of a unit is a unit of its own
                table["unit"] += (fish.unit.max() + 1) * table.groupby(level=0).cumcount().to_numpy()
        return table.reset_index(drop=True)

    def points(self, part: slice) -> np.ndarray:
        """Those of some replicates. They define the curves even where a parameter is infinite."""
        x = self.fit.problem.points(self._params[:, part].T, self.fit.reference_age)
        kept = slice(*np.searchsorted(self._limit_rows, [part.start, part.stop]))
        x[self._limit_rows[kept] - part.start] = self._limit_points[kept]
        return x

    @cached_property
    def _left_out(self) -> Estimates:
        """The fit without each fish in turn, or without each cluster or unit."""
        fitted = self.fit.fitted()
        return jackknife(fitted, make_scheme(self.resample, fitted.original()).units())

    @property
    def jackknife(self) -> pd.DataFrame:
        return pd.DataFrame(self._left_out.params, columns=self.fit.problem.model.names)

    @property
    def headline(self) -> str:
        return f"the {self.fit.model} fit, resampling {self.resample}"

    def parts(self) -> list[str | pd.DataFrame]:
        return [*super().parts(), *self.fit.idle_clusters(self.resample)]


def run_bootstrap(
    fit: FitType, replicates: int, seed: int, starts: int, resample: str, progress: Progress
) -> Bootstrap[FitType]:
    (replicates, starts), seed, fitted = check_size(replicates, starts), draws.check_seed(seed), fit.fitted()
    check_memory(replicates, len(fit.params))
    params, status = np.empty((len(fit.params), replicates)), np.empty(replicates, np.int8)
    rows, points = [], []
    refits = refit_replicates(fitted, resample, np.array([seed], np.uint64), replicates, starts)
    for part, found in in_order(((part, found) for _, part, found in refits), status, fit.model, progress):
        params[:, part], (*_, reference) = found.params.T, found.x.T
        unusual = ~np.isfinite(params[:, part]).all(axis=0) | (reference != fit.reference_age)
        kept = np.flatnonzero(unusual & found.converged)
        rows.append(part.start + kept)
        points.append(found.x[kept])
    limits = {"_limit_rows": np.concatenate(rows), "_limit_points": np.concatenate(points)}
    starts = int(starts_per_replicate(fitted, starts)[0])
    return Bootstrap(fit, seed, resample, starts, _params=params, _status=status, **limits)
