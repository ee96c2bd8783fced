"""The unit of work of a study: some data sets of one scenario, simulated, searched and bootstrapped."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.refit import refit_replicates
from jaxvbgf.ages.fitting.screening import has_screen
from jaxvbgf.ages.fitting.search import SearchPlan
from jaxvbgf.ages.fitting.support import FLAGS, Job, Part, fit_and_judge, with_candidate_units
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.ages.samples.sample import LengthClasses, Sample
from jaxvbgf.ages.samples.stratification import stratified_by_length
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.resampling.percentiles import quantiles, tails
from jaxvbgf.runtime.threads import spans
from jaxvbgf.simulation.sampling import Sampling
from jaxvbgf.simulation.scenarios import Scenario, Simulated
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
    method, datasets = study.method, study.datasets
    # A block costs some milliseconds however small it is, so a study that could fill two is not cut further.
    several = -(-datasets // (2 if datasets >= 1000 else 4))

    def size(sampling: Sampling) -> int:
        screened = sampling.shares_ages and method.density == 1 and not method.auto
        searches = [400 if screened and has_screen(p) else 3000 if p.model.seasonal else 200 for p in method.problems]
        steps = sum(search * method.density**2 + 8 * method.bootstrap for search in searches)
        quick, small = int(5e7 / (steps * max(sampling.distinct, 24))), 2**20 // (sampling.n + 8 * method.bootstrap)
        blocks = -(-datasets // max(min(quick, small, several), 1))
        return -(-datasets // blocks)

    return [size(scenario.sampling) for scenario in study.scenarios]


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


def _of_part(part: Part, method: Method, scenario: Scenario, seeds: np.ndarray) -> Outcome:
    return {
        f"{number}.{name}": values
        for number, delta in enumerate(part.differences())
        for name, values in (_of_model(part, number, method, scenario, seeds) | {"delta_verdict": delta}).items()
    }


def _aged_by_class(data: Simulated, row: int, width: float) -> Sample:
    """One data set, as `prepare` would give it."""
    age, aged, length = np.broadcast_to(data.age, data.length.shape)[row], data.aged[row], data.length[row]
    lowest, highest = np.floor([length.min() / width, length.max() / width])
    empty = LengthClasses(width * np.arange(lowest, highest + 2), np.empty(0, np.int64))
    visit = np.unique(np.broadcast_to(data.visit, data.length.shape)[row, aged], return_inverse=True)[1]
    classes = replace(empty, measured=empty.tally(length))
    return Sample(age[aged], length[aged], visit=visit, length_classes=classes, unaged_length=length[~aged])


def _catches(data: Simulated, method: Method, sampling: Sampling) -> Iterator[tuple[np.ndarray, Catch, bool]]:
    """The data sets in batches: their numbers, their fish, and whether ignoring their length classes is flagged."""
    allowed_for = not method.problems[0].likelihood.random_sample
    if sampling.length_bins is None:
        unit = {None: None, "age": data.age, "visit": data.visit}[method.unit]
        limit = np.full((1, sampling.n), sampling.min_length) if allowed_for else None
        catch = Catch(data.age, data.length, unit=unit, sort_lengths=method.sort_lengths, limit=limit)
        yield np.arange(len(catch)), catch, False
        return
    for row in range(len(data.length)):  # each has its own number of aged fish
        sample = _aged_by_class(data, row, sampling.length_bins)
        sample = replace(sample, unit={None: None, "age": sample.age, "visit": sample.visit}[method.unit])
        sample = sample if allowed_for else replace(sample, length_classes=None)
        yield np.array([row]), Catch.of(sample), stratified_by_length(sample) is not None


def run_block(method: Method, scenario: Scenario, block: Block, device: str | None) -> Outcome:
    """Its numbers depend only on the design and the block, and not on where or when it runs."""
    data = scenario.draw(slice(block.start, block.stop))
    plan = SearchPlan(method.density, wanted="flags")
    jobs = [Job(replace(problem, device=device), plan) for problem in method.problems]
    # The truth only chooses the turn of the year that ts is written on, and only where that is free.
    free = all(problem.ranges.get("t0", UNBOUNDED) == UNBOUNDED for problem in method.problems)
    centre = scenario.truth.params.get("ts", 0.5) if free else 0.5
    outcomes, numbers = [], []
    with np.errstate(all="ignore"):  # a data set that cannot be fitted has a status that says so
        for sets, given, stratified in _catches(data, method, scenario.sampling):
            catch, kind = with_candidate_units(given)
            parts, _ = fit_and_judge(
                jobs, catch, by_age=kind == "age", auto=method.auto, rank=len(jobs) > 1, centre=centre
            )
            for part in parts:
                part.assumptions["length_stratified"] = np.full(len(part.sets), stratified)
                numbers.append(sets[part.sets])
                outcomes.append(_of_part(part, method, scenario, data.seeds[numbers[-1]]))
    order = np.argsort(np.concatenate(numbers))
    return {name: np.concatenate([outcome[name] for outcome in outcomes])[order] for name in outcomes[0]}
