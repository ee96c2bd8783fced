"""Aged fish that are collapsed into cells, and the deviance of any data sets that share those."""

import functools
import itertools
from dataclasses import dataclass, replace

import jax
import numpy as np
from jax import Array

from jaxvbgf.ages.extended import kernel, law
from jaxvbgf.ages.extended.aged import AgedPart
from jaxvbgf.ages.extended.kernel import Cells, Sums
from jaxvbgf.ages.extended.law import Collapsed
from jaxvbgf.integration.marginal import LAPLACE, NODES_OF_A_CHECK, Rule, far_finer, rule, rules_for
from jaxvbgf.runtime.devices import Device, host
from jaxvbgf.runtime.kernels import Kernel, aligned, fetch, padded, roomy
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.dense import Evaluation
from jaxvbgf.summed.laws import PartDensity
from jaxvbgf.summed.part import STRICT
from jaxvbgf.summed.problem import Kind

_CELLS_IN_A_CALL, _MOST_IN_A_CALL = 4096, 16  # the latter in points
_SLOTS_A_CELL_COSTS, _MOST_SLOTS = 2, 24
_QUICKER_UNSCATTERED = 2  # times, where each unit is one cell, and so its sums need not be gathered
_NEXT_RULE_CHANGES = 0.02  # deviance


@Kernel
def _terms(aged_law: law.AgedLaw, x: Array, arrays: Collapsed) -> Array:
    with jax.numpy_rank_promotion("allow"):
        return aged_law.terms(list(x), arrays)


