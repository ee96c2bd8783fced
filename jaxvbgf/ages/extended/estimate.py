"""What follows from an extended fit without resampling."""

import functools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.ages.extended import readers, terms, unit_tables
from jaxvbgf.ages.extended.derived import quantities
from jaxvbgf.ages.extended.design import values_of
from jaxvbgf.ages.extended.deviance import ExtendedDeviance
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.misread import MisreadObjective, objective_of
from jaxvbgf.ages.extended.nearby import Nearby
from jaxvbgf.ages.extended.prediction import At, place_of
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.scatter import Limits
from jaxvbgf.ages.extended.schemes import Simulated, suited_scheme
from jaxvbgf.ages.extended.units import Units
from jaxvbgf.ages.inference.derived import Functions
from jaxvbgf.analysis.fit import Fit
from jaxvbgf.analysis.outliers import outlying
from jaxvbgf.analysis.profiles import Profiles
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.fitting import limits
from jaxvbgf.fitting.estimates import Held
from jaxvbgf.integration.marginal import LAPLACE
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.wording import series

_UNITS_AVERAGED = 2048
_STEP = 1e-4  # as a share of a gross change
_NEARLY_0 = 2e-22  # at which a profile holds a positive parameter, for 0
_SEED_OF_TILT = 2**31 - 1


