"""A whole analysis by deviance: fit every model to every group, choose one, bootstrap it and test the groups."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from jaxvbgf.analysis import ranking
from jaxvbgf.analysis.bootstrap import check_intervals
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.analysis.fit import FEW_OBSERVATIONS, Fit
from jaxvbgf.analysis.groups import Outcome, Skipped, fit_groups, skip_messages
from jaxvbgf.analysis.results import Entry, Results
from jaxvbgf.analysis.source import Source, note, tell, versions
from jaxvbgf.errors import InputError, warn
from jaxvbgf.fitting.specification import Specification
from jaxvbgf.models.constraints import Bounds, bounds_cut_short
from jaxvbgf.options.declaring import Options, Usual
from jaxvbgf.options.fitting import Bar, CaseIntervals, Constraints, Intervals, Seed
from jaxvbgf.options.idle import NO_REPLICATES, was_given
from jaxvbgf.options.reading import Notes
from jaxvbgf.progress import Notify, Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.runtime.devices import Device, find_devices
from jaxvbgf.runtime.threads import spread
from jaxvbgf.samples.groups import group_name
from jaxvbgf.samples.observed import Observed
from jaxvbgf.wording import no_effect

ResultsType = TypeVar("ResultsType", bound=Results)
_OF_INTERVALS = ("seed", "resample", "bootstrap_starts", "level")
_TEST_REPLICATES = 999  # the fewest behind a test of groups


@dataclass(frozen=True)
class Settings:
    """What to compute beside the fits."""

    replicates: int = 9999
    seed: int = SEED
    starts: int | None = None  # for each replicate; by default, what suits the fit
    level: float = 0.95
    interval: str = "percentile"
    profile: bool = False
    test_groups: bool = True
    notify: Notify | None = None
    progress: Progress = None
    given: frozenset[str] = frozenset()  # the options of intervals that the user named
    bounds: Bounds | None = None  # as the user gave them
    # Adds to a group's entry whatever else of its kind was asked for, while the replicates are at hand.
    completed: Callable[[Entry, CaseBootstrap | None], Entry] | None = None

    @classmethod
    def of(cls, options: Options, usual_replicates: int | None = None) -> "Settings":
        """`usual_replicates` replaces a count that the user left at its default."""
        own, seed = options.part(CaseIntervals), options.part(Seed).seed
        if not isinstance(options, Intervals):  # a call that only fits
            asked = cls(0, test_groups=False)
        else:
            usual = usual_replicates if isinstance(options.bootstrap, Usual) else None
            interval = str(own.interval).lower()
            asked = cls(usual or options.bootstrap, seed, own.bootstrap_starts, options.level, interval, own.profile)
        return replace(
            asked,
            notify=options.part(Notes).notify,
            progress=isinstance(options, Bar) and options.progress,
            given=frozenset(name for name in _OF_INTERVALS if was_given(options, name)),
            bounds=options.part(Constraints).bounds,
        )

    def idle(self, reported: Sequence[Fit], *, groups_were_tested: bool) -> Iterator[str]:
        """A sentence for each option of intervals that had no effect."""
        unused = set[str]()
        if not self.replicates:
            unused |= set() if self.profile else {"level"}
            unused |= set() if groups_were_tested else {"seed", "resample", "bootstrap_starts"}
        yield from (no_effect(name, NO_REPLICATES) for name in _OF_INTERVALS if name in unused & self.given)
        several = "bootstrap_starts" in self.given - unused and (self.starts or 1) > 1
        if several and all(fit.most_starts == 1 for fit in reported):
            yield no_effect("bootstrap_starts", "replicates start from the fit's optima, and it has only one")

    def __post_init__(self) -> None:
        check_intervals(self.replicates, self.seed, self.level, self.interval)


def _fit_group(fit_type: type[Fit], problems: Sequence[Specification], source: Source, data: Observed) -> Outcome[Fit]:
    def work(problem: Specification, _: Device) -> Fit | str:
        try:
            return fit_type.search(problem, data, source)
        except InputError as error:
            return str(error)

    # The largest curves come first, once each, so that they compile side by side.
    order = list(dict.fromkeys([*[*{problem.curve: problem for problem in problems}.values()][::-1], *problems]))
    found = dict(zip(order, spread(work, order, find_devices(problems[0].device, 0)), strict=True))
    fits, skipped = [fit for problem in problems if isinstance(fit := found[problem], Fit)], dict[str, Skipped]()
    for problem in problems:
        if isinstance(reason := found[problem], str):
            # A curve with no fit at all is told once, with the reason of its simplest form.
            name = problem.name if any(fit.model == problem.curve for fit in fits) else problem.curve
            skipped.setdefault(name, Skipped(data.group, name, reason))
    return Outcome(fits, list(skipped.values()))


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
    fitted, skipped = [own.fits for own in outcomes if own.fits], [skip for own in outcomes for skip in own.skipped]
    for message in skip_messages(skipped, merge=True):
        (notify if notify and len(fitted) == len(groups) else warn)(message)

    replicates, level, entries, tested = int(settings.replicates), float(settings.level), [], []
    reported = ranking.reported(fitted)
    compared = [fit for fit in reported if settings.test_groups and ranking.comparable(fit)]
    for fits, fit in zip(fitted, reported, strict=True):
        resample = partial(fit.bootstrap, seed=settings.seed, starts=settings.starts, progress=progress)
        boot = resample(replicates) if replicates and not fit.refusal else None
        entry = results_type.entry_type.of(fits, fit, boot, level, settings.interval)
        if settings.completed:
            entry = settings.completed(entry, boot)
        entries.append(entry.with_profile(level) if settings.profile and not fit.refusal else entry)
        if len(compared) > 1 and fit in compared:
            tested.append(boot if boot and replicates >= _TEST_REPLICATES else resample(_TEST_REPLICATES))
    if settings.test_groups and len(groups) > 1 and not tested:
        warn(
            f"The groups were not compared: that takes two with labels and at least {FEW_OBSERVATIONS} "
            f"{groups[0].noun}s each, of {ranking.FEWEST_COMPARED} animals or more."
        )
    note(source, notify, settings.idle(reported, groups_were_tested=bool(tested)))
    left_out = [group_name(data.group) for data in groups if data.group not in [fit.group for fit in compared]]
    test = results_type.test_type.of(tested, left_out) if tested else None
    how = replicates, int(settings.seed), settings.starts, level
    return results_type(tuple(entries), tuple(skipped), test, *how, source, versions(), settings.interval)
