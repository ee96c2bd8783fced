"""Compile a function with XLA, on a CPU as one native function where XLA allows it."""

import functools
import re
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxvbgf.runtime.devices import Device

_CPU_OPTIONS: dict[str, Any] = {  # JAX's annotation leaves out the numbers that XLA takes
    "xla_backend_optimization_level": 1,  # LLVM's higher levels take a third longer, for code that is no faster
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",  # our own threads share out the work
    "xla_cpu_multi_thread_eigen": False,  # or it would not write its own code for small matrix products
}
# XLA vectorises a sum only if it may reorder the terms. Every other liberty of fast math stays off. Nor need it
# then cut a long sum into short ones, which it would not vectorise.
_REORDERING: dict[str, Any] = {"xla_cpu_enable_fast_math": True} | {
    f"xla_cpu_fast_math_honor_{what}": True for what in ("nans", "infs", "division", "functions")
}
_REORDERING["xla_disable_hlo_passes"] = f"{_CPU_OPTIONS['xla_disable_hlo_passes']},tree_reduction_rewriter"
# Operations that XLA's whole-function emitter for CPUs cannot compile. A user's model may hold them.
# The products of `products.py` are the exception.
_NEEDS_RUNTIME = re.compile(
    r"stablehlo\.(custom_call|scatter|sort|fft|dot(?!.*HIGHEST)|convolution|cholesky|triangular|rng)"
)

_already_said: set[str] = set()
_saying = threading.Lock()
# Threads that trace at once share one core and all end late. In turn, the first can compile while the next traces.
_tracing = threading.RLock()


class Executable(NamedTuple):
    run: jax.stages.Compiled
    refusal: str | None = None  # XLA's reason, if it refused the fast compilation


@functools.cache
def _without_libraries() -> dict[str, Any]:
    """XLA hands a large sum to a library, which one native function cannot call. Not every version has the switch."""
    switch: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
    try:
        jax.jit(lambda: None).lower().compile(switch)
    except jax.errors.JaxRuntimeError:
        return {}
    return switch


def _reading_every_argument(function: Callable[..., Array]) -> Callable[..., Array]:
    """The same function. XLA's whole-function emitter aborts the process if it finds that an argument has no effect."""

    def reading(*args: object) -> Array:
        result = function(*args)
        read = sum(leaf[(0,) * leaf.ndim].astype(np.float32) for leaf in jax.tree.leaves(args) if leaf.size)
        never = (read < 0) & (read > 0)  # XLA cannot tell that it is never so
        corner = (0,) * result.ndim
        first = lax.dynamic_slice(result, corner, (1,) * result.ndim)
        return lax.dynamic_update_slice(result, jnp.where(never, 0, first), corner)

    return reading


def compile_function(
    function: Callable[..., Array], shapes: Sequence[object], device: Device, *, reorder: bool
) -> Executable:
    """Compile for arguments of these shapes. `reorder` lets XLA add the terms of a sum in any order."""
    refusal = None
    traced = jax.jit(function, inline=True)  # only once, though it may be compiled twice
    if device.platform == "cpu":
        # Marked so, XLA emits one native function, loops and all. Otherwise it compiles and schedules each
        # fused operation apart, which takes three times as long to compile and leaves sums unvectorised.
        inner = jax.jit(_reading_every_argument(traced))
        as_one_function = jax.jit(
            lambda *args: set_xla_metadata(inner(*args), xla_cpu_small_call="true", inlineable="false")
        )
        with _tracing:
            lowered = as_one_function.lower(*shapes)
        if not _NEEDS_RUNTIME.search(lowered.as_text()):
            try:
                return Executable(
                    lowered.compile(_CPU_OPTIONS | _without_libraries() | (_REORDERING if reorder else {}))
                )
            except jax.errors.JaxRuntimeError as error:  # the mark and the options only buy speed
                refusal = str(error).partition("\n")[0][:200]
    return Executable(traced.lower(*shapes).compile(), refusal)


def warn_of_refusal(refusal: str, *, users_code: bool) -> None:
    """Say, once in a process, that the fast compilation was refused."""
    if users_code:
        message = (
            "XLA refused the fast way of compiling your own model, which may use an operation that it lacks. "
            "The results are unaffected, but may take several times as long."
        )
    else:
        message = (
            f"XLA refused the fast way of compiling, with JAX {jax.__version__}. The results are unaffected, but may "
            "take several times as long. Unset XLA_FLAGS if it is set, upgrade jaxvbgf, or try JAX 0.10.2."
        )
    with _saying:
        if message in _already_said:
            return
        _already_said.add(message)
    warnings.warn(f"{message} It said: {refusal}", RuntimeWarning, stacklevel=2)
