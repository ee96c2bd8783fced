"""The results of a whole analysis by deviance: the models compared, the one reported, and the test of groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from jaxvbgf.analysis import ranking
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.analysis.display import Saveable
from jaxvbgf.analysis.examine import Examined, Findings
from jaxvbgf.analysis.fit import Fit
from jaxvbgf.analysis.group_test import GroupTest
from jaxvbgf.analysis.groups import Skipped, of_group, skip_messages, stacked, with_groups
from jaxvbgf.analysis.settings import Settings
from jaxvbgf.analysis.source import Source, unrecorded, versions
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED

FitType = TypeVar("FitType", bound=Fit)


@dataclass(frozen=True, eq=False)
class Entry(Examined[FitType, CaseBootstrap]):
    """One group: its fits, and what was computed from the one that is reported. A subclass may add tables."""

    fits: tuple[FitType, ...]
    fit: FitType
    intervals: pd.DataFrame | None = None  # of the bootstrap, by parameter
    failures: Mapping[str, int] = field(default_factory=dict)
    profile: pd.DataFrame | None = None
    wald: pd.DataFrame | None = field(default=None, kw_only=True)

    @classmethod
    def of(cls, fits: Sequence[FitType], fit: FitType, boot: CaseBootstrap | None, level: float, method: str) -> Self:
        if boot is None or boot.failed == boot.replicates:
            return cls(tuple(fits), fit, failures=boot.failures if boot else {})
        intervals = boot.summary(level, method).drop(columns="estimate")
        return cls(tuple(fits), fit, intervals, boot.failures, None, **cls.bands(boot, level))

    def with_profile(self, level: float) -> Self:
        return replace(self, profile=self.fit.confint(level))

    def resampled(self, settings: Settings, progress: Progress) -> CaseBootstrap | None:
        if self.fit.refusal:
            return None
        return self.fit.bootstrap(
            int(settings.replicates), seed=settings.seed, starts=settings.starts, progress=progress
        )

    def with_bootstrap(self, boot: CaseBootstrap, settings: Settings) -> Self:
        return self.of(self.fits, self.fit, boot, float(settings.level), settings.method)

    def with_likelihood_intervals(self, kind: str, level: float) -> Self:
        return self.with_profile(level) if kind == "profile" else self.with_wald(level)

    def with_wald(self, level: float) -> Self:
        raise InputError("This kind of fit has no Wald intervals. Use the bootstrap, or profile intervals.")

    def levels(self) -> list[dict[str, object]]:
        """The values of covariates at which derived quantities are given, each as the `at` of `predict`."""
        return [{}]

    def derive(self, boot: CaseBootstrap | None, settings: Settings, **at: Mapping[str, object]) -> pd.DataFrame:
        """The derived quantities at each of its `levels` in turn, in one table."""
        usable, tables = None if self.intervals is None else boot, []
        for values in self.levels():
            table = super().derive(usable, settings, **({"at": values} if values else {})).reset_index(names="quantity")
            table.insert(0, "levels", ", ".join(f"{column} {label}" for column, label in values.items()) or "all fish")
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def completed(self, boot: CaseBootstrap | None, settings: Settings) -> Self:
        """Data that give no curve give nothing else either."""
        return self if self.fit.refusal else super().completed(boot, settings)

    @property
    def likelihood_intervals(self) -> dict[str, pd.DataFrame]:
        """Its intervals that need no replicates, by kind: "profile" or "wald"."""
        tables = {"profile": self.profile, "wald": self.wald}
        return {kind: table for kind, table in tables.items() if table is not None}

    @property
    def as_shown(self) -> Self:
        """This entry with the parameters that people are shown, if a kind's `params` can be hard to read."""
        return self

    @classmethod
    def bands(cls, boot: CaseBootstrap, level: float) -> dict[str, pd.DataFrame]:
        """The tables that a subclass adds, by the names of their fields."""
        return {}

    @property
    def delta(self) -> np.ndarray:
        return ranking.gaps(self.fits)

    @property
    def verdict(self) -> str:
        return ranking.verdict(self.fits, self.fit)

    @property
    def unranked(self) -> list[str]:
        return ranking.unranked(self.fits)

    @property
    def tests_in_words(self) -> list[str]:
        return []

    def estimates(self) -> pd.DataFrame:
        """A row for each parameter of the reported fit, with its intervals."""
        others = [table.add_prefix(f"{kind}_") for kind, table in self.likelihood_intervals.items()]
        table = pd.concat([self.fit.params, self.intervals, *others], axis=1).reset_index(names="parameter")
        table.insert(0, "model", self.fit.name)
        return table

    def criteria(self, fit: FitType, delta: float) -> dict[str, object]:
        """A fit's row of the comparison, but for its parameters."""
        numbers = {name: getattr(fit, name) for name in ("model", "n", "loglik", "aic", "aicc")}
        return numbers | {"delta_aicc": delta, "supported": delta < INDISTINGUISHABLE}


