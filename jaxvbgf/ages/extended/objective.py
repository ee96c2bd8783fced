"""The fish collapsed into cells, and the deviance of any data sets that share those."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from jaxvbgf.ages.extended import kernel
from jaxvbgf.ages.extended.design import values_of
from jaxvbgf.ages.extended.edges import JUST_INSIDE, Edges
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.kernel import Cells, Structure, Sums
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.scatter import Limits
from jaxvbgf.ages.extended.survey import Survey
from jaxvbgf.integration.marginal import NODES_OF_A_CHECK, far_finer, rule
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.kernels import aligned, fetch, padded, roomy
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.dense import Dense, Evaluation

_CELLS_IN_A_CALL, _MOST_IN_A_CALL = 4096, 16  # the latter in points
_SLOTS_A_CELL_COSTS, _MOST_SLOTS = 2, 24
_QUICKER_UNSCATTERED = 2  # times, where each unit is one cell, and so its sums need not be gathered
STRICT = 1e-9  # the gain in deviance at which the search for the modes stops, where curvature is to be measured


@dataclass(frozen=True)
class Objective:
    problem: ExtendedProblem
    fish: ExtendedFish  # in their fixed order

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """[effect, fish]."""
        return self.problem.design.matrix(values_of(self.fish.covariates), self.fish.n)

    @functools.cached_property
    def units(self) -> list[np.ndarray]:
        """[grouping][fish]."""
        return [self.fish.covariates.factors[grouping.name].codes for grouping in self.problem.design.groupings]

    @functools.cached_property
    def firsts(self) -> np.ndarray:
        """The first of the fish that share their age, covariates and units. A robust fit keeps all fish apart."""
        last = np.arange(self.fish.n) if self.problem.robust else self.fish.age
        changes = [np.diff(key) != 0 for key in (*self.fish.covariates.arrays, last, *self.fish.truncation_keys)]
        return np.flatnonzero(np.append(True, np.any(changes, axis=0)))

    @functools.cached_property
    def structure(self) -> Structure:
        problem, design = self.problem, self.problem.design
        effects = tuple(len(design.places(name)) for name in problem.model.names)
        varied = tuple(tuple(problem.varied(i)) for i in range(len(design.groupings)))
        units = tuple(roomy(grouping.units) for grouping in design.groupings)
        return Structure(problem.model, problem.scatter, effects, varied, units, problem.origin)

    @functools.cached_property
    def edges(self) -> Edges:
        return Edges(self.problem, self.matrix)

    @functools.cached_property
    def parents(self) -> np.ndarray | None:
        if not self.problem.design.nested:
            return None
        parents = np.zeros(self.structure.units[0], np.int32)
        parents[self.units[0]] = self.units[1]
        return parents

    @functools.cached_property
    def _slots(self) -> tuple[int, np.ndarray, np.ndarray]:
        """How many slots a cell has; and for each of the `firsts`, its slot and its cell."""
        changes = [np.diff(key[self.firsts]) != 0 for key in (*self.fish.covariates.arrays, 0 * self.fish.age)]
        runs = np.flatnonzero(np.append(True, np.any(changes, axis=0)))
        sizes = np.diff(runs, append=len(self.firsts))
        costs = {width: np.ceil(sizes / width).sum() * (width + _SLOTS_A_CELL_COSTS) for width in (1, 2, 4, 8)}
        if [len(runs)] == [grouping.units for grouping in self.problem.design.groupings] and sizes.max() <= _MOST_SLOTS:
            widest = int(sizes.max() + sizes.max() % 2)
            costs[widest] = len(runs) * widest / _QUICKER_UNSCATTERED
        width = min(costs, key=costs.__getitem__)
        slot = (np.arange(len(self.firsts)) - runs.repeat(sizes)) % width
        return width, slot, np.cumsum(slot == 0) - 1

    @functools.cached_property
    def _unscattered(self) -> bool:
        """Whether there is one grouping, and each of its units is one cell."""
        return len(self.units) == 1 and np.array_equal(self._slots[2], self.units[0][self.firsts])

    def _laid_out(self, values: np.ndarray) -> np.ndarray:
        """[..., slot, cell], from a value for each of the `firsts`."""
        width, slot, cell = self._slots
        out = aligned((*values.shape[:-1], width, roomy(int(cell[-1]) + 1)))
        out[:] = 0
        out[..., slot, cell] = values
        return out

    @functools.cached_property
    def cells(self) -> Cells:
        """What is only padding repeats a fish, so that the curve is as finite there."""
        rows = self._laid_out(self.firsts + 1).astype(int) - 1
        first = np.where(rows[0] < 0, self.firsts[-1], rows[0])
        units = [unit[first].astype(np.int32) for unit in self.units]
        rows = np.where(rows < 0, first, rows)
        return Cells(
            self.fish.age[rows],
            np.ascontiguousarray(self.matrix[:, first]),
            [None] if self._unscattered else units,
            self.parents,
            np.array(self.problem.centre),
            self.limits_of(rows),
        )

    def limits_of(self, rows: np.ndarray) -> Limits | None:
        fish = self.fish
        return (
            None if fish.min_length is None else Limits.of(fish.min_length[rows], fish.weight[rows], self.problem.error)
        )

    @functools.cached_property
    def survey(self) -> Survey:
        return Survey(self.fish)

    def with_counts(self, counts: np.ndarray) -> Sums:
        """Of the observed lengths, with counts [data set, fish]. All the fish of a unit must have the same."""
        if not self.units:
            return self.sums(self.responses[None], fish=counts)
        return self.sums(self.responses[None], units=counts[:, np.unique(self.units[-1], return_index=True)[1]])

    @property
    def separable(self) -> bool:
        """Whether the units of the coarsest grouping are independent, as they are unless two groupings cross."""
        return len(self.units) == 1 or self.problem.design.nested

    def sums(self, responses: np.ndarray, fish: np.ndarray | None = None, units: np.ndarray | None = None) -> Sums:
        """Of responses [data set, fish]. Each fish, and each unit of the coarsest grouping, may have several copies."""
        count = np.ones((1, self.fish.n)) if fish is None else fish
        weight = count * self.fish.weight

        def total(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values, self.firsts, axis=1)

        mean = total(weight * responses) / np.maximum(total(weight), 1e-300)
        squares = total(weight * (responses - mean.repeat(np.diff(self.firsts, append=self.fish.n), axis=1)) ** 2)
        islands = self.structure.units[-1] if self.separable else 1
        copies = np.ones((1, islands)) if units is None else padded(units.astype(np.float64), islands, axis=1)
        columns = [*map(self._laid_out, (mean, squares, total(weight), total(count))), copies]
        sets = max(map(len, columns))
        return Sums(*(np.broadcast_to(column, (sets, *column.shape[1:])) for column in columns))

    @functools.cached_property
    def responses(self) -> np.ndarray:
        return self.problem.error.response(self.fish.length)

    @functools.cached_property
    def observed(self) -> Sums:
        if self.fish.measured_fish is None:
            return self.sums(self.responses[None])
        return self.with_counts(self.survey.observed[None])

    @functools.cached_property
    def constant(self) -> float:
        """The part of the deviance that no parameter changes."""
        if self.fish.measured_fish is None:
            return float(self.constants.sum())
        return float(self.constants @ self.survey.observed)

    @property
    def constants(self) -> np.ndarray:
        """Each fish's share of it."""
        stretch = self.problem.error.stretch(self.fish.length)
        return self.problem.scatter.constant - np.log(self.fish.weight * stretch**2)

    @property
    def no_modes(self) -> np.ndarray:
        """Where the search for them starts, if nothing better is known."""
        return np.zeros(
            sum(len(own) * count for own, count in zip(self.structure.varied, self.structure.units, strict=True))
        )

    @property
    def work_of_a_point(self) -> int:
        return self.cells.age.size

    @property
    def in_a_call(self) -> int:
        """How many points."""
        return int(np.clip(2 ** (_CELLS_IN_A_CALL // self.work_of_a_point).bit_length() // 2, 1, _MOST_IN_A_CALL))

    def devices(self, evaluations: int) -> list[Device]:
        return find_devices(self.problem.device, evaluations * self.work_of_a_point)

    def call(self, device: Device, sums: Sums, sets: np.ndarray, x: np.ndarray, *others: np.ndarray) -> np.ndarray:
        """The kernel's rows for as many points as a call takes. The `others` are their modes, and the tolerance."""
        (modes, tolerance), axes = others, len(self.structure.varied[0]) if len(self.units) == 1 else 0
        structure = self.structure._replace(in_turn=device.platform == "cpu" and self._unscattered)
        own, nodes = Sums(*(column[sets] for column in sums)), rule(self.problem.nodes, axes)
        return fetch(kernel.evaluate(device, structure, x, modes, own, self.cells, nodes, tolerance))

    def rows(self, sums: Sums, tolerance: float, x: np.ndarray, sets: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """Those of `kernel.evaluate`."""

        def work(part: slice, device: Device) -> np.ndarray:
            lanes = np.minimum(np.arange(self.in_a_call) + part.start, part.stop - 1)
            rows = self.call(device, sums, sets[lanes], x[lanes], modes[lanes], np.array(tolerance))
            return rows[: part.stop - part.start]

        return np.concatenate(list(spread(work, spans(len(x), self.in_a_call), self.devices(len(x)))))

    def evaluate(self, sums: Sums, tolerance: float, x: np.ndarray, sets: np.ndarray, modes: np.ndarray) -> Evaluation:
        size, end = x.shape[1], 1 + x.shape[1] + modes.shape[1]
        rows = self.rows(sums, tolerance, x, sets, modes) if len(x) else np.empty((0, end))
        return Evaluation(rows[:, 0] + self.constant, rows[:, 1 : 1 + size], rows[:, 1 + size : end])

    def error_of_integral(self, x: np.ndarray) -> float:
        """What a far finer rule adds to the deviance of a point. Of two groupings, it is only over the finer."""
        axes, nodes, device = len(self.structure.varied[0]), self.problem.nodes, self.devices(1)[0]
        (row,) = self.rows(self.observed, STRICT, x[None], np.zeros(1, int), self.no_modes[None])
        arrays = x, row[1 + len(x) :], Sums(*(column[0] for column in self.observed)), self.cells
        own, finer = (
            float(fetch(kernel.beyond_laplace(device, self.structure, *arrays, rule(count, axes, NODES_OF_A_CHECK))))
            for count in (nodes, far_finer(nodes, axes))
        )
        return finer - own

    @functools.cached_property
    def scales(self) -> np.ndarray:
        """For each of the curve's parameters, a gross change in it as it is fitted. A user's own may be lengths."""
        own = [p.positive or p.seasonal or self.problem.model.built_in for p in self.problem.model.parameters]
        return np.where(own, 1.0, max(self.fish.length.max(), self.fish.age.max(), 1))

    @functools.cached_property
    def metric(self) -> np.ndarray:
        """A step's squared length is the mean square of what it does to the fish's own parameters."""
        problem, metric = self.problem, np.eye(self.problem.size)
        for i, name in enumerate(problem.model.names):
            own = problem.design.places(name)
            columns, places = (
                np.vstack([np.ones(self.fish.n), self.matrix[own]]),
                [i, *np.add(own, len(self.scales), dtype=int, casting="unsafe")],
            )
            metric[np.ix_(places, places)] = columns @ columns.T / (self.fish.n * self.scales[i] ** 2)
        for i, place in enumerate(problem.root_places):
            rows, _ = np.tril_indices(len(problem.varied(i)))
            metric[place, place] = np.diag(self.scales[problem.varied(i)][rows] ** -2.0)
        return metric

    def _gross_changes(self, x: np.ndarray, grouping: int) -> np.ndarray:
        """In each parameter that varies by a grouping."""
        return np.where(self.scales > 1, np.abs(x[: len(self.scales)]), 1)[self.problem.varied(grouping)]

    def with_spreads(self, x: np.ndarray, sd: float) -> np.ndarray:
        roots = [np.diag(sd * self._gross_changes(x, i)) for i in range(len(self.units))]
        return self.problem.with_roots(x, roots)

    def off_the_edge(self, x: np.ndarray) -> np.ndarray:
        """An SD of 0, or a correlation of ±1, has no slope away from it. So no fit may start there.

        Nor may one start where a level rests on a limit, as the curvature cannot be measured across that.
        """
        x = self.edges.brought_back(x[None], JUST_INSIDE)[0]
        roots = self.problem.roots(x)
        for i, root in enumerate(roots):
            least = np.maximum(0.01 * self._gross_changes(x, i), 0.15 * np.linalg.norm(root, axis=1))
            np.fill_diagonal(root, np.copysign(np.maximum(np.abs(np.diag(root)), least), np.diag(root)))
        return self.problem.with_roots(x, roots)

    def onto_the_edge(self, x: np.ndarray) -> np.ndarray:
        """With what only rounding keeps from an SD of 0, or a correlation of ±1, set to 0."""
        roots = self.problem.roots(x)
        for i, root in enumerate(roots):
            least = np.maximum(1e-4 * self._gross_changes(x, i), 5e-3 * np.linalg.norm(root, axis=1))
            root[np.linalg.norm(root, axis=1) < least] = 0
            np.fill_diagonal(root, np.diag(root) * (np.abs(np.diag(root)) >= least))
        return self.problem.with_roots(x, roots)

    def solver(self, sums: Sums | None = None, tolerance: float = STRICT) -> Dense:
        """By default, of the observed lengths."""
        problem, others = self.problem, np.full(self.problem.size - self.problem.sigma_place, np.inf)
        lower, upper = problem.box
        evaluate = functools.partial(self.evaluate, self.observed if sums is None else sums, tolerance)
        # Noiseless fish would take σ to 0.
        floor = np.append(math.log(1e-7 * self.typical_response), -others[1:])
        return Dense(evaluate, np.append(lower, floor), np.append(upper, others), self.metric)

    @functools.cached_property
    def typical_response(self) -> float:
        """On the scale of σ."""
        spread = self.problem.error.spread(self.responses)
        return float(
            np.median(self.fish.length * self.problem.error.stretch(self.fish.length) / spread * self.fish.weight**0.5)
        )