@dataclass(frozen=True, eq=False)
class InCells(AgedPart):
    @functools.cached_property
    def firsts(self) -> np.ndarray:
        """The first of the fish that share their age, covariates and units. A robust fit keeps all fish apart."""
        last = np.arange(self.data.n) if self.problem.scatter.robust else self.data.age
        changes = [np.diff(key) != 0 for key in (*self.data.covariates.arrays, last, *self.data.truncation_keys)]
        return np.flatnonzero(np.append(True, np.any(changes, axis=0)))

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
        changes = [np.diff(key[self.firsts]) != 0 for key in (*self.data.covariates.arrays, 0 * self.data.age)]
        runs = np.flatnonzero(np.append(True, np.any(changes, axis=0)))
        sizes = np.diff(runs, append=len(self.firsts))
        costs = {width: np.ceil(sizes / width).sum() * (width + _SLOTS_A_CELL_COSTS) for width in (1, 2, 4, 8)}
        if [len(runs)] == [grouping.units for grouping in self.problem.design.groupings] and sizes.max() <= _MOST_SLOTS:
            widest = int(sizes.max() + sizes.max() % 2)
            costs[widest] = len(runs) * widest / _QUICKER_UNSCATTERED
        width = 1 if self.structure.has_only_offsets else min(costs, key=costs.__getitem__)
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
            self.data.age[rows],
            np.ascontiguousarray(self.matrix[:, first]),
            [None] if self._unscattered else units,
            self.parents,
            np.array(self.problem.ages.centre),
            self.limits_of(rows),
        )

    def sums(self, responses: np.ndarray, fish: np.ndarray | None = None, units: np.ndarray | None = None) -> Sums:
        count = np.ones((1, self.data.n)) if fish is None else fish
        weight = count * self.data.weight

        def total(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values, self.firsts, axis=1)

        mean = total(weight * responses) / np.maximum(total(weight), 1e-300)
        squares = total(weight * (responses - mean.repeat(np.diff(self.firsts, append=self.data.n), axis=1)) ** 2)
        islands = self.structure.units[-1] if self.separable else 1
        copies = np.ones((1, islands)) if units is None else padded(units.astype(np.float64), islands, axis=1)
        columns = [*map(self._laid_out, (mean, squares, total(weight), total(count))), copies]
        sets = max(map(len, columns))
        return Sums(*(np.broadcast_to(column, (sets, *column.shape[1:])) for column in columns))

    @property
    def no_modes(self) -> np.ndarray:
        """Where the search for them starts, if nothing better is known."""
        return np.zeros(
            sum(len(varied) * count for varied, count in zip(self.structure.varied, self.structure.units, strict=True))
        )

    @property
    def work_of_a_point(self) -> int:
        return self.cells.age.size

    @property
    def in_a_call(self) -> int:
        """How many points."""
        return int(np.clip(2 ** (_CELLS_IN_A_CALL // self.work_of_a_point).bit_length() // 2, 1, _MOST_IN_A_CALL))

    @property
    def _rule(self) -> Rule:
        return rule(self.problem.ages.nodes, len(self.structure.varied[0]) if len(self.units) == 1 else 0)

    def rows(self, sums: Sums, tolerance: float, x: np.ndarray, sets: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """Those of `kernel.evaluate`."""

        def work(span: slice, device: Device) -> np.ndarray:
            lanes = np.minimum(np.arange(self.in_a_call) + span.start, span.stop - 1)
            structure = self.structure._replace(in_turn=device.platform == "cpu" and self._unscattered)
            of_lanes = Sums(*(column[sets[lanes]] for column in sums))
            arrays = x[lanes], modes[lanes], of_lanes, self.cells, self._rule, np.array(tolerance)
            return fetch(kernel.evaluate(device, structure, *arrays))[: span.stop - span.start]

        return np.concatenate(list(spread(work, spans(len(x), self.in_a_call), self.devices(len(x)))))

    def evaluate(
        self, drawn: Sums, tolerance: float, device: Device | None, x: np.ndarray, sets: np.ndarray, modes: np.ndarray
    ) -> Evaluation:
        size, end = x.shape[1], 1 + x.shape[1] + modes.shape[1]
        rows = self.rows(drawn, tolerance, x, sets, modes) if len(x) else np.empty((0, end))
        return Evaluation(rows[:, 0] + self.constant, rows[:, 1 : 1 + size], rows[:, 1 + size : end])

    # The integral over the units

    def _row_at(self, x: np.ndarray) -> np.ndarray:
        return self.rows(self.observed, STRICT, x[None], np.zeros(1, int), self.no_modes[None])[0]

    def rules(self, x: np.ndarray) -> list[Kind]:
        """From the first whose deviance the next one hardly changes. Two groupings get Laplace's approximation."""
        if not self.units:
            return []
        ladder = rules_for(len(self.problem.varied(0))) if len(self.units) == 1 else [LAPLACE]
        ages = self.problem.ages
        kinds: list[Kind] = [ages if nodes == ages.nodes else replace(ages, nodes=nodes) for nodes in ladder]
        deviances = (replace(self, problem=self.problem.with_kinds(kind))._row_at(x)[0] for kind in kinds)
        for place, (coarse, fine) in enumerate(itertools.pairwise(deviances) if kinds[1:] else ()):
            if abs(fine - coarse) < _NEXT_RULE_CHANGES:
                return kinds[place:]
        return kinds[-1:]

    def error_of_integral(self, x: np.ndarray) -> float:
        """Of two groupings, it is only that over the finer."""
        if not self.units:
            return 0.0
        axes, nodes, device = len(self.structure.varied[0]), self.problem.ages.nodes, self.devices(1)[0]
        arrays = x, self._row_at(x)[1 + len(x) :], self._of_one_data_set, self.cells
        coarse, fine = (
            float(fetch(kernel.beyond_laplace(device, self.structure, *arrays, rule(count, axes, NODES_OF_A_CHECK))))
            for count in (nodes, far_finer(nodes, axes))
        )
        return fine - coarse

    @property
    def knows_its_error(self) -> bool:
        return len(self.units) < 2

    # Each observation's term

    @property
    def _of_one_data_set(self) -> Sums:
        return Sums(*(np.ascontiguousarray(column[0]) for column in self.observed))

    @property
    def _collapsed(self) -> Collapsed:
        return Collapsed(self.cells, self._of_one_data_set, self._rule if self.units else None)

    def of_each(self, x: np.ndarray) -> np.ndarray:
        """The deviance of fish that share a unit is put on the first of them."""
        if not self.units:
            terms = fetch(_terms(host(), law.law_of(self), x, law.fish_by_fish(self)))
            return (terms + self.constants) * self.survey.observed
        found, terms = (
            self.constants * self.survey.observed,
            fetch(_terms(host(), law.law_of(self), x, self._collapsed)),
        )
        first_fish = np.unique(self.units[-1] * self.separable, return_index=True)[1]
        found[first_fish] += terms[: len(first_fish)]
        return found

    def density(self, points: np.ndarray, first_hidden: int) -> PartDensity:
        if self.units:
            observations = law.observations_of(self, self._collapsed, self.observed.copies.shape[1])
        else:
            observations = law.observations_of(self, law.fish_by_fish(self), self.data.n)
        return law.density_of(self, points, self._collapsed, observations)
