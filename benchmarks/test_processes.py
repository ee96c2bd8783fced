"""Whole processes: the time to Table 1, and the memory of large jobs."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import pytest

ROOT = Path(__file__).parents[1]


def python(*arguments: object, cache: Path | None = None) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "JAXVBGF_NO_CACHE"}
    environment |= {"JAXVBGF_CACHE_DIR": str(cache)} if cache else {}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("cache", ["empty", "warm"])
def test_table_one(benchmark: Any, tmp_path: Path, cache: str) -> None:
    def run() -> str:
        return python("scripts/reproduce_paper.py", "--replicates", 999, "--no-figures", cache=tmp_path / "cache")

    def prepare() -> None:
        if cache == "empty":
            shutil.rmtree(tmp_path / "cache")

    run()
    benchmark.group, benchmark.extra_info["cache"] = "table one", cache
    assert benchmark.pedantic(run, setup=prepare, rounds=3).count("0 of 999 failed") == 12


@pytest.mark.parametrize(
    ("job", "size", "rounds"),
    [("replicates", 10**6, 3), ("replicates", 10**7, 1), ("fish", 10**5, 1), ("study", 1000, 3), ("study", 10_000, 1)],
)
def test_job(benchmark: Any, job: str, size: int, rounds: int) -> None:
    benchmark.group = "jobs"
    printed = benchmark.pedantic(lambda: python("-m", "benchmarks.jobs", job, size, rounds), rounds=1)
    benchmark.extra_info.update(json.loads(printed.splitlines()[-1]), job=job, size=size)
    assert benchmark.extra_info["megabytes"] > 0
