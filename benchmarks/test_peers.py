"""The residual bootstrap by each solver, on the same resamples."""

import functools
from typing import Any

import numpy as np
import pytest

from benchmarks.cases import HEADLINE, TWELVE, UNTIED, case
from benchmarks.conftest import Measure
from benchmarks.peers import solvers
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.tiling import Tiling

# Each solver, and how many replicates it is timed on where ages are tied.
SOLVERS: dict[str, tuple[Any, int]] = {
    "jaxvbgf": (solvers.ours, 500_000),
    "numba, polynomials": (functools.partial(solvers.numba, polynomial=True), 500_000),
    "numba, C library": (functools.partial(solvers.numba, polynomial=False), 500_000),
    "jaxopt, raw rows": (functools.partial(solvers.jaxopt, collapsed=False), 512),
    "jaxopt, collapsed": (functools.partial(solvers.jaxopt, collapsed=True), 20_000),
    "optimistix": (solvers.optimistix, 512),
    "scipy": (solvers.scipy, 256),
}
JUDGED = 20_000  # replicates whose accuracy is recorded
IN_R = 99  # replicates of each fit
RUNS = [(HEADLINE, solver) for solver in SOLVERS]
RUNS += [(name, solver) for name in [*TWELVE, UNTIED] if name != HEADLINE for solver in list(SOLVERS)[:2]]
RUNS += [(UNTIED, "jaxopt, raw rows")]
QUICK = [(HEADLINE, solver) for solver in ("jaxvbgf", "numba, polynomials", "jaxopt, raw rows")]


@pytest.mark.parametrize(
    ("name", "solver"), [pytest.param(*run, marks=[pytest.mark.quick] * (run in QUICK)) for run in RUNS]
)
def test_bootstrap(measure: Measure, benchmark: Any, name: str, solver: str) -> None:
    prepare, count = SOLVERS[solver]
    count = min(count, 20_000 if name == UNTIED else count if name == HEADLINE else 200_000)
    run, curves = prepare(case(name), count)
    rounds = 1 if count < 1000 else 3
    warm = (lambda: None) if solver == "scipy" else None
    result = measure("peers", run, rounds=rounds, warm=warm, case=name, solver=solver, size=count)
    rss = case(name).rss(curves(result, min(count, JUDGED)))
    benchmark.extra_info["rss"] = rss.tolist()
    assert np.isfinite(rss).any()


def test_r(benchmark: Any) -> None:
    """The first replicates of the twelve bootstraps of Table 1, one after another."""
    benchmark.group, cases = "R", [case(name) for name in TWELVE]
    runs = benchmark.pedantic(lambda: [solvers.r_loop(one, IN_R) for one in cases], rounds=1)
    benchmark.extra_info["cases"] = {
        name: {"size": IN_R, "seconds": seconds, "rss": one.rss(one.curves(params)).tolist()}
        for name, one, (seconds, params) in zip(TWELVE, cases, runs, strict=True)
    }
    assert all(np.isfinite(params).any() for _, params in runs)


def test_floor(measure: Measure) -> None:
    """Drawing and collapsing the residuals, with no fit."""
    headline, count = case(HEADLINE), 500_000
    scheme, keys, devices = headline.scheme, headline.keys(count)[None], headline.fit.problem.devices()

    def draw(part: slice, device: Any) -> float:
        return float(np.asarray(scheme.batch(keys[:, part], 0, device)[0].data.response)[0, 0])

    parts = spans(count, Tiling.choose(scheme.original.groups.width, devices[0]).sets)
    assert min(measure("floor", lambda: list(spread(draw, parts, devices)), rounds=2, size=count)) > 0
