"""What the shared code needs to know of the observations of one group, whatever their kind."""

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from jaxvbgf.samples.groups import Label
from jaxvbgf.wording import count


class Observed:
    """A subclass is a frozen dataclass, with a `group` and an array of floats for each name in `measured`."""

    measured: ClassVar[tuple[str, ...]]  # in the order by which observations are sorted
    noun: ClassVar[str] = "observation"
    group: dict[str, Label]

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in self.measured}

    @property
    def n(self) -> int:
        return len(getattr(self, self.measured[0]))

    def units(self) -> np.ndarray:
        """For each observation, the number of the unit that it is resampled with. By default, each is its own."""
        return np.arange(self.n)

    @property
    def clustered(self) -> bool:
        """Whether intervals and tests are to allow for units that have several observations."""
        return self.independent < self.n

    @property
    def independent(self) -> int:
        """How many things a bootstrap draws."""
        return int(self.units().max()) + 1

    @property
    def drawn(self) -> str:
        """What those things are."""
        return "units" if self.clustered else f"{self.noun}s"

    @property
    def counted(self) -> str:
        return count(self.n, self.noun)

    @property
    def described(self) -> str:
        return self.counted

    def take(self, rows: np.ndarray) -> Self:
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        if (covariates := getattr(self, "covariates", None)) is not None:
            arrays["covariates"] = covariates.take(rows)
        return replace(self, **arrays)  # type: ignore[type-var]

    def ordered(self) -> Self:
        """In one fixed order, so that no replicate depends on the order of the rows."""
        return self.take(np.lexsort([*self.columns.values()][::-1]))
