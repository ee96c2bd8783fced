"""The one loop that takes fits to their bootstraps, intervals, derived quantities, predictions, checks and tests."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import pandas as pd

from jaxvbgf.analysis.settings import Settings
from jaxvbgf.errors import InputError
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.wording import series

FitType = TypeVar("FitType")
BootType = TypeVar("BootType")
_TICKS = 1000  # of the progress bar, for each bootstrap or test


class _HoldsAFit(Generic[FitType]):
    """It is no dataclass, so that each kind of entry can put `fit` where it likes among its fields."""

    fit: FitType


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings(_HoldsAFit[FitType]):
    """One fit, and the tables that any report shows alike. What was not asked for is None."""

    # Columns estimate and, with replicates, lower and upper. It is indexed by quantity, or has the columns quantity
    # and levels.
    derived: pd.DataFrame | None = None
    # Columns age and length and, with replicates, lower and upper, and the limits of a new unit or fish.
    predictions: pd.DataFrame | None = None
    checks: pd.DataFrame | None = None  # by check: test, statistic, p and advice

    @property
    def predicted(self) -> pd.DataFrame | None:
        """The predictions that a report shows."""
        return self.predictions

    @property
    def calendar(self) -> dict[str, str]:
        """The derived times of year as dates, if they are known."""
        return {}


@dataclass(frozen=True, eq=False)
class Examined(Findings[FitType], Generic[FitType, BootType]):
    """The findings of a fit by likelihood. `completed` has the steps, and a subclass says where they keep intervals.

    Derived quantities need a `derived` of the fit and of its bootstrap, predictions a `predict` and a `band`, and
    checks a `checks`. A kind of data that lacks one has no option that asks for it.
    """

    def resampled(self, settings: Settings, progress: Progress) -> BootType | None:
        """The fit's bootstrap, unless it can have none."""
        raise NotImplementedError

    def with_bootstrap(self, boot: BootType, settings: Settings) -> Self:
        """This entry with the intervals, failures and bands of those replicates."""
        raise NotImplementedError

    def with_likelihood_intervals(self, kind: str, level: float) -> Self:
        """This entry with "wald" or "profile" intervals."""
        raise NotImplementedError

    def is_tested(self, settings: Settings) -> bool:
        """Whether it is to have a test of seasons."""
        return False

    def with_test(self, settings: Settings, progress: Progress) -> Self:
        raise NotImplementedError

    def wants_derived(self, settings: Settings) -> bool:
        return bool(settings.derived or settings.age_at or settings.functions)

    def derive(self, boot: Any, settings: Settings, **at: Mapping[str, object]) -> pd.DataFrame:
        """The derived quantities of one curve, which is chosen by `at=` if the fit has several."""
        fit: Any = self.fit
        asked = {"age_at": settings.age_at, "functions": settings.functions, **at}
        return boot.derived(settings.level, settings.method, **asked) if boot else fit.derived(**asked).to_frame()

    def ages_to_predict(self, settings: Settings) -> Sequence[float]:
        return settings.predict

    def prediction_bands(self) -> dict[str, str]:
        """The kinds of band that a prediction has beside that of the curve, with the prefixes of their columns."""
        return {"prediction": "fish_"}

    def completed(self, boot: Any, settings: Settings) -> Self:
        """This entry with whatever the settings ask for and it lacks, but for a test of seasons."""
        entry, level = self, settings.level
        fit: Any = self.fit
        if boot:
            entry = entry.with_bootstrap(boot, settings)
        if kind := settings.likelihood_interval:
            entry = entry.with_likelihood_intervals(kind, level)
        if entry.derived is None and entry.wants_derived(settings):
            entry = replace(entry, derived=entry.derive(boot, settings))
        if entry.predictions is None and (ages := entry.ages_to_predict(settings)):
            if boot and boot.failed < boot.replicates:
                limits = [
                    boot.band(ages, level, kind)[["lower", "upper"]].add_prefix(prefix)
                    for kind, prefix in entry.prediction_bands().items()
                ]
                predictions = pd.concat([boot.band(ages, level), *limits], axis=1)
            else:
                predictions = pd.DataFrame({"age": ages, "length": fit.predict(ages)})
            entry = replace(entry, predictions=predictions)
        if entry.checks is None and settings.checks:
            entry = replace(entry, checks=fit.checks())
        return entry


EntryType = TypeVar("EntryType", bound=Examined)


def _share_of(advance: Callable[[int], None]) -> Callable[[int, int], None]:
    """Progress for one bootstrap or test, which moves the bar of the whole by `_TICKS` in all."""
    shown = 0

    def update(done: int, total: int) -> None:
        nonlocal shown
        advance(done * _TICKS // total - shown)
        shown = done * _TICKS // total

    return update


def examine(entries: Sequence[EntryType], settings: Settings) -> Iterator[tuple[EntryType, Any]]:
    """Each entry, completed, with its bootstrap or None. They come one at a time, as replicates take much memory."""
    tests = sum(entry.is_tested(settings) for entry in entries)
    if settings.test_replicates and not tests:
        raise InputError("There is nothing to test: --test needs a somers or pauly fit whose C or NGT may be 0.")
    bootstraps, doing = (len(entries), "Bootstrapping") if settings.replicates else (0, "Testing")
    models = series(dict.fromkeys(entry.fit.model for entry in entries))
    with tracker(settings.progress, f"{doing} {models}", _TICKS * (bootstraps + tests)) as advance:
        for entry in entries:
            boot = entry.resampled(settings, _share_of(advance)) if settings.replicates else None
            entry = entry.completed(boot, settings)
            if entry.is_tested(settings):
                entry = entry.with_test(settings, _share_of(advance))
            yield entry, boot
