"""What the ranking, the intervals and the reports need to know of a deviance."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from jaxvbgf.fitting.specification import Specification
from jaxvbgf.samples.observed import Observed

ProblemType = TypeVar("ProblemType", bound=Specification)
DataType = TypeVar("DataType", bound=Observed)


@dataclass(frozen=True)
class Deviance(Generic[ProblemType, DataType]):
    """Of one model on the observations of one group, which are in their fixed order."""

    problem: ProblemType
    data: DataType

    def obstacle(self) -> str | None:
        """Why the data cannot identify the model, if they cannot."""
        return too_few(self.data, self.problem)

    def of_each(self, point: np.ndarray) -> np.ndarray:
        """Each observation's part of the deviance."""
        raise NotImplementedError

    def refit_starts(self, optima: np.ndarray, count: int) -> np.ndarray:
        """Up to `count` starts for a resample or a profile, of which the first is the estimate."""
        raise NotImplementedError


def too_few(data: Observed, problem: Specification) -> str | None:
    if data.n > problem.estimated:
        return None
    return f"{data.n} {data.noun}s are too few for so many parameters. Add some, or use a simpler model."


def scattered(grid: np.ndarray) -> np.ndarray:
    """The rows of a grid, in an order whose every beginning is spread evenly, and in step with no axis."""
    return grid[np.argsort(np.arange(1, len(grid) + 1) * (math.sqrt(5) - 1) / 2 % 1)]
