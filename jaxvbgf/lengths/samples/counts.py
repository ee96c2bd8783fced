"""Checked length frequencies, as the rest of the package takes them."""

from dataclasses import dataclass, field, replace

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.samples.dates import as_decimal_years, share_of_year
from jaxvbgf.samples.groups import Label
from jaxvbgf.wording import count, option

MOST_DATES = 500
MOST_BINS = 1000


@dataclass(frozen=True, eq=False)
class Frequencies:
    """The fish of one group, counted in bins of one width. A bin holds its lower edge and not its upper."""

    dates: np.ndarray  # datetime64[D], rising
    first_edge: float
    width: float
    counts: np.ndarray  # float64 [date, bin]
    group: dict[str, Label] = field(default_factory=dict)
    length_name: str = "length"
    finer: "Frequencies | None" = None  # the same fish in bins of about half the width, if the data allow it

    def __post_init__(self) -> None:
        self.dates.flags.writeable = self.counts.flags.writeable = False

    @property
    def edges(self) -> np.ndarray:
        return self.first_edge + self.width * np.arange(self.counts.shape[1] + 1)

    @property
    def midpoints(self) -> np.ndarray:
        return np.round(self.edges[:-1] + self.width / 2, 10)

    @property
    def times_of_year(self) -> np.ndarray:
        """The share of its calendar year that had passed at each date."""
        return share_of_year(self.dates, "01-01")

    @property
    def years(self) -> np.ndarray:
        """The dates as decimal years."""
        return as_decimal_years(self.dates)

    def length_quantile(self, share: float) -> float:
        """The upper edge of the bin by which this share of all fish has been counted."""
        counted = np.cumsum(self.counts.sum(axis=0))
        return float(self.edges[1 + np.searchsorted(counted, share * counted[-1])])

    def trimmed(self) -> "Frequencies":
        """Without the empty bins at either end, which one layout of the same fish has and another has not."""
        first, last = np.flatnonzero(self.counts.any(axis=0))[[0, -1]]
        return replace(self, first_edge=float(self.edges[first]), counts=self.counts[:, first : last + 1])

    def coarser(self) -> "Frequencies":
        """The same fish in bins of twice the width."""
        pairs = np.add.reduceat(self.counts, np.arange(0, self.counts.shape[1], 2), axis=1)
        return replace(self, width=2 * self.width, counts=pairs, finer=None)

    def check(self) -> None:
        """Refuse samples through which no curve can be followed."""
        if len(self.dates) < 2:
            found = f"All the fish are of one date, {self.dates[0]}" if len(self.dates) else "There are no fish"
            raise InputError(
                f"{found}. Growth shows as peaks that move between samples, so at least two dates are needed. "
                f"Check {option('date')}, and any pooling or selection of rows."
            )
        if len(self.dates) > MOST_DATES:
            raise InputError(
                f"There are {count(len(self.dates), 'date')}, past the limit of {MOST_DATES}. Pool them with "
                f"{option('monthly')}, or select some years with {option('where')}."
            )
