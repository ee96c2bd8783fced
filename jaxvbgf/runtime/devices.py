"""The devices that a user can choose among, and whether this process can use them."""

import os
from typing import Any

import jax
import numpy as np

from jaxvbgf.errors import InputError, unknown

Device = Any  # jax.Device is a run-time alias that type checkers cannot follow

# Fits times observations: about a second's work for a CPU, and so less than compiling for an accelerator takes.
SMALL_JOB = 50_000_000

_started_in: int | None = None  # the id of the process in which we first used JAX


def check_not_forked() -> None:
    """Call before using JAX. A fork copies its state but not its threads, so the copy would wait for ever."""
    global _started_in
    _started_in = _started_in or os.getpid()
    if _started_in != os.getpid():
        raise InputError(
            "This process was forked from one that had started JAX, which cannot run after a fork. Start it with "
            "spawn, as in multiprocessing.get_context('spawn').Pool(). Or use no pool: jaxvbgf already uses every core."
        )


def _of_kind(kind: str) -> list[Device]:
    """The CPUs or the GPUs. Even the CPU is missing if JAX_PLATFORMS leaves it out, as JAX_PLATFORMS=cuda does."""
    check_not_forked()
    try:
        return jax.local_devices(backend=kind)
    except (RuntimeError, AssertionError):  # JAX fails an assertion when none of JAX_PLATFORMS starts
        return []


def _default() -> list[Device]:
    check_not_forked()
    try:
        return jax.local_devices()
    except (RuntimeError, AssertionError) as error:
        platforms = jax.config.values["jax_platforms"]
        remedy = f"JAX_PLATFORMS is {platforms!r}: unset it, or set it" if platforms else "Set JAX_PLATFORMS"
        reason = f" JAX said: {error}" if str(error) else ""
        raise InputError(f"JAX cannot start its devices. {remedy} to cpu.{reason}") from None


def host() -> Device:
    """The device for small calculations: the first CPU, or where JAX has none, its first device."""
    return (_of_kind("cpu") or _default())[0]


def vectors_multiply_64_bits() -> bool:
    """Whether this processor's vectors multiply 64-bit integers in one instruction, as those with AVX-512 do."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    return bool({"AVX512_SKX", "X86_V4"} & {*extensions.get("baseline", ()), *extensions.get("found", ())})


def find_devices(choice: str | None, work: int | None = None) -> list[Device]:
    """The devices meant by "cpu", "gpu", one of them such as "gpu:1", or None for JAX's own choice.

    `work` is the job's fits times its observations. With no device named, a small job stays on the CPU.
    """
    if choice is None or choice == "auto":
        small = work is not None and work < SMALL_JOB
        return (_of_kind("cpu") if small else []) or _default()
    kind, _, number = str(choice).lower().partition(":")
    if kind not in ("cpu", "gpu"):
        raise unknown("device", choice, ["auto", "cpu", "gpu"])
    if not (found := _of_kind(kind)):
        remedy = "Leave the device unset to use what there is"
        if platforms := jax.config.values["jax_platforms"]:
            remedy += f", or unset JAX_PLATFORMS, which is {platforms!r}"
        if kind == "gpu":
            remedy += "; for an NVIDIA GPU, install JAX's CUDA build with: pip install 'jax[cuda13]'"
        else:
            remedy += "."
        raise InputError(f"JAX finds no {kind.upper()} on this machine. {remedy}")
    if not number:
        return found
    if not number.isdecimal() or int(number) >= len(found):
        raise unknown("device", choice, [f"{kind}:{i}" for i in range(len(found))])
    return [found[int(number)]]
