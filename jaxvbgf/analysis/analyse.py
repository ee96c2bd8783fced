"""A whole analysis by deviance: fit every model to every group, choose one, bootstrap it and test the groups."""

from collections.abc import Sequence
from functools import partial
from typing import TypeVar

from jaxvbgf.analysis import ranking
from jaxvbgf.analysis.examine import examine
from jaxvbgf.analysis.fit import FEW_OBSERVATIONS, Fit
from jaxvbgf.analysis.groups import Outcome, Skipped, fit_groups, skip_messages
from jaxvbgf.analysis.results import Results
from jaxvbgf.analysis.search_options import NOTHING_TO_ACCEPT
from jaxvbgf.analysis.settings import Settings
from jaxvbgf.analysis.source import Source, note, tell, versions
from jaxvbgf.errors import InputError, warn
from jaxvbgf.fitting.specification import Specification
from jaxvbgf.models.constraints import bounds_cut_short
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.threads import spread
from jaxvbgf.samples.groups import group_name
from jaxvbgf.samples.observed import Observed

__all__ = ["Settings", "analyse"]

ResultsType = TypeVar("ResultsType", bound=Results)
_TEST_REPLICATES = 999  # the fewest behind a test of groups


def _in_order_of_fitting(problems: Sequence[Specification]) -> list[Specification]:
    """Models are listed simplest first. The last of each curve go first, so that the slowest compile side by side."""
    last_of_each_curve = {problem.curve: problem for problem in problems}
    largest_first = list(reversed(last_of_each_curve.values()))
    return list(dict.fromkeys([*largest_first, *problems]))


def _improved_by_each_other(fits: list[Fit]) -> list[Fit]:
    """So that none ends below a model that is nested in it."""
    news = fits
    while news and len(fits) > 1:

        def work(fit: Fit, _: Device, news: list[Fit] = news) -> Fit:
            others = [other for other in news if other is not fit]
            return fit.improved_by(others) if others else fit

        before, fits = fits, list(spread(work, fits, find_devices(fits[0].problem.device, 0)))
        news = [fit for fit, old in zip(fits, before, strict=True) if fit is not old]
    return fits


def _fit_group(fit_type: type[Fit], problems: Sequence[Specification], source: Source, data: Observed) -> Outcome[Fit]:
    def work(problem: Specification, _: Device) -> Fit | str:
        try:
            return fit_type.search(problem, data, source)
        except InputError as error:
            return str(error)

    order = _in_order_of_fitting(problems)
    found = dict(zip(order, spread(work, order, find_devices(problems[0].device, 0)), strict=True))
    fits, skipped = [fit for problem in problems if isinstance(fit := found[problem], Fit)], dict[str, Skipped]()
    for problem in problems:
        if isinstance(reason := found[problem], str):
            # A curve with no fit at all is told once, with the reason of its simplest form.
            name = problem.name if any(fit.model == problem.curve for fit in fits) else problem.curve
            skipped.setdefault(name, Skipped(data.group, name, reason))
    return Outcome(_improved_by_each_other(fits), list(skipped.values()))


def analyse(
    results_type: type[ResultsType],
    problems: Sequence[Specification],
    groups: Sequence[Observed],
    source: Source,
    settings: Settings,
    *,
    named: bool = False,
) -> ResultsType:
    """If the user `named` the curves, it is an error that one of them fits no group."""
    known = {name: one for problem in problems for name, one in problem.parameters.items()}
    tell(source, bounds_cut_short(known, settings.bounds))
    work, curves = partial(_fit_group, results_type.fit_type, problems, source), {one.curve for one in problems}
    notify, progress = settings.notify, settings.progress
    outcomes = fit_groups(work, groups, find_devices(problems[0].device, 0), curves if named else (), progress)
    fitted = [outcome.fits for outcome in outcomes if outcome.fits]
    skipped = [skip for outcome in outcomes for skip in outcome.skipped]
    for message in skip_messages(skipped, merge=True):
        (notify if notify and len(fitted) == len(groups) else warn)(message)

    if all(fit.had_nothing_to_accept for fits in fitted for fit in fits):
        note(source, notify, [NOTHING_TO_ACCEPT])

    reported = ranking.reported(fitted)
    compared = [fit for fit in reported if settings.test_groups and ranking.comparable(fit)]
    bare = [results_type.entry_type(tuple(fits), fit) for fits, fit in zip(fitted, reported, strict=True)]
    entries, to_test = [], []
    for entry, boot in examine(bare, settings):
        entries.append(entry)
        if len(compared) > 1 and entry.fit in compared:
            to_test.append((entry.fit, boot if settings.replicates >= _TEST_REPLICATES else None))
    tested = [
        boot or fit.bootstrap(_TEST_REPLICATES, seed=settings.seed, starts=settings.starts, progress=progress)
        for fit, boot in to_test
    ]
    if settings.test_groups and len(groups) > 1 and not tested:
        warn(
            f"The groups were not compared: that takes two with labels and at least {FEW_OBSERVATIONS} "
            f"{groups[0].noun}s each, of {ranking.FEWEST_COMPARED} animals or more."
        )
    note(source, notify, settings.idle(reported, groups_were_tested=bool(tested)))
    left_out = [group_name(data.group) for data in groups if data.group not in [fit.group for fit in compared]]
    test = results_type.test_type.of(tested, left_out) if tested else None
    how = int(settings.replicates), int(settings.seed), settings.starts, float(settings.level)
    return results_type(tuple(entries), tuple(skipped), test, *how, source, versions(), settings.method)
