"""What an extended fit adds to the shared results: bands, and intervals for how its units vary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from jaxvbgf.ages.extended.bootstrap import ExtendedBootstrap
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.inference.season_tests import BootstrapTest, bootstrap_test, testable
from jaxvbgf.analysis.bootstrap import limits_along
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.analysis.settings import Settings
from jaxvbgf.progress import Progress
from jaxvbgf.summed.results import SummedEntry, SummedResults, WholeCurveTest

CurveTest = WholeCurveTest  # as pickles name it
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
                problem.places[parameter],
            )
            x = fit.points[:1] if points is None else np.concatenate([fit.points[:1], points])
            estimate, *others = problem.unlinked(problem.predictors(x, matrix))[..., place]
            table = pd.DataFrame(
                {"parameter": parameter, "column": column, "value": 1.0 * values, "estimate": estimate}
            )
            tables.append(table.join(limits_along(np.transpose(others), level)) if others else table)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


@dataclass(frozen=True, eq=False)
class ExtendedEntry(SummedEntry[ExtendedFit]):
    variation: pd.DataFrame | None = None  # as `ExtendedBootstrap.variation`
    along: pd.DataFrame | None = None  # as `along_covariates`
    test: BootstrapTest | None = None  # of seasons

    def is_tested(self, settings: Settings) -> bool:
        return bool(settings.test_replicates) and testable(self.fit.problem)

    def with_test(self, settings: Settings, progress: Progress) -> Self:
        replicates, resample = settings.test_replicates, settings.test_resample
        test = bootstrap_test(self.fit, replicates, seed=settings.seed, resample=resample, progress=progress)
        return replace(self, test=test)

    @property
    def tests_in_words(self) -> list[str]:
        return [self.test.verdict] if self.test else []

    def ages_to_predict(self, settings: Settings) -> Sequence[float]:
        return self.fit.problem.ages.ages_to_predict

    def prediction_bands(self) -> dict[str, str]:
        of_a_new_unit = {"unit": "unit_"} if self.fit.varying else {}
        return of_a_new_unit | super().prediction_bands()

    @classmethod
    def bands(cls, boot: CaseBootstrap, level: float) -> dict[str, pd.DataFrame]:
        assert isinstance(boot, ExtendedBootstrap)
        tables = {"band": boot.band(drawn_ages(boot.fit), level), "variation": boot.variation(level)}
        tables["along"] = along_covariates(boot.fit, boot.curves, boot.share(level))
        return {name: table for name, table in tables.items() if len(table)}

    @property
    def predicted(self) -> pd.DataFrame | None:
        """Older results hold `predictions` only if they had a bootstrap."""
        if self.predictions is None and (ages := self.fit.problem.ages.ages_to_predict):
            return pd.DataFrame({"age": ages, "length": self.fit.predict(ages)})
        return self.predictions

    def criteria(self, fit: ExtendedFit, delta: float) -> dict[str, object]:
        least = min(other.aic for other in self.fits)
        return super().criteria(fit, delta) | {"delta_aic": fit.aic - least, "error": fit.error, "sigma": fit.sigma}


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedResults(SummedResults[ExtendedFit]):
    """What `compare`, `analyse` and `jaxvbgf fit` compute for an extended model, and `load` opens again."""

    kind, fit_type, entry_type, test_type = "extended", ExtendedFit, ExtendedEntry, WholeCurveTest

    entries: tuple[ExtendedEntry, ...]

    @property
    def fits(self) -> tuple[ExtendedFit, ...]:
        """Group by group, in the order of the models."""
        return tuple(self.every_fit)

    def best_fits(self) -> list[ExtendedFit]:
        """For each group, the fit that is reported."""
        return list(self.reported)

    def parts(self) -> list[str | pd.DataFrame]:
        compared = self.table.drop(columns=list({name for fit in self.fits for name in fit.problem.names}))
        return [*([compared] if self.fits[1:] else []), *super().parts()]
