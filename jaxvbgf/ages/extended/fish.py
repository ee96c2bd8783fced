"""The fish of one group, with the columns that their growth depends on."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from jaxvbgf.ages.samples.factors import Covariates
from jaxvbgf.ages.samples.fish import MOST_EXPANDED
from jaxvbgf.ages.samples.readings import first_of
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.analysis.outliers import RowNames
from jaxvbgf.errors import InputError
from jaxvbgf.samples.groups import Label
from jaxvbgf.samples.observed import Observed
from jaxvbgf.wording import fish_counted, option


@dataclass(frozen=True, eq=False)
class ExtendedFish(Observed):
    """The likelihood allows for the units, so to the shared code the lengths are independent."""

    measured, noun = ("age", "length", "weight"), "length"

    age: np.ndarray
    length: np.ndarray
    weight: np.ndarray
    covariates: Covariates
    group: dict[str, Label] = field(default_factory=dict)
    age_name: str = "age"
    length_name: str = "length"
    individual: np.ndarray | None = None  # these three are as in `Sample`
    individual_name: str | None = None
    annuli: str | None = None
    readings: np.ndarray | None = None  # these three are as in `Readings`
    readers: tuple[str, ...] = ()
    per_year: float = 1.0
    row: np.ndarray | None = None  # each fish's place among those that `row_names` names
    row_names: RowNames | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "row_names": None}

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """A row with a count becomes that many fish."""
        if sample.count is not None and sample.count.sum() > 10 * MOST_EXPANDED:
            raise InputError(
                f"For this model, a group may have at most {10 * MOST_EXPANDED:,} fish; {option('count')} gives "
                f"{sample.count.sum():,}. If those are numbers raised to the catch, give the fish that were aged."
            )
        weight = np.ones(len(sample.age)) if sample.weights is None else sample.weights
        shared = ("group", "age_name", "length_name", "individual", "individual_name", "annuli", "row_names")
        fish = cls(
            sample.age,
            sample.length,
            weight,
            sample.covariates or Covariates(),
            **{n: getattr(sample, n) for n in shared},
        )
        fish = replace(fish, row=np.arange(fish.n))
        if read := sample.readings:
            fish = replace(fish, readings=read.values, readers=read.readers, per_year=read.per_year)
        return fish if sample.count is None else fish.take(np.arange(fish.n).repeat(sample.count))

    @property
    def pooled(self) -> Sample:
        """For one curve through them all."""
        return Sample(self.age, self.length, self.weight, annuli=self.annuli)

    @property
    def since_birthday(self) -> np.ndarray:
        """The part of each age that is from the capture date, and so is not misread."""
        assert self.readings is not None
        return np.round(self.age - first_of(self.readings) / self.per_year, 12)

    @property
    def animals(self) -> int:
        return self.n if self.individual is None else len(np.unique(self.individual))

    @property
    def counted(self) -> str:
        return fish_counted(self.n, self.animals)

    @property
    def table(self) -> pd.DataFrame:
        labels = {name: np.array(own.levels, object)[own.codes] for name, own in self.covariates.factors.items()}
        read = {} if self.readings is None else dict(zip(self.readers, self.readings.T, strict=True))
        return pd.DataFrame({**labels, **self.covariates.numbers, **self.columns, **read})

    def take(self, rows: np.ndarray) -> Self:
        return replace(super().take(rows), covariates=self.covariates.take(rows))

    def ordered(self) -> Self:
        """By labels, covariates and then age, so that the fish of a cell lie together."""
        read = () if self.readings is None else self.readings.T
        return self.take(np.lexsort([*self.covariates.arrays, *self.columns.values(), *read][::-1]))
