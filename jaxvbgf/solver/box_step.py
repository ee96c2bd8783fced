"""The step of one fit that minimises a quadratic within a box, in JAX. Its program is the same for any size.

It is the method of active sets (Lawson and Hanson 1974). The coordinates that are free to move are *swept* (Goodnight
1979): their block of the curvature is replaced by minus its inverse. So to free a coordinate, or to stop it on a
bound, costs one sweep and no new factorisation.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.runtime.indexing import take

_TURNS_FOR_EACH = 3  # coordinate, after which rounding must be making it go round in circles
_WORTH_FREEING = 1e-13  # the gain


class _Search(NamedTuple):
    table: Array  # the curvature, with some coordinates swept
    free: Array  # 1 for those that are to be swept, and otherwise 0
    sense: Array  # 1 to sweep a coordinate, −1 to undo that, and 0 to leave it
    first: Array  # of the coordinates whose `sense` is still to be acted on
    last: Array  # one past them
    step: Array
    gradient: Array  # after that step
    turns: Array


def times(matrix: Array, vector: Array) -> Array:
    return computed_once(jnp.sum(matrix * vector[None], axis=1))


def _swept(table: Array, place: Array, sense: Array) -> Array:
    """A pivot of the wrong sign shows that the curvature is not positive, and gives NaN."""
    row, here = take(table, place), lax.iota(np.int32, len(table)) == place
    pivot = take(row, place)
    per_pivot = jnp.where(sense == 0, 0, 1 / jnp.where(sense * pivot > 0, pivot, jnp.nan))
    kept = computed_once(jnp.where(here, 1 - sense * sense, 1))
    row = computed_once(jnp.where(here, -sense, row))
    return table * kept[None] * kept[:, None] - (row * per_pivot)[:, None] * row[None]


def box_step(curvature: Array, gradient: Array, lowest: Array, highest: Array, size: Array) -> tuple[Array, Array]:
    """The step from `lowest` to `highest` that most lowers gradient·step + step·curvature·step/2, and by how much.

    Only the first `size` coordinates can move. The gain is NaN if the curvature is not positive.
    """
    places = lax.iota(np.int32, len(gradient))

    def turn(search: _Search) -> _Search:
        """Go to the least among the free coordinates, or to the first bound. Then change one coordinate."""
        table = lax.fori_loop(
            search.first,
            search.last,
            lambda place, table: _swept(table, place, take(search.sense, place)),
            search.table,
        )
        free = search.free > 0
        # For a free coordinate this is the move, and for any other, what the move takes off its gradient.
        change = times(table, search.gradient * search.free)
        bound = jnp.where(change < 0, lowest, highest)
        room = computed_once(jnp.where(free & (change != 0), (bound - search.step) / change, jnp.inf))
        share = jnp.clip(room.min(), 0, 1)
        stopped = room <= share
        step = computed_once(jnp.where(stopped, bound, search.step + share * change * search.free))
        slope = computed_once(search.gradient - share * jnp.where(free, search.gradient, change))
        may_leave = jnp.where(slope < 0, step < highest, step > lowest) & ~free
        gain = jnp.where(may_leave, slope * slope / jnp.diagonal(curvature), 0)
        claims = computed_once(jnp.where(share < 1, 1.0 * stopped, gain))
        strongest = claims.max()
        place = jnp.where(claims == strongest, places, 0).max()
        goes_on = (strongest > _WORTH_FREEING) & (search.turns < _TURNS_FOR_EACH * size)
        sense = jnp.where(places == place, 1 - 2 * search.free, 0)
        return _Search(table, search.free + sense, sense, place, place + goes_on, step, slope, search.turns + 1)

    free = 1.0 * jnp.where(gradient < 0, highest > 0, lowest < 0)
    first = _Search(curvature, free, free, jnp.int32(0), size, jnp.zeros_like(gradient), gradient, jnp.int32(0))
    found = lax.while_loop(lambda search: search.first < search.last, turn, first)
    return found.step, -jnp.sum(found.step * (gradient + found.gradient)) / 2
