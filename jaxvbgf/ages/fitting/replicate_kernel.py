"""One kernel from the keys of replicates to their parameters: it draws, solves, starts again and converts."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.ages.fitting.second_starts import SLOW, second_is_better
from jaxvbgf.ages.resampling import noise_kernel
from jaxvbgf.models.base import Model, Range
from jaxvbgf.models.parameterisation import parameterisation
from jaxvbgf.runtime.fusion import computed_once, joined
from jaxvbgf.runtime.indexing import put, put_each, take, true_places
from jaxvbgf.runtime.kernels import Kernel
from jaxvbgf.solver import lanes
from jaxvbgf.solver.observations import MOST_IN_TURN, Data, Sizes, Stored
from jaxvbgf.solver.precision import in_both_precisions
from jaxvbgf.solver.step import Rules

_CONVERTED_TOGETHER = 128  # fits, on a CPU

Solve = Callable[[lanes.Queue], Array]  # gives rows [fit, coordinates and `lanes.REPORTED`]


class Program(NamedTuple):
    """What the kernel is compiled for."""

    model: Model  # it is fitted in its working coordinates
    angles: tuple[tuple[str, Range], ...]  # the range of each time of year
    noise: noise_kernel.Program
    solver: lanes.Program

    @property
    def at_once(self) -> bool:
        """Whether the shapes are an accelerator's."""
        return self.solver.lanes > MOST_IN_TURN

    def curve_of(self, x: Array) -> list[Array]:
        """The model's point, from the solver's [coordinate, fit], which also holds the likelihood's coordinates."""
        return [*x[: len(self.model.coordinates)], x[-1]]

    def with_curve(self, x: Array, curve: Array) -> Array:
        """The solver's points with the coordinates of other curves [coordinate and reference age, fit]."""
        return put(x, curve[:-1], 0)


class Originals(NamedTuple):
    """The data sets that are resampled, which share one design. The last axis of each array is the data set."""

    design: Stored  # as in `Data`
    sizes: Stored  # as in `Data`
    offset: Stored
    estimates: Stored  # [coordinate, data set], as the solver's points
    centres: Stored  # the time of year that a replicate's stays near
    resolvable: Stored  # whether float32 can tell its replicates' optima


@functools.partial(Kernel, reorder=True)
def refit(
    program: Program, pool: noise_kernel.Pool, replicates: noise_kernel.Replicates, originals: Originals, rules: Rules
) -> Array:
    """[field, replicate]. The fields are the solver's point, then `lanes.REPORTED`, then the parameters."""
    origin, count = jnp.asarray(replicates.sets), jnp.asarray(replicates.length)
    offset, centres, resolvable = (
        take(jnp.asarray(array), origin) for array in (originals.offset, originals.centres, originals.resolvable)
    )
    sizes = jnp.stack(Sizes(*jnp.asarray(originals.sizes))._replace(sets=count))
    response = noise_kernel.responses(program.noise, pool, replicates)
    data = Data(originals.design, response, jnp.zeros_like(origin), offset, sizes)

    def solve(queue: lanes.Queue) -> Array:
        return in_both_precisions(program.solver, data, queue, rules, take(resolvable, queue.sets))

    starts = take(jnp.asarray(originals.estimates), (slice(None), origin))
    found = _with_second_starts(
        program, solve, lanes.Queue(starts, jnp.arange(len(origin), dtype=np.int32), count), rules
    )
    return _converted(program, found, centres, count)


def _with_second_starts(program: Program, solve: Solve, queue: lanes.Queue, rules: Rules) -> Array:
    """The rows of `solve`. It is compiled once, in a loop whose second round is for the slow fits alone."""
    model, width = program.model, len(queue.starts)
    if not model.restarts.has_likeliest:
        return solve(queue)
    lower, upper = jnp.asarray(rules.lower)[:, None], jnp.asarray(rules.upper)[:, None]

    def one_round(number: Array, state: tuple[Array, lanes.Queue]) -> tuple[Array, lanes.Queue]:
        found, queue = state
        fits, length = jnp.asarray(queue.sets), jnp.asarray(queue.length)
        new, old = solve(queue), take(found, fits)
        x, (cost, status, steps) = new.T[:width], new.T[width:]
        curve = jnp.stack(program.curve_of(x), axis=1)
        better = (number == 0) | second_is_better(model, curve, cost, status, old[:, width])
        kept = jnp.where(better[:, None], new, old)
        found = put_each(found, lambda turn: take(kept, turn), fits, length, at_once=program.at_once)

        slow, count = true_places((steps >= SLOW) & (jnp.arange(len(fits)) < length), at_once=program.at_once)
        x = take(new, slow).T[:width]
        x = program.with_curve(x, model.restarts.likeliest(jnp.stack(program.curve_of(x), axis=1)).T)
        return found, lanes.Queue(put(x, jnp.clip(x[: len(lower)], lower, upper), 0), slow, count)

    nothing = jnp.zeros((len(queue.sets), width + len(lanes.REPORTED)))
    return lax.fori_loop(0, 2, one_round, (nothing, queue))[0]


def _converted(program: Program, found: Array, centres: Array, count: Array) -> Array:
    """From rows [fit, field] to the kernel's result, for at least the first `count` fits."""
    model, width = program.model, found.shape[1] - len(lanes.REPORTED)
    working, reported = parameterisation(model, model.coordinates), parameterisation(model, model.names)
    size = len(found) if program.at_once else _CONVERTED_TOGETHER

    def add_part(number: Array, out: Array) -> Array:
        rows, centre = (lax.dynamic_slice_in_dim(array, number * size, size) for array in (found, centres))
        fields = computed_once(rows.T)
        curve = [*map(computed_once, working.fold(program.curve_of(fields[:width]), dict(program.angles), centre))]
        *params, _ = map(computed_once, reported.from_point(*curve))
        part = joined([*curve[:-1], *fields[len(curve) - 1 :], *params])
        return lax.dynamic_update_slice_in_dim(out, part, number * size, axis=1)

    out = jnp.zeros((found.shape[1] + len(model.names), len(found)))
    return lax.fori_loop(jnp.int32(0), (count + size - 1) // size, add_part, out)
