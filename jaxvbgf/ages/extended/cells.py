"""Aged fish that are collapsed into cells, and the deviance of any data sets that share those."""

import functools
import itertools
from dataclasses import dataclass, replace

import jax
import numpy as np
from jax import Array

from jaxvbgf.ages.extended import fisher, kernel, law
from jaxvbgf.ages.extended.aged import AgedPart
from jaxvbgf.ages.extended.kernel import Cells, Sums, Tables
from jaxvbgf.ages.extended.law import Collapsed
from jaxvbgf.caching import cached_property
from jaxvbgf.integration.marginal import LAPLACE, NODES_OF_A_CHECK, SMOOTH, Rule, far_finer, rule, rules_for
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.parameters.growth import NEVER, Form
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.parameters.ridge import AlongTheRidge
from jaxvbgf.resampling import slot_sums
from jaxvbgf.runtime.devices import Device, host
from jaxvbgf.runtime.kernels import Kernel, aligned, bucket, fetch, padded, roomy
from jaxvbgf.runtime.threads import spread
from jaxvbgf.solver.dense_queue import room_for
from jaxvbgf.summed.laws import PartDensity
from jaxvbgf.summed.problem import Kind
from jaxvbgf.summed.total import Term

_FEW_CELLS, _FEW_SLOTS = 16, 32  # up to the first, the slots are padded to the second, or to twice that, and so on
_SLOTS_A_CELL_COSTS, _MOST_SLOTS = 2, 24
_QUICKER_UNSCATTERED = 2  # times, where each unit is one cell, and so its sums need not be gathered
_WORK_OF_UNITS = 8  # times that of the same fish without
_NEXT_RULE_CHANGES = 0.02  # deviance


@Kernel
def _terms(aged_law: law.AgedLaw, x: Array, arrays: Collapsed) -> Array:
    with jax.numpy_rank_promotion("allow"):
        return aged_law.terms(list(x), arrays)


