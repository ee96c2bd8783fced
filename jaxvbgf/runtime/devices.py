"""The devices that a user can choose among."""

from typing import Any

import jax

from jaxvbgf.errors import InputError, unknown

Device = Any  # jax.Device is a run-time alias that type checkers cannot follow


def host() -> Device:
    """The first CPU device."""
    return jax.local_devices(backend="cpu")[0]


def find_devices(choice: str | None) -> list[Device]:
    """The devices meant by "cpu", "gpu", one of them such as "gpu:1", or None for JAX's own choice."""
    if choice is None or choice == "auto":
        return jax.local_devices()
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
