"""A fit of one curve to one or more kinds of data whose deviances add, and its bootstrap."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis.bootstrap import limits_along
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.analysis.fit import CONTENDING, ONE_YEAR, Fit
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.integrals import SETTLED, TOLERATED, inexact_integral
from jaxvbgf.analysis.profiles import Profiles
from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.deviance import Deviance
from jaxvbgf.models.base import Range
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.models.short_seasons import STAIRCASE_NGT
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.samples.dates import calendar_date, season_dates
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.growth import LINF, TS, Origin
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.summed.sources import Sources

REPLICATES = 999
_FINER = (2, 6)  # times the nodes
_MOST_STARTS = 3  # for each replicate
_BAND_CURVES = 4000
_BEYOND_THE_FISH = 1.5  # Linf, over the length that 99% of them fall short of


@dataclass(frozen=True, eq=False, repr=False)
class SummedBootstrap(CaseBootstrap[Any]):
    """Refits of resampled data. None is dropped: one that failed is a row of NaN, and `failures` says why."""

    def share(self, level: float) -> float:
        """The replicates themselves allow for few units."""
        return level

    def data(self, replicate: int) -> pd.DataFrame:
        raise InputError("These replicates weight the data, and so have no table of their own. Use .samples.")

    def band(self, ages: ArrayLike, level: float = 0.95) -> pd.DataFrame:
        """At each age, the curve of `predict` and its interval. It uses at most 4,000 replicates."""
        ages = as_floats("ages", ages).ravel()
        lengths = self.fit.problem.length_at(self.first_points(_BAND_CURVES), ages[:, None])
        return pd.DataFrame({"age": ages, "length": self.fit.predict(ages)}).join(
            limits_along(lengths, self.share(level))
        )


@dataclass(frozen=True, eq=False, repr=False)
class SummedFit(Fit[SummedProblem, Sources]):
    deviance_type, bootstrap_type = SummedDeviance, SummedBootstrap

    def deviance(self) -> SummedDeviance:
        return SummedDeviance(self.problem, self.data)

    @classmethod
    def best_of(cls, deviance: Deviance[SummedProblem, Sources], data: Sources, source: Source | None) -> Self:
        """Its optima are checked against far finer integrals, and are found again with more nodes if they miss."""
        fit = super().best_of(deviance, data, source)
        errors = fit.deviance().errors_of_integrals(fit.points)
        for fineness in _FINER:
            contending = fit.optima["delta_aic"].to_numpy() + np.minimum(errors, 0) < CONTENDING
            if np.abs(errors[contending]).max(initial=0) < SETTLED:
                break
            finer = SummedDeviance(replace(fit.problem, fineness=fineness), data)
            optima, reached = finer.polished(fit.points, fit.reached)
            fit = cls(finer.problem, data, optima.x, optima.cost, reached, bool(optima.converged[0]), source=source)
            errors = finer.errors_of_integrals(fit.points)
        return replace(fit, rss=fit.rss * np.exp(np.where(np.abs(errors) < SETTLED, 0, errors) / fit.n))

    @property
    def params(self) -> pd.Series:
        """They are NaN if the data give no curve, which a flag then explains."""
        return super().params * (np.nan if self.refusal else 1)

    @property
    def centre(self) -> float:
        return float(self.points[0, TS])

    @property
    def phi_prime(self) -> float:
        """The growth performance index φ′ = log10(K) + 2·log10(Linf), with K over a whole year."""
        return float(np.log10(self.problem.yearly_rate(self.points[0]) * self.params["Linf"] ** 2))

    @property
    def calendar(self) -> dict[str, str]:
        """The dates of the seasons, and that on which a cohort has length 0 if length frequencies show it."""
        if self.refusal:
            return {}
        dates = season_dates(self.params.to_dict(), self.data.birthday)
        if self.problem.origin == "t_anchor":
            dates["length 0"] = calendar_date(
                float(self.problem.origins(self.points[0], Origin.TIME)), self.data.birthday
            )
        return dates

    def require_a_curve(self) -> None:
        if self.refusal:
            raise InputError(f"These data give no curve. {self.refusal.message}")

    def predict(self, ages: ArrayLike) -> np.ndarray:
        """Mean length at ages in years. Where there is no t0, those count from length 0."""
        self.require_a_curve()
        return self.problem.length_at(self.points[0], as_floats("ages", ages))[()]

    def require_a_true_likelihood(self, purpose: str) -> None:
        self.require_a_curve()
        if not self.data.true_likelihood:
            raise InputError(
                f"Fish aged by length class are weighted, which gives no true likelihood for {purpose}. Use bounds and "
                "the bootstrap."
            )

    def profiles(self) -> Profiles:
        self.require_a_true_likelihood("a profile")
        return replace(super().profiles(), ranges=self.deviance().reach)

    def bootstrap(
        self, replicates: int = REPLICATES, *, seed: int = SEED, starts: int | None = None, progress: Progress = None
    ) -> SummedBootstrap:
        """Refit data in which each kind is resampled by its own unit. Replicate i depends only on the seed and i."""
        self.require_a_curve()
        return cast(SummedBootstrap, super().bootstrap(replicates, seed=seed, starts=starts, progress=progress))

    def usual_starts(self) -> int:
        return min(int(self.optima["delta_aic"].between(0, CONTENDING).sum()), _MOST_STARTS)

    def reachable(self, name: str) -> Range:
        """A spread or a shape that ends on a limit of its own is no cause for doubt."""
        if name == "ts" and self.problem.keeps_to_one_year:
            return 0.0, 1.0
        if name in self.problem.of_the_curve:
            return self.deviance().reach[name]
        one, (low, high) = self.problem.parameters[name], self.problem.ranges[name]
        return -np.inf if low == one.lower else low, np.inf if high == one.upper else high

    def meaning_of_bound(self, name: str, value: float) -> str:
        if name in self.problem.bounds:
            return super().meaning_of_bound(name, value)
        if name == "ts":
            return ONE_YEAR
        if name in self.problem.model.season:
            return "Growth may stop in winter, as it does under pauly." if name == "C" else "Compare somers."
        return "The data do not settle it. Fix or bound Linf from other knowledge."

    def find_flags(self) -> Iterator[Flag]:
        long_fish, linf = max(one.long_fish for one in self.data.each), float(np.exp(self.points[0, LINF]))
        if linf > _BEYOND_THE_FISH * long_fish and "Linf" not in self.problem.fixed:
            yield Flag(
                "implausible_linf",
                f"Linf is {linf:.4g}, but 99% of the fish fall short of {long_fish:.4g}, so it rests on young fish. "
                "Bound it, or give it a prior.",
            )
        if self.params.get("NGT", 0) >= STAIRCASE_NGT:
            yield Flag(
                "staircase", "The curve grows for only a few weeks a year. Use somers, or lower the bound of NGT."
            )
        (error,) = self.deviance().errors_of_integrals(self.points[:1])
        if abs(error) > TOLERATED:
            yield inexact_integral(
                error,
                "the ages at release",
                "Check the tags for slips, give any known ages, or fix young_cut and old_cut at 1.",
            )
        if len(self.points) > 1 and self.deviance().is_absurd(self.points)[1]:
            yield from Fit.find_flags(self.at_point(self.points[0]))
        else:
            yield from super().find_flags()

    def parts(self) -> list[str | pd.DataFrame]:
        return [f"No {self.headline}", str(self.refusal)] if self.refusal else super().parts()
