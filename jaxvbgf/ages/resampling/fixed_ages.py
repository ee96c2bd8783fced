"""Resampling that keeps the ages, and adds new noise to the fitted curve."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.resampling import noise_kernel, pivots
from jaxvbgf.ages.resampling.base import Original, Scheme
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.caching import cached_property
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.kernels import bucket, padded, place
from jaxvbgf.runtime.threads import spans
from jaxvbgf.solver.batch import Batch, pack
from jaxvbgf.solver.tiling import Tiling


class Request(NamedTuple):
    """Some replicates, as the kernel that draws them takes them."""

    original: Batch  # the data sets that they are drawn from
    program: noise_kernel.Program
    pool: noise_kernel.Pool
    replicates: noise_kernel.Replicates
    places: np.ndarray  # of those that were asked for, as each data set's are padded to whole strips


class Residuals(Scheme):
    """Each fish draws from the pool of centred residuals. Under a random effect, each unit draws a normal one.

    `batch` draws on the device what `draw` draws on the host. A subclass keeps the two alike by changing only what
    both read: `pool`, `amplitude`, `scales`, `counters` and `normal`.
    """

    normal = False  # whether the fish draw from the normal distribution instead

    def __init__(self, original: Original) -> None:
        super().__init__(original)
        self._sent: dict[Device, tuple[Batch, noise_kernel.Pool]] = {}

    @cached_property
    def amplitude(self) -> np.ndarray:
        """[data set, fish]: what a draw of 1 adds to the response."""
        fish = self.original.fish
        return fish.each(self.original.spread) / np.sqrt(fish.weight)

    @cached_property
    def pool(self) -> np.ndarray:
        """[data set, value]."""
        if self.original.likelihood.random_effect:  # taking out the units' effects shrinks the residuals
            return self._standard_pool() * self.original.sigma[:, None]
        return self._centred(self.original.deviations)

    def _centred(self, deviations: np.ndarray) -> np.ndarray:
        scaled = deviations / self.amplitude
        return scaled - scaled.mean(axis=1, keepdims=True)

    def _standard_pool(self) -> np.ndarray:
        """The residuals within units, scaled to a variance of 1."""
        original, deviations = self.original, self.original.deviations
        if original.likelihood.random_effect:
            effects = original.components().effects((original.tau / np.maximum(original.sigma, 1e-300)) ** 2)
            deviations = deviations - original.fish.each(original.spread * effects)
        pool = self._centred(deviations)
        return pool / np.maximum(pool.std(axis=1, keepdims=True), 1e-300)

    def scales(self, keys: np.ndarray, which: int) -> tuple[np.ndarray, np.ndarray]:
        """For each replicate, what its draws from the pool are multiplied by, and its τ."""
        return np.ones(len(keys)), np.full(len(keys), self.original.tau[which])

    def counters(self, which: int) -> np.ndarray:
        """[fish]: the place of its draw in a replicate's stream."""
        return np.arange(self.original.fish.size)

    def draw(self, keys: np.ndarray, which: int = 0) -> tuple[np.ndarray, None]:
        fish, (sigma, tau) = self.original.fish[which : which + 1], self.scales(keys, which)
        (group,) = fish.group
        pool = self.pool[which]
        random = draws.bits(keys[:, None], self.counters(which))
        responses = draws.normal(random) if self.normal else pool[draws.pick(random, np.int32(len(pool)))]
        responses *= self.amplitude[which]
        responses *= sigma[:, None]
        responses += self.original.expected[which, group]
        if fish.unit is not None and tau.any():
            (unit,) = fish.unit
            effects = tau[:, None] * noise_kernel.unit_effects(keys[:, None], np.arange(unit.max() + 1))
            responses += self.original.spread[which, group] * effects[:, unit]
        return responses, None

    def _send(self, device: Device) -> tuple[Batch, noise_kernel.Pool]:
        original, fish = self.original, self.original.fish
        groups, shape = replace(original.groups, mean=original.expected), fish.length.shape
        batch = pack(original.likelihood.data_sets(groups), device)
        tiling = batch.tiling
        group = np.broadcast_to(fish.group, shape)
        edges = np.array([np.searchsorted(row, np.arange(tiling.blocks * tiling.block + 1)) for row in group])
        counters = np.array([self.counters(which) for which in range(len(group))], np.int32)
        weighted = fish.weight * self.amplitude
        shares = weighted / fish.each(groups.weight), weighted * self.amplitude
        flat = self.pool, *shares, group, edges.astype(np.int32), counters
        size, rows = max(a.size for a in flat), len(groups) * tiling.blocks
        size, rows = tiling.room(size, bucket(size, 2**16)), tiling.room(rows, bucket(rows, 1024))
        unit = np.zeros((1, groups.width)) if groups.unit is None else groups.unit
        at_groups = (
            padded(tiling.cut(tiling.fill(np.broadcast_to(a, groups.mean.shape))), rows)
            for a in (groups.mean, groups.weight, original.spread, unit.astype(np.int32))
        )
        values, mean_share, square_share, fish_group, fish_edges, counter = (padded(a.ravel(), size) for a in flat)
        sizes = np.array([fish.size, self.pool.shape[1], tiling.blocks, len(groups)], np.int32)
        of_fish = mean_share, square_share, fish_group, fish_edges, counter
        choices = np.full((2, tiling.strip), self.pool.shape[1], np.uint32)
        pool = noise_kernel.Pool(values, *of_fish, noise_kernel.Groups(*at_groups), sizes, choices)
        return batch, place(device, pool)

    def batch(self, keys: np.ndarray, first: int, device: Device) -> tuple[Batch, np.ndarray]:
        """Replicates [data set, replicate] of the data sets from `first` on, and the place of each in the batch."""
        return self._drawn(keys, first, device, squares=not self.original.likelihood.least_squares)

    def compiled_groups(self, keys: np.ndarray, which: int, device: Device) -> AgeGroups:
        groups = self.original.groups[which : which + 1]
        parts = []
        for part in spans(len(keys), Tiling.choose(groups.width, device, groups.spanning).sets):
            batch, places = self._drawn(keys[None, part], which, device, squares=True)
            drawn = batch._replace(columns=batch.columns._replace(response=("y", "squares"))).fetch(places)
            mean, squares = (drawn[name][:, : groups.width] for name in ("y", "squares"))
            parts.append(replace(groups, mean=np.where(groups.weight > 0, mean, 0), squares=squares))
        return AgeGroups.join(parts)

    def _drawn(self, keys: np.ndarray, first: int, device: Device, *, squares: bool) -> tuple[Batch, np.ndarray]:
        batch, program, pool, replicates, places = self.request(keys, first, device)
        responses = noise_kernel.draw(device, program._replace(squares=squares), pool, replicates)
        return batch.holding(responses, np.asarray(replicates.sets)[: replicates.length]), places

    def request(self, keys: np.ndarray, first: int, device: Device, *, long_run: bool = False) -> Request:
        """For replicates [data set, replicate] of the data sets from `first` on."""
        if device not in self._sent:
            self._sent[device] = self._send(device)
        (batch, pool), (count, replicates) = self._sent[device], keys.shape
        tiling = batch.tiling.for_long_runs() if long_run else batch.tiling
        likelihood = self.original.likelihood
        each = tiling.whole_strips(replicates)
        sets = np.repeat(first + np.arange(count, dtype=np.int32), each)
        keys = padded(keys, each, axis=1)
        scales = [self.scales(keys_of_set, which) for which, keys_of_set in enumerate(keys, first)]
        sigma, tau = np.concatenate(scales, axis=1)
        room = tiling.room(len(sets), tiling.queue)
        drawn = noise_kernel.Replicates(
            padded(keys.ravel(), room), padded(sets, room), padded(sigma, room), padded(tau, room), np.int32(len(sets))
        )
        program = noise_kernel.Program(
            tiling.room(len(sets) * tiling.blocks, tiling.rows),
            0 if tiling.wide else tiling.strip,
            squares=not likelihood.least_squares,
            effects=likelihood.random_effect,
            normal=self.normal,
        )
        places = each * np.arange(count)[:, None] + np.arange(replicates)
        return Request(batch, program, pool, drawn, places.ravel())


class Studentised(Residuals):
    """As `Residuals`, but each replicate has its own σ and τ, which allows for few fish and few units."""

    @cached_property
    def pool(self) -> np.ndarray:
        return self._standard_pool()

    def scales(self, keys: np.ndarray, which: int) -> tuple[np.ndarray, np.ndarray]:
        return pivots.draw_scales(self.original.components(), which, keys)


class Wild(Residuals):
    """Each fish's own residual gets a random sign. Under a random effect, the fish of a unit share their sign."""

    @cached_property
    def amplitude(self) -> np.ndarray:
        return self.original.deviations

    @cached_property
    def pool(self) -> np.ndarray:
        return np.tile([-1.0, 1.0], (len(self.original.fish), 1))

    def scales(self, keys: np.ndarray, which: int) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(len(keys)), np.zeros(len(keys))

    def counters(self, which: int) -> np.ndarray:
        return self.units(which)


class Parametric(Residuals):
    """Normal noise with the fitted σ."""

    normal = True

    def scales(self, keys: np.ndarray, which: int) -> tuple[np.ndarray, np.ndarray]:
        return Scheme.scales(self, keys, which)
