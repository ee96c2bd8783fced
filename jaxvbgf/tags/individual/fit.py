"""A curve of length at age, fitted to tagged animals that each have their own Linf."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from jaxvbgf.analysis import clusters
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.source import Source
from jaxvbgf.runtime.devices import host
from jaxvbgf.runtime.kernels import fetch
from jaxvbgf.summed.fit import SummedBootstrap, SummedFit
from jaxvbgf.summed.growth import LINF
from jaxvbgf.summed.part import FEW_UNITS, applied
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.summed.results import SummedResults
from jaxvbgf.summed.sources import Sources
from jaxvbgf.tags.individual.integral import likeliest_ages
from jaxvbgf.tags.individual.part import Captured
from jaxvbgf.wording import count, series

_FAR, _FAR_FOR_EACH = 22.0, 2.0  # deviance above the usual, for an animal and for each of its captures
_CLEARLY_GREW = 2.0  # standard errors
_ADULT = 0.9  # of Linf


def placed(fit: SummedFit) -> pd.DataFrame:
    """A row for each capture: its animal, its likely age, its length, and the length on the animal's own curve."""
    data = fit.data.of_type(Captured)
    assert data is not None
    part, point, problem = data.part(fit.problem), fit.points[0], fit.problem
    at_release = fetch(applied(host(), likeliest_ages, point[part.places], part.arrays))[: data.n]
    readings = problem.reading(point, np.nan_to_num(data.times))
    shares = -np.expm1(-problem.yearly_rate(point) * (at_release + readings - readings[0])) * (data.lengths > 0)
    linf, cv, error = (np.exp(point[problem.places[name]]) for name in ("Linf", "Linf_cv", "s"))
    weight = (error / (cv * linf)) ** 2
    own_linf = (np.nansum(shares * data.lengths, axis=0) + weight * linf) / (np.sum(shares**2, axis=0) + weight)
    animal, capture = np.nonzero(np.isfinite(data.times).T)
    columns = {"age": at_release + readings - readings[0], "length": data.lengths, "fitted": own_linf * shares}
    table = pd.DataFrame({name: values[capture, animal] for name, values in columns.items()})
    return table.assign(Linf=own_linf[animal]).set_axis(pd.Index(animal, name="animal")).reset_index()


def tag_flags(fit: SummedFit) -> Iterator[Flag]:
    data = fit.data.of_type(Captured)
    assert data is not None
    deviances, captures = data.part(fit.problem).of_each(host(), fit.points[0]), np.isfinite(data.times).sum(axis=0)
    excess = deviances - captures * (np.median(deviances / captures) + _FAR_FOR_EACH)
    if far := int(np.sum(excess > _FAR)):
        worst = data.lengths[: captures[np.argmax(excess)], np.argmax(excess)]
        yield Flag(
            "outliers",
            f"No curve of its own fits {count(far, 'tagged animal')}, such as that with lengths "
            f"{series(f'{length:g}' for length in worst)}. This model has no outliers, so they pull it. Check those "
            "rows.",
        )


def freedom_of_the_young(fit: SummedFit) -> float | None:
    """Where most animals were adults at release, the degrees of freedom on which K rests; otherwise None.

    Each animal counts by its share of the variance of K, in the least squares of the increments.
    """
    data, point = fit.data.of_type(Captured), fit.points[0]
    assert data is not None
    linf, rate = np.exp(point[LINF]), fit.problem.yearly_rate(point)
    if np.median(data.lengths[0]) < _ADULT * linf or fit.problem.model.rate in fit.problem.fixed:
        return None
    if data.n < FEW_UNITS:  # their random weights already make up for their number
        return None
    liberty = np.nanmax(data.times, axis=0) - data.times[0]
    by_linf, by_rate = -np.expm1(-rate * liberty), (linf - data.lengths[0]) * liberty * np.exp(-rate * liberty)
    return clusters.freedom_among(np.linalg.pinv(np.column_stack([by_rate, by_linf]))[0] ** 2)


@dataclass(frozen=True, eq=False, repr=False)
class IndividualBootstrap(SummedBootstrap):
    def share(self, level: float) -> float:
        """Resamples of a few young animals vary too little, so intervals are then widened as Student's t would be."""
        df = freedom_of_the_young(self.fit)
        return level if df is None else clusters.expanded_for(df, level)


@dataclass(frozen=True, eq=False, repr=False)
class IndividualFit(SummedFit):
    """The best optimum of one curve on the tagged animals of one group. Its Linf and K are those of length at age."""

    kind, bootstrap_type = "individual", IndividualBootstrap

    @classmethod
    def unflagged(cls, problem: SummedProblem, data: Sources, source: Source | None) -> Self:
        """A group with no known age has no t0."""
        return super().unflagged(replace(problem, origin=data.each[0].origin), data, source)

    @property
    def captures(self) -> pd.DataFrame:
        """A row for each capture, with the likely age since length 0, and the Linf and curve of its own animal."""
        return placed(self)

    def find_flags(self) -> Iterator[Flag]:
        tags = self.data.of_type(Captured)
        assert tags is not None
        if tags.recaptures.evidence_of_growth < _CLEARLY_GREW and self.problem.model.rate not in self.problem.fixed:
            yield Flag(
                "no_progression",
                "The animals grew hardly more than errors of measurement would make it seem, so they give no rate of "
                "growth and no seasons. Check the two lengths; or add younger animals, or fix K.",
            )
        yield from tag_flags(self)
        yield from super().find_flags()


@dataclass(frozen=True, eq=False, repr=False)
class IndividualResults(SummedResults[IndividualFit]):
    """What `analyse_tags` computes for individual growth, and `load` opens again."""

    kind, fit_type = "individual", IndividualFit
