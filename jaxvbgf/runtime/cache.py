"""The cache folder: where it is, whether it is used, and its files.

Its entries are executable and tied to a processor, so the folder is private to the user and separate for
each kind of machine. Nothing here may fail a run: without a cache, it only takes longer.
This module does not import JAX, so that the command line starts quickly.
"""

import contextlib
import functools
import hashlib
import os
import platform
from dataclasses import dataclass
from pathlib import Path

from jaxvbgf.files import write_atomically

MOST_BYTES = 500_000_000  # past this, the entries that have gone unused for longest are deleted
_CHECKSUM_BYTES = hashlib.sha256().digest_size

_wanted = True


def use_cache(wanted: bool) -> None:
    """Turn the cache on or off for this process. It starts on, and JAXVBGF_NO_CACHE keeps it off regardless."""
    global _wanted
    _wanted = wanted


@functools.cache
def _machine() -> str:
    """A name for this kind of processor, as a home folder may be shared by many."""
    about = [platform.system(), platform.machine()]
    try:
        with open("/proc/cpuinfo", encoding="utf-8", errors="replace") as lines:
            about += sorted({line for line in lines if line.startswith(("model name", "flags", "Features"))})
    except OSError:
        about.append(platform.node())
    return hashlib.sha256(repr(about).encode()).hexdigest()[:16]


def private_folder() -> Path | None:
    """The cache's folder, or None if the cache is off, the folder cannot be made, or others could write to it."""
    if not _wanted or os.environ.get("JAXVBGF_NO_CACHE"):
        return None
    from platformdirs import user_cache_dir

    with contextlib.suppress(OSError, RuntimeError):  # RuntimeError: the user has no home folder
        folder = Path(os.environ.get("JAXVBGF_CACHE_DIR") or user_cache_dir("jaxvbgf")) / f"compiled-{_machine()}"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
        if not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022):
            return folder
    return None


@dataclass(frozen=True)
class Entry:
    """One file of the cache, which need not exist yet. It holds a checksum and then the content."""

    file: Path

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self.file.name.encode() + content).digest()

    def read(self) -> bytes | None:
        """The content, or None if it is missing or damaged."""
        try:
            stored = self.file.read_bytes()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(self.file)  # marks it as in use
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        return content if checksum == self._checksum(content) else None

    def write(self, content: bytes) -> None:
        with contextlib.suppress(OSError):
            write_atomically(self.file, self._checksum(content) + content, durable=False)
            _trim(self.file.parent)

    def drop(self) -> None:
        with contextlib.suppress(OSError):
            self.file.unlink()


def find_entry(key: str) -> Entry | None:
    """The entry for a key of any length, or None if there is no cache."""
    if (folder := private_folder()) is None:
        return None
    return Entry(folder / hashlib.sha256(key.encode(errors="backslashreplace")).hexdigest()[:32])


def _trim(folder: Path) -> None:
    """Keep the folder within its size. Each upgrade of JAX or of this package leaves entries that nothing reads."""
    statuses, total = {file: file.stat() for file in folder.iterdir()}, 0
    for file in sorted(statuses, key=lambda file: statuses[file].st_mtime_ns, reverse=True):
        total += statuses[file].st_size
        if total > MOST_BYTES:
            file.unlink(missing_ok=True)
