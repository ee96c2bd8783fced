"""What the fit of any problem adds to the shared results: its band, its effects, and the test of groups' curves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self, TypeVar

import numpy as np
import pandas as pd

from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.analysis.group_test import GroupTest
from jaxvbgf.analysis.groups import of_group
from jaxvbgf.analysis.results import Entry, Results
from jaxvbgf.summed.bootstrap import SummedBootstrap
from jaxvbgf.summed.derived import combinations_of_levels
from jaxvbgf.summed.fit import SummedFit

FitType = TypeVar("FitType", bound=SummedFit)


TABLES_AT_MEANS = ("at_means", "profile_at_means", "wald_at_means")


def ages_to_draw(fit: SummedFit) -> np.ndarray:
    """Until the curve is within 5% of Linf, or to the oldest known age."""
    known = (float(one.known_ages.max()) for one in fit.data.each if one.known_ages is not None)
    oldest = max([min(-math.log(0.05) / fit.problem.yearly_rate(fit.points[0]), 40), *known])
    return np.linspace(0, oldest, int(np.clip(16 * oldest, 60, 240)))


@dataclass(frozen=True, eq=False)
class SummedEntry(Entry[FitType]):
    band: pd.DataFrame | None = None  # of the median unit at the usual covariates: age, length, lower, upper
    at_means: pd.DataFrame | None = None  # `intervals` with each number at its mean, where that is another thing
    profile_at_means: pd.DataFrame | None = None
    wald_at_means: pd.DataFrame | None = None

    @classmethod
    def of(cls, fits: Sequence[FitType], fit: FitType, boot: CaseBootstrap | None, level: float, method: str) -> Self:
        entry = super().of(fits, fit, boot, level, method)
        if entry.intervals is None or fit.at_means is fit:
            return entry
        assert isinstance(boot, SummedBootstrap)
        return replace(entry, at_means=boot.at_means.summary(level, method).drop(columns="estimate"))

    def levels(self) -> list[dict[str, object]]:
        return combinations_of_levels(self.fit.problem.design)

    def with_wald(self, level: float) -> Self:
        entry, shown = replace(self, wald=self.fit.confint(level, "wald")), self.fit.at_means
        return entry if shown is self.fit else replace(entry, wald_at_means=shown.confint(level, "wald"))

    def with_profile(self, level: float) -> Self:
        entry, shown = super().with_profile(level), self.fit.at_means
        return entry if shown is self.fit else replace(entry, profile_at_means=shown.confint(level))

    @property
    def as_shown(self) -> Self:
        if self.fit.at_means is self.fit:
            return self
        return replace(
            self, fit=self.fit.at_means, intervals=self.at_means, profile=self.profile_at_means, wald=self.wald_at_means
        )

    @property
    def effects(self) -> list[str]:
        shown = self.as_shown
        return shown.fit.effects(next(iter(shown.likelihood_intervals.values()), shown.intervals))

    @classmethod
    def bands(cls, boot: CaseBootstrap, level: float) -> dict[str, pd.DataFrame]:
        assert isinstance(boot, SummedBootstrap)
        return {"band": boot.band(ages_to_draw(boot.fit), level)}


class WholeCurveTest(GroupTest):
    """Whether all groups have the same curve, and the same effects of the levels that they share."""

    __slots__ = ()

    @classmethod
    def names_in(cls, boots: Sequence[CaseBootstrap]) -> list[str]:
        problems = [boot.fit.problem for boot in boots]
        # Where groups lack each other's reference levels, or centre a number, a parameter means another thing in each.
        comparable = {name for name in problems[0].curve_names if len({one.origin_of(name) for one in problems}) == 1}
        return [
            name
            for name in problems[0].holdable
            if name.partition(":")[0] in comparable and all(name in problem.holdable for problem in problems)
        ]

    @classmethod
    def values_of(cls, boot: CaseBootstrap, first: CaseBootstrap) -> tuple[pd.Series, pd.DataFrame]:
        """What depends on a number is compared at the `first` group's mean of it, and as a logarithm if positive."""
        problem, (estimate, samples) = boot.fit.problem, super().values_of(boot, first)
        points = np.concatenate([boot.fit.points[:1], boot.points])
        linked = pd.DataFrame(problem.linked_params(points), columns=problem.names)
        for shift in first.fit.problem.design.shifts:
            names = [first.fit.problem.names[place] for place in first.fit.problem.coefficients(shift.parameter)]
            if set(names) <= set(problem.holdable):
                moved = linked[names].to_numpy() @ shift.matrix.T
                estimate[names], samples[names] = moved[0], moved[1:]
        return estimate, samples


class CurveTest(WholeCurveTest):
    """Of Linf and K alone, and of any effects on those."""

    __slots__ = ()
    subject = "Linf and K"

    @classmethod
    def names_in(cls, boots: Sequence[CaseBootstrap]) -> list[str]:
        return [name for name in super().names_in(boots) if name.partition(":")[0] in ("Linf", "K", "Kpr")]


@dataclass(frozen=True, eq=False, repr=False)
class SummedResults(Results[FitType]):
    entry_type = SummedEntry
    test_type: ClassVar[type[GroupTest]] = CurveTest

    entries: tuple[SummedEntry[FitType], ...]

    def parts(self) -> list[str | pd.DataFrame]:
        effects = [
            of_group(entry.fit.group, words)
            for entry in self.entries
            for words in (*entry.fit.about_the_means(), *entry.effects)
        ]
        return [*super().parts(), *effects]
