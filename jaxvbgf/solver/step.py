"""One bounded Levenberg–Marquardt step for a tile of fits. The lane is the last axis of every array."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxvbgf.solver.status import Status

_FIRST_DAMPING = 1e-3


class Rules(NamedTuple):
    """What all fits of a batch share. Arrays have an entry for each moving coordinate."""

    lower: ArrayLike
    upper: ArrayLike
    held: ArrayLike  # true where a coordinate keeps its starting value
    stride: ArrayLike  # the longest step
    tolerance: ArrayLike  # stop when the predicted gain is this share of the sum of squares
    max_steps: ArrayLike


class State(NamedTuple):
    """The iteration. A lane with no evaluations starts afresh from `trial`."""

    x: Array  # [coordinate, lane], the best point so far
    gram: Array  # [moving + 1, moving + 1, lane] at x; the last entry is the cost
    scale: Array  # [moving, lane], the recent size of each Jacobian column, squared
    trial: Array  # [coordinate, lane], the next point to evaluate
    promised: Array  # the gain that the linear model predicts for the trial
    damping: Array
    evaluations: Array

    @property
    def cost(self) -> Array:
        return self.gram[-1, -1]


def blank(trial: Array, moving: int) -> State:
    """Lanes about to start from `trial`."""
    zeros = jnp.zeros(trial.shape[1])
    gram = jnp.zeros((moving + 1, moving + 1, len(zeros)))
    return State(trial, gram, gram[0, 1:], trial, zeros, zeros, zeros)


def advance(state: State, x: Array, gram: Array, offset: Array, rules: Rules) -> tuple[State, Array]:
    """Judge the evaluated trial `(x, gram)` and propose the next. Returns the state and each status.

    `offset` is the part of the sum of squares that no parameter changes.
    """
    moving = len(gram) - 1
    fresh = state.evaluations == 0
    finite = jnp.isfinite(sum(gram[k, k] for k in range(moving + 1)))
    gained = state.cost - gram[moving, moving]
    keep = fresh | (finite & (gained > 0))
    agreement = 2 * gained / state.promised - 1
    damping = jnp.where(
        keep,
        state.damping * jnp.clip(1 - agreement * agreement * agreement, 0.1, 2),
        jnp.maximum(4 * state.damping, jnp.minimum(100 * state.damping, 0.05)),
    )
    damping = jnp.where(fresh, _FIRST_DAMPING, jnp.maximum(damping, 1e-13))
    x = jnp.where(keep[None], x, state.x)
    gram = jnp.where(keep[None, None], gram, state.gram)
    # A column that fades keeps some of its weight, or its coordinate would take wild steps.
    diagonal = jnp.stack([gram[k, k] for k in range(moving)])
    scale = jnp.where(fresh[None], diagonal, jnp.maximum(diagonal, jnp.where(keep, 0.5, 1)[None] * state.scale))

    total = gram[moving, moving] + offset
    model = _with_secant(
        gram,
        x[:moving] - state.x[:moving],
        state.gram[:moving, moving] - gram[:moving, moving],
        jnp.where(fresh, 0, total),
    )
    target, slope, promised = _propose(x[:moving], model, damping[None] * scale + 1e-300, rules)
    converged = (slope * (1 + damping) <= rules.tolerance * total) | (slope <= 2e-16 * total)
    status = jnp.where(state.evaluations >= rules.max_steps, Status.STEP_LIMIT.value, Status.RUNNING.value)
    status = jnp.where(converged, Status.CONVERGED.value, status)
    status = jnp.where(fresh & ~finite, Status.NOT_FINITE.value, status)
    trial = jnp.concatenate([target, x[moving:]])
    return State(x, gram, scale, trial, promised, damping, state.evaluations + 1), status


def _with_secant(gram: Array, step: Array, change: Array, total: Array) -> Array:
    """The first rows of `gram`, with the curvature that the last step met put in (one BFGS update).

    JᵀJ lacks the second-order term, and alone converges slowly where the seasons are weakly identified.
    Only a short step says anything about the curvature here.
    """
    moving = len(step)
    expected = sum(gram[:moving, k] * step[k][None] for k in range(moving))
    assumed, met = _total(step * expected), _total(step * change)
    useful = (assumed > 1e-14 * total) & (assumed < 2e-3 * total) & (met > 0.1 * assumed) & (met < 10 * assumed)
    terms = [jnp.where(useful[None], v * lax.rsqrt(size)[None], 0) for v, size in ((change, met), (expected, assumed))]
    new, old = (v[:, None] * jnp.pad(v, ((0, 1), (0, 0)))[None] for v in terms)
    return gram[:moving] + new - old


def _propose(x: Array, gram: Array, ridge: Array, rules: Rules) -> tuple[Array, Array, Array]:
    """The next point, the gain of a step that ignores far bounds, and the gain of the step taken."""
    moving = len(x)
    lower, upper, held, stride = (jnp.asarray(v)[:, None] for v in (rules.lower, rules.upper, rules.held, rules.stride))
    downhill = gram[:moving, moving]
    row, column = (lax.broadcasted_iota(jnp.int32, (moving, moving + 1, x.shape[1]), axis) for axis in (0, 1))
    system = gram[:moving] + jnp.where(row == column, ridge[:, None], 0)

    def solve(pinned: Array, step: ArrayLike) -> Array:
        return _eliminate(jnp.where(pinned[:, None], jnp.where(column == moving, step, row == column), system))

    resting = held | ((x <= lower) & (downhill <= 0)) | ((x >= upper) & (downhill >= 0))
    free = solve(resting, 0.0)
    low, high = jnp.maximum(lower, x - stride), jnp.minimum(upper, x + stride)
    stop = jnp.where(resting, x, jnp.clip(x + free, low, high))
    crossing = ~resting & ((x + free < low) | (x + free > high))

    def around_bounds() -> Array:
        """Coordinates that would cross a bound stop exactly on it, and the others are solved again."""
        pinned = resting | crossing
        again = jnp.clip(x + solve(pinned, (stop - x)[:, None]), low, high)
        return jnp.where(pinned | ~crossing.any(axis=0)[None], stop, again)

    target = lax.cond(crossing.any(), around_bounds, lambda: stop)
    step = target - x
    curved = sum(gram[:moving, k] * step[k][None] for k in range(moving))
    return target, _total(free * (downhill + ridge * free)), _total(step * (2 * downhill - curved))


def _eliminate(system: Array) -> Array:
    """Solve [n, n + 1, lane] augmented systems by Gauss–Jordan. Their minors are positive: no pivoting."""
    for k in range(len(system)):
        pivot = system[k, 1:] * (1 / system[k, 0])[None]
        rest = system[:, 1:] - system[:, :1] * pivot[None]
        system = jnp.where(lax.broadcasted_iota(jnp.int32, rest.shape, 0) == k, pivot[None], rest)
    return system[:, 0]


def _total(rows: Array) -> Array:
    return sum(rows[1:], rows[0])
