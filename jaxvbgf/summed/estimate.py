"""What follows from the fit of any problem without resampling: its curve at any levels, its tests and its intervals."""

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis import checks
from jaxvbgf.analysis.fit import CONTENDING, Fit
from jaxvbgf.analysis.profiles import Interval, Profiles
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.fitting import limits
from jaxvbgf.fitting.estimates import Held
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.models.derived import Functions
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.parameters.growth import Zero
from jaxvbgf.parameters.origin import Start
from jaxvbgf.parameters.prediction import At, place_of
from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.samples.dates import calendar_date, season_dates
from jaxvbgf.summed import derived, terms
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.nearby import Nearby
from jaxvbgf.summed.part import Part
from jaxvbgf.summed.problem import ProblemType
from jaxvbgf.summed.sources import GroupData
from jaxvbgf.wording import series

DataType = TypeVar("DataType", bound=GroupData)
PartType = TypeVar("PartType", bound=Part)

_STEP = 1e-4  # as a share of a gross change
_NEARLY_0 = 2e-22  # at which a profile holds a positive parameter, for 0
_RIVALS_OF_A_PROFILE = 5


@dataclass(frozen=True, eq=False, repr=False)
class SummedEstimate(Fit[ProblemType, DataType], Generic[ProblemType, DataType]):
    """The part of `SummedFit` that a bootstrap is made from."""

    @cached_property
    def near(self) -> Nearby:
        return Nearby(SummedDeviance(self.problem, self.data.ordered()), self.points[0])

    def deviance(self) -> SummedDeviance:  # type: ignore[override]
        return self.near.exact

    @cached_property
    def errors_of_integrals(self) -> list[float]:
        """For each part, what a far finer rule would add to its deviance."""
        return [part.error_of_integral(x) for part, x in self.deviance().each(self.points[0])]

    def part_of(self, wanted: type[PartType]) -> tuple[PartType, np.ndarray] | None:
        """Its part of that type, if it has one, with that part's own point."""
        return next(((part, x) for part, x in self.deviance().each(self.points[0]) if isinstance(part, wanted)), None)

    def require_a_curve(self) -> None:
        if self.refusal:
            raise InputError(f"These data give no curve. {self.refusal.message}")

    def require_a_true_likelihood(self, purpose: str) -> None:
        self.require_a_curve()
        if not self.data.has_true_likelihood:
            raise InputError(
                f"Fish aged by length class are weighted, which gives no true likelihood for {purpose}. Use bounds, "
                "and the bootstrap or Wald intervals."
            )

    # Its parameters

    @property
    def params(self) -> pd.Series:
        """They are NaN if the data give no curve, which a flag then explains."""
        return super().params * np.nan if self.refusal else super().params

    @cached_property
    def at_means(self) -> Self:
        """The same fit as people are shown it: its `params` have each number at its mean, and not at 0."""
        if self.problem.at_means or not self.problem.design.centred:
            return self
        problem = replace(self.problem, at_means=True)
        return replace(self, problem=problem, points=problem.within_the_year(self.points))

    def about_the_means(self) -> list[str]:
        """In a sentence, how the table that people are shown differs from `params`, if it does."""
        design = self.problem.design
        if not (parameters := [name for name in self.problem.curve_names if name in design.centred]):
            return []
        variables = (one for name in parameters for one in self.problem.formulas[name].variables)
        columns = dict.fromkeys(one.column for one in variables if one not in design.references)
        means = series(f"{column} ({design.moments[column][0]:.5g})" for column in columns)
        return [
            f"{series(parameters)} {'are' if parameters[1:] else 'is'} shown at the mean of {means}. In `params` and "
            "parameters.csv, each number is at 0."
        ]

    def holding(self, names: Collection[str]) -> Self:
        """The same fit, in coordinates among which are these of its `params`."""
        problem = self.problem.holding(names)
        if problem is self.problem:
            return self
        return replace(self, problem=problem, points=problem.points_from(self.problem, self.points))

    @property
    def covariates(self) -> dict[str, str]:
        return {name: formula.text for name, formula in self.problem.formulas.items()}

    @cached_property
    def _tests(self) -> pd.DataFrame:
        return terms.term_tests(self.near, self.deviance().refit_starts(self.points, 1 + _RIVALS_OF_A_PROFILE))

    @property
    def tests(self) -> pd.DataFrame:
        """A row for each term of the formulas: its likelihood ratio, degrees of freedom and p."""
        return self._tests.copy()

    def effects(self, intervals: pd.DataFrame | None = None) -> list[str]:
        """Each effect in a sentence, with its limits if the result of a `confint` is given.

        Limits are of `params`, so they bring each number to 0. With none, each is at its mean.
        """
        fit = self.at_means if intervals is None else self
        return list(terms.effects_in_words(fit.problem, fit.params, intervals))

    # Its curve

    def design_at(self, at: At | None) -> np.ndarray:
        """[effect, 1]."""
        matrix, units = place_of(self.problem.design, at)
        if units:
            raise InputError("Only the aged fish are in units, so this curve is the median unit's. Leave it out of at.")
        return matrix

    def predictors_at(self, at: At | None) -> np.ndarray:
        """The curve's parameters as they are fitted, at some covariates."""
        self.require_a_curve()
        return self.problem.predictors(self.points[0], self.design_at(at))[0]

    @property
    def own_predictors(self) -> np.ndarray:
        """[observation, parameter], for those that have covariates; or else one row."""
        return self.problem.predictors(self.points[0], self.deviance().matrix)

    @property
    def youngest(self) -> float:
        """Of the ages that are known."""
        return min((float(one.known_ages.min()) for one in self.data.each if one.known_ages is not None), default=0.0)

    @property
    def longest(self) -> float:
        """The length by which Linf is judged."""
        return max(one.long_fish for one in self.data.each)

    def predict(self, ages: ArrayLike, at: At | None = None) -> np.ndarray:
        """Mean length at ages in years. Where there is no t0, those count from length 0.

        `at` has values of covariates. A factor that is left out has its reference level, and a number its mean.
        """
        return self.problem.length_at(self.predictors_at(at), as_floats("ages", ages))[()]

    def age_at(self, lengths: ArrayLike, at: At | None = None) -> np.ndarray:
        """The age at which the curve reaches each length, or inf if it never does."""
        return derived.ages_at(self.problem, self.predictors_at(at), self.youngest, as_floats("lengths", lengths))[()]

    def quantities(
        self, predictors: np.ndarray, age_at: ArrayLike = (), functions: Functions | None = None
    ) -> dict[str, np.ndarray]:
        """Those of `derived`, for predictors [curve, parameter]."""
        return derived.quantities(self.problem, predictors, self.youngest, age_at, functions)

    def derived(self, *, at: At | None = None, age_at: ArrayLike = (), functions: Functions | None = None) -> pd.Series:
        """Quantities that follow from the curve at some covariates. The other keywords are those of `Fit.derived`."""
        found = self.quantities(self.predictors_at(at)[None], age_at, functions)
        return pd.Series({name: value for name, (value,) in found.items()}, name="estimate")

    @property
    def _usual_predictors(self) -> np.ndarray:
        return self.problem.predictors(self.points[0], self.design_at(None))[0]

    @property
    def phi_prime(self) -> float:
        """The growth performance index φ′ = log10(K) + 2·log10(Linf), with K over a whole year."""
        if self.refusal:
            return np.nan
        usual = self._usual_predictors
        return float(np.log10(self.problem.yearly_rate(usual) * np.exp(2 * usual[self.problem.places["Linf"]])))

    @property
    def calendar(self) -> dict[str, str]:
        """The dates of the seasons, and that on which a cohort has length 0 if length frequencies show it."""
        if self.refusal:
            return {}
        dates = season_dates(self.at_means.params.to_dict(), self.data.birthday)
        if self.problem.start == Start.ANCHOR:
            zero = float(self.problem.zeros(self._usual_predictors, Zero.TIME))
            dates["length 0"] = calendar_date(zero, self.data.birthday)
        return dates

    def checks(self) -> pd.DataFrame:
        """Tests of normality, constant spread and lack of fit, with advice where one clearly fails."""
        self.require_a_curve()
        each, rows = self.deviance().each(self.points[0]), dict[str, checks.Check]()
        for part, x in each:
            prefix = f"{part.kind.name}: " if len(each) > 1 else ""
            rows |= {prefix + name: check for name, check in part.checks(x).items()}
        return checks.table(rows)

    # Intervals from the likelihood

    @property
    def _linked_cov(self) -> np.ndarray:
        """Of `linked_params`, which are linear in the coordinates, piece by piece."""
        problem, size = self.problem, len(self.problem.names)
        x, steps = self.points[0, :size], np.diag(_STEP * np.diag(self.near.smooth.metric)[:size] ** -0.5)
        slopes = (problem.linked_params(x + steps) - problem.linked_params(x - steps)).T / np.diag(2 * steps)
        return np.asarray(slopes @ self.near.covariance[:size, :size] @ slopes.T)

    @property
    def cov(self) -> pd.DataFrame:
        """From the curvature of the likelihood; with clusters or length classes, the sandwich estimate.

        It is NaN for a parameter that is fixed or on a bound.
        """
        problem, free = self.problem, self.near.free[: len(self.problem.names)]
        if problem.l0_range is not None:  # t0 then follows from the others
            free = free | (np.array(problem.names) == problem.position)
        slopes = np.where(free, np.where(problem.logged, self.params[problem.names], 1), np.nan)
        return pd.DataFrame(self._linked_cov * np.outer(slopes, slopes), problem.names, problem.names)

    @property
    def stderr(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.cov)), self.problem.names, name="stderr")

    def profiles(self, in_logs: Collection[str] = ()) -> Profiles:
        """Those of the parameters `in_logs` are of their logarithms."""
        self.require_a_true_likelihood("a profile")
        problem, lowest = self.problem, self.near.deviance
        contends = self.optima["delta_aic"].to_numpy() < 1.5 * CONTENDING

        @functools.cache
        def holding(names: frozenset[str]) -> "SummedEstimate[ProblemType, DataType]":
            fit = self.holding(names)
            return replace(fit, problem=replace(fit.problem, holds_ts=True)) if "ts" in names else fit

        def best(held: Held, nearest: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
            fit, values = holding(frozenset(held)), []
            pinned = self.deviance().places_of(held)
            for name in filter(held.__contains__, problem.names):
                takes_log = problem.parameters[name].positive and name not in in_logs
                values.append(np.log(np.where(held[name] > 0, held[name], _NEARLY_0)) if takes_log else held[name])
            estimate, *rivals = fit.deviance().refit_starts(fit.points[contends], 1 + _RIVALS_OF_A_PROFILE)
            others = [estimate if nearest is None else nearest[0], *rivals]
            found = fit.near.holding(pinned, np.column_stack(values), others)
            with np.errstate(over="ignore"):
                return self.rss[0] * np.exp((found.deviance - lowest) / self.n), found.x

        params, ranges, stderr = self.params[problem.names], dict(self.deviance().reach), self.stderr
        for name in in_logs:
            place = problem.places[name]
            params[name], ranges[name] = problem.linked_params(self.points[0])[place], UNBOUNDED
            stderr[name] = np.sqrt(self._linked_cov[place, place])
        of_fit: dict[str, Any] = {"rss": self.rss[0], "n": self.n, "size": self.n, "df": self.df}
        errors = dict(zip(problem.names, stderr, strict=True))
        return Profiles(best, params, ranges, problem.holdable, **of_fit, seasonal=problem.seasonal, stderr=errors)

    def _profile_interval(self, profiles: Profiles, name: str, level: float) -> Interval:
        size, df = self.near.freedom_of(name)
        if not self.data.clustered:
            effect = self.near.design_effect([self.problem.places[name]])
            return profiles.interval(name, limits.threshold(size, df, tails(level)[1]) * effect)
        interval = profiles.interval(name, rise := profiles.threshold(level))
        if name not in profiles.holdable:
            return interval
        return profiles.interval(name, max(self.holding([name]).clustered_rise(profiles, level, name, interval), rise))

    def confint(self, level: float = 0.95, method: str = "profile") -> pd.DataFrame:
        """Profile-likelihood or Wald intervals, each with the degrees of freedom of the units that it rests on.

        `open` names the ends at which a profile does not close.
        """
        from scipy.special import stdtrit

        problem = self.problem
        if one_of("kind of interval", method, ("profile", "wald")) == "wald":
            self.require_a_curve()
            size, df = np.transpose([*map(self.near.freedom_of, problem.names)])
            reach = stdtrit(df, tails(level)[1]) * np.sqrt(np.diag(self._linked_cov) * size / df)
            lower, upper = problem.unlinked_params(problem.linked_params(self.points[0]) + np.array([-reach, reach]))
            return pd.DataFrame({"lower": lower, "upper": upper, "open": ""}, problem.names)
        # Far from the fish, an interval spans many powers of ten.
        far = [] if problem.at_means else [name for name in problem.moved_to_means if problem.parameters[name].positive]
        profiles = self.profiles(far)
        rows = {name: self._profile_interval(profiles, name, level) for name in problem.names}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper", "open"])
        with np.errstate(over="ignore"):
            table.loc[far, ["lower", "upper"]] = np.exp(table.loc[far, ["lower", "upper"]])
        return table.reindex(self.params.index).fillna({"open": ""})
