"""The bootstrap of a fit: its replicates, and the intervals and bands that they give."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError, one_of, warn, whole_number
from jaxvbgf.fitting.problem import Estimates
from jaxvbgf.fitting.refit import refit, refit_cells
from jaxvbgf.fitting.search import Workspace
from jaxvbgf.inference import derived
from jaxvbgf.inference.display import Shown, freeze
from jaxvbgf.inference.profile import spare_starts
from jaxvbgf.inference.result import Fit
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.percentiles import bca_shares, monte_carlo_error, quantiles, tails
from jaxvbgf.resampling.schemes import FIXED_AGES, Scheme
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.status import Status

MOST_REPLICATES = 100_000_000
MOST_STARTS = 1000
METHODS = ("percentile", "bca")
_JACKKNIFE_UNITS = 2000  # with more fish than this, they are left out in this many random groups
_BAND_REPLICATES = 100_000
STARTS_IF_SINGULAR = 8  # where a parameter has no effect at the estimate, no refit would move it from there


def scheme_of(fit: Fit, name: str) -> Scheme:
    fish = fit._fish()
    return Scheme(name, fish, fit.problem.response_at(fit._found.x[0], fish.t), fit.sigma)


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Shown):
    """Replicates of a fit. None is dropped: one that failed is a row of NaN, and `failures` says why."""

    fit: Fit
    seed: int
    resample: str
    starts: int
    _params: np.ndarray = field(kw_only=True)  # [parameter, replicate]
    _status: np.ndarray = field(kw_only=True)
    # Infinite parameters do not say which curve was fitted, so those replicates keep their points.
    _limit_rows: np.ndarray = field(kw_only=True)
    _limit_points: np.ndarray = field(kw_only=True)

    def __post_init__(self) -> None:
        freeze(self._params, self._status, self._limit_rows, self._limit_points)

    @property
    def replicates(self) -> int:
        return len(self._status)

    @functools.cached_property
    def _frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._params.T, columns=self.fit.problem.model.names, copy=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_frame", "_jackknife")}

    @property
    def samples(self) -> pd.DataFrame:
        """A row for each replicate and a column for each parameter. ts is within 1/2 of its estimate."""
        return self._frame.copy(deep=False)

    @property
    def failed(self) -> int:
        return int(np.count_nonzero(self._status != Status.CONVERGED))

    @property
    def failures(self) -> dict[str, int]:
        """How many replicates failed for each reason."""
        codes, counts = np.unique(self._status[self._status != Status.CONVERGED], return_counts=True)
        return {Status(code).sentence: int(count) for code, count in zip(codes, counts, strict=True)}

    @property
    def share_infinite(self) -> pd.Series:
        return pd.Series([np.isinf(row).mean() for row in self._params], self.fit.problem.model.names)

    def confint(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Percentile or BCa intervals. An infinite limit means that the interval is open."""
        return self.summary(level, method)[["lower", "upper"]]

    def summary(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Estimates and intervals, with the Monte Carlo standard error of each limit."""
        names = self.fit.problem.model.names
        left_out = lambda: dict(zip(names, self._jackknife.params.T, strict=True))  # noqa: E731
        return _summarise(self.fit.params, dict(zip(names, self._params, strict=True)), left_out, level, method)

    def derived(
        self,
        level: float = 0.95,
        method: str = "percentile",
        *,
        age_at: ArrayLike = (),
        functions: Mapping[str, Callable[..., Any]] | None = None,
    ) -> pd.DataFrame:
        """`summary` for the quantities of `Fit.derived`."""
        fit = self.fit
        raw = derived.quantities(fit.problem, fit._found.params[:1], fit._found.x[:1], age_at, functions)

        def values(params: np.ndarray, x: np.ndarray) -> dict[str, np.ndarray]:
            found = derived.quantities(fit.problem, params, x, age_at, functions)
            return {name: value - derived.turns(fit.problem, name, raw[name][0]) for name, value in found.items()}

        columns = {name: np.empty(self.replicates) for name in raw}
        for part in spans(self.replicates, 2**16):
            for name, value in values(self._params[:, part].T, self._points(part)).items():
                columns[name][part] = np.where(self._status[part] == Status.CONVERGED, value, np.nan)
        for name, column in columns.items():
            if undefined := np.count_nonzero(np.isnan(column)) - self.failed:
                warn(f"{name} is undefined in {undefined:,} replicates, so its interval rests on the others.")
        estimates = fit.derived(age_at=age_at, functions=functions)
        return _summarise(estimates, columns, lambda: values(self._jackknife.params, self._jackknife.x), level, method)

    def band(self, ages: ArrayLike, level: float = 0.95, kind: str = "confidence") -> pd.DataFrame:
        """At each age, the curve and an interval: for the curve ("confidence") or a new fish ("prediction").

        It uses at most the first 100,000 replicates.
        """
        fit, shares, ages = self.fit, tails(level), as_floats("ages", ages).ravel()
        used = slice(0, min(self.replicates, _BAND_REPLICATES))
        x = self._points(used)[self._status[used] == Status.CONVERGED]
        if not len(x):
            raise InputError("Every replicate failed, so there is no band. Use a simpler model or another resampling.")
        noise = None
        if one_of("kind of band", kind, ("confidence", "prediction")) == "prediction":
            from scipy.special import stdtrit

            # Each curve meets errors from an even spread of Student's t, in an order that owes nothing to it.
            count = len(x) * -(-20_000 // len(x))
            noise = fit.sigma * stdtrit(fit.df, (np.random.default_rng(0).permutation(count) + 0.5) / count)
            noise = noise.reshape(-1, len(x))

        def work(part: slice, _: Device) -> np.ndarray:
            lengths = fit.problem.length_at(x, ages[part, None])[:, None]
            if noise is not None:
                lengths = lengths * np.exp(noise) if fit.problem.log else lengths + noise
            return quantiles(np.sort(lengths.reshape(len(lengths), -1)), shares)

        parts = spread(work, spans(len(ages), max(2**19 // max(len(x), 20_000), 1)), fit.problem.devices)
        lower, upper = np.concatenate([np.empty((0, 2)), *parts]).T
        return pd.DataFrame({"age": ages, "length": fit.predict(ages), "lower": lower, "upper": upper})

    def data(self, replicate: int) -> pd.DataFrame:
        """The fish of one replicate, counted from 0: columns age, length and weight."""
        index = whole_number("The replicate", replicate, 0, self.replicates - 1)
        scheme, keys = (
            scheme_of(self.fit, self.resample),
            draws.replicate_keys(self.seed, slice(index, index + 1))[0],
        )
        fish, same_ages = scheme.fish, self.resample in FIXED_AGES
        y = scheme.responses(keys)[0] if same_ages else fish.y
        table = pd.DataFrame({"age": fish.t, "length": np.exp(y) if self.fit.problem.log else y, "weight": fish.w})
        return table if same_ages else table.loc[table.index.repeat(scheme.counts(keys)[0])].reset_index(drop=True)

    def _points(self, part: slice) -> np.ndarray:
        x = self.fit.problem.points(self._params[:, part].T, self.fit._found.x[0, -1])
        kept = slice(*np.searchsorted(self._limit_rows, [part.start, part.stop]))
        x[self._limit_rows[kept] - part.start] = self._limit_points[kept]
        return x

    @functools.cached_property
    def _jackknife(self) -> Estimates:
        """The fit without each fish in turn, or without each cluster."""
        fit, scheme = self.fit, scheme_of(self.fit, self.resample)
        units, devices = scheme.units, fit.problem.devices
        if units.max() >= _JACKKNIFE_UNITS:
            units = (np.random.default_rng(0).permutation(units.max() + 1) % _JACKKNIFE_UNITS)[units]

        def work(part: slice, device: Device) -> Estimates:
            cells = scheme.fish.cells(counts=units != np.arange(part.start, part.stop)[:, None])
            return refit_cells(fit.problem, cells, fit._found.x[None, :1], fit.n, device)

        size = min(scheme.tiling(devices[0]).sets, max(2**20 // fit.n, 1))
        return Estimates.join(list(spread(work, spans(units.max() + 1, size), devices)))

    def _parts(self) -> list[str | pd.DataFrame]:
        title = (
            f"{self.replicates:,} replicates of the {self.fit.model} fit, resampling {self.resample}, seed {self.seed}"
        )
        return [f"{title}; {self.failed:,} failed. 95% percentile intervals:", self.summary()]


def _summarise(
    estimates: pd.Series,
    columns: Mapping[str, np.ndarray],
    left_out: Callable[[], Mapping[str, np.ndarray]],
    level: float,
    method: str,
) -> pd.DataFrame:
    plain, rows = tails(level), {}
    jackknife = left_out() if one_of("kind of interval", method.lower(), METHODS) == "bca" else None
    for name, column in columns.items():
        ordered = np.sort(column)
        shares = plain if jackknife is None else bca_shares(ordered, estimates[name], jackknife[name], plain)
        rows[name] = (estimates[name], *quantiles(ordered, shares), *monte_carlo_error(ordered, shares))
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["estimate", "lower", "upper", "lower_mcse", "upper_mcse"]
    )


def is_singular(fit: Fit) -> bool:
    """Whether a fit lacks standard errors for any reason but a straight line, which refits leave with ease."""
    return bool(fit.problem.free and fit.stderr.isna().all() and fit.params.get("Linf") != np.inf)


def check_size(replicates: int, starts: int) -> tuple[int, int]:
    replicates = whole_number("The number of replicates", replicates, 1, MOST_REPLICATES)
    return replicates, whole_number("The number of starts for each replicate", starts, 1, MOST_STARTS)


def _refits(fit: Fit, scheme: Scheme, replicates: int, seed: int, starts: int) -> Iterator[tuple[slice, Estimates]]:
    problem, devices = fit.problem, fit.problem.devices
    points = spare_starts(fit, Workspace(problem, scheme.fish.cells()), starts)[None]
    tiling, pooled = scheme.tiling(devices[0]), scheme.pooled
    # With many fish of few ages the draws are the cost, and must not make a task long.
    size = min(-(-tiling.task // starts), tiling.queue * 8192 // fit.n + 1)
    size = min(tiling.whole_pages(size), tiling.sets)

    def work(part: slice, device: Device) -> tuple[slice, Estimates]:
        keys = draws.replicate_keys(seed, part)
        if pooled:
            return part, refit(problem, *pooled.batch(keys, device), points, fit.n)
        return part, refit_cells(problem, scheme.cells(keys[0]), points, fit.n, device)

    return spread(work, spans(replicates, size), devices)


def run_bootstrap(fit: Fit, replicates: int, seed: int, starts: int, resample: str, progress: Progress) -> Bootstrap:
    (replicates, starts), seed = check_size(replicates, starts), draws.check_seed(seed)
    if is_singular(fit):
        starts = max(starts, STARTS_IF_SINGULAR)
    refits = _refits(fit, scheme_of(fit, resample), replicates, seed, starts)
    params, status = np.empty((len(fit.params), replicates)), np.empty(replicates, np.int8)
    rows, points = [], []
    with tracker(progress, f"Bootstrapping {fit.model}", replicates) as advance:
        for part, found in refits:
            params[:, part], status[part] = found.params.T, found.status
            infinite = np.flatnonzero(~np.isfinite(params[:, part]).all(axis=0) & found.converged)
            rows.append(part.start + infinite)
            points.append(found.x[infinite])
            advance(len(found.status))
    limits = {"_limit_rows": np.concatenate(rows), "_limit_points": np.concatenate(points)}
    result = Bootstrap(fit, seed, resample, starts, _params=params, _status=status, **limits)
    if result.failed:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in result.failures.items())
        warn(
            f"{result.failed:,} of {replicates:,} replicates of {fit.model} failed ({reasons}). "
            "The intervals rest on the others, and may be too narrow."
        )
    return result
