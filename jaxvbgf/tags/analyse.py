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
from jaxvbgf.analysis.keywords import Notify, explains_unknown_keywords
from jaxvbgf.analysis.source import versions
from jaxvbgf.errors import InputError, unknown, warn, whole_number
from jaxvbgf.models.catalogue import PAPER
from jaxvbgf.models.constraints import Bounds
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED, check_seed
from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.threads import spread
from jaxvbgf.samples.groups import group_name
from jaxvbgf.samples.selection import Where
from jaxvbgf.samples.table import ColumnSpec, ColumnsSpec, Data, Missing
from jaxvbgf.tags import choice
from jaxvbgf.tags.fit import FEW_ANIMALS, TagFit, fit_recaptures
from jaxvbgf.tags.prepare import PreparedTags
from jaxvbgf.tags.problem import TagProblem, check_terms, clock_of, parameters_of
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.results import GrowthTest, TagEntry, TagResults
from jaxvbgf.tags.source import TagSource, read_tags

USUAL_TERMS = ((), ("nu",), ("nu", "m"), ("nu", "m", "p"))  # Francis's order of adding them
_TEST_REPLICATES = 999  # the fewest behind a test of groups
_Value = TypeVar("_Value")


def _read(arguments: Mapping[str, object], notify: Notify | None = None) -> tuple[PreparedTags, TagSource]:
    prepared, source = read_tags(arguments)
    for note in prepared.notes if notify else ():
        notify(note)  # type: ignore[misc]
    warn(*prepared.warnings)
    return prepared, source


def _lengths(at: Sequence[float] | None, groups: Sequence[Recaptures]) -> tuple[float, float]:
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


@explains_unknown_keywords
def fit_tags(
    data: Data | None = None,
    *,
    l1: ColumnSpec | None = None,
    l2: ColumnSpec | None = None,
    t1: ColumnSpec | None = None,
    t2: ColumnSpec | None = None,
    dt: ColumnSpec | None = None,
    dt_unit: str | None = None,
    id: ColumnsSpec | None = None,
    model: str = "typical",
    terms: Sequence[str] = (),
    at: Sequence[float] | None = None,
    bounds: Bounds | None = None,
    fixed: Mapping[str, float] | None = None,
    where: Where | None = None,
    dayfirst: bool | None = None,
    missing: Missing = (),
    device: str | None = None,
) -> TagFit:
    """Fit a growth curve to tagged animals, at its global optimum. To compare models, use `analyse_tags`.

    Args:
        data: A data frame or a path; or None, if the columns are arrays.
        l1, l2: The lengths at release and at recapture. By default, the obvious columns.
        t1, t2: The dates of release and recapture, or decimal years.
        dt, dt_unit: In place of those, the time at liberty, in "years", "months", "weeks" or "days". By
            default the unit is the one in the column's name, or years. Seasons need a date too.
        id: The column, or columns, that identify an animal. Intervals and tests then allow for its being
            recaptured more than once. With a row for each capture, `l1` and `t1` are the only length and date.
        model: "typical" (Fabens), "somers" or "pauly".
        terms: Any of Francis's "nu" (growth variability), "m" (mean measurement error) and "p" (outliers).
            With none, the fit is least squares.
        at: The two lengths at which to report yearly growth. By default they are chosen from the data.
        bounds, fixed, where, dayfirst, missing, device: As in `fit`.
    """
    prepared, source = _read(dict(locals()))
    (animals,) = prepared.groups
    return fit_recaptures(TagProblem.of(model, terms, _lengths(at, [animals]), bounds, fixed, device), animals, source)


def _problems(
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


@explains_unknown_keywords
def analyse_tags(
    data: Data | None = None,
    *,
    l1: ColumnSpec | None = None,
    l2: ColumnSpec | None = None,
    t1: ColumnSpec | None = None,
    t2: ColumnSpec | None = None,
    dt: ColumnSpec | None = None,
    dt_unit: str | None = None,
    id: ColumnsSpec | None = None,
    by: ColumnsSpec | None = None,
    models: str | Sequence[str] | None = None,
    terms: Sequence[str] | None = None,
    at: Sequence[float] | None = None,
    bounds: Bounds | None = None,
    fixed: Mapping[str, float] | None = None,
    where: Where | None = None,
    dayfirst: bool | None = None,
    missing: Missing = (),
    device: str | None = None,
    bootstrap: int = 9999,
    bootstrap_starts: int | None = None,
    seed: int = SEED,
    level: float = 0.95,
    profile: bool = False,
    notify: Notify | None = None,
    progress: Progress = None,
) -> TagResults:
    """Compare clocks and error terms, and bootstrap the best: all that `jaxvbgf tags` does.

    Arguments not listed are those of `fit_tags` and `analyse`.

    Args:
        by: Groups get their own curves, and a test of whether their yearly growth differs.
        models: By default typical, and also somers and pauly if the dates can show seasons.
        terms: One set of error terms. By default none, then nu, then nu and m, then all three.
        profile: Add profile-likelihood intervals.
    """
    arguments = dict(locals())
    replicates = whole_number("The number of replicates", bootstrap, 0, MOST_REPLICATES)
    seed, _ = check_seed(seed), tails(level)
    prepared, source = _read(arguments, notify)
    names = PAPER if models is None else [models] if isinstance(models, str) else models
    if not names:
        raise InputError(f"No model was named. Choose from {', '.join(PAPER)}.")
    sets = USUAL_TERMS if terms is None else [terms]
    problems = _problems(names, sets, _lengths(at, prepared.groups), bounds, fixed, device)
    groups, skipped = _fit_all(problems, prepared.groups, source)
    fitted = {fit.model for fits in groups for fit in fits}
    if models is not None and (lost := [skip for skip in skipped if skip.model in set(PAPER) - fitted]):
        raise InputError(str(lost[0]))
    for message in skip_messages(skipped, merge=True):
        (notify if notify and len(groups) == len(prepared.groups) else warn)(message)

    entries, tested, reported = [], [], choice.reported(groups)
    compared = [fit for fit in reported if choice.comparable(fit)]
    for fits, fit in zip(groups, reported, strict=True):
        resample = partial(fit.bootstrap, seed=seed, starts=bootstrap_starts, progress=progress)
        boot = resample(replicates) if replicates else None
        entry = TagEntry.of(fits, fit, boot, level)
        entries.append(replace(entry, profile=fit.confint(level)) if profile else entry)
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
        tuple(entries), tuple(skipped), test, replicates, seed, bootstrap_starts, float(level), source, versions()
    )
