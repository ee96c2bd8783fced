"""What follows from a fit to tags without resampling."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis.fit import Fit
from jaxvbgf.analysis.profiles import Profiles
from jaxvbgf.analysis.source import Source
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.estimates import Estimates, Held
from jaxvbgf.models.derived import Functions
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.samples.dates import season_dates
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.summed.search import A_GAIN
from jaxvbgf.tags import starts
from jaxvbgf.tags.batches import optima_among
from jaxvbgf.tags.deviance import TagDeviance
from jaxvbgf.tags.problem import SIZES, TagProblem
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.with_covariates.fit import IncrementsFit, checks_of
from jaxvbgf.tags.with_covariates.part import Increments

_PROFILE_STARTS = 6


@dataclass(frozen=True, eq=False, repr=False)
class TagEstimate(Fit[TagProblem, Recaptures]):
    """The part of `TagFit` that a bootstrap is made from."""

    kind = "tags"

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__({"data" if name == "animals" else name: value for name, value in state.items()})

    @classmethod
    def unflagged(cls, problem: TagProblem, data: Recaptures, source: Source | None) -> Self:
        deviance = TagDeviance(problem, data.ordered())
        if reason := deviance.obstacle():
            raise InputError(reason)
        return cls._of_fits(problem, data, deviance.search(), source)

    @classmethod
    def _of_fits(cls, problem: TagProblem, data: Recaptures, found: Estimates, source: Source | None) -> Self:
        optima, reached = optima_among(found)
        if not np.isfinite(optima.cost[0]):
            raise InputError("The likelihood is not finite from any start. Check the starts, bounds and fixed values.")
        converged = bool(optima.converged[0])
        return cls(problem, data, optima.x, optima.cost, reached, converged, source=source, tried=len(found.cost))

    def improved_by(self, others: Sequence[Self]) -> Self:
        deviance, problem = self.deviance(), self.problem
        if not problem.search.uses_the_default_grid:
            return self
        lent = [starts.carried_over(problem, other.problem, other.points[:1], self.centre) for other in others]
        found = deviance.from_each(np.concatenate(lent))
        if not (found.converged & (found.cost < self.rss[0] * np.exp(-A_GAIN / self.n))).any():
            return self
        found = Estimates.join([deviance.search(), deviance.carried_on(found)])
        fit = self._of_fits(problem, self.data, found, self.source)
        return replace(fit, flags=tuple(fit.find_flags()))

    def deviance(self) -> TagDeviance:
        return TagDeviance(self.problem, self.data.ordered())

    @property
    def animals(self) -> Recaptures:
        return self.data

    @property
    def terms(self) -> tuple[str, ...]:
        return self.problem.terms

    @property
    def at(self) -> tuple[float, float]:
        """The lengths at which `g_alpha` and `g_beta` are the yearly growth."""
        return self.problem.at

    @property
    def id(self) -> str | tuple[str, ...] | None:
        """The column, or columns, by which whole animals are resampled."""
        names = self.data.identifier
        return None if not self.data.by_animal else names if names[1:] else names[0]

    @property
    def least_s(self) -> float:
        return TagDeviance(self.problem, self.data).least_s

    @property
    def calendar(self) -> dict[str, str]:
        """The dates of the fastest and the slowest growth, and of the ends of any period without growth."""
        return season_dates(self.params.to_dict())

    def yearly_growth(self, lengths: ArrayLike) -> np.ndarray:
        """The mean growth in a year of an animal of each length."""
        return self.problem.yearly_growth(self.points[0], as_floats("lengths", lengths))[()]

    def predict(self, l1: ArrayLike, t1: ArrayLike, t2: ArrayLike) -> np.ndarray:
        """The mean growth from length l1 between two times, in decimal years."""
        arrays = (as_floats(name, value) for name, value in (("l1", l1), ("t1", t1), ("t2", t2)))
        return self.problem.increments(self.points[0], *arrays)[()]

    @property
    def residuals(self) -> np.ndarray:
        """Observed less expected increments, over their SD, in the order of the rows used."""
        animals, params = self.data, self.params
        mean = self.predict(animals.l1, animals.t1, animals.t2)
        spread = np.hypot(params["s"], params.get("nu", 0) * mean.clip(0))
        return (animals.increment - mean - params.get("m", 0)) / spread

    # What any fit has

    @cached_property
    def in_shared_terms(self) -> IncrementsFit:
        """The same fit as a problem of the one model, whose curve must have an asymptote."""
        if not 0 < self.params["Linf"] < np.inf:
            raise InputError("This curve has no asymptote, and so no lengths at age. Use .yearly_growth.")
        kinds = (Increments(self.terms, self.at),)
        bounds = {name: ends for name, ends in self.problem.constrained.items() if name not in SIZES[1:]}
        problem = SummedProblem(self.problem.model, bounds, kinds=kinds).for_data(self.data)
        points = problem.linked(self.params[problem.names].to_numpy()[None])
        return IncrementsFit(problem, self.data, points, self.rss[:1], self.reached[:1], self.converged)

    def age_at(self, lengths: ArrayLike) -> np.ndarray:
        """The years that the curve takes from length 0 to each length, or inf if it never gets there."""
        return self.in_shared_terms.age_at(lengths)

    def derived(self, *, age_at: ArrayLike = (), functions: Functions | None = None) -> pd.Series:
        """Quantities that follow from the curve, as for a fit to ages. Ages count from length 0."""
        return self.in_shared_terms.derived(age_at=age_at, functions=functions)

    def checks(self) -> pd.DataFrame:
        """Tests of the residuals' normality and spread, with advice where one clearly fails."""
        mean = self.predict(self.data.l1, self.data.t1, self.data.t2)
        return checks_of(mean, self.residuals, self.problem.estimated - 1 - len(self.terms))

    def profiles(self) -> Profiles:
        problem, deviance, centre = self.problem, self.deviance(), self.centre
        starts = deviance.refit_starts(self.points, _PROFILE_STARTS)

        def best(held: Held, nearest: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
            return deviance.profile(held, starts if nearest is None else np.concatenate([nearest, starts]), centre)

        of_fit = {"rss": self.rss[0], "n": self.n, "size": self.n, "df": self.df, "seasonal": problem.seasonal}
        profiles = Profiles(best, self.params, problem.ranges, problem.holdable, **of_fit)
        return replace(profiles, longest=self.data.l2.max(), least=dict.fromkeys(("s", "Linf"), self.least_s))

    def parts(self) -> list[str | pd.DataFrame]:
        headline, *rest = super().parts()
        lengths = f"g_alpha and g_beta are yearly growth at lengths {self.at[0]:g} and {self.at[1]:g}"
        return [f"{headline}; {lengths}", *rest]
