"""What follows from an extended fit without resampling."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.ages.extended import readers, terms, unit_tables
from jaxvbgf.ages.extended.design import values_of
from jaxvbgf.ages.extended.deviance import ExtendedDeviance
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.misread import MisreadObjective, objective_of
from jaxvbgf.ages.extended.nearby import Nearby
from jaxvbgf.ages.extended.prediction import At, place_of
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.schemes import Simulated, suited_scheme
from jaxvbgf.ages.extended.units import Units
from jaxvbgf.analysis.fit import Fit
from jaxvbgf.analysis.outliers import outlying
from jaxvbgf.analysis.profiles import Profiles
from jaxvbgf.errors import one_of
from jaxvbgf.fitting import limits
from jaxvbgf.fitting.criteria import equivalent_rss
from jaxvbgf.fitting.estimates import Held
from jaxvbgf.integration.marginal import LAPLACE
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.percentiles import tails

_UNITS_AVERAGED = 2048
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
        """From the curvature of the likelihood. It is NaN for a parameter that is fixed or on a bound."""
        names, size = self.problem.names, len(self.problem.names)
        slopes = np.where(self.near.free[:size], np.where(self.problem.logged, self.params, 1), np.nan)
        return pd.DataFrame(self.near.covariance[:size, :size] * np.outer(slopes, slopes), names, names)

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
        """Each effect in a sentence, with its limits if the result of a `confint` is given."""
        return list(terms.effects_in_words(self.problem, self.params, intervals))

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

    def predict(self, ages: ArrayLike, at: At | None = None, *, average: bool = False) -> np.ndarray:
        """Length on the curve at ages in years.

        Args:
            at: Values of covariates, and any unit whose own curve is wanted. A factor that is left out has its
                reference level, and a number its mean. With no unit, the curve is the median unit's, which is the
                best guess for a new one.
            average: Give instead the population's mean length, over all the units that might be drawn.
        """
        ages, (matrix, units) = as_floats("ages", ages), place_of(self.problem.design, at)
        own, known = self.problem.predictors(self.points[0], matrix)[0], self.known_units(units)
        own = own + sum(self.unseen.deviations[number][unit] for number, unit in known.items())
        if not average:
            return self.problem.length_at(own, ages)[()]
        normals = even_normals(_UNITS_AVERAGED // 2, sum(map(len, self.problem.varying.values())))
        drawn = own + self.new_deviations(self.points[0], np.concatenate([normals, -normals]), known)
        return self.problem.length_at(drawn, ages[..., None]).mean(axis=-1)[()]

    def median_lengths(self, fish: ExtendedFish) -> np.ndarray:
        """On the median unit's curve, for fish whose factors have the levels of the fit's own."""
        matrix = self.problem.design.matrix(values_of(fish.covariates), fish.n)
        return self.problem.length_at(self.problem.predictors(self.points[0], matrix), fish.age)

    @functools.cached_property
    def own_predictors(self) -> np.ndarray:
        """[fish, parameter], with their covariates and units, in the order of the rows used."""
        design, found = self.problem.design, self.data.covariates
        own = self.problem.predictors(self.points[0], design.matrix(values_of(found), self.n))
        return own + sum(self.unseen.deviations[i][found.factors[g.name].codes] for i, g in enumerate(design.groupings))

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
        """Each over its own SD."""
        observed, expected = map(self.problem.error.response, (self.data.length, self.fitted))
        return (observed - expected) * np.sqrt(self.data.weight) / self.problem.sd(self.points[0], expected)

    @functools.cached_property
    def outlying(self) -> np.ndarray:
        """The places of any outliers among the rows used, the furthest first."""
        return outlying(self.data.length, self.fitted, self.data.weight)

    # Intervals from the likelihood

    def profiles(self) -> Profiles:
        problem = self.problem

        def best(held: Held, near: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
            pinned = np.isin(np.arange(problem.size), [*map(problem.names.index, held)])
            params = np.column_stack(np.broadcast_arrays(*(held.get(name, 1.0) for name in problem.names)))
            values = np.maximum(problem.linked(params), np.where(problem.logged, -50, -np.inf))
            found = self.near.holding(
                pinned, values[:, pinned[: len(problem.names)]], self.points[0] if near is None else near[0]
            )
            return equivalent_rss(found.deviance, self.n), found.x

        of_fit = {"rss": self.rss[0], "n": self.n, "size": self.n, "df": self.df, "seasonal": problem.seasonal}
        return Profiles(
            best,
            self.params,
            problem.ranges,
            problem.holdable,
            **of_fit,
            stderr=dict(zip(problem.names, self.stderr, strict=True)),
        )

    def confint(self, level: float = 0.95, method: str = "profile") -> pd.DataFrame:
        """Profile-likelihood or Wald intervals, each with the degrees of freedom of the units that it rests on."""
        from scipy.special import stdtrit

        problem, share = self.problem, tails(level)[1]
        freedom = {name: problem.freedom_of(name, self.n) for name in problem.names}
        if one_of("kind of interval", method, ("profile", "wald")) == "profile":
            profiles = self.profiles()
            rows = {name: profiles.interval(name, limits.threshold(*own, share)) for name, own in freedom.items()}
            return pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper", "open"])
        (size, df), count = np.transpose([*freedom.values()]), len(problem.names)
        reach = stdtrit(df, share) * np.sqrt(np.diag(self.near.covariance)[:count] * size / df)
        lower, upper = problem.params(self.points[0, :count] + np.array([-reach, reach]))
        return pd.DataFrame({"lower": lower, "upper": upper, "open": ""}, problem.names)

    @property
    def errors_in_words(self) -> str:
        return self.problem.scatter.description
