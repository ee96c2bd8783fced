"""The limits that a container or a batch system such as Slurm sets, which Linux keeps in control groups.

The machine's own counts of memory and cores do not show them. A process is bound by its own group and by every
group above that. Both versions of the interface are read, and a file that is missing or unreadable sets no limit.
"""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

MEMBERSHIP, MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _read(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _folders(controller: str) -> Iterator[Path]:
    """This process's group and those above it. Inside a container only the topmost may be visible."""
    for line in _read(MEMBERSHIP).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):  # version 2 names no controller
            top = MOUNT / controller if controllers else MOUNT
            group = PurePosixPath(path.lstrip("/"))
            yield from (top / level for level in (group, *group.parents))


def free_memory() -> float:
    """The bytes left under the tightest limit, or infinity. Cached files count as free, as Linux gives them up."""
    free = math.inf
    for folder in _folders("memory"):
        for limit, usage, prefix in [
            ("memory.max", "memory.current", ""),
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
        ]:
            with contextlib.suppress(ValueError):  # no such file, or "max"
                unused = int(_read(folder / limit)) - int(_read(folder / usage))
                statistics = dict(line.split() for line in _read(folder / "memory.stat").splitlines())
                cached = sum(int(statistics.get(prefix + kind, 0)) for kind in ("active_file", "inactive_file"))
                free = min(free, max(unused + cached, 0))
    return free


def cpu_quota() -> float:
    """The cores' worth of time that the tightest quota allows, or infinity."""
    cores = math.inf
    for folder in _folders("cpu"):
        text = (
            _read(folder / "cpu.max") or f"{_read(folder / 'cpu.cfs_quota_us')} {_read(folder / 'cpu.cfs_period_us')}"
        )
        with contextlib.suppress(ValueError):  # no such file, or "max"
            quota, period = map(int, text.split())
            if quota > 0 and period > 0:  # version 1 writes -1 for no quota
                cores = min(cores, quota / period)
    return cores
