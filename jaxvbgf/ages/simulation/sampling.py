"""The ages of simulated fish."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxvbgf.errors import InputError, whole_number
from jaxvbgf.resampling import draws
from jaxvbgf.simulation.keys import MOST_FISH, months_of, number_within, numbers_within

KEYS: tuple[str, ...] = (
    "n",
    "visits_per_year",
    "months",
    "ages",
    "min_age",
    "max_age",
    "mortality",
    "ageing_error",
    "miscount",
)
KEYS += ("min_length", "length_bins", "aged_per_bin")
LISTS = ("months", "ages")  # one list is one value; only a list of lists is a factor
_OLDEST = 1000


@dataclass(frozen=True, eq=False)
class Sampling:
    """n fish from a list of ages, or spread uniformly over a span if there is no list."""

    n: int
    ages: np.ndarray | None
    span: tuple[float, float]
    mortality: float
    ageing_error: float
    miscount: float
    min_length: float | None = None  # shorter fish are thrown back, and others caught in their place
    length_bins: float | None = None  # the width of the classes; n is then the fish measured
    aged_per_bin: int = 0

    @classmethod
    def of(cls, given: Mapping[str, Any], ages_of_fit: np.ndarray | None) -> "Sampling":
        """Check one scenario's [sampling]. `ages_of_fit` are those of a fit that serves as the truth."""
        kinds = [key for key in ("visits_per_year", "months", "ages") if key in given]
        limits = [key for key in ("min_age", "max_age") if key in given]
        if len(kinds) > 1 or ("ages" in kinds and limits):
            first, second = [*kinds, *limits][:2]
            raise InputError(f"sampling.{first} and sampling.{second} each set the ages. Keep one of them.")
        if ("length_bins" in given) != ("aged_per_bin" in given):
            raise InputError("sampling.length_bins and sampling.aged_per_bin go together. Give both, or neither.")
        if "length_bins" in given and "min_length" in given:
            raise InputError("sampling.length_bins and sampling.min_length cannot be allowed for at once. Keep one.")
        ages: np.ndarray | None = None
        if "ages" in kinds or (ages_of_fit is not None and not kinds and not limits):
            ages = numbers_within("sampling.ages", given["ages"], 0, _OLDEST) if kinds else ages_of_fit
            assert ages is not None
            span, n = (float(ages[0]), float(ages[-1])), given.get("n", len(ages))
        else:
            for key in ("n", "max_age"):
                if key not in given:
                    raise InputError(f"sampling.{key} is missing. Give it, or list the ages in sampling.ages.")
            low = number_within("sampling.min_age", given.get("min_age", 0), 0, _OLDEST)
            span = (low, number_within("sampling.max_age", given["max_age"], 0, _OLDEST))
            n = given["n"]
            if span[1] <= low:
                raise InputError("sampling.max_age must be above sampling.min_age. Raise the one or lower the other.")
            ages = _visits(given, *span) if kinds else None
        return cls(
            whole_number("sampling.n", n, 2, MOST_FISH),
            ages,
            span,
            number_within("sampling.mortality", given.get("mortality", 0), 0, 100),
            number_within("sampling.ageing_error", given.get("ageing_error", 0), 0, 100),
            number_within("sampling.miscount", given.get("miscount", 0), 0, 1),
            number_within("sampling.min_length", given["min_length"], 0, 1e100) if "min_length" in given else None,
            number_within("sampling.length_bins", given["length_bins"], 1e-6, 1e100)
            if "length_bins" in given
            else None,
            whole_number("sampling.aged_per_bin", given["aged_per_bin"], 1, MOST_FISH) if "length_bins" in given else 0,
        )

    @property
    def distinct(self) -> int:
        """About how many distinct ages a data set has."""
        return self.n if self.ages is None or self.ageing_error else min(len(np.unique(self.ages)), self.n)

    @property
    def shares_ages(self) -> bool:
        """Whether every data set has the same fish of each age."""
        by_chance = self.mortality or self.ageing_error or self.miscount or self.length_bins
        return self.ages is not None and self.min_length is None and not by_chance

    def aged(self, lengths: np.ndarray, keys: np.ndarray) -> np.ndarray:
        """[data set, fish]: which were aged, a random few in each length class."""
        if self.length_bins is None:
            return np.ones((1, self.n), bool)
        classes, place = np.floor(lengths / self.length_bins), np.arange(self.n)
        order = np.lexsort((draws.bits(keys[:, None], place), classes), axis=1)
        new_class = np.diff(np.take_along_axis(classes, order, axis=1), axis=1, prepend=-np.inf) > 0
        aged = np.empty(lengths.shape, bool)
        rank = place - np.maximum.accumulate(np.where(new_class, place, 0), axis=1)
        np.put_along_axis(aged, order, rank < self.aged_per_bin, axis=1)
        return aged

    def draw(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """True and recorded ages, [data set, fish], or one row where all data sets share it."""
        fish = np.arange(self.n)
        if self.ages is None:
            true = draws.surviving(draws.uniforms(keys, 0, self.n), *self.span, self.mortality)
        elif self.mortality or self.min_length is not None:
            alive = np.cumsum(np.exp(-self.mortality * (self.ages - self.ages[0])))
            true = self.ages[np.searchsorted(alive, draws.uniforms(keys, 0, self.n) * alive[-1])]
        else:
            true = self.ages[(2 * fish + 1) * len(self.ages) // (2 * self.n)][None]
        recorded = true
        if self.miscount:
            u = draws.uniforms(keys, 1, self.n)
            recorded = recorded + np.where(
                u >= self.miscount, 0, np.where((u < self.miscount / 2) & (true >= 1), -1, 1)
            )
            recorded = np.round(recorded, 12)  # so that it ties with the same visit a year on
        if self.ageing_error:
            recorded = np.abs(recorded + self.ageing_error * draws.normals(keys, 2, self.n))
        return true, recorded


def _visits(given: Mapping[str, Any], low: float, high: float) -> np.ndarray:
    if "months" not in given:
        visits = whole_number("sampling.visits_per_year", given["visits_per_year"], 1, 366)
        return low + np.arange(math.floor((high - low) * visits + 1e-9) + 1) / visits
    months = months_of(given["months"])
    ages = (np.arange(math.floor(low), math.ceil(high))[:, None] + (months - 0.5) / 12).ravel()
    ages = ages[(ages >= low) & (ages <= high)]
    if not len(ages):
        raise InputError("None of sampling.months falls between min_age and max_age. Widen the ages.")
    return ages
