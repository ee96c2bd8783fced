"""The devices that a user can choose among."""

from typing import Any

import jax

from jaxvbgf.errors import InputError, unknown

Device = Any  # jax.Device is a run-time alias that type checkers cannot follow

# Fits times observations. A CPU finishes this much in about the time that an accelerator's kernels take to compile.
SMALL_JOB = 50_000_000


def _cpus() -> list[Device]:
    """The CPU devices. There are none if JAX_PLATFORMS leaves the CPU out, as JAX_PLATFORMS=cuda does."""
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        return []


def host() -> Device:
    """The device for small calculations: the first CPU, or where JAX has none, its first device."""
    return (_cpus() or jax.local_devices())[0]


def find_devices(choice: str | None, work: int | None = None) -> list[Device]:
    """The devices meant by "cpu", "gpu", one of them such as "gpu:1", or None for JAX's own choice.

    `work` is the job's fits times its observations. With no device named, a small job stays on the CPU.
    """
    if choice is None or choice == "auto":
        return _cpus() if work is not None and work < SMALL_JOB and _cpus() else jax.local_devices()
    kind, _, number = str(choice).lower().partition(":")
    if kind not in ("cpu", "gpu"):
        raise unknown("device", choice, ["auto", "cpu", "gpu"])
    try:
        found = jax.local_devices(backend=kind)
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind.upper()} on this machine. Leave the device unset to use what there is; "
            "for an NVIDIA GPU, install JAX's CUDA build with: pip install 'jax[cuda13]'"
        ) from None
    if not number:
        return found
    if not number.isdecimal() or int(number) >= len(found):
        raise unknown("device", choice, [f"{kind}:{i}" for i in range(len(found))])
    return [found[int(number)]]
