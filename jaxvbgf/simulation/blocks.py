"""The unit of work of a study: some data sets of one scenario."""

from typing import NamedTuple

from jaxvbgf.runtime.threads import spans
from jaxvbgf.simulation.study import Study


class Block(NamedTuple):
    scenario: int
    start: int
    stop: int

    @property
    def datasets(self) -> slice:
        return slice(self.start, self.stop)


def block_sizes(study: Study) -> list[int]:
    """Data sets to a block in each scenario: as even as can be, and few enough to make several blocks."""
    datasets = study.datasets
    # A block costs some milliseconds however small it is, so a study that could fill two is not cut further.
    several = -(-datasets // (2 if datasets >= 1000 else 4))
    counts = (-(-datasets // max(min(study.method.block_size(scenario), several), 1)) for scenario in study.scenarios)
    return [-(-datasets // blocks) for blocks in counts]


def cut(study: Study, sizes: list[int]) -> list[Block]:
    return [
        Block(number, part.start, part.stop)
        for number, size in enumerate(sizes)
        for part in spans(study.datasets, size)
    ]
