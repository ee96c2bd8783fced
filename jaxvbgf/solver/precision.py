"""Iterate in float32, and answer in float64.

The same loop runs twice. In float32 it does nearly all the work, at twice the speed on a CPU and far more on an
ordinary GPU. That only supplies the start of the loop in float64, which alone decides that a fit has converged. It
usually does so at its first evaluation, and otherwise steps on.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.runtime.indexing import put, take
from jaxvbgf.runtime.kernels import PyTree
from jaxvbgf.solver.lanes import REPORTED, Program, Queue, work_through
from jaxvbgf.solver.observations import Data
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.step import Rules

ROUNDING_OF_FLOAT32 = float(np.finfo(np.float32).eps)
_MOST_STEPS_IN_FLOAT32 = 60  # a fit that needs more may be one that float32 cannot resolve
# On the tolerance in float32. The step that it proposes last is still taken, and nearly always does the rest.
_SLACK = 100


def _in_float32(arrays: PyTree) -> PyTree:
    return jax.tree.map(lambda array: array.astype(np.float32) if array.dtype == np.float64 else array, arrays)


def in_both_precisions(program: Program, data: Data, queue: Queue, rules: Rules, resolvable: Array) -> Array:
    """As `work_through`. A fit goes the float64 way from its own start if it is not `resolvable`, or not finite."""
    moving = program.objective.moving
    lower, upper = jnp.asarray(rules.lower)[:, None], jnp.asarray(rules.upper)[:, None]
    rough_rules = rules._replace(
        tolerance=_SLACK * jnp.asarray(rules.tolerance), max_steps=jnp.minimum(rules.max_steps, _MOST_STEPS_IN_FLOAT32)
    )
    rough_queue = queue._replace(starts=jnp.where(resolvable[None], _in_float32(queue.starts), jnp.nan))
    rough = work_through(program, _in_float32(data), rough_queue, _in_float32(rough_rules), one_more_step=True)

    def where_float32_ended(starts: Array, fits: Array) -> tuple[Array, Array]:
        rows = computed_once(take(rough, fits).T)
        reached, (_, status, steps) = rows[: -len(REPORTED)], rows[-len(REPORTED) :]
        # Only the move is taken from float32, so a coordinate that did not move keeps all its digits.
        x = computed_once(starts + (reached - _in_float32(starts)))
        on_lower = (reached[:moving] <= _in_float32(lower)) | (x[:moving] < lower)
        on_upper = (reached[:moving] >= _in_float32(upper)) | (x[:moving] > upper)
        x = put(x, jnp.where(on_lower, lower, jnp.where(on_upper, upper, x[:moving])), 0)
        return jnp.where((status == Status.NOT_FINITE.value)[None], starts, x), steps + 1

    return work_through(program, data, queue, rules, begin=where_float32_ended)
