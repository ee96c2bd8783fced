"""Aged fish as a part of a deviance, for a joint fit.

A length is normal about the curve, with a variance that has a constant part and a part in proportion to length squared.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.ages.samples.fish import MOST_EXPANDED
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.errors import InputError
from jaxvbgf.models.base import Parameter, Range, stack
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.draws import gamma
from jaxvbgf.runtime.elementary import exp, log, normal_law
from jaxvbgf.runtime.kernels import padded, roomy
from jaxvbgf.summed.growth import OF_THE_CURVE, Form, Growth
from jaxvbgf.summed.part import Drawn, Part, Scored, by_scores
from jaxvbgf.summed.problem import SummedProblem
from jaxvbgf.summed.sources import OneSource
from jaxvbgf.wording import option

_PARAMETERS = (
    Parameter("aged_sd", "the constant part of the SD of length at age", 0, positive=True),
    Parameter("aged_cv", "its part in proportion to length", 0.001, 1, positive=True),
)
_NORMAL = "Length at age was normal, with a variance of aged_sd² + (aged_cv·mean)²."
_WEIGHTED = (
    "Each aged fish was weighted by the number measured in its length class over the number aged in it, with the "
    "weights scaled to sum to their effective number."
)


class _Fish(NamedTuple):
    age: np.ndarray
    length: np.ndarray
    weight: np.ndarray
    limit: np.ndarray
    form: Form


def _terms(x: Sequence[Array], fish: _Fish) -> Array:
    growth, (sd, cv) = Growth.of(list(x), fish.form), x[OF_THE_CURVE:]
    mean = growth.length(growth.reading(jnp.asarray(fish.age)) - growth.zero)
    variance = (exp(2 * sd) + exp(2 * cv) * mean**2) / fish.weight
    kept, _ = normal_law((mean - fish.limit) / jnp.sqrt(variance))
    return (fish.length - mean) ** 2 / variance + log(2 * math.pi * variance * kept**2)


def _scoring(x: Array, fish: _Fish, drawn: Mapping[str, Array]) -> Scored:
    return by_scores(_terms, x, fish, drawn["copies"])


@dataclass(frozen=True, eq=False)
class Aged(OneSource):
    """An observation is a length at an age, and its unit the haul or the fish that it shares with others, if any."""

    kind, noun, origin, own_parameters = "ages", "aged fish", "t0", _PARAMETERS

    age: np.ndarray
    length: np.ndarray
    weight: np.ndarray
    limit: np.ndarray  # below which it would not have been sampled
    unit: np.ndarray
    unit_name: str | None = None
    # Where fish were chosen for ageing by length class: each one's class, and how many were measured in that.
    stratum: np.ndarray | None = None
    measured_in_class: np.ndarray | None = None
    row: np.ndarray | None = None  # of the table, among those used

    @classmethod
    def of(cls, sample: Sample, scale: float = 1.0) -> Self:
        count = np.ones(len(sample.age), int) if sample.count is None else sample.count
        if count.sum() > MOST_EXPANDED:
            raise InputError(
                f"A joint fit takes at most {MOST_EXPANDED:,} aged fish, and there are {count.sum():,}. If "
                f"{option('count')} gives numbers raised to the catch, give the fish that were aged."
            )
        weight = np.ones(len(count)) if sample.weights is None else sample.weights
        limit = np.full(len(count), -np.inf) if sample.min_length is None else sample.min_length
        rows = np.lexsort((limit, weight, sample.length, sample.age))
        rows = rows.repeat(count[rows])
        named = [(sample.cluster, sample.cluster_name), (sample.unit, sample.unit_name)]
        named.append((sample.individual, sample.individual_name))
        unit, name = next(
            ((codes[rows], name) for codes, name in named if codes is not None), (np.arange(len(rows)), None)
        )
        columns = sample.age[rows], scale * sample.length[rows], weight[rows], scale * limit[rows]
        fish = cls(*columns, 1.0 * np.unique(unit, return_inverse=True)[1], name, row=1.0 * rows)
        if (classes := sample.length_classes) is None:
            return fish
        if name is not None:
            raise InputError(
                f"With {option('length_bins')} single fish are drawn within each class, and these share units of "
                f"{name}. Leave out the one or the other."
            )
        stratum = classes.index(sample.length[rows])
        measured = 1.0 * classes.measured[stratum]
        return replace(fish, stratum=1.0 * np.unique(stratum, return_inverse=True)[1], measured_in_class=measured)

    @property
    def true_likelihood(self) -> bool:  # type: ignore[override]
        return self.stratum is None

    @property
    def method(self) -> str:  # type: ignore[override]
        return _NORMAL if self.stratum is None else f"{_NORMAL} {_WEIGHTED}"

    @functools.cached_property
    def sampling_weights(self) -> np.ndarray:
        """They sum to Kish's effective number of fish, so that unequal ones do not outvote the other kinds of data."""
        if self.stratum is None or self.measured_in_class is None:
            return np.ones(self.n)
        stands_for = self.measured_in_class / np.bincount(stratum := self.stratum.astype(int))[stratum]
        return stands_for * stands_for.sum() / (stands_for @ stands_for)

    def part(self, problem: SummedProblem) -> "AgedPart":
        return AgedPart(problem, self)

    @property
    def long_fish(self) -> float:
        return float(np.quantile(self.length, 0.99))

    @property
    def oldest(self) -> float:
        return float(self.age.max())

    @property
    def n(self) -> int:
        return len(self.age)

    def units(self) -> np.ndarray:
        return self.unit.astype(int)

    @property
    def drawn(self) -> str:
        if self.stratum is not None:
            return "aged fish (within length classes, whose sizes were drawn too)"
        return f"aged fish (whole units of {self.unit_name})" if self.unit_name else "aged fish"

    @property
    def counted(self) -> str:
        return f"{self.n:,} lengths at age"

    def zero_for(self, linf: float, rate: float) -> float:
        """The age at length 0 that suits the shorter fish, on a curve with no seasons."""
        short = self.length <= np.quantile(self.length, 0.4)
        return float(np.median(self.age[short] + np.log1p(-np.minimum(self.length[short] / linf, 0.95)) / rate))


