"""The fish of one group, with the columns that their growth depends on."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from jaxvbgf.ages.samples.factors import Covariates
from jaxvbgf.ages.samples.fish import MOST_EXPANDED
from jaxvbgf.ages.samples.readings import first_of
from jaxvbgf.ages.samples.sample import LengthClasses, Sample
from jaxvbgf.ages.samples.stratification import stratified_by_length
from jaxvbgf.analysis.outliers import RowNames
from jaxvbgf.errors import InputError
from jaxvbgf.samples.groups import Label
from jaxvbgf.samples.observed import Observed
from jaxvbgf.wording import count, fish_counted, option


class MeasuredFish(NamedTuple):
    """All that were measured, of which some in each length class were aged."""

    edges: np.ndarray  # of the classes
    counts: np.ndarray  # [cluster, class]; with no clusters, one row

    @classmethod
    def of(cls, sample: Sample) -> Self | None:
        if (classes := sample.length_classes) is None:
            return None
        if sample.cluster is None:
            return cls(classes.edges, classes.measured[None])
        if sample.measured_by_cluster is None:
            raise InputError(
                f"A cluster is drawn with its unaged fish, so every measured fish needs a label in "
                f"{sample.cluster_name!r}, and every cluster its measured fish. Add those, or leave out "
                f"{option('cluster')}."
            )
        return cls(classes.edges, sample.measured_by_cluster)

    @property
    def classes(self) -> LengthClasses:
        return LengthClasses(self.edges, self.counts.sum(axis=0))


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
    # How they were sampled.
    min_length: np.ndarray | None = None  # these three are as in `Sample`
    cluster: np.ndarray | None = None
    cluster_name: str | None = None
    measured_fish: MeasuredFish | None = None
    unlike_the_unaged: str | None = None  # the message of `length_stratified`, if it is due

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
        shared: tuple[str, ...] = (
            "group",
            "age_name",
            "length_name",
            "individual",
            "individual_name",
            "annuli",
            "row_names",
        )
        shared += ("min_length", "cluster", "cluster_name")
        fish = cls(
            sample.age,
            sample.length,
            weight,
            sample.covariates or Covariates(),
            **{name: getattr(sample, name) for name in shared},
            measured_fish=MeasuredFish.of(sample),
            unlike_the_unaged=stratified_by_length(sample),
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
    def is_surveyed(self) -> bool:
        """Whether they are no simple random sample, so that what is known comes from a `Survey`."""
        return self.cluster is not None or self.measured_fish is not None

    def sampling_in_words(self) -> Iterator[str]:
        if self.cluster is not None:
            yield f"in {count(len(np.unique(self.cluster)), 'cluster')} of {self.cluster_name}"
        if self.measured_fish is not None:
            yield f"aged by length class, from {self.measured_fish.counts.sum():,} measured fish"
        if self.min_length is not None:
            yield "kept above a minimum length"

    def without_clusters(self) -> Self:
        measured = self.measured_fish and MeasuredFish(
            self.measured_fish.edges, self.measured_fish.classes.measured[None]
        )
        return replace(self, cluster=None, cluster_name=None, measured_fish=measured)

    @property
    def truncation_keys(self) -> list[np.ndarray]:
        """What fish must share, beside their curve and age, to have the same chance of passing their limit."""
        return [] if self.min_length is None else [np.maximum(self.min_length, -1), self.weight]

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
        table = pd.DataFrame({**labels, **self.covariates.numbers, **self.columns, **read})
        if self.min_length is not None:
            table["min_length"] = np.where(np.isfinite(self.min_length), self.min_length, np.nan)
        return table

    def take(self, rows: np.ndarray) -> Self:
        return replace(super().take(rows), covariates=self.covariates.take(rows))

    def ordered(self) -> Self:
        """By labels, covariates and then age, so that the fish of a cell lie together."""
        read = () if self.readings is None else self.readings.T
        clusters = () if self.cluster is None else (self.cluster,)
        keys = [*self.covariates.arrays, self.age, *self.truncation_keys, self.length, self.weight, *read, *clusters]
        return self.take(np.lexsort(keys[::-1]))
