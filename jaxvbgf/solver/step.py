"""One bounded Levenberg–Marquardt step for a tile of fits, in float32 or in float64.

The last axis of every array is the lane, so that a processor runs each formula for several lanes at a time. Vectors
are [coordinate, lane] and matrices [row, column, lane]: a formula is one loop to compile, however many its entries.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.solver.status import Status

_FIRST_DAMPING = 1e-3
_UNRESOLVED_IN_FLOAT32 = 1e-5  # a change in the sum of squares, as a share of it, that may be rounding alone


class Rules(NamedTuple):
    """What all fits of a batch share. Arrays have an entry for each moving coordinate."""

    lower: ArrayLike
    upper: ArrayLike
    held: ArrayLike  # true where a coordinate keeps its starting value
    stride: ArrayLike  # the longest step
    tolerance: ArrayLike  # stop when the predicted gain is this share of the sum of squares
    max_steps: ArrayLike


class Quadratic(NamedTuple):
    """The cost at a point. A step d is expected to lower it by 2·downhillᵀd − dᵀ·curvature·d.

    The curvature has no negative eigenvalue. For least squares the three make the Gram matrix of [Jacobian, residual].
    """

    curvature: Array
    downhill: Array
    cost: Array

    @classmethod
    def of(cls, gram: Array) -> "Quadratic":
        """From the matrix [[curvature, downhill], [downhillᵀ, cost]]."""
        return cls(gram[:-1, :-1], gram[-1, :-1], gram[-1, -1])

    @property
    def diagonal(self) -> Array:
        size, _, lanes = self.curvature.shape
        return lax.slice_in_dim(self.curvature.reshape(-1, lanes), 0, size * size, size + 1)

    def times(self, factor: Array) -> "Quadratic":
        return Quadratic(self.curvature * factor[None, None], self.downhill * factor[None], self.cost * factor)


class State(NamedTuple):
    """The iteration. A lane with no evaluations starts afresh."""

    x: Array  # the best point so far
    quadratic: Quadratic  # at x
    scale: Array  # the recent size of each Jacobian column, squared
    target: Array  # the moving coordinates of the next point to evaluate
    promised: Array  # the gain that the linear model predicts there
    damping: Array
    evaluations: Array


class _Proposal(NamedTuple):
    """A step on its way to the bounds."""

    solves: Array  # how many have been made
    pinned: Array  # 1 where a coordinate has stopped on a bound, and otherwise 0
    target: Array
    slope: Array  # the gain of a step that ignores far bounds
    crossed: Array  # whether the last solve took any lane across a bound


def blank(lanes: int, coordinates: int, moving: int, dtype: DTypeLike) -> State:
    """Lanes about to start."""
    number, vector, point, matrix = (
        jnp.zeros((*shape, lanes), dtype) for shape in ((), (moving,), (coordinates,), (moving, moving))
    )
    return State(point, Quadratic(matrix, vector, number), vector, vector, number, number, number)


def least(like: Array) -> float:
    """A number too small to matter in the floats of an array, that keeps a divisor above 0."""
    return 1e-30 if like.dtype == np.float32 else 1e-300


def advance(state: State, x: Array, quadratic: Quadratic, offset: Array, rules: Rules) -> tuple[State, Array]:
    """Judge the evaluated trial `(x, quadratic)` and propose the next. Returns the state and each status.

    `offset` is the part of the sum of squares that no parameter changes.
    """
    moving, fresh = len(state.target), state.evaluations == 0
    finite = jnp.isfinite(sum(quadratic.diagonal, quadratic.cost))
    gained = _gain(state, quadratic.cost, offset)
    keep = computed_once((fresh | (finite & (gained > 0))).astype(x.dtype)) > 0
    agreement = 2 * gained / state.promised - 1
    damping = jnp.where(
        keep,
        state.damping * jnp.clip(1 - agreement * agreement * agreement, 0.1, 2),
        jnp.maximum(4 * state.damping, jnp.minimum(100 * state.damping, 0.05)),
    )
    damping = computed_once(jnp.where(fresh, _FIRST_DAMPING, jnp.maximum(damping, 1e-13)))
    x, *kept = (
        computed_once(_choose(keep, new, old))
        for new, old in zip((x, *quadratic), (state.x, *state.quadratic), strict=True)
    )
    quadratic = Quadratic(*kept)
    # A column that fades keeps some of its weight, or its coordinate would take wild steps.
    remembered = _choose(keep, state.scale / 2, state.scale)
    scale = computed_once(_choose(fresh, quadratic.diagonal, jnp.maximum(quadratic.diagonal, remembered)))

    total = quadratic.cost + offset
    step, change = x[:moving] - state.x[:moving], state.quadratic.downhill - quadratic.downhill
    curvature = _with_secant(quadratic.curvature, step, change, jnp.where(fresh, 0, total))
    target, slope, promised = _propose(x[:moving], curvature, quadratic.downhill, damping[None] * scale, rules)
    converged = (slope * (1 + damping) <= rules.tolerance * total) | (slope <= 2e-16 * total)
    status = jnp.where(state.evaluations >= rules.max_steps, Status.STEP_LIMIT.value, Status.RUNNING.value)
    status = jnp.where(converged, Status.CONVERGED.value, status)
    status = jnp.where(fresh & ~finite, Status.NOT_FINITE.value, status)
    advanced = State(x, quadratic, scale, target, promised, damping, state.evaluations + 1)
    return advanced, computed_once(status.astype(x.dtype))


def _gain(state: State, cost: Array, offset: Array) -> Array:
    """What the step gained. float32 resolves a gradient far more finely than a cost, so it trusts a tiny step."""
    gained = state.quadratic.cost - cost
    if cost.dtype != np.float32:
        return gained
    unresolved = _UNRESOLVED_IN_FLOAT32 * (cost + offset)
    return jnp.where((state.promised < unresolved) & (gained > -unresolved), state.promised, gained)


def _with_secant(curvature: Array, step: Array, change: Array, total: Array) -> Array:
    """The curvature, with what the last step met put in (one BFGS update).

    JᵀJ lacks the second-order term, and alone converges slowly where the seasons are weakly identified.
    Only a short step says anything about the curvature here.
    """
    expected = computed_once(_product(curvature, step))
    assumed, met = _dot(step, expected), _dot(step, change)
    useful = (assumed > 1e-14 * total) & (assumed < 2e-3 * total) & (met > 0.1 * assumed) & (met < 10 * assumed)
    per_met, per_assumed = useful / jnp.where(useful, met, 1), useful / jnp.where(useful, assumed, 1)
    update = outer(change, per_met) - outer(expected, per_assumed)
    return computed_once(_choose(per_met > 0, curvature + update, curvature))


def _propose(x: Array, curvature: Array, downhill: Array, ridge: Array, rules: Rules) -> tuple[Array, Array, Array]:
    """The next point, the gain of a step that ignores far bounds, and the gain of the step taken.

    Coordinates that would cross a bound stop exactly on it, and the others are then solved once more.
    """
    lower, upper, held, stride = (jnp.asarray(v)[:, None] for v in (rules.lower, rules.upper, rules.held, rules.stride))
    resting = held | ((x <= lower) & (downhill <= 0)) | ((x >= upper) & (downhill >= 0))

    def solved(last: _Proposal) -> _Proposal:
        pinned = last.pinned > 0
        forced = jnp.where(pinned, last.target - x, 0)
        free = _solve(curvature, ridge, downhill - _product(curvature, forced), pinned)
        reached = jnp.minimum(jnp.maximum(x + free, jnp.maximum(lower, x - stride)), jnp.minimum(upper, x + stride))
        target = computed_once(jnp.where(pinned, last.target, reached))
        crossing = ~pinned & (jnp.abs(target - (x + free)) > 0)
        slope = jnp.where(last.solves == 0, _dot(free, downhill + ridge * free), last.slope)
        return _Proposal(last.solves + 1, (pinned | crossing).astype(x.dtype), target, slope, crossing.any())

    first = _Proposal(jnp.int32(0), resting.astype(x.dtype), x, jnp.zeros_like(x[0]), jnp.bool(True))
    proposal = lax.while_loop(lambda last: last.crossed & (last.solves < 2), solved, first)
    step = proposal.target - x
    return proposal.target, proposal.slope, _dot(step, computed_once(2 * downhill - _product(curvature, step)))


def _solve(matrix: Array, ridge: Array, right: Array, pinned: Array) -> Array:
    """Solve (matrix + ridge)·d = right for the coordinates that are not pinned. For the others, d is 0.

    This is Gauss–Jordan elimination of a symmetric matrix. Its minors are positive, so it needs no pivoting.
    """
    size = len(right)
    rows = lax.broadcasted_iota(jnp.int32, right.shape, 0)
    for k in range(size):  # `matrix` loses its first column each time
        pivot = matrix[k, 0] + ridge[k] + least(right)
        per_pivot = (~pinned[k]).astype(right.dtype) / jnp.where(pinned[k], 1, pivot)
        # The pivot's own row is scaled, and each other row loses its share of that.
        share = jnp.where(rows == k, -1, matrix[:, 0]) * per_pivot[None]
        right = computed_once(jnp.where(rows == k, 0, right) - share * right[k][None])
        if k < size - 1:
            others = jnp.where((rows == k)[:, None], 0, matrix[:, 1:])
            matrix = computed_once(others - share[:, None] * matrix[k, 1:][None])
    return right


def outer(vector: Array, factor: Array) -> Array:
    """The matrix factor·vector·vectorᵀ."""
    return vector[:, None] * (vector * factor[None])[None]


def _choose(condition: Array, chosen: Array, otherwise: Array) -> Array:
    return lax.select(lax.broadcast(condition, chosen.shape[:-1]), chosen, otherwise)


def _dot(left: Array, right: Array) -> Array:
    """The dot product over the first axis, written out: XLA would not run a reduction for several lanes at a time."""
    first, *rest = left * right
    return sum(rest, first)


def _product(matrix: Array, vector: Array) -> Array:
    """A symmetric matrix times a vector."""
    return _dot(matrix, vector[:, None])
