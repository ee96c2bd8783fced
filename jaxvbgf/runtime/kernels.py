"""Call compiled JAX functions in float64, leaving the caller's JAX settings alone."""

import contextlib
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from types import FunctionType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike, DTypeLike

from jaxvbgf import progress
from jaxvbgf.runtime import compiler, preloading, stored_kernels, users_code
from jaxvbgf.runtime.compiler import Executable
from jaxvbgf.runtime.devices import Device, check_not_forked, host
from jaxvbgf.runtime.fusion import computed_once

PyTree = Any  # an array, or tuples and named tuples of them to any depth, for which JAX has no type
ScalarFunction = Callable[..., jax.Array | tuple[jax.Array, ...]]

# The points in one call of `pointwise`: always the fewest on a CPU, and up to the most on an accelerator.
_FEWEST_POINTS, _MOST_POINTS = 4096, 2**18
_POINTS_IN_A_PART = 256


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """The settings that kernels need, for this thread alone. NaN is data here: it marks a failed fit."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),  # kernels take NumPy arrays
    ):
        yield


def _known_by(value: object) -> object:
    """What stands for a value in the key on disk. One of our own top-level functions has a name, and no address."""
    if isinstance(value, FunctionType) and value.__module__.startswith("jaxvbgf.") and "<" not in value.__qualname__:
        return f"{value.__module__}.{value.__qualname__}"
    return value


class Kernel:
    """A function `f(static, *arrays)` that returns one array, compiled once for each static value, shape and device.

    The repr of `static` is part of the key on disk, so it must tell apart any two values that give different code.
    A static value that holds a user's code is known by its version instead, and is never stored on disk.
    """

    def __init__(self, function: Callable[..., PyTree], *, reorder: bool = False) -> None:
        self.function, self.reorder = function, reorder
        self._compiled: dict[Hashable, Executable] = {}
        self._ours: set[Hashable] = set()
        self._locks: dict[Hashable, threading.Lock] = {}

    def __call__(self, device: Device, static: Hashable | tuple[object, ...], *arrays: PyTree) -> PyTree:
        """Run on `device`. The result stays there: pass it to another kernel, or to `fetch`."""
        check_not_forked()
        key, version = self._key(device, static, arrays)
        with float64():
            if key not in self._compiled:
                with self._locks.setdefault(key, threading.Lock()):
                    if key not in self._compiled:
                        name = f"{self.function.__module__}.{self.function.__qualname__}{[*map(_known_by, key)]}"
                        self._compiled[key], result = self._first_call(
                            None if version else name, device, static, arrays
                        )
                        if version:
                            users_code.note_traced(static, version)
                        else:
                            self._ours.add(static)
                        if refusal := self._compiled[key].refusal:
                            compiler.warn_of_refusal(refusal, users_code=version is not None)
                        if result is not None:
                            return result
            return self._compiled[key].run(*arrays)

    def is_ready(self, device: Device, static: Hashable | tuple[object, ...], *arrays: PyTree) -> bool:
        """Whether such a call would neither compile nor load anything."""
        return self._key(device, static, arrays)[0] in self._compiled

    def _key(self, device: Device, static: Hashable, arrays: PyTree) -> tuple[tuple[Hashable, ...], str | None]:
        """With the version of any user's code."""
        leaves, structure = jax.tree.flatten(arrays)
        version = None if self._is_ours(static) else users_code.version(static)
        return (device, version or static, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)), version

    def _is_ours(self, static: Hashable) -> bool:
        """Whether it was found before to hold no user's code, which takes longer to find than many a kernel to run."""
        try:
            return static in self._ours
        except TypeError:  # a user's model need not be hashable
            return False

    def _first_call(
        self, name: str | None, device: Device, static: Hashable, arrays: tuple[PyTree, ...]
    ) -> tuple[Executable, PyTree | None]:
        """Load or compile the executable. If it was tried on `arrays` on the way, the result comes with it."""
        result = None

        def trial(executable: Executable) -> None:
            nonlocal result
            result = jax.block_until_ready(executable.run(*arrays))

        entry = stored_kernels.find_entry(name, device) if name else None
        if entry and (executable := stored_kernels.load(entry, device, trial, preloading.claim(entry, device))):
            return executable, result
        sharding = place(device, np.zeros(1)).sharding  # JAX 0.12 deprecates its constructor
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), arrays)
        with progress.compiling():
            executable = compiler.compile_function(
                lambda *args: self.function(static, *args), shapes, device, reorder=self.reorder
            )
        if entry:
            stored_kernels.store(entry, executable, device, trial)
        return executable, result


def place(device: Device, arrays: PyTree) -> PyTree:
    """Copy a tree of NumPy arrays to a device."""
    check_not_forked()
    with float64():
        return jax.device_put(arrays, device)


