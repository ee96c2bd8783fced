"""What the benchmarks share."""

import time
from collections.abc import Callable
from typing import Any

import pytest

Measure = Callable[..., Any]


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "quick: among the rows of scripts/benchmark --quick")


@pytest.fixture
def measure(benchmark: Any) -> Measure:
    """Time a function in a group, with facts for the report. Its first call, which compiles, is timed apart."""

    def run(group: str, function: Callable[[], Any], *, rounds: int = 3, warm: Any = None, **facts: Any) -> Any:
        began = time.perf_counter()
        (warm or function)()
        benchmark.group = group
        benchmark.extra_info.update(facts, first_call=time.perf_counter() - began)
        return benchmark.pedantic(function, rounds=rounds)

    return run
