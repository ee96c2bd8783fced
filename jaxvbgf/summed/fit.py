"""The fit of any problem: its search, its flags and its bootstrap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self, cast

import numpy as np
import pandas as pd

from jaxvbgf.analysis.fit import CONTENDING, MANY_STARTS, ONE_YEAR, Fit
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.criteria import equivalent_rss
from jaxvbgf.models.base import UNBOUNDED, Range
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.summed import flags
from jaxvbgf.summed.bootstrap import SummedBootstrap
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.estimate import DataType, SummedEstimate
from jaxvbgf.summed.nearby import Nearby
from jaxvbgf.summed.optima import Optima, with_settled_integrals
from jaxvbgf.summed.problem import ProblemType
from jaxvbgf.summed.related import carried_over
from jaxvbgf.summed.search import A_GAIN, search, search_again

REPLICATES = 999
_LENT = 2  # optima, by each model, to the others


@dataclass(frozen=True, eq=False, repr=False)
class SummedFit(SummedEstimate[ProblemType, DataType]):
    """The best optimum of one problem on the data of one group. A subclass names its `kind`.

    `params` holds the curve at the reference levels, and then the effects. Those on a positive parameter, such as Linf
    or K, add to its logarithm.
    """

    bootstrap_type, last_changed = SummedBootstrap, 4
    longest_is: ClassVar[str] = "99% of the fish fall short of"  # precedes `longest` in a sentence

    @classmethod
    def unflagged(cls, problem: ProblemType, data: DataType, source: Source | None) -> Self:
        problem = problem.for_data(data)
        problem.check_the_effects()
        return cls.best_of(problem, data, source)

    @classmethod
    def best_of(
        cls, problem: ProblemType, data: DataType, source: Source | None, hints: np.ndarray | None = None
    ) -> Self:
        """Of a problem that is already `for_data`. `hints` are curves and their effects, to start from."""
        deviance = SummedDeviance(problem, data.ordered())
        if reason := deviance.obstacle():
            raise InputError(reason)
        return cls.of_optima(search(deviance, hints), data, source)

    @classmethod
    def of_optima(cls, optima: Optima, data: DataType, source: Source | None) -> Self:
        deviance, found, reached, tried, _, errors = with_settled_integrals(optima)
        rss, problem = equivalent_rss(found.deviance, data.n), cast(ProblemType, deviance.problem)
        fit = cls(problem, data, found.x, rss, reached, bool(found.converged[0]), source=source, tried=tried)
        vars(fit)["near"] = Nearby(deviance, found.x[0])  # these two are cached properties that the search worked out
        if errors is not None:
            vars(fit)["errors_of_integrals"] = errors.tolist()
        return fit

    @classmethod
    def search(cls, problem: ProblemType, data: DataType, source: Source | None = None) -> Self:
        return cls.unflagged(problem, data, source).flagged()

    def flagged(self) -> Self:
        fit = replace(self, flags=tuple(self.find_flags()))
        vars(fit)["near"] = self.near
        return fit

    def improved_by(self, others: Sequence["SummedFit"]) -> Self:
        deviance = self.near.smooth
        starts = [
            carried_over(
                deviance, other.near.smooth, other.deviance().refit_starts(other.points, _LENT), self.points[0]
            )
            for other in others
            if self.problem.is_of_the_paper and other.problem.is_of_the_paper
        ]
        if not starts or not self.problem.search.uses_the_default_grid:
            return self
        better = search_again(deviance, self.points, self.reached, np.concatenate(starts))
        if better is None:
            return self
        fit = self.with_optima(better._replace(tried=better.tried + (self.tried or 0)))
        return fit.flagged() if fit.loglik > self.loglik + A_GAIN / 2 else self

    @property
    def had_nothing_to_accept(self) -> bool:
        deviance, best = self.deviance(), self.points[:1]
        return (
            self.problem.search.mode == "lowest" and not (deviance.is_absurd(best) | deviance.single_steps(best)).any()
        )

    def with_optima(self, optima: Optima) -> Self:
        """In the place of its own, and with no flags."""
        return self.of_optima(optima, self.data, self.source)

    def bootstrap(
        self, replicates: int = REPLICATES, *, seed: int = SEED, starts: int | None = None, progress: Progress = None
    ) -> SummedBootstrap[Self]:
        """Refit data in which each kind is resampled by its own unit. Replicate i depends only on the seed and i."""
        self.require_a_curve()
        return cast(SummedBootstrap[Self], super().bootstrap(replicates, seed=seed, starts=starts, progress=progress))

    def usual_starts(self) -> int:
        """For each replicate: the estimate, and each rival that a resample might prefer."""
        if len(self.points) == 1:
            return 1
        contends = self.optima["delta_aic"].between(0, CONTENDING) & self.deviance().is_sound(self.points)
        return min(1 + int(contends[1:].sum()), MANY_STARTS)

    def reachable(self, name: str) -> Range:
        """A logarithm never reaches 0, and where a parameter has effects it is the fish that rest on its limits.

        A spread or a shape that ends on a limit of its own is no cause for doubt.
        """
        problem, parameter = self.problem, self.problem.parameters[name]
        if name == "ts" and problem.keeps_to_one_year:
            return 0.0, 1.0
        if name in problem.unwalled or name in problem.moved_to_means:
            return UNBOUNDED
        if name in problem.curve_names:
            low, high = self.deviance().reach[name]
            return -np.inf if low == 0 and parameter.positive and name in problem.formulas else low, high
        low, high = problem.ranges[name]
        return -np.inf if low == parameter.lower else low, np.inf if high == parameter.upper else high

    def meaning_of_bound(self, name: str, value: float) -> str:
        if name in self.problem.bounds or not self.problem.model.built_in:
            return super().meaning_of_bound(name, value)
        usual = {"ts": ONE_YEAR, "C": "Growth may stop in winter, as it does under pauly.", "NGT": "Compare somers."}
        return usual.get(name, "The data do not settle it. Fix or bound Linf from other knowledge.")

    def curve_flags(self) -> Iterator[Flag]:
        yield from flags.of_linf(self, "It rests on young fish. Bound it, or give it a prior.", self.longest_is)
        yield from flags.of_staircases(self)
        yield from flags.of_shrinking(self, "Bound t0 below the youngest age, or try another model.")

    def flags_of_levels(self) -> Iterator[Flag]:
        yield from flags.of_rare_levels(self)

    def find_flags(self) -> Iterator[Flag]:
        yield from self.curve_flags()
        yield from flags.of_the_ranges(self)
        yield from flags.of_the_integrals(self)
        yield from self.flags_of_levels()
        yield from flags.of_lower_optima(self)
        kept = self.deviance().is_sound(self.points)
        sound = (
            self
            if kept.all()
            else replace(self, points=self.points[kept], rss=self.rss[kept], reached=self.reached[kept])
        )
        yield from Fit.find_flags(sound.at_means)

    def parts(self) -> list[str | pd.DataFrame]:
        if self.refusal:
            return [f"No {self.headline}", str(self.refusal)]
        headline, criteria, table, *flagged = SummedEstimate.parts(self.at_means)
        return [headline, criteria, table, *self.about_the_means(), *self.effects(), *flagged]
