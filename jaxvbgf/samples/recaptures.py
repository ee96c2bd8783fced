"""Tagged animals that were caught again, as arrays."""

from dataclasses import dataclass, field, replace

import numpy as np

from jaxvbgf.samples.sample import Label


@dataclass(frozen=True, eq=False)
class Recaptures:
    """The animals of one group, in the order of the input. Times are in years."""

    l1: np.ndarray
    l2: np.ndarray
    t1: np.ndarray  # 0 where only the time at liberty is known
    t2: np.ndarray
    dated: bool  # whether the times' fractions are times of year
    group: dict[str, Label] = field(default_factory=dict)

    @property
    def increment(self) -> np.ndarray:
        return self.l2 - self.l1

    @property
    def liberty(self) -> np.ndarray:
        return self.t2 - self.t1

    @property
    def rounding(self) -> float:
        """The step to which the increments were rounded, if most of them are tied; and otherwise 0."""
        unit = 1e-9 * self.l2.max()
        values = np.sort(self.increment)
        tied = np.diff(values) < unit
        gaps = np.diff(values[1:][tied])
        in_ties = np.append(tied, False) | np.append(False, tied)
        return float(gaps[gaps >= unit].min()) if in_ties.mean() > 0.5 and (gaps >= unit).any() else 0.0

    def take(self, rows: np.ndarray) -> "Recaptures":
        return replace(self, l1=self.l1[rows], l2=self.l2[rows], t1=self.t1[rows], t2=self.t2[rows])

    def ordered(self) -> "Recaptures":
        """In one fixed order, so that no replicate depends on the order of the rows."""
        return self.take(np.lexsort((self.l2, self.t2, self.t1, self.l1)))
