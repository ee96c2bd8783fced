"""A growth curve fitted to length frequencies by maximum likelihood."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis import checks
from jaxvbgf.analysis.checks import Check
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.source import Source
from jaxvbgf.lengths.mixture.fitted import FittedCohorts
from jaxvbgf.lengths.mixture.part import Cohorts
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.runtime.threads import meanwhile
from jaxvbgf.solver.dense_queue import compile_for
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.summed.results import SummedResults
from jaxvbgf.summed.sources import Sources

# The lead in AIC that a second recruitment needs. Its cohorts' strengths are free, and gain something from any noise.
_LEAD_OF_TWO = 12.0


def _recruitments(problem: SummedProblem) -> int | None:
    kind = problem.kind_of(Cohorts)
    return None if kind is None else kind.recruitments


@dataclass(frozen=True, eq=False, repr=False)
class MixtureFit(SummedFit):
    """The best mixture of cohorts, under one curve, for the length frequencies of one group.

    `loglik` has the penalties taken from it. If the data give no curve, `params` are NaN and `refusal` says why.
    """

    kind, refusing = "mixture", ("no_progression", "no_cohorts")

    @classmethod
    def unflagged(cls, problem: SummedProblem, data: Sources, source: Source | None) -> Self:
        if _recruitments(problem):
            return super().unflagged(problem, data, source)
        of_one, of_two = (problem.with_kinds(Cohorts(count)) for count in (1, 2))
        with meanwhile(compile_for(SummedDeviance(of_two.for_data(data), data.ordered()).solver())):
            one = cls.unflagged(of_one, data, source)
        two = cls.unflagged(of_two, data, source)
        sound_one, sound_two = (not fit.deviance().is_absurd(fit.points[:1])[0] for fit in (one, two))
        if problem.search.mode != "global":
            sound_one = sound_two = True
        return two if sound_two and (two.aic < one.aic - _LEAD_OF_TWO or not sound_one) else one

    @property
    def recruitments(self) -> int:
        """In a year."""
        return _recruitments(self.problem) or 1

    @property
    def cohorts(self) -> pd.DataFrame:
        """A row for each date and cohort: its strength, its age since length 0, its mean and SD, and its share."""
        self.require_a_curve()
        return FittedCohorts.of(self).table()

    def selectivity(self, lengths: ArrayLike) -> np.ndarray:
        """The share of the fish of each length that is open to capture."""
        from scipy.special import expit

        return expit(np.log(19) * (as_floats("lengths", lengths) - self.params["L50"]) / self.params["L50_to_L95"])

    def checks(self) -> pd.DataFrame:
        """The lack of fit is a pattern in the residuals of the counts: by length, or in runs of neighbouring bins."""
        self.require_a_curve()
        cohorts = FittedCohorts.of(self)
        misfit = Check.of("pattern in the counts", np.nan, cohorts.misfit(), "Look at the figure of the residuals.")
        return checks.table(cohorts.part.checks(cohorts.point) | {"lack of fit": misfit})

    def find_flags(self) -> Iterator[Flag]:
        of_cohorts = list(FittedCohorts.of(self).flags())
        if of_cohorts and of_cohorts[0].code in self.refusing:
            yield of_cohorts[0]
            return
        if (lead := -self.optima["delta_aic"][self.deviance().is_absurd(self.points)].min()) > 0:
            yield Flag(
                "passed_over",
                f"An optimum with absurdly wide cohorts, or a Linf far below the fish, fits better (ΔAIC {lead:.1f}), "
                "and was passed over. Samples that allow it tell little of growth: check the curve against the figure. "
                "Select it with --search lowest.",
            )
        yield from of_cohorts
        for flag in (flag for flag in super().find_flags() if flag.code != "implausible_linf"):
            few = f"With only {self.data.counted}, resampled intervals are erratic. Sample on more dates."
            yield Flag(flag.code, few) if flag.code == "few_fish" else flag


@dataclass(frozen=True, eq=False, repr=False)
class MixtureResults(SummedResults[MixtureFit]):
    """What `analyse_lengths` computes by the mixture, and `load` opens again."""

    kind, fit_type = "mixture", MixtureFit
