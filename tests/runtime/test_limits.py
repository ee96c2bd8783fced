"""The memory and cores that a process may use, with control groups laid out in a folder of our own."""

import math
import os

import pytest

from jaxvbgf.errors import InputError
from jaxvbgf.runtime import cgroups
from jaxvbgf.runtime.memory import check_fits
from jaxvbgf.runtime.threads import thread_count

MB = 10**6


@pytest.fixture
def container(monkeypatch, tmp_path):
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cgroups, "MOUNT", tmp_path)

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


def test_a_request_beyond_any_machine_is_refused():
    with pytest.raises(InputError, match=r"^A billion fits would need about 1,000,000.0 GB .* available. Ask less.$"):
        check_fits(10**15, "a billion fits", "Ask less.")


@pytest.mark.skipif(not os.path.exists("/proc"), reason="only Linux has control groups")
@pytest.mark.parametrize(
    "files",
    [
        {
            "membership": "0::/job/step",
            "job/step/memory.max": "max",
            "job/memory.max": 500 * MB,
            "job/memory.current": 450 * MB,
            "job/memory.stat": f"anon {400 * MB}\nactive_file {20 * MB}\ninactive_file {30 * MB}",
        },
        {
            "membership": "4:memory:/docker/hidden\n0::/",
            "memory/memory.limit_in_bytes": 500 * MB,
            "memory/memory.usage_in_bytes": 450 * MB,
            "memory/memory.stat": f"inactive_file 0\ntotal_inactive_file {50 * MB}",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_a_containers_memory_limit_counts(container, files):
    container(files)
    check_fits(100 * MB, "These", "Ask less.")
    with pytest.raises(InputError, match="101 MB of memory, and 100 MB is available"):
        check_fits(101 * MB, "These", "Ask less.")


@pytest.mark.parametrize(
    ("files", "threads"),
    [
        ({"membership": "0::/a/b", "a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        ({"membership": "0::/", "cpu.max": "20000 100000"}, 1),
        ({"membership": "0::/", "cpu.max": "9900000 100000"}, 64),
        ({"membership": "2:cpu,cpuacct:/x", "cpu/cpu.cfs_quota_us": 400000, "cpu/cpu.cfs_period_us": 100000}, 4),
        ({"membership": "2:cpu,cpuacct:/x", "cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_threads_keep_to_a_cpu_quota(container, monkeypatch, files, threads):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("JAXVBGF_THREADS", raising=False)
    container(files)
    assert thread_count() == threads
    monkeypatch.setenv("JAXVBGF_THREADS", "7")
    assert thread_count() == 7


@pytest.mark.parametrize("files", [{}, {"membership": "nonsense", "cpu.max": "", "memory.max": "?"}])
def test_missing_or_unreadable_groups_set_no_limit(container, files):
    container(files)
    assert cgroups.free_memory() == cgroups.cpu_quota() == math.inf
