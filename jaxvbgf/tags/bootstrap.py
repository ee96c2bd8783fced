"""The case bootstrap of a fit to tags."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis.bootstrap import check_memory, check_size, count_failures, summarise, warn_of_failures
from jaxvbgf.analysis.display import Saveable, freeze
from jaxvbgf.errors import InputError, whole_number
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.resampling.draws import check_seed
from jaxvbgf.resampling.percentiles import quantiles, tails
from jaxvbgf.solver.status import Status
from jaxvbgf.tags import repeats
from jaxvbgf.tags.estimate import TagEstimate
from jaxvbgf.tags.starts import for_refits

FitType = TypeVar("FitType", bound=TagEstimate)
_BAND_REPLICATES = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class TagBootstrap(Saveable, Generic[FitType]):
    """Refits of resampled animals. None is dropped: one that failed is a row of NaN, and `failures` says why."""

    fit: FitType
    seed: int
    starts: int
    points: np.ndarray  # [replicate, coordinate]
    status: np.ndarray

    def __post_init__(self) -> None:
        freeze(self.points, self.status)

    @property
    def replicates(self) -> int:
        return len(self.status)

    @property
    def samples(self) -> pd.DataFrame:
        """A row for each replicate and a column for each parameter. ts is within 1/2 of its estimate."""
        params = np.where(self.status[:, None] == Status.CONVERGED, self.fit.problem.params(self.points), np.nan)
        return pd.DataFrame(params, columns=self.fit.problem.names)

    @property
    def failures(self) -> dict[str, int]:
        return count_failures(self.status)

    @property
    def failed(self) -> int:
        return sum(self.failures.values())

    def share(self, level: float) -> float:
        """That of the replicates which an interval holds: more than `level`, if `id` leaves few animals to draw."""
        return repeats.expanded(self.fit.animals, level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates and percentile intervals, with the Monte Carlo standard error of each limit."""
        columns = {str(name): column.to_numpy() for name, column in self.samples.items()}
        return summarise(self.fit.params, columns, dict, self.share(level), "percentile")

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """Percentile intervals. An infinite limit means that the interval is open."""
        return self.summary(level)[["lower", "upper"]]

    def drawn_points(self) -> np.ndarray:
        """Those that bands are made from: the first 10,000 that did not fail."""
        if not len(points := self.points[self.status == Status.CONVERGED][:_BAND_REPLICATES]):
            raise InputError("Every replicate failed, so there is no band. Use a simpler model.")
        return points

    def band(self, lengths: ArrayLike, level: float = 0.95) -> pd.DataFrame:
        """At each length, the mean yearly growth and its interval."""
        lengths = as_floats("lengths", lengths).ravel()
        growth = self.fit.problem.yearly_growth(self.drawn_points(), lengths[:, None])
        lower, upper = quantiles(np.sort(growth), tails(self.share(level))).T
        return pd.DataFrame(
            {"length": lengths, "growth": self.fit.yearly_growth(lengths), "lower": lower, "upper": upper}
        )

    def data(self, replicate: int) -> pd.DataFrame:
        """The recaptures of one replicate, counted from 0: columns l1, l2, t1 and t2."""
        index, work = whole_number("The replicate", replicate, 0, self.replicates - 1), self.fit.work()
        (copies,) = work.copies(self.seed, slice(index, index + 1)).astype(int)
        return pd.DataFrame({name: getattr(work.animals, name).repeat(copies) for name in ("l1", "l2", "t1", "t2")})

    def parts(self) -> list[str | pd.DataFrame]:
        drawn = "animals" if self.fit.animals.independent == self.fit.animals.individuals else "recaptures"
        title = f"{self.replicates:,} replicates of the {self.fit.name} fit, resampling {drawn}, seed {self.seed}"
        repeated = [str(flag) for flag in self.fit.flags if flag.code == "repeated_fish"]
        return [f"{title}; {self.failed:,} failed. 95% percentile intervals:", self.summary(), *repeated]


def run_bootstrap(fit: FitType, replicates: int, seed: int, starts: int, progress: Progress) -> TagBootstrap[FitType]:
    (replicates, starts), seed, work = check_size(replicates, starts), check_seed(seed), fit.work()
    check_memory(replicates, 3 * fit.points.shape[1])
    points, status = np.empty((replicates, fit.points.shape[1])), np.empty(replicates, np.int8)
    tried, centre = for_refits(fit.problem, work.animals, fit.points, starts), fit.params.get("ts", 0.5)
    with tracker(progress, f"Bootstrapping {fit.model}", replicates) as advance:
        for part, found in work.refits(tried, seed, replicates, centre):
            points[part], status[part] = found.x, found.status
            advance(len(found.status))
    warn_of_failures(status, fit.name)
    return TagBootstrap(fit, seed, starts, points, status)
