"""Whether groups differ, from the bootstrap of each one's fit."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from jaxvbgf.analysis import clusters
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.wording import listing


class _Statistics(NamedTuple):
    chisq: float
    df: int
    p: float
    left_out: Sequence[str] = ()  # the groups that were not compared
    df_animals: float | None = None  # the denominator's degrees of freedom, if p is from F


class GroupTest(_Statistics):
    """Wald's test that all groups have the same values of some parameters, from bootstrap covariances.

    Where whole units are resampled, those covariances are themselves uncertain, and p is from F rather than χ².
    """

    __slots__ = ()
    compared: Sequence[str] = ()  # by default, all that are estimated
    subject = "their parameters"

    @classmethod
    def names_in(cls, boots: Sequence[CaseBootstrap]) -> list[str]:
        return list(cls.compared or boots[0].fit.problem.holdable)

    @classmethod
    def values_of(cls, boot: CaseBootstrap, first: CaseBootstrap) -> tuple[pd.Series, pd.DataFrame]:
        """A group's estimates and replicates, in a form that compares with those of the `first` group."""
        return boot.fit.params, boot.samples

    @classmethod
    def of(cls, boots: Sequence[CaseBootstrap], left_out: Sequence[str]) -> Self:
        from scipy.special import chdtrc, fdtrc

        names = cls.names_in(boots)
        estimates, samples = zip(*(cls.values_of(boot, boots[0]) for boot in boots), strict=True)
        covariance = np.array([table[names].cov().fillna(0) for table in samples])
        covariance *= np.array([clusters.variance_shortfall(boot.fit.data) for boot in boots])[:, None, None]
        values = np.array([estimate[names] for estimate in estimates])
        # Each is taken in units of its own spread, or one with small values would be lost to rounding.
        spread = np.sqrt(np.median(np.diagonal(covariance, axis1=1, axis2=2), axis=0))
        spread = np.where(spread > 1e-9 * np.abs(values).max(axis=0), spread, np.inf)
        values, covariance = values / spread, covariance / np.outer(spread, spread)
        precision = np.linalg.pinv(covariance, rcond=1e-9)
        shared = np.linalg.pinv(precision.sum(axis=0), rcond=1e-9) @ np.einsum("gij,gj->i", precision, values)
        chisq = float(np.einsum("gi,gij,gj", values - shared, precision, values - shared))
        ranks = [np.linalg.matrix_rank(matrix, rtol=1e-9) for matrix in (*precision, precision.sum(axis=0))]
        df = int(sum(ranks[:-1]) - ranks[-1])
        if df and (fewest := min(boot.df_of_units for boot in boots)) < math.inf:
            return cls(chisq, df, float(fdtrc(df, fewest, chisq / df)), list(left_out), fewest)
        return cls(chisq, df, float(chdtrc(df, chisq)) if df else 1.0, list(left_out))

    @property
    def verdict(self) -> str:
        statistic = f"χ² = {self.chisq:.1f} on {self.df} df"
        if self.df_animals:
            statistic = f"F = {self.chisq / self.df:.1f} on {self.df} and {self.df_animals:.0f} df"
        figures = f"{statistic}, p {'< 0.001' if self.p < 0.001 else f'= {self.p:.2g}'}"
        finding = "The groups differ" if self.p < 0.05 else "There is no clear evidence that the groups differ"
        others = f" The test leaves out {listing(self.left_out, 12)}." if self.left_out else ""
        return f"{finding} in {self.subject} ({figures}).{others}"
