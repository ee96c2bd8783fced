"""The compiled loop for a deviance of any number of coordinates: evaluate, judge, step, and test for convergence.

The steps are Levenberg and Marquardt's, within a box. Far from an optimum they use the curvature that comes with each
evaluation, if one does. Near it that is kept up by BFGS, which supplies what it lacks.

The loop is written for one fit. A CPU takes the fits of a queue in turn, so that none waits for a slower one and none
depends on its neighbours. An accelerator takes them all at once.
"""

import functools
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.runtime.indexing import take
from jaxvbgf.runtime.kernels import Kernel, PyTree, for_first
from jaxvbgf.solver.box_step import box_step, times
from jaxvbgf.solver.observations import Stored
from jaxvbgf.solver.status import Status

REPORTED = ("deviance", "status", "steps", "damping")  # for each fit, before its point, gradient and modes
_LONGEST_STEP = 0.7
_LEAST_DAMPING = 1e-8
_SLIGHT_DAMPING = 1e-3  # with more, a step may promise little only because it is short
_ROUNDING = 1e-12  # the share that is added to the diagonal, so that alike coordinates can be told apart
_NEAR_GAIN, _NEAR_STEP = 0.3, 0.1  # a step that promises less, and is shorter, needs no fresh curvature
_VERY_FAR_GAIN = 3.0  # a step that promises more says little of the curvature at its end
_FAST_FALL = 0.1  # of the gain, from one step to the next
_SHARE_IF_SLOW, _SHARE_IF_DAMPED = 0.03, 1e-3  # of the tolerance


class Scored(NamedTuple):
    """One evaluation."""

    deviance: Array
    gradient: Array
    curvature: Array | None = None  # positive, and near the Hessian at an optimum
    modes: Array | None = None  # of whatever is integrated out, from which an evaluation nearby searches for its own


class Asked(NamedTuple):
    """What an evaluation is told beside its point and its data."""

    modes: Array  # to search from
    tolerance: Array  # the gain at which that search stops
    curvature: Array  # whether one is wanted. If not, any matrix will do.
    at_once: bool  # whether to write for an accelerator, with few loops and large arrays


class Function(Protocol):
    """A deviance in JAX. Equal ones share compiled code, and its repr must tell apart any that do not."""

    @property
    def gives_curvature(self) -> bool: ...

    def __call__(self, x: Array, drawn: PyTree, arrays: PyTree, asked: Asked, /) -> Scored:
        """`drawn` is of one data set, and `arrays` are what all data sets share."""


class Program(NamedTuple):
    """What the loop is compiled for."""

    function: Function
    at_once: bool


class Problems(NamedTuple):
    """A row for each. Coordinates past the first `size` are padding."""

    arrays: PyTree  # what all its data sets share
    lower: Stored
    upper: Stored
    metric: Stored  # a step's squared length is step·metric·step. One of length 1 changes the model grossly.
    size: Stored


class Rules(NamedTuple):
    """What all fits of a queue share."""

    tolerance: ArrayLike  # a fit stops when its next step promises less gain, and takes that step on trust
    tolerance_of_modes: ArrayLike
    max_steps: ArrayLike
    guided: ArrayLike  # whether to use the curvature that comes with an evaluation


class Queue(NamedTuple):
    """A row for each fit, of which the first `length` are real."""

    starts: Stored
    pinned: Stored  # 1 for the coordinates that stay where they start
    damping: Stored
    problems: Stored  # the problem of each
    sets: Stored  # its data set
    guesses: Stored  # its row of the next two
    modes: Stored
    curvature: Stored  # to set out with
    length: Stored


class _Fit(NamedTuple):
    x: Array  # the best point so far
    deviance: Array
    gradient: Array
    modes: Array
    curvature: Array
    trial: Array  # the next point to evaluate
    is_far: Array  # whether the step to there is long, or promises much
    promised: Array  # the gain
    damping: Array
    steps: Array
    status: Array


def _after_bfgs(curvature: Array, step: Array, change: Array) -> Array:
    """From the `change` in gradient over a step, which may be 0. Powell's damping keeps it positive definite."""
    expected = times(curvature, step)
    assumed, found = jnp.sum(step * expected), jnp.sum(step * change)
    trust = jnp.where(found < 0.2 * assumed, 0.8 * assumed / (assumed - found), 1)
    change = computed_once(trust * change + (1 - trust) * expected)
    per_found, per_assumed = (
        jnp.where(assumed > 1e-200, 1 / total, 0) for total in (jnp.maximum(found, 0.2 * assumed), assumed)
    )
    return curvature + (change * per_found)[:, None] * change[None] - (expected * per_assumed)[:, None] * expected[None]


