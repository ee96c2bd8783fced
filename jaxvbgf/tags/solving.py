"""Search, refit and profile a fit to tags, on the solver that fits length at age."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jaxvbgf.fitting.estimates import Effort, Estimates, lowest
from jaxvbgf.fitting.optima import distinct
from jaxvbgf.models.base import stack
from jaxvbgf.models.bertalanffy import STRIDES
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.batch import Batch, DataSets, pack, solve
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.step import Rules
from jaxvbgf.solver.tiling import Tiling
from jaxvbgf.tags import starts
from jaxvbgf.tags.increments import MeanIncrement
from jaxvbgf.tags.likelihood import ERRORS, SQUARED, Francis
from jaxvbgf.tags.problem import SIZES, TagProblem
from jaxvbgf.tags.recaptures import Recaptures

_SEARCH = Effort(1e-13, 2000)
_STRIDES = STRIDES | {"K": 1.0, "p": 0.1}
_MOST_IN_A_TASK = 256  # replicates
_MOST_IN_NARROW_BLOCKS = 1536  # animals: up to here one compiled shape serves, with little padding
_CURVES_TRIED_AGAIN = 3  # the best optima, whose scatter is shared out anew
_MOST_CLIMBS = 4
_RUGGED_BELOW = 80  # recaptures: with fewer, a handful that lie close to one curve often make an optimum of their own
_A_GAIN = 1e-3  # in deviance
LEAST_S = 0.01  # as a share of the SD of the increments


@dataclass(frozen=True)
class _Fits:
    """Local fits to make: data set `sets[i]` of the batch, from `points[i]`."""

    problem: TagProblem
    batch: Batch
    points: np.ndarray
    sets: np.ndarray
    effort: Effort
    centre: float  # ts ends within half a year of this
    held: Mapping[str, np.ndarray] = field(default_factory=dict)  # each fit's own value of a fixed parameter

    def again(self, found: Estimates, rows: np.ndarray) -> "_Fits":
        """Some of the fits, from where they ended."""
        held = {name: values[rows] for name, values in self.held.items()}
        return replace(self, points=found.x[rows], sets=self.sets[rows], held=held)

    def holding(self, name: str, values: np.ndarray) -> "_Fits":
        return replace(self, problem=self.problem.holding(name, 1.0), held={**self.held, name: values})


@dataclass(frozen=True)
class TagWork:
    """A problem and its animals, which are in their fixed order. Resamples are rows [resample, animal] of copies."""

    problem: TagProblem
    animals: Recaptures

    @property
    def n(self) -> int:
        return len(self.animals.l1)

    @functools.cached_property
    def least_s(self) -> float:
        """With ν or p, animals that are fitted exactly make the likelihood infinite as s falls to 0, so s has a floor.

        Rounding makes many such animals. The floor is then the SD that it gives the difference of two lengths.
        """
        spread = float(self.animals.increment.std())
        if {"nu", "p"} & set(self.problem.terms):
            return max(LEAST_S * spread, self.animals.rounding / math.sqrt(6))
        return 1e-7 * spread

    @functools.cached_property
    def _units(self) -> np.ndarray:
        return self.animals.units()

    @property
    def _narrow(self) -> bool:
        return self.n <= _MOST_IN_NARROW_BLOCKS

    def _devices(self, fits: int) -> list[Device]:
        return find_devices(self.problem.device, fits * self.n)

    def _batch(self, copies: np.ndarray, device: Device) -> Batch:
        """Each resample holds only the animals that it drew, which are some two thirds of them."""
        animals, year = self.animals, math.floor(self.animals.t1.min())
        rows = np.argsort(copies == 0, axis=1, kind="stable")[:, : np.count_nonzero(copies, axis=1).max()]
        copies, increment = np.take_along_axis(copies, rows, axis=1), animals.increment[rows]
        reach = np.ptp(np.where(copies > 0, increment, increment[:, :1]), axis=1, keepdims=True)
        design = {"l1": animals.l1[rows], "t1": animals.t1[rows] - year, "t2": animals.t2[rows] - year}
        response = {"copies": copies, "increment": increment, "per_range": 1 / np.maximum(reach, self.least_s)}
        response["per_range"] = np.broadcast_to(response["per_range"], copies.shape)
        repeated = (*design, "increment", "per_range")
        return pack(DataSets(design, response, np.zeros(len(copies)), repeated, self._narrow), device)

    def _placed(self, fits: _Fits) -> dict[str, np.ndarray]:
        """The starts by coordinate, anchored where the problem's constraint on size is one on a coordinate."""
        problem, point = fits.problem, fits.problem.columns(fits.points.copy())
        if problem.size == "Linf":  # growth at the middle length stays, if the asymptote allows it
            linf, middle = fits.held.get("Linf", problem.fixed["Linf"]), float(np.median(self.animals.l1))
            share = problem.yearly_growth(fits.points, middle) / np.maximum(linf - middle, 1e-100)
            return point | {"K": -np.log1p(-np.clip(share, 1e-9, 0.9)), "anchor": np.zeros(len(share)) + linf}
        anchor = problem.at[SIZES.index(problem.size) - 1]
        return point | {"growth": problem.yearly_growth(fits.points, anchor), "anchor": np.full(len(fits.sets), anchor)}

    def _within_box(self, fits: _Fits) -> Estimates:
        """Local fits within every bound but one on Linf."""
        problem, point, (lower, upper) = fits.problem, self._placed(fits), fits.problem.box(self.least_s)
        held = {"growth" if name in SIZES else name: values for name, values in fits.held.items() if name != "Linf"}
        for name, low, high in zip(problem.coordinates, lower, upper, strict=True):
            point[name] = held[name] ** (1 + (name in SQUARED)) if name in held else np.clip(point[name], low, high)
        pinned = np.array([name in held for name in problem.coordinates]) | (lower == upper)
        strides = np.array([_STRIDES.get(name, math.inf) for name in problem.coordinates])
        rules = Rules(lower, upper, pinned, strides, *map(np.float64, fits.effort))
        objective = Francis(MeanIncrement(problem.clock), len(problem.coordinates) - len(ERRORS))
        solution = solve(objective, fits.batch, stack(*point.values()), fits.sets, rules)

        point = problem.columns(solution.x)
        if problem.model.seasonal:
            problem.model.fold(point, problem.ranges, np.array(fits.centre))
        x, cost = stack(*point.values()), np.where(solution.status == Status.NOT_FINITE, np.inf, solution.cost)
        return Estimates(x, self.problem.params(x), np.empty((len(x), 0)), cost, solution.status, solution.steps)

    def _solved(self, fits: _Fits) -> Estimates:
        """Local fits within all bounds. One that ends beyond a bound on Linf is made again on that bound."""
        problem, found = fits.problem, self._within_box(fits)
        if "Linf" in problem.constrained and "Linf" not in problem.fixed:
            linf = found.params[:, problem.names.index("Linf")]
            nearest = np.clip(linf, *problem.ranges["Linf"])
            if len(rows := np.flatnonzero((nearest != linf) & np.isfinite(found.cost))):
                found.put(rows, self._within_box(fits.again(found, rows).holding("Linf", nearest[rows])))
        return found

    def _polished(self, fits: _Fits, rivals: np.ndarray) -> Estimates:
        """The best of each run of fits that have the same number in `rivals`.

        It is fitted once more, because a start with far too small an s leaves the solver's steps so damped that it
        can stop short.
        """
        found = self._solved(fits)
        _, best = lowest(found.cost, rivals, found.converged)
        return self._solved(fits.again(found, best))

    def _of_all_animals(self, points: np.ndarray, centre: float = 0.5) -> _Fits:
        batch = self._batch(np.ones((1, self.n)), self._devices(len(points))[0])
        return _Fits(self.problem, batch, points, np.zeros(len(points), int), _SEARCH, centre)

    def search(self) -> tuple[Estimates, np.ndarray]:
        """The distinct optima, best first, and how many starts reached each."""

        def optima_of(found: Estimates) -> tuple[Estimates, np.ndarray]:
            sets = np.zeros(len(found.cost), int)
            _, best = lowest(found.cost, sets, found.converged)
            optima, _, reached = distinct(
                found.take(best), found.take(found.converged), sets[found.converged], np.zeros(1)
            )
            return optima, reached

        def from_each(points: np.ndarray) -> Estimates:
            return self._polished(self._of_all_animals(points), np.arange(len(points)))

        found = from_each(starts.grid(self.problem, self.animals))
        curves = optima_of(found)[0].x[:_CURVES_TRIED_AGAIN]
        points = np.concatenate([starts.with_scatter(self.problem, curve, starts.EVERY_SCATTER) for curve in curves])
        return optima_of(Estimates.join([found, from_each(points)]) if len(points) else found)

    def _best_of(self, copies: np.ndarray, points: np.ndarray, centre: float, device: Device) -> Estimates:
        """`points` is [start, coordinate], or [resample, start, coordinate] if each has its own."""
        every = np.broadcast_to(points, (len(copies), *points.shape[-2:])).reshape(-1, points.shape[-1])
        sets = np.arange(len(copies)).repeat(points.shape[-2])
        batch, effort = self._batch(copies, device), Effort.for_replicates(self.n)
        return self._polished(_Fits(self.problem, batch, every, sets, effort, centre), sets)

    def _climb(self, found: Estimates, copies: np.ndarray, centre: float, device: Device) -> None:
        """Improve `found` in place. Which animals pass for outliers depends on the curve, so each resample has its
        scatter shared out anew about its own, and in every way for as long as that leads to a better one.
        """
        rows = np.flatnonzero(found.converged)
        for turn in range(_MOST_CLIMBS):
            if not len(rows):
                return
            points = starts.about_own(self.problem, found.x[rows], every_way=turn > 0 or self.n < _RUGGED_BELOW)
            again = self._best_of(copies[rows], points, centre, device)
            better = again.converged & (self.n * np.log(found.cost[rows] / again.cost) > _A_GAIN)
            rows = rows[better]
            found.put(rows, again.take(better))

    def copies(self, seed: int, replicates: slice) -> np.ndarray:
        """[replicate, recapture]: how often each is drawn. With `id`, those of one animal are drawn together."""
        (keys,), size = draws.replicate_keys(seed, replicates), self._units.max() + 1
        return draws.tally(keys, np.zeros(size, int), np.full(size, size))[:, self._units].astype(np.float64, order="C")

    def refits(self, points: np.ndarray, seed: int, total: int, centre: float) -> Iterator[tuple[slice, Estimates]]:
        """The best fit of each resample from `points`. One that does not converge gets the whole grid."""
        devices = self._devices(total * len(points))

        def work(part: slice, device: Device) -> tuple[slice, Estimates]:
            copies = self.copies(seed, part)
            found = self._best_of(copies, points, centre, device)
            for row in np.flatnonzero(~found.converged):
                again = np.concatenate([found.x[row, None], starts.grid(self.problem, self.animals)])
                found.put([int(row)], self._best_of(copies[row, None], again, centre, device))
            if "p" in self.problem.terms and len(points) >= starts.THOROUGH:
                self._climb(found, copies, centre, device)
            few = np.count_nonzero(copies * self.animals.liberty, axis=1) < 2
            found.status[few] = Status.UNDERDETERMINED
            found.params[~found.converged] = found.x[~found.converged] = np.nan
            return part, found

        size = min(Tiling.choose(self.n, devices[0], self._narrow).sets, _MOST_IN_A_TASK)
        return spread(work, spans(total, size), devices)

    def profile(
        self, name: str, values: np.ndarray, points: np.ndarray, centre: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lowest equivalent RSS with one parameter held at each value, and its point."""
        which = np.arange(len(values)).repeat(len(points))
        fits = self._of_all_animals(np.tile(points, (len(values), 1)), centre)
        found = self._polished(replace(fits, effort=Effort.for_replicates(self.n)).holding(name, values[which]), which)
        return found.cost, found.x
