"""From a table of tagged animals to a fit, or to a comparison of models for each group."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TypeVar

import numpy as np

from jaxvbgf.analysis.bootstrap import MOST_REPLICATES
from jaxvbgf.analysis.groups import Skipped, skip_messages
from jaxvbgf.analysis.source import read, versions
from jaxvbgf.errors import InputError, unknown, warn, whole_number
from jaxvbgf.models.catalogue import PAPER
from jaxvbgf.models.constraints import Bounds
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.options.declaring import takes
from jaxvbgf.resampling.draws import check_seed
from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.threads import spread
from jaxvbgf.samples.groups import group_name
from jaxvbgf.tags import choice
from jaxvbgf.tags.fit import FEW_ANIMALS, TagFit, fit_recaptures
from jaxvbgf.tags.options import AnalyseOptions, FitOptions, TagTable
from jaxvbgf.tags.prepare import prepare_tags
from jaxvbgf.tags.problem import TagProblem, check_terms, clock_of, parameters_of
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.results import GrowthTest, TagEntry, TagResults
from jaxvbgf.tags.source import TagSource

USUAL_TERMS = ((), ("nu",), ("nu", "m"), ("nu", "m", "p"))  # Francis's order of adding them
_TEST_REPLICATES = 999  # the fewest behind a test of groups
_Value = TypeVar("_Value")


def reported_lengths(at: Sequence[float] | None, groups: Sequence[Recaptures]) -> tuple[float, float]:
    """Those given, or round ones near the tenth and the ninetieth percentile of the lengths at release."""
    if at is None:
        low, high = np.quantile(np.concatenate([animals.l1 for animals in groups]), [0.1, 0.9])
        low, high = (low, high) if high > low else (0.8 * low, 1.2 * high)
        digits = -math.floor(math.log10((high - low) / 3))
        return round(float(low), digits), round(float(high), digits)
    lengths = as_floats("at", at)
    if lengths.shape != (2,) or not 0 <= lengths[0] < lengths[1] < math.inf:
        raise InputError(f"at is {at!r}. Give two lengths, the shorter first, such as (35, 55) or --at 35,55.")
    return float(lengths[0]), float(lengths[1])


@takes(FitOptions, mistakes={"by": "fit_tags takes one group of animals. For several, use analyse_tags."})
def fit_tags(options: FitOptions) -> TagFit:
    """Fit a growth curve to tagged animals, at its global optimum. To compare models, use `analyse_tags`."""
    prepared, source = read(options, prepare_tags, TagTable)
    (animals,) = prepared.groups
    at = reported_lengths(options.at, [animals])
    problem = TagProblem.of(options.model, options.terms, at, options.bounds, options.fixed, options.device)
    return fit_recaptures(problem, animals, source)


def problems_of(
    models: Sequence[str],
    sets: Sequence[Sequence[str]],
    at: tuple[float, float],
    bounds: Bounds | None,
    fixed: Mapping[str, float] | None,
    device: str | None,
) -> list[TagProblem]:
    """Each combination, with the constraints that name its parameters. One that reaches none is an error."""
    clocks = map(clock_of, models)
    combinations = {(c.name, terms): parameters_of(c, terms) for c in clocks for terms in map(check_terms, sets)}
    known = dict.fromkeys(name for parameters in combinations.values() for name in parameters)
    if strangers := [name for name in (*(bounds or ()), *(fixed or ())) if name not in known]:
        raise unknown("parameter of the chosen models,", strangers[0], known)

    def reaching(given: Mapping[str, _Value] | None, names: Mapping[str, object]) -> dict[str, _Value]:
        return {name: value for name, value in (given or {}).items() if name in names}

    return [
        TagProblem.of(model, terms, at, reaching(bounds, names), reaching(fixed, names), device)
        for (model, terms), names in combinations.items()
    ]


def _fit_all(
    problems: Sequence[TagProblem], groups: Sequence[Recaptures], source: TagSource
) -> tuple[list[list[TagFit]], list[Skipped]]:
    """The fits of each group that has any, and what could not be fitted."""

    def work(task: tuple[Recaptures, TagProblem], _: Device) -> TagFit | str:
        animals, problem = task
        try:
            return fit_recaptures(problem, animals, source)
        except InputError as error:
            return str(error)

    # Each clock comes first once, so that they compile side by side.
    firsts = {problem.clock: problem for problem in problems}.values()
    tasks = list(dict.fromkeys([*product(groups[:1], firsts), *product(groups, problems)]))
    outcomes = dict(zip(tasks, spread(work, tasks, find_devices(problems[0].device, 0)), strict=True))
    fitted: list[list[TagFit]] = []
    skipped: dict[tuple[Recaptures, str], Skipped] = {}
    for animals in groups:
        fits = [fit for problem in problems if isinstance(fit := outcomes[animals, problem], TagFit)]
        fitted += [fits] if fits else []
        for problem in problems:
            if isinstance(reason := outcomes[animals, problem], str):
                # A clock with no fit at all is told once, with the reason of its simplest terms.
                name = problem.name if any(fit.problem.model == problem.model for fit in fits) else problem.model.name
                skipped.setdefault((animals, name), Skipped(animals.group, name, reason))
    if not fitted:
        first = next(iter(skipped.values()))
        raise InputError(f"No group could be fitted. {first}" if first.group else first.reason)
    return fitted, list(skipped.values())


@takes(AnalyseOptions)
def analyse_tags(options: AnalyseOptions) -> TagResults:
    """Compare clocks and error terms, and bootstrap the best: all that `jaxvbgf tags` does.

    The groups of `by` get their own curves, and a test of whether their yearly growth differs.
    """
    models, terms, level, notify = options.models, options.terms, options.level, options.notify
    replicates = whole_number("The number of replicates", options.bootstrap, 0, MOST_REPLICATES)
    seed, _ = check_seed(options.seed), tails(level)
    prepared, source = read(options, prepare_tags, TagTable)
    names = PAPER if models is None else [models] if isinstance(models, str) else models
    if not names:
        raise InputError(f"No model was named. Choose from {', '.join(PAPER)}.")
    sets = USUAL_TERMS if terms is None else [terms]
    problems = problems_of(
        names, sets, reported_lengths(options.at, prepared.groups), options.bounds, options.fixed, options.device
    )
    groups, skipped = _fit_all(problems, prepared.groups, source)
    fitted = {fit.model for fits in groups for fit in fits}
    if models is not None and (lost := [skip for skip in skipped if skip.model in set(PAPER) - fitted]):
        raise InputError(str(lost[0]))
    for message in skip_messages(skipped, merge=True):
        (notify if notify and len(groups) == len(prepared.groups) else warn)(message)

    entries, tested, reported = [], [], choice.reported(groups)
    compared = [fit for fit in reported if choice.comparable(fit)]
    for fits, fit in zip(groups, reported, strict=True):
        resample = partial(fit.bootstrap, seed=seed, starts=options.bootstrap_starts, progress=options.progress)
        boot = resample(replicates) if replicates else None
        entry = TagEntry.of(fits, fit, boot, level)
        entries.append(replace(entry, profile=fit.confint(level)) if options.profile else entry)
        if len(compared) > 1 and fit in compared:
            tested.append(boot if boot and replicates >= _TEST_REPLICATES else resample(_TEST_REPLICATES))
    in_test = [fit.group for fit in compared]
    left_out = [group_name(animals.group) for animals in prepared.groups if animals.group not in in_test]
    if len(prepared.groups) > 1 and not tested:
        warn(
            f"The groups were not compared: that takes two with labels and at least {FEW_ANIMALS} recaptures each, of "
            f"{choice.FEWEST_COMPARED} animals or more."
        )
    test = GrowthTest.of(tested, left_out) if tested else None
    return TagResults(
        tuple(entries),
        tuple(skipped),
        test,
        replicates,
        seed,
        options.bootstrap_starts,
        float(level),
        source,
        versions(),
    )
