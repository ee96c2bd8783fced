"""The aged fish of a joint fit. They differ from those of `fit` in their units of resampling and their weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from jaxvbgf.ages.extended.fish import ExtendedFish, MeasuredFish
from jaxvbgf.ages.samples.fish import MOST_EXPANDED
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError
from jaxvbgf.moved import State
from jaxvbgf.wording import option

_IF_GIVEN = ("readings", "cluster", "cluster_name", "random_effect", "chosen_error", "choice")


@dataclass(frozen=True, eq=False)
class Aged(ExtendedFish):
    """An observation is a length at an age, and its unit the haul or the fish that it shares with others, if any."""

    noun = "aged fish"

    unit: np.ndarray | None = None
    unit_name: str | None = None

    @classmethod
    def of(cls, sample: Sample, scale: float = 1.0, *, fits_offsets: bool = False, varying: Sequence[str] = ()) -> Self:
        """A random effect is only drawn whole, unless the fit `fits_offsets`."""
        if sample.count is not None and sample.count.sum() > MOST_EXPANDED:
            raise InputError(
                f"A joint fit takes at most {MOST_EXPANDED:,} aged fish, and there are {sample.count.sum():,}. If "
                f"{option('count')} gives numbers raised to the catch, give the fish that were aged."
            )
        fish = super().of(sample)._scaled(scale)
        unit, name = fish._whole_units(varying)
        if not fits_offsets:
            fish = fish.with_random_effect(None, None)
        if unit is not None and fish.is_weighted and fish.cluster is None:
            raise InputError(
                f"With {option('length_bins')} single fish are drawn within each class, and these share units of "
                f"{name}. Name those with {option('cluster')}."
            )
        return replace(fish, unit=unit, unit_name=name, group={}).ordered()

    def _scaled(self, scale: float) -> Self:
        measured = self.measured_fish and MeasuredFish(scale * self.measured_fish.edges, self.measured_fish.counts)
        limits = None if self.min_length is None else scale * self.min_length
        return replace(self, length=scale * self.length, min_length=limits, measured_fish=measured)

    def _whole_units(self, varying: Sequence[str]) -> tuple[np.ndarray | None, str | None]:
        """The clusters; or else the coarsest units of which each has its own growth; or else repeated fish."""
        if self.cluster is not None:
            return self.cluster, self.cluster_name
        factors = {name: self.covariates.factors[name] for name in varying}
        if self.random_effect and self.offset_factor:
            factors[self.random_effect] = self.covariates.factors[self.offset_factor]
        if factors:
            name = min(factors, key=lambda name: len(factors[name].levels))
            return factors[name].codes, name
        if self.individual is not None:
            return np.unique(self.individual, return_inverse=True)[1], self.individual_name
        return None, None

    @property
    def fixed_order(self) -> np.ndarray:
        if self.covariates.arrays or self.readings is not None:
            return super().fixed_order
        return np.lexsort((self._limits, self.weight, self.length, self.age))

    @property
    def _limits(self) -> np.ndarray:
        return np.full(self.n, -np.inf) if self.min_length is None else self.min_length

    def units(self) -> np.ndarray:
        return np.arange(self.n) if self.unit is None else self.unit

    @cached_property
    def _classes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each fish, the number of its length class among those with aged fish, and how many that has in all."""
        assert self.measured_fish is not None
        index = self.measured_fish.classes.index(self.length)
        return np.unique(index, return_inverse=True)[1], self.measured_fish.classes.measured[index]

    @property
    def counted_as(self) -> float:
        """Kish's effective number, so that unequal weights do not outvote the other kinds of data."""
        if self.measured_fish is None:
            return self.n
        stratum, measured = self._classes
        stands_for = measured / np.bincount(stratum)[stratum]
        return float(stands_for.sum() ** 2 / (stands_for @ stands_for))

    @property
    def drawn(self) -> str:
        if self.unit_name:
            return f"aged fish (whole units of {self.unit_name})"
        return "aged fish (within length classes, whose sizes were drawn too)" if self.is_weighted else "aged fish"

    @property
    def counted(self) -> str:
        return f"{self.n:,} lengths at age"

    # The fields of its JSON are those of version 1, and more only where a fit needs them.

    def stored(self) -> dict[str, object]:
        stratum, measured = self._classes if self.is_weighted else (None, None)
        stored = {"age": self.age, "length": self.length, "weight": self.weight, "limit": self._limits}
        more: dict[str, object] = {
            "unit": self.units(),
            "unit_name": self.unit_name,
            "stratum": stratum,
            "measured_in_class": measured,
        }
        every = super().stored()
        if self.needs_version_2:
            wanted = (*_IF_GIVEN, "readers", "per_year", "covariates", "measured_fish")
            more |= {name: every[name] for name in wanted if every.get(name) is not None}
        return {**stored, **more, "row": self.row}

    @property
    def needs_version_2(self) -> bool:
        has_both_designs = self.is_weighted and self.cluster is not None
        return bool(self.covariates.arrays or self.readers or self.choice or has_both_designs)

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        found = dict(stored)
        limit, stratum, measured = (found.pop(name, None) for name in ("limit", "stratum", "measured_in_class"))
        unit = np.array(found.pop("unit"), np.int64)
        fish = super().restored(found)
        limits = np.array(limit, np.float64)
        fish = replace(
            fish, unit=unit if fish.unit_name else None, min_length=limits if (limits > -np.inf).any() else None
        )
        if stratum is None or fish.measured_fish is not None:
            return fish
        stratum = np.array(stratum, np.int64)
        shortest = [fish.length[stratum == number].min() for number in range(stratum.max() + 1)]
        counts = np.array(measured, np.int64)[np.unique(stratum, return_index=True)[1]]
        return replace(fish, measured_fish=MeasuredFish(np.array([*shortest, fish.length.max()]), counts[None]))

    def __getstate__(self) -> State:
        return {one.name: getattr(self, one.name) for one in fields(self)} | {"row_names": None}

    def __setstate__(self, state: State) -> None:
        if "limit" in state:  # earlier pickles have the fields of the files
            state = vars(self.restored({name: value for name, value in state.items() if name != "sampling_weights"}))
        self.__dict__.update(state)
