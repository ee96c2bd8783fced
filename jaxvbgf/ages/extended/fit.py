"""A growth curve that depends on covariates or units, or allows for misread ages, outliers or a linear SD."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from jaxvbgf.ages.extended.bootstrap import ExtendedBootstrap
from jaxvbgf.ages.extended.deviance import ExtendedDeviance
from jaxvbgf.ages.extended.estimate import ExtendedEstimate
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.flags import extended_flags
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.inference.outliers import CHECK_THEM, USE_ROBUST, main_parameters
from jaxvbgf.analysis.fit import CONTENDING, ONE_YEAR, Fit
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.integrals import SETTLED
from jaxvbgf.analysis.outliers import outliers_flag
from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.criteria import equivalent_rss
from jaxvbgf.integration.marginal import SMOOTH
from jaxvbgf.models.base import UNBOUNDED, Range
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.wording import count, series

_MOST_STARTS = 3  # for each replicate


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedFit(ExtendedEstimate):
    """The best optimum of one model on the fish of one group.

    `params` holds the curve of the median unit at the reference levels, and then the effects. Those on a positive
    parameter, such as Linf or K, add to its logarithm.
    """

    bootstrap_type = ExtendedBootstrap

    @classmethod
    def unflagged(cls, problem: ExtendedProblem, data: ExtendedFish, source: Source | None) -> Self:
        fit = super().unflagged(problem.for_fish(data), data, source)
        if not problem.varying:
            return fit
        deviance = ExtendedDeviance(fit.problem, fit.near.objective.fish)
        problem, best, error = deviance.refined(fit.near)
        # With two groupings the finer integral is only an estimate of the error, and is not reported.
        correction = error if len(problem.varying) == 1 and abs(error) >= SETTLED else 0
        rss = fit.rss * equivalent_rss(best.deviance + correction, fit.n) / fit.rss[0]
        points = np.concatenate([best.x, fit.points[1:]])
        return replace(fit, problem=problem, points=points, rss=rss, converged=bool(best.converged[0]))

    def bootstrap(
        self,
        replicates: int | None = None,
        *,
        seed: int = SEED,
        starts: int | None = None,
        resample: str | None = None,
        progress: Progress = None,
    ) -> ExtendedBootstrap[Self]:
        """Refit resampled data. Replicate i depends only on the seed and i.

        Args:
            replicates: By default 9,999, or 999 where parameters vary or ages are misread.
            starts: Refit each replicate from up to this many of the fit's optima.
            resample: "clusters" draws whole units, and "cases" single fish where there are no units. "studentised"
                simulates them, and allows for their being few; "parametric" does not. The default draws where there
                are a hundred or more, and otherwise simulates. With `cluster` it is "clusters", and otherwise with
                `length_bins` "two-stage".
        """
        fit = self if resample is None else replace(self, problem=replace(self.problem, resample=resample))
        count = self.problem.usual_replicates if replicates is None else replicates
        boot = ExtendedBootstrap.run(fit, count, seed, self.usual_starts() if starts is None else starts, progress)
        return cast(ExtendedBootstrap[Self], boot)

    def usual_starts(self) -> int:
        return min(int((self.optima["delta_aic"] < CONTENDING).sum()), _MOST_STARTS)

    @functools.cached_property
    def with_ages_as_read(self) -> Self:
        return self.unflagged(replace(self.problem, misread=False, ageing_cv=None), self.data, None)

    @property
    def uncorrected(self) -> pd.Series | None:
        """Where ages are misread, the `params` that each fish's first reading would give if it were exact."""
        return self.with_ages_as_read.params if self.problem.misread else None

    def reachable(self, name: str) -> Range:
        """A logarithm never reaches 0, and where a parameter has effects it is the fish that rest on its limits."""
        problem, (low, high) = self.problem, self.problem.ranges[name]
        if name == "ts" and problem.keeps_to_one_year:
            return 0.0, 1.0
        if name in problem.unwalled or name in problem.moved_to_means:
            return UNBOUNDED
        return -np.inf if low == 0 and problem.parameters[name].positive and name in problem.formulas else low, high

    def meaning_of_bound(self, name: str, value: float) -> str:
        if name == "ts" and self.problem.keeps_to_one_year:
            return ONE_YEAR
        return super().meaning_of_bound(name, value)

    def _outliers(self) -> Iterator[Flag]:
        data, far = self.data, self.outlying
        if not len(far):
            return
        try:
            others = self.unflagged(
                replace(self.problem, nodes=SMOOTH), data.take(np.setdiff1d(range(self.n), far)), None
            )
            old, new = self.at_means.params, others.at_means.params
            moves = {name: (old[name], new[name]) for name in main_parameters(self.problem.names)}
        except InputError:  # the others cannot identify the model
            moves = {}
        remedy = f"{CHECK_THEM} {'The robust fit gives such fish little weight.' if self.robust else USE_ROBUST}"
        if data.row is not None:  # the fish of a row with a count are told once
            far = far[np.sort(np.unique(data.row[far], return_index=True)[1])]
        names, rows = data.row_names, data.row
        named = None if names is None or rows is None else lambda places: names(rows[places])
        yield outliers_flag(far, named, data.length, self.fitted, moves, remedy)

    def find_flags(self) -> Iterator[Flag]:
        yield from self._outliers()
        yield from extended_flags(self)
        yield from Fit.find_flags(self.at_means)

    # In words

    def about_ageing(self) -> list[str]:
        """In sentences, the ageing error and how far allowing for it moved the curve."""
        if self.uncorrected is None:
            return []
        known = "was given" if self.problem.ageing_cv else "is estimated"
        moves = [
            f"{name} from {old:.4g} to {new:.4g}" + (f" ({new / old - 1:+.1%})" if old else "")
            for name in main_parameters(self.problem.names)
            for old, new in [(self.with_ages_as_read.at_means.params[name], self.at_means.params[name])]
        ]
        return [f"The CV of a reading {known} as {self.ageing_cv:.1%}. Allowing for it moved {series(moves)}."]

    @property
    def described(self) -> str:
        """The data and the model, but for the curve."""
        data, groupings = self.data, self.problem.design.groupings
        aged = f"ages as read in {series(data.readers)}" if data.readers else data.age_name
        depends = [f"{name} depends on {text}" for name, text in self.covariates.items()]
        varies = [
            f"{series(own)} {'vary' if own[1:] else 'varies'} among {count(units, 'unit')} of {name}"
            for name, own, units in groupings
        ]
        of_fish = f"{data.length_name} at {aged}, {data.counted}, {self.errors_in_words}"
        return "; ".join([of_fish, *depends, *varies, *data.sampling_in_words()])

    def parts(self) -> list[str | pd.DataFrame]:
        _, criteria, table, *flags = ExtendedEstimate.parts(self.at_means)
        by = f", by {self.integration}" if self.integration else ""
        variation: list[str | pd.DataFrame] = [table for table in (self.variation, self.precision) if len(table)]
        if line := self.sd_line:
            variation.append("SD = {:.4g} {:+.4g} × mean length".format(*line))
        return [
            f"{self.model} fit of {self.described}",
            f"sigma {self.sigma:.4g}, {criteria}{by}",
            table,
            *self.about_the_means(),
            *variation,
            *self.effects(),
            *self.about_ageing(),
            *flags,
        ]
