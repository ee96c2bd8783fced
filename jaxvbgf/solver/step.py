"""One bounded Levenberg–Marquardt step for a tile of fits.

Vectors and matrices are Python lists whose entries are arrays [lane]. Each formula is then a plain loop over the
lanes, which a processor runs several lanes at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.solver.observations import symmetric
from jaxvbgf.solver.status import Status

_FIRST_DAMPING = 1e-3

Vector = list[Array]
Matrix = list[list[Array]]


class Rules(NamedTuple):
    """What all fits of a batch share. Arrays have an entry for each moving coordinate."""

    lower: ArrayLike
    upper: ArrayLike
    held: ArrayLike  # true where a coordinate keeps its starting value
    stride: ArrayLike  # the longest step
    tolerance: ArrayLike  # stop when the predicted gain is this share of the sum of squares
    max_steps: ArrayLike


class Quadratic(NamedTuple):
    """The cost at a point. A step d is expected to lower it by 2·downhillᵀd − dᵀ·curvature·d."""

    curvature: Matrix  # its upper triangle, row by row
    downhill: Vector
    cost: Array

    @classmethod
    def of(cls, gram: Array | Matrix) -> "Quadratic":
        """From the matrix of `Objective.linearise`."""
        moving = len(gram) - 1
        curvature = [[gram[i][j] for j in range(i, moving)] for i in range(moving)]
        return cls(curvature, [gram[i][moving] for i in range(moving)], gram[moving][moving])

    @property
    def diagonal(self) -> Vector:
        return [row[0] for row in self.curvature]


class State(NamedTuple):
    """The iteration. A lane with no evaluations starts afresh."""

    x: Vector  # the best point so far
    quadratic: Quadratic  # at x
    scale: Vector  # the recent size of each Jacobian column, squared
    target: Vector  # the moving coordinates of the next point to evaluate
    promised: Array  # the gain that the linear model predicts there
    damping: Array
    evaluations: Array

    @property
    def trial(self) -> Vector:
        """The next point to evaluate."""
        return [*self.target, *self.x[len(self.target) :]]


def blank(lanes: int, coordinates: int, moving: int) -> State:
    """Lanes about to start."""
    zeros = jnp.zeros(lanes)
    quadratic = Quadratic.of([[zeros] * (moving + 1)] * (moving + 1))
    return State([zeros] * coordinates, quadratic, [zeros] * moving, [zeros] * moving, zeros, zeros, zeros)


def advance(state: State, x: Vector, quadratic: Quadratic, offset: Array, rules: Rules) -> tuple[State, Array]:
    """Judge the evaluated trial `(x, quadratic)` and propose the next. Returns the state and each status.

    `offset` is the part of the sum of squares that no parameter changes.
    """
    moving, fresh = len(state.target), state.evaluations == 0
    finite = jnp.isfinite(sum(quadratic.diagonal, quadratic.cost))
    gained = state.quadratic.cost - quadratic.cost
    keep = computed_once(fresh | (finite & (gained > 0)))
    agreement = 2 * gained / state.promised - 1
    damping = jnp.where(
        keep,
        state.damping * jnp.clip(1 - agreement * agreement * agreement, 0.1, 2),
        jnp.maximum(4 * state.damping, jnp.minimum(100 * state.damping, 0.05)),
    )
    damping = computed_once(jnp.where(fresh, _FIRST_DAMPING, jnp.maximum(damping, 1e-13)))
    kept = jax.tree.map(lambda new, old: jnp.where(keep, new, old), (x, quadratic), (state.x, state.quadratic))
    x, quadratic = computed_once(kept)
    # A column that fades keeps some of its weight, or its coordinate would take wild steps.
    memory = jnp.where(keep, 0.5, 1)
    scale = [
        jnp.where(fresh, now, jnp.maximum(now, memory * before))
        for now, before in zip(quadratic.diagonal, state.scale, strict=True)
    ]

    total = quadratic.cost + offset
    step = _minus(x[:moving], state.x[:moving])
    change = _minus(state.quadratic.downhill, quadratic.downhill)
    curvature = _with_secant(quadratic.curvature, step, change, jnp.where(fresh, 0, total))
    ridge = computed_once([damping * size + 1e-300 for size in scale])
    target, slope, promised = _propose(x[:moving], curvature, quadratic.downhill, ridge, rules)
    converged = (slope * (1 + damping) <= rules.tolerance * total) | (slope <= 2e-16 * total)
    status = jnp.where(state.evaluations >= rules.max_steps, Status.STEP_LIMIT.value, Status.RUNNING.value)
    status = jnp.where(converged, Status.CONVERGED.value, status)
    status = jnp.where(fresh & ~finite, Status.NOT_FINITE.value, status)
    return State(x, quadratic, scale, target, promised, damping, state.evaluations + 1), computed_once(status)


def _with_secant(triangle: Matrix, step: Vector, change: Vector, total: Array) -> Matrix:
    """The whole matrix, with the curvature that the last step met put in (one BFGS update).

    JᵀJ lacks the second-order term, and alone converges slowly where the seasons are weakly identified.
    Only a short step says anything about the curvature here.
    """
    expected = computed_once([_dot(row, step) for row in symmetric(triangle)])
    assumed, met = _dot(step, expected), _dot(step, change)
    useful = (assumed > 1e-14 * total) & (assumed < 2e-3 * total) & (met > 0.1 * assumed) & (met < 10 * assumed)
    useful = computed_once(useful)
    per_met, per_assumed = 1 / met, 1 / assumed

    def updated(i: int, j: int, entry: Array) -> Array:
        update = change[i] * (change[j] * per_met) - expected[i] * (expected[j] * per_assumed)
        return computed_once(jnp.where(useful, entry + update, entry))

    return symmetric([[updated(i, j, entry) for j, entry in enumerate(row, i)] for i, row in enumerate(triangle)])


def _propose(
    x: Vector, curvature: Matrix, downhill: Vector, ridge: Vector, rules: Rules
) -> tuple[Vector, Array, Array]:
    """The next point, the gain of a step that ignores far bounds, and the gain of the step taken."""
    lower, upper, held, stride = (jnp.asarray(v) for v in (rules.lower, rules.upper, rules.held, rules.stride))
    each = range(len(x))
    resting = computed_once(
        [held[k] | ((x[k] <= lower[k]) & (downhill[k] <= 0)) | ((x[k] >= upper[k]) & (downhill[k] >= 0)) for k in each]
    )
    free = _solve(curvature, ridge, downhill, resting)
    low = [jnp.maximum(lower[k], x[k] - stride[k]) for k in each]
    high = [jnp.minimum(upper[k], x[k] + stride[k]) for k in each]

    # Coordinates that would cross a bound stop exactly on it, and the others are solved again.
    stop = [jnp.where(resting[k], x[k], jnp.clip(x[k] + free[k], low[k], high[k])) for k in each]
    pinned = computed_once([resting[k] | (x[k] + free[k] < low[k]) | (x[k] + free[k] > high[k]) for k in each])
    forced = computed_once([jnp.where(pinned[k], stop[k] - x[k], 0) for k in each])
    again = _solve(curvature, ridge, _minus(downhill, [_dot(row, forced) for row in curvature]), pinned)
    target = computed_once([jnp.where(pinned[k], stop[k], jnp.clip(x[k] + again[k], low[k], high[k])) for k in each])

    step = _minus(target, x)
    slope = _dot(free, [downhill[k] + ridge[k] * free[k] for k in each])
    return target, slope, _dot(step, [2 * downhill[k] - _dot(curvature[k], step) for k in each])


def _solve(matrix: Matrix, ridge: Vector, right: Vector, pinned: Vector) -> Vector:
    """Solve (matrix + ridge)·d = right for the coordinates that are not pinned. For the others, d is 0.

    This is Gaussian elimination of a symmetric matrix. Its minors are positive, so it needs no pivoting.
    """
    size = len(right)
    reduced: list[dict[int, Array]] = []  # each row beyond its diagonal; column `size` is the right-hand side
    per_pivot: Vector = []
    for i in range(size):
        row = dict(enumerate([matrix[i][i] + ridge[i], *matrix[i][i + 1 :], right[i]], i))
        for above, inverse in zip(reduced, per_pivot, strict=True):
            factor = above[i] * inverse
            row = {j: entry - factor * above[j] for j, entry in row.items()}
        per_pivot.append(jnp.where(pinned[i], 0.0, 1.0) / jnp.where(pinned[i], 1, row.pop(i)))
        reduced.append(computed_once(row) if i else row)
    solution: dict[int, Array] = {}
    for i in reversed(range(size)):
        known = sum(reduced[i][j] * value for j, value in solution.items())
        solution[i] = computed_once((reduced[i][size] - known) * per_pivot[i])
    return [solution[i] for i in range(size)]


def _dot(left: Sequence[Array], right: Sequence[Array]) -> Array:
    first, *rest = (u * v for u, v in zip(left, right, strict=True))
    return sum(rest, first)


def _minus(left: Vector, right: Vector) -> Vector:
    return [u - v for u, v in zip(left, right, strict=True)]
