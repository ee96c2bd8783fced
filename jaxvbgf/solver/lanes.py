"""The compiled loop: a tile of lanes works through a queue of fits.

A lane that finishes takes the next fit in the queue at once, so a slow fit holds up only its own lane.
No lane reads another's numbers, so a bad fit spoils no other.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.runtime.fusion import computed_once, joined
from jaxvbgf.runtime.indexing import put_each, take, true_places
from jaxvbgf.runtime.kernels import Kernel
from jaxvbgf.solver import step
from jaxvbgf.solver.objective import Objective
from jaxvbgf.solver.observations import MOST_IN_TURN, AlongObservations, Columns, Data, Observations, Stored
from jaxvbgf.solver.status import Status

REPORTED = ("cost", "status", "steps")  # after its coordinates, for each fit

# From the queue's starts of some fits, and their numbers, to where they are to begin and the steps that led there.
Begin = Callable[[Array, Array], tuple[Array, Array | int]]


class Program(NamedTuple):
    """What the loop is compiled for."""

    objective: Objective
    columns: Columns
    lanes: int
    layout: type[Observations] = AlongObservations


class Queue(NamedTuple):
    """The fits to make. Only the first `length` are real."""

    starts: Stored  # [coordinate, fit]
    sets: Stored  # [fit], the data set of each
    length: np.int32 | Array


class Schedule(NamedTuple):
    """How far the lanes have come through the queue."""

    finished: Array  # how many fits
    current: Array  # [lane], the fit that each is working on
    results: Array  # [fit, coordinates and `REPORTED`]


class Loop(NamedTuple):
    schedule: Schedule
    state: step.State


def _retire(schedule: Schedule, done: Array, reports: Array) -> Schedule:
    """Record the finished lanes' reports [field, lane], and hand each of those lanes the next fit."""
    finished, current, results = schedule
    at_once = len(current) > MOST_IN_TURN
    lanes, count = true_places(done, at_once=at_once)
    results = put_each(
        results, lambda turn: take(reports.T, take(lanes, turn)), take(current, lanes), count, at_once=at_once
    )
    current = put_each(current, lambda turn: finished + len(current) + turn, lanes, count, at_once=at_once)
    return Schedule(finished + count, current, results)


def work_through(
    program: Program,
    data: Data,
    queue: Queue,
    rules: step.Rules,
    *,
    begin: Begin = lambda starts, _: (starts, 0),
    one_more_step: bool = False,
) -> Array:
    """A row for each fit: its coordinates, and then what `REPORTED` names.

    All floats are of one precision. With `one_more_step`, a fit that converges gives the next point that
    it would have tried.
    """
    objective, columns, lanes, layout = program
    (width, size), precision = queue.starts.shape, queue.starts.dtype

    def iterate(loop: Loop) -> Loop:
        schedule, state = loop
        fits = jnp.minimum(schedule.current, queue.length - 1)
        sets = take(jnp.asarray(queue.sets), fits)
        busy, fresh = schedule.current < queue.length, state.evaluations == 0
        starts, earlier_steps = begin(computed_once(take(jnp.asarray(queue.starts), (slice(None), fits))), fits)
        moving, carried = slice(objective.moving), slice(objective.moving, None)
        trial = joined(
            [
                jnp.where(fresh[None], starts[moving], state.target),
                jnp.where(fresh[None], starts[carried], state.x[carried]),
            ]
        )
        x, quadratic = objective.linearise(computed_once(trial), layout(data, columns, sets, busy))
        offset = computed_once(take(jnp.asarray(data.offset), sets))
        state, status = step.advance(state, x, quadratic, offset, rules)
        done = (status != Status.RUNNING.value) & busy
        stepping = (status == Status.CONVERGED.value) & one_more_step
        point = [computed_once(jnp.where(stepping[None], state.target, state.x[moving])), state.x[carried]]
        reports = joined([*point, state.quadratic.cost, status, earlier_steps + state.evaluations - 1])
        restarted = state._replace(evaluations=jnp.where(done, 0, state.evaluations))
        return Loop(_retire(schedule, done, reports), restarted)

    results = jnp.zeros((size, width + len(REPORTED)), precision)
    schedule = Schedule(jnp.int32(0), jnp.arange(lanes, dtype=jnp.int32), results)
    first = Loop(schedule, step.blank(lanes, width, objective.moving, precision))
    return lax.while_loop(lambda loop: loop.schedule.finished < queue.length, iterate, first).schedule.results


@functools.partial(Kernel, reorder=True)
def solve_queue(program: Program, data: Data, queue: Queue, rules: step.Rules) -> Array:
    return work_through(program, data, queue, rules)
