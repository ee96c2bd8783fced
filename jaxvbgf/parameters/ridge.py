"""Coordinates in which the ridge of Linf and K is straight, and ends on a bound.

Fish that do not reach their asymptote tell their length and their slope, and little of Linf. In ln Linf, ln K and t0
the likelihood then has a long curved ridge, which never ends where the best curve is a straight line. It also ripples,
as t0 passes through winters. So a fit with nothing held takes its steps in these, as one curve does:

- Fish that differ in Linf alone form a *family*. The logarithm of length at their mean age takes the place of ln Linf.
- The ln(K + shift) of each level, which is smooth through K = 0, takes the place of ln K and its effects.
- The seasonal clock at length 0 takes the place of t0, if all fish share that.

The first two give the same model only if Linf may differ among all families, and K among all its levels.
"""

from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.alike import Alike, alike
from jaxvbgf.caching import cached_property
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.parameters import growth
from jaxvbgf.parameters.growth import LINF, ORIGIN, RATE, Zero
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.parameters.points import Parameters

_LEAST_RATE = 1e-8  # of the shift. No data can tell such a curve from a straight line.


@dataclass(frozen=True, eq=False)
class AlongTheRidge:
    """For one of the paper's curves. The arrays are of fish, or of sets of fish that are alike."""

    problem: Parameters
    matrix: np.ndarray  # of the design: [effect, fish]
    age: np.ndarray  # the mean of each set
    count: np.ndarray
    oldest: float

    def _design_of(self, slot: int) -> np.ndarray:
        """[coefficient, fish], of ln Linf or of ln K."""
        places = self.problem.design.places(self.problem.curve_names[slot])
        return np.vstack([np.ones(len(self.age)), self.matrix[places]])

    def _coefficients(self, slot: int) -> list[int]:
        return list(self.problem.coefficients(self.problem.curve_names[slot]))

    @cached_property
    def _families(self) -> Alike:
        return alike(np.delete(self.matrix, self.problem.design.places("Linf"), axis=0), len(self.age))

    @cached_property
    def _levels(self) -> Alike:
        """Of K."""
        return alike(self._design_of(RATE), len(self.age))

    @cached_property
    def _of_families(self) -> np.ndarray | None:
        """[family, coefficient of ln Linf]: those that add 1 for that family alone. None if there are no such."""
        (firsts, family), design = self._families, self._design_of(LINF)
        if len(firsts) > len(design):
            return None
        members = 1.0 * (family[:, None] == np.arange(len(firsts)))
        found = np.linalg.lstsq(design.T, members)[0]
        return found.T if np.abs(design.T @ found - members).max() < 1e-9 else None

    @cached_property
    def is_straightened(self) -> bool:
        """Whether Linf and K are replaced."""
        problem = self.problem
        names = [problem.names[place] for slot in (LINF, RATE) for place in self._coefficients(slot)]
        if any(name in problem.constrained for name in names) or problem.origin == Origin.ZERO_FROM_T0:
            return False
        return len(self._levels.firsts) == len(self._coefficients(RATE)) and self._of_families is not None

    @cached_property
    def on_the_clock(self) -> Parameters:
        """The problem, with the origin that is stepped in."""
        problem = self.problem
        if not problem.seasonal or problem.ranges["t0"] != UNBOUNDED or problem.origin != Origin.T0:
            return problem
        all_share_it = problem.origin_needed(by_reading=True) == Origin.READING
        return replace(problem, origin=Origin.READING) if all_share_it else problem

    # What the compiled code is given

    @property
    def shift(self) -> float:
        """Below this K, the curve hardly bends within the ages of the fish."""
        return 1 / max(self.oldest, 1e-3) if self.is_straightened else 0.0

    @cached_property
    def _reference_ages(self) -> np.ndarray:
        """[family]."""
        _, family = self._families
        return np.bincount(family, self.age * self.count) / np.bincount(family, self.count)

    @property
    def reference_ages(self) -> np.ndarray:
        """[fish]."""
        return (
            self._reference_ages[self._families.codes] if self.is_straightened else np.full(len(self.age), growth.NEVER)
        )

    def rows(self, usual: np.ndarray) -> np.ndarray:
        """[coordinate, fish]: what each adds to its predictor, from that of the problem's own coordinates."""
        rows, (firsts, level) = usual.copy(), self._levels
        if self.is_straightened:
            rows[self._coefficients(RATE)] = level == np.arange(len(firsts))[:, None]
        return rows

    def box(self, usual: np.ndarray) -> np.ndarray:
        box = usual.copy()
        if self.is_straightened:
            box[0, self._coefficients(RATE)] = np.log(self.shift * (1 + _LEAST_RATE))
        return box

    def metric(self, usual: np.ndarray) -> np.ndarray:
        metric, places = usual.copy(), self._coefficients(RATE)
        if self.is_straightened:
            metric[np.ix_(places, places)] = np.diag(np.bincount(self._levels.codes, self.count) / self.count.sum())
        return metric

    # There and back

    def _log_shares(self, x: np.ndarray) -> np.ndarray:
        """[point, coefficient of ln Linf]: what turns those into the coefficients of length at the reference ages."""
        problem = self.on_the_clock
        predictors = problem.predictors(x, self.matrix[:, self._families.firsts])
        predictors[..., LINF] = 0
        return np.asarray(np.log(problem.length_by_the_clock(predictors, self._reference_ages)) @ self._of_families)

    def inward(self, x: np.ndarray) -> np.ndarray:
        """From the problem's points. One with no length above 0 at a reference age gives NaN."""
        x, rates = x.copy(), self._coefficients(RATE)
        if self.on_the_clock.origin != self.problem.origin:
            x[:, ORIGIN] = self.problem.zeros(x, Zero.READING)
        if self.is_straightened:
            x[:, self._coefficients(LINF)] += self._log_shares(x)
            x[:, rates] = np.log(np.exp(x[:, rates] @ self._design_of(RATE)[:, self._levels.firsts]) + self.shift)
        return x

    def outward(self, x: np.ndarray) -> np.ndarray:
        x, rates = x.copy(), self._coefficients(RATE)
        if self.is_straightened:
            log_rates = np.log(np.maximum(np.exp(x[:, rates]) - self.shift, _LEAST_RATE * self.shift))
            x[:, rates] = log_rates @ np.linalg.inv(self._design_of(RATE)[:, self._levels.firsts])
            x[:, self._coefficients(LINF)] -= self._log_shares(x)
        if self.on_the_clock.origin != self.problem.origin:
            x[:, ORIGIN] = self.on_the_clock.zeros(x, Zero.T0)
        return x
