"""Dependence among the rows that a fit does not allow for: repeated fish, units that grow apart, and whole visits."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting.choice import RANK_UNITS_BELOW, Choice
from jaxvbgf.ages.fitting.evidence import Evidence
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.support import Job, fit_and_judge
from jaxvbgf.ages.fitting.unit_growth import unit_growth_test
from jaxvbgf.ages.inference.assumptions import CAPTURE_DATE, Unit, assumption_flags, clustered, naming
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.ages.resampling.schemes import can_resample
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.samples.groups import JOINED_BY
from jaxvbgf.wording import p_value, repeated_flag

_REPEATS_MATTER_FROM = 1.1  # rows for each row's fish, on average: the most by which repeats can multiply a variance
_GROWTH_DIFFERS_BELOW, _GROWTH_MATTERS_FROM = 0.02, 1.15  # the p and the ratio of `unit_growth_test`


def lies_within(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether the rows that share a code of `inner` always share one of `outer`."""
    return len(np.unique(inner * (outer.max() + 1) + outer)) == len(np.unique(inner))


def has_repeats(fish: np.ndarray) -> bool:
    """Whether several fish have enough rows each for that to matter."""
    return bool(np.ptp(fish) and np.sum(np.bincount(fish) ** 2) >= _REPEATS_MATTER_FROM * len(fish))


def varying_by(columns: str) -> str:
    """The flag that gives each unit of a sample's column, or of several joined, its own Linf and K."""
    return repeated_flag("--vary", [f"{columns.replace(JOINED_BY, ':')}=Linf,K"])


def repeated_fish(sample: Sample, likelihood: Likelihood) -> Iterator[Flag]:
    """The flag, if fish have several rows and are not named as the units or kept whole in clusters."""
    fish, name = sample.individual, sample.individual_name
    if fish is None or name is None or not has_repeats(fish):
        return
    if sample.unit is not None and lies_within(fish, sample.unit) and lies_within(sample.unit, fish):
        return
    if sample.unit is None and sample.cluster is not None and lies_within(fish, sample.cluster):
        return
    remedy = f"give each fish its own curve, with {varying_by(name)}"
    if not can_resample("clusters", likelihood):
        remedy = "keep one row for each fish, as --length-bins cannot allow for more"
    elif not likelihood.takes_random_effect:
        column = "--cluster, on one column that tells all the fish apart," if JOINED_BY in name else None
        remedy = f"use {column or naming('--cluster', name)} with --resample clusters"
    yield Flag(
        "repeated_fish",
        f"The {len(fish):,} lengths are of only {sample.animals:,} fish, as {name!r} shows. The fit does not allow "
        f"for that, so its intervals are not to be trusted: {remedy}.",
    )


def units_differ(fits: Sequence[Fitted], sample: Sample) -> Iterator[Flag]:
    """The flag, if the units of a random effect differ by more than its offset from the best of the `fits`."""
    if not fits[0].problem.likelihood.random_effect:
        return
    best = min(fits, key=lambda fitted: np.nan_to_num(fitted.aic[0], nan=np.inf))
    ratio, p = unit_growth_test(best)
    if p < _GROWTH_DIFFERS_BELOW and ratio > _GROWTH_MATTERS_FROM:
        yield Flag(
            "units_differ",
            f"The units of {sample.unit_name} differ in how they grow ({p_value(p)}), "
            "and a random effect allows only for an offset. So its intervals can be far too narrow, that of K above "
            f"all. Give each unit its own curve, with {varying_by(sample.unit_name or 'COL')} in place of "
            "--random-effect.",
        )


def alike_within_hauls(sample: Sample, choice: Choice) -> Iterator[Flag]:
    """The flag `clustered`, if it is due for a column of hauls that the user did not name."""
    if sample.noticed_haul is None or sample.noticed_haul_name is None:
        return
    if lies_within(sample.noticed_haul, np.unique(sample.age, return_inverse=True)[1]):  # the test of ages serves
        return
    catch = Catch.of(replace(sample, unit=sample.noticed_haul))
    evidence = replace(choice.evidence, fitted=replace(choice.evidence.fitted, catch=catch), by_age=False)
    if (by_haul := Choice(evidence, auto=False)).conditions()["clustered"][0]:
        yield clustered(by_haul, Unit(sample.noticed_haul_name, sample.noticed_haul_name, found_by_auto=False))


class ByVisit(NamedTuple):
    """The models as the verdict ranks them, and the flag `clustered` if it is raised, with visits as the units."""

    unit: Unit
    for_ranking: list[Fitted]
    flags: list[Flag]


def by_visit(sample: Sample) -> Sample:
    """The sample with its capture dates as its units."""
    visits = sample.noticed_visit if sample.visit is None else sample.visit
    return replace(sample, unit=visits, unit_name=CAPTURE_DATE)


def names_visits(flags: Sequence[Flag]) -> bool:
    """Whether the flag `clustered` is raised about capture dates."""
    return any(flag.code == "clustered" and f"one {CAPTURE_DATE} " in flag.message for flag in flags)


def judged_by_visit(jobs: Sequence[Job], sample: Sample, by_age: Choice) -> ByVisit | None:
    """None unless the capture dates are known, and account for the residuals better than the ages do.

    All the cohorts of one visit fall at one time of year, so a deviation that they share passes for a season.
    """
    visits, fitted = by_visit(sample), by_age.evidence.fitted
    if (
        visits.unit is None
        or not by_age.asked.takes_random_effect
        or lies_within(visits.unit, np.unique(sample.age, return_inverse=True)[1])
    ):
        return None
    catch, (error,) = Catch.of(visits), by_age.adopted_error
    choice = Choice(Evidence(replace(fitted, catch=catch), by_age=False), auto=False)
    (p,), (deviance,) = choice.unit_test.p, choice.evidence.deviance(error)
    if not (p < RANK_UNITS_BELOW and deviance < by_age.evidence.deviance(error)[0]):
        return None
    (part,) = fit_and_judge(jobs, catch, auto=False).parts
    unit = Unit(CAPTURE_DATE, sample.visit_name, found_by_auto=False)
    flags = [flag for flag in assumption_flags(choice, unit, sample) if flag.code == "clustered"]
    return ByVisit(unit, part.for_ranking, flags)
