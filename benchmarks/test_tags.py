"""The bootstrap of Francis's full model for bonito: against a SciPy loop, and by replicates and animals."""

import functools

import numpy as np
import pytest
from pytest_benchmark.fixture import BenchmarkFixture

import jaxvbgf as vb
from benchmarks.conftest import Measure
from scripts import check_tags

IN_SCIPY = 50  # resamples


@functools.cache
def bonito() -> vb.TagFit:
    if not check_tags.BONITO.is_file():
        pytest.skip(f"JAXVBGF_DATA_DIR does not name a folder with {check_tags.BONITO.name}")
    return check_tags.full_bonito()


@pytest.mark.parametrize("method", ["SLSQP", "L-BFGS-B"])
def test_scipy(measure: Measure, benchmark: BenchmarkFixture, method: str) -> None:
    """SciPy gets our resamples ready drawn, and one start: the estimate."""
    boot = bonito().bootstrap(IN_SCIPY, progress=False)
    resamples, estimate = [boot.data(i).to_numpy().T for i in range(IN_SCIPY)], dict(boot.fit.params)

    def loop() -> list[float]:
        return [check_tags.scipy_fit("somers", animals, estimate, method) for animals in resamples]

    theirs = measure("tag peers", loop, rounds=2, warm=lambda: None, solver=method, size=IN_SCIPY)
    gaps = check_tags.costs(boot, IN_SCIPY) - theirs
    benchmark.extra_info["worse"] = int(np.sum(gaps < -check_tags.AS_GOOD))
    assert gaps.max() <= check_tags.AS_GOOD


@pytest.mark.parametrize("size", [3000, 10_000, 30_000])
def test_replicates(measure: Measure, size: int) -> None:
    fit = bonito()
    run = functools.partial(fit.bootstrap, size, progress=False)
    assert measure("tag replicates", run, rounds=2, warm=lambda: None, size=size).failed == 0


@pytest.mark.parametrize("size", [150, 1500, 15_000])
def test_animals(measure: Measure, size: int) -> None:
    """The same model and starts, for simulated animals."""
    animals = check_tags.simulated("somers", check_tags.TRUTHS["somers"], np.random.default_rng(1), size)
    fit = vb.fit_tags(animals, model="somers", terms=("nu", "m", "p"), at=check_tags.AT)
    run = functools.partial(fit.bootstrap, 512, starts=3, progress=False)
    assert measure("tag animals", run, rounds=1, warm=lambda: None, size=size, replicates=512).failed == 0
