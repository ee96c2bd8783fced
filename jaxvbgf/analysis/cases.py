"""The case bootstrap of a fit of any deviance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, Self, TypeVar

import numpy as np
import pandas as pd

from jaxvbgf.analysis import clusters
from jaxvbgf.analysis.bootstrap import Resampled, check_memory, check_size, for_a_band, in_order
from jaxvbgf.analysis.display import freeze
from jaxvbgf.analysis.estimate import Estimate
from jaxvbgf.caching import cached_property
from jaxvbgf.fitting.estimates import Estimates
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import check_seed
from jaxvbgf.runtime.threads import spans

FitType = TypeVar("FitType", bound=Estimate)
_CONVERTED_TOGETHER = 2**14  # replicates, so that the working copies stay small


@dataclass(frozen=True, eq=False, repr=False)
class CaseBootstrap(Resampled, Generic[FitType]):
    """Refits of resampled units. None is dropped: one that failed is a row of NaN, and `failures` says why."""

    fit: FitType
    seed: int
    starts: int
    points: np.ndarray  # [replicate, coordinate]
    status: np.ndarray

    def __post_init__(self) -> None:
        freeze(self.points, self.status)

    @classmethod
    def refits(cls, fit: FitType, replicates: int, seed: int, starts: int) -> Iterator[tuple[slice, Estimates]]:
        raise NotImplementedError

    @classmethod
    def run(cls, fit: FitType, replicates: int, seed: int, starts: int, progress: Progress) -> Self:
        (replicates, starts), seed = check_size(replicates, starts), check_seed(seed)
        check_memory(replicates, 3 * fit.points.shape[1])
        points, status = np.empty((replicates, fit.points.shape[1])), np.empty(replicates, np.int8)
        for part, found in in_order(cls.refits(fit, replicates, seed, starts), status, fit.name, progress):
            points[part] = found.x
        return cls(fit, seed, starts, points, status)

    @property
    def statuses(self) -> np.ndarray:
        return self.status

    @property
    def samples(self) -> pd.DataFrame:
        """A row for each replicate and a column for each parameter. ts is within 1/2 of its estimate."""
        names = self.fit.table_of(self.points[:1]).columns
        columns = np.empty((len(names), self.replicates))
        for rows in spans(self.replicates, _CONVERTED_TOGETHER):
            columns[:, rows] = self.fit.table_of(self.points[rows]).to_numpy().T
        columns[:, ~self.converged] = np.nan
        return pd.DataFrame(columns.T, columns=names, copy=False)

    @property
    def left_out(self) -> np.ndarray:
        """The points of the jackknife."""
        raise NotImplementedError

    @cached_property
    def jackknife(self) -> pd.DataFrame:
        return self.fit.table_of(self.left_out).mask(pd.Series(np.isnan(self.left_out[:, 0])), axis=0)

    @property
    def df_of_units(self) -> float:
        """The degrees of freedom of the replicates' covariance, if it rests on whole units."""
        return clusters.degrees_of_freedom(self.fit.data) if self.fit.data.clustered else math.inf

    def share(self, level: float) -> float:
        return clusters.expanded(self.fit.data, level)

    def first_points(self, most: int) -> np.ndarray:
        """Of those that did not fail."""
        return for_a_band(self.points[self.converged][:most])

    @property
    def headline(self) -> str:
        return f"the {self.fit.name} fit, resampling {self.fit.data.drawn}"

    def parts(self) -> list[str | pd.DataFrame]:
        return [*super().parts(), *(str(flag) for flag in self.fit.flags if flag.code == "repeated_fish")]
