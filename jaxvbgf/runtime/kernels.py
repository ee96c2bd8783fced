"""Compile and call JAX functions in float64, leaving the caller's JAX settings alone."""

import contextlib
import math
import re
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from numpy.typing import ArrayLike

from jaxvbgf.runtime import compiled
from jaxvbgf.runtime.devices import Device, host

_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",  # our own threads share out the work
}
# XLA vectorises a sum only if it may reorder the terms. Every other liberty of fast math stays off.
_REORDERING = {"xla_cpu_enable_fast_math": True} | {
    f"xla_cpu_fast_math_honor_{what}": True for what in ("nans", "infs", "division", "functions")
}
# Operations that XLA's whole-function emitter for CPUs cannot compile. A user's model may hold them.
_NEEDS_RUNTIME = re.compile(r"stablehlo\.(custom_call|scatter|sort|fft|dot|convolution|cholesky|triangular|rng)")


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """The settings that kernels need, for this thread alone. NaN is data here: it marks a failed fit."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


class Kernel:
    """A function `f(static, *arrays)` that returns one array, compiled once for each static value, shape and device."""

    def __init__(self, function: Callable[..., Any], *, reorder: bool = False) -> None:
        self.function = function
        self._options = _CPU_OPTIONS | (_REORDERING if reorder else {})
        self._compiled: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __call__(self, device: Device, static: Hashable, *arrays: Any) -> Any:
        """Run on `device`. The result stays there: pass it to another kernel, or to `np.asarray`."""
        key = (device, static, tuple((leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(arrays)))
        with float64():
            if key not in self._compiled:
                with self._locks.setdefault(key, threading.Lock()):
                    if key not in self._compiled:
                        name = f"{self.function.__module__}.{self.function.__name__}{key!r}"
                        self._compiled[key] = compiled.cached(
                            name, device, lambda: self._compile(device, static, arrays)
                        )
            return self._compiled[key](*arrays)

    def _compile(self, device: Device, static: Hashable, arrays: tuple[Any, ...]) -> Any:
        sharding = place(device, np.zeros(1)).sharding  # JAX 0.12 deprecates its constructor
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), arrays)
        plain = jax.jit(lambda *args: self.function(static, *args))
        if device.platform != "cpu":
            return plain.lower(*shapes).compile()
        # Marked so, XLA emits one native function, loops and all. Otherwise it compiles and schedules each
        # fused operation apart, which takes three times as long to compile and leaves sums unvectorised.
        whole = jax.jit(lambda *args: set_xla_metadata(plain(*args), xla_cpu_small_call="true", inlineable="false"))
        lowered = whole.lower(*shapes)
        if not _NEEDS_RUNTIME.search(lowered.as_text()):
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # the mark and the options only buy speed
                return lowered.compile(self._options)
        return plain.lower(*shapes).compile()


def place(device: Device, arrays: Any) -> Any:
    """Copy a tree of NumPy arrays to a device."""
    with float64():
        return jax.device_put(arrays, device)


def bucket(size: int, smallest: int) -> int:
    """The first of `smallest`, twice that, four times that... to hold `size`. Few shapes, few compilations."""
    return smallest << max(-(-size // smallest) - 1, 0).bit_length()


def padded(array: np.ndarray, rows: int) -> np.ndarray:
    """`array` with rows of zeros added, aligned in memory so that a CPU device takes it without a copy."""
    size = rows * math.prod(array.shape[1:]) * array.itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    out = raw[start : start + size].view(array.dtype).reshape(rows, *array.shape[1:])
    out[: len(array)] = array
    return out


@Kernel
def _apply(function: Callable[..., Any], columns: jax.Array) -> Any:
    result = jax.vmap(function)(*columns)
    return jnp.stack(result) if isinstance(result, tuple) else result


def pointwise(function: Callable[..., Any], *columns: ArrayLike, device: Device = None) -> np.ndarray:
    """Map a function of scalars over broadcast arrays, with one compilation whatever their shape.

    A function that returns a tuple gives an array with one more axis, last.
    """
    spread = np.broadcast_arrays(*(np.asarray(column, dtype=np.float64) for column in columns))
    shape, count = spread[0].shape, spread[0].size
    flat = [column.reshape(-1) if column.ndim < 2 else column.flat for column in spread]
    device = device or host()
    tile, out = 4096 if device.platform == "cpu" else 2**18, None
    for first in range(0, max(count, 1), tile):
        size = min(tile, count - first)
        block = np.zeros((len(flat), tile))
        for row, column in zip(block, flat, strict=True):
            row[:size] = column[first : first + size]
        values = np.asarray(_apply(device, function, block)).T
        if out is None:
            out = np.empty((count, *values.shape[1:]))
        out[first : first + size] = values[:size]
    assert out is not None
    return out.reshape(shape + out.shape[1:])
