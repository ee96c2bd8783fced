"""The time and memory of large jobs, each in a process of its own."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from pytest_benchmark.fixture import BenchmarkFixture

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("job", "size", "rounds"),
    [("replicates", 10**6, 1), ("replicates", 10**7, 1), ("fish", 10**5, 1), ("study", 1_000, 1), ("study", 10_000, 1)],
)
def test_job(benchmark: BenchmarkFixture, job: str, size: int, rounds: int) -> None:
    benchmark.group = "jobs"
    command = [sys.executable, "-m", "benchmarks.jobs", job, str(size), str(rounds)]
    printed = benchmark.pedantic(lambda: subprocess.check_output(command, cwd=ROOT, text=True), rounds=1)
    benchmark.extra_info.update(json.loads(printed.splitlines()[-1]), job=job, size=size)
    assert benchmark.extra_info["megabytes"] > 0
