"""Keep XLA from repeating work inside a kernel."""

import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

_in_stages = ContextVar("in_stages", default=False)


@jax.jit
def computed_once(array: Array) -> Array:
    """The same floats, which XLA must now store, where it would compute them afresh for each use.

    XLA gives each result of a formula its own loop, and repeats in it all the cheap arithmetic that leads there.
    Its optimisation barrier does not prevent that, but it never repeats a division. This division is by ones
    that XLA does not recognise, and that LLVM then removes.
    """
    return lax.div(array, lax.select(lax.lt(array, array), lax.full_like(array, 2), lax.full_like(array, 1)))


@jax.jit
def joined(parts: Sequence[Array]) -> Array:
    """Arrays one below another, each worked out by a loop of its own and then copied.

    XLA would put their formulas into the loop that joins them, even if they are `computed_once`, and would then not
    vectorise it. It cannot do that across a call that it may not inline.
    """
    rows = [part.reshape(-1, parts[0].shape[-1]) for part in parts]
    return set_xla_metadata(jax.jit(jnp.concatenate)(rows), inlineable="false")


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
    return computed_once(array) if _in_stages.get() else array
