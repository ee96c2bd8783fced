"""A curve of length at age, fitted to tagged animals that each have their own Linf."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxvbgf.analysis import clusters
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.parameters.growth import LINF
from jaxvbgf.summed.bootstrap import SummedBootstrap
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.summed.part import FEW_UNITS
from jaxvbgf.summed.results import SummedResults
from jaxvbgf.tags.individual.integral import likeliest_ages
from jaxvbgf.tags.individual.part import Captured, Individual
from jaxvbgf.wording import count, series

_FAR, _FAR_FOR_EACH = 22.0, 2.0  # deviance above the usual, for an animal and for each of its captures
_CLEARLY_GREW = 2.0  # standard errors
_ADULT = 0.9  # of Linf


def _tags_of(fit: SummedFit) -> tuple[Individual, np.ndarray]:
    found = fit.part_of(Individual)
    assert found is not None
    return found


def placed(fit: SummedFit) -> pd.DataFrame:
    """A row for each capture: its animal, its likely age, its length, and the length on the animal's own curve."""
    part, point = _tags_of(fit)
    data, problem, predictors = part.data, part.problem, part.predictors(point)
    at_release = part.applied(likeliest_ages, point)[: data.n]
    readings = problem.reading(predictors, np.nan_to_num(data.times))
    shares = -np.expm1(-problem.yearly_rate(predictors) * (at_release + readings - readings[0])) * (data.lengths > 0)
    linf, (cv, error) = np.exp(predictors[:, LINF]), np.exp(point[[problem.places["Linf_cv"], problem.places["s"]]])
    weight = (error / (cv * linf)) ** 2
    own_linf = (np.nansum(shares * data.lengths, axis=0) + weight * linf) / (np.sum(shares**2, axis=0) + weight)
    animal, capture = np.nonzero(np.isfinite(data.times).T)
    columns = {"age": at_release + readings - readings[0], "length": data.lengths, "fitted": own_linf * shares}
    table = pd.DataFrame({name: values[capture, animal] for name, values in columns.items()})
    return table.assign(Linf=own_linf[animal]).set_axis(pd.Index(animal, name="animal")).reset_index()


def tag_flags(fit: SummedFit) -> Iterator[Flag]:
    part, point = _tags_of(fit)
    data = part.data
    deviances, captures = part.of_each(point), np.isfinite(data.times).sum(axis=0)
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
    part, point = _tags_of(fit)
    data, predictors = part.data, part.predictors(point)
    linf, rate = np.exp(predictors[:, LINF]), fit.problem.yearly_rate(predictors)
    if np.median(data.lengths[0] / linf) < _ADULT or fit.problem.curve_names[1] in fit.problem.fixed:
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

    @property
    def captures(self) -> pd.DataFrame:
        """A row for each capture, with the likely age since length 0, and the Linf and curve of its own animal."""
        return placed(self)

    def find_flags(self) -> Iterator[Flag]:
        tags = self.data.of_type(Captured)
        assert tags is not None
        if tags.recaptures.evidence_of_growth < _CLEARLY_GREW and self.problem.curve_names[1] not in self.problem.fixed:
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
