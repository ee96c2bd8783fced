"""Reading and writing rows inside a kernel, without the bounds checks that stop a loop from being vectorised."""

from collections.abc import Callable
from types import EllipsisType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Sums = TypeVar("Sums")  # arrays, or tuples of them


def take(array: Array, index: Array | np.ndarray | int | tuple[slice | EllipsisType, Array]) -> Array:
    """Rows of an array. The caller vouches that they exist."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def put(array: Array, rows: Array, first: Array | int) -> Array:
    """`array` with `rows` written from row `first` on."""
    return lax.dynamic_update_slice_in_dim(array, rows, first, 0, allow_negative_indices=False)


def true_places(wanted: Array, *, at_once: bool) -> tuple[Array, Array]:
    """The places where a vector is true, followed by others to keep its length; and how many they are.

    An accelerator finds them `at_once`. On a CPU that would force the plain compilation, and a loop is as quick.
    """
    if at_once:
        return jnp.nonzero(wanted, size=len(wanted))[0].astype(np.int32), wanted.sum(dtype=np.int32)

    def note(place: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        places, count = found
        return put(places, place[None], count), count + take(wanted, place)

    return lax.fori_loop(jnp.int32(0), jnp.int32(len(wanted)), note, (jnp.zeros(len(wanted), np.int32), jnp.int32(0)))


def put_each(array: Array, row_for: Callable[[Array], Array], places: Array, count: Array, *, at_once: bool) -> Array:
    """`array` with `row_for(i)` written at `places[i]`, for each i below `count`."""
    if at_once:
        turns = jnp.arange(len(places), dtype=np.int32)
        return array.at[jnp.where(turns < count, places, len(array))].set(row_for(turns), mode="drop")
    return lax.fori_loop(jnp.int32(0), count, lambda i, out: put(out, row_for(i)[None], take(places, i)), array)


def summed_where_present(function: Callable[[Array, Array], Sums], copies: Array, size: int, *, at_once: bool) -> Sums:
    """The total of `function(places, their copies)` over the places that have any copies, `size` places at a time.

    A resample lacks over a third of the observations, and a CPU passes over those. An accelerator takes all `at_once`.
    """
    if at_once:
        return function(jnp.arange(len(copies), dtype=np.int32), copies)
    places, count = true_places(copies != 0, at_once=False)
    traced_once = jax.jit(function, inline=True)  # for its shape and for the loop

    def of_part(number: Array | np.int32) -> Sums:
        turns = number * size + jnp.arange(size, dtype=np.int32)
        some = take(places, jnp.minimum(turns, count - 1))
        return traced_once(some, jnp.where(turns < count, take(copies, some), 0))

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_part, np.int32(0)))
    parts = lax.div(count + (size - 1), jnp.int32(size))
    return lax.fori_loop(jnp.int32(0), parts, lambda i, total: jax.tree.map(jnp.add, total, of_part(i)), zeros)
