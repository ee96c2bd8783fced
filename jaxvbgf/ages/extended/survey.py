"""How much each aged fish counts, where fish were caught in clusters or aged by length class.

Both are one design. Its *units* are the clusters, or else the single fish, and each brings some aged fish and some
that were only measured. A data set has so many copies of each unit, and its class weights are then taken afresh.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.analysis import clusters
from jaxvbgf.caching import cached_property
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.threads import spans
from jaxvbgf.summed.part import JACKKNIFE_GROUPS, jackknife_variance

_NUMBERS_AT_ONCE = 2**20
_UNAGED = 1  # the stream of a replicate's random numbers


def summed_by(codes: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """[row, code], of values [row, item]. The codes are of each item, or of each row and item."""
    places = codes + count * np.arange(len(values))[:, None]
    return np.bincount(places.ravel(), values.ravel(), count * len(values)).reshape(-1, count)


def nearest_with_fish(has_fish: np.ndarray) -> np.ndarray:
    """[row, class]: the nearest class that has some, which may be itself. A tie goes to the shorter fish."""
    size = has_fish.shape[1]
    classes = np.arange(size)
    below = np.maximum.accumulate(np.where(has_fish, classes, -size), axis=1)
    above = np.minimum.accumulate(np.where(has_fish, classes, 2 * size)[:, ::-1], axis=1)[:, ::-1]
    return np.where(classes - below <= above - classes, below, above).clip(0, size - 1)


@dataclass(frozen=True)
class Survey:
    fish: ExtendedFish

    @property
    def units(self) -> np.ndarray:
        """That of each aged fish."""
        return np.arange(self.fish.n) if self.fish.cluster is None else self.fish.cluster

    @property
    def unit_count(self) -> int:
        """A cluster may have no aged fish."""
        if self.fish.cluster is not None and self.fish.measured_fish is not None:
            return len(self.fish.measured_fish.counts)
        return int(self.units.max()) + 1

    @cached_property
    def classes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each aged fish's class, and the fish measured [cluster, class]. Classes with no aged fish are left out."""
        assert self.fish.measured_fish is not None
        aged_in, of_fish = np.unique(self.fish.measured_fish.classes.index(self.fish.length), return_inverse=True)
        return of_fish, self.fish.measured_fish.counts[:, aged_in]

    @cached_property
    def unaged(self) -> np.ndarray:
        """[class]: the fish that were only measured, where those are units of their own."""
        if self.fish.measured_fish is None or self.fish.cluster is not None:
            return np.zeros(0)
        of_fish, (measured,) = self.classes
        return 1.0 * measured - np.bincount(of_fish)

    def counts(self, copies: np.ndarray, unaged: np.ndarray | None = None) -> np.ndarray:
        """[data set, aged fish], from copies [data set, unit] and any new `unaged`. They sum to `counted_as`.

        The measured fish of a class that is left with no aged one join the nearest class.
        """
        counts = 1.0 * copies[:, self.units]
        if self.fish.measured_fish is not None:
            of_fish, by_cluster = self.classes
            aged = summed_by(of_fish, counts, by_cluster.shape[1])
            if self.fish.cluster is None:
                measured = aged + (self.unaged if unaged is None else unaged)
            else:
                measured = 1.0 * copies @ by_cluster
            measured = summed_by(nearest_with_fish(aged > 0), measured, aged.shape[1])
            counts *= (measured / np.maximum(aged, 1))[:, of_fish]
        return counts * self.fish.counted_as / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)

    @cached_property
    def observed(self) -> np.ndarray:
        """[aged fish]: their own counts."""
        if self.fish.measured_fish is None:
            return np.ones(self.fish.n)
        return self.counts(np.ones((1, self.unit_count)))[0]

    @property
    def df(self) -> float:
        """The degrees of freedom of a variance between its units."""
        return clusters.freedom_among(np.bincount(self.units, self.observed))

    def drawn(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The copies [replicate, unit] and the counts [replicate, aged fish] of resamples."""
        copies = draws.tally(keys, np.zeros(self.unit_count, int), np.full(self.unit_count, self.unit_count))
        return copies, self.counts(copies, draws.gamma(keys, _UNAGED, self.unaged) if len(self.unaged) else None)

    def jackknife(self) -> Iterator[np.ndarray]:
        """Counts [row, aged fish], in blocks. Over all rows, the squared changes in a total sum to its variance.

        A row leaves out a unit, or a group of them; or it takes one SD from the unaged fish of a class.
        """
        groups = draws.jackknife_groups(np.arange(self.unit_count), JACKKNIFE_GROUPS)
        rows_at_once = max(_NUMBERS_AT_ONCE // self.fish.n, 1)
        for rows in spans(int(groups.max()) + 1, rows_at_once):
            yield self.counts(groups != np.arange(rows.start, rows.stop)[:, None])
        fewer = self.unaged - np.diag(np.sqrt(self.unaged))
        for rows in spans(len(fewer), rows_at_once):
            yield self.counts(np.ones((len(fewer[rows]), self.unit_count)), fewer[rows])

    def variance(self, changes: np.ndarray) -> np.ndarray:
        """Of some totals, from their changes [row of the jackknife, total]."""
        return jackknife_variance(changes, self.unit_count)
