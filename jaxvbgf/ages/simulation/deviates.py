"""The normal deviates of simulated fish, which a kernel draws twice as fast as NumPy and SciPy."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import host
from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.runtime.indexing import put
from jaxvbgf.runtime.kernels import Kernel, fetch, padded
from jaxvbgf.runtime.threads import spans

_IN_A_LINE, _LINES_IN_A_PART, _LINES_IN_A_CALL = 64, 4, 2048


@Kernel
def _lines(_: None, keys: Array, firsts: Array, count: np.int32) -> Array:
    """[line, draw], for at least the first `count` lines. Each goes on from draw `first` of its key's stream."""

    def add_part(number: Array, out: Array) -> Array:
        top = number * _LINES_IN_A_PART
        key, first = (lax.dynamic_slice_in_dim(a, top, _LINES_IN_A_PART)[:, None] for a in (keys, firsts))
        random = draws.bits(key, first + jnp.arange(_IN_A_LINE)[None])
        return put(out, computed_once(draws.traced_normal(random)), top)

    return lax.fori_loop(jnp.int32(0), -(-count // _LINES_IN_A_PART), add_part, jnp.zeros((len(keys), _IN_A_LINE)))


def normal_deviates(keys: np.ndarray, count: int) -> Iterator[tuple[slice, np.ndarray]]:
    """The first `count` of each key's stream, [key, draw], for as many keys at a time as stay in the cache.

    They are those of `draws.normal`, to 1e-12.
    """
    lines = -(-count // _IN_A_LINE)  # of each key
    of_line, firsts = keys.repeat(lines), np.tile(_IN_A_LINE * np.arange(lines), len(keys))

    def drawn(first: int, last: int) -> np.ndarray:
        arrays = (padded(array[first:last], _LINES_IN_A_CALL) for array in (of_line, firsts))
        return fetch(_lines(host(), None, *arrays, np.int32(last - first)))[: last - first]

    for some_keys in spans(len(keys), max(_LINES_IN_A_CALL // lines, 1)):
        first, last = some_keys.start * lines, some_keys.stop * lines
        parts = [drawn(top, min(top + _LINES_IN_A_CALL, last)) for top in range(first, last, _LINES_IN_A_CALL)]
        deviates = parts[0] if len(parts) == 1 else np.concatenate(parts)
        yield some_keys, deviates.reshape(some_keys.stop - some_keys.start, -1)[:, :count]
