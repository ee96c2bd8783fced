"""Aged fish beside their own curves: their fitted lengths, their residuals, and the checks of those."""

from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.ages.extended.aged import AgedPart
from jaxvbgf.ages.extended.by_fish import ByFish
from jaxvbgf.ages.extended.cells import InCells
from jaxvbgf.ages.extended.units import deviations_at
from jaxvbgf.alike import alike
from jaxvbgf.analysis import checks
from jaxvbgf.analysis.checks import Check
from jaxvbgf.caching import cached_property
from jaxvbgf.models import pauly
from jaxvbgf.models.base import L0
from jaxvbgf.parameters.origin import NGT, T0, TS, Origin

_STEP = 1e-5  # as a share of a gross change in a parameter
_TAMED_AT = 2.5  # SDs


@dataclass(frozen=True)
class Residuals:
    """Arrays have a value for each of the part's fish."""

    part: AgedPart
    x: np.ndarray

    @cached_property
    def ages(self) -> np.ndarray:
        """In years. A misread one is the mean, given the fish's readings and length."""
        part, fish = self.part, self.part.data
        if not isinstance(part, ByFish):
            return fish.age
        return part.chances_of_ages(self.x) @ part.true.ages / fish.per_year + fish.since_birthday

    @cached_property
    def deviations(self) -> np.ndarray:
        """[fish, what may deviate]: what their units add. The offsets of misread ages are left at 0."""
        part, total = self.part, np.zeros((self.part.data.n, len(self.part.problem.deviating)))
        if isinstance(part, InCells) and part.units:
            for unit, (of_units,) in zip(part.units, deviations_at(part, self.x[None])[0], strict=True):
                total += of_units[unit]
        return total

    @cached_property
    def predictors(self) -> np.ndarray:
        """[fish, parameter], with their covariates and units."""
        return self.part.predictors(self.x) + self.deviations[:, : len(self.part.problem.curve_names)]

    @cached_property
    def fitted(self) -> np.ndarray:
        """Each length on its own curve, with no offset."""
        return self.part.problem.length_at(self.predictors, self.ages)

    @cached_property
    def _means_and_sds(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the responses, for a weight of 1."""
        problem = self.part.problem
        curve = problem.error.response(self.fitted)
        offsets = 0 if problem.offset_grouping is None else self.deviations[:, -1]
        return curve + problem.spread(self.x, curve) * offsets, problem.sd(self.x, curve)

    @property
    def margins(self) -> np.ndarray | None:
        """How many SDs each fish's mean is above its minimum length, if there is one."""
        limits = self.part.limits_of(np.arange(self.part.data.n))
        return None if limits is None else limits.margins(*self._means_and_sds)

    @property
    def deviates(self) -> np.ndarray:
        means, sds = self._means_and_sds
        return (self.part.responses - means) * np.sqrt(self.part.data.weight) / sds

    @property
    def per_length(self) -> np.ndarray:
        """What a unit of length is, in each fish's SDs."""
        stretch = self.part.problem.error.stretch(self.fitted)
        return np.asarray(stretch * np.sqrt(self.part.data.weight) / self._means_and_sds[1])

    @property
    def standard(self) -> np.ndarray:
        """Each over its own SD. Above a minimum length, each is the normal score of its rank among the fish kept."""
        margins = self.margins
        return self.deviates if margins is None else self.part.problem.scatter.normal_scores(self.deviates, margins)

    @property
    def tamed(self) -> np.ndarray:
        """For tests that take them to be normal, those of a robust fit are cut short."""
        return np.clip(self.standard, -_TAMED_AT, _TAMED_AT) if self.part.problem.scatter.robust else self.standard

    @cached_property
    def slopes(self) -> np.ndarray:
        """[fish, parameter]: of each fitted length, by the fish's own parameters as they are fitted."""
        firsts, cell = alike([self.ages, *self.part.data.covariates.arrays], self.part.data.n)
        problem, predictors = self.part.problem, self.predictors[firsts]
        if problem.is_pauly_of_ages and problem.origin == Origin.T0 and "t0" not in problem.fixed:
            predictors[:, T0] = pauly.real_age(predictors[:, T0], predictors[:, TS], predictors[:, NGT])
            problem = replace(problem, origin=Origin.ZERO)
        steps = _STEP * self.part.curve_strides
        low, high = np.transpose([*map(problem.limits, problem.curve_names)])
        predictors = np.clip(predictors, low + steps, high - steps)  # one on a limit has the slope from inside it
        above, below = (
            problem.length_at(predictors[:, None] + side * np.diag(steps), self.ages[firsts, None]) for side in (1, -1)
        )
        return np.nan_to_num((above - below) / (2 * steps))[cell]

    def by_coefficient(self, slopes: np.ndarray) -> np.ndarray:
        """[fish, parameter or effect that is estimated], from slopes [fish, parameter]."""
        problem, columns = self.part.problem, []
        fixed = {problem.position if name == L0.name else name for name in problem.fixed}
        for place, name in enumerate(problem.curve_names):
            design = np.vstack([np.ones(len(slopes)), self.part.matrix[problem.design.places(name)]])
            free = [problem.names[coefficient] not in fixed for coefficient in problem.coefficients(name)]
            columns.append((design[free] * slopes[:, place]).T)
        return np.hstack(columns)

    @property
    def cells(self) -> np.ndarray:
        """For each fish, a code that it shares with those of its age, covariates and units."""
        fish = self.part.data
        return alike([fish.age, *fish.covariates.arrays], fish.n).codes

    def checks(self) -> dict[str, Check]:
        """Under `robust`, they are of the normal scores of Student's t."""
        problem, margins = self.part.problem, self.margins
        if self.part.data.is_weighted:
            return dict.fromkeys(checks.NAMES, checks.OF_LENGTH_CLASSES)
        if problem.misread:
            return dict.fromkeys(checks.NAMES, checks.not_run("A fish of uncertain age has no one residual."))
        scores = problem.scatter.normal_scores(self.deviates, np.inf, 1e-12) if margins is None else self.standard
        free = len([name for name in problem.holdable if problem.places[name] < problem.shared_size])
        found = checks.of_residuals(self.fitted, scores, free, "Try --error auto, or linear.", self.cells)
        return found | {"lack of fit": checks.OF_A_RANDOM_EFFECT} if self.part.units else found
