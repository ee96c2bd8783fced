"""Store compiled kernels in the cache, and load them again. Any trouble only costs a compilation.

JAX's own cache is keyed by the traced program, so even a warm run must trace and lower every kernel. Ours is keyed
by the kernel's name and shapes, the package's source and JAX's settings, and so skips that too.
"""

import contextlib
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from jaxvbgf.runtime import cache
from jaxvbgf.runtime.compiler import Executable
from jaxvbgf.runtime.devices import Device

_PACKAGE = Path(__file__).parents[1]
_NEVER_TRACED = ("cli", "report", "tables")

# Settings that decide what JAX logs, stores or forbids, but not the code that it makes. Any other is in the key.
_IRRELEVANT = re.compile(r"_cache_|_cache$|_log_|logging|traceback|transfer_guard|rank_promotion")
# Listed once, because JAX adds settings as more of its modules are imported.
_SETTINGS = sorted(name for name in jax.config.values if not _IRRELEVANT.search(name))


def _sources(package: Path) -> list[str]:
    """Every module that a kernel could be traced from."""
    found = []
    for folder, inner, names in os.walk(package):
        inner[:] = [name for name in inner if name not in (*_NEVER_TRACED, "__pycache__")]
        found += [os.path.join(folder, name) for name in names if name.endswith(".py")]
    return sorted(found)


def source_digest(package: Path) -> str | None:
    """A digest of those modules, or None if they cannot be read."""
    sources, digest = _sources(package), hashlib.sha256()
    try:
        for source in sources:
            with open(source, "rb") as file:
                digest.update(source.removeprefix(str(package)).encode() + file.read())
    except OSError:
        return None
    return digest.hexdigest() if sources else None


def _stamps(sources: list[str]) -> list[tuple[int, int]] | None:
    """The size and the time of the last change of each file, which are far quicker to check than its content."""
    try:
        return [(status.st_size, status.st_mtime_ns) for status in map(os.stat, sources)]
    except OSError:
        return None


_SOURCES = _sources(_PACKAGE)
_STAMPS_AT_IMPORT = _stamps(_SOURCES)
_SOURCE_AT_IMPORT = source_digest(_PACKAGE)


def find_record(name: str) -> cache.Entry | None:
    """The cache's entry of that name for this source and this JAX, or None if nothing may be cached."""
    # After an upgrade or an edit under a running notebook, the files no longer describe the code in memory.
    if not _SOURCE_AT_IMPORT or _stamps(_SOURCES) != _STAMPS_AT_IMPORT:
        return None
    versions = sys.version_info[:2], jax.__version__, jaxlib.__version__, np.__version__
    return cache.find_entry(repr((name, _SOURCE_AT_IMPORT, versions)))


def find_entry(name: str, device: Device) -> cache.Entry | None:
    """The cache's entry for a kernel, or None if it must not be cached."""
    if " at 0x" in name:  # an address means nothing to another process
        return None
    settings = jax.config.values
    hardware = device.device_kind, device.client.platform_version
    flags = os.environ.get("XLA_FLAGS"), [(setting, settings[setting]) for setting in _SETTINGS]
    return find_record(repr((name, hardware, flags)))


def _deserialise(content: bytes, device: Device) -> Executable:
    (code, inputs, outputs), refusal = pickle.loads(content)
    run = serialize_executable.deserialize_and_load(code, inputs, outputs, device.client, [device])
    return Executable(run, refusal)


def read(entry: cache.Entry, device: Device) -> Executable | None:
    """The stored executable, as yet untried."""
    content = entry.read()
    return None if content is None else _deserialise(content, device)


# Calls an executable on real arguments and waits for it. Broken code may load well, and fail only then.
Trial = Callable[[Executable], None]


def load(entry: cache.Entry, device: Device, trial: Trial, preloaded: Executable | None) -> Executable | None:
    """The stored executable, if it is whole and passes the trial. Otherwise the entry is dropped."""
    try:
        if executable := preloaded or read(entry, device):
            trial(executable)
    except Exception:
        entry.drop()
        return None
    return executable


def store(entry: cache.Entry, executable: Executable, device: Device, trial: Trial) -> None:
    """Store an executable, unless it would not work when loaded."""
    with contextlib.suppress(Exception):
        # A call into LAPACK or the like is set up while lowering. Loaded without that, it crashes the process.
        # JAX 0.12 calls out for lgamma too, but that needs no setting up.
        text = executable.run.as_text() or "custom-call"
        if any("custom-call" in line and '"cpu_lgamma_ffi"' not in line for line in text.splitlines()):
            return
        content = pickle.dumps((serialize_executable.serialize(executable.run), executable.refusal))
        # An executable that came out of JAX's own cache is serialised without its machine code.
        if jax.config.values["jax_compilation_cache_dir"]:
            trial(_deserialise(content, device))
        entry.write(content)
