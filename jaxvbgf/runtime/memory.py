"""Refuse a request that cannot fit in memory before any work is done, rather than be killed part of the way."""

import contextlib
import ctypes
import sys

from jaxvbgf.errors import InputError
from jaxvbgf.runtime import cgroups

# Less than JAX itself takes to start. Asking the system would slow a loop of small requests.
_ALWAYS_FITS = 50_000_000


def available_bytes() -> float:
    """The memory that this process could still take: free memory and swap, within any container's limit."""
    import psutil

    memory = psutil.virtual_memory()
    if sys.platform == "darwin":  # macOS makes swap on demand, so what is free now says little
        return memory.total
    try:
        swap = psutil.swap_memory().free
    except (OSError, RuntimeError):  # Windows, with its performance counters turned off
        swap = 0
    return min(memory.available + swap, cgroups.free_memory())


def give_back_freed() -> None:
    """Loading a large kernel frees tens of megabytes, which the GNU C library keeps unless it is told otherwise."""
    with contextlib.suppress(OSError, AttributeError, TypeError):  # other systems have no such function
        ctypes.CDLL(None).malloc_trim(0)


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


def check_fits(bytes_needed: int, what: str, remedy: str) -> None:
    """Raise an InputError unless that many more bytes are available.

    `what` is the subject of the message, such as "1,000,000,000 replicates". `remedy` is a whole sentence.
    """
    if bytes_needed > _ALWAYS_FITS and bytes_needed > (available := available_bytes()):
        raise InputError(
            f"{what[:1].upper()}{what[1:]} would need about {_size(bytes_needed)} of memory, "
            f"and {_size(available)} is available. {remedy}"
        )
