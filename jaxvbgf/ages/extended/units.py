"""Each unit's own deviation from the median unit, and how well it is known."""

from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.ages.extended.cells import InCells
from jaxvbgf.caching import cached_property
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.summed.nearby import Nearby

_NUDGE = 1e-4  # standard errors


def deviations_at(
    part: InCells, x: np.ndarray, modes: np.ndarray | None = None
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each grouping: deviations [point, unit, what may deviate], and the roots of their covariances."""
    problem, structure, deviations, doubts = part.problem, part.structure, [], []
    count = sum(len(varied) * units for varied, units in zip(structure.varied, structure.units, strict=True))
    of_modes, of_roots = np.hsplit(part.evaluate(x, modes).modes, [count])
    for i, (grouping, room) in enumerate(zip(problem.design.groupings, part.structure.units, strict=True)):
        axes = len(grouping.parameters)
        mode, of_modes = np.hsplit(of_modes, [axes * room])
        entries, of_roots = np.hsplit(of_roots, [axes * (axes + 1) // 2 * room])
        loadings = np.zeros((len(x), 1, len(problem.deviating), axes))
        loadings[:, 0, problem.varied(i)] = problem.roots(x)[i]
        precision_root = np.zeros((len(x), room, axes, axes))
        precision_root[..., *np.tril_indices(axes)] = entries.reshape(len(x), -1, room).mT
        deviations.append((mode.reshape(len(x), axes, room).mT @ loadings[:, 0].mT)[:, : grouping.units])
        doubts.append(loadings @ np.linalg.inv(precision_root[:, : grouping.units]).mT)
    return deviations, doubts


@dataclass(frozen=True)
class Units:
    """Lists have an array for each grouping. Deviations are in the curve's parameters, as they are fitted."""

    near: Nearby

    @property
    def part(self) -> InCells:
        (part,) = self.near.smooth.parts
        assert isinstance(part, InCells)
        return part

    def _at(self, x: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        deviations, doubts = deviations_at(self.part, x, self.near.modes)
        size = len(self.part.problem.curve_names)
        return [one[:, :, :size] for one in deviations], [one[:, :, :size] for one in doubts]

    @cached_property
    def _at_estimate(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        deviations, doubts = self._at(self.near.x[None])
        return [one[0] for one in deviations], [one[0] for one in doubts]

    @property
    def deviations(self) -> list[np.ndarray]:
        """[unit, parameter]: the likeliest, given the unit's lengths."""
        return self._at_estimate[0]

    @property
    def doubts(self) -> list[np.ndarray]:
        """[unit, parameter, axis]: a root of the covariance that they would have if the estimates were the truth."""
        return self._at_estimate[1]

    @cached_property
    def errors(self) -> np.ndarray:
        """[direction, coordinate]: independent errors of the estimate, each of one standard error."""
        values, vectors = np.linalg.eigh(self.near.covariance)
        errors = (vectors * np.sqrt(np.maximum(values, 0))).T
        # Where an SD is 0, the data say nothing of its correlations, and such an error would be without limit.
        lengths = np.sqrt(np.vecdot(errors @ self.near.smooth.metric, errors))
        return errors / np.maximum(lengths, 1)[:, None]

    @cached_property
    def shifts(self) -> list[np.ndarray]:
        """[direction, unit, parameter]: what each of the `errors` adds to the deviations (Kass and Steffey 1989)."""
        parts = [
            self._at(self.near.x + _NUDGE * self.errors[first : first + 16])[0]
            for first in range(0, len(self.errors), 16)
        ]
        return [(np.concatenate(moved) - usual) / _NUDGE for *moved, usual in zip(*parts, self.deviations, strict=True)]

    def of_each(self, grouping: int) -> tuple[np.ndarray, np.ndarray]:
        """[unit, parameter]: each unit's parameters, as the mean over its fish; and their standard errors.

        A unit of the finer grouping takes in the deviations of the coarser.
        """
        part = self.part
        unit, coarser = part.units[grouping], range(grouping, len(part.units))

        def mean(values: np.ndarray) -> np.ndarray:
            return np.column_stack([np.bincount(unit, column) / np.bincount(unit) for column in values.T])

        def of(shared: np.ndarray, deviations: list[np.ndarray]) -> np.ndarray:
            return mean(shared + sum(deviations[i][part.units[i]] for i in coarser))

        linear = replace(part.problem, origin=Origin.T0)  # an error is a change, and no curve to be converted
        variance = np.sum(self.doubts[grouping] ** 2, axis=-1)
        for error, *shifts in zip(self.errors, *self.shifts, strict=True):
            variance += of(linear.predictors(error, part.matrix), shifts) ** 2
        return of(part.problem.predictors(self.near.x, part.matrix), self.deviations), np.sqrt(variance)
