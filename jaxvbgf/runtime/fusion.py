"""Keep XLA from repeating work inside a kernel."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Arrays = TypeVar("Arrays")  # an array of floats or of booleans, or any tree of them

_in_stages = ContextVar("in_stages", default=False)


@jax.jit
def _divided_by_one(array: Array) -> Array:
    ones = lax.min(lax.broadcasted_iota(jnp.int32, array.shape, array.ndim - 1) + 1, np.int32(1))
    quotient = array.astype(jnp.float64) / ones.astype(jnp.float64)
    return quotient > 0 if array.dtype == bool else quotient


def computed_once(arrays: Arrays) -> Arrays:
    """The same values, which XLA must now store, where it would compute them afresh for each use.

    XLA gives each result of a formula its own loop, and repeats in it all the cheap arithmetic that leads there.
    Its optimisation barrier does not prevent that, but it never repeats a division. This division is by ones
    that XLA does not recognise, and that LLVM then removes.
    """
    return jax.tree.map(_divided_by_one, arrays)


def block_computed_once(array: Array) -> Array:
    """`computed_once` for floats [lane, observation]. XLA sees through ones that are the same row repeated."""
    places = sum((lax.broadcasted_iota(jnp.int32, array.shape, axis) for axis in range(array.ndim)), jnp.int32(1))
    return array / lax.min(places, np.int32(1)).astype(jnp.float64)


@contextlib.contextmanager
def in_stages() -> Iterator[None]:
    """Cut the formulas that are traced here into a loop for each `stage`.

    A processor runs several short loops faster than one long chain of dependent operations. Not so for formulas
    that are differentiated automatically, whose derivatives would each be cut too.
    """
    token = _in_stages.set(True)
    try:
        yield
    finally:
        _in_stages.reset(token)


def stage(array: Array) -> Array:
    """The same values. Within `in_stages`, a stage of the formula ends with them."""
    return block_computed_once(array) if _in_stages.get() else array
