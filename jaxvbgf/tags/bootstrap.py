"""The bootstrap of Francis's fit, and its bands."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis.bootstrap import limits_along
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import warn
from jaxvbgf.fitting.estimates import Estimates
from jaxvbgf.models.derived import Functions
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.tags.estimate import TagEstimate
from jaxvbgf.tags.with_covariates.fit import IncrementsBootstrap

FitType = TypeVar("FitType", bound=TagEstimate)
TIMES_OF_YEAR = np.linspace(0, 1, 147)


def seasonal_rate(fit: TagEstimate, points: np.ndarray) -> np.ndarray:
    """[time of year, point]: the rate of growth, as a multiple of its mean over the year."""
    times, day = TIMES_OF_YEAR[:, None], 1 / 365
    return fit.problem.elapsed(points, times - day / 2, times + day / 2) / day


@dataclass(frozen=True, eq=False, repr=False)
class TagBootstrap(CaseBootstrap[FitType]):
    """Refits of resampled animals. None is dropped: one that failed is a row of NaN, and `failures` says why."""

    @classmethod
    def refits(cls, fit: FitType, replicates: int, seed: int, starts: int) -> Iterator[tuple[slice, Estimates]]:
        deviance = fit.deviance()
        return deviance.refits(deviance.refit_starts(fit.points, starts), seed, replicates, fit.centre)

    @cached_property
    def left_out(self) -> np.ndarray:
        return self.fit.deviance().jackknife(self.fit.points[0], self.fit.centre).x

    def data(self, replicate: int) -> pd.DataFrame:
        """The recaptures of one replicate, counted from 0."""
        deviance = self.fit.deviance()
        (copies,) = deviance.copies(self.seed, self.place_of(replicate)).astype(int)
        return pd.DataFrame({name: column.repeat(copies) for name, column in deviance.data.columns.items()})

    def band(self, lengths: ArrayLike, level: float = 0.95) -> pd.DataFrame:
        """At each length, the mean yearly growth and its interval. It uses at most 10,000 replicates."""
        lengths = as_floats("lengths", lengths).ravel()
        growth = self.fit.problem.yearly_growth(self.first_points(10_000), lengths[:, None])
        curve = pd.DataFrame({"length": lengths, "growth": self.fit.yearly_growth(lengths)})
        return curve.join(limits_along(growth, self.share(level)))

    def derived(
        self,
        level: float = 0.95,
        method: str = "percentile",
        *,
        age_at: ArrayLike = (),
        functions: Functions | None = None,
    ) -> pd.DataFrame:
        """`summary` for the quantities of the fit's `derived`. A replicate with no asymptote has none."""
        fit = self.fit.in_shared_terms
        with np.errstate(invalid="ignore"):
            points = fit.problem.linked(self.samples[fit.problem.names].to_numpy())
        if lacking := int(np.sum(self.converged & ~np.isfinite(points).all(axis=1))):
            warn(
                f"{lacking:,} replicates have no asymptote, so these intervals rest on the others, and are too narrow."
            )
        boot = IncrementsBootstrap(fit, self.seed, self.starts, points, self.status)
        return boot.derived(self.share(level), method, age_at=age_at, functions=functions)

    def seasonal_band(self, level: float) -> pd.DataFrame:
        """The limits of `seasonal_rate`."""
        return limits_along(seasonal_rate(self.fit, self.first_points(2000)), self.share(level))
