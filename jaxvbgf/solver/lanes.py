"""The compiled loop: a tile of lanes works through a queue of fits.

A lane that finishes takes the next fit in the queue at once, so a slow fit holds up only its own lane.
No lane reads another's numbers, so a bad fit spoils no other.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxvbgf.runtime.kernels import Kernel
from jaxvbgf.solver import step
from jaxvbgf.solver.objective import Objective
from jaxvbgf.solver.status import Status

MOST_IN_TURN = 32  # lanes


class Data(NamedTuple):
    """Data sets cut into blocks of observations, so that one compiled loop serves any number of them.

    Block j of data set d is row `j·sets + d` of y. Block j of its design is row `j·designs + design[d]`
    of t and w. Padding has weight 0.
    """

    t: Any  # [row, observation]
    w: Any  # [row, observation]
    y: Any  # [row, observation]
    design: Any  # [data set]
    offset: Any  # [data set], added to the cost when convergence is judged
    sizes: Any  # blocks, designs, sets


class Queue(NamedTuple):
    """The fits to make. Only the first `count` are real."""

    starts: Any  # [fit, coordinate]
    sets: Any  # [fit], the data set of each
    count: Any


def take(array: Array, index: Array) -> Array:
    """Rows of an array, without the bounds checks that would stop a loop from being vectorised."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def put(array: Array, rows: Array, first: Array) -> Array:
    """`array` with `rows` written from row `first` on."""
    return lax.dynamic_update_slice_in_dim(array, rows, first, 0, allow_negative_indices=False)


def _products(data: Data, sets: Array, columns: Callable[[Array, Array], list[Array]]) -> list[list[Array]]:
    """Every weighted sum of products of two columns.

    One reduction with many results becomes one loop, so the columns never travel through memory.
    """
    design = take(data.design, sets)
    shape = jax.ShapeDtypeStruct((len(sets), data.t.shape[1]), data.t.dtype)
    columns = jax.jit(columns, inline=True)  # traced once, for its shape and for the loop
    size = len(jax.eval_shape(columns, shape, shape))
    pairs = [(i, j) for i in range(size) for j in range(i, size)]

    def add(left: list[Array], right: list[Array]) -> list[Array]:
        return [lax.add(u, v) for u, v in zip(left, right, strict=True)]

    def block(index: Array, sums: list[Array]) -> list[Array]:
        row = index * data.sizes[1] + design
        values = columns(take(data.t, row), take(data.y, index * data.sizes[2] + sets))
        w = take(data.w, row)
        weighted = [lax.mul(w, value) for value in values]
        return add(
            sums,
            lax.reduce([lax.mul(weighted[i], values[j]) for i, j in pairs], [0.0] * len(pairs), add, (1,)),
        )

    sums = lax.fori_loop(jnp.int32(0), data.sizes[0], block, [jnp.zeros(len(sets))] * len(pairs))
    found = dict(zip(pairs, sums, strict=True))
    return [[found[min(i, j), max(i, j)] for j in range(size)] for i in range(size)]


Books = tuple[Array, Array, Array]  # how many fits have finished, the fit in each lane, the results


def _retire_in_turn(books: Books, done: Array, reports: Array) -> Books:
    """Record the finished lanes and hand each the next fit, one lane after another: best on a CPU."""

    def retire(lane: Array, books: Books) -> Books:
        finished, job, out = books
        leaving, fit = take(done, lane), take(job, lane)
        out = put(out, take(reports, lane)[None], jnp.where(leaving, fit, len(out) - 1))
        return finished + leaving, put(job, jnp.where(leaving, finished + len(job), fit)[None], lane), out

    return lax.fori_loop(0, len(done), retire, books)


def _retire_at_once(books: Books, done: Array, reports: Array) -> Books:
    """The same, for the many lanes of an accelerator."""
    finished, job, out = books
    turn = jnp.cumsum(done, dtype=jnp.int32)
    out = out.at[jnp.where(done, job, len(out))].set(reports, mode="drop")
    return finished + turn[-1], jnp.where(done, finished + (len(job) - 1) + turn, job), out


@functools.partial(Kernel, reorder=True)
def drain(static: tuple[Objective, int], data: Data, queue: Queue, rules: step.Rules) -> Array:
    """A row for each fit: its coordinates, cost, status and steps. `static` ends with the number of lanes."""
    objective, lanes = static
    size, width = queue.starts.shape
    retire = _retire_in_turn if lanes <= MOST_IN_TURN else _retire_at_once

    def iterate(carry: tuple[Books, step.State]) -> tuple[Books, step.State]:
        books, state = carry
        job = jnp.minimum(books[1], queue.count - 1)
        sets = take(queue.sets, job)
        trial = jnp.where((state.evaluations == 0)[None], take(queue.starts, job).T, state.trial)
        x, gram = objective.linearise(trial, lambda columns: _products(data, sets, columns))
        state, status = step.advance(state, x, gram, take(data.offset, sets), rules)
        done = (status != Status.RUNNING.value) & (books[1] < queue.count)
        reports = jnp.concatenate([state.x, jnp.stack([state.gram[-1, -1], status, state.evaluations - 1])])
        return retire(books, done, reports.T), state._replace(evaluations=jnp.where(done, 0, state.evaluations))

    books = jnp.int32(0), jnp.arange(lanes, dtype=jnp.int32), jnp.zeros((size + 1, width + 3))
    first = books, step.blank(jnp.zeros((width, lanes)), objective.moving)
    return lax.while_loop(lambda carry: carry[0][0] < queue.count, iterate, first)[0][2]
