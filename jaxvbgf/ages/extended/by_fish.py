"""Aged fish that are scored one by one, which gives a curvature with each evaluation.

Misread ages need that. The shares of their true ages are the last coordinates of a point, and many end on their bound
of 0. They need no other constraint: with 2·n·(their sum − 1) added to the deviance, they sum to 1 at the optimum.
"""

import functools
from dataclasses import dataclass, field

import numpy as np

from jaxvbgf.ages.extended import law, scores
from jaxvbgf.ages.extended.aged import AgedPart
from jaxvbgf.ages.extended.kernel import Cells, Sums
from jaxvbgf.ages.extended.readers import TrueAges
from jaxvbgf.ages.extended.scores import OFFSET_NODES_OF_A_CHECK, Fish, Program, Readings
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.kernels import fetch, padded, roomy
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.dense import Evaluation
from jaxvbgf.summed.laws import PartDensity
from jaxvbgf.summed.problem import Kind

_WORK_IN_A_CALL = 2**17


@dataclass(frozen=True, eq=False)
class ByFish(AgedPart):
    """Data sets differ in their copies of the fish, and seldom in their lengths. It allows no varying parameters."""

    _at_start: dict[bytes, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @property
    def true(self) -> TrueAges:
        assert self.problem.ages.true_ages is not None
        return self.problem.ages.true_ages

    @property
    def _room(self) -> int:
        return max(roomy(self.data.n), 128) if self.problem.ages.in_joint else roomy(self.data.n)

    @functools.cached_property
    def _true_ages(self) -> np.ndarray:
        """With padding, so that data of about the same ages share their compiled code."""
        return np.pad(self.true.ages, (0, -len(self.true.ages) % 8), "edge")

    def _readings(self) -> Readings:
        assert self.data.readings is not None
        given, extra = self.data.readings.T, (0, len(self._true_ages) - len(self.true.ages))
        if self.true.whole:
            features = np.pad(np.sum(given[:, None] == self.true.ages[:, None], axis=0), (extra, (0, 0)))
        else:
            features = np.array([np.sum(~np.isnan(given), axis=0), *np.nansum([given, given**2], axis=1)])
        scales = np.pad(self.true.scales, extra, "edge")
        return Readings(self._true_ages, scales, padded(1.0 * features, self._room, axis=1))

    @functools.cached_property
    def arrays(self) -> Fish:
        fish, rows, misread = self.data, np.minimum(np.arange(self._room), self.data.n - 1), self.problem.misread
        age = fish.age[None, rows]
        if misread:
            since_birthday = fish.since_birthday[rows] if fish.since_birthday.any() else np.zeros(1)
            age = self._true_ages[:, None] / fish.per_year + since_birthday
        design, units = np.ascontiguousarray(self.matrix[:, rows]), [unit[rows].astype(np.int32) for unit in self.units]
        cells = Cells(age, design, units, None, np.array(self.problem.ages.centre), self.limits_of(rows))
        mean, weight, each = (padded(one, self._room) for one in (self.responses, fish.weight, np.ones(fish.n)))
        return Fish(cells, Sums(mean, np.zeros(1), weight, each, each), self._readings() if misread else None)

    @property
    def _program(self) -> Program:
        return Program(self.structure, self.problem.misread and self.true.whole)

    def sums(self, responses: np.ndarray, fish: np.ndarray | None = None, units: np.ndarray | None = None) -> Sums:
        """[data set, fish]: `copies` is how much each counts in all, and `fish` how much within its unit."""
        within = padded(np.ones((1, self.data.n)) if fish is None else 1.0 * fish, self._room, axis=1)
        copies = within if units is None else within * units[:, self.arrays.cells.units[0]]
        means = np.broadcast_to(padded(responses, self._room, axis=1), copies.shape)
        within = np.broadcast_to(within if self.units else self.arrays.lengths.fish, copies.shape)
        of_no_cell = np.empty((len(copies), 0))  # these are the same in all, and are in `arrays`
        return Sums(mean=means, squares=of_no_cell, weight=of_no_cell, fish=within, copies=copies)

    @property
    def constants(self) -> np.ndarray:
        if self.data.readings is None or not self.problem.misread or self.true.whole:
            return super().constants
        return super().constants + np.sum(~np.isnan(self.data.readings), axis=1) * np.log(2 * np.pi)

    @property
    def work_of_a_point(self) -> int:
        return len(self.arrays.cells.age) * self._room

    @property
    def _in_a_call(self) -> int:
        """How many points."""
        most = 1 if self.units else 8 if self.problem.misread else 16
        return int(np.clip(_WORK_IN_A_CALL // self.work_of_a_point, 1, most))

    def _padded(self, x: np.ndarray) -> np.ndarray:
        extra = len(self._true_ages) - len(self.true.ages) if self.problem.misread else 0
        return padded(x, x.shape[-1] + extra, axis=x.ndim - 1)

    def _scores(self, device: Device, drawn: Sums, x: np.ndarray, sets: np.ndarray) -> np.ndarray:
        """Those of the kernel. Refits all start at one point, whose scores are kept."""
        responses = drawn.mean[sets]
        shared = len(x) > 1 and (x == x[0]).all() and (responses == self.arrays.lengths.mean).all()
        if shared and (kept := self._at_start.get(x[0].tobytes())) is not None:
            return kept
        points = self._padded(self.problem.with_real_zero(x))
        program = self._program
        if program.structure.origin == Origin.ZERO_FROM_T0:
            program = program._replace(structure=program.structure._replace(origin=Origin.ZERO))
        found = fetch(scores.scores(device, program, points, responses, drawn.fish[sets], self.arrays))
        if shared:
            self._at_start.clear()
            self._at_start[x[0].tobytes()] = found[:1]
        return found[:1] if shared else found

    def _taken_up_by_offsets(self, of_fish: np.ndarray, by_deviate: np.ndarray, drawn: Sums, row: int) -> np.ndarray:
        """The share of the fish's curvature [coordinate, coordinate] that their units' offsets absorb."""
        member = 1.0 * (np.asarray(self.arrays.cells.units[0])[:, None] == np.arange(self.structure.units[0]))
        within = drawn.fish[row]
        between, precision = (of_fish * by_deviate * within) @ member, 1 + (by_deviate**2 * within) @ member
        copies = (drawn.copies[row] @ member) / np.maximum(within @ member, 1e-300)
        return np.asarray((between * copies / precision) @ between.T)

    @np.errstate(all="ignore")  # a wild step overflows, and is turned down
    def _in_one_call(self, device: Device, drawn: Sums, x: np.ndarray, sets: np.ndarray) -> list[np.ndarray]:
        """The deviance, gradient and curvature. That is of the fish's scores."""
        every = self._scores(device, drawn, x, sets)
        found, copies = every[:, : 1 + x.shape[1]], drawn.copies[sets]
        weighted = found * copies[:, None]
        totals, curvature = -weighted.sum(axis=2), weighted[:, 1:] @ found[:, 1:].mT
        if self.units:
            curvature -= self._taken_up_by_offsets(found[0, 1:], every[0, -1], drawn, sets[0])
        if self.problem.misread:
            count, places = copies.sum(axis=1, keepdims=True), self.problem.share_places
            totals[:, :1] += count * (x[:, places].sum(axis=1, keepdims=True) - 1)
            totals[:, 1:][:, places] += count
        return [2 * totals[:, 0] + self.constant, 2 * totals[:, 1:], 2 * curvature]

    def evaluate(
        self, drawn: Sums, tolerance: float, device: Device | None, x: np.ndarray, sets: np.ndarray, modes: np.ndarray
    ) -> Evaluation:
        def work(span: slice, device: Device) -> list[np.ndarray]:
            lanes = np.minimum(np.arange(self._in_a_call) + span.start, span.stop - 1)
            return [rows[: span.stop - span.start] for rows in self._in_one_call(device, drawn, x[lanes], sets[lanes])]

        if not len(x):
            return Evaluation(x[:, 0], x, x[:, :0], np.empty((0, self.size, self.size)))
        found = spread(work, spans(len(x), self._in_a_call), self.devices(len(x)))
        deviance, gradient, curvature = map(np.concatenate, zip(*found, strict=True))
        return Evaluation(deviance, self.problem.slopes_by_t0(x, gradient), x[:, :0], curvature)

    def of_each(self, x: np.ndarray) -> np.ndarray:
        sets = np.zeros(self._in_a_call, int)
        found = self._scores(self.devices(1)[0], self.observed, x[None][sets], sets)
        return (self.constants - 2 * found[0, 0, : self.data.n]) * self.survey.observed

    def rules(self, x: np.ndarray) -> list[Kind]:
        return [self.kind] if self.units else []

    def error_of_integral(self, x: np.ndarray) -> float:
        if not self.units:
            return 0.0
        fish = self.arrays._replace(lengths=self.arrays.lengths._replace(copies=self.observed.fish[0]))
        programs = self._program, self._program._replace(nodes=OFFSET_NODES_OF_A_CHECK)
        coarse, fine = (fetch(scores.total(self.devices(1)[0], one, self._padded(x), fish)) for one in programs)
        return float(2 * (coarse - fine))

    def chances_of_ages(self, x: np.ndarray, *, given_lengths: bool = True) -> np.ndarray:
        """[fish, true age]: the chance of each, given the fish's readings."""
        fish, none = self.arrays, np.zeros(self._room)
        if not given_lengths:
            fish = fish._replace(lengths=fish.lengths._replace(weight=none, fish=none))
        density = fetch(scores.densities(self.devices(1)[0], self._program, self._padded(x), fish))
        joint = density[: len(self.true.ages), : self.data.n].T * x[self.problem.share_places]
        return joint / np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)

    def density(self, points: np.ndarray, first_hidden: int) -> PartDensity:
        if not self.problem.misread:
            arrays = law.fish_by_fish(self)
            return law.density_of(self, points, arrays, law.observations_of(self, arrays, self.data.n))
        terms = self.structure.units[0] if self.units else self._room
        return law.density_of(self, points, self.arrays, law.observations_of(self, self.arrays, terms))
