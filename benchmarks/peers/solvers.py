"""Each solver of the benchmark, started at the estimate.

A solver takes a case and a count. It returns the function to time, and one that turns that function's
result into the fitted lengths of the first replicates. Only jaxvbgf and Numba pay for their resampling.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import jaxvbgf as vb
from benchmarks.cases import Case
from benchmarks.results import Unavailable
from benchmarks.samples import SEED, textbook
from jaxvbgf.models.bertalanffy import named
from jaxvbgf.solver.crosscheck import import_jaxopt

Solver = tuple[Callable[[], Any], Callable[[Any, int], np.ndarray]]


def ours(case: Case, count: int) -> Solver:
    def curves(boot: Any, first: int) -> np.ndarray:
        return case.fit.problem.length_at(boot.points(slice(0, first))[:, None], case.ages)

    return lambda: case.fit.bootstrap(count, seed=SEED, progress=False), curves


def numba(case: Case, count: int, *, polynomial: bool) -> Solver:
    from benchmarks.peers import numba_loop

    fit, original, model = case.fit, case.scheme.original, case.fit.model
    t, w, mean, centre = (
        original.groups.age[0],
        original.groups.weight[0],
        original.expected[0],
        float(case.ages.mean()),
    )
    depth, ts = fit.params.get("C", fit.params.get("NGT", 0.0)), fit.params.get("ts", 0.0)

    def basis(rate: Any, depth: Any, ts: Any, t: np.ndarray) -> np.ndarray:
        year = np.rint(t - ts)
        z = np.clip((t - ts - year) / (1 - depth), -0.5, 0.5) if model == "pauly" else t - ts - year
        g = ts + year + z + (1 if model == "pauly" else depth) * np.sin(2 * np.pi * z) / (2 * np.pi) - centre
        return -np.expm1(-np.maximum(rate, 1e-100) * g) / np.maximum(rate, 1e-100)

    rate = named(fit.point).rate
    start = np.array([*np.polyfit(basis(rate, depth, ts, t), mean, 1)[::-1], rate, depth, ts])
    top = fit.problem.ranges.get("C", fit.problem.ranges.get("NGT", (0, 0)))[1]
    bounds = np.array([[-np.inf, 0, 0, 0, -np.inf], [np.inf, np.inf, np.inf, top, np.inf]])
    if polynomial:  # whole vectors
        t, w, mean = (np.pad(a, (0, -len(a) % 4), "edge" if a is t else "constant") for a in (t, w, mean))
    loop, pool = numba_loop.build(model, polynomial), case.scheme.pool[0]

    def curves(x: np.ndarray, first: int) -> np.ndarray:
        a, b, *shape = x[:first].T[..., None]
        return a + b * basis(shape[0], shape[1], shape[2], case.ages)

    return lambda: loop(case.keys(count), t, w, mean, pool, start, bounds, centre, 1e-6 * fit.rss / fit.n), curves


def _vmapped(case: Case, solve: Callable[..., Any], y: np.ndarray) -> Solver:
    batched = jax.jit(jax.vmap(solve))

    def run() -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(batched(y))

    return run, lambda params, first: case.curves(params[:first])


def jaxopt(case: Case, count: int, *, collapsed: bool) -> Solver:
    """Cholesky, a materialised Jacobian and the default tolerance. It has no bounds."""
    t, root, y = case.ages, np.ones(1), case.lengths(count)
    if collapsed:
        groups = case.scheme.original.fish.grouped(y)
        t, root, y = groups.age[0], np.sqrt(groups.weight[0]), groups.mean
    solver = import_jaxopt().LevenbergMarquardt(
        lambda params, y: root * (textbook(jnp, case.fit.model, params, t) - y), solver="cholesky", materialize_jac=True
    )
    return _vmapped(case, lambda y: solver.run(jnp.asarray(case.fit.params.to_numpy()), y).params, y)


def optimistix(case: Case, count: int) -> Solver:
    import optimistix as optx

    def residuals(params: Any, y: Any) -> Any:
        return textbook(jnp, case.fit.model, params, case.ages) - y

    def solve(y: Any) -> Any:
        method: Any = optx.LevenbergMarquardt(rtol=1e-6, atol=1e-6)
        start = jnp.asarray(case.fit.params.to_numpy())
        return optx.least_squares(residuals, method, start, y, max_steps=50, throw=False).value

    return _vmapped(case, solve, case.lengths(count))


def scipy(case: Case, count: int) -> Solver:
    lengths, start = case.lengths(count), case.fit.params.to_numpy()

    def solve(y: np.ndarray) -> np.ndarray:
        return least_squares(lambda p: textbook(np, case.fit.model, p, case.ages) - y, start, bounds=case.bounds).x

    return lambda: np.array([solve(y) for y in lengths]), lambda params, first: case.curves(params[:first])


def r_loop(case: Case, count: int) -> tuple[float, np.ndarray]:
    """R's own time for its loop, without start-up or reading, and its estimates."""
    if not shutil.which("Rscript"):
        raise Unavailable("R is not installed (Debian: apt-get install r-base-core)")
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given"), Path(folder, "found")
        header = [len(case.ages), count, len(case.fit.params)]
        parts = header, case.fit.params, case.bounds.ravel(), case.ages, case.lengths(count).ravel()
        np.concatenate(parts).astype("<f8").tofile(given)
        command = ["Rscript", str(Path(__file__).with_name("nls_loop.R")), case.fit.model, str(given), str(found)]
        seconds = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return float(seconds), np.fromfile(found, "<f8").reshape(count, -1)


def gnls_loop(fit: vb.Fit, variant: str, count: int) -> float:
    """R's own time for `nlme::gnls` of our first resamples, from our estimate."""
    check = ["Rscript", "-e", "library(nlme)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True, check=False).returncode:
        raise Unavailable("R's nlme is not installed (Debian: apt-get install r-cran-nlme)")
    with tempfile.TemporaryDirectory() as folder:
        boot, file = fit.bootstrap(count), Path(folder, "resamples.csv")
        pd.concat([boot.data(number).assign(replicate=number) for number in range(count)]).to_csv(file, index=False)
        command = ["Rscript", str(Path(__file__).with_name("gnls_loop.R")), variant, str(file), *map(str, fit.params)]
        return float(subprocess.check_output(command, text=True).split()[0])
