"""This version's jobs alone, under pytest-benchmark, for comparing one change with the next.

scripts/benchmark tune --benchmark-autosave; then, after a change, scripts/benchmark tune --benchmark-compare
"""

import pytest
from pytest_benchmark.fixture import BenchmarkFixture

from benchmarks import jobs
from benchmarks.results import Unavailable
from benchmarks.throughput import JOBS, Job


@pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning", "ignore:Implicitly cleaning up")
@pytest.mark.parametrize("job", JOBS, ids=lambda job: job.title)
def test_job(benchmark: BenchmarkFixture, job: Job) -> None:
    try:
        run = getattr(jobs, job.function)(job.size, *job.arguments)
    except Unavailable as reason:
        pytest.skip(str(reason))
    benchmark.extra_info["size"] = job.size
    benchmark.pedantic(run, rounds=3, warmup_rounds=1)
