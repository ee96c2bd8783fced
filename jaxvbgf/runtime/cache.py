"""The command line's cache of compiled code.

Its entries are executable and tied to a processor, so the folder is private to the user and separate for
each kind of machine. Nothing here may fail a run: without a cache, it only takes longer.
"""

import contextlib
import hashlib
import os
import platform
from pathlib import Path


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
    """The cache's folder, or None if it cannot be made or others could write to it."""
    from platformdirs import user_cache_dir

    folder = Path(os.environ.get("JAXVBGF_CACHE_DIR") or user_cache_dir("jaxvbgf")) / f"compiled-{_machine()}"
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.lstat()
        if not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022):
            return folder
    return None


def use_cache(wanted: bool) -> None:
    from jaxvbgf.runtime import compiled

    compiled.folder = private_folder() if wanted and not os.environ.get("JAXVBGF_NO_CACHE") else None