@dataclass(frozen=True, eq=False)
class InCells(AgedPart):
    @cached_property
    def firsts(self) -> np.ndarray:
        """The first of the fish that share their age, covariates and units. A robust fit keeps all fish apart."""
        last = np.arange(self.data.n) if self.problem.scatter.robust else self.data.age
        changes = [np.diff(key) != 0 for key in (*self.data.covariates.arrays, last, *self.data.truncation_keys)]
        return np.flatnonzero(np.append(True, np.any(changes, axis=0)))

    @cached_property
    def parents(self) -> np.ndarray | None:
        if not self.problem.design.nested:
            return None
        parents = np.zeros(self.structure.units[0], np.int32)
        parents[self.units[0]] = self.units[1]
        return parents

    @cached_property
    def _slots(self) -> tuple[int, np.ndarray, np.ndarray]:
        """How many slots a cell has; and for each of the `firsts`, its slot and its cell."""
        changes = [np.diff(key[self.firsts]) != 0 for key in (*self.data.covariates.arrays, 0 * self.data.age)]
        runs = np.flatnonzero(np.append(True, np.any(changes, axis=0)))
        sizes = np.diff(runs, append=len(self.firsts))
        width = self._width_for_units(sizes) if self.units else self._width_for(sizes)
        slot = (np.arange(len(self.firsts)) - runs.repeat(sizes)) % width
        return width, slot, np.cumsum(slot == 0) - 1

    def _width_for(self, sizes: np.ndarray) -> int:
        """The quickest, for so many ages in each row of the design. To spread a cell over the effects takes time."""
        cost_of_a_cell, together = 3 + room_for(self.size) ** 2 / 16, fisher.SLOTS_TOGETHER
        widths = np.unique([1, 2, *together * np.geomspace(1, max(sizes.max() / together, 1) + 1, 24).astype(int)])
        counted, repeats = np.unique(sizes, return_counts=True)
        cells = -(-counted // widths[:, None]) @ repeats
        return int(widths[np.argmin([*map(roomy, cells.tolist())] * (widths + cost_of_a_cell))])

    def _width_for_units(self, sizes: np.ndarray) -> int:
        costs = {width: np.ceil(sizes / width).sum() * (width + _SLOTS_A_CELL_COSTS) for width in (1, 2, 4, 8)}
        if [len(sizes)] == [
            grouping.units for grouping in self.problem.design.groupings
        ] and sizes.max() <= _MOST_SLOTS:
            widest = int(sizes.max() + sizes.max() % 2)
            costs[widest] = len(sizes) * widest / _QUICKER_UNSCATTERED
        return 1 if self.structure.has_only_offsets else min(costs, key=costs.__getitem__)

    @cached_property
    def _shape(self) -> tuple[int, int]:
        """[slot, cell], with padding, so that most small data share their compiled code."""
        width, _, cell = self._slots
        cells = roomy(int(cell[-1]) + 1)
        return width if self.units or cells > _FEW_CELLS else bucket(width, _FEW_SLOTS), cells

    @cached_property
    def _unscattered(self) -> bool:
        """Whether there is one grouping, and each of its units is one cell."""
        return len(self.units) == 1 and np.array_equal(self._slots[2], self.units[0][self.firsts])

    def _laid_out(self, values: np.ndarray) -> np.ndarray:
        """[..., slot, cell], from a value for each of the `firsts`."""
        _, slot, cell = self._slots
        out = aligned((*values.shape[:-1], *self._shape))
        out[:] = 0
        out[..., slot, cell] = values
        return out

    @cached_property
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

    def sums(self, responses: np.ndarray, fish: np.ndarray | None = None, units: np.ndarray | None = None) -> Tables:
        count = np.ones((1, self.data.n)) if fish is None else fish
        weight = count * self.data.weight

        def total(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values, self.firsts, axis=1)

        mean = total(weight * responses) / np.maximum(total(weight), 1e-300)
        squares = total(weight * (responses - mean.repeat(np.diff(self.firsts, append=self.data.n), axis=1)) ** 2)
        table = self._laid_out(np.stack(np.broadcast_arrays(mean, squares, total(weight), total(count)), axis=1))
        copies = np.ones((1, self._islands)) if units is None else padded(1.0 * units, self._islands, axis=1)
        sets = max(len(table), len(copies))
        return Tables(*(np.broadcast_to(array, (sets, *array.shape[1:])) for array in (table, copies)))

    @property
    def _islands(self) -> int:
        return self.structure.units[-1] if self.separable else 1

    # Data sets that a kernel draws

    @cached_property
    def slot_of_fish(self) -> np.ndarray:
        """Its place in a flattened [slot, cell]."""
        _, slot, cell = self._slots
        return (slot * self._shape[1] + cell).repeat(np.diff(self.firsts, append=self.data.n)).astype(np.int32)

    @cached_property
    def _as_caught(self) -> slot_sums.Observed:
        deviations = self.responses - self._of_one_data_set.mean.ravel()[self.slot_of_fish]
        return slot_sums.Observed.of(self.slot_of_fish, self.data.weight, deviations)

    @cached_property
    def _of_unit_variance(self) -> slot_sums.Observed:
        return slot_sums.Observed.of(self.slot_of_fish, self.data.weight, self.data.weight**-0.5)

    def fish_drawn(self, device: Device, rows: int, keys: np.ndarray) -> Tables:
        """The `sums` of a `draws.tally` of the fish, as the first of so many rows."""
        program, means = slot_sums.Program(False, device.platform != "cpu"), self._of_one_data_set.mean[None]
        arrays = padded(keys, rows), means, np.ones_like(means), self._as_caught, np.int32(len(keys))
        return Tables(slot_sums.draw(device, program, *arrays), np.ones((rows, self._islands)))

    def lengths_drawn(self, device: Device, rows: int, keys: np.ndarray, means: np.ndarray, sds: np.ndarray) -> Tables:
        """The `sums` of normal responses, from the streams that start at these keys, as the first of so many rows.

        Their means and SDs are [data set, one of the `firsts`]. With no units, one row of means serves for all.
        """
        program = slot_sums.Program(True, device.platform != "cpu")
        means, sds = self._laid_out(means), padded(self._laid_out(sds), rows)
        means = padded(means, rows) if self.units else means
        arrays = padded(keys, rows), means, sds, self._of_unit_variance, np.int32(len(keys))
        return Tables(slot_sums.draw(device, program, *arrays), np.ones((rows, self._islands)))

    # Its deviance

    @property
    def work_of_a_point(self) -> int:
        slots = self._slots[0] * self._shape[1]
        return _WORK_OF_UNITS * slots if self.units else slots + self._shape[1] * room_for(self.size) ** 2 // 16

    @property
    def _rule(self) -> Rule:
        return rule(self.problem.ages.nodes, len(self.structure.varied[0]) if len(self.units) == 1 else 0)

    @cached_property
    def term(self) -> Term:  # type: ignore[override]
        if self.units:
            integrated = kernel.Integrated(self.with_real_zero)
            return Term(integrated, (self.cells, self._rule), self.size, None, self.constant, integrated.mode_count)
        problem, room = self.problem, room_for(self.size)
        is_of_the_paper = self._is_of_the_paper
        function = fisher.Fisher(problem.scatter, None if is_of_the_paper else self.with_real_zero._replace(effects=()))
        of_curve = problem.slots if is_of_the_paper else list(range(len(problem.curve_names)))
        of_effects = [of_curve[problem.places[effect.parameter]] for effect in problem.design.effects]
        predictor_of = np.array([*of_curve, *of_effects, *function.of_the_curve + np.arange(problem.scatter.size)])
        matrix = np.ones((self.size, self._shape[1]))
        matrix[len(of_curve) : problem.shared_size] = self.cells.design
        design = fisher.Design(
            self.cells._replace(design=np.empty(0)),
            padded(matrix, room),
            padded(predictor_of.astype(np.int32), room),
            np.array(self._slots[0], np.int32),
            problem.form if is_of_the_paper else Form(*np.zeros((3, 1))),
            np.array(problem.limits("NGT") if "NGT" in problem.curve_names else UNBOUNDED, np.float64),
            reference_ages=np.full(self._shape[1], NEVER),
            shift=np.zeros(()),
        )
        return Term(function, design, room, constant=self.constant)

    @property
    def _is_of_the_paper(self) -> bool:
        """Whether its curve is in the five coordinates of `growth.py`."""
        return self.problem.is_of_the_paper and self.problem.origin != Origin.L0

    def along_the_ridge(self) -> tuple[Term, AlongTheRidge] | None:
        if self.units or not self._is_of_the_paper or self.problem.ages.in_joint:
            return None
        counts, cells, design = self._of_one_data_set.fish, int(self._slots[2][-1]) + 1, self.term.arrays
        count = counts.sum(axis=0)[:cells]
        age = np.sum(counts * self.cells.age, axis=0)[:cells] / count
        ridge = AlongTheRidge(self.problem, self.cells.design[:, :cells], age, count, float(self.data.age.max()))
        of_cells = np.minimum(np.arange(self._shape[1]), cells - 1)
        design = design._replace(
            matrix=np.ascontiguousarray(ridge.rows(design.matrix[:, :cells])[:, of_cells]),
            form=ridge.on_the_clock.form,
            reference_ages=ridge.reference_ages[of_cells],
            shift=np.array(ridge.shift),
        )
        return self.term._replace(arrays=design), ridge

    # The integral over the units

    def rules(self, x: np.ndarray) -> list[Kind]:
        """From the first whose deviance the next one hardly changes. Two groupings get Laplace's approximation."""
        if not self.units:
            return []
        ladder = rules_for(len(self.problem.varied(0))) if len(self.units) == 1 else [LAPLACE]
        ages = self.problem.ages
        kinds: list[Kind] = [ages if nodes == ages.nodes else replace(ages, nodes=nodes) for nodes in ladder]
        deviances = (
            replace(self, problem=self.problem.with_kinds(kind)).evaluate(x[None]).deviance[0] for kind in kinds
        )
        for place, (coarse, fine) in enumerate(itertools.pairwise(deviances) if kinds[1:] else ()):
            if abs(fine - coarse) < _NEXT_RULE_CHANGES:
                return kinds[place:]
        return kinds[-1:]

    def error_of_integral(self, x: np.ndarray) -> float:
        """Of two groupings, it is only that over the finer."""
        if not self.units:
            return 0.0
        nodes = self.problem.ages.nodes
        cheapest = replace(self, problem=self.problem.smoothed()) if len(self.units) == 1 else self
        counts = nodes, far_finer(nodes, len(self.structure.varied[0]))
        work = functools.partial(self._beyond_laplace, x, cheapest.evaluate(x[None]).modes[0])
        coarse, fine = spread(work, counts, self.devices(1))
        return fine - coarse

    def _beyond_laplace(self, x: np.ndarray, modes: np.ndarray, nodes: int, device: Device) -> float:
        by = rule(nodes, len(self.structure.varied[0]), NODES_OF_A_CHECK)
        return float(
            fetch(kernel.beyond_laplace(device, self.structure, x, modes, self._of_one_data_set, self.cells, by))
        )

    def compile_checks(self, x: np.ndarray) -> None:
        if self.units:
            self._beyond_laplace(x, np.zeros(self.term.mode_count), SMOOTH, self.devices(1)[0])

    @property
    def knows_its_error(self) -> bool:
        return len(self.units) < 2

    # Each observation's term

    @property
    def _of_one_data_set(self) -> Sums:
        return Tables(*(np.ascontiguousarray(array[0]) for array in self.observed)).sums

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
