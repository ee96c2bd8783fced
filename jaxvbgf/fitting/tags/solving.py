"""Search, refit and profile a fit to tags, on the solver that fits length at age."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from jaxvbgf.fitting.estimates import Effort, Estimates, lowest
from jaxvbgf.fitting.local import STRIDES
from jaxvbgf.fitting.optima import distinct
from jaxvbgf.fitting.tags.problem import SIZES, TagProblem
from jaxvbgf.likelihoods.increments import ERRORS, SQUARED, Francis
from jaxvbgf.models.base import product, stack
from jaxvbgf.models.bertalanffy import times_of_year
from jaxvbgf.models.increments import MeanIncrement
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.samples.recaptures import Recaptures
from jaxvbgf.solver.batch import DataSets, pack, solve
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.step import Rules
from jaxvbgf.solver.tiling import Tiling

_SEARCH = Effort(1e-13, 2000)
_STRIDES = STRIDES | {"K": 1.0, "p": 0.1}
_MOST_IN_A_TASK = 256  # replicates
# With ν or p, one animal fitted exactly makes the likelihood infinite as s falls to 0. So s has a floor, as a
# share of the SD of the increments.
LEAST_S = 0.01


@dataclass(frozen=True)
class TagWork:
    """A problem and its animals, which are in their fixed order. Resamples are rows [resample, animal] of copies."""

    problem: TagProblem
    animals: Recaptures

    @property
    def n(self) -> int:
        return len(self.animals.l1)

    @property
    def least_s(self) -> float:
        unbounded = {"nu", "p"} & set(self.problem.terms)
        return float(self.animals.increment.std()) * (LEAST_S if unbounded else 1e-7)

    def _devices(self, fits: int) -> list[Device]:
        return find_devices(self.problem.device, fits * self.n)

    def _data_sets(self, copies: np.ndarray) -> DataSets:
        animals, year = self.animals, math.floor(self.animals.t1.min())
        design = {"l1": animals.l1, "t1": animals.t1 - year, "t2": animals.t2 - year, "increment": animals.increment}
        drawn = np.where(copies > 0, animals.increment, np.nan)
        reach = np.maximum(np.nanmax(drawn, axis=1) - np.nanmin(drawn, axis=1), self.least_s)
        response = {"copies": copies, "per_range": np.broadcast_to(1 / reach[:, None], copies.shape)}
        repeated = (*design, "per_range")
        return DataSets({name: row[None] for name, row in design.items()}, response, np.zeros(len(copies)), repeated, True)

    def _solved(
        self,
        problem: TagProblem,
        data: DataSets,
        points: np.ndarray,
        sets: np.ndarray,
        effort: Effort,
        centre: float,
        device: Device,
        held: Mapping[str, np.ndarray],
    ) -> Estimates:
        """Local fits. `held` gives each its own value of a parameter that `problem` fixes."""
        values, point, (lower, upper) = (
            problem.fixed | dict(held),
            problem.columns(points.copy()),
            problem.box(self.least_s),
        )
        if problem.size == "Linf":  # growth at the middle length stays, if the asymptote allows it
            middle = float(np.median(self.animals.l1))
            share = problem.yearly_growth(points, middle) / np.maximum(values["Linf"] - middle, 1e-100)
            point["K"], point["anchor"] = -np.log1p(-np.clip(share, 1e-9, 0.9)), np.zeros(len(points)) + values["Linf"]
        else:
            anchor = problem.at[SIZES.index(problem.size) - 1]
            point["growth"], point["anchor"] = problem.yearly_growth(points, anchor), np.full(len(points), anchor)
        own = {"growth" if name in SIZES else name: value for name, value in held.items() if name != "Linf"}
        for name, low, high in zip(problem.coordinates, lower, upper, strict=True):
            point[name] = own[name] ** (2 if name in SQUARED else 1) if name in own else np.clip(point[name], low, high)
        pinned = np.array([name in own for name in problem.coordinates]) | (lower == upper)
        strides = np.array([_STRIDES.get(name, math.inf) for name in problem.coordinates])
        rules = Rules(lower, upper, pinned, strides, np.float64(effort.tolerance), np.float64(effort.max_steps))
        objective = Francis(MeanIncrement(problem.model), len(problem.coordinates) - len(ERRORS))
        solution = solve(objective, pack(data, device), stack(*point.values()), sets, rules)

        point = problem.columns(solution.x)
        problem.model.fold(point, {"ts": (0, 0), **problem.ranges}, np.array(centre))
        x, cost = stack(*point.values()), np.where(solution.status == Status.NOT_FINITE, np.inf, solution.cost)
        return Estimates(x, self.problem.params(x), np.empty((len(x), 0)), cost, solution.status, solution.steps)

    def _refine(
        self, data: DataSets, points: np.ndarray, sets: np.ndarray, effort: Effort, centre: float, device: Device
    ) -> Estimates:
        """Local fits within all bounds. One that ends beyond a bound on Linf is made again on that bound."""
        problem = self.problem
        found = self._solved(problem, data, points, sets, effort, centre, device, {})
        if "Linf" in problem.constrained and "Linf" not in problem.fixed:
            linf = found.params[:, problem.names.index("Linf")]
            nearest = np.clip(linf, *problem.ranges["Linf"])
            if len(rows := np.flatnonzero((nearest != linf) & np.isfinite(found.cost))):
                on_bound, held = problem.holding("Linf", 1.0), {"Linf": nearest[rows]}
                found.put(rows, self._solved(on_bound, data, found.x[rows], sets[rows], effort, centre, device, held))
        return found

    def grid(self) -> np.ndarray:
        """Starts over the rate, the seasons, and the share of the scatter that each error term takes."""
        problem, animals, ranges = self.problem, self.animals, self.problem.ranges
        growth = float(animals.increment @ animals.liberty / (animals.liberty @ animals.liberty))
        variance = float(np.var(animals.increment - growth * animals.liberty)) + self.least_s**2
        rates = -np.log1p(-np.clip(abs(growth) / animals.l1.max() * np.array([0.3, 2]), 0.01, 0.8))
        axes = {"K": rates, "nu": [0.01, 0.25] if "nu" in problem.terms else [0.0]}
        axes["p"] = np.array([0.005, 0.1] if "p" in problem.terms else [0.0])
        if problem.model.season:
            stops = "NGT" in ranges
            axes["ts"] = times_of_year(12 if stops else 6, ranges)
            axes["NGT" if stops else "C"] = np.array([0.1, 0.35, 0.6] if stops else [0.5])
        point = dict(zip(axes, product(*axes.values()), strict=True))
        point |= {"growth": np.array(growth), "s": variance / np.where(point["nu"] > 0.1, 4, 1), "m": np.zeros(1)}
        return stack(*(point[name] for name in problem.coordinates), np.median(animals.l1))

    def search(self) -> tuple[Estimates, np.ndarray, int]:
        """The distinct optima, best first; how many starts reached each; and how many were tried."""
        grid, data = self.grid(), self._data_sets(np.ones((1, self.n)))
        sets, (device, *_) = np.zeros(len(grid), int), self._devices(len(grid))
        found = self._refine(data, grid, sets, _SEARCH, 0.5, device)
        _, rows = lowest(found.cost, sets, found.converged)
        optima, _, reached = distinct(found.take(rows), found.take(found.converged), sets[found.converged], data.offset)
        return optima, reached, len(grid)

    def spare_starts(self, optima: np.ndarray, count: int) -> np.ndarray:
        """The estimate, the next optima, and starts from all over the grid."""
        grid, first = self.grid(), optima[: (count + 1) // 2]
        scattered = np.argsort(np.arange(1, len(grid) + 1) * (math.sqrt(5) - 1) / 2 % 1)
        return np.concatenate([first, grid[scattered[: count - len(first)]]])

    def _best_of(self, copies: np.ndarray, points: np.ndarray, centre: float, device: Device) -> Estimates:
        sets = np.arange(len(copies)).repeat(len(points))
        starts, effort = np.tile(points, (len(copies), 1)), Effort.for_replicates(self.n)
        found = self._refine(self._data_sets(copies), starts, sets, effort, centre, device)
        return found.take(lowest(found.cost, sets, found.converged)[1])

    def copies(self, seed: int, replicates: slice) -> np.ndarray:
        """[replicate, animal]: how often each is drawn."""
        (keys,), everyone = draws.replicate_keys(seed, replicates), np.full(self.n, self.n)
        return draws.tally(keys, np.zeros(self.n, int), everyone).astype(np.float64)

    def refits(self, points: np.ndarray, seed: int, total: int, centre: float) -> Iterator[tuple[slice, Estimates]]:
        """The best fit of each resample from `points`. One that does not converge gets the whole grid."""
        devices = self._devices(total * len(points))

        def work(part: slice, device: Device) -> tuple[slice, Estimates]:
            copies = self.copies(seed, part)
            found = self._best_of(copies, points, centre, device)
            for row in np.flatnonzero(~found.converged):
                starts = np.concatenate([found.x[row, None], self.grid()])
                found.put([int(row)], self._best_of(copies[row, None], starts, centre, device))
            few = (copies * (self.animals.liberty > 0) > 0).sum(axis=1) < 2
            found.status[few] = Status.UNDERDETERMINED
            found.params[~found.converged] = found.x[~found.converged] = np.nan
            return part, found

        return spread(work, spans(total, min(Tiling.choose(self.n, devices[0], True).sets, _MOST_IN_A_TASK)), devices)

    def profile(
        self, name: str, values: np.ndarray, points: np.ndarray, centre: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lowest equivalent RSS with one parameter held at each value, and its point."""
        job, data = np.arange(len(values)).repeat(len(points)), self._data_sets(np.ones((1, self.n)))
        starts, (device, *_) = np.tile(points, (len(values), 1)), self._devices(len(job))
        held = self.problem.holding(name, 1.0)
        found = self._solved(held, data, starts, np.zeros_like(job), _SEARCH, centre, device, {name: values[job]})
        _, rows = lowest(found.cost, job, found.converged)
        return found.cost[rows], found.x[rows]
