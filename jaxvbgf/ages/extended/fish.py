"""The fish of one group, with the columns that their growth depends on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jaxvbgf.ages.samples.fish import MOST_EXPANDED
from jaxvbgf.ages.samples.readings import first_of
from jaxvbgf.ages.samples.sample import LengthClasses, Sample
from jaxvbgf.ages.samples.stratification import stratified_by_length
from jaxvbgf.analysis.outliers import RowNames
from jaxvbgf.errors import InputError
from jaxvbgf.parameters.origin import Start
from jaxvbgf.samples.covariates.factors import Covariates, Factor
from jaxvbgf.samples.groups import Label
from jaxvbgf.summed.sources import OneSource
from jaxvbgf.wording import count, fish_counted, option

_SELDOM_GIVEN = ("visit", "noticed_haul", "noticed_haul_name", "random_effect", "chosen_error", "choice")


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
class ExtendedFish(OneSource):
    """The likelihood allows for the units, so to the shared code the lengths are independent."""

    kind, measured, noun = "ages", ("age", "length", "weight"), "length"

    age: np.ndarray
    length: np.ndarray
    weight: np.ndarray
    covariates: Covariates = field(default_factory=Covariates)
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
    visit: np.ndarray | None = None  # these three are as in `Sample`
    noticed_haul: np.ndarray | None = None
    noticed_haul_name: str | None = None
    random_effect: str | None = None  # the name of its unit, whose codes are among the `covariates`
    # What `auto` chose for them.
    chosen_error: str | None = None
    choice: str | None = None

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
        shared = ["group", "age_name", "length_name", "individual", "individual_name", "annuli", "row_names"]
        shared += ["min_length", "cluster", "cluster_name", "visit", "noticed_haul", "noticed_haul_name"]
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
        if sample.unit is not None and sample.unit_name:
            fish = fish.with_random_effect(sample.unit, sample.unit_name)
        if read := sample.readings:
            fish = replace(fish, readings=read.values, readers=read.readers, per_year=read.per_year)
        return fish if sample.count is None else fish.take(np.arange(fish.n).repeat(sample.count))

    def stored(self) -> dict[str, object]:
        stored = {name: value for name, value in super().stored().items() if name != "row_names"}
        stored = {name: value for name, value in stored.items() if value is not None or name not in _SELDOM_GIVEN}
        return stored | {"measured_fish": self.measured_fish and self.measured_fish._asdict()}

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        fish = super().restored({**stored, "readers": tuple(stored.get("readers", ()))})
        codes = {name: getattr(fish, name) for name in ("individual", "row", "cluster", "visit", "noticed_haul")}
        changes: dict[str, Any] = {
            name: values.astype(np.int64) for name, values in codes.items() if values is not None
        }
        if measured := stored.get("measured_fish"):
            edges, counts = np.array(measured["edges"], np.float64), np.array(measured["counts"], np.int64)
            changes["measured_fish"] = MeasuredFish(edges, counts)
        return replace(fish, **changes)

    @property
    def offset_factor(self) -> str | None:
        """The name among the `covariates` of the units of the random effect."""
        return self.random_effect and f"{self.random_effect} (random effect)"

    def with_random_effect(self, labels: np.ndarray | None, name: str | None) -> Self:
        """In the place of any that they have. With no labels, they have none."""
        factors = {key: factor for key, factor in self.covariates.factors.items() if key != self.offset_factor}
        fish = replace(self, random_effect=None if labels is None else name)
        if labels is not None and fish.offset_factor:
            present, codes = np.unique(labels, return_inverse=True)
            factors[fish.offset_factor] = Factor(codes, tuple(range(1, len(present) + 1)))
        return replace(fish, covariates=Covariates(self.covariates.numbers, factors))

    def with_units_drawn_whole(self, *, misread: bool) -> Self:
        """Misread ages cannot be simulated, so the units of their random effect are clusters too."""
        if not misread or self.offset_factor is None or self.cluster is not None or self.is_weighted:
            return self
        return replace(self, cluster=self.covariates.factors[self.offset_factor].codes, cluster_name=self.random_effect)

    @property
    def start(self) -> Start:
        return Start.T0

    @property
    def long_fish(self) -> float:
        return float(np.quantile(self.length, 0.99))

    @property
    def known_ages(self) -> np.ndarray:
        return self.age

    @property
    def is_weighted(self) -> bool:
        return self.measured_fish is not None

    @property
    def counted_as(self) -> float:
        """What their class weights sum to."""
        return self.n

    def zero_for(self, linf: float, rate: float) -> float:
        """The age at length 0 that suits the shorter fish, on a curve with no seasons."""
        short = self.length <= np.quantile(self.length, 0.4)
        return float(np.median(self.age[short] + np.log1p(-np.minimum(self.length[short] / linf, 0.95)) / rate))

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
        labels = {
            "unit" if name == self.offset_factor else name: np.array(factor.levels, object)[factor.codes]
            for name, factor in self.covariates.factors.items()
        }
        read = {} if self.readings is None else dict(zip(self.readers, self.readings.T, strict=True))
        table = pd.DataFrame({**labels, **self.covariates.numbers, **self.columns, **read})
        if self.min_length is not None:
            table["min_length"] = np.where(np.isfinite(self.min_length), self.min_length, np.nan)
        return table

    @property
    def fixed_order(self) -> np.ndarray:
        """By labels, covariates and then age, so that the fish of a cell lie together."""
        read = () if self.readings is None else self.readings.T
        clusters = () if self.cluster is None else (self.cluster,)
        keys = [*self.covariates.arrays, self.age, *self.truncation_keys, self.length, self.weight, *read, *clusters]
        return np.lexsort(keys[::-1])

    def ordered(self) -> Self:
        return self.take(self.fixed_order)
