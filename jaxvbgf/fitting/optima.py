"""The distinct optima that a search found in each data set."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxvbgf.fitting.estimates import Estimates

SAME_OPTIMUM = 1e-7  # relative difference in RSS
FAIR_SHARE = 0.05  # of the starts: a staircase that fewer lead to is isolated


class Optima(NamedTuple):
    """Each data set has at least one row, its best first. For one that was not fitted, that row says why."""

    found: Estimates
    sets: np.ndarray  # [optimum], in order
    reached: np.ndarray  # [optimum], how many starts ended there
    tried: np.ndarray  # [data set], all starts, with those that did not converge
    passed_over: Estimates  # [data set], an isolated staircase with a still lower RSS; its cost is inf if none

    @property
    def first(self) -> np.ndarray:
        """The row of each data set's best."""
        return np.searchsorted(self.sets, np.arange(len(self.tried)))

    @property
    def best(self) -> Estimates:
        return self.found.take(self.first)

    def first_where(self, wanted: np.ndarray) -> np.ndarray:
        """For each data set, the row of its best optimum among those wanted, or −1."""
        rows, out = np.flatnonzero(wanted)[::-1], np.full(len(self.tried), -1)
        out[self.sets[rows]] = rows  # the last assignment wins
        return out

    def take(self, sets: np.ndarray) -> "Optima":
        """Some data sets, given in order, and numbered anew."""
        rows = np.flatnonzero(np.isin(self.sets, sets))
        numbers = np.searchsorted(sets, self.sets[rows])
        return Optima(self.found.take(rows), numbers, self.reached[rows], self.tried[sets], self.passed_over.take(sets))

    @classmethod
    def join(cls, parts: list[tuple[np.ndarray, "Optima"]]) -> "Optima":
        """From parts that cover all data sets between them, each with the numbers of its own."""
        sets = np.concatenate([numbers[part.sets] for numbers, part in parts])
        rows, order = np.argsort(sets, kind="stable"), np.argsort(np.concatenate([numbers for numbers, _ in parts]))
        return cls(
            Estimates.join([part.found for _, part in parts]).take(rows),
            sets[rows],
            np.concatenate([part.reached for _, part in parts])[rows],
            np.concatenate([part.tried for _, part in parts])[order],
            Estimates.join([part.passed_over for _, part in parts]).take(order),
        )


def grouped(order: np.ndarray, are_one: Callable[[int, np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Of fits that are taken in this order: the first of each optimum, and for every fit the number of its optimum.

    `are_one` says which of some fits are of the same optimum as one.
    """
    firsts, members = list[int](), np.zeros(len(order), int)
    while len(order):
        same = are_one(order[0], order) | (order == order[0])
        members[order[same]] = len(firsts)
        firsts.append(order[0])
        order = order[~same]
    return np.array(firsts, int), members


def distinct(
    best: Estimates, others: Estimates, sets: np.ndarray, offset: np.ndarray
) -> tuple[Estimates, np.ndarray, np.ndarray]:
    """The `found`, `sets` and `reached` of `Optima`, from each data set's best and the fits that led to it."""
    count = len(best.cost)
    fits, sets = Estimates.join([best, others]), np.concatenate([np.arange(count), sets])
    rss = np.minimum(fits.cost + offset[sets], 1e300)
    order = np.lexsort((rss, np.arange(len(sets)) >= count, sets))
    new = (order < count) | (np.diff(rss[order], prepend=0) > SAME_OPTIMUM * rss[order])
    first = np.flatnonzero(new)
    reached = np.diff(first, append=len(order))
    reached = np.where(order[first] < count, np.maximum(reached - 1, 1), reached)  # the best is a polished copy
    return fits.take(order[first]), sets[order[first]], reached
