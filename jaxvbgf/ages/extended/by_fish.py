"""Fish whose ages are misread, which are scored one by one. The shares of the true ages end their points."""

from dataclasses import dataclass

import numpy as np

from jaxvbgf.ages.extended import law, scores
from jaxvbgf.ages.extended.aged import AgedPart
from jaxvbgf.ages.extended.kernel import Cells, Sums
from jaxvbgf.ages.extended.readers import TrueAges
from jaxvbgf.ages.extended.scores import OFFSET_NODES, OFFSET_NODES_OF_A_CHECK, Fish, Program, Readings, Resampled
from jaxvbgf.caching import cached_property
from jaxvbgf.runtime.kernels import fetch, padded, roomy
from jaxvbgf.summed.laws import PartDensity
from jaxvbgf.summed.problem import Kind
from jaxvbgf.summed.total import Term


@dataclass(frozen=True, eq=False)
class ByFish(AgedPart):
    """Data sets differ in their copies of the fish, and seldom in their lengths. It allows no varying parameters."""

    @property
    def true(self) -> TrueAges:
        assert self.problem.ages.true_ages is not None
        return self.problem.ages.true_ages

    @property
    def _room(self) -> int:
        return max(roomy(self.data.n), 128) if self.problem.ages.in_joint else roomy(self.data.n)

    @cached_property
    def _true_ages(self) -> np.ndarray:
        """With padding, so that data of about the same ages share their compiled code."""
        return np.pad(self.true.ages, (0, -len(self.true.ages) % 8), "edge")

    def _readings(self) -> Readings:
        assert self.data.readings is not None
        given = self.data.readings.T
        if self.true.whole:
            matches = given[..., None] == self.true.ages
            rows, weights = matches.argmax(axis=-1), matches.any(axis=-1)
        else:
            weights = np.array([np.sum(~np.isnan(given), axis=0), *np.nansum([given, given**2], axis=1)])
            rows = np.indices(weights.shape)[0]
        scales = np.pad(self.true.scales, (0, len(self._true_ages) - len(self.true.ages)), "edge")
        rows, weights = (padded(one, self._room, axis=1) for one in (rows.astype(np.int32), 1.0 * weights))
        return Readings(self._true_ages, scales, rows, weights)

    @cached_property
    def arrays(self) -> Fish:
        fish, rows = self.data, np.minimum(np.arange(self._room), self.data.n - 1)
        since_birthday = fish.since_birthday[rows] if fish.since_birthday.any() else np.zeros(1)
        age = self._true_ages / fish.per_year + since_birthday[:, None]
        design, units = np.ascontiguousarray(self.matrix[:, rows]), [unit[rows].astype(np.int32) for unit in self.units]
        cells = Cells(age, design, units, None, np.array(self.problem.ages.centre), self.limits_of(rows))
        mean, weight, each = (padded(one, self._room) for one in (self.responses, fish.weight, np.ones(fish.n)))
        return Fish(cells, Sums(mean, np.zeros(1), weight, each, each), self._readings())

    @property
    def _program(self) -> Program:
        return Program(self.structure, self.true.whole)

    def sums(self, responses: np.ndarray, fish: np.ndarray | None = None, units: np.ndarray | None = None) -> Resampled:
        within = padded(np.ones((1, self.data.n)) if fish is None else 1.0 * fish, self._room, axis=1)
        copies = within if units is None else within * units[:, self.arrays.cells.units[0]]
        means = np.broadcast_to(padded(responses, self._room, axis=1), copies.shape)
        return Resampled(means, np.broadcast_to(within, copies.shape), copies)

    @property
    def constants(self) -> np.ndarray:
        if self.data.readings is None or self.true.whole:
            return super().constants
        return super().constants + np.sum(~np.isnan(self.data.readings), axis=1) * np.log(2 * np.pi)

    @property
    def work_of_a_point(self) -> int:
        return len(self._true_ages) * self._room * (2 * OFFSET_NODES if self.units else 1) // 4

    def _padded(self, x: np.ndarray) -> np.ndarray:
        return padded(x, len(x) + len(self._true_ages) - len(self.true.ages))

    @cached_property
    def term(self) -> Term:  # type: ignore[override]
        function = scores.Misread(self._program._replace(structure=self.with_real_zero))
        length = len(self._padded(np.zeros(self.size)))
        return Term(function, self.arrays, length, constant=self.constant)

    def _joint_densities(self, x: np.ndarray, fish: Fish) -> np.ndarray:
        """[fish, true age]: of that age, and of the fish's readings and length."""
        density = fetch(scores.densities(self.devices(1)[0], self._program, self._padded(x), fish))
        return np.asarray(density[: self.data.n, : len(self.true.ages)] * x[self.problem.share_places])

    def _of_units(self, x: np.ndarray, nodes: int) -> np.ndarray:
        """The log-likelihood of each, by a rule of so many nodes."""
        fish = self.arrays._replace(lengths=self.arrays.lengths._replace(copies=self.observed.within[0]))
        return fetch(scores.of_units(self.devices(1)[0], self._program._replace(nodes=nodes), self._padded(x), fish))

    def of_each(self, x: np.ndarray) -> np.ndarray:
        """A unit's deviance is shared among its fish."""
        counts = self.survey.observed
        if not self.units:
            return (self.constants - 2 * np.log(self._joint_densities(x, self.arrays).sum(axis=1) + 1e-300)) * counts
        (unit,) = self.units
        return (self.constants - 2 * self._of_units(x, OFFSET_NODES)[unit] / np.bincount(unit, counts)[unit]) * counts

    def rules(self, x: np.ndarray) -> list[Kind]:
        return [self.kind] if self.units else []

    def error_of_integral(self, x: np.ndarray) -> float:
        if not self.units:
            return 0.0
        return float(2 * np.sum(self._of_units(x, OFFSET_NODES) - self._of_units(x, OFFSET_NODES_OF_A_CHECK)))

    def chances_of_ages(self, x: np.ndarray, *, given_lengths: bool = True) -> np.ndarray:
        """[fish, true age]: the chance of each, given the fish's readings."""
        fish, none = self.arrays, np.zeros(self._room)
        if not given_lengths:
            fish = fish._replace(lengths=fish.lengths._replace(weight=none, fish=none))
        joint = self._joint_densities(x, fish)
        return joint / np.maximum(joint.sum(axis=1, keepdims=True), 1e-300)

    def density(self, points: np.ndarray, first_hidden: int) -> PartDensity:
        terms = self.structure.units[0] if self.units else self._room
        return law.density_of(self, points, self.arrays, law.observations_of(self, self.arrays, terms))
