"""Timing on a machine whose speed drifts: the sides take turns, and each round is compared within itself."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from benchmarks.results import Target, rounded

Result = TypeVar("Result")


class Scale(NamedTuple):
    """A tiny run only shows that every job works."""

    tiny: bool
    more_rounds: int

    def size(self, full: int) -> int:
        return max(full // 100, min(full, 8)) if self.tiny else full

    def rounds(self, usual: int) -> int:
        return 1 if self.tiny else usual + self.more_rounds


class Race(NamedTuple):
    """Seconds in each round."""

    ours: np.ndarray
    theirs: np.ndarray

    @property
    def ratio(self) -> float:
        """How many times faster we are in the median round."""
        return float(np.median(self.theirs / self.ours))

    def target(self, name: str, times: float | None) -> Target:
        """To be so many times faster, or else only not slower."""
        ours, theirs, ratios = np.median(self.ours), np.median(self.theirs), self.theirs / self.ours
        detail = f"{rounded(ours)} s against {rounded(theirs)} s; rounds {ratios.min():.2f} to {ratios.max():.2f}"
        return Target(name, self.ratio, low=times or 1, detail=detail, or_level=times is None)


def timed(job: Callable[[], Result]) -> tuple[float, Result]:
    began = time.perf_counter()
    result = job()
    return time.perf_counter() - began, result


def race(ours: Callable[[], float], theirs: Callable[[], float], rounds: int) -> Race:
    """Each side gives its own seconds. Each goes first in every other round."""
    seconds = np.empty((2, rounds))
    for number in range(rounds):
        for side in (number % 2, 1 - number % 2):
            time.sleep(0.05)  # for the other side's threads to stop spinning
            seconds[side, number] = (ours, theirs)[side]()
    return Race(*seconds)
