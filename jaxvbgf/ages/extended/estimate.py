"""What follows from a fit of aged fish without resampling, beside what follows from any fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.ages.extended import readers, unit_tables
from jaxvbgf.ages.extended.aged import AgedPart
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.residuals import Residuals
from jaxvbgf.ages.extended.schemes import name_of_scheme
from jaxvbgf.ages.extended.units import Units
from jaxvbgf.analysis.outliers import outlying
from jaxvbgf.caching import cached_property
from jaxvbgf.fitting.criteria import small_sample_penalty
from jaxvbgf.integration.marginal import LAPLACE
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.parameters.design import OFFSET
from jaxvbgf.parameters.prediction import At, place_of
from jaxvbgf.summed.fit import SummedFit

_UNITS_AVERAGED = 2048


def even_normals(rows: int, axes: int) -> np.ndarray:
    """[row, axis]: each column holds evenly spaced quantiles of the standard normal, in an order of its own."""
    from scipy.special import ndtri

    return ndtri((np.random.default_rng(0).permuted(np.tile(np.arange(rows), (axes, 1)), axis=1).T + 0.5) / rows)


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedEstimate(SummedFit[ExtendedProblem, ExtendedFish]):
    """The part of `ExtendedFit` that a bootstrap is made from."""

    kind = "extended"

    @property
    def part(self) -> AgedPart:
        """With the fish in their fixed order, and the smooth form of any integral."""
        (part,) = self.near.smooth.parts
        assert isinstance(part, AgedPart)
        return part

    @cached_property
    def about_the_curve(self) -> Residuals:
        """Of the fish in their fixed order."""
        return Residuals(self.part, self.points[0])

    @cached_property
    def _place_of_rows(self) -> np.ndarray:
        """For each of the rows used, its place in the fixed order."""
        return np.argsort(self.data.fixed_order)

    @cached_property
    def unseen(self) -> Units:
        return Units(self.near)

    @property
    def calendar(self) -> dict[str, str]:
        return {}

    @property
    def random_effect(self) -> str | None:
        """The name of its unit, if there is one."""
        return self.data.random_effect

    @property
    def tau(self) -> float:
        """The SD of the random effect, on the scale of `sigma`; 0 if there is none."""
        found = self.problem.spreads(self.points[0])
        return next((float(sd) for (_, name), sd in found.items() if name == OFFSET), 0.0)

    @property
    def choice(self) -> str | None:
        """What `error="auto"` chose, and why."""
        return self.data.choice

    @property
    def varying(self) -> dict[str, list[str]]:
        return {name: list(parameters) for name, parameters in self.problem.varying.items()}

    @property
    def error(self) -> str:
        return self.problem.scatter.name

    @property
    def robust(self) -> bool:
        return self.problem.scatter.robust

    @property
    def readings(self) -> list[str]:
        """Their columns, where ages are taken as misread."""
        return list(self.data.readers)

    @property
    def ageing_cv(self) -> float | None:
        """That of one reading, as it was given or estimated."""
        problem = self.problem
        return problem.ages.ageing_cv or float(np.exp(self.points[0, problem.cv_place])) if problem.misread else None

    @property
    def precision(self) -> pd.DataFrame:
        """A row for each pair of readers. In per cent, their `agreement`, that `within_one`, the APE and Chang's CV.

        `bias` is the mean of the second less the first, and `p` is that of a sign test.
        """
        return readers.precision(self.data)

    @property
    def ages(self) -> np.ndarray:
        """In years, in the order of the rows used. A misread one is the mean, given the fish's readings and length."""
        return self.about_the_curve.ages[self._place_of_rows]

    @property
    def sd_line(self) -> tuple[float, float] | None:
        """Under `error="linear"`, the SD at length 0 and its slope."""
        found = self.problem.spreads(self.points[0])
        return (
            (float(found["lengths", "sd_intercept"]), float(found["lengths", "sd_slope"]))
            if self.problem.scatter.linear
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

    @property
    def aicc(self) -> float:
        """Under a random effect, the sample size of the correction is the number of units."""
        if (grouping := self.problem.offset_grouping) is None or self.problem.varying:
            return super().aicc
        return self.aic + float(small_sample_penalty(*self.problem.freedom_of_units(grouping, OFFSET)))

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
        nodes = self.problem.ages.nodes
        return (
            "Laplace's approximation" if nodes <= LAPLACE else f"adaptive quadrature with {nodes} nodes along each axis"
        )

    @cached_property
    def resampling(self) -> str:
        """That of its bootstrap."""
        return name_of_scheme(self.part, self.points[0])

    @property
    def cov(self) -> pd.DataFrame:
        """Under a random effect, it allows for the degrees of freedom that the curve takes from the units."""
        if self.problem.offset_grouping is None or self.data.is_surveyed:
            return super().cov
        size, df = np.transpose([*map(self.near.freedom_of, self.problem.names)])
        return super().cov * np.sqrt(np.outer(size / df, size / df))

    @property
    def variation(self) -> pd.DataFrame:
        """A row for each grouping and parameter: its SD, of the logarithm if it is positive, and its correlations."""
        return unit_tables.variation(self.problem, self.points[0])

    def unit_estimates(self, level: float = 0.95) -> pd.DataFrame:
        """`units`, with intervals at any level."""
        if not self.varying:
            return pd.DataFrame(columns=["grouping", "unit", "n"])
        return unit_tables.estimates(self.unseen, level)

    @property
    def units(self) -> pd.DataFrame:
        """A row for each fish, lake or cohort: its own parameters, and 95% intervals for those that vary."""
        return self.unit_estimates()

    # Curves

    def new_deviations(self, x: np.ndarray, normals: np.ndarray, known: dict[int, int]) -> np.ndarray:
        """[row, what may deviate]: of new units, in groupings with no `known` one. `normals` has the axes of all."""
        total = np.zeros((len(normals), len(self.problem.deviating)))
        for number, root in enumerate(self.problem.roots(x)):
            of_grouping, normals = np.hsplit(normals, [root.shape[-1]])
            if number not in known:
                total[:, self.problem.varied(number)] += np.vecdot(root, of_grouping[:, None])
        return total

    @property
    def axes(self) -> int:
        """How many deviations a fish's units have in all."""
        return sum(len(grouping.parameters) for grouping in self.problem.design.groupings)

    def known_units(self, units: dict[int, int]) -> dict[int, int]:
        """With the coarser unit that a named one is nested in."""
        parents = self.unseen.part.parents if 0 in units else None
        return units if parents is None else {1: int(parents[units[0]])} | units

    def design_at(self, at: At | None) -> np.ndarray:
        return place_of(self.problem.design, at).matrix

    def predictors_at(self, at: At | None) -> np.ndarray:
        """The curve's parameters as they are fitted, at some covariates and units."""
        units = self.known_units(place_of(self.problem.design, at).units)
        return np.asarray(super().predictors_at(at) + sum(self.unseen.deviations[i][unit] for i, unit in units.items()))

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
        normals = even_normals(_UNITS_AVERAGED // 2, self.axes)
        deviations = self.new_deviations(self.points[0], np.concatenate([normals, -normals]), known)
        return self.problem.length_at(predictors + deviations[:, : len(predictors)], ages[..., None]).mean(axis=-1)[()]

    def median_lengths(self, fish: ExtendedFish) -> np.ndarray:
        """On the median unit's curve, for fish whose factors have levels of the fit's own."""
        matrix = self.problem.design.matrix_of(fish.covariates, fish.n)
        return self.problem.length_at(self.problem.predictors(self.points[0], matrix), fish.age)

    @property
    def own_predictors(self) -> np.ndarray:
        """[fish, parameter], with their covariates and units, in the order of the rows used."""
        return self.about_the_curve.predictors[self._place_of_rows]

    @property
    def fitted(self) -> np.ndarray:
        """Each length on its own curve, in the order of the rows used."""
        return self.about_the_curve.fitted[self._place_of_rows]

    @property
    def residuals(self) -> np.ndarray:
        """Observed less `fitted`: of logs, or as a share of the mean, as the error is."""
        return self.problem.pooled.likelihood.residuals(self.data.length, self.fitted)

    @property
    def standard_residuals(self) -> np.ndarray:
        """Each over its own SD. Above a minimum length, each is the normal score of its rank among the fish kept."""
        return self.about_the_curve.standard[self._place_of_rows]

    @cached_property
    def outlying(self) -> np.ndarray:
        """The places of any outliers among the rows used, the furthest first."""
        return outlying(self.data.length, self.fitted, self.data.weight)

    @property
    def longest(self) -> float:
        return float(np.delete(self.data.length, self.outlying).max())

    @property
    def errors_in_words(self) -> str:
        effect = f" and a random effect of {self.random_effect}" if self.random_effect else ""
        return self.problem.scatter.description + effect
