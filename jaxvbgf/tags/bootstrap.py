"""The bands of a bootstrap of tags."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.errors import InputError
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.resampling.percentiles import quantiles, tails
from jaxvbgf.tags.estimate import TagEstimate

FitType = TypeVar("FitType", bound=TagEstimate)
TIMES_OF_YEAR = np.linspace(0, 1, 147)


def seasonal_rate(fit: TagEstimate, points: np.ndarray) -> np.ndarray:
    """[time of year, point]: the rate of growth, as a multiple of its mean over the year."""
    times, day = TIMES_OF_YEAR[:, None], 1 / 365
    return fit.problem.elapsed(points, times - day / 2, times + day / 2) / day


@dataclass(frozen=True, eq=False, repr=False)
class TagBootstrap(CaseBootstrap[FitType]):
    """Refits of resampled animals. None is dropped: one that failed is a row of NaN, and `failures` says why."""

    def _first_points(self, most: int) -> np.ndarray:
        """Of those that did not fail."""
        if not len(points := self.points[self.converged][:most]):
            raise InputError("Every replicate failed, so there is no band. Use a simpler model.")
        return points

    def _limits(self, values: np.ndarray, level: float) -> pd.DataFrame:
        return pd.DataFrame(quantiles(np.sort(values), tails(self.share(level))), columns=["lower", "upper"])

    def band(self, lengths: ArrayLike, level: float = 0.95) -> pd.DataFrame:
        """At each length, the mean yearly growth and its interval. It uses at most 10,000 replicates."""
        lengths = as_floats("lengths", lengths).ravel()
        growth = self.fit.problem.yearly_growth(self._first_points(10_000), lengths[:, None])
        curve = pd.DataFrame({"length": lengths, "growth": self.fit.yearly_growth(lengths)})
        return curve.join(self._limits(growth, level))

    def seasonal_band(self, level: float) -> pd.DataFrame:
        """The limits of `seasonal_rate`."""
        return self._limits(seasonal_rate(self.fit, self._first_points(2000)), level)