def even_normals(rows: int, axes: int) -> np.ndarray:
    """[row, axis]: each column holds evenly spaced quantiles of the standard normal, in an order of its own."""
    from scipy.special import ndtri

    return ndtri((np.random.default_rng(0).permuted(np.tile(np.arange(rows), (axes, 1)), axis=1).T + 0.5) / rows)


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedEstimate(Fit[ExtendedProblem, ExtendedFish]):
    """The part of `ExtendedFit` that a bootstrap is made from."""

    kind, deviance_type = "extended", ExtendedDeviance

    @functools.cached_property
    def near(self) -> Nearby:
        return Nearby(objective_of(self.problem, self.data.ordered()), self.points[0])

    @functools.cached_property
    def near_simulated(self) -> Nearby:
        scheme = Simulated(self.near.objective, self.points[0])
        return self.near.for_simulated(lambda part: scheme.draw(*draws.replicate_keys(_SEED_OF_TILT, part)))

    @functools.cached_property
    def unseen(self) -> Units:
        return Units(self.near)

    @functools.cached_property
    def at_means(self) -> Self:
        """The same fit as people are shown it: its `params` have each number at its mean, and not at 0."""
        if self.problem.at_means or not self.problem.design.centred:
            return self
        problem = replace(self.problem, at_means=True)
        return replace(self, problem=problem, points=problem.within_the_year(self.points))

    def about_the_means(self) -> list[str]:
        """In a sentence, how the table that people are shown differs from `params`, if it does."""
        design = self.problem.design
        if not (parameters := [name for name in self.problem.model.names if name in design.centred]):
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
        points = problem.points_from(self.problem, self.points)
        return self if points is self.points else replace(self, problem=problem, points=points)

    @property
    def covariates(self) -> dict[str, str]:
        return {name: formula.text for name, formula in self.problem.formulas.items()}

    @property
    def varying(self) -> dict[str, list[str]]:
        return {name: list(parameters) for name, parameters in self.problem.varying.items()}

    @property
    def error(self) -> str:
        return self.problem.scatter.name

    @property
    def robust(self) -> bool:
        return self.problem.robust

    @property
    def readings(self) -> list[str]:
        """Their columns, where ages are taken as misread."""
        return list(self.data.readers)

    @property
    def ageing_cv(self) -> float | None:
        """That of one reading, as it was given or estimated."""
        problem = self.problem
        return problem.ageing_cv or float(np.exp(self.points[0, problem.cv_place])) if problem.misread else None

    @property
    def precision(self) -> pd.DataFrame:
        """A row for each pair of readers. In per cent, their `agreement`, that `within_one`, the APE and Chang's CV.

        `bias` is the mean of the second less the first, and `p` is that of a sign test.
        """
        return readers.precision(self.data)

    @functools.cached_property
    def ages(self) -> np.ndarray:
        """In years, in the order of the rows used. A misread one is the mean, given the fish's readings and length."""
        if (true := self.problem.true_ages) is None:
            return self.data.age
        rings = MisreadObjective(self.problem, self.data).posterior(self.points[0]) @ true.ages
        return rings / self.data.per_year + self.data.since_birthday

    @property
    def sd_line(self) -> tuple[float, float] | None:
        """Under `error="linear"`, the SD at length 0 and its slope."""
        found = self.problem.spreads(self.points[0])
        return (
            (float(found["lengths", "sd_intercept"]), float(found["lengths", "sd_slope"]))
            if self.problem.linear
            else None
        )

    @property
    def animals(self) -> int:
        return self.data.animals

    @property
    def aic(self) -> float:
        """Length classes give no true likelihood, so the parameters are then counted by Takeuchi's rule."""
        if self.data.measured_fish is None:
            return super().aic
        free = int(self.near.free.sum()) - self.problem.misread  # the shares of the true ages sum to 1
        return super().aic + 2 * max(self.near.effective_parameters - free, 0)

    def require_a_true_likelihood(self, purpose: str) -> None:
        if self.data.measured_fish is not None:
            raise InputError(
                f"Fish aged by length class are weighted, which gives no true likelihood for {purpose}. Use the "
                "bootstrap, or Wald intervals."
            )

    @property
    def sigma(self) -> float:
        """The SD of a length about its own curve. With `robust`, it is the scale of Student's t.

        Under `error="cv"` it is the CV, and under `"linear"` the SD at the mean length.
        """
        return float(np.exp(self.points[0, self.problem.sigma_place]))

    @property
    def integration(self) -> str | None:
        """How the units' own parameters were integrated out."""
        if not self.problem.varying:
            return None
        nodes = self.problem.nodes
        return (
            "Laplace's approximation" if nodes <= LAPLACE else f"adaptive quadrature with {nodes} nodes along each axis"
        )

    @functools.cached_property
    def resampling(self) -> str:
        """That of its bootstrap."""
        return self.problem.resample or suited_scheme(self.near.objective, self.points[0])

    @property
    def cov(self) -> pd.DataFrame:
        """From the curvature of the likelihood; with clusters or length classes, the sandwich estimate.

        It is NaN for a parameter that is fixed or on a bound.
        """
        names, size = self.problem.names, len(self.problem.names)
        slopes = np.where(self.near.free[:size], np.where(self.problem.logged, self.params, 1), np.nan)
        return pd.DataFrame(self._linked_cov * np.outer(slopes, slopes), names, names)

    @property
    def _linked_cov(self) -> np.ndarray:
        """Of `linked_params`, which are linear in the coordinates, piece by piece."""
        problem, size = self.problem, len(self.problem.names)
        x, steps = self.points[0, :size], np.diag(_STEP * np.diag(self.near.objective.metric)[:size] ** -0.5)
        slopes = (problem.linked_params(x + steps) - problem.linked_params(x - steps)).T / np.diag(2 * steps)
        return np.asarray(slopes @ self.near.covariance[:size, :size] @ slopes.T)

    @property
    def stderr(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.cov)), self.problem.names, name="stderr")

    @property
    def variation(self) -> pd.DataFrame:
        """A row for each grouping and parameter: its SD, of the logarithm if it is positive, and its correlations."""
        return unit_tables.variation(self.problem, self.points[0])

    def unit_estimates(self, level: float = 0.95) -> pd.DataFrame:
        """`units`, with intervals at any level."""
        return unit_tables.estimates(self.unseen, level)

    @property
    def units(self) -> pd.DataFrame:
        """A row for each fish, lake or cohort: its own parameters, and 95% intervals for those that vary."""
        return self.unit_estimates()

    @functools.cached_property
    def _tests(self) -> pd.DataFrame:
        return terms.term_tests(self.near)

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

    # Curves

    def new_deviations(self, x: np.ndarray, normals: np.ndarray, known: dict[int, int]) -> np.ndarray:
        """[row, parameter]: of new units, in the groupings with no `known` one. `normals` has the axes of all."""
        total = np.zeros((len(normals), len(self.problem.model.names)))
        for number, root in enumerate(self.problem.roots(x)):
            own, normals = np.hsplit(normals, [root.shape[-1]])
            if number not in known:
                total[:, self.problem.varied(number)] += np.vecdot(root, own[:, None])
        return total

    def known_units(self, units: dict[int, int]) -> dict[int, int]:
        """With the coarser unit that a named one is nested in."""
        parents = self.near.objective.parents if 0 in units else None
        return units if parents is None else {1: int(parents[units[0]])} | units

    def predictors_at(self, at: At | None) -> np.ndarray:
        """The curve's parameters as they are fitted, at some covariates and units."""
        matrix, units = place_of(self.problem.design, at)
        deviations = (self.unseen.deviations[number][unit] for number, unit in self.known_units(units).items())
        return np.asarray(self.problem.predictors(self.points[0], matrix)[0] + sum(deviations))

    def age_at(self, lengths: ArrayLike, at: At | None = None) -> np.ndarray:
        """The age at which the curve of `predict` reaches each length, or inf if it never does."""
        pooled, params = self.problem.pooled, self.problem.unlinked(self.predictors_at(at))
        (point,) = pooled.points(params[None], self.data.age.min())
        return pooled.age_at(point, as_floats("lengths", lengths))[()]

    def derived(self, *, at: At | None = None, age_at: ArrayLike = (), functions: Functions | None = None) -> pd.Series:
        """Quantities that follow from the curve of `predict`. The other keywords are those of `Fit.derived`."""
        found = quantities(self.problem, self.predictors_at(at)[None], self.data.age.min(), age_at, functions)
        return pd.Series({name: value for name, (value,) in found.items()}, name="estimate")

    def predict(self, ages: ArrayLike, at: At | None = None, *, average: bool = False) -> np.ndarray:
        """Length on the curve at ages in years.

        Args:
            at: Values of covariates, and any unit whose own curve is wanted. A factor that is left out has its
                reference level, and a number its mean. With no unit, the curve is the median unit's, which is the
                best guess for a new one.
            average: Give instead the population's mean length, over all the units that might be drawn.
        """
        ages, predictors = as_floats("ages", ages), self.predictors_at(at)
        if not average:
            return self.problem.length_at(predictors, ages)[()]
        known = self.known_units(place_of(self.problem.design, at).units)
        normals = even_normals(_UNITS_AVERAGED // 2, sum(map(len, self.problem.varying.values())))
        drawn = predictors + self.new_deviations(self.points[0], np.concatenate([normals, -normals]), known)
        return self.problem.length_at(drawn, ages[..., None]).mean(axis=-1)[()]

    def median_lengths(self, fish: ExtendedFish) -> np.ndarray:
        """On the median unit's curve, for fish whose factors have the levels of the fit's own."""
        matrix = self.problem.design.matrix(values_of(fish.covariates), fish.n)
        return self.problem.length_at(self.problem.predictors(self.points[0], matrix), fish.age)

    @functools.cached_property
    def own_predictors(self) -> np.ndarray:
        """[fish, parameter], with their covariates and units, in the order of the rows used."""
        matrix = self.problem.design.matrix(values_of(self.data.covariates), self.n)
        return self.problem.predictors(self.points[0], matrix) + self.own_deviations

    @property
    def own_deviations(self) -> np.ndarray:
        """[fish, parameter]: what their units add to those."""
        total = np.zeros((self.n, len(self.problem.model.names)))
        for number, grouping in enumerate(self.problem.design.groupings):
            total += self.unseen.deviations[number][self.data.covariates.factors[grouping.name].codes]
        return total

    @property
    def fitted(self) -> np.ndarray:
        """Each length on its own curve, in the order of the rows used."""
        return self.problem.length_at(self.own_predictors, self.ages)

    @property
    def residuals(self) -> np.ndarray:
        """Observed less `fitted`: of logs, or as a share of the mean, as the error is."""
        return self.problem.pooled.likelihood.residuals(self.data.length, self.fitted)

    @property
    def standard_residuals(self) -> np.ndarray:
        """Each over its own SD. Above a minimum length, each is the normal score of its rank among the fish kept."""
        observed, expected = map(self.problem.error.response, (self.data.length, self.fitted))
        deviates = (observed - expected) * np.sqrt(self.data.weight) / self.problem.sd(self.points[0], expected)
        return deviates if self.margins is None else self.problem.scatter.normal_scores(deviates, self.margins)

    @property
    def margins(self) -> np.ndarray | None:
        """How many SDs each fish's curve is above its minimum length, if there is one."""
        if self.data.min_length is None:
            return None
        limits = Limits.of(self.data.min_length, self.data.weight, self.problem.error)
        expected = self.problem.error.response(self.fitted)
        return limits.margins(expected, self.problem.sd(self.points[0], expected))

    @property
    def tamed_residuals(self) -> np.ndarray:
        """For tests that take them to be normal, those of a robust fit are cut short."""
        return np.clip(self.standard_residuals, -2.5, 2.5) if self.robust else self.standard_residuals

    @functools.cached_property
    def outlying(self) -> np.ndarray:
        """The places of any outliers among the rows used, the furthest first."""
        return outlying(self.data.length, self.fitted, self.data.weight)

    # Intervals from the likelihood

    def profiles(self, in_logs: Collection[str] = ()) -> Profiles:
        """Those of the parameters `in_logs` are of their logarithms."""
        self.require_a_true_likelihood("a profile")
        problem, own_deviance = self.problem, self.near.deviance
        holding = functools.cache(self.holding)

        def best(held: Held, near: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
            fit, pinned = holding(frozenset(held)), np.isin(np.arange(problem.size), [*map(problem.names.index, held)])
            values = []
            for name in filter(held.__contains__, problem.names):
                takes_log = problem.parameters[name].positive and name not in in_logs
                values.append(np.log(np.where(held[name] > 0, held[name], _NEARLY_0)) if takes_log else held[name])
            found = fit.near.holding(pinned, np.column_stack(values), fit.points[0] if near is None else near[0])
            with np.errstate(over="ignore"):
                return self.rss[0] * np.exp((found.deviance - own_deviance) / self.n), found.x

        params, ranges, stderr = self.params, dict(problem.ranges), self.stderr
        for name in in_logs:
            place = problem.names.index(name)
            params[name], ranges[name] = problem.linked_params(self.points[0])[place], UNBOUNDED
            stderr[name] = np.sqrt(self._linked_cov[place, place])
        of_fit = {"rss": self.rss[0], "n": self.n, "size": self.n, "df": self.df, "seasonal": problem.seasonal}
        errors = dict(zip(problem.names, stderr, strict=True))
        return Profiles(best, params, ranges, problem.holdable, **of_fit, stderr=errors)

    def confint(self, level: float = 0.95, method: str = "profile") -> pd.DataFrame:
        """Profile-likelihood or Wald intervals, each with the degrees of freedom of the units that it rests on."""
        from scipy.special import stdtrit

        problem, share = self.problem, tails(level)[1]
        freedom = {name: self.near.freedom_of(name) for name in problem.names}
        if one_of("kind of interval", method, ("profile", "wald")) == "profile":
            # Far from the fish, an interval spans many powers of ten.
            far = [] if problem.at_means else [n for n in problem.moved_to_means if problem.parameters[n].positive]
            profiles = self.profiles(far)
            rows = {}
            for place, (name, (size, df)) in enumerate(freedom.items()):
                rows[name] = profiles.interval(
                    name, limits.threshold(size, df, share) * self.near.design_effect([place])
                )
            table = pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper", "open"])
            with np.errstate(over="ignore"):
                table.loc[far, ["lower", "upper"]] = np.exp(table.loc[far, ["lower", "upper"]])
            return table
        size, df = np.transpose([*freedom.values()])
        reach = stdtrit(df, share) * np.sqrt(np.diag(self._linked_cov) * size / df)
        lower, upper = problem.unlinked_params(problem.linked_params(self.points[0]) + np.array([-reach, reach]))
        return pd.DataFrame({"lower": lower, "upper": upper, "open": ""}, problem.names)

    @property
    def errors_in_words(self) -> str:
        return self.problem.scatter.description
