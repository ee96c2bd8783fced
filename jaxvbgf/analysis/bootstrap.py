"""Replicates of a fit to any kind of data, and the intervals that they give."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf.analysis.display import Saveable
from jaxvbgf.errors import InputError, one_of, warn, whole_number
from jaxvbgf.fitting.estimates import Estimates
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.resampling.draws import check_seed
from jaxvbgf.resampling.percentiles import bca_shares, monte_carlo_error, quantiles, tails
from jaxvbgf.runtime.memory import check_fits
from jaxvbgf.solver.status import Status

MOST_REPLICATES = 100_000_000
MOST_STARTS = 1000
METHODS = ("percentile", "bca")

Columns = Mapping[str, np.ndarray] | pd.DataFrame  # a value of each quantity for each refit


def summarise(
    estimates: pd.Series,
    columns: Columns,
    left_out: Callable[[], Columns],
    level: float,
    method: str,
) -> pd.DataFrame:
    plain, rows = tails(level), {}
    others = left_out() if one_of("kind of interval", method.lower(), METHODS) == "bca" else None
    for name in map(str, columns):
        ordered = np.sort(columns[name])
        shares = plain if others is None else bca_shares(ordered, estimates[name], np.asarray(others[name]), plain)
        rows[name] = (estimates[name], *quantiles(ordered, shares), *monte_carlo_error(ordered, shares))
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["estimate", "lower", "upper", "lower_mcse", "upper_mcse"]
    )


def limits_along(curves: np.ndarray, level: float) -> pd.DataFrame:
    """Columns lower and upper, with a row for each place of curves [place, replicate]."""
    return pd.DataFrame(quantiles(np.sort(curves), tails(level)), columns=["lower", "upper"])


def for_a_band(points: np.ndarray, remedy: str = "Use a simpler model.") -> np.ndarray:
    """Those of the replicates that did not fail, unless there are none."""
    if not len(points):
        raise InputError(f"Every replicate failed, so there is no band. {remedy}")
    return points


class Resampled(Saveable):
    """The replicates of a fit. A subclass is a frozen dataclass, with its `fit` and `seed`."""

    fit: Any  # of its own kind
    seed: int

    @property
    def statuses(self) -> np.ndarray:
        """The `Status` of each replicate."""
        raise NotImplementedError

    @property
    def samples(self) -> pd.DataFrame:
        raise NotImplementedError

    @property
    def jackknife(self) -> pd.DataFrame:
        """The parameters without each unit in turn, for BCa intervals."""
        raise InputError("These replicates have no BCa intervals. Use percentile ones.")

    @property
    def headline(self) -> str:
        """What was resampled, and how."""
        raise NotImplementedError

    def share(self, level: float) -> float:
        """That of the replicates which an interval holds. It is above `level` where few units were drawn."""
        return level

    @property
    def kind(self) -> str:  # type: ignore[override]
        return self.fit.kind

    @property
    def replicates(self) -> int:
        return len(self.statuses)

    @property
    def converged(self) -> np.ndarray:
        return self.statuses == Status.CONVERGED.value

    @property
    def failed(self) -> int:
        return int(np.count_nonzero(~self.converged))

    @property
    def failures(self) -> dict[str, int]:
        """How many replicates failed for each reason."""
        return count_failures(self.statuses)

    def place_of(self, replicate: int) -> slice:
        index = whole_number("The replicate", replicate, 0, self.replicates - 1)
        return slice(index, index + 1)

    def summary(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Estimates and intervals, with the Monte Carlo standard error of each limit."""
        return summarise(self.fit.params, self.samples, lambda: self.jackknife, self.share(level), method)

    def confint(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Percentile or BCa intervals. An infinite limit means that the interval is open."""
        return self.summary(level, method)[["lower", "upper"]]

    def parts(self) -> list[str | pd.DataFrame]:
        title = f"{self.replicates:,} replicates of {self.headline}, seed {self.seed}; {self.failed:,} failed."
        return [f"{title} 95% percentile intervals:", self.summary()]


def count_failures(status: np.ndarray) -> dict[str, int]:
    codes, counts = np.unique(status[status != Status.CONVERGED.value], return_counts=True)
    return {Status(code).sentence: int(count) for code, count in zip(codes, counts, strict=True)}


def in_order(
    refits: Iterable[tuple[slice, Estimates]], status: np.ndarray, model: str, progress: Progress
) -> Iterator[tuple[slice, Estimates]]:
    """The same refits. Meanwhile it fills in `status` and shows progress, and at the end it warns of failures."""
    with tracker(progress, f"Bootstrapping {model}", len(status)) as advance:
        for part, found in refits:
            status[part] = found.status
            yield part, found
            advance(len(found.status))
    if failures := count_failures(status):
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in failures.items())
        warn(
            f"{sum(failures.values()):,} of {len(status):,} replicates of {model} failed ({reasons}). "
            "The intervals rest on the others, and may be too narrow."
        )


def check_intervals(replicates: int, seed: int, level: float, interval: str, kinds: Sequence[str] = METHODS) -> None:
    """Of a whole analysis, which may have no replicates."""
    whole_number("The number of replicates", replicates, 0, MOST_REPLICATES)
    check_seed(seed)
    tails(level)
    if one_of("kind of interval", interval, kinds) == "bca" and not replicates:
        raise InputError("BCa intervals need bootstrap replicates. Give --bootstrap a number above 0.")


def check_size(replicates: int, starts: int) -> tuple[int, int]:
    replicates = whole_number("The number of replicates", replicates, 1, MOST_REPLICATES)
    return replicates, whole_number("The number of starts for each replicate", starts, 1, MOST_STARTS)


def check_memory(replicates: int, parameters: int) -> None:
    """Beside the table, an interval sorts a copy of one of its columns."""
    needed = replicates * (8 * (parameters + 2) + 1)
    check_fits(needed, f"{replicates:,} replicates", "Ask for fewer: a hundred times as many gain only one digit.")
