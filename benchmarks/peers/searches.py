"""Multi-start search by other solvers, from the starts of our own grid.

They get the ages collapsed, and starts whose level and slope are already fitted to the data.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

from benchmarks.cases import Case
from benchmarks.samples import textbook
from jaxvbgf.ages.fitting.workspace import Workspace
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.fitting.estimates import Effort
from jaxvbgf.solver.crosscheck import import_jaxopt

Search = Callable[[], np.ndarray]  # gives parameters [data set, start, parameter]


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
