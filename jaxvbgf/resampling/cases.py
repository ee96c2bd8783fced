"""Resampling that draws whole fish, or whole clusters of them, with replacement."""

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.resampling import draws
from jaxvbgf.resampling.base import Original, Scheme


def _tally(keys: np.ndarray, first: np.ndarray, size: np.ndarray, count: int) -> np.ndarray:
    """[replicate, item]: how often each of `count` items comes up, when draw i is among `size[i]` from `first[i]`."""
    chosen = first + draws.pick(draws.bits(keys[:, None], np.arange(count)), size)
    tally = np.bincount((chosen + count * np.arange(len(keys))[:, None]).ravel(), minlength=count * len(keys))
    return tally.reshape(len(keys), count)


class Cases(Scheme):
    """Any fish may take the place of any other."""

    def __init__(self, original: Original) -> None:
        super().__init__(original)
        if original.likelihood.random_effect:
            raise InputError(
                "Resampling single fish would break up the units of the random effect. Leave --resample out, or "
                "resample clusters."
            )

    def copies(self, keys: np.ndarray, which: int) -> np.ndarray:
        count = self.original.fish.size
        return _tally(keys, np.array(0), np.array(count), count)

    def draw(self, keys: np.ndarray, which: int = 0) -> tuple[np.ndarray, np.ndarray]:
        lengths = self.original.fish.length[which : which + 1]
        return self.original.likelihood.error.response(lengths), self.copies(keys, which)


class Stratified(Cases):
    """Each age keeps its number of fish."""

    def __init__(self, original: Original) -> None:
        super().__init__(original)
        if original.groups.fish.max() == 1:
            raise InputError(
                "No two fish have the same age, so resampling within ages would change nothing. Resample cases instead."
            )

    def copies(self, keys: np.ndarray, which: int) -> np.ndarray:
        fish = self.original.fish[which : which + 1]
        sizes = np.bincount(fish.group[0])
        return _tally(keys, np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes), fish.size)


class Clusters(Cases):
    """The clusters that the user named, or else the units of the random effect."""

    def __init__(self, original: Original) -> None:
        self.original, fish = original, original.fish
        labels = fish.unit if fish.cluster is None else fish.cluster
        if labels is None or np.ptp(labels) == 0:
            raise InputError(
                "Resampling clusters needs two or more of them. Name their column with --cluster (cluster= in Python)."
            )
        self._labels = np.broadcast_to(labels, fish.length.shape)
        if fish.unit is not None and np.unique([fish.unit[0], labels[0]], axis=1).shape[1] > fish.unit[0].max() + 1:
            raise InputError(
                "Some unit of the random effect has fish in several clusters, so resampling clusters would break it "
                "up. Leave out --cluster, to resample the units themselves."
            )

    def units(self, which: int = 0) -> np.ndarray:
        return np.unique(self._labels[which], return_inverse=True)[1]

    def copies(self, keys: np.ndarray, which: int) -> np.ndarray:
        units = self.units(which)
        count = int(units.max()) + 1
        return _tally(keys, np.array(0), np.array(count), count)[:, units]
