"""The outcome of local fits, and when such a fit stops."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxvbgf.solver.status import Status

Rows = np.ndarray | slice | list[int]
Held = Mapping[str, np.ndarray]  # for some fixed parameters, each fit's own value


class Estimates(NamedTuple):
    """A row for each fit."""

    x: np.ndarray  # points
    params: np.ndarray
    nuisance: np.ndarray  # the likelihood's own coordinates
    cost: np.ndarray  # the RSS less `Likelihood.constant`; inf where the fit never began
    status: np.ndarray
    steps: np.ndarray

    def take(self, rows: Rows) -> "Estimates":
        return Estimates(*(column[rows] for column in self))

    def put(self, rows: Rows, other: "Estimates") -> None:
        for column, new in zip(self, other, strict=True):
            column[rows] = new

    @classmethod
    def join(cls, parts: list["Estimates"]) -> "Estimates":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def converged(self) -> np.ndarray:
        return self.status == Status.CONVERGED.value


class Starts(NamedTuple):
    """A row for each fit to make."""

    x: np.ndarray  # points
    sets: np.ndarray  # the data set of each
    nuisance: np.ndarray | None = None  # by default, the likelihood's own starts

    def take(self, rows: Rows) -> "Starts":
        return Starts(self.x[rows], self.sets[rows], None if self.nuisance is None else self.nuisance[rows])


class Effort(NamedTuple):
    """When a fit stops: at this predicted gain, as a share of its RSS, or after this many steps."""

    tolerance: float
    max_steps: int = 400

    @classmethod
    def for_replicates(cls, n: int) -> "Effort":
        """A gain of a millionth of the residual variance, which is a thousandth of a standard error."""
        return cls(float(np.clip(1e-6 / n, 1e-13, 1e-8)))


def lowest(rss: np.ndarray, sets: np.ndarray, converged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each data set that has a fit, and the row of its best. `sets` is in order.

    Among fits that differ only by rounding, the first that converged wins, whatever the unit of length.
    """
    if not len(sets):
        return sets, sets
    first = np.flatnonzero(np.diff(sets, prepend=-1))
    floor = np.repeat(np.minimum.reduceat(rss, first), np.diff(first, append=len(sets)))
    rank = np.where(rss <= floor * (1 + 1e-11), ~converged, 2)
    return sets[first], np.minimum.reduceat(rank * len(sets) + np.arange(len(sets)), first) % len(sets)
