"""The unit of work of a study: some data sets of one scenario, simulated, searched and bootstrapped."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.fitting.fitted import Fitted
from jaxvbgf.fitting.refit import refit_replicates
from jaxvbgf.fitting.search import SearchPlan
from jaxvbgf.fitting.support import FLAGS, Job, Part, fit_and_judge, with_candidate_units
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.resampling.percentiles import quantiles, tails
from jaxvbgf.runtime.threads import spans
from jaxvbgf.samples.fish import Catch
from jaxvbgf.simulation.scenarios import Scenario
from jaxvbgf.simulation.study import Method, Study

# For model i, the arrays "i.params", "i.lower" and "i.upper" are [data set, parameter], and the others [data set].
ARRAYS_OF_VERSION_1 = (
    "params",
    "lower",
    "upper",
    "rss",
    "aic",
    "curve_rmse",
    "status",
    "at_bound",
    "replicates_failed",
)
ARRAYS = (*ARRAYS_OF_VERSION_1, "flags", "delta_verdict", "error", "random_effect", "sigma", "tau")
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


def _limits(fitted: Fitted, method: Method, seeds: np.ndarray) -> Outcome:
    """Percentile limits and failed replicates of each data set. The replicates are not kept."""
    size, total = len(fitted.problem.model.names), method.bootstrap
    limits, failed = np.full((len(fitted), size, 2), np.nan), np.zeros(len(fitted), np.int64)
    good = np.flatnonzero(fitted.best.converged) if total else np.empty(0, int)
    pieces = []
    for sets, part, found in (
        refit_replicates(fitted.take(good), method.resample, seeds[good], total) if len(good) else ()
    ):
        pieces.append(found.params.reshape(len(sets), -1, size).swapaxes(1, 2))
        if part.stop == total:
            params, pieces = np.sort(np.concatenate(pieces, axis=2)), []
            limits[good[sets]] = quantiles(params, tails(method.level))
            failed[good[sets]] = np.isnan(params).all(axis=1).sum(axis=1)
    lower, upper = np.moveaxis(limits, -1, 0)
    return {"lower": lower, "upper": upper, "replicates_failed": failed}


def _of_model(part: Part, number: int, method: Method, scenario: Scenario, seeds: np.ndarray) -> Outcome:
    fitted, flags = part.reported[number], part.flags(number)
    groups, likelihood = fitted.groups, fitted.problem.likelihood
    error = fitted.lengths - scenario.truth.length_at(groups.age)
    return _limits(fitted, method, seeds) | {
        "params": fitted.best.params,
        "rss": fitted.rss,
        "aic": fitted.aic,
        "curve_rmse": np.sqrt(np.sum(groups.fish * error**2, axis=1) / groups.n),
        "status": fitted.best.status,
        "at_bound": fitted.problem.on_bounds(fitted.best).any(axis=(1, 2)),
        "flags": np.sum([applies << FLAGS.index(code) for code, applies in flags.items()], axis=0, dtype=np.int32),
        "error": np.full(len(fitted), likelihood.error.name),
        "random_effect": np.full(len(fitted), likelihood.random_effect),
        "sigma": fitted.scatter.sigma,
        "tau": fitted.scatter.tau,
    }


def run_block(method: Method, scenario: Scenario, block: Block, device: str | None) -> Outcome:
    """Its numbers depend only on the design and the block, and not on where or when it runs."""
    data = scenario.draw(slice(block.start, block.stop))
    unit = {None: None, "age": data.age, "visit": data.visit}[method.unit]
    plan = SearchPlan(method.density, wanted="flags")
    jobs = [Job(replace(problem, device=device), plan) for problem in method.problems]
    # The truth only chooses the turn of the year that ts is written on, and only where that is free.
    free = all(problem.ranges.get("t0", UNBOUNDED) == UNBOUNDED for problem in method.problems)
    centre = scenario.truth.params.get("ts", 0.5) if free else 0.5
    outcomes = []
    with np.errstate(all="ignore"):  # a data set that cannot be fitted has a status that says so
        catch, kind = with_candidate_units(Catch(data.age, data.length, unit=unit, sort_lengths=method.sort_lengths))
        parts, _ = fit_and_judge(jobs, catch, by_age=kind == "age", auto=method.auto, rank=len(jobs) > 1, centre=centre)
        for part in parts:
            outcome: Outcome = {}
            for number, delta in enumerate(part.differences()):
                arrays = _of_model(part, number, method, scenario, data.seeds[part.sets]) | {"delta_verdict": delta}
                outcome |= {f"{number}.{name}": values for name, values in arrays.items()}
            outcomes.append(outcome)
    order = np.argsort(np.concatenate([part.sets for part in parts]))
    return {name: np.concatenate([outcome[name] for outcome in outcomes])[order] for name in outcomes[0]}
