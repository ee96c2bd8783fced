"""The data and settings of one search, with every default resolved."""

from collections.abc import Mapping
from dataclasses import dataclass

from jaxvbgf.lengths.elefan.score import Grid, Scoring
from jaxvbgf.lengths.elefan.search import Problem
from jaxvbgf.lengths.parameters import MODELS, box_of
from jaxvbgf.lengths.samples.counts import Frequencies
from jaxvbgf.models.base import Range
from jaxvbgf.runtime.devices import find_devices


@dataclass(frozen=True, eq=False)
class Setup:
    """What was fitted, and how."""

    model: str
    frequencies: Frequencies
    scoring: Scoring
    ranges: Mapping[str, Range]  # a fixed value is a range of no width
    restarts: int
    seed: int
    device: str | None = None

    @property
    def free(self) -> list[str]:
        return [name for name, (low, high) in self.ranges.items() if low < high]

    def problem(self) -> Problem:
        data, model = self.frequencies, MODELS[self.model]
        grid = Grid(data.times_of_year, data.first_edge, data.width)
        return Problem(model, data.counts, grid, self.scoring, box_of(model, self.ranges), find_devices(self.device))
