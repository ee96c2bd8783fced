"""The unit of work of a study: some data sets of one scenario, simulated, searched and bootstrapped."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.fitting.problem import Problem
from jaxvbgf.fitting.refit import refit
from jaxvbgf.fitting.search import search_each
from jaxvbgf.inference.likelihood import akaike, log_likelihood
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.percentiles import quantiles, tails
from jaxvbgf.resampling.schemes import Pooled
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.samples.cells import cell_of, collapse
from jaxvbgf.simulation.study import Method, Scenario, Study
from jaxvbgf.solver.batch import Tiling

# For model i, the arrays "i.params", "i.lower" and "i.upper" are [data set, parameter], and these [data set].
SCALARS = ("rss", "aic", "curve_rmse", "status", "at_bound", "replicates_failed")
VECTORS = ("params", "lower", "upper")
Outcome = dict[str, np.ndarray]


class Block(NamedTuple):
    scenario: int
    start: int
    stop: int


def block_sizes(study: Study) -> list[int]:
    """Data sets to a block in each scenario: at most a second or so, few fish in memory, and several blocks."""
    method = study.method
    steps = sum((3000 if p.model.seasonal else 200) * method.density**2 + 8 * method.bootstrap for p in method.problems)
    return [
        max(min(int(5e7 / (steps * max(s.sampling.distinct, 24))), 2**16 // s.sampling.n, -(-study.datasets // 8)), 1)
        for s in study.scenarios
    ]


def cut(study: Study, sizes: list[int]) -> list[Block]:
    return [
        Block(number, part.start, part.stop)
        for number, size in enumerate(sizes)
        for part in spans(study.datasets, size)
    ]


def _limits(
    problem: Problem, method: Method, pooled: Pooled, x: np.ndarray, seeds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Percentile limits [data set, parameter, 2], and failed replicates. The replicates are not kept."""
    total, n = method.bootstrap, pooled.t.shape[1]
    tiling = Tiling.choose(pooled.cells.y.shape[1], problem.devices[0])

    def work(sets: slice, device: Device) -> tuple[np.ndarray, np.ndarray]:
        params = np.empty((sets.stop - sets.start, len(problem.model.names), total))
        for part in spans(total, tiling.sets):
            keys = draws.replicate_keys(seeds[sets], part)
            found = refit(
                problem, *pooled.batch(keys, device, sets.start), x[sets, None].repeat(keys.shape[1], axis=0), n
            )
            params[:, :, part] = found.params.reshape(*keys.shape, -1).swapaxes(1, 2)
        params.sort()
        return quantiles(params, tails(method.level)), np.isnan(params).all(axis=1).sum(axis=1)

    tasks = spans(len(x), max(tiling.sets // tiling.whole_pages(total), 1))
    limits, failed = zip(*spread(work, tasks, problem.devices), strict=True)
    return np.concatenate(limits), np.concatenate(failed)


def _fit(
    problem: Problem, method: Method, scenario: Scenario, t: np.ndarray, lengths: np.ndarray, seeds: np.ndarray
) -> Outcome:
    model, (count, n) = problem.model, lengths.shape
    y, ones = np.log(lengths) if problem.log else lengths, np.ones((1, n))
    cells = collapse(t, y, ones)
    # The truth only chooses the turn of the year that ts is written on, and only where that is free.
    centre = scenario.truth.params.get("ts", 0.5) if problem.ranges.get("t0") == UNBOUNDED else 0.5
    found = search_each(problem, cells, n, density=method.density, centre=centre)
    rss = np.where(np.isfinite(found.cost), found.cost + cells.within, np.nan)
    error = problem.length_at(found.x[:, None], cells.t) - scenario.truth.length_at(cells.t)

    limits, failed = np.full((count, len(model.names), 2), np.nan), np.zeros(count, np.int64)
    good = np.flatnonzero(found.converged) if method.bootstrap else np.empty(0, int)
    for part in spans(len(good), Tiling.choose(cells.y.shape[1], problem.devices[0]).sets):
        rows = good[part]
        ages = t if len(t) == 1 else t[rows]
        distinct = cells[rows].t
        at_cells = problem.response_at(found.x[rows, None], distinct)
        fitted = np.take_along_axis(at_cells, cell_of(ages), axis=1)
        pooled = Pooled(ages, y[rows], ones, fitted, wild=method.resample == "wild")
        limits[rows], failed[rows] = _limits(problem, method, pooled, found.x[rows], seeds[rows])
    return {
        "params": found.params,
        "lower": limits[..., 0],
        "upper": limits[..., 1],
        "rss": rss,
        "aic": akaike(log_likelihood(rss, n) - (y.sum(axis=1) if problem.log else 0), problem.free),
        "curve_rmse": np.sqrt(np.sum(cells.w * error**2, axis=1) / n),
        "status": found.status,
        "at_bound": problem.on_bounds(found).any(axis=(1, 2)),
        "replicates_failed": failed,
    }


def run_block(method: Method, scenario: Scenario, block: Block, device: str | None) -> Outcome:
    """Its numbers depend only on the design and the block, and not on where or when it runs."""
    data = scenario.draw(slice(block.start, block.stop))
    with np.errstate(all="ignore"):  # a data set that cannot be fitted has a status that says so
        outcomes = [_fit(replace(problem, device=device), method, scenario, *data) for problem in method.problems]
    return {f"{number}.{name}": values for number, outcome in enumerate(outcomes) for name, values in outcome.items()}
