"""Effects that take some fish past the end of a parameter's range.

Such fish rest on the limit, as on an NGT of 0, and the likelihood no longer changes as the effect goes further. So an
effect is brought back until they only just rest there, which gives it a value and an interval that mean something.
C has no such limit: below 0 it is the season half a year on.
"""

from dataclasses import dataclass

import numpy as np

from jaxvbgf.alike import alike
from jaxvbgf.caching import cached_property
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.parameters.names import NamedParameters

JUST_INSIDE = 1e-3  # where a fit can feel which way to go
ON_THE_LIMIT = 1e-9


@dataclass(frozen=True)
class Edges:
    problem: NamedParameters
    matrix: np.ndarray  # of the design: [effect, fish]

    @cached_property
    def clipped(self) -> list[str]:
        """The parameters that have limits, and that covariates alone can take to them."""
        problem = self.problem
        limited = [name for name in problem.curve_names if problem.limits(name) != UNBOUNDED]
        return [name for name in limited if problem.design.places(name) and not problem.varies(name)]

    def _rows(self, *parameters: str) -> list[np.ndarray]:
        """For each parameter, [kind of fish, coefficient]: the distinct rows of their designs, intercepts first."""
        ones = np.ones((1, self.matrix.shape[1]))
        designs = [np.vstack([ones, self.matrix[self.problem.design.places(name)]]) for name in parameters]
        firsts, _ = alike(np.vstack(designs), self.matrix.shape[1])
        return [design[:, firsts].T for design in designs]

    @cached_property
    def _rows_of_clipped(self) -> dict[str, np.ndarray]:
        return {name: self._rows(name)[0] for name in self.clipped}

    def _movable(self, parameter: str) -> np.ndarray:
        """Which of its coefficients the user has left free."""
        names, constrained = self.problem.names, self.problem.constrained
        return np.array([names[place] not in constrained for place in self.problem.coefficients(parameter)])

    def beyond(self, x: np.ndarray) -> np.ndarray:
        """Which points have some fish past a limit."""
        found = np.zeros(len(x), bool)
        for name, rows in self._rows_of_clipped.items():
            values, (low, high) = x[:, self.problem.coefficients(name)] @ rows.T, self.problem.limits(name)
            found |= ((values < low - ON_THE_LIMIT) | (values > high + ON_THE_LIMIT)).any(axis=1)
        return found

    def brought_back(self, x: np.ndarray, inside: float = 0.0) -> np.ndarray:
        """The same curves, with fish no further past a limit than the others need; or else just `inside` it."""
        x = x.copy()
        for name, rows in self._rows_of_clipped.items():
            places, movable = np.array(self.problem.coefficients(name)), self._movable(name)
            values, (low, high) = x[:, places] @ rows.T, self.problem.limits(name)
            resting = (values <= low + ON_THE_LIMIT) | (values >= high - ON_THE_LIMIT)
            gaps = np.clip(values, low + inside, high - inside) - values
            for pattern in np.unique(resting[resting.any(axis=1)], axis=0):
                fits = np.flatnonzero((resting == pattern).all(axis=1))
                of_others = rows[~pattern][:, movable]
                if not (unseen := _null_space(of_others)).size:
                    continue
                along, gap = rows[pattern][:, movable] @ unseen, gaps[np.ix_(fits, pattern)]
                moves = gap @ np.linalg.pinv(along).T
                # No fish may be taken further than to its limit.
                change = moves @ along.T
                overshoots = (change * np.sign(high + low - 2 * values[np.ix_(fits, pattern)])) > np.abs(gap) + 1e-12
                share = np.divide(gap, change, out=np.ones_like(gap), where=overshoots).min(axis=1, keepdims=True)
                x[np.ix_(fits, places[movable])] += share * moves @ unseen.T
        return x

    def lifted(self, x: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a profile of an effect that takes levels past a limit: the intercept moves to keep them on it.

        It gives the points, and which of their coordinates are then held.
        """
        x, held, effects = x.copy(), np.tile(held, (len(x), 1)), self.problem.design.effects
        for name, rows in self._rows_of_clipped.items():
            places, (low, high) = self.problem.coefficients(name), self.problem.limits(name)
            of_levels = all(effects[i].of_levels for i in self.problem.design.places(name))
            if of_levels and held[0, places[1:]].any() and not held[0, places[0]] and self._movable(name)[0]:
                affected = rows[rows[:, held[0, places]].any(axis=1)]
                values = x[:, places] @ affected.T
                shift = np.maximum(low - values.max(axis=1), 0) + np.minimum(high - values.min(axis=1), 0)
                x[:, places[0]] += shift
                held[:, places[0]] = shift != 0
        return x, held

    def with_c_positive(self, x: np.ndarray) -> np.ndarray:
        """The same curves, with C above 0 for all fish if ts can make up for that, and otherwise for the reference."""
        problem, x = self.problem, x.copy()
        if "C" not in problem.unwalled:
            return x
        of_c, of_ts = problem.coefficients("C"), problem.coefficients("ts")
        c_rows, ts_rows = self._rows("C", "ts")
        for point in x:
            if point[of_c[0]] < 0:
                point[of_c] *= -1
                point[of_ts[0]] += 0.5
            c = c_rows @ point[of_c]
            if (c < 0).any() and self._movable("ts").all():
                c_anew, ts_shift = _solved(c_rows, np.abs(c)), _solved(ts_rows, 0.5 * (c < 0))
                if c_anew is not None and ts_shift is not None:
                    point[of_c], point[of_ts] = c_anew, point[of_ts] + ts_shift
        return x


def _null_space(rows: np.ndarray) -> np.ndarray:
    """[coefficient, direction]: the changes that leave every row's value as it is."""
    sizes, directions = np.linalg.eigh(rows.T @ rows)
    return directions[:, sizes <= 1e-12 * sizes.max(initial=0)]


def _solved(rows: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """The coefficients that give exactly these values, if any do."""
    coefficients = np.linalg.lstsq(rows, values)[0]
    return coefficients if np.allclose(rows @ coefficients, values, rtol=0, atol=1e-9) else None
