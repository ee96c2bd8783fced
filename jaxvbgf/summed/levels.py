"""Fish whose curve a search can move while that of the others stays: those of one level, or all of them."""

from typing import NamedTuple

import numpy as np

from jaxvbgf.alike import alike
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.problem import SummedProblem


class Level(NamedTuple):
    fish: np.ndarray  # which of the observations that have covariates
    row: np.ndarray  # [effect]: the mean of their design
    directions: np.ndarray  # [parameter of the curve, coordinate]: what adds 1 for them alone, or 0 if nothing does

    def curve(self, problem: SummedProblem, x: np.ndarray) -> np.ndarray:
        """[..., parameter]: their predictors."""
        return problem.predictors(x, self.row[:, None])[..., 0, :]

    def moved(self, problem: SummedProblem, x: np.ndarray, curves: np.ndarray) -> np.ndarray:
        """A point for each of some curves [..., parameter], in which they have what of it they can have alone."""
        return np.asarray(x + (curves - self.curve(problem, x)) @ self.directions)

    def owns(self, problem: SummedProblem, *parameters: str) -> bool:
        """Whether it has its own value of any of these."""
        return any(self.directions[problem.places[name]].any() for name in parameters if name in problem.curve_names)

    def without(self, held: np.ndarray) -> "Level":
        """As it is where some coordinates may not move."""
        is_blocked = self.directions[:, held].any(axis=1, keepdims=True)
        return self._replace(directions=np.where(is_blocked, 0.0, self.directions))


def all_fish(deviance: SummedDeviance) -> Level:
    matrix, size = deviance.matrix, len(deviance.problem.curve_names)
    return Level(np.ones(matrix.shape[1], bool), matrix.mean(axis=1), np.eye(size, deviance.size))


def _members(deviance: SummedDeviance) -> list[np.ndarray]:
    """Which fish are of each level of each factor, and of each combination of levels that an interaction names."""
    design, found = deviance.problem.design, deviance.data.all_covariates
    of_effects = (tuple(one.column for one, _ in effect.product) for effect in design.effects if effect.of_levels)
    sets = [
        alike((found.factors[one].codes for one in columns), deviance.matrix.shape[1])
        for columns in dict.fromkeys(of_effects)
    ]
    return [codes == code for firsts, codes in sets for code in range(len(firsts))]


def levels_of(deviance: SummedDeviance) -> list[Level]:
    """Those that have any parameter of their own."""
    problem, matrix, members = deviance.problem, deviance.matrix, _members(deviance)
    directions = np.zeros((len(members), len(problem.curve_names), deviance.size))
    for place, name in enumerate(problem.curve_names if members else ()):
        effects = [i for i in problem.design.places(name) if problem.design.effects[i].of_levels]
        design = np.vstack([np.ones(matrix.shape[1]), matrix[effects]])
        sums = np.array([design[:, fish].sum(axis=1) for fish in members])
        nearest = np.linalg.lstsq(design @ design.T, sums.T)[0].T
        is_exact = np.abs(sums[:, 0] - np.vecdot(nearest, sums)) < 1e-4
        coordinates = [place, *(len(problem.curve_names) + i for i in effects)]
        directions[:, place, coordinates] = np.where(is_exact[:, None], np.round(nearest, 9), 0)
    levels = (Level(fish, matrix[:, fish].mean(axis=1), ways) for fish, ways in zip(members, directions, strict=True))
    return [level for level in levels if level.directions.any()]
