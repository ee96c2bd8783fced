"""Compile a function with XLA, on a CPU as one native function where XLA allows it."""

import re
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxvbgf.runtime.devices import Device

_CPU_OPTIONS: dict[str, Any] = {  # JAX's annotation leaves out the numbers that XLA takes
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",  # our own threads share out the work
}
# XLA vectorises a sum only if it may reorder the terms. Every other liberty of fast math stays off.
_REORDERING = {"xla_cpu_enable_fast_math": True} | {
    f"xla_cpu_fast_math_honor_{what}": True for what in ("nans", "infs", "division", "functions")
}
# Operations that XLA's whole-function emitter for CPUs cannot compile. A user's model may hold them.
_NEEDS_RUNTIME = re.compile(r"stablehlo\.(custom_call|scatter|sort|fft|dot|convolution|cholesky|triangular|rng)")

_already_said: set[str] = set()
_saying = threading.Lock()


class Executable(NamedTuple):
    run: jax.stages.Compiled
    refusal: str | None = None  # XLA's reason, if it refused the fast compilation


def compile_function(
    function: Callable[..., object], shapes: Sequence[object], device: Device, *, reorder: bool
) -> Executable:
    """Compile for arguments of these shapes. `reorder` lets XLA add the terms of a sum in any order."""
    plain, refusal = jax.jit(function), None
    if device.platform == "cpu":
        # Marked so, XLA emits one native function, loops and all. Otherwise it compiles and schedules each
        # fused operation apart, which takes three times as long to compile and leaves sums unvectorised.
        whole = jax.jit(lambda *args: set_xla_metadata(plain(*args), xla_cpu_small_call="true", inlineable="false"))
        lowered = whole.lower(*shapes)
        if not _NEEDS_RUNTIME.search(lowered.as_text()):
            try:
                return Executable(lowered.compile(_CPU_OPTIONS | (_REORDERING if reorder else {})))
            except jax.errors.JaxRuntimeError as error:  # the mark and the options only buy speed
                refusal = str(error).partition("\n")[0][:200]
    return Executable(plain.lower(*shapes).compile(), refusal)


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
