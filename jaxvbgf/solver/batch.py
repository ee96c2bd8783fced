"""Send data sets and starts to a device, and run them through the compiled loop."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.kernels import aligned, fetch, padded, place
from jaxvbgf.solver import lanes
from jaxvbgf.solver.objective import Objective
from jaxvbgf.solver.observations import Columns, Data, Stored
from jaxvbgf.solver.step import Rules
from jaxvbgf.solver.tiling import Tiling


class DataSets(NamedTuple):
    """Data sets on the host, as named columns [data set, observation]."""

    design: Mapping[str, np.ndarray]  # each has one row, or one for each data set
    response: Mapping[str, np.ndarray]
    offset: np.ndarray  # [data set], the part of the cost that no coordinate changes
    # Padding is 0, except in these columns, where a curve could be undefined at 0. They repeat their last value.
    repeated: Collection[str] = ("t",)
    narrow: bool = False  # the observations are in an order that relies on narrow blocks

    @property
    def observations(self) -> int:
        return next(iter(self.response.values())).shape[1]

    def tiling(self, device: Device) -> Tiling:
        return Tiling.choose(self.observations, device, self.narrow)


class Batch(NamedTuple):
    """Data sets on a device."""

    data: Data
    columns: Columns
    offset: np.ndarray  # the host's copy of `data.offset`
    tiling: Tiling
    device: Device

    def holding(self, response: Stored, sources: np.ndarray) -> "Batch":
        """Other responses, already cut into rows. Each keeps the design and offset of the data set in `sources`."""
        blocks, designs, _, observations = np.asarray(self.data.sizes)
        room, offset = self.tiling.room(len(sources), self.tiling.queue), self.offset[sources]
        design_of = padded((sources % designs).astype(np.int32), room)
        sizes = np.array([blocks, designs, len(sources), observations], np.int32)
        sent_design_of, sent_offset = _sent([design_of, padded(offset, room)], self.tiling, self.device)
        data = Data(self.data.design, response, sent_design_of, sent_offset, sizes)
        return self._replace(data=data, offset=offset)

    def fetch(self, sets: np.ndarray) -> dict[str, np.ndarray]:
        """Each column [data set, observation] of some data sets, padding included."""
        design, response, design_of, _, (blocks, designs, count, _) = map(fetch, self.data)
        columns = {}
        for names, array, rows in (
            (self.columns.design, design, design_of[sets, None] + designs * np.arange(blocks)),
            (self.columns.response, response, sets[:, None] + count * np.arange(blocks)),
        ):
            for name, share in zip(names, np.split(array, len(names)), strict=True):
                columns[name] = share[rows].reshape(len(sets), -1)
        return columns


class Solution(NamedTuple):
    """A row for each fit."""

    x: np.ndarray
    cost: np.ndarray
    status: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray) -> "Solution":
        """From the rows that the compiled loop returns."""
        *_, cost, status, steps = rows.T
        return cls(rows[:, : -len(lanes.REPORTED)], cost, status.astype(np.int8), steps.astype(np.int32))


def _sent(arrays: list[np.ndarray], tiling: Tiling, device: Device) -> Sequence[Stored]:
    """An accelerator gets its copy once. A CPU's kernels read the arrays where they lie."""
    return place(device, arrays) if tiling.wide else arrays


def pack(sets: DataSets, device: Device) -> Batch:
    """Send at most `Tiling.sets` data sets to a device."""
    tiling, count = sets.tiling(device), len(sets.offset)
    designs = max(map(len, sets.design.values()))

    def stacked(columns: Mapping[str, np.ndarray], size: int) -> np.ndarray:
        share = tiling.room(size * tiling.blocks, tiling.rows)
        out = aligned((len(columns) * share, tiling.block))  # the spare rows are never read
        for index, (name, column) in enumerate(columns.items()):
            filled = tiling.fill(np.broadcast_to(column, (size, column.shape[1])), repeat_last=name in sets.repeated)
            out[index * share :][: size * tiling.blocks] = tiling.cut(filled)
        return out

    room = tiling.room(count, tiling.queue)
    of_sets = padded(np.arange(count, dtype=np.int32) % designs, room), padded(sets.offset, room)
    design, response, design_of, offset = _sent(
        [stacked(sets.design, designs), stacked(sets.response, count), *of_sets], tiling, device
    )
    sizes = np.array([tiling.blocks, designs, count, sets.observations], np.int32)
    data = Data(design, response, design_of, offset, sizes)
    return Batch(data, Columns(tuple(sets.design), tuple(sets.response)), sets.offset, tiling, device)


def solve(objective: Objective, batch: Batch, starts: np.ndarray, sets: np.ndarray, rules: Rules) -> Solution:
    """Fit data set `sets[i]` from `starts[i]`, for each i. The starts lie within the bounds."""
    size = batch.tiling.room(len(starts), batch.tiling.queue)
    program = lanes.Program(objective, batch.columns, min(batch.tiling.lanes, size))
    out = np.empty((len(starts), starts.shape[1] + len(lanes.REPORTED)), order="F")  # read by column
    for first in range(0, len(starts), size):
        part, count = slice(first, first + size), min(size, len(starts) - first)
        queue = lanes.Queue(
            padded(starts[part].T, size, axis=1), padded(sets[part].astype(np.int32), size), np.int32(count)
        )
        out[part] = fetch(lanes.solve_queue(batch.device, program, batch.data, queue, rules))[:count]
    return Solution.of(out)
