"""Resampling that draws whole fish, or whole clusters of them, with replacement."""

from dataclasses import replace

import numpy as np

from jaxvbgf.ages.resampling import tally_kernel
from jaxvbgf.ages.resampling.base import Original, Scheme
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.errors import InputError
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.kernels import bucket, fetch, padded
from jaxvbgf.runtime.threads import spans
from jaxvbgf.solver.tiling import Tiling

_TALLY_BYTES = 2**24  # about the most that a strip of replicates may take


class Cases(Scheme):
    """Any fish may take the place of any other."""

    def __init__(self, original: Original) -> None:
        super().__init__(original)
        if original.likelihood.random_effect:
            raise InputError(
                "Resampling single fish would break up the units of the random effect. Leave --resample out, or "
                "resample clusters."
            )

    def strata(self, which: int) -> tuple[np.ndarray, np.ndarray]:
        """For each draw, the first of the fish or clusters that it chooses among, and how many they are."""
        count = int(self.items(which).max()) + 1
        return np.zeros(count, int), np.full(count, count)

    def items(self, which: int) -> np.ndarray:
        """[fish]: the number of what each is drawn with."""
        return np.arange(self.original.fish.size)

    def copies(self, keys: np.ndarray, which: int) -> np.ndarray:
        """[replicate, fish]: how often each is drawn."""
        return draws.tally(keys, *self.strata(which))[:, self.items(which)]

    def draw(self, keys: np.ndarray, which: int = 0) -> tuple[np.ndarray, np.ndarray]:
        lengths = self.original.fish.length[which : which + 1]
        return self.original.likelihood.error.response(lengths), self.copies(keys, which)

    def _source(self, which: int, groups: AgeGroups) -> tally_kernel.Source:
        fish, (first, choices) = self.original.fish[which : which + 1], self.strata(which)
        deviation = self.original.likelihood.error.response(fish.length) - fish.each(groups.mean)
        edges = np.searchsorted(fish.group[0], np.arange(groups.width + 1))
        per_fish, per_group = bucket(fish.size, 4096), bucket(groups.width + 1, 1024)
        return tally_kernel.Source(
            padded(first.astype(np.int32), per_fish),
            padded(choices.astype(np.int32), per_fish),
            padded(self.items(which).astype(np.int32), per_fish),
            padded(fish.weight[0].astype(np.float64), per_fish),
            padded(deviation[0], per_fish),
            padded(groups.mean[0], per_group),
            padded(edges.astype(np.int32), per_group),
            np.array([len(first), groups.width], np.int32),
        )

    def compiled_groups(self, keys: np.ndarray, which: int, device: Device) -> AgeGroups:
        """The kernel knows nothing of counts, minimum lengths or length classes."""
        if self.original.fish.count is not None or not self.original.likelihood.random_sample:
            return self.groups(keys, which)
        groups = self.original.groups[which : which + 1]
        source = self._source(which, groups)
        width = groups.width
        wide = Tiling.choose(groups.width, device).wide
        bytes_per_replicate = len(source.item) + 8 * len(tally_kernel.COLUMNS) * len(source.mean)
        strip = int(np.clip(_TALLY_BYTES // bucket(bytes_per_replicate, 1), 2, 256 if wide else 64))
        program, most = tally_kernel.Program(strip, at_once=wide), len(source.mean) // width
        strips = padded(keys, -(-len(keys) // strip) * strip).reshape(-1, strip)
        columns = np.empty((len(tally_kernel.COLUMNS), *strips.shape, width))
        for part in spans(len(strips), most):
            count = part.stop - part.start
            keys_of_part = padded(strips[part], len(source.mean))
            rows = fetch(tally_kernel.draw_groups(device, program, source, keys_of_part, np.int32(count)))
            columns[:, part] = rows[: count * width].reshape(count, width, -1, strip).transpose(2, 0, 3, 1)
        fish, weight, mean, squares = columns.reshape(len(columns), -1, width)[:, : len(keys)]
        copies = None if groups.copies is None else fish / np.maximum(np.diff(source.edges[: width + 1]), 1)
        return replace(groups, fish=fish, weight=weight, mean=mean, squares=squares, copies=copies)


class Stratified(Cases):
    """Each age keeps its number of fish."""

    def __init__(self, original: Original) -> None:
        super().__init__(original)
        if original.groups.fish.max() == 1:
            raise InputError(
                "No two fish have the same age, so resampling within ages would change nothing. Resample cases instead."
            )

    def strata(self, which: int) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.bincount(self.original.fish[which : which + 1].group[0])
        return np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)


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

    def items(self, which: int) -> np.ndarray:
        return self.units(which)
