"""The kinds of resampling: each turns replicate keys into a batch for the solver."""

import functools
from dataclasses import dataclass

import numpy as np

from jaxvbgf.errors import InputError, one_of
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.kernels import bucket, padded, place
from jaxvbgf.samples.cells import Cells, Fish, cell_of, collapse
from jaxvbgf.solver.batch import Batch, Tiling, pack

FIXED_AGES = ("residuals", "wild", "parametric")
SCHEMES = (*FIXED_AGES, "cases", "stratified", "clusters")


class Pooled:
    """Residual or wild resampling of one or more data sets, drawn and collapsed on the device.

    t, y, w and the fitted values are [data set or 1, fish], with ages in order.
    """

    def __init__(self, t: np.ndarray, y: np.ndarray, w: np.ndarray, fitted: np.ndarray, *, wild: bool = False) -> None:
        self.t, self.w, self.fitted = t, w, fitted
        scaled = np.sqrt(w) * (y - fitted)
        if wild:
            self.pool, self.scale = np.tile([-1.0, 1.0], (len(y), 1)), y - fitted
        else:
            self.pool, self.scale = scaled - scaled.mean(axis=1, keepdims=True), 1 / np.sqrt(w)
        means = collapse(t, fitted, w)
        self.cells = Cells(means.t, means.w, means.y, collapse(t, y, w).within)
        self._on = functools.cache(self._send)

    def responses(self, keys: np.ndarray) -> np.ndarray:
        """[replicate, fish] of the first data set: the numbers that `batch` collapses."""
        chosen = draws.pick(draws.bits(keys[:, None], np.arange(self.t.shape[1])), np.int32(self.pool.shape[1]))
        return self.fitted[0] + self.scale[0] * self.pool[0][chosen]

    def _send(self, device: Device) -> tuple[Batch, draws.Urn]:
        cells, shape = self.cells, self.fitted.shape
        batch = pack(cells.t, cells.w, cells.y, cells.offset, device)
        tiling = batch.tiling
        cell = np.broadcast_to(cell_of(self.t), shape)
        weight = np.take_along_axis(np.broadcast_to(cells.w, cells.y.shape), cell, axis=1)
        edges = np.array([np.searchsorted(row, tiling.block * np.arange(tiling.blocks + 1)) for row in cell])
        flat = (self.pool, self.w * self.scale / weight, cell, edges.astype(np.int32))
        room = bucket(max(a.size for a in flat), 2**16)
        mean = padded(tiling.cut(cells.y), bucket(len(cells) * tiling.blocks, 1024))
        sizes = np.array([shape[1], self.pool.shape[1], tiling.blocks, len(cells)], np.int32)
        return batch, draws.Urn(*place(device, [*(padded(a.ravel(), room) for a in flat), mean, sizes]))

    def batch(self, keys: np.ndarray, device: Device, first: int = 0) -> tuple[Batch, np.ndarray]:
        """Replicates [data set, replicate] of the data sets from `first` on, and the place of each in the batch."""
        batch, urn = self._on(device)
        tiling, each = batch.tiling, batch.tiling.whole_pages(keys.shape[1])
        sets = np.repeat(first + np.arange(len(keys), dtype=np.int32), each)
        paged = np.pad(keys, ((0, 0), (0, each - keys.shape[1]))).ravel()
        arrays = padded(paged, tiling.queue), padded(sets, tiling.queue), np.int32(len(sets))
        y = draws.draw(device, (tiling.rows, 0 if tiling.wide else tiling.page), urn, *arrays)
        places = each * np.arange(len(keys))[:, None] + np.arange(keys.shape[1])
        return batch.holding(y, sets % batch.data.sizes[1], self.cells.offset[sets]), places.ravel()


@dataclass(frozen=True)
class Scheme:
    """One kind of resampling of one fit's fish."""

    name: str
    fish: Fish
    fitted: np.ndarray
    sigma: float

    def __post_init__(self) -> None:
        one_of("kind of resampling", self.name, SCHEMES)
        fish = self.fish
        if self.name == "clusters" and (fish.cluster is None or np.ptp(fish.cluster) == 0):
            raise InputError(
                "Resampling clusters needs two or more of them. Name their column with --cluster (cluster= in Python)."
            )
        if self.name == "stratified" and self._sizes.max() == 1:
            raise InputError(
                "No two fish have the same age, so resampling within ages would change nothing. Resample cases instead."
            )

    @functools.cached_property
    def _sizes(self) -> np.ndarray:
        return np.unique(self.fish.t, return_counts=True)[1]

    @functools.cached_property
    def pooled(self) -> Pooled | None:
        if self.name not in ("residuals", "wild"):
            return None
        fish = self.fish
        return Pooled(fish.t[None], fish.y[None], fish.w[None], self.fitted[None], wild=self.name == "wild")

    @functools.cached_property
    def units(self) -> np.ndarray:
        """The unit that each fish is drawn in, and left out in by the jackknife."""
        cluster = self.fish.cluster if self.name == "clusters" else None
        return np.arange(len(self.fish.t)) if cluster is None else np.unique(cluster, return_inverse=True)[1]

    def responses(self, keys: np.ndarray) -> np.ndarray:
        """[replicate, fish], for the kinds that keep the ages."""
        if self.pooled:
            return self.pooled.responses(keys)
        noise = draws.normal(draws.bits(keys[:, None], np.arange(len(self.fitted))))
        return self.fitted + self.sigma / np.sqrt(self.fish.w) * noise

    def counts(self, keys: np.ndarray) -> np.ndarray:
        """[replicate, fish]: how often each fish is drawn, for the other kinds."""
        count = int(self.units.max()) + 1
        first, size = np.array(0), np.array(count)
        if self.name == "stratified":
            first, size = (np.repeat(a, self._sizes) for a in (np.cumsum(self._sizes) - self._sizes, self._sizes))
        chosen = first + draws.pick(draws.bits(keys[:, None], np.arange(count)), size)
        tally = np.bincount((chosen + count * np.arange(len(keys))[:, None]).ravel(), minlength=count * len(keys))
        return tally.reshape(len(keys), count)[:, self.units] if self.name == "clusters" else tally.reshape(-1, count)

    def cells(self, keys: np.ndarray) -> Cells:
        """The replicates, drawn on the host a few at a time so that they stay in the processor's cache."""
        parts = [
            self.fish.cells(self.responses(few))
            if self.name in FIXED_AGES
            else self.fish.cells(counts=self.counts(few))
            for few in np.array_split(keys, min(-(-len(keys) * len(self.fitted) // 2**16), len(keys)))
        ]
        w = parts[0].w if self.name in FIXED_AGES else np.concatenate([part.w for part in parts])
        return Cells(parts[0].t, w, np.concatenate([p.y for p in parts]), np.concatenate([p.within for p in parts]))

    def tiling(self, device: Device) -> Tiling:
        return Tiling.choose(len(self._sizes), device)
