"""Global search: refine a grid of starts for each data set, and keep the best."""

import functools
from collections.abc import Mapping

import numpy as np

from jaxvbgf.errors import whole_number
from jaxvbgf.fitting.problem import Effort, Estimates, Problem
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.samples.cells import Cells
from jaxvbgf.solver.batch import Batch, Tiling, pack
from jaxvbgf.solver.status import Status

_POLISH = Effort(0.0, 3000)  # until rounding error stops it
_HOP_ROUNDS = 4
_FAIR_SHARE = 0.05


class Workspace:
    """A problem and as many data sets as one batch holds, sent once to each device that works on them."""

    def __init__(self, problem: Problem, cells: Cells) -> None:
        self.problem, self.cells = problem, cells
        self._on = functools.cache(lambda device: pack(cells.t, cells.w, cells.y, cells.offset, device))

    def refine(
        self,
        starts: np.ndarray,
        sets: np.ndarray,
        effort: Effort,
        centre: float | np.ndarray = 0.5,
        held: Mapping[str, np.ndarray] | None = None,
    ) -> Estimates:
        """`Problem.refine` on all cores. `centre` is one value, or one for each data set."""
        problem = self.problem.fixing(dict.fromkeys(held, 1.0)) if held else self.problem
        devices, centres = problem.devices, np.broadcast_to(centre, len(self.cells))
        size = Tiling.choose(self.cells.y.shape[1], devices[0]).task

        def work(part: slice, device: Device) -> Estimates:
            batch: Batch = self._on(device)
            values = {name: value[part] for name, value in (held or {}).items()}
            return problem.refine(batch, starts[part], sets[part], effort, centres[sets[part]], values)

        parts = list(spread(work, spans(len(starts), size), devices))
        return Estimates.join(parts) if parts else problem.blank(0, Status.RUNNING)

    def grid(self, density: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The model's starts for every data set, and the data set of each."""
        cells, problem = self.cells, self.problem
        lengths = np.exp(cells.y) if problem.log else cells.y
        return self._flatten(problem.model.starts(cells.t, lengths, cells.w, problem.ranges, density))

    def _flatten(self, grid: np.ndarray, sets: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        sets = np.arange(len(self.cells)) if sets is None else sets
        grid = np.broadcast_to(grid, (len(sets), *grid.shape[1:]))
        real = ~np.isnan(grid).any(axis=2)
        starts, sets = grid[real], sets[np.nonzero(real)[0]]
        return (starts if self.problem.projects else self.project(starts, sets)), sets

    def project(self, starts: np.ndarray, sets: np.ndarray) -> np.ndarray:
        """The starts with their linear coordinates solved, if the model has any."""
        problem, cells = self.problem, self.cells
        if not problem.model.separable or not len(starts):
            return starts
        if problem.log:  # relative errors in length are close to errors in its logarithm
            cells = Cells(cells.t, cells.w * np.exp(-2 * cells.y), np.exp(cells.y), cells.within)
        plain = Workspace(Problem.of(problem.model, device=problem.device), cells)
        x = plain.refine(starts, sets, Effort(0.0, 0)).x
        return np.column_stack([starts[:, :-3], x[:, -3:]])

    def probes(self) -> tuple[np.ndarray, np.ndarray]:
        """As `grid`, for the starts that lead to leaps."""
        return self._flatten(self.problem.model.probes(self.cells.t))

    def drawn_to_leaps(self, found: Estimates, sets: np.ndarray) -> np.ndarray:
        """The data sets where a fair share of ordinary starts end at a leap that beats every other curve.

        Elsewhere a leap is isolated: a needle in the RSS that fits the youngest age alone. The default
        search passes over those, for the paper's own optimum at site 2 has one beneath it.
        """
        leap = self.problem.model.is_leap(found.x)
        ordinary = np.full(len(self.cells), np.inf)
        np.minimum.at(ordinary, sets, np.where(leap, np.inf, found.cost))
        drawn = np.bincount(sets, leap & (found.cost < ordinary[sets]), len(self.cells))
        return np.isinf(ordinary) | (drawn >= _FAIR_SHARE * np.bincount(sets, minlength=len(self.cells)))

    def best(self, found: Estimates, sets: np.ndarray, leaps: np.ndarray) -> Estimates:
        """The best fit of each data set. `leaps` says for which of them a leap may be that."""
        cost = np.where(self.problem.model.is_leap(found.x) & ~leaps[sets], np.inf, found.cost)
        best = self.problem.blank(len(self.cells), Status.NOT_FINITE)
        present, rows = lowest(cost + self.cells.offset[sets], sets, found.converged)
        best.put(present, found._replace(cost=cost).take(rows))
        return best

    def hop(
        self, best: Estimates, leaps: np.ndarray, effort: Effort, centre: float | np.ndarray = 0.5
    ) -> list[Estimates]:
        """Improve `best` in place from starts around it, for as long as that helps. Returns the fits made."""
        made, moving = [], np.flatnonzero(np.isfinite(best.cost))
        for _ in range(_HOP_ROUNDS):
            starts, sets = self._flatten(self.problem.model.hops(best.x[moving]), moving)
            if not len(starts):
                break
            made.append(self.refine(starts, sets, effort, centre))
            near = self.best(made[-1], sets, leaps)
            moving = np.flatnonzero(near.cost + 1e-7 * (near.cost + self.cells.offset) < best.cost)
            best.put(moving, near.take(moving))
        return made

    def polish(self, best: Estimates, centre: float | np.ndarray = 0.5) -> None:
        """Carry each data set's best fit further, in place."""
        sets = np.flatnonzero(np.isfinite(best.cost))
        again = self.refine(best.x[sets], sets, _POLISH, centre)
        # A change of chart can lose a little; and a fit that had converged is not undone by a stricter test.
        better = again.cost <= best.cost[sets] + 1e-12 * (best.cost[sets] + self.cells.offset[sets])
        again.status[best.converged[sets]] = Status.CONVERGED
        again.steps[:] += best.steps[sets]
        best.put(sets[better], again.take(better))


def lowest(rss: np.ndarray, sets: np.ndarray, converged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each data set that has a fit, and the row of its best. `sets` is in order.

    Among fits that differ only by rounding, the first that converged wins, whatever the unit of length.
    """
    if not len(sets):
        return sets, sets
    first = np.flatnonzero(np.diff(sets, prepend=-1))
    floor = np.repeat(np.minimum.reduceat(rss, first), np.diff(first, append=len(sets)))
    rank = np.where(rss <= floor * (1 + 1e-11), ~converged, 2)
    return sets[first], np.minimum.reduceat(rank * len(sets) + np.arange(len(sets)), first) % len(sets)


def check_density(density: int, called: str = "The density of the grid") -> int:
    return whole_number(called, density, 1, 20)


def sets_per_task(problem: Problem, observations: int, density: int = 1) -> int:
    """How many data sets to search together."""
    tiling, starts = Tiling.choose(observations, problem.devices[0]), 256 if problem.model.seasonal else 16
    return int(np.clip(tiling.task // (starts * density**2), 1, tiling.sets))


def search_each(
    problem: Problem, cells: Cells, n: int | np.ndarray, *, density: int = 1, centre: float | np.ndarray = 0.5
) -> Estimates:
    """The global optimum of each data set, of n fish. One that cannot be fitted has a status that says so."""
    finite = np.isfinite(cells.offset)
    with np.errstate(invalid="ignore"):
        usable = np.flatnonzero(finite & problem.usable(cells, n))
    out = problem.blank(len(cells), Status.UNDERDETERMINED)
    out.status[~finite] = Status.NOT_FINITE
    effort, centres = Effort.for_replicates(max(int(np.max(n)), 1)), np.broadcast_to(centre, len(cells))

    def work(rows: np.ndarray, _: Device) -> tuple[np.ndarray, Estimates]:
        space = Workspace(problem, cells[rows])
        starts, sets = space.grid(density)
        found = space.refine(starts, sets, effort, centres[rows])
        leaps = space.drawn_to_leaps(found, sets)
        best = space.best(found, sets, leaps)
        space.hop(best, leaps, effort, centres[rows])
        space.polish(best, centre=centres[rows])
        return rows, best

    size = sets_per_task(problem, cells.y.shape[1], density)
    for rows, best in spread(work, (usable[part] for part in spans(len(usable), size)), problem.devices):
        out.put(rows, best)
    return out
