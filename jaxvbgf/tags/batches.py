"""The search, refits and profiles of Francis's fit, which run in the batched solver of one curve.

Resamples are rows [resample, recapture] that say how many copies of each recapture they hold.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jaxvbgf.caching import cached_property
from jaxvbgf.fitting.deviance import Deviance
from jaxvbgf.fitting.estimates import Effort, Estimates, Held, lowest
from jaxvbgf.fitting.optima import distinct
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.batch import Batch, DataSets, Solution, pack
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.tiling import Tiling
from jaxvbgf.tags.problem import TagProblem
from jaxvbgf.tags.recaptures import Recaptures

_SEARCH = Effort(1e-13, 2000)
_MOST_IN_A_TASK = 256  # resamples
_MOST_IN_NARROW_BLOCKS = 1536  # observations: up to here one compiled shape serves, with little padding


@dataclass(frozen=True)
class Fits:
    """Local fits to make: resample `sets[i]` of the batch, from `points[i]`."""

    batch: Batch
    points: np.ndarray
    sets: np.ndarray
    effort: Effort
    centre: float  # ts ends within half a year of this
    held: Held = field(default_factory=dict)

    def again(self, found: Estimates, rows: np.ndarray) -> "Fits":
        """Some of the fits, from where they ended."""
        held = {name: values[rows] for name, values in self.held.items()}
        return replace(self, points=found.x[rows], sets=self.sets[rows], held=held)


def optima_among(found: Estimates) -> tuple[Estimates, np.ndarray]:
    """The distinct ones, best first, and how many of the fits reached each."""
    sets, good = np.zeros(len(found.cost), int), found.converged
    _, best = lowest(found.cost, sets, good)
    optima, _, reached = distinct(found.take(best), found.take(good), sets[good], np.zeros(1))
    return optima, reached


@dataclass(frozen=True)
class InBatches(Deviance[TagProblem, Recaptures]):
    """Fits are ranked by their `cost`, the equivalent RSS: n·ln(cost) is the deviance, less a constant."""

    def starts(self, density: int = 1) -> np.ndarray:
        """Points [start, coordinate] that cover every optimum between them."""
        raise NotImplementedError

    def starts_about(self, optima: np.ndarray) -> np.ndarray:
        """Further starts for a search, from the optima that it has found so far."""
        raise NotImplementedError

    def resampled(self, rows: np.ndarray, copies: np.ndarray) -> dict[str, np.ndarray]:
        """The columns [resample, observation] that the solver reads, for these rows of the data."""
        raise NotImplementedError

    def usable(self, copies: np.ndarray) -> np.ndarray:
        """Which resamples can identify the model."""
        raise NotImplementedError

    def improve(self, found: Estimates, copies: np.ndarray, tried: int, centre: float, device: Device) -> None:
        """Look further for the optima of resamples that have `tried` so many starts, and write them into `found`."""
        raise NotImplementedError

    def local_fits(self, fits: Fits) -> Estimates:
        """Take each start to its optimum, within the bounds."""
        raise NotImplementedError

    @cached_property
    def _units(self) -> np.ndarray:
        return self.data.units()

    @property
    def _narrow(self) -> bool:
        return self.data.n <= _MOST_IN_NARROW_BLOCKS

    def _devices(self, fits: int) -> list[Device]:
        return find_devices(self.problem.device, fits * self.data.n)

    def _batch(self, copies: np.ndarray, device: Device) -> Batch:
        """Each resample holds only the observations that it drew, which are some two thirds of them."""
        rows = np.argsort(copies == 0, axis=1, kind="stable")[:, : np.count_nonzero(copies, axis=1).max()]
        copies = np.take_along_axis(copies, rows, axis=1)
        columns = self.resampled(rows, copies)
        return pack(DataSets(columns, {"copies": copies}, np.zeros(len(copies)), columns.keys(), self._narrow), device)

    def estimates(self, solution: Solution) -> Estimates:
        x, cost = solution.x, np.where(solution.status == Status.NOT_FINITE, np.inf, solution.cost)
        return Estimates(x, self.problem.params(x), np.empty((len(x), 0)), cost, solution.status, solution.steps)

    def _polished(self, fits: Fits, rivals: np.ndarray) -> Estimates:
        """The best of each run of fits that have the same number in `rivals`.

        It is fitted once more, because a start with far too small a spread leaves the solver's steps so damped that
        it can stop short.
        """
        found = self.local_fits(fits)
        _, best = lowest(found.cost, rivals, found.converged)
        return self.local_fits(fits.again(found, best))

    def _of_all_the_data(self, points: np.ndarray, centre: float = 0.5) -> Fits:
        batch = self._batch(np.ones((1, self.data.n)), self._devices(len(points))[0])
        return Fits(batch, points, np.zeros(len(points), int), _SEARCH, centre)

    def from_each(self, points: np.ndarray) -> Estimates:
        return self._polished(self._of_all_the_data(points), np.arange(len(points)))

    def _with_values(self, values: Mapping[str, np.ndarray], points: np.ndarray) -> np.ndarray:
        """A start for each set of values. What they leave out takes its best value, from any of these points."""
        held = {name: column for name, column in values.items() if name not in self.problem.fixed}
        return self.profile(held, points, 0.5)[1] if held else points[:1]

    def carried_on(self, found: Estimates) -> Estimates:
        """With the fits from further starts about their optima."""
        further = self.starts_about(optima_among(found)[0].x)
        return Estimates.join([found, self.from_each(further)]) if len(further) else found

    def search(self) -> Estimates:
        """The fit from each start."""
        asked = self.problem.search
        given = [self._with_values(values, self.starts()) for values in asked.start_columns]
        if asked.mode == "local":
            return self.from_each(np.concatenate(given))
        found = self.carried_on(self.from_each(np.concatenate([self.starts(asked.density), *given])))
        if columns := asked.grid_columns:  # what it leaves out begins at the default search's optimum
            return self.from_each(np.concatenate([*given, self._with_values(columns, optima_among(found)[0].x[:1])]))
        return found

    def best_of(self, copies: np.ndarray, points: np.ndarray, centre: float, device: Device) -> Estimates:
        """Of each resample. `points` is [start, coordinate], or [resample, start, coordinate] if each has its own."""
        every = np.broadcast_to(points, (len(copies), *points.shape[-2:])).reshape(-1, points.shape[-1])
        sets, effort = np.arange(len(copies)).repeat(points.shape[-2]), Effort.for_replicates(self.data.n)
        return self._polished(Fits(self._batch(copies, device), every, sets, effort, centre), sets)

    def _refitted(self, copies: np.ndarray, points: np.ndarray, centre: float, device: Device) -> Estimates:
        """A resample that does not converge from `points` gets every start. If it still fails, its row is NaN."""
        found = self.best_of(copies, points, centre, device)
        for row in np.flatnonzero(~found.converged).tolist():
            again = np.concatenate([found.x[row, None], self.starts()])
            found.put([row], self.best_of(copies[row, None], again, centre, device))
        self.improve(found, copies, len(points), centre, device)
        found.status[~self.usable(copies)] = Status.UNDERDETERMINED
        found.params[~found.converged] = found.x[~found.converged] = np.nan
        return found

    def _tasks(self, total: int, starts: int) -> tuple[list[slice], list[Device]]:
        devices = self._devices(total * starts)
        return spans(total, min(Tiling.choose(self.data.n, devices[0], self._narrow).sets, _MOST_IN_A_TASK)), devices

    def copies(self, seed: int, replicates: slice) -> np.ndarray:
        """[replicate, observation]: how often each is drawn. Those of one unit are drawn together."""
        (keys,), size = draws.replicate_keys(seed, replicates), self._units.max() + 1
        return draws.tally(keys, np.zeros(size, int), np.full(size, size))[:, self._units].astype(np.float64, order="C")

    def refits(self, points: np.ndarray, seed: int, total: int, centre: float) -> Iterator[tuple[slice, Estimates]]:
        """The best fit of each replicate of a bootstrap, a task at a time."""

        def work(part: slice, device: Device) -> tuple[slice, Estimates]:
            return part, self._refitted(self.copies(seed, part), points, centre, device)

        return spread(work, *self._tasks(total, len(points)))

    def jackknife(self, point: np.ndarray, centre: float) -> Estimates:
        """The fit without each unit in turn."""
        units = draws.jackknife_groups(self._units)

        def work(part: slice, device: Device) -> Estimates:
            kept = units != np.arange(part.start, part.stop)[:, None]
            return self._refitted(kept.astype(np.float64), point[None], centre, device)

        return Estimates.join(list(spread(work, *self._tasks(units.max() + 1, 1))))

    def profile(
        self, held: Mapping[str, np.ndarray], points: np.ndarray, centre: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lowest cost at each set of held values, from any of `points`; and its point."""
        count = len(next(iter(held.values())))
        which, fits = np.arange(count).repeat(len(points)), self._of_all_the_data(np.tile(points, (count, 1)), centre)
        values = {name: column[which] for name, column in held.items()}
        found = self._polished(replace(fits, effort=Effort.for_replicates(self.data.n), held=values), which)
        return found.cost, found.x