def _judged(fit: _Fit, new: Scored, problem: Problems, rules: Rules) -> _Fit:
    """With its trial taken or turned down."""
    is_first = fit.steps < 0
    better = (new.deviance <= fit.deviance) & jnp.isfinite(new.deviance + new.gradient.sum())
    step, gradient = fit.trial - fit.x, computed_once(jnp.where(better, new.gradient, fit.gradient))
    curvature, tells_of_curvature = fit.curvature, better
    if new.curvature is not None:
        curvature = jnp.where(better & fit.is_far & rules.guided, new.curvature, curvature)
        tells_of_curvature &= ~(rules.guided & (fit.promised > _VERY_FAR_GAIN))
    curvature = _after_bfgs(computed_once(curvature), step * tells_of_curvature, gradient - fit.gradient)
    squared_length = jnp.sum(step[:, None] * problem.metric * step[None])
    halving = -jnp.sum(step * gradient) / (squared_length + 1e-200)  # this much damping about halves a step
    damping = jnp.where(better, jnp.maximum(fit.damping / 5, _LEAST_DAMPING), jnp.maximum(4 * fit.damping, halving))
    return fit._replace(
        x=jnp.where(better, fit.trial, fit.x),
        deviance=jnp.where(better, new.deviance, fit.deviance),
        gradient=gradient,
        modes=fit.modes if new.modes is None else jnp.where(better, new.modes, fit.modes),
        curvature=curvature,
        damping=jnp.where(is_first, fit.damping, damping),
        steps=fit.steps + 1,
        status=jnp.where(is_first & ~better, Status.NOT_FINITE.value, fit.status),
    )


def _stepped(fit: _Fit, pinned: Array, problem: Problems, rules: Rules) -> _Fit:
    """With its next trial, or with how it ended."""
    metric, on_diagonal = jnp.asarray(problem.metric), jnp.eye(len(pinned), dtype=bool)
    damped = fit.curvature * jnp.where(on_diagonal, 1 + _ROUNDING, 1) + fit.damping * metric
    lowest, highest = (computed_once(jnp.where(pinned > 0, 0, end - fit.x)) for end in (problem.lower, problem.upper))
    step, gain = box_step(damped, fit.gradient, lowest, highest, jnp.asarray(problem.size))
    is_lost = ~(gain >= 0)  # rounding has spoilt the curvature, so it starts afresh
    length = jnp.sqrt(jnp.abs(jnp.sum(step[:, None] * metric * step[None])))
    step = jnp.where(is_lost, 0, step * jnp.minimum(_LONGEST_STEP / length, 1))
    trial = jnp.where(step <= problem.lower - fit.x, problem.lower, fit.x + step)
    trial = computed_once(jnp.where(step >= problem.upper - fit.x, problem.upper, trial))
    # Where gains fall slowly, many more may follow. But if ever shorter steps have failed, no more is to be had.
    share = jnp.where(gain < _FAST_FALL * fit.promised, 1, _SHARE_IF_SLOW)
    enough = rules.tolerance * jnp.where(fit.damping <= _SLIGHT_DAMPING, share, _SHARE_IF_DAMPED)
    is_running = fit.status == Status.RUNNING.value
    is_done = is_running & ~is_lost & (gain < enough)
    status = jnp.where(is_running & (fit.steps >= rules.max_steps), Status.STEP_LIMIT.value, fit.status)
    return fit._replace(
        x=jnp.where(is_done, trial, fit.x),
        deviance=jnp.where(is_done, fit.deviance - gain, fit.deviance),
        curvature=jnp.where(is_lost, metric * (1 + jnp.abs(fit.gradient).max()), fit.curvature),
        trial=trial,
        promised=gain,
        is_far=is_lost | (gain > _NEAR_GAIN) | (length > _NEAR_STEP),
        status=jnp.where(is_done, Status.CONVERGED.value, status),
    )


@functools.partial(Kernel, reorder=True)
def solve_queue(program: Program, queue: Queue, drawn: PyTree, problems: Problems, rules: Rules) -> Array:
    """A row for each fit: what `REPORTED` names, and then its point, its last gradient and its modes.

    Each array of `drawn` has a row for each data set.
    """
    function, at_once = program

    def minimised(start: Array, pinned: Array, damping: Array, number: Array, data_set: Array, guess: Array) -> Array:
        problem = jax.tree.map(lambda array: take(array, number) if len(array) > 1 else array[0], problems)
        data = jax.tree.map(lambda array: take(array, data_set), drawn)
        modes, curvature = take(jnp.asarray(queue.modes), guess), take(jnp.asarray(queue.curvature), guess)

        def advance(fit: _Fit) -> _Fit:
            asked = Asked(fit.modes, jnp.asarray(rules.tolerance_of_modes), fit.is_far & rules.guided, at_once)
            new = function(fit.trial, data, problem.arrays, asked)
            return _stepped(_judged(fit, new, problem, rules), pinned, problem, rules)

        fit = _Fit(
            x=start,
            deviance=jnp.float64(jnp.inf),
            gradient=jnp.zeros_like(start),
            modes=modes,
            curvature=curvature,
            trial=start,
            promised=jnp.float64(0),
            is_far=jnp.bool(True),
            damping=damping,
            steps=jnp.int32(-1),
            status=jnp.int32(Status.RUNNING.value),
        )
        fit = lax.while_loop(lambda fit: fit.status == Status.RUNNING.value, advance, fit)
        reported = jnp.stack([getattr(fit, name).astype(np.float64) for name in REPORTED])
        return jnp.concatenate([reported, fit.x, fit.gradient, fit.modes])

    fits = queue.starts, queue.pinned, queue.damping, queue.problems, queue.sets, queue.guesses
    if not at_once:
        return for_first(jnp.asarray(queue.length), minimised, *fits)
    with jax.numpy_rank_promotion("allow"):
        real = jnp.minimum(jnp.arange(len(queue.sets)), queue.length - 1)
        return jax.vmap(minimised)(*(jnp.asarray(array)[real] for array in fits))
