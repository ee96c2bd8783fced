"""What an extended fit adds to the shared results: bands, and intervals for how its units vary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from jaxvbgf.ages.extended.bootstrap import ExtendedBootstrap
from jaxvbgf.ages.extended.derived import combinations_of_levels
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.analysis.bootstrap import limits_along
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.analysis.group_test import GroupTest
from jaxvbgf.analysis.groups import of_group
from jaxvbgf.analysis.results import Entry, Results
from jaxvbgf.analysis.settings import Settings

_POINTS_ALONG = 40


def drawn_ages(fit: ExtendedFit) -> np.ndarray:
    ages = fit.data.age
    return np.linspace(
        ages.min(), ages.max(), int(np.clip(40 * np.ptp(ages), 200, 600)) if fit.problem.seasonal else 120
    )


def along_covariates(fit: ExtendedFit, points: np.ndarray | None = None, level: float = 0.95) -> pd.DataFrame:
    """Each parameter along each of its covariates, with the others at their usual values, and limits from any `points`.

    The `value` of a factor is the place of its level.
    """
    problem, design, tables = fit.problem, fit.problem.design, []
    for parameter, formula in problem.formulas.items():
        for column in dict.fromkeys(variable.column for variable in formula.variables):
            if any(one.column == column and one in design.references for one in formula.variables):
                key, values = f"C({column})", np.arange(len(design.levels[column]))
            else:
                numbers = fit.data.covariates.numbers[column]
                key, values = column, np.linspace(numbers.min(), numbers.max(), _POINTS_ALONG)
            matrix, place = (
                design.matrix(design.usual_values(len(values)) | {key: values}, len(values)),
                problem.model.names.index(parameter),
            )
            x = fit.points[:1] if points is None else np.concatenate([fit.points[:1], points])
            estimate, *others = problem.unlinked(problem.predictors(x, matrix))[..., place]
            table = pd.DataFrame(
                {"parameter": parameter, "column": column, "value": 1.0 * values, "estimate": estimate}
            )
            tables.append(table.join(limits_along(np.transpose(others), level)) if others else table)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


@dataclass(frozen=True, eq=False)
class ExtendedEntry(Entry[ExtendedFit]):
    band: pd.DataFrame | None = None  # of the median unit at the usual covariates: age, length, lower, upper
    variation: pd.DataFrame | None = None  # as `ExtendedBootstrap.variation`
    along: pd.DataFrame | None = None  # as `along_covariates`
    at_means: pd.DataFrame | None = None  # `intervals` with each number at its mean, where that is another thing
    profile_at_means: pd.DataFrame | None = None
    wald_at_means: pd.DataFrame | None = None

    @classmethod
    def of(
        cls, fits: Sequence[ExtendedFit], fit: ExtendedFit, boot: CaseBootstrap | None, level: float, method: str
    ) -> Self:
        entry = super().of(fits, fit, boot, level, method)
        if entry.intervals is None or fit.at_means is fit:
            return entry
        assert isinstance(boot, ExtendedBootstrap)
        return replace(entry, at_means=boot.at_means.summary(level, method).drop(columns="estimate"))

    def levels(self) -> list[dict[str, object]]:
        return combinations_of_levels(self.fit.problem.design)

    def ages_to_predict(self, settings: Settings) -> Sequence[float]:
        return self.fit.problem.ages_to_predict

    def prediction_bands(self) -> dict[str, str]:
        of_a_new_unit = {"unit": "unit_"} if self.fit.varying else {}
        return of_a_new_unit | super().prediction_bands()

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

    @classmethod
    def bands(cls, boot: CaseBootstrap, level: float) -> dict[str, pd.DataFrame]:
        assert isinstance(boot, ExtendedBootstrap)
        tables = {"band": boot.band(drawn_ages(boot.fit), level), "variation": boot.variation(level)}
        tables["along"] = along_covariates(boot.fit, boot.curves, boot.share(level))
        return {name: table for name, table in tables.items() if len(table)}

    @property
    def predicted(self) -> pd.DataFrame | None:
        """Older results hold `predictions` only if they had a bootstrap."""
        if self.predictions is None and (ages := self.fit.problem.ages_to_predict):
            return pd.DataFrame({"age": ages, "length": self.fit.predict(ages)})
        return self.predictions

    @property
    def effects(self) -> list[str]:
        shown = self.as_shown
        return shown.fit.effects(next(iter(shown.likelihood_intervals.values()), shown.intervals))

    def criteria(self, fit: ExtendedFit, delta: float) -> dict[str, object]:
        least = min(other.aic for other in self.fits)
        return super().criteria(fit, delta) | {"delta_aic": fit.aic - least, "error": fit.error, "sigma": fit.sigma}


class CurveTest(GroupTest):
    """Whether all groups have the same curve, and the same effects of the levels that they share."""

    __slots__ = ()

    @classmethod
    def names_in(cls, boots: Sequence[CaseBootstrap]) -> list[str]:
        problems = [boot.fit.problem for boot in boots]
        # Where groups lack each other's reference levels, or centre a number, a parameter means another thing in each.
        comparable = {p for p in problems[0].model.names if len({problem.origin_of(p) for problem in problems}) == 1}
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


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedResults(Results[ExtendedFit]):
    """What `compare`, `analyse` and `jaxvbgf fit` compute for an extended model, and `load` opens again."""

    kind, fit_type, entry_type, test_type = "extended", ExtendedFit, ExtendedEntry, CurveTest

    entries: tuple[ExtendedEntry, ...]

    @property
    def fits(self) -> tuple[ExtendedFit, ...]:
        """Group by group, in the order of the models."""
        return tuple(self.every_fit)

    def best_fits(self) -> list[ExtendedFit]:
        """For each group, the fit that is reported."""
        return list(self.reported)

    def parts(self) -> list[str | pd.DataFrame]:
        effects = [
            of_group(entry.fit.group, words)
            for entry in self.entries
            for words in (*entry.fit.about_the_means(), *entry.effects)
        ]
        compared = self.table.drop(columns=list({name for fit in self.fits for name in fit.problem.names}))
        return [*([compared] if self.fits[1:] else []), *super().parts(), *effects]