class Analysis(Saveable):
    """What a report needs of the results of any analysis. A subclass is a frozen dataclass that has these four."""

    entries: Sequence[Findings]
    skipped: Any  # a sequence of `Skipped`, as a field or as a property
    source: Source
    versions: Mapping[str, str]


@dataclass(frozen=True, eq=False, repr=False)
class Results(Analysis, Generic[FitType]):
    """What `analyse` computes, and `load` opens again. A subclass names its `kind` and `fit_type`."""

    fit_type: ClassVar[type[Fit]]
    entry_type: ClassVar[type[Entry]] = Entry
    test_type: ClassVar[type[GroupTest]] = GroupTest

    entries: tuple[Entry[FitType], ...]  # a group each
    skipped: tuple[Skipped, ...]
    test: GroupTest | None
    replicates: int
    seed: int
    starts: int | None
    level: float
    source: Source
    versions: Mapping[str, str]
    interval: str = "percentile"  # of the bootstrap

    @classmethod
    def of(cls, result: "Self | FitType | CaseBootstrap[FitType]") -> Self:
        """Any result of this kind, in the one form that is stored and reported."""
        if isinstance(result, Results):
            return result
        fit, boot = (result.fit, result) if isinstance(result, CaseBootstrap) else (result, None)
        replicates, seed, starts = (boot.replicates, boot.seed, boot.starts) if boot else (0, SEED, None)
        entry = cls.entry_type((fit,), fit).completed(boot, Settings(replicates))
        return cls((entry,), (), None, replicates, seed, starts, 0.95, fit.source or unrecorded(fit.n), versions())

    @property
    def reported(self) -> tuple[FitType, ...]:
        """The fit that is reported for each group."""
        return tuple(entry.fit for entry in self.entries)

    @property
    def fits(self) -> tuple[FitType, ...]:
        return self.reported

    @property
    def every_fit(self) -> list[FitType]:
        return [fit for entry in self.entries for fit in entry.fits]

    def ranked(self) -> list[tuple[FitType, Sequence[FitType], str]]:
        """For each group: the fit that is reported, all its fits, and the verdict."""
        return [(entry.fit, entry.fits, entry.verdict) for entry in self.entries]

    @property
    def verdicts(self) -> list[str]:
        return [entry.verdict for entry in self.entries]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each group and model."""
        rows = [entry.criteria(*pair) for entry in self.entries for pair in zip(entry.fits, entry.delta, strict=True)]
        fits = self.every_fit
        table = pd.concat([pd.DataFrame(rows), pd.DataFrame([fit.params.to_dict() for fit in fits])], axis=1)
        table["flags"] = [" ".join(flag.code for flag in fit.flags) for fit in fits]
        if any(reasons := [ranking.why_unranked(fit) or "" for fit in fits]):
            table["unranked"] = reasons
        return with_groups([fit.group for fit in fits], table)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each group and parameter of the reported fit, with its intervals."""
        return stacked((entry.fit.group, entry.estimates()) for entry in self.entries)

    def sentences(self) -> list[str]:
        """What a table of estimates does not say by itself."""
        of_groups = [
            of_group(entry.fit.group, sentence)
            for entry in self.entries
            for sentence in (
                f"{entry.fit.data.described}.",
                entry.verdict,
                *entry.unranked,
                *entry.tests_in_words,
                *entry.fit.flags,
            )
        ]
        return [*of_groups, *([self.test.verdict] if self.test else [])]

    def parts(self) -> list[str | pd.DataFrame]:
        estimates = stacked((entry.fit.group, entry.as_shown.estimates()) for entry in self.entries)
        shown = estimates.drop(columns=["lower_mcse", "upper_mcse"], errors="ignore")
        return [shown, *self.sentences(), *skip_messages(self.skipped, merge=True)]
