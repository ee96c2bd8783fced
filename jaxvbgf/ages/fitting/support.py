"""Fit several models, choose the likelihood that the data support, and rank the models under it.

This is the one pipeline behind `fit`, `compare`, `fit_many` and studies. A user's sample is a batch of one.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting import linearisation
from jaxvbgf.ages.fitting.conditions import best_regular, conditions
from jaxvbgf.ages.fitting.design_evidence import DesignEvidence
from jaxvbgf.ages.fitting.evidence import NOISELESS, Evidence, tied
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.search import SearchPlan, fit_catch
from jaxvbgf.ages.likelihoods import lognormal, normal
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.fitting.criteria import small_sample_penalty
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spread

# Levels of the F test of units. In an interval, a needless random effect costs a little width and a missed one
# much coverage, so it is adopted readily. In a verdict a needless one costs power, and a flag takes clearer
# evidence still. docs/errors.md gives the rules, and docs/validation.md how they perform.
ADOPT_UNITS_BELOW, RANK_UNITS_BELOW, FLAG_UNITS_BELOW = 0.2, 0.1, 0.01
_FEWEST_DF_BETWEEN = 2  # with fewer, τ is all but unknown
FEW_FISH_ABOVE = 1.1  # how many times too narrow
# Added for each parameter of a model with too few fish or units for AICc, so that it ranks last, by simplicity.
_UNRANKABLE = 1e9

# Studies store each flag as the bit of its place here, so new ones go at the end.
FLAGS = (
    *("not_converged", "no_asymptote", "implausible_linf", "at_bound", "staircase", "shrinks", "lower_staircase"),
    *("rival_optimum", "t0_not_unique", "no_standard_errors", "clustered", "unequal_spread", "few_fish"),
    *("length_stratified", "late_onset"),
)


class Job(NamedTuple):
    problem: Problem
    plan: SearchPlan = SearchPlan()


class Ranked(NamedTuple):
    """A model at its best regular optimum."""

    fitted: Fitted
    criterion: np.ndarray  # AICc; inf where the model has no such optimum


def ranked(fitted: Fitted) -> Ranked:
    """Curves that fit to within rounding error count as equally good, so that the simplest wins."""
    rows = best_regular(fitted)
    regular = fitted.at(np.where(rows < 0, fitted.optima.first, rows))
    with np.errstate(all="ignore"):
        rounding = np.maximum(NOISELESS * fitted.groups.magnitude / np.maximum(regular.rss, 1e-300), 1)
        penalty = small_sample_penalty(regular.scatter.size, regular.scatter.df)
        criterion = regular.aic + fitted.groups.n * np.log(rounding)
    criterion += np.where(np.isfinite(penalty), penalty, _UNRANKABLE * (1 + fitted.problem.free))
    return Ranked(regular, np.where((rows < 0) | np.isnan(criterion), np.inf, criterion))


def differences(criteria: np.ndarray) -> np.ndarray:
    """Criteria [model, data set], less each data set's lowest. Where no model can be ranked, all are inf."""
    lowest = criteria.min(axis=0)
    delta = criteria - np.where(np.isfinite(lowest), lowest, 0)
    return np.where(delta > _UNRANKABLE / 2, np.inf, delta)


def narrowing_by_few_fish(n: np.ndarray, free: int) -> np.ndarray:
    """Student's 95% interval over one that takes the RMS residual for the true σ, as resampling residuals does."""
    from scipy.special import ndtri, stdtrit

    df = np.maximum(n - free, 1)
    return stdtrit(df, 0.975) / ndtri(0.975) * np.sqrt(n / df)


def _has_few_fish(n: np.ndarray, free: int) -> np.ndarray:
    few = n < 20 * (free + 1)  # with more, the narrowing is far below the limit, and SciPy need not be imported
    return few & (narrowing_by_few_fish(n, free) > FEW_FISH_ABOVE) if few.any() else few


