"""A whole analysis: the fits of a comparison, each with the intervals and tests that were asked for."""

import importlib.metadata
import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError, one_of, warn, whole_number
from jaxvbgf.inference import bootstrap, season_tests
from jaxvbgf.inference.bootstrap import Bootstrap
from jaxvbgf.inference.comparison import Comparison
from jaxvbgf.inference.derived import TIMES_OF_YEAR
from jaxvbgf.inference.display import Shown
from jaxvbgf.inference.result import SEED, Fit
from jaxvbgf.inference.season_tests import BootstrapTest
from jaxvbgf.models.constraints import as_number
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import check_seed
from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.resampling.schemes import FIXED_AGES, SCHEMES
from jaxvbgf.samples.dates import calendar_date
from jaxvbgf.samples.sample import Prepared, group_name
from jaxvbgf.version import __version__

INTERVALS = (*bootstrap.METHODS, "wald", "profile")
_BAND_AGES = 160


@dataclass(frozen=True)
class Settings:
    """What to compute beside the fits."""

    replicates: int = 9999
    seed: int = SEED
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
        whole_number("The number of replicates", self.replicates, 0, bootstrap.MOST_REPLICATES)
        bootstrap.check_size(1, self.starts)
        whole_number("The number of test replicates", self.test_replicates, 0, season_tests.MOST_REPLICATES)
        check_seed(self.seed)
        tails(self.level)
        for value in (*self.age_at, *self.predict):
            as_number("An age or length to predict from", value)
        one_of("kind of resampling", self.resample, SCHEMES)
        if one_of("kind of interval", self.interval, INTERVALS) == "bca" and not self.replicates:
            raise InputError("BCa intervals need bootstrap replicates. Give --bootstrap a number above 0.")

    @property
    def method(self) -> str:
        """How the bootstrap's own intervals are made."""
        return self.interval if self.interval in bootstrap.METHODS else "percentile"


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
    replicates: Bootstrap | None = None  # kept with the bands, but never stored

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
class Results(Shown):
    """What `jaxvbgf fit` computes, and `load` opens again."""

    comparison: Comparison
    entries: tuple[Entry, ...]  # in the order of the comparison's fits
    settings: Settings
    source: Mapping[str, Any]  # file, options, rows, filtered, left_out, notes, warnings
    versions: Mapping[str, str]

    @property
    def fits(self) -> tuple[Fit, ...]:
        return self.comparison.fits

    @property
    def table(self) -> pd.DataFrame:
        return self.comparison.table

    def by_group(self) -> list[list[Entry]]:
        entries = iter(self.entries)
        return [[next(entries) for _ in fits] for fits in self.comparison.by_group()]

    def _parts(self) -> list[str | pd.DataFrame]:
        return self.comparison._parts()


def versions() -> dict[str, str]:
    libraries = {name: importlib.metadata.version(name) for name in ("jax", "numpy")}
    return {"jaxvbgf": __version__, **libraries, "python": platform.python_version()}


def _examine(fit: Fit, settings: Settings, functions: Mapping[str, Callable[..., Any]], progress: Progress) -> Entry:
    level, boot = settings.level, None
    parts: dict[str, Any] = {}
    if settings.replicates:
        try:
            boot = fit.bootstrap(
                settings.replicates,
                seed=settings.seed,
                starts=settings.starts,
                resample=settings.resample,
                progress=progress,
            )
        except InputError as error:
            if not fit.group or (settings.resample == "clusters" and fit.sample.cluster is None):
                raise
            warn(f"The {fit.model} fit of {group_name(fit.group)} has no bootstrap. {error}")
        else:
            summary = boot.summary(level, settings.method).drop(columns="estimate")
            parts |= {
                "bootstrap": summary.assign(share_infinite=boot.share_infinite),
                "failures": boot.failures,
            }
    if settings.interval not in bootstrap.METHODS:
        parts["likelihood"] = fit.confint(level, settings.interval)
    if settings.derived or settings.age_at or functions or (fit.sample.birthday and fit.problem.model.seasonal):
        extra: dict[str, Any] = {"age_at": settings.age_at, "functions": functions}
        parts["derived"] = boot.derived(level, settings.method, **extra) if boot else fit.derived(**extra).to_frame()
    drawn = boot if boot and boot.failed < boot.replicates else None
    if ages := settings.predict:
        parts["predictions"] = pd.DataFrame({"age": ages, "length": fit.predict(ages)})
        if drawn:
            fish = drawn.band(ages, level, "prediction")
            parts["predictions"] = drawn.band(ages, level).assign(fish_lower=fish["lower"], fish_upper=fish["upper"])
    if settings.bands and drawn:
        grid = np.linspace(fit.sample.age.min(), fit.sample.age.max(), _BAND_AGES)
        parts |= {"band": drawn.band(grid, level), "replicates": drawn}
    if settings.checks:
        parts["checks"] = fit.checks()
    if settings.test_replicates and season_tests.testable(fit.problem):
        resample = settings.resample if settings.resample in FIXED_AGES else "residuals"
        parts["test"] = season_tests.bootstrap_test(
            fit, settings.test_replicates, seed=settings.seed, resample=resample, progress=progress
        )
    return Entry(fit, **parts)


def analyse(
    comparison: Comparison,
    prepared: Prepared,
    settings: Settings,
    *,
    file: str = "",
    options: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    progress: Progress = None,
) -> Results:
    """Examine each fit of a comparison. `options` records how the file was read and searched."""
    if settings.test_replicates and not any(season_tests.testable(fit.problem) for fit in comparison.fits):
        raise InputError("There is nothing to test: --test needs a somers or pauly fit whose C or NGT may be 0.")
    entries = tuple(_examine(fit, settings, functions or {}, progress) for fit in comparison.fits)
    seasonal = any(fit.problem.model.seasonal for fit in comparison.fits)
    source = {
        "file": file,
        "options": dict(options or {}),
        "rows": prepared.rows,
        "filtered": prepared.filtered,
        "left_out": sum(sample.left_out for sample in prepared.samples),
        "notes": list(prepared.notes),
        "warnings": prepared.cautions(seasonal=seasonal),
    }
    return Results(comparison, entries, settings, source, versions())
