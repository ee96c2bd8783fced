"""The few array shapes that the solver is compiled for."""

from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.kernels import bucket
from jaxvbgf.solver.observations import MOST_IN_TURN, SUMMED_TOGETHER

NARROW_BLOCK, WIDE_BLOCK = 24, 128  # observations
_SMALLEST_ON_ACCELERATOR = 64  # rows or fits


@dataclass(frozen=True)
class Tiling:
    """The most that one call of the compiled loop takes."""

    block: int  # observations in a block
    blocks: int  # blocks in a data set
    rows: int  # blocks that a call holds
    lanes: int  # fits that step together
    queue: int  # fits that a call takes

    @classmethod
    def choose(cls, observations: int, device: Device, narrow: bool = False) -> "Tiling":
        """`narrow` keeps to narrow blocks, however many the observations."""
        block, rows = (NARROW_BLOCK, 8192) if narrow or observations <= 96 else (WIDE_BLOCK, 4096)
        blocks = -(-observations // block)
        least = _strip(block) * blocks
        if device.platform == "cpu":
            return cls(block, blocks, bucket(least, rows), lanes=MOST_IN_TURN, queue=8192)
        lanes = 16384 if block == NARROW_BLOCK else 2048
        return cls(block, blocks, bucket(least, 64 * rows), lanes, queue=2**19)

    def for_long_runs(self) -> "Tiling":
        """With a longer queue on a CPU, so that the call and the slowest fits of a task count for less."""
        return self if self.wide else replace(self, queue=2 * self.queue, rows=4 * self.rows)

    @property
    def wide(self) -> bool:
        """Whether these are an accelerator's shapes."""
        return self.lanes > MOST_IN_TURN

    @property
    def strip(self) -> int:
        """How many resampled data sets a CPU draws side by side."""
        return _strip(self.block)

    @property
    def sets(self) -> int:
        """How many data sets a call holds, in whole strips."""
        return min(self.rows // self.blocks, self.queue) // self.strip * self.strip

    def whole_strips(self, sets: int) -> int:
        return -(-sets // self.strip) * self.strip

    @property
    def task(self) -> int:
        """Fits to a task: enough to hide the cost of a call, and few enough to share out and to stop soon.

        It must not depend on the threads or the total. Lanes can round differently in the last bit, and
        the lane that a fit gets depends on the fits before it in its task.
        """
        return max(
            self.queue * 96 // max(self.blocks * self.block, 96), 2 * (self.lanes if self.wide else SUMMED_TOGETHER)
        )

    def room(self, needed: int, most: int) -> int:
        """The length to give an array. A CPU takes the most, as padding costs it less than compiling again.

        To an accelerator padding must be sent, so there the length rises with the need, fourfold at a step.
        """
        size = _SMALLEST_ON_ACCELERATOR
        while size < needed:
            size *= 4
        return min(size, most) if self.wide else most

    def cut(self, array: np.ndarray) -> np.ndarray:
        """[data set, observation] to [row, observation], as `Data` lays it out. It must fill whole blocks."""
        return array.reshape(len(array), self.blocks, self.block).swapaxes(0, 1).reshape(-1, self.block)

    def fill(self, array: np.ndarray, *, repeat_last: bool = False) -> np.ndarray:
        """[data set, observation], padded to whole blocks with zeros or with the last observation."""
        filled = np.zeros((len(array), self.blocks * self.block), array.dtype)
        filled[:, : array.shape[1]] = array
        if repeat_last:
            filled[:, array.shape[1] :] = array[:, -1:]
        return filled


def _strip(block: int) -> int:
    return 128 if block == NARROW_BLOCK else 32
