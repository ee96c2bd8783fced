"""Tagged animals that were caught again, as arrays."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from jaxvbgf.parameters.origin import Start
from jaxvbgf.samples.covariates.factors import Covariates
from jaxvbgf.samples.groups import Label
from jaxvbgf.summed.sources import OneSource
from jaxvbgf.wording import count

FIRST_CALENDAR_YEAR = 1700  # smaller decimal years count from the start of a study


def counted(recaptures: int, animals: int) -> str:
    """Such as "60 recaptures of 15 animals"; or "60 recaptures", if each is of another."""
    of_animals = f" of {count(animals, 'animal')}" if animals < recaptures else ""
    return count(recaptures, "recapture") + of_animals


def _date(time: float) -> str:
    """A decimal year as a date, if it is of the calendar."""
    if not FIRST_CALENDAR_YEAR <= time < datetime.MAXYEAR:
        return f"year {time:.2f}"
    start, end = (datetime.date(math.floor(time) + later, 1, 1) for later in (0, 1))
    return (start + datetime.timedelta(round(time % 1 * (end - start).days))).isoformat()


@dataclass(frozen=True, eq=False)
class Recaptures(OneSource):
    """The recaptures of one group, in the order of the input. Times are in years."""

    kind, measured, noun = "increments", ("l1", "l2", "t1", "t2"), "recapture"

    l1: np.ndarray
    l2: np.ndarray
    t1: np.ndarray  # unless it is `dated`, only its distance from t2 means anything
    t2: np.ndarray
    dated: bool  # whether the times' fractions are times of year
    group: dict[str, Label] = field(default_factory=dict)
    animal: np.ndarray | None = None  # a code for the animal of each recapture, if a column identifies them
    identifier: tuple[str, ...] = ()  # that column, or those columns
    by_animal: bool = False  # False if it was only noticed, so that recaptures are still taken as independent
    age: np.ndarray | None = None  # in years, at t1; NaN where it is unknown
    covariates: Covariates | None = None  # those of the row of its release

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        found = super().restored({**stored, "identifier": tuple(stored["identifier"])})
        return found if found.animal is None else replace(found, animal=found.animal.astype(np.int64))

    @property
    def start(self) -> Start:
        return Start.UNKNOWN

    @property
    def long_fish(self) -> float:
        return float(np.quantile(np.maximum(self.l1, self.l2), 0.99))

    @property
    def individuals(self) -> int:
        """How many animals were recaptured."""
        return len(self.l1 if self.animal is None else np.unique(self.animal))

    @property
    def repeated(self) -> bool:
        return self.individuals < len(self.l1)

    @property
    def drawn(self) -> str:
        return "recaptures" if self.repeated and not self.by_animal else "animals"

    def units(self) -> np.ndarray:
        """For each recapture, the number of its animal. It depends on neither the labels nor the order of the rows."""
        if self.animal is None or not (self.by_animal and self.repeated):
            return np.arange(len(self.l1))
        _, rank = np.unique(np.column_stack([self.l1, self.t1, self.t2, self.l2]), axis=0, return_inverse=True)
        _, animal = np.unique(self.animal, return_inverse=True)
        least = np.full(animal.max() + 1, len(rank))
        np.minimum.at(least, animal, rank)
        return np.argsort(np.lexsort((np.bincount(animal, rank), least)))[animal]

    @property
    def counted(self) -> str:
        return counted(len(self.l1), self.individuals)

    @property
    def described(self) -> str:
        """Those counts, and the span of the dates."""
        return self.counted + (f", from {' to '.join(self.span)}" if self.span else "")

    @property
    def span(self) -> tuple[str, str] | None:
        """The dates of the first release and of the last recapture, if there are dates."""
        return (_date(self.t1.min()), _date(self.t2.max())) if self.dated else None

    @property
    def increment(self) -> np.ndarray:
        return self.l2 - self.l1

    @property
    def liberty(self) -> np.ndarray:
        return self.t2 - self.t1

    @property
    def evidence_of_growth(self) -> float:
        """The increments' total, each weighted by its time at liberty, over the SD that noise alone would give it."""
        weighted = self.increment * self.liberty
        return float(weighted.sum() / max(np.linalg.norm(weighted), 1e-300))

    @property
    def rounding(self) -> float:
        """The step to which the increments were rounded, if most of them are tied; and otherwise 0."""
        unit = 1e-9 * self.l2.max()
        values = np.sort(self.increment)
        tied = np.diff(values) < unit
        gaps = np.diff(values[1:][tied])
        in_ties = np.append(tied, False) | np.append(False, tied)
        return float(gaps[gaps >= unit].min()) if in_ties.mean() > 0.5 and (gaps >= unit).any() else 0.0

    @property
    def fixed_order(self) -> np.ndarray:
        """One that does not depend on the order of the rows, so that no replicate does."""
        return np.lexsort((*(self.covariates or Covariates()).arrays, self.l2, self.t2, self.t1, self.l1))

    def ordered(self) -> "Recaptures":
        return self.take(self.fixed_order)
