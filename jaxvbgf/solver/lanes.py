"""The compiled loop: a tile of lanes works through a queue of fits.

A lane that finishes takes the next fit in the queue at once, so a slow fit holds up only its own lane.
No lane reads another's numbers, so a bad fit spoils no other.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.runtime.indexing import put, take
from jaxvbgf.runtime.kernels import Kernel
from jaxvbgf.solver import step
from jaxvbgf.solver.objective import Objective
from jaxvbgf.solver.observations import Columns, Data, Observations, Stored
from jaxvbgf.solver.status import Status

MOST_IN_TURN = 32  # lanes
REPORTED = ("cost", "status", "steps")  # after its coordinates, in each fit's row of the results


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
        trial = jnp.where((state.evaluations == 0)[None], take(starts, fits).T, state.trial)
        x, gram = objective.linearise(trial, Observations(data, columns, sets))
        state, status = step.advance(state, x, gram, take(offsets, sets), rules)
        done = (status != Status.RUNNING.value) & (schedule.current < queue.length)
        reports = jnp.concatenate([state.x, jnp.stack([state.cost, status, state.evaluations - 1])])
        restarted = state._replace(evaluations=jnp.where(done, 0, state.evaluations))
        return Loop(retire(schedule, done, reports.T), restarted)

    results = jnp.zeros((size + 1, width + len(REPORTED)))
    schedule = Schedule(jnp.int32(0), jnp.arange(lanes, dtype=jnp.int32), results)
    first = Loop(schedule, step.blank(jnp.zeros((width, lanes)), objective.moving))
    return lax.while_loop(lambda loop: loop.schedule.finished < queue.length, iterate, first).schedule.results