@dataclass(frozen=True, eq=False)
class AgedPart(Part[Aged]):
    terms = staticmethod(_terms)
    scoring = staticmethod(_scoring)
    flat = ("aged_sd", "aged_cv")

    @property
    def room(self) -> int:
        return max(roomy(self.data.n), 128)

    @property
    def rows(self) -> np.ndarray | None:
        return self.data.row

    @functools.cached_property
    def arrays(self) -> _Fish:
        data, rows = self.data, np.minimum(np.arange(self.room), self.data.n - 1)
        limit = np.maximum(data.limit[rows], -1e6 * data.long_fish)
        return _Fish(data.age[rows], data.length[rows], data.weight[rows], limit, self.problem.form)

    @property
    def _typical_sd(self) -> float:
        return self.data.long_fish * math.sqrt(np.median(self.data.weight))

    def limits(self) -> dict[str, Range]:
        """With no floor under the SD, a curve through 0 at the youngest age could have any likelihood."""
        long_fish, sd = self.data.long_fish, self._typical_sd
        return {
            "Linf": (long_fish / 4, 20 * long_fish),
            self.problem.model.rate: (0.005, 20),
            "aged_sd": (sd / 500, sd),
        }

    def obstacle(self) -> str | None:
        if len(np.unique(self.data.age)) < 3 or self.data.n < 10:
            return "The aged fish are under ten, or of under three ages. Add fish of other ages."
        return None

    def why_no_seasons(self) -> str | None:
        if len(np.unique(np.floor(12 * (self.data.age % 1) + 1e-6))) < 3:
            return "The ages fall at too few times of year to show a season. Give capture dates, or use typical."
        return None

    def with_copies(self, copies: np.ndarray) -> Drawn:
        return {"copies": super().with_copies(copies)["copies"] * padded(self.data.sampling_weights, self.room)}

    def resampled(self, keys: np.ndarray, estimate: np.ndarray) -> Drawn:
        """By length class: first how many were measured in each, and then which were aged."""
        if self.data.stratum is None or self.data.measured_in_class is None:
            return super().resampled(keys, estimate)
        stratum = self.data.stratum.astype(int)
        measured = self.data.measured_in_class[np.unique(stratum, return_index=True)[1]]
        tally, drawn = draws.one_fewer_in_each(keys, stratum)
        return self.with_copies(
            tally * (gamma(keys, 1, measured) / measured * np.bincount(stratum) / drawn)[:, stratum]
        )

    def unpadded(self, terms: np.ndarray) -> np.ndarray:
        return super().unpadded(terms) * self.data.sampling_weights

    def curves(self) -> np.ndarray:
        linf = self.data.long_fish * np.array([0.9, 1, 1.5, 0.9, 1, 1.5])
        rate = np.array([6, 3, 1, 3, 1.5, 0.5]) / max(self.data.oldest, 0.1)
        return stack(np.log(linf), np.log(rate), [*map(self.data.zero_for, linf, rate)])

    def starts(self, curve: np.ndarray, zero: float) -> list[list[float]]:
        return [[math.log(0.04 * self._typical_sd), math.log(0.1)]]
