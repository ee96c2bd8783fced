"""Fit several models, choose the likelihood that the data support, and rank the models under it.

This is the one pipeline behind `fit`, `compare`, `fit_many` and studies. A user's sample is a batch of one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from jaxvbgf.ages.fitting import linearisation, ranking
from jaxvbgf.ages.fitting.choice import Choice, Chosen
from jaxvbgf.ages.fitting.conditions import conditions
from jaxvbgf.ages.fitting.design_evidence import DesignEvidence
from jaxvbgf.ages.fitting.evidence import Evidence, tied
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.search import SearchPlan, fit_catch
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spread

# Studies store each flag as the bit of its place here, so new ones go at the end.
FLAGS = (
    *("not_converged", "no_asymptote", "implausible_linf", "at_bound", "staircase", "shrinks", "lower_staircase"),
    *("rival_optimum", "t0_not_unique", "no_standard_errors", "clustered", "unequal_spread", "few_fish"),
    *("length_stratified", "late_onset"),
)

UnitKind = Literal["unit", "cluster", "age", "visit"]


class Job(NamedTuple):
    problem: Problem
    plan: SearchPlan = SearchPlan()


@dataclass(frozen=True)
class Part:
    """The data sets of a batch that were given the same likelihoods. There is a fit for each job."""

    sets: np.ndarray
    reported: list[Fitted]
    for_ranking: list[Fitted]  # the same, if there is only one job
    assumptions: dict[str, np.ndarray]  # the flags that all the jobs share

    def flags(self, job: int) -> dict[str, np.ndarray]:
        fitted = np.isfinite(self.reported[job].best.cost)
        return conditions(self.reported[job]) | {code: on & fitted for code, on in self.assumptions.items()}

    def differences(self) -> np.ndarray:
        """[job, data set]: how far each model's criterion is above the best. Below 2, it is supported."""
        return ranking.differences(self.for_ranking)


class Outcome(NamedTuple):
    parts: list[Part]
    choices: list[Choice]  # one for each model that is the best in some data sets
    units: UnitKind | None  # what was tested for a random effect


def _with_candidate_units(catch: Catch, visit: np.ndarray | None) -> tuple[Catch, UnitKind | None]:
    """The catch with the units that might share a random effect, and which of its arrays those are."""
    if catch.unit is not None:
        return catch, "unit"
    if catch.cluster is not None:
        return replace(catch, unit=catch.cluster), "cluster"
    # Lengths play no part, so data sets that share all else are taken as one.
    fish = replace(catch, length=np.zeros(catch.age.shape), sort_lengths=False).arranged(with_units=False)
    if tied(fish.grouped(fish.length)).any():
        return replace(catch, unit=catch.age), "age"
    return (catch, None) if visit is None else (replace(catch, unit=visit), "visit")


def _compile_curve_and_gradient(fitted: Fitted) -> None:
    """Run both kernels once, so that they are compiled before they are needed."""
    _ = fitted.lengths
    linearisation.gradient(fitted.problem, fitted.best.params, fitted.groups.age)


def _fit_all(jobs: Sequence[Job], catch: Catch, centre: float | np.ndarray) -> list[Fitted]:
    def work(job: Job, _: Device) -> Fitted:
        fitted = fit_catch(job.problem, catch, job.plan, centre)
        if len(catch) == 1:  # a user's sample needs these kernels too, which here compile beside the other models'
            _compile_curve_and_gradient(fitted)
        return fitted

    # The larger models come last and take longest, so they are started first.
    return [*spread(work, jobs[::-1], jobs[0].problem.devices(0))][::-1]


def _choices(fits: Sequence[Fitted], *, by_age: bool, auto: bool) -> Iterator[tuple[np.ndarray, Choice]]:
    """Each data set's residuals are taken about its best curve, so that a poor one is not mistaken for clustering."""
    ranks = [*map(ranking.ranked, fits)]
    best = ranking.best_model(ranks)
    kind = Evidence if fits[0].problem.likelihood.random_sample else DesignEvidence
    for number in np.unique(best):
        sets = np.flatnonzero(best == number)
        yield sets, Choice(kind(ranks[number].fitted.take(sets), by_age), auto)


def _sets_by_likelihoods(choices: Sequence[tuple[np.ndarray, Choice]], *, rank: bool) -> dict[Chosen, np.ndarray]:
    """The data sets that can be fitted again together, whichever model is their best."""
    alike: dict[Chosen, list[np.ndarray]] = {}
    for sets, choice in choices:
        for members, chosen in choice.likelihoods():
            needed = chosen if rank else chosen._replace(to_rank=chosen.to_report)
            alike.setdefault(needed, []).append(sets[members])
    return {chosen: np.sort(np.concatenate(parts)) for chosen, parts in alike.items()}


def _broken_assumptions(choices: Sequence[tuple[np.ndarray, Choice]], count: int) -> dict[str, np.ndarray]:
    """`Choice.conditions` for all the data sets."""
    broken: dict[str, np.ndarray] = {}
    for sets, choice in choices:
        for code, applies in choice.conditions().items():
            broken.setdefault(code, np.zeros(count, bool))[sets] = applies
    return broken


def fit_and_judge(
    jobs: Sequence[Job], given: Catch, *, auto: bool, centre: float | np.ndarray = 0.5, visit: np.ndarray | None = None
) -> Outcome:
    """Fit each job, all of one likelihood, to each data set. `visit` numbers each fish's capture date, if it is known.

    With `auto`, or to rank several models, a data set that supports another likelihood is fitted again under that.
    """
    catch, units = _with_candidate_units(given, visit)
    fits = _fit_all(jobs, catch, centre)
    choices = list(_choices(fits, by_age=units == "age", auto=auto))
    assumptions = _broken_assumptions(choices, len(catch))

    def under(likelihood: Likelihood, sets: np.ndarray) -> list[Fitted]:
        if likelihood == jobs[0].problem.likelihood:
            return [fitted.take(sets) for fitted in fits]
        again = [Job(problem.under(likelihood), plan) for problem, plan in jobs]
        return _fit_all(again, catch[sets], np.broadcast_to(centre, len(catch))[sets])

    parts = []
    for (to_report, to_rank), sets in _sets_by_likelihoods(choices, rank=len(jobs) > 1).items():
        reported = under(to_report, sets)
        for_ranking = reported if to_rank == to_report else under(to_rank, sets)
        parts.append(Part(sets, reported, for_ranking, {code: on[sets] for code, on in assumptions.items()}))
    return Outcome(parts, [choice for _, choice in choices], units)
