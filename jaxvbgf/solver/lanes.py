"""The compiled loop: a tile of lanes works through a queue of fits.

A lane that finishes takes the next fit in the queue at once, so a slow fit holds up only its own lane.
No lane reads another's numbers, so a bad fit spoils no other.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.runtime.indexing import put, take
from jaxvbgf.runtime.kernels import Kernel
from jaxvbgf.solver import step
from jaxvbgf.solver.objective import Objective, Separable
from jaxvbgf.solver.observations import Columns, Data, Observations, Stored
from jaxvbgf.solver.status import Status

MOST_IN_TURN = 64  # lanes: a CPU's tile. Over fewer, LLVM unrolls the loops of a step and does not vectorise them.
SUMMED_TOGETHER = 8  # lanes
REPORTED = ("cost", "status", "steps")  # after its coordinates, in each fit's row of the results

Sums = TypeVar("Sums")  # any tree of arrays [lane]


class Program(NamedTuple):
    """What the loop is compiled for."""

    objective: Objective
    columns: Columns
    lanes: int


class Queue(NamedTuple):
    """The fits to make. Only the first `length` are real."""

    starts: Stored  # [fit, coordinate]
    sets: Stored  # [fit], the data set of each
    length: np.int32


class Schedule(NamedTuple):
    """How far the lanes have come through the queue."""

    finished: Array  # how many fits
    current: Array  # [lane], the fit that each is working on
    results: Array  # [fit and one spare row, coordinates and `REPORTED`]


class Loop(NamedTuple):
    schedule: Schedule
    state: step.State


def _retire_in_turn(schedule: Schedule, done: Array, reports: Array) -> Schedule:
    """Record the finished lanes and hand each the next fit, one lane after another: best on a CPU."""

    def retire(lane: Array, schedule: Schedule) -> Schedule:
        finished, current, results = schedule
        leaving, fit = take(done, lane), take(current, lane)
        results = put(results, take(reports, lane)[None], jnp.where(leaving, fit, len(results) - 1))
        current = put(current, jnp.where(leaving, finished + len(current), fit)[None], lane)
        return Schedule(finished + leaving, current, results)

    return lax.fori_loop(0, len(done), retire, schedule)


def _retire_at_once(schedule: Schedule, done: Array, reports: Array) -> Schedule:
    """The same, for the many lanes of an accelerator."""
    finished, current, results = schedule
    turn = jnp.cumsum(done, dtype=jnp.int32)
    results = results.at[jnp.where(done, current, len(results))].set(reports, mode="drop")
    return Schedule(finished + turn[-1], jnp.where(done, finished + (len(current) - 1) + turn, current), results)


def _few_at_a_time(
    summed: Callable[[Array, Observations], Sums], x: Array, observations: Observations, busy: Array
) -> Sums:
    """`summed(x, observations)`, passing over idle lanes, so that the last slow fit of a queue costs little."""
    size, data = SUMMED_TOGETHER, observations.data
    if len(busy) > MOST_IN_TURN or len(busy) % size:
        return summed(x, observations)
    sizes = jnp.asarray(data.sizes)

    def some(lanes: tuple[Array, Array, Array]) -> Sums:
        own_x, sets, any_busy = lanes
        blocks_if_busy = data._replace(sizes=jnp.where((jnp.arange(len(sizes)) > 0) | any_busy, sizes, 0))
        return summed(own_x, Observations(blocks_if_busy, observations.columns, sets))

    parts = x.reshape(len(x), -1, size).swapaxes(0, 1), observations.sets.reshape(-1, size)
    return jax.tree.map(jnp.ravel, lax.map(some, (*parts, busy.reshape(-1, size).any(axis=1))))


def _evaluate(
    objective: Objective, x: step.Vector, observations: Observations, busy: Array
) -> tuple[step.Vector, step.Quadratic]:
    if isinstance(objective, Separable):  # its projection is algebra, which is quicker on the whole tile
        point, gram = objective.projected(x, _few_at_a_time(objective.sums, jnp.stack(x), observations, busy))
        return list(point), step.Quadratic.of(gram)

    def linearised(x: Array, observations: Observations) -> tuple[step.Vector, step.Quadratic]:
        point, gram = objective.linearise(x, observations)
        return list(point), step.Quadratic.of(gram)

    return _few_at_a_time(linearised, jnp.stack(x), observations, busy)


@functools.partial(Kernel, reorder=True)
def solve_queue(program: Program, data: Data, queue: Queue, rules: step.Rules) -> Array:
    """A row for each fit: its coordinates, and then what `REPORTED` names."""
    objective, columns, lanes = program
    starts, offsets = jnp.asarray(queue.starts), jnp.asarray(data.offset)
    size, width = starts.shape
    retire = _retire_in_turn if lanes <= MOST_IN_TURN else _retire_at_once

    def iterate(loop: Loop) -> Loop:
        schedule, state = loop
        fits = jnp.minimum(schedule.current, queue.length - 1)
        sets = take(jnp.asarray(queue.sets), fits)
        busy, fresh = schedule.current < queue.length, state.evaluations == 0
        trial = [jnp.where(fresh, start, own) for start, own in zip(take(starts, fits).T, state.trial, strict=True)]
        x, quadratic = _evaluate(objective, trial, Observations(data, columns, sets), busy)
        state, status = step.advance(state, x, quadratic, take(offsets, sets), rules)
        done = (status != Status.RUNNING.value) & busy
        reports = jnp.stack([*state.x, state.quadratic.cost, status, state.evaluations - 1], axis=1)
        restarted = state._replace(evaluations=jnp.where(done, 0, state.evaluations))
        return Loop(retire(schedule, done, reports), restarted)

    results = jnp.zeros((size + 1, width + len(REPORTED)))
    schedule = Schedule(jnp.int32(0), jnp.arange(lanes, dtype=jnp.int32), results)
    first = Loop(schedule, step.blank(lanes, width, objective.moving))
    return lax.while_loop(lambda loop: loop.schedule.finished < queue.length, iterate, first).schedule.results
