"""The same batches through jaxopt's LevenbergMarquardt, as an independent check on our solver.

jaxopt has no bounds, so they become transforms: a logistic between two bounds and a softplus from one.
An optimum on a bound is therefore only approached, and a line without an asymptote gets a huge Linf
rather than an infinite one.
"""

from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.quiet import ignoring
from jaxvbgf.runtime.kernels import Kernel, fetch, padded
from jaxvbgf.solver.batch import Batch, Solution
from jaxvbgf.solver.lanes import REPORTED
from jaxvbgf.solver.objective import General
from jaxvbgf.solver.status import Status
from jaxvbgf.solver.step import Rules

_TILE = 32
_INSET = 1e-3  # how far inside a bound a start is moved


def import_jaxopt() -> ModuleType:
    """jaxopt, without its warning that it is not maintained."""
    with ignoring(DeprecationWarning):
        import jaxopt

    return jaxopt


def _fit(objective: General, rules: Rules, start: Array, t: Array, w: Array, y: Array, offset: Array) -> Array:
    q = objective.moving
    first, lower, upper = start[:q], jnp.asarray(rules.lower), jnp.asarray(rules.upper)
    held = rules.held | (lower == upper)
    below, above = jnp.isfinite(lower), jnp.isfinite(upper)
    low, high = jnp.where(below, lower, 0), jnp.where(above, upper, 1)
    width = jnp.where(below & above & ~held, high - low, 1)
    wall, sign = jnp.where(below, low, high), jnp.where(below, 1, -1)
    unit = jnp.maximum(jnp.abs(first), 0.1)  # jaxopt damps all coordinates alike, so they need one scale

    def inside(u: Array) -> list[Array]:
        one_sided = jnp.where(below | above, wall + sign * unit * jax.nn.softplus(u), unit * u)
        x = jnp.where(held, first, jnp.where(below & above, low + width * jax.nn.sigmoid(u), one_sided))
        return [*x, *start[q:]]

    share = jnp.clip((first - low) / width, _INSET, 1 - _INSET)
    gap = jnp.maximum(sign * (first - wall) / unit, _INSET)
    free = jnp.where(below | above, gap + jnp.log(-jnp.expm1(-gap)), first / unit)
    free = jnp.where(below & above, jnp.log(share / (1 - share)), free)
    size = offset + jnp.sum(w * (y - jnp.sum(w * y) / jnp.sum(w)) ** 2)

    def residuals(u: Array) -> Array:
        return jnp.sqrt(w / size) * (y - objective.mean(inside(u), t))

    solver = import_jaxopt().LevenbergMarquardt(
        residuals, maxiter=1000, tol=1e-9, damping_parameter=1e-3, solver="cholesky", materialize_jac=True
    )
    u, state = solver.run(free)
    cost = size * jnp.sum(residuals(u) ** 2)
    status = jnp.where(state.error < 1e-6, Status.CONVERGED.value, Status.STEP_LIMIT.value)
    status = jnp.where(jnp.isfinite(cost), status, Status.NOT_FINITE.value)
    return jnp.stack([*inside(u), cost, status, state.iter_num])


@Kernel
def _fit_tile(objective: General, rules: Rules, *arrays: Array) -> Array:
    return jax.vmap(lambda *row: _fit(objective, rules, *row))(*arrays)


def solve(objective: General, batch: Batch, starts: np.ndarray, sets: np.ndarray, rules: Rules) -> Solution:
    """As `batch.solve`, with jaxopt's own step limit and a tolerance on its gradient."""
    out = np.empty((len(starts), starts.shape[1] + len(REPORTED)))
    for first in range(0, len(starts), _TILE):
        count = min(_TILE, len(starts) - first)
        jobs = first + padded(np.arange(count), _TILE)
        columns = batch.fetch(sets[jobs])
        data = columns["t"], columns["weight"], columns["y"], batch.offset[sets[jobs]]
        rows = _fit_tile(batch.device, objective, rules, starts[jobs], *data)
        out[first : first + count] = fetch(rows)[:count]
    return Solution.of(out)
