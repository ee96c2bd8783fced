"""Compute the intervals, bands, checks and tests of each fit of a comparison."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxvbgf.ages.inference import season_tests
from jaxvbgf.ages.inference.bootstrap import Bootstrap
from jaxvbgf.ages.inference.comparison import Comparison
from jaxvbgf.ages.inference.derived import Functions
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.results import Entry, Results, Settings
from jaxvbgf.ages.resampling.schemes import FIXED_AGES
from jaxvbgf.analysis.bootstrap import METHODS
from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN
from jaxvbgf.analysis.source import unrecorded, versions
from jaxvbgf.errors import InputError, warn
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.samples.groups import group_name
from jaxvbgf.wording import series

_BAND_AGES = 160
_TICKS = 1000  # of the progress bar, for each bootstrap or test


def resampled(fit: Fit, settings: Settings, progress: Progress) -> Bootstrap[Fit] | None:
    """The fit's bootstrap. Among several groups, one that cannot be resampled is warned of and has none."""
    if not settings.replicates:
        return None
    try:
        return fit.bootstrap(
            settings.replicates,
            seed=settings.seed,
            starts=settings.starts,
            resample=settings.resample,
            progress=progress,
        )
    except InputError as error:
        if not fit.group or (settings.resample == "clusters" and fit.sample.cluster is None and not fit.random_effect):
            raise
        warn(f"The {fit.model} fit of {group_name(fit.group)} has no bootstrap. {error}")
        return None


def _filled(entry: Entry, boot: Bootstrap[Fit] | None, settings: Settings, functions: Functions | None) -> Entry:
    """The entry with whatever the settings ask for and it lacks, but for its test."""
    fit, level = entry.fit, settings.level
    if boot and entry.bootstrap is None:
        summary = boot.summary(level, settings.method).drop(columns="estimate")
        entry = replace(entry, bootstrap=summary.assign(share_infinite=boot.share_infinite), failures=boot.failures)
    if settings.interval not in METHODS and entry.likelihood is None:
        entry = replace(entry, likelihood=fit.confint(level, settings.interval))
    dated = fit.sample.birthday and fit.problem.model.seasonal
    if entry.derived is None and (settings.derived or settings.age_at or functions or dated):
        if boot:
            derived = boot.derived(level, settings.method, age_at=settings.age_at, functions=functions)
        else:
            derived = fit.derived(age_at=settings.age_at, functions=functions).to_frame()
        entry = replace(entry, derived=derived)
    drawn = boot if boot and boot.failed < boot.replicates else None
    if entry.predictions is None and (ages := settings.predict):
        predictions = pd.DataFrame({"age": ages, "length": fit.predict(ages)})
        if drawn:
            fish = drawn.band(ages, level, "prediction")
            predictions = drawn.band(ages, level).assign(fish_lower=fish["lower"], fish_upper=fish["upper"])
        entry = replace(entry, predictions=predictions)
    if settings.bands and drawn:
        grid = np.linspace(fit.sample.age.min(), fit.sample.age.max(), _BAND_AGES)
        entry = replace(entry, band=drawn.band(grid, level) if entry.band is None else entry.band, replicates=drawn)
    if settings.checks and entry.checks is None:
        entry = replace(entry, checks=fit.checks())
    return entry


def _share_of(advance: Callable[[int], None]) -> Callable[[int, int], None]:
    """Progress for one bootstrap or test, which moves the bar of the whole by `_TICKS` in all."""
    shown = 0

    def update(done: int, total: int) -> None:
        nonlocal shown
        advance(done * _TICKS // total - shown)
        shown = done * _TICKS // total

    return update


def _places(comparison: Comparison) -> Iterator[int]:
    """The number of each fit's group."""
    return (place for place, fits in enumerate(comparison.by_group()) for _ in fits)


def examine(
    comparison: Comparison,
    settings: Settings,
    *,
    test_resample: str | None = None,
    functions: Functions | None = None,
    progress: Progress = None,
) -> tuple[Entry, ...]:
    """An entry for each fit. `test_resample` is the resampling that the user named, if any."""
    tested = [bool(settings.test_replicates) and season_tests.testable(fit.problem) for fit in comparison.fits]
    if settings.test_replicates and not any(tested):
        raise InputError("There is nothing to test: --test needs a somers or pauly fit whose C or NGT may be 0.")
    entries, kind = [], test_resample if test_resample in FIXED_AGES else None
    models = series(dict.fromkeys(fit.model for fit in comparison.fits))
    label = f"{'Bootstrapping' if settings.replicates else 'Testing'} {models}"
    with tracker(progress, label, _TICKS * (len(tested) * bool(settings.replicates) + sum(tested))) as advance:
        for fit, place, testing in zip(comparison.fits, _places(comparison), tested, strict=True):
            entry = _filled(Entry(fit), resampled(fit, settings, _share_of(advance)), settings, functions)
            if testing:
                test = season_tests.bootstrap_test(
                    fit, settings.test_replicates, seed=settings.seed, resample=kind, progress=_share_of(advance)
                )
                entry = replace(entry, test=test)
            entries.append(entry if place < MOST_GROUPS_DRAWN else replace(entry, replicates=None))
    return tuple(entries)


def for_report(results: Results, progress: Progress = None) -> Results:
    """With the derived quantities, checks and bands that a report shows. Seeds give the same replicates again."""
    settings, entries = replace(results.settings, derived=True, checks=True, bands=True), []
    with tracker(progress, "Resampling", len(results.entries)) as advance:
        for entry, place in zip(results.entries, _places(results.comparison), strict=True):
            drawn, boot = place < MOST_GROUPS_DRAWN, entry.replicates
            if boot is None and entry.bootstrap is not None and (drawn or entry.band is None or entry.derived is None):
                boot = resampled(entry.fit, settings, False)
            entry = _filled(entry, boot, settings, None)
            entries.append(entry if drawn else replace(entry, replicates=None))
            advance(1)
    return replace(results, entries=tuple(entries), settings=settings)


def as_results(result: Comparison | Fit | Bootstrap[Fit]) -> Results:
    """A part of an analysis as a whole one, to be saved."""
    settings, boot = Settings(replicates=0), None
    if isinstance(result, Bootstrap):
        boot, result = result, result.fit
        settings = Settings(replicates=boot.replicates, seed=boot.seed, resample=boot.resample, starts=boot.starts)
    comparison = Comparison((result,)) if isinstance(result, Fit) else result
    entries = tuple(replace(_filled(Entry(fit), boot, settings, None), replicates=boot) for fit in comparison.fits)
    if (source := comparison.fits[0].source) is None:
        samples = [fit.sample for fit, *_ in comparison.by_group()]
        source = unrecorded(sum(len(sample.age) + sample.left_out for sample in samples))
        source["left_out"] = sum(sample.left_out for sample in samples)
    if boot and (idle := boot.fit.idle_clusters(boot.resample)):
        source = source.copy()
        source["warnings"] = list(dict.fromkeys([*source["warnings"], *idle]))
    return Results(comparison, entries, settings, source, versions())
