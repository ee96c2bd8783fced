"""Multi-start search of resamples of site 4, by each solver from the starts of our own grid.

The peers get the ages collapsed, and starts whose level and slope are already fitted to the data.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest_benchmark.fixture import BenchmarkFixture
from scipy.optimize import least_squares

from benchmarks.cases import Case, case, textbook
from benchmarks.conftest import Measure
from jaxvbgf.fitting.estimates import Effort
from jaxvbgf.fitting.search import SearchPlan, search
from jaxvbgf.fitting.workspace import Workspace
from jaxvbgf.samples.age_groups import AgeGroups
from jaxvbgf.solver.crosscheck import import_jaxopt

TOLERANCE = 1e-6  # relative RSS
MODELS = ("somers", "pauly")
Search = Callable[[], np.ndarray]  # gives parameters [data set, start, parameter]

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a peer's step may overflow


def resamples(site: Case, count: int) -> tuple[AgeGroups, np.ndarray]:
    """The data sets, and the RSS of each at its optimum."""
    groups = site.scheme.groups(site.keys(count))
    return groups, search(site.fit.problem, groups).best.cost + groups.within


def grid(site: Case, groups: AgeGroups) -> np.ndarray:
    """Parameters [data set, start, parameter]."""
    space = Workspace(site.fit.problem, groups)
    params = np.nan_to_num(space.refine(space.grid(), Effort(0.0, 0)).params, posinf=0, neginf=0)
    return np.clip(params, *site.bounds).reshape(len(groups), -1, params.shape[1])


def with_scipy(site: Case, groups: AgeGroups, starts: np.ndarray) -> Search:
    t, root = groups.age[0], np.sqrt(groups.weight[0])

    def solve(start: np.ndarray, y: np.ndarray) -> np.ndarray:
        return least_squares(lambda p: root * (textbook(np, site.fit.model, p, t) - y), start, bounds=site.bounds).x

    return lambda: np.array([[solve(start, y) for start in own] for own, y in zip(starts, groups.mean, strict=True)])


def with_jaxopt(site: Case, groups: AgeGroups, starts: np.ndarray) -> Search:
    t, root = groups.age[0], np.sqrt(groups.weight[0])
    solver = import_jaxopt().LevenbergMarquardt(
        lambda p, y: root * (textbook(jnp, site.fit.model, p, t) - y), solver="cholesky", materialize_jac=True
    )
    batched = jax.jit(jax.vmap(jax.vmap(lambda start, y: solver.run(start, y).params, (0, None))))

    def run() -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(batched(starts, groups.mean))

    return run


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("solver", "count"), [("scipy", 1), ("jaxopt", 64)])
def test_peer(measure: Measure, benchmark: BenchmarkFixture, model: str, solver: str, count: int) -> None:
    site = case(f"site4 {model}")
    groups, best = resamples(site, count)
    run = {"scipy": with_scipy, "jaxopt": with_jaxopt}[solver](site, groups, grid(site, groups))
    warm = (lambda: None) if solver == "scipy" else None
    params = measure("searches", run, rounds=1, warm=warm, model=model, solver=solver, size=count)
    curves = textbook(np, model, np.moveaxis(params, -1, 0)[..., None], groups.age)
    rss = np.sum(groups.weight * (groups.mean[:, None] - curves) ** 2, axis=2) + groups.within[:, None]
    reached = np.abs(rss / best[:, None] - 1) <= TOLERANCE
    benchmark.extra_info.update(starts=params.shape[1], of_starts=reached.mean(), of_sets=reached.any(axis=1).mean())
    assert reached.any()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("solver", ["whole", "screened"])
def test_ours(measure: Measure, benchmark: BenchmarkFixture, model: str, solver: str) -> None:
    site, count = case(f"site4 {model}"), 1_000
    groups, best = resamples(site, count)
    plan = SearchPlan(wanted="all" if solver == "whole" else "best")
    run = functools.partial(search, site.fit.problem, groups, plan)
    optima = measure("searches", run, rounds=1 if solver == "whole" else 3, model=model, solver=solver, size=count)
    reached = optima.best.cost + groups.within <= best * (1 + TOLERANCE)
    of_starts = np.sum(optima.reached[optima.first] * reached) / optima.tried.sum()
    benchmark.extra_info.update(starts=optima.tried.mean(), of_starts=of_starts, of_sets=reached.mean())
    assert reached.all()
