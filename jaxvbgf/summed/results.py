"""What summed deviances add to the shared results: the band of the curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.analysis.group_test import GroupTest
from jaxvbgf.analysis.results import Entry, Results
from jaxvbgf.summed.fit import SummedBootstrap, SummedFit

FitType = TypeVar("FitType", bound=SummedFit)


def ages_to_draw(fit: SummedFit) -> np.ndarray:
    """Until the curve is within 5% of Linf, or to the oldest known age."""
    oldest = max(min(-math.log(0.05) / fit.problem.yearly_rate(fit.points[0]), 40), *(o.oldest for o in fit.data.each))
    return np.linspace(0, oldest, int(np.clip(16 * oldest, 60, 240)))


@dataclass(frozen=True, eq=False)
class SummedEntry(Entry[FitType]):
    band: pd.DataFrame | None = None  # age, length, lower, upper

    @classmethod
    def bands(cls, boot: CaseBootstrap, level: float) -> dict[str, pd.DataFrame]:
        assert isinstance(boot, SummedBootstrap)
        return {"band": boot.band(ages_to_draw(boot.fit), level)}


class CurveTest(GroupTest):
    __slots__ = ()
    subject = "Linf and K"

    @classmethod
    def names_in(cls, boots: Sequence[CaseBootstrap]) -> list[str]:
        return [name for name in ("Linf", "K", "Kpr") if all(name in boot.fit.problem.names for boot in boots)]


@dataclass(frozen=True, eq=False, repr=False)
class SummedResults(Results[FitType]):
    entry_type, test_type = SummedEntry, CurveTest

    entries: tuple[SummedEntry[FitType], ...]
