"""The results of a whole analysis: the fits of a comparison, each with its intervals and tests."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from jaxvbgf.ages.inference import season_tests
from jaxvbgf.ages.inference.bootstrap import Bootstrap
from jaxvbgf.ages.inference.comparison import Comparison
from jaxvbgf.ages.inference.derived import TIMES_OF_YEAR
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.season_tests import BootstrapTest
from jaxvbgf.ages.resampling.schemes import check_scheme
from jaxvbgf.analysis.bootstrap import METHODS, check_intervals, check_size
from jaxvbgf.analysis.display import Saveable
from jaxvbgf.analysis.groups import Skipped, stacked
from jaxvbgf.analysis.source import Source
from jaxvbgf.errors import as_number, whole_number
from jaxvbgf.resampling import draws
from jaxvbgf.samples.dates import calendar_date

INTERVALS = (*METHODS, "wald", "profile")


@dataclass(frozen=True)
class Settings:
    """What to compute beside the fits."""

    replicates: int = 9999
    seed: int = draws.SEED
    resample: str = "residuals"
    starts: int = 1
    level: float = 0.95
    interval: str = "percentile"
    derived: bool = False
    age_at: tuple[float, ...] = ()
    predict: tuple[float, ...] = ()
    test_replicates: int = 0
    checks: bool = False
    bands: bool = False

    def __post_init__(self) -> None:
        check_intervals(self.replicates, self.seed, self.level, self.interval, INTERVALS)
        check_size(1, self.starts)
        whole_number("The number of test replicates", self.test_replicates, 0, season_tests.MOST_REPLICATES)
        for value in (*self.age_at, *self.predict):
            as_number("An age or length to predict from", value)
        check_scheme(self.resample)

    @property
    def method(self) -> str:
        """How the bootstrap's own intervals are made."""
        return self.interval if self.interval in METHODS else "percentile"


@dataclass(frozen=True, eq=False)
class Entry:
    """One fit and what was computed from it. What was not asked for is None."""

    fit: Fit
    bootstrap: pd.DataFrame | None = None  # by parameter: lower, upper, lower_mcse, upper_mcse, share_infinite
    failures: Mapping[str, int] = field(default_factory=dict)  # failed replicates, by reason
    likelihood: pd.DataFrame | None = None  # Wald or profile intervals, by parameter: lower, upper, open
    derived: pd.DataFrame | None = None  # by quantity: estimate; with replicates, lower and upper
    predictions: pd.DataFrame | None = None  # age, length; with replicates, lower, upper, fish_lower, fish_upper
    band: pd.DataFrame | None = None  # age, length, lower, upper, over the range of the data
    checks: pd.DataFrame | None = None
    test: BootstrapTest | None = None
    replicates: Bootstrap | None = None  # kept with the bands, for the report's figures, but never stored

    @property
    def intervals(self) -> pd.DataFrame | None:
        """The kind that was asked for."""
        return self.bootstrap if self.likelihood is None else self.likelihood

    @property
    def calendar(self) -> dict[str, str]:
        """The winter point and the ends of the no-growth period as dates, if the birthday is known."""
        birthday = self.fit.sample.birthday
        if birthday is None or self.derived is None or not self.fit.problem.model.seasonal:
            return {}
        estimates = self.derived["estimate"]
        return {name: calendar_date(estimates[name], birthday) for name in TIMES_OF_YEAR if name in estimates}


@dataclass(frozen=True, eq=False, repr=False)
class Results(Saveable):
    """What `analyse` and `jaxvbgf fit` compute, and `load` opens again."""

    kind = "fit"

    comparison: Comparison
    entries: tuple[Entry, ...]  # in the order of the comparison's fits
    settings: Settings
    source: Source
    versions: Mapping[str, str]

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


def of_fits(tables: Iterable[tuple[Fit, pd.DataFrame | None]]) -> pd.DataFrame:
    """The tables of several fits in one, with the group and model of each row."""
    return stacked(
        (fit.group, pd.concat([pd.Series(fit.model, table.index, name="model"), table], axis=1))
        for fit, table in tables
        if table is not None
    )
