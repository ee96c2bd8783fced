"""What an analysis of any kind of data computes beside its fits."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from jaxvbgf.analysis.bootstrap import METHODS, check_intervals
from jaxvbgf.analysis.fit import Fit
from jaxvbgf.errors import as_number, one_of
from jaxvbgf.models.constraints import Bounds
from jaxvbgf.options.declaring import Options, Usual
from jaxvbgf.options.fitting import Bar, CaseIntervals, Constraints, Intervals, Seed
from jaxvbgf.options.idle import NO_REPLICATES, was_given
from jaxvbgf.options.reading import Notes
from jaxvbgf.progress import Notify, Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.wording import no_effect

INTERVALS = (*METHODS, "wald", "profile")
_OF_INTERVALS = ("seed", "resample", "bootstrap_starts", "level")
Functions = Mapping[str, Callable[[Mapping[str, np.ndarray]], ArrayLike]]  # by name, of the parameters by name


@dataclass(frozen=True)
class Settings:
    """What to compute beside the fits."""

    replicates: int = 9999
    seed: int = SEED
    starts: int | None = None  # for each replicate; by default, what suits the fit
    level: float = 0.95
    interval: str = "percentile"  # one of INTERVALS
    profile: bool = False  # whether to add profile intervals to those of the bootstrap
    test_groups: bool = True
    resample: str | None = None  # by default, what suits the fit
    derived: bool = False
    age_at: tuple[float, ...] = ()
    predict: tuple[float, ...] = ()
    test_replicates: int = 0  # of the tests of seasons
    test_resample: str | None = None  # of those tests; by default, what suits the fit
    checks: bool = False
    bands: bool = False  # whether a fit of one curve keeps its band, as the others always do

    # The rest belong to the call, and are not kept with its results.
    functions: Functions | None = None
    notify: Notify | None = None
    progress: Progress = None
    given: frozenset[str] = frozenset()  # the options of intervals that the user named
    bounds: Bounds | None = None  # as the user gave them

    def __post_init__(self) -> None:
        check_intervals(self.replicates, self.seed, self.level, self.interval, INTERVALS)
        for value in (*self.age_at, *self.predict):
            as_number("An age or length to predict from", value)

    @classmethod
    def of(cls, options: Options, usual_replicates: int | None = None, intervals: Sequence[str] = METHODS) -> Self:
        """`usual_replicates` replaces a count that the user left at its default. The call offers those `intervals`."""
        if isinstance(options, Intervals):
            replicates, resampling = options.bootstrap, options.part(CaseIntervals)
            if isinstance(replicates, Usual):
                replicates = usual_replicates or int(replicates)
            interval = one_of("kind of interval", str(resampling.interval).lower(), intervals)
            seed = options.part(Seed).seed
            asked = cls(replicates, seed, resampling.bootstrap_starts, options.level, interval, resampling.profile)
        else:  # a call that only fits
            asked = cls(0, test_groups=False)
        return replace(
            asked,
            notify=options.part(Notes).notify,
            progress=isinstance(options, Bar) and options.progress,
            given=frozenset(name for name in _OF_INTERVALS if was_given(options, name)),
            bounds=options.part(Constraints).bounds,
        )

    @property
    def method(self) -> str:
        """How the bootstrap's own intervals are made."""
        return self.interval if self.interval in METHODS else "percentile"

    @property
    def likelihood_interval(self) -> str | None:
        """Whether "wald" or "profile" intervals were asked for, beside any of the bootstrap."""
        if self.interval not in METHODS:
            return self.interval
        return "profile" if self.profile else None

    def for_a_report(self) -> Self:
        return replace(self, derived=True, checks=True, bands=True)

    def as_kept(self) -> Self:
        """These settings without what belongs to the call, which may hold functions that cannot be pickled."""
        return replace(self, functions=None, notify=None, progress=None, given=frozenset(), bounds=None)

    def idle(self, reported: Sequence[Fit], *, groups_were_tested: bool) -> Iterator[str]:
        """A sentence for each option of intervals that had no effect."""
        unused = set[str]()
        if not self.replicates and not self.likelihood_interval:
            unused.add("level")
        if not self.replicates and not groups_were_tested:
            unused |= {"seed", "resample", "bootstrap_starts"}
        yield from (no_effect(name, NO_REPLICATES) for name in _OF_INTERVALS if name in unused & self.given)
        several = "bootstrap_starts" in self.given - unused and (self.starts or 1) > 1
        if several and all(fit.most_starts == 1 for fit in reported):
            yield no_effect("bootstrap_starts", "replicates start from the fit's optima, and it has only one")
