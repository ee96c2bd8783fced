"""Fit the models of a request to one sample, and put the outcome into results and words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.support import Job, Part, fit_and_judge
from jaxvbgf.ages.inference import assumptions, dependence
from jaxvbgf.ages.inference.estimate import Found, Scatter
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.flags import curve_flags
from jaxvbgf.ages.inference.outliers import outliers
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.inference.verdict import Verdict, judge
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.ages.samples.stratification import stratified_by_length
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.groups import WHOLE_YEARS, Outcome, Skipped
from jaxvbgf.errors import InputError


@dataclass(frozen=True)
class SampleOutcome(Outcome[Fit]):
    verdict: Verdict | None  # if any model was fitted


def _no_seasons(sample: Sample, groups: AgeGroups) -> str:
    if sample.annuli:
        return f"{WHOLE_YEARS} Try gompertz and logistic."
    if not (sample.age % 1).any() and sample.visit is None:
        return f"{WHOLE_YEARS} Give --date or --age-unit if either applies, or try gompertz and logistic."
    remedy = "--date makes them from capture dates" if sample.visit is None else "that takes more capture dates"
    return (
        f"The ages fall at only {('one time', 'two times')[int(groups.times_of_year()[0] > 1)]} of year, which cannot "
        f"identify seasons. Use typical, gompertz or logistic, or ages from at least three times of year ({remedy})."
    )


def obstacle(problem: Problem, sample: Sample, groups: AgeGroups) -> str | None:
    """Why the sample cannot identify the model, if it cannot."""
    estimates = f"the {problem.model.name} model estimates {problem.free} parameters"
    applies = {reason for reason, (found,) in problem.obstacles(groups).items() if found}
    if "constant" in applies:
        return f"Every length is {sample.length[0]:g}, so there is no growth to fit. Check the length column."
    if "seasons" in applies:
        return _no_seasons(sample, groups)
    messages = {
        "ages": f"Too few distinct ages: {estimates}, and the data have {groups.distinct_ages()[0]}. Add fish of "
        "other ages, fix a parameter or use a simpler model.",
        "fish": f"Too few fish: {estimates}, so it needs more than the {groups.n[0]:.0f} here. Add fish, fix a "
        "parameter or use a simpler model.",
        "few units": f"Too few units for a random effect: {sample.unit_name} has too few labels to tell their "
        f"scatter from the curve, of which {estimates}. Name a finer unit, or leave the random effect out.",
        "lone fish": f"No two fish share a label of {sample.unit_name}, so a random effect cannot be told from the "
        "scatter of single fish. Name a coarser unit, or leave the random effect out.",
    }
    return next((message for reason, message in messages.items() if reason in applies), None)


def _never_finite(problem: Problem, sample: Sample) -> str:
    name, error, (low, _) = problem.model.name, problem.likelihood.error, problem.ranges.get("t0", (-np.inf, 0))
    zero_at = 0.0 if problem.ranges.get("L0", (0, 1))[1] <= 0 else low
    if error.positive and (young := np.count_nonzero(sample.age <= zero_at)):
        return (
            f"The constraints leave the {name} curve no length at age {zero_at:g}, yet {young:,} fish are that young, "
            f"and {error.description} needs a positive curve. Give those fish their decimal ages, leave them out "
            f"(--where '{sample.age_name}>{zero_at:g}'), or free {'t0' if zero_at == low else 'L0'}."
        )
    required = "positive and finite" if error.positive else "finite"
    return (
        f"The {name} curve is not {required} at these ages from any start. Check the "
        "bounds and fixed values, or give a start."
    )


def _as_fit(fitted: Fitted, sample: Sample, mode: str, shared: Sequence[Flag], choice: str | None) -> Fit:
    """A batch of one as a `Fit`. `shared` are the flags of its group."""
    optima, best = fitted.optima, fitted.best
    rss = optima.found.cost + fitted.problem.likelihood.constant(fitted.groups)
    nuisance = tuple(best.nuisance[0].tolist())
    return Fit(
        fitted.problem,
        sample,
        n=round(fitted.groups.n[0]),
        loglik=float(fitted.loglik[0]),
        converged=bool(best.converged[0]),
        steps=int(best.steps[0]),
        flags=(*outliers(fitted, sample), *curve_flags(fitted), *shared),
        found=Found(optima.found.x, optima.found.params, rss, optima.reached, int(optima.tried[0]), mode, nuisance),
        covariance=fitted.covariance[0],
        scatter=Scatter(*(float(value) for (value,) in fitted.scatter)),
        choice=choice,
    )


def with_units(sample: Sample, name: str) -> Sample:
    """The sample with the units that `auto` tests under that name as the units of its random effect."""
    fallback = sample.visit if name == assumptions.CAPTURE_DATE else sample.age
    labels = next(labels for labels in (sample.unit, sample.cluster, fallback) if labels is not None)
    return replace(sample, unit=np.unique(labels, return_inverse=True)[1], unit_name=name)


class _Judged(NamedTuple):
    """The models fitted to one sample, and what is said of them all."""

    part: Part
    sample: Sample  # with the units that error="auto" took
    flags: list[Flag]
    choice: str | None  # what error="auto" chose, and why
    ranked_with: str  # the errors that the models are ranked under


def _judged(jobs: Sequence[Job], sample: Sample, *, auto: bool) -> _Judged:
    visit = Catch.of(replace(sample, unit=sample.visit)).unit  # a row with a count has become that many fish
    (part,), (choice,), kind = fit_and_judge(jobs, Catch.of(sample), auto=auto, visit=visit)
    unit = ranked_by = assumptions.Unit.of(sample, kind)
    broken = {flag.code: flag for flag in assumptions.assumption_flags(choice, unit, sample)}
    if kind in ("age", None) and (visits := dependence.judged_by_visit(jobs, sample, choice)):
        part, ranked_by = replace(part, for_ranking=visits.for_ranking), visits.unit
        broken |= {flag.code: flag for flag in visits.flags}
    broken |= {flag.code: flag for flag in dependence.alike_within_hauls(sample, choice)}
    as_fitted = with_units(sample, unit.name) if auto and unit and choice.has_random_effect()[0] else sample
    flags = [*dependence.repeated_fish(sample, choice.asked), *broken.values()]
    if message := stratified_by_length(sample):
        flags.append(Flag("length_stratified", message))
    flags += dependence.units_differ(part.reported, as_fitted)
    errors = part.for_ranking[0].problem.likelihood.in_words(ranked_by.name if ranked_by else None)
    return _Judged(part, as_fitted, flags, assumptions.what_was_chosen(choice, unit) if auto else None, errors)


def _obstacles(problems: Sequence[Problem], sample: Sample) -> dict[int, str]:
    """By its place, why each model that the sample cannot identify is skipped."""
    if not len(sample.age):
        reason = "No fish has both an age and a length. Check the columns and the codes for missing values."
        return dict.fromkeys(range(len(problems)), reason)
    likelihood = problems[0].likelihood
    groups = likelihood.grouped(likelihood.arrange(Catch.of(sample)))
    return {number: why for number, problem in enumerate(problems) if (why := obstacle(problem, sample, groups))}


def fit_sample(request: Request, sample: Sample) -> SampleOutcome:
    """Fit what can be fitted, and say why the rest cannot."""
    reasons, fits, verdict = _obstacles(request.problems, sample), {}, None
    if possible := [number for number in range(len(request.jobs)) if number not in reasons]:
        judged = _judged([request.jobs[number] for number in possible], sample, auto=request.auto)
        for place, (number, fitted) in enumerate(zip(possible, judged.part.reported, strict=True)):
            if np.isfinite(fitted.best.cost[0]):
                fits[place] = _as_fit(fitted, judged.sample, request.modes[number], judged.flags, judged.choice)
            else:
                reasons[number] = _never_finite(fitted.problem, sample)
        if fits:
            delta = judged.part.differences()[list(fits), 0].tolist()
            for_ranking = [judged.part.for_ranking[place] for place in fits]
            verdict = judge(list(fits.values()), for_ranking, delta, judged.ranked_with)
    skipped = [
        Skipped(sample.group, request.problems[number].model.name, why) for number, why in sorted(reasons.items())
    ]
    return SampleOutcome(list(fits.values()), skipped, verdict)


def fit_one(request: Request, sample: Sample) -> Fit:
    """For a request of one model, which it is an error not to be able to fit."""
    outcome = fit_sample(request, sample)
    if not outcome.fits:
        raise InputError(outcome.skipped[0].reason)
    return outcome.fits[0]
