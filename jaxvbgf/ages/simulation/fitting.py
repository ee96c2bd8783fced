"""How a study of ages fits and bootstraps a block of data sets."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.refit import refit_replicates
from jaxvbgf.ages.fitting.screening import has_screen
from jaxvbgf.ages.fitting.search import SearchPlan
from jaxvbgf.ages.fitting.support import FLAGS, Job, Part, fit_and_judge
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.ages.samples.sample import LengthClasses, Sample
from jaxvbgf.ages.samples.stratification import stratified_by_length
from jaxvbgf.ages.simulation.datasets import AgeScenario, Simulated, draw
from jaxvbgf.ages.simulation.sampling import Sampling
from jaxvbgf.ages.simulation.truth import Truth
from jaxvbgf.models.base import UNBOUNDED
from jaxvbgf.resampling.percentiles import quantiles, tails
from jaxvbgf.simulation.kinds import Outcome, StudyMethod


@dataclass(frozen=True, eq=False)
class AgeFitting(StudyMethod[Truth, Sampling, Problem]):
    """The part of `AgeMethod` that fits."""

    resample: str
    density: int
    auto: bool = False
    unit: str | None = None  # of the random effect, or with `auto`, of the one to consider
    sort_lengths: bool = False

    criterion, details = "rss", ("error", "random_effect", "sigma", "tau")

    def block_size(self, scenario: AgeScenario) -> int:
        sampling = scenario.sampling
        screened = sampling.shares_ages and self.density == 1 and not self.auto
        steps = 0
        for problem in self.problems:
            search = 3000 if problem.model.seasonal else 200
            if screened and has_screen(problem):
                search = 400
            steps += search * self.density**2 + 8 * self.bootstrap
        quick = int(5e7 / (steps * max(sampling.distinct, 24)))
        small = 2**20 // (sampling.n + 8 * self.bootstrap)
        return min(quick, small)

    def run(self, scenario: AgeScenario, datasets: slice, device: str | None) -> Outcome:
        data = draw(scenario, datasets)
        plan = SearchPlan(self.density, wanted="flags")
        jobs = [Job(replace(problem, device=device), plan) for problem in self.problems]
        # The truth only chooses the turn of the year that ts is written on, and only where that is free.
        free = all(problem.ranges.get("t0", UNBOUNDED) == UNBOUNDED for problem in self.problems)
        centre = scenario.truth.params.get("ts", 0.5) if free else 0.5
        outcomes, numbers = [], []
        with np.errstate(all="ignore"):  # a data set that cannot be fitted has a status that says so
            for sets, given, stratified in _catches(data, self, scenario.sampling):
                for part in fit_and_judge(jobs, given, auto=self.auto, centre=centre).parts:
                    part.assumptions["length_stratified"] = np.full(len(part.sets), stratified)
                    numbers.append(sets[part.sets])
                    outcomes.append(_of_part(part, self, scenario, data.seeds[numbers[-1]]))
        order = np.argsort(np.concatenate(numbers))
        return {name: np.concatenate([outcome[name] for outcome in outcomes])[order] for name in outcomes[0]}

    def flag_codes(self, stored: np.ndarray) -> np.ndarray:
        """A block stores a bit for each flag."""
        distinct, place = np.unique(stored, return_inverse=True)
        texts = [" ".join(code for bit, code in enumerate(FLAGS) if value >> bit & 1) for value in distinct.tolist()]
        return np.array(texts, object)[place]


def _limits(fitted: Fitted, method: AgeFitting, seeds: np.ndarray) -> Outcome:
    """Percentile limits and failed replicates of each data set. The replicates are not kept."""
    size, total = len(fitted.problem.model.names), method.bootstrap
    limits, failed = np.full((len(fitted), size, 2), np.nan), np.zeros(len(fitted), np.int64)
    good = np.flatnonzero(fitted.best.converged) if total else np.empty(0, int)
    pieces = []
    refits = refit_replicates(fitted.take(good), method.resample, seeds[good], total) if len(good) else ()
    for sets, part, found in refits:
        pieces.append(found.params.reshape(len(sets), -1, size).swapaxes(1, 2))
        if part.stop == total:
            params, pieces = np.sort(np.concatenate(pieces, axis=2)), []
            limits[good[sets]] = quantiles(params, tails(method.level))
            failed[good[sets]] = np.isnan(params).all(axis=1).sum(axis=1)
    lower, upper = np.moveaxis(limits, -1, 0)
    return {"lower": lower, "upper": upper, "replicates_failed": failed}


def _of_model(part: Part, number: int, method: AgeFitting, scenario: AgeScenario, seeds: np.ndarray) -> Outcome:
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


def _of_part(part: Part, method: AgeFitting, scenario: AgeScenario, seeds: np.ndarray) -> Outcome:
    return {
        f"{number}.{name}": values
        for number, delta in enumerate(part.differences())
        for name, values in (_of_model(part, number, method, scenario, seeds) | {"delta_verdict": delta}).items()
    }


def _aged_by_class(data: Simulated, row: int, width: float) -> Sample:
    """One data set, as `prepare` would give it."""
    age = np.broadcast_to(data.age, data.length.shape)[row]
    aged = data.aged[row]
    length = data.length[row]
    lowest, highest = np.floor([length.min() / width, length.max() / width])
    empty = LengthClasses(width * np.arange(lowest, highest + 2), np.empty(0, np.int64))
    visit = np.unique(np.broadcast_to(data.visit, data.length.shape)[row, aged], return_inverse=True)[1]
    classes = replace(empty, measured=empty.tally(length))
    return Sample(age[aged], length[aged], visit=visit, length_classes=classes, unaged_length=length[~aged])


def _catches(data: Simulated, method: AgeFitting, sampling: Sampling) -> Iterator[tuple[np.ndarray, Catch, bool]]:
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
