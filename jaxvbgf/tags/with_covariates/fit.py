"""A fit of increments whose curve depends on covariates, its bootstrap and its results."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.analysis import checks
from jaxvbgf.analysis.bootstrap import limits_along
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.parameters.growth import LINF
from jaxvbgf.parameters.points import Parameters
from jaxvbgf.parameters.prediction import At
from jaxvbgf.summed import flags
from jaxvbgf.summed.bootstrap import BAND_CURVES, SummedBootstrap
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.summed.results import SummedEntry, SummedResults
from jaxvbgf.tags.flags import repeated_animals
from jaxvbgf.tags.problem import SIZES, TERMS
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.with_covariates.part import IncrementsPart

_BAND_LENGTHS = 60


def _yearly_growth(problem: Parameters, predictors: np.ndarray, lengths: ArrayLike) -> np.ndarray:
    return np.asarray((lengths - np.exp(predictors[..., LINF])) * np.expm1(-problem.yearly_rate(predictors)))


def checks_of(fitted: np.ndarray, residuals: np.ndarray, free: int) -> pd.DataFrame:
    """Of standard residuals about a curve of so many `free` parameters."""
    found = checks.of_residuals(fitted, residuals, free, "Try the terms nu and p.", np.arange(len(fitted)))
    return checks.table(found | {"lack of fit": checks.not_run("No two animals share an expected increment.")})


def lengths_to_draw(fit: "IncrementsFit") -> np.ndarray:
    reach = [*fit.at, fit.data.l1.min(), fit.data.l1.max()]
    return np.linspace(min(reach), max(reach), _BAND_LENGTHS)


@dataclass(frozen=True, eq=False, repr=False)
class IncrementsBootstrap(SummedBootstrap["IncrementsFit"]):
    def band(self, lengths: ArrayLike, level: float = 0.95, *, at: At | None = None) -> pd.DataFrame:  # type: ignore[override]
        """At each length, the mean yearly growth and its interval. It uses at most 4,000 replicates."""
        lengths = as_floats("lengths", lengths).ravel()
        growth = _yearly_growth(self.fit.problem, self.predictors_at(at, BAND_CURVES), lengths[:, None])
        curve = pd.DataFrame({"length": lengths, "growth": self.fit.yearly_growth(lengths, at)})
        return curve.join(limits_along(growth, self.share(level)))


@dataclass(frozen=True, eq=False, repr=False)
class IncrementsFit(SummedFit[SummedProblem, Recaptures]):
    """The best optimum of one clock, with one set of error terms, for animals whose growth depends on covariates.

    `params` has Linf and the yearly K at the reference levels, the effects, the error terms, and last the yearly growth
    at two lengths. That is at the reference levels too, with each number at its mean.
    """

    kind, bootstrap_type = "increments", IncrementsBootstrap

    @property
    def part(self) -> IncrementsPart:
        (part,) = self.deviance().parts
        assert isinstance(part, IncrementsPart)
        return part

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(self.part.kind.terms)

    @property
    def at(self) -> tuple[float, float]:
        """The lengths at which `g_alpha` and `g_beta` are the yearly growth."""
        alpha, beta = self.part.kind.at
        return alpha, beta

    def table_of(self, points: np.ndarray) -> pd.DataFrame:
        predictors = self.problem.predictors(points, self.design_at(None))[:, 0]
        growth = (_yearly_growth(self.problem, predictors, length) for length in self.at)
        return super().table_of(points).assign(**dict(zip(SIZES[1:], growth, strict=True)))

    def yearly_growth(self, lengths: ArrayLike, at: At | None = None) -> np.ndarray:
        """The mean growth in a year of an animal of each length, with the covariates of `at`."""
        return _yearly_growth(self.problem, self.predictors_at(at), as_floats("lengths", lengths))[()]

    def predict(self, l1: ArrayLike, t1: ArrayLike, t2: ArrayLike, at: At | None = None) -> np.ndarray:  # type: ignore[override]
        """The mean growth from length l1 between two times, in decimal years."""
        problem, predictors = self.problem, self.predictors_at(at)
        first, last = (problem.reading(predictors, as_floats(name, time)) for name, time in (("t1", t1), ("t2", t2)))
        to_come = np.exp(predictors[LINF]) - as_floats("l1", l1)
        return np.asarray(-to_come * np.expm1(-problem.yearly_rate(predictors) * (last - first)))[()]

    @property
    def fitted(self) -> np.ndarray:
        """Each animal's expected growth, in the order of the rows used."""
        return self.part.means(self.points[0])[np.argsort(self.data.fixed_order)]

    @property
    def residuals(self) -> np.ndarray:
        """Observed less expected increments, over their SD, in the order of the rows used."""
        params, mean = self.params, self.fitted
        spread = np.hypot(params["s"], params.get("nu", 0) * mean.clip(0))
        return np.asarray((self.data.increment - mean - params.get("m", 0)) / spread)

    def checks(self) -> pd.DataFrame:
        free = len([name for name in self.problem.holdable if self.problem.places[name] < self.problem.shared_size])
        return checks_of(self.fitted, self.residuals, free)

    def reachable(self, name: str) -> tuple[float, float]:
        return self.deviance().reach[name] if name in ("s", *TERMS) else super().reachable(name)

    def meaning_of_bound(self, name: str, value: float) -> str:
        if name in TERMS and value == 0:
            return f"The model without {name} fits as well."
        if name == "s" and name not in self.problem.bounds:
            return "The data do not show the measurement error. Fix s, if you know it."
        return super().meaning_of_bound(name, value)

    @property
    def longest(self) -> float:
        return float(max(self.data.l1.max(), self.data.l2.max()))

    def curve_flags(self) -> Iterator[Flag]:
        yield from repeated_animals(self.data)
        yield from flags.of_linf(self, "Report yearly growth instead.", "the longest animal is")
        yield from flags.of_staircases(self)

    @property
    def headline(self) -> str:
        return f"{super().headline}; g_alpha and g_beta are yearly growth at lengths {self.at[0]:g} and {self.at[1]:g}"


@dataclass(frozen=True, eq=False)
class IncrementsEntry(SummedEntry[IncrementsFit]):
    """Its `band` is of yearly growth."""

    @classmethod
    def bands(cls, boot: CaseBootstrap, level: float) -> dict[str, pd.DataFrame]:
        assert isinstance(boot, IncrementsBootstrap)
        return {"band": boot.band(lengths_to_draw(boot.fit), level)}


@dataclass(frozen=True, eq=False, repr=False)
class IncrementsResults(SummedResults[IncrementsFit]):
    """What `analyse_tags` computes for increments with covariates, and `load` opens again."""

    kind, fit_type, entry_type = "increments", IncrementsFit, IncrementsEntry
