"""The best fit of one data set with some parameters held, and a spread of starts to find it from."""

import math

import numpy as np

from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.workspace import Workspace
from jaxvbgf.fitting.estimates import Effort, Held, Starts, lowest

_EFFORT = Effort(1e-12, 1000)
ROUGHLY = Effort(1e-7, 100)  # enough to tell where a profile rises out of sight


def spare_starts(fitted: Fitted, count: int) -> np.ndarray:
    """Up to `count` points for one data set: the estimate, the next optima, and starts from all over the grid."""
    if count == 1:
        return fitted.best.x
    space = Workspace(fitted.problem, fitted.groups)
    optima, density = fitted.optima.found.x[: (count + 1) // 2], 1
    while len(grid := space.grid(density).x) < count - len(optima) and density < 16:
        density *= 2
    scattered = np.argsort(np.arange(len(grid)) * (math.sqrt(5) - 1) / 2 % 1)  # even, and in step with no axis
    return np.concatenate([optima, grid[scattered[: count - len(optima)]]])


class Profiler:
    """Times of year stay within half a year of `centre`, which is by default the estimate of ts."""

    def __init__(self, fitted: Fitted, starts: int = 24, centre: float | None = None) -> None:
        problem = fitted.problem
        self.space, self.nuisance = Workspace(problem, fitted.groups), fitted.best.nuisance
        self.constant = problem.likelihood.constant(fitted.groups)[0]
        self.starts = spare_starts(fitted, starts)
        if problem.always_separable:  # holding a parameter may call for coordinates that need whole starts
            self.starts = self.space.levelled(Starts(self.starts, np.zeros(len(self.starts), int))).x
        if centre is None:
            centre = problem.value_of("ts", fitted.best)[0] if "ts" in problem.model.names else 0.5
        self.centre = centre

    def best(
        self, held: Held, more_starts: np.ndarray | None = None, effort: Effort = _EFFORT
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lowest RSS at each set of held values, and its point."""
        points = self.starts if more_starts is None else np.concatenate([more_starts, self.starts])
        count = len(next(iter(held.values())))
        job = np.repeat(np.arange(count), len(points))
        starts = Starts(np.tile(points, (count, 1)), np.zeros_like(job), self.nuisance.repeat(len(job), axis=0))
        found = self.space.refine(starts, effort, self.centre, {name: column[job] for name, column in held.items()})
        rss = found.cost + self.constant
        _, rows = lowest(rss, job, found.converged)
        return rss[rows], found.x[rows]
