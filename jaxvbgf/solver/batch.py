"""Pad data sets and starts to a few fixed shapes, and run them through the compiled loop."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.kernels import bucket, padded, place
from jaxvbgf.solver import lanes
from jaxvbgf.solver.objective import Objective
from jaxvbgf.solver.step import Rules


@dataclass(frozen=True)
class Tiling:
    """The shapes of one call of the compiled loop."""

    block: int  # observations in a block
    blocks: int  # blocks in a data set
    rows: int  # blocks that a call holds
    lanes: int  # fits that step together
    queue: int  # fits that a call takes

    @classmethod
    def choose(cls, observations: int, device: Device) -> "Tiling":
        block, rows = (24, 8192) if observations <= 96 else (128, 4096)
        blocks = -(-observations // block)
        if device.platform == "cpu":
            return cls(block, blocks, bucket(32 * blocks, rows), lanes=8, queue=8192)
        return cls(block, blocks, bucket(32 * blocks, 64 * rows), lanes=16384 if block == 24 else 2048, queue=2**19)

    @property
    def wide(self) -> bool:
        """Whether these are an accelerator's shapes."""
        return self.lanes > lanes.MOST_IN_TURN

    @property
    def page(self) -> int:
        """How many resampled data sets are made side by side."""
        return 128 if self.block == 24 else 32

    @property
    def sets(self) -> int:
        """How many data sets a call holds, in whole pages."""
        return min(self.rows // self.blocks, self.queue) // self.page * self.page

    def whole_pages(self, sets: int) -> int:
        return -(-sets // self.page) * self.page

    @property
    def task(self) -> int:
        """Fits to a task: enough to hide the cost of a call, and few enough to share out and to stop soon.

        It must not depend on the threads or the total. Lanes can round differently in the last bit, and
        the lane that a fit gets depends on the fits before it in its task.
        """
        return max(self.queue * 96 // max(self.blocks * self.block, 96), 2 * self.lanes)

    def cut(self, array: np.ndarray, *, repeat_last: bool = False) -> np.ndarray:
        """[data set, observation] to [row, observation], as `lanes.Data` lays it out."""
        spare = self.blocks * self.block - array.shape[1]
        wide = np.pad(array, ((0, 0), (0, spare)), mode="edge" if repeat_last else "constant")
        return wide.reshape(len(array), self.blocks, self.block).swapaxes(0, 1).reshape(-1, self.block)


class Batch(NamedTuple):
    """Data sets on a device."""

    data: lanes.Data
    tiling: Tiling
    device: Device

    def holding(self, y: object, design: np.ndarray, offset: np.ndarray) -> "Batch":
        """The same designs with other responses, which are already cut into rows."""
        sizes = np.array([*self.data.sizes[:2], len(design)], np.int32)
        design, offset = (padded(a, self.tiling.queue) for a in (design.astype(np.int32), offset))
        return self._replace(data=self.data._replace(y=y, design=design, offset=offset, sizes=sizes))

    def fetch(self, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """t, w, y and offset of some data sets, padding included."""
        t, w, y, design, offset, (blocks, designs, count) = map(np.asarray, self.data)
        shared = design[sets, None] + designs * np.arange(blocks)
        own = sets[:, None] + count * np.arange(blocks)
        shape = (len(sets), -1)
        return t[shared].reshape(shape), w[shared].reshape(shape), y[own].reshape(shape), offset[sets]


class Solution(NamedTuple):
    """A row for each fit."""

    x: np.ndarray
    cost: np.ndarray
    status: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray) -> "Solution":
        return cls(rows[:, :-3], rows[:, -3], rows[:, -2].astype(np.int8), rows[:, -1].astype(np.int32))


def pack(t: np.ndarray, w: np.ndarray, y: np.ndarray, offset: np.ndarray, device: Device) -> Batch:
    """Send at most `Tiling.sets` data sets to a device. t and w have one row, or one for each row of y."""
    tiling = Tiling.choose(y.shape[1], device)
    designs = max(len(t), len(w))
    t, w = (np.broadcast_to(a, (designs, y.shape[1])) for a in (t, w))
    design = np.arange(len(y), dtype=np.int32) % designs
    blocks = [tiling.cut(t, repeat_last=True), tiling.cut(w), tiling.cut(y)]
    arrays = [padded(a, tiling.rows) for a in blocks] + [padded(a, tiling.queue) for a in (design, offset)]
    sizes = np.array([tiling.blocks, designs, len(y)], np.int32)
    return Batch(lanes.Data(*place(device, arrays), sizes), tiling, device)  # type: ignore[call-arg]


def solve(objective: Objective, batch: Batch, starts: np.ndarray, sets: np.ndarray, rules: Rules) -> Solution:
    """Fit data set `sets[i]` from `starts[i]`, for each i. The starts lie within the bounds."""
    size = batch.tiling.queue
    out = np.empty((len(starts), starts.shape[1] + 3))
    for first in range(0, len(starts), size):
        part, count = slice(first, first + size), min(size, len(starts) - first)
        queue = lanes.Queue(padded(starts[part], size), padded(sets[part].astype(np.int32), size), np.int32(count))
        rows = lanes.drain(batch.device, (objective, batch.tiling.lanes), batch.data, queue, rules)
        out[part] = np.asarray(rows)[:count]
    return Solution.of(out)
