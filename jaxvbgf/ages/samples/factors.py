"""The numbers and labels that growth may depend on, once they have been read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxvbgf.samples.groups import Label


class Factor(NamedTuple):
    codes: np.ndarray  # of each fish's level, or -1
    levels: tuple[Label, ...]

    def take(self, rows: np.ndarray) -> "Factor":
        """With only the levels that those rows have."""
        present, codes = np.unique(self.codes[rows], return_inverse=True)
        return Factor(codes, tuple(self.levels[code] for code in present))


@dataclass(frozen=True, eq=False)
class Covariates:
    """A value for each fish, under the name that the user gave the column."""

    numbers: Mapping[str, np.ndarray] = field(default_factory=dict)
    factors: Mapping[str, Factor] = field(default_factory=dict)  # the groupings among them

    def take(self, rows: np.ndarray) -> "Covariates":
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        return Covariates(numbers, {name: factor.take(rows) for name, factor in self.factors.items()})

    @property
    def arrays(self) -> list[np.ndarray]:
        return [*(factor.codes for factor in self.factors.values()), *self.numbers.values()]
