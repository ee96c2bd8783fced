"""Time against the size of each kind of request, and against the number of cores."""

from typing import Any

import numpy as np
import pytest
from numpy.typing import ArrayLike

import jaxvbgf as vb
from benchmarks.cases import HEADLINE, case, simulated
from benchmarks.conftest import Measure


@pytest.mark.parametrize("size", [10**4, 10**5, 10**6])
def test_replicates(measure: Measure, size: int) -> None:
    fit = case(HEADLINE).fit
    run, rounds = lambda: fit.bootstrap(size, progress=False).failed, 1 if size > 10**5 else 3
    assert measure("scaling", run, rounds=rounds, warm=lambda: fit.bootstrap(99), series="replicates", size=size) == 0


@pytest.mark.parametrize("size", [10**3, 10**4, 10**5])
def test_starts(measure: Measure, size: int) -> None:
    fit, rng = case(HEADLINE).fit, np.random.default_rng(1)
    grid: dict[str, ArrayLike] = {
        "Linf": [44],
        "t0": [0],
        "Kpr": np.geomspace(0.3, 5, 10),
        "NGT": np.linspace(0, 0.8, 10),
        "ts": rng.random(size // 100),
    }

    def run() -> float:
        return vb.fit(age=fit.sample.age, length=fit.sample.length, model="pauly", grid=grid).rss

    assert measure("scaling", run, rounds=2, series="starts", size=size) == pytest.approx(fit.rss)


@pytest.mark.parametrize("size", [100, 1000, 10_000])
def test_data_sets(measure: Measure, size: int) -> None:
    headline = case(HEADLINE)
    lengths = headline.lengths(size)
    table = measure(
        "scaling", lambda: vb.fit_many(headline.ages, lengths, model="pauly"), rounds=1, series="data sets", size=size
    )
    assert table["converged"].all()


@pytest.mark.parametrize(
    ("ages", "size"),
    [*(("tied", 10**power) for power in (3, 4, 5, 6)), *(("untied", 10**power) for power in (3, 4, 5))],
)
def test_fish(measure: Measure, ages: str, size: int) -> None:
    """A global search and 99 replicates."""
    age, length = simulated(size, tied=ages == "tied")

    def run() -> int:
        return vb.fit(age=age, length=length, model="pauly").bootstrap(99, progress=False).failed

    warm = (lambda: None) if (ages, size) == ("tied", 10**6) else None
    assert measure("scaling", run, rounds=1 if size > 10**3 else 3, warm=warm, series=f"fish, {ages}", size=size) == 0


@pytest.mark.quick
@pytest.mark.parametrize("threads", [1, 2])
def test_cores(measure: Measure, monkeypatch: Any, threads: int) -> None:
    monkeypatch.setenv("JAXVBGF_THREADS", str(threads))
    fit = case(HEADLINE).fit
    assert measure("cores", lambda: fit.bootstrap(300_000, progress=False).failed, rounds=3, threads=threads) == 0
