"""The results of an analysis of one curve, in their released form: an entry for each model in each group."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from jaxvbgf.ages.inference import season_tests
from jaxvbgf.ages.inference.bootstrap import Bootstrap
from jaxvbgf.ages.inference.comparison import Comparison
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.season_tests import BootstrapTest
from jaxvbgf.analysis.examine import Examined, examine
from jaxvbgf.analysis.groups import MOST_GROUPS_DRAWN, Skipped, of_fits
from jaxvbgf.analysis.results import Analysis
from jaxvbgf.analysis.settings import Settings  # older pickles look for it here
from jaxvbgf.analysis.source import Source, unrecorded, versions
from jaxvbgf.errors import InputError, warn
from jaxvbgf.models.derived import TIMES_OF_YEAR
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.samples.dates import calendar_date
from jaxvbgf.samples.groups import group_name

NO_BOOTSTRAP = Settings(0, starts=1, resample="residuals")  # what is recorded of a fit that is saved by itself
_BAND_AGES = 160


@dataclass(frozen=True, eq=False)
class Entry(Examined[Fit, Bootstrap[Fit]]):
    """One fit and what was computed from it, including its `Findings`. What was not asked for is None."""

    fit: Fit
    bootstrap: pd.DataFrame | None = None  # by parameter: lower, upper, lower_mcse, upper_mcse, share_infinite
    failures: Mapping[str, int] = field(default_factory=dict)  # failed replicates, by reason
    likelihood: pd.DataFrame | None = None  # Wald or profile intervals, by parameter: lower, upper, open
    band: pd.DataFrame | None = None  # age, length, lower, upper, over the range of the data
    test: BootstrapTest | None = None
    replicates: Bootstrap | None = None  # kept with the bands, for the report's figures, but never stored

    def resampled(self, settings: Settings, progress: Progress) -> Bootstrap[Fit] | None:
        """Among several groups, one that cannot be resampled is warned of and has no bootstrap."""
        fit, resample = self.fit, settings.resample
        try:
            return fit.bootstrap(
                settings.replicates,
                seed=settings.seed,
                starts=settings.starts or 1,
                resample=resample,
                progress=progress,
            )
        except InputError as error:
            if not fit.group or (resample == "clusters" and fit.sample.cluster is None and not fit.random_effect):
                raise
            warn(f"The {fit.model} fit of {group_name(fit.group)} has no bootstrap. {error}")
            return None

    def with_bootstrap(self, boot: Bootstrap[Fit], settings: Settings) -> Self:
        entry, level = self, settings.level
        if entry.bootstrap is None:
            summary = boot.summary(level, settings.method).drop(columns="estimate")
            entry = replace(entry, bootstrap=summary.assign(share_infinite=boot.share_infinite), failures=boot.failures)
        if settings.bands and boot.failed < boot.replicates:
            ages = np.linspace(self.fit.sample.age.min(), self.fit.sample.age.max(), _BAND_AGES)
            entry = replace(entry, band=boot.band(ages, level) if entry.band is None else entry.band, replicates=boot)
        return entry

    def with_likelihood_intervals(self, kind: str, level: float) -> Self:
        return replace(self, likelihood=self.fit.confint(level, kind)) if self.likelihood is None else self

    def wants_derived(self, settings: Settings) -> bool:
        """A birthday turns the seasons into dates, which are worked out from them."""
        return super().wants_derived(settings) or bool(self.fit.sample.birthday and self.fit.problem.model.seasonal)

    def is_tested(self, settings: Settings) -> bool:
        return bool(settings.test_replicates) and season_tests.testable(self.fit.problem)

    def with_test(self, settings: Settings, progress: Progress) -> Self:
        test = season_tests.bootstrap_test(
            self.fit, settings.test_replicates, seed=settings.seed, resample=settings.test_resample, progress=progress
        )
        return replace(self, test=test)

    @property
    def intervals(self) -> pd.DataFrame | None:
        """The intervals of the kind that was asked for."""
        return self.bootstrap if self.likelihood is None else self.likelihood

    @property
    def calendar(self) -> dict[str, str]:
        """The winter point and the ends of the no-growth period as dates, if the birthday is known."""
        birthday = self.fit.sample.birthday
        if birthday is None or self.derived is None or not self.fit.problem.model.seasonal:
            return {}
        estimates = self.derived["estimate"]
        return {name: calendar_date(estimates[name], birthday) for name in TIMES_OF_YEAR if name in estimates}


def _are_drawn(comparison: Comparison) -> list[bool]:
    """For each fit, whether its group has figures of its own, for which it keeps its replicates."""
    return [place < MOST_GROUPS_DRAWN for place, fits in enumerate(comparison.by_group()) for _ in fits]


@dataclass(frozen=True, eq=False, repr=False)
class Results(Analysis):
    """What `analyse` and `jaxvbgf fit` compute, and `load` opens again."""

    kind = "fit"

    comparison: Comparison
    entries: tuple[Entry, ...]  # in the order of the comparison's fits
    settings: Settings
    source: Source
    versions: Mapping[str, str]

    @classmethod
    def of_comparison(cls, comparison: Comparison, settings: Settings, source: Source) -> Self:
        """The results of a comparison, with all that the settings ask for of every fit."""
        examined = examine([*map(Entry, comparison.fits)], settings)
        entries = tuple(
            entry if drawn else replace(entry, replicates=None)
            for (entry, _), drawn in zip(examined, _are_drawn(comparison), strict=True)
        )
        return cls(comparison, entries, settings.as_kept(), source, versions())

    @classmethod
    def of(cls, result: "Self | Comparison | Fit | Bootstrap[Fit]") -> Self:
        """Any result of one curve, in the one form that is stored and reported."""
        if isinstance(result, Results):
            return result
        settings, boot = NO_BOOTSTRAP, None
        if isinstance(result, Bootstrap):
            boot, result = result, result.fit
            settings = Settings(boot.replicates, boot.seed, boot.starts, resample=boot.resample)
        comparison = Comparison((result,)) if isinstance(result, Fit) else result
        entries = tuple(Entry(fit, replicates=boot).completed(boot, settings) for fit in comparison.fits)
        if (source := comparison.fits[0].source) is None:
            samples = [fit.sample for fit, *_ in comparison.by_group()]
            source = unrecorded(sum(len(sample.age) + sample.left_out for sample in samples))
            source["left_out"] = sum(sample.left_out for sample in samples)
        if boot and (idle := boot.fit.idle_clusters(boot.resample)):
            source = source.copy()
            source["warnings"] = list(dict.fromkeys([*source["warnings"], *idle]))
        return cls(comparison, entries, settings, source, versions())

    def for_a_report(self) -> Self:
        """These results with the derived quantities, checks and bands of a report. Seeds repeat the replicates."""
        settings, entries = self.settings.for_a_report(), []
        with tracker(None, "Resampling", len(self.entries)) as advance:
            for entry, drawn in zip(self.entries, _are_drawn(self.comparison), strict=True):
                boot, needs_replicates = entry.replicates, drawn or entry.band is None or entry.derived is None
                if boot is None and entry.bootstrap is not None and needs_replicates:
                    boot = entry.resampled(settings, False)
                entry = entry.completed(boot, settings)
                entries.append(entry if drawn else replace(entry, replicates=None))
                advance(1)
        return replace(self, entries=tuple(entries), settings=settings)

    @property
    def fits(self) -> tuple[Fit, ...]:
        return self.comparison.fits

    @property
    def table(self) -> pd.DataFrame:
        return self.comparison.table

    @property
    def verdicts(self) -> list[str]:
        return self.comparison.verdicts

    def ranked(self) -> list[tuple[Fit, list[Fit], str]]:
        return self.comparison.ranked()

    @property
    def skipped(self) -> tuple[Skipped, ...]:
        return self.comparison.skipped

    def by_group(self) -> list[list[Entry]]:
        entries = iter(self.entries)
        return [[next(entries) for _ in fits] for fits in self.comparison.by_group()]

    def parts(self) -> list[str | pd.DataFrame]:
        limits = of_fits(
            (fit, pd.concat([fit.params, table[["lower", "upper"]]], axis=1).reset_index(names="parameter"))
            for fit, table in ((entry.fit, entry.intervals) for entry in self.entries)
            if table is not None
        )
        return [*([limits] if len(limits) else []), *self.comparison.parts()]
