"""ELEFAN on synLFQ4 and alba: one score against a Numba loop, the search, and the bootstrap."""

import functools
import os
from pathlib import Path

import numpy as np
import pytest
from pytest_benchmark.fixture import BenchmarkFixture

import jaxvbgf as vb
from benchmarks.conftest import Measure
from benchmarks.peers import numba_lengths
from jaxvbgf.elefan.replicates import default_replicate_restarts, search_tables
from jaxvbgf.elefan.restructuring import peak_heights, peak_starts
from jaxvbgf.elefan.score import explained_sums, tabulate
from jaxvbgf.elefan.search import search_key, substreams
from jaxvbgf.inference.lengths.fit import LengthFit

# The settings of TropFishR's ELEFAN vignette.
SETTINGS = {
    "alba": (7, {"Linf": (8.977609, 13.704995), "K": (0.1, 4.0)}),
    "synLFQ4": (11, {"Linf": (70.0, 110.0), "K": (0.1, 1.0)}),
}
PUBLISHED = {"alba": 0.693734, "synLFQ4": 0.513}
BEST_KNOWN = {"alba": 0.794196, "synLFQ4": 0.546699}
DEFAULT_GA = 0.485  # what ELEFAN_GA reaches on synLFQ4 with its defaults
CURVES = 2**16


def search(name: str, seed: int = 1) -> LengthFit:
    file = Path(os.environ.get("JAXVBGF_DATA_DIR", "")) / f"lfq_{name}.csv"
    if not file.is_file():
        pytest.skip(f"JAXVBGF_DATA_DIR does not name a folder with {file.name}")
    ma, bounds = SETTINGS[name]
    return vb.fit_lengths(file, model="somers", ma=ma, bounds=bounds, seed=seed, progress=False)


fitted = functools.cache(search)
pytestmark = pytest.mark.filterwarnings("ignore::jaxvbgf.DataWarning")


@pytest.mark.parametrize("scorer", ["jaxvbgf", "numba"])
@pytest.mark.parametrize("curves", ["scattered", "near the best"])
def test_score(measure: Measure, curves: str, scorer: str) -> None:
    """On one thread. Scattered curves are our worst case: each tile waits for the cohorts of its lowest K."""
    fit, rng = fitted("synLFQ4"), np.random.default_rng(1)
    problem, scores = fit.setup.problem(), np.ascontiguousarray(fit.restructured.to_numpy().T)
    batch = (
        problem.box.curves(rng.random((CURVES, 5))) if curves == "scattered" else rng.choice(fit.optimum.near, CURVES)
    )
    lookup, _ = tabulate(problem.counts[None], problem.grid, problem.scoring)
    peaks = (np.cumsum(peak_starts(scores)).reshape(scores.shape) * (scores > 0)).astype(np.int32)
    scorers = {
        "jaxvbgf": functools.partial(explained_sums, problem.model, lookup, batch, problem.devices[0]),
        "numba": functools.partial(
            numba_lengths.explained_sums, batch, *problem.grid, scores, peaks, peak_heights(scores)
        ),
    }
    sums = measure("length score", scorers[scorer], rounds=5, scorer=scorer, curves=curves, size=CURVES)
    np.testing.assert_allclose(sums, scorers["numba" if scorer == "jaxvbgf" else "jaxvbgf"](), atol=1e-9)


@pytest.mark.parametrize("seed", range(1, 11))
@pytest.mark.parametrize("name", SETTINGS)
def test_search(measure: Measure, benchmark: BenchmarkFixture, name: str, seed: int) -> None:
    """All that `fit_lengths` does by default, the neighbouring settings included."""
    fit = measure(
        "length search", lambda: search(name, seed), rounds=1, warm=lambda: fitted(name), data=name, seed=seed
    )
    benchmark.extra_info["score"] = fit.score
    assert fit.score > PUBLISHED[name]
    assert fit.score >= 0.97 * BEST_KNOWN[name]


@pytest.mark.parametrize("size", [100, 300, 1000])
def test_replicates(measure: Measure, size: int) -> None:
    fit = fitted("synLFQ4")
    boot = measure(
        "length bootstrap", lambda: fit.bootstrap(size, progress=False), rounds=1, warm=lambda: None, size=size
    )
    assert boot.failed == 0


def test_a_replicates_search(measure: Measure, benchmark: BenchmarkFixture) -> None:
    """The search that a replicate gets, made 100 times on the data themselves, where the GA's score is known."""
    fit = fitted("synLFQ4")
    problem, restarts = fit.setup.problem(), default_replicate_restarts(fit.setup.restarts)

    def run() -> np.ndarray:
        same = np.repeat(problem.counts[None], 100, axis=0)
        return search_tables(problem, same, substreams(search_key(1), 100), restarts, problem.devices[0]).scores

    scores = measure("length replicate search", run, rounds=1, warm=lambda: None, size=100)
    benchmark.extra_info.update(
        lowest=scores.min(), median=np.median(scores), below_ga=int(np.sum(scores < DEFAULT_GA))
    )
    assert scores.min() >= DEFAULT_GA