def fetch(array: jax.Array | np.ndarray) -> np.ndarray:
    """A kernel's result as a NumPy array. On an accelerator, JAX_TRANSFER_GUARD could forbid a bare `np.asarray`."""
    with jax.transfer_guard_device_to_host("allow"):
        return np.asarray(array)


def bucket(size: int, smallest: int) -> int:
    """The first of `smallest`, twice that, four times that... to hold `size`. Few shapes, few compilations."""
    return smallest << max(-(-size // smallest) - 1, 0).bit_length()


def roomy(size: int) -> int:
    """At most a quarter more, so that data of about one size share their compiled code."""
    step = max(2 ** (size.bit_length() - 3), 8)
    return -(-size // step) * step


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """As `np.empty`, but aligned in memory so that a CPU device takes it without a copy."""
    raw = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, offset=-raw.ctypes.data % 64)


def padded(array: np.ndarray, length: int, axis: int = 0) -> np.ndarray:
    """An `aligned` copy of `array`, with zeros added along an axis."""
    out = aligned((*array.shape[:axis], length, *array.shape[axis + 1 :]), array.dtype)
    rows, count = out.swapaxes(0, axis), array.shape[axis]
    rows[:count], rows[count:] = array.swapaxes(0, axis), 0
    return out


def for_first(count: jax.Array, function: Callable[..., jax.Array], *rows: PyTree) -> jax.Array:
    """Within a kernel: the function of each of the first `count` rows, one after another. The others give zeros."""
    traced_once = jax.jit(function, inline=True)  # for its shape and for the loop

    def of_row(i: jax.Array | int) -> jax.Array:
        return traced_once(*jax.tree.map(lambda array: array[i], rows))

    with jax.numpy_rank_promotion("allow"):
        out = jnp.zeros((len(rows[0]), *jax.eval_shape(of_row, 0).shape))
        return lax.fori_loop(0, count, lambda i, out: lax.dynamic_update_index_in_dim(out, of_row(i), i, 0), out)


@Kernel
def _apply(function: ScalarFunction, columns: jax.Array, count: np.int32) -> jax.Array:
    """The function of at least the first `count` points. A small tile goes in parts, to stop soon after those."""

    def mapped(columns: jax.Array) -> jax.Array:
        result = jax.vmap(function)(*columns)
        return jnp.stack(result) if isinstance(result, tuple) else result

    size = _POINTS_IN_A_PART if columns.shape[1] == _FEWEST_POINTS else columns.shape[1]
    one_part = jax.jit(mapped, inline=True)  # traced once, for its shape and for the loop
    shape = jax.eval_shape(one_part, columns[:, :size])

    def add_part(number: jax.Array, out: jax.Array) -> jax.Array:
        part = one_part(lax.dynamic_slice_in_dim(columns, number * size, size, axis=1, allow_negative_indices=False))
        part = computed_once(part.astype(np.float64))  # or it would be computed as it is written, one at a time
        return lax.dynamic_update_slice_in_dim(out, part, number * size, axis=out.ndim - 1)

    out = jnp.zeros((*shape.shape[:-1], columns.shape[1]))
    return lax.fori_loop(jnp.int32(0), (count + size - 1) // size, add_part, out)


def pointwise(function: ScalarFunction, *columns: ArrayLike, device: Device = None) -> np.ndarray:
    """Map a function of scalars over broadcast arrays, on a CPU with one compilation whatever their shape.

    A function that returns a tuple gives an array with one more axis, last.
    """
    spread = np.broadcast_arrays(*(np.asarray(column, dtype=np.float64) for column in columns))
    shape, count = spread[0].shape, spread[0].size
    device = device or host()
    tile = _FEWEST_POINTS if device.platform == "cpu" else min(bucket(count, _FEWEST_POINTS), _MOST_POINTS)
    out, done = None, 0
    for flat in _flattened(spread, 16 * tile):
        for first in range(0, max(len(flat[0]), 1), tile):
            size, block = min(tile, len(flat[0]) - first), padded(np.empty((0, tile)), len(flat))
            for row, column in zip(block, flat, strict=True):
                row[:size] = column[first : first + size]
            values = fetch(_apply(device, function, block, np.int32(size))).T
            if out is None:
                out = np.empty((count, *values.shape[1:]))
            out[done : done + size] = values[:size]
            done += size
    assert out is not None
    return out.reshape(shape + out.shape[1:])


def _flattened(arrays: Sequence[np.ndarray], most: int) -> Iterator[list[np.ndarray]]:
    """Arrays of one shape, flattened a piece at a time: flattening a broadcast array copies it."""
    first = arrays[0]
    if first.ndim < 2 or first.size <= most:
        yield [array.reshape(-1) for array in arrays]
        return
    rows = most // first[0].size
    for start in range(0, len(first), max(rows, 1)):
        yield from _flattened([array[start : start + rows] if rows else array[start] for array in arrays], most)