@dataclass(frozen=True)
class Choice:
    """The likelihood that each data set of one `Evidence` supports."""

    evidence: Evidence
    auto: bool

    @property
    def asked(self) -> Likelihood:
        return self.evidence.fitted.problem.likelihood

    @functools.cached_property
    def _gains(self) -> np.ndarray:
        return self.evidence.gains_if_above(self.asked.aic_margins.adopt)

    @functools.cached_property
    def favoured(self) -> np.ndarray:
        """The place in `evidence.errors` of the best error model: the fit's own, unless another is clearly better."""
        handicap = [self.asked.aic_margins.lognormal * (error is lognormal.ERROR) for error in self.evidence.errors]
        best = np.argmax(self._gains - handicap, axis=1)
        return np.where(self._gains[np.arange(len(best)), best] > self.asked.aic_margins.adopt, best, 0)

    @property
    def gain(self) -> np.ndarray:
        return self._gains[np.arange(len(self.favoured)), self.favoured]

    @property
    def error(self) -> np.ndarray:
        """As `favoured`, but an error model that the user named stays."""
        return self.favoured if self.asked.error is normal.ERROR else np.zeros_like(self.favoured)

    @functools.cached_property
    def unit_test(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.evidence.unit_test(self.error)

    def _units_differ(self, level: float) -> np.ndarray:
        _, p, df = self.unit_test
        return self.asked.random_effect | ((p < level) & (df >= _FEWEST_DF_BETWEEN) & self.asked.takes_random_effect)

    @property
    def random_effect(self) -> np.ndarray:
        """Whether `auto` gives the fit one."""
        return self._units_differ(ADOPT_UNITS_BELOW)

    def likelihoods(self) -> Iterator[tuple[np.ndarray, Likelihood, Likelihood]]:
        """The data sets that choose alike, with the likelihood to report and the one to rank the models under."""
        to_report, to_rank, kind = self.random_effect, self._units_differ(RANK_UNITS_BELOW), type(self.asked)
        codes = 4 * self.error + 2 * to_report + to_rank
        for first in np.sort(np.unique(codes, return_index=True)[1]):
            error = self.evidence.errors[self.error[first]]
            reported = kind(error, bool(to_report[first])) if self.auto else self.asked
            yield np.flatnonzero(codes == codes[first]), reported, kind(error, bool(to_rank[first]))

    def conditions(self) -> dict[str, np.ndarray]:
        """For each flag about the assumptions of the fit that is reported, the data sets that it applies to."""
        fitted, errors, (_, p, _) = self.evidence.fitted, self.evidence.errors, self.unit_test
        allowed_for = self.random_effect if self.auto else np.array(self.asked.random_effect)
        # The CV and the log-normal error agree on how spread follows length.
        other_spread = np.array([error.positive != self.asked.error.positive for error in errors])[self.favoured]
        uncorrected = self.asked.plain and not self.auto
        few = _has_few_fish(fitted.groups.n, fitted.problem.free)
        return {
            "clustered": (p < FLAG_UNITS_BELOW) & ~allowed_for,
            "unequal_spread": other_spread & (self.gain > self.asked.aic_margins.flag) & (not self.auto),
            "few_fish": few & ~self.evidence.noiseless & (uncorrected and fitted.problem.free > 0),
        }


@dataclass(frozen=True)
class Part:
    """The data sets of a batch that were given the same likelihoods."""

    sets: np.ndarray
    reported: list[Fitted]  # for each job: as it was asked for, or as `auto` chose
    supported: list[Fitted]  # for each job, as the verdict ranks it; as `reported` if no ranking was wanted
    assumptions: dict[str, np.ndarray]  # the flags that all the jobs share

    def flags(self, job: int) -> dict[str, np.ndarray]:
        fitted = np.isfinite(self.reported[job].best.cost)
        return conditions(self.reported[job]) | {code: on & fitted for code, on in self.assumptions.items()}

    def differences(self) -> np.ndarray:
        """[job, data set]: how far each model's criterion is above the best. Below 2, it is supported."""
        return differences(np.array([ranked(fitted).criterion for fitted in self.supported]))


class Outcome(NamedTuple):
    parts: list[Part]
    choices: list[Choice]  # one for each model whose curve some data sets' assumptions were judged about


def with_candidate_units(catch: Catch, visit: np.ndarray | None = None) -> tuple[Catch, str | None]:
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


def _fit_all(jobs: Sequence[Job], catch: Catch, centre: float | np.ndarray) -> list[Fitted]:
    def work(job: Job, _: Device) -> Fitted:
        fitted = fit_catch(job.problem, catch, job.plan, centre)
        if len(catch) == 1:  # a user's sample needs these kernels too, which here compile beside the other models'
            fitted.lengths, linearisation.gradient(job.problem, fitted.best.params, fitted.groups.age)
        return fitted

    # The larger models come last and take longest, so they are started first.
    return [*spread(work, jobs[::-1], jobs[0].problem.devices(0))][::-1]


def _choices(fits: Sequence[Fitted], *, by_age: bool, auto: bool) -> Iterator[tuple[np.ndarray, Choice]]:
    """Each data set's residuals are taken about its best curve, so that a poor one is not mistaken for clustering."""
    ranks = [*map(ranked, fits)]
    order = [
        np.where(np.isinf(rank.criterion), 1e200 + np.isnan(rank.fitted.rss) * 1e200, rank.criterion) for rank in ranks
    ]
    best, kind = np.argmin(order, axis=0), Evidence if fits[0].problem.likelihood.random_sample else DesignEvidence
    for number in np.unique(best):
        sets = np.flatnonzero(best == number)
        yield sets, Choice(kind(ranks[number].fitted.take(sets), by_age), auto)


def fit_and_judge(
    jobs: Sequence[Job],
    catch: Catch,
    *,
    by_age: bool,
    auto: bool,
    rank: bool,
    centre: float | np.ndarray = 0.5,
) -> Outcome:
    """Fit each job, all of one likelihood, to each data set of a catch from `with_candidate_units`.

    With `auto`, or to `rank` the models, a data set that supports another likelihood is fitted again under that.
    """
    asked, fits = jobs[0].problem.likelihood, _fit_all(jobs, catch, centre)
    choices = list(_choices(fits, by_age=by_age, auto=auto))
    alike: dict[tuple[Likelihood, Likelihood], list[np.ndarray]] = {}
    assumptions: dict[str, np.ndarray] = {}
    for sets, choice in choices:
        for own, reported, supported in choice.likelihoods():
            alike.setdefault((reported, supported if rank else reported), []).append(sets[own])
        for code, applies in choice.conditions().items():
            assumptions.setdefault(code, np.zeros(len(catch), bool))[sets] = applies

    def under(likelihood: Likelihood, sets: np.ndarray) -> list[Fitted]:
        if likelihood == asked:
            return [fitted.take(sets) for fitted in fits]
        again = [Job(problem.under(likelihood), plan) for problem, plan in jobs]
        return _fit_all(again, catch[sets], np.broadcast_to(centre, len(catch))[sets])

    parts = []
    for (reported, supported), numbers in alike.items():
        sets = np.sort(np.concatenate(numbers))
        made = {likelihood: under(likelihood, sets) for likelihood in dict.fromkeys((reported, supported))}
        flags = {code: applies[sets] for code, applies in assumptions.items()}
        parts.append(Part(sets, made[reported], made[supported], flags))
    return Outcome(parts, [choice for _, choice in choices])
