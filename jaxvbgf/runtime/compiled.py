"""Compiled kernels on disk. Only the command line turns this on.

JAX's own cache is keyed by the traced program, so even a warm run must trace and lower every kernel. This
one is keyed by name, shapes and the package's source, and skips that too.
"""

import contextlib
import functools
import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from jaxvbgf.files import write_atomically

folder: Path | None = None


@functools.cache
def _build() -> bytes:
    """A digest of everything but a kernel's name and shapes that its code depends on."""
    digest = hashlib.sha256(repr((jax.__version__, jaxlib.__version__, os.environ.get("XLA_FLAGS"))).encode())
    for room in ("runtime", "solver", "models", "likelihoods", "resampling", "fitting"):
        for source in sorted((Path(__file__).parents[1] / room).glob("*.py")):
            digest.update(source.read_bytes())
    return digest.digest()


def cached(name: str, device: Any, compile_it: Callable[[], Any]) -> Any:
    """The kernel of this name, from disk if it is there and whole. Any trouble only costs a compilation."""
    if folder is None or " at 0x" in name:  # an address does not say what a function computes
        return compile_it()
    file = folder / hashlib.sha256(_build() + (name + device.device_kind).encode()).hexdigest()[:32]
    with contextlib.suppress(Exception):
        stored = file.read_bytes()
        if hashlib.sha256(file.name.encode() + stored[32:]).digest() == stored[:32]:
            code, inputs, outputs = pickle.loads(stored[32:])
            return serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
    kernel = compile_it()
    # A call into LAPACK or the like is set up while lowering. Loaded without that, it crashes the process.
    if "custom-call" in (kernel.as_text() or "custom-call"):
        return kernel
    with contextlib.suppress(Exception):
        body = pickle.dumps(serialize_executable.serialize(kernel))
        write_atomically(file, hashlib.sha256(file.name.encode() + body).digest() + body, durable=False)
    return kernel
