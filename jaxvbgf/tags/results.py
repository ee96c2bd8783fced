"""What tags add to the shared results: yearly growth at two lengths, and its bands."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.analysis.group_test import GroupTest
from jaxvbgf.analysis.results import Entry, Results
from jaxvbgf.tags.bootstrap import TagBootstrap
from jaxvbgf.tags.fit import TagFit

_BAND_LENGTHS = 60


@dataclass(frozen=True, eq=False)
class TagEntry(Entry[TagFit]):
    band: pd.DataFrame | None = None  # of yearly growth: length, growth, lower, upper
    season: pd.DataFrame | None = None  # of the rate of growth through the year: lower, upper

    @classmethod
    def bands(cls, boot: CaseBootstrap, level: float) -> dict[str, pd.DataFrame]:
        assert isinstance(boot, TagBootstrap)
        reach = [*boot.fit.at, boot.fit.data.l1.min(), boot.fit.data.l1.max()]
        season = {"season": boot.seasonal_band(level)} if boot.fit.problem.seasonal else {}
        return {"band": boot.band(np.linspace(min(reach), max(reach), _BAND_LENGTHS), level)} | season

    def estimates(self) -> pd.DataFrame:
        table = super().estimates()
        table.insert(2, "at", table["parameter"].map(dict(zip(GrowthTest.compared, self.fit.at, strict=True))))
        return table

    def criteria(self, fit: TagFit, delta: float) -> dict[str, object]:
        terms = {"model": fit.model, "terms": " ".join(fit.terms) or "none"}
        return terms | super().criteria(fit, delta) | {"alpha": fit.at[0], "beta": fit.at[1]}


class GrowthTest(GroupTest):
    """Whether all groups have the same yearly growth at both lengths."""

    __slots__ = ()
    compared, subject = ("g_alpha", "g_beta"), "yearly growth"


@dataclass(frozen=True, eq=False, repr=False)
class TagResults(Results[TagFit]):
    """What `analyse_tags` and `jaxvbgf tags` compute, and `load` opens again."""

    kind, fit_type, entry_type, test_type = "tags", TagFit, TagEntry, GrowthTest

    entries: tuple[TagEntry, ...]

    @property
    def id(self) -> str | tuple[str, ...] | None:
        """The column, or columns, by which whole animals were resampled."""
        return self.fits[0].id
