"""Checked ages and lengths, as the rest of the package takes them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxvbgf.samples.covariates.factors import Covariates
from jaxvbgf.samples.groups import Label


@dataclass(frozen=True, eq=False)
class LengthClasses:
    """The fish that were measured, by length class, from which some in each class were aged."""

    edges: np.ndarray  # float64, rising; class i holds edges[i] <= length < edges[i + 1], and the last its top edge too
    measured: np.ndarray  # int64, the fish in each class, the aged ones included

    def index(self, length: np.ndarray) -> np.ndarray:
        """The class of each length within the edges."""
        return np.minimum(np.searchsorted(self.edges, length, "right") - 1, len(self.edges) - 2).astype(np.int64)

    def tally(self, length: np.ndarray, count: np.ndarray | None = None) -> np.ndarray:
        """How many of these fish are in each class. `count` is the number of fish at each length."""
        return np.bincount(self.index(length), count, len(self.edges) - 1).astype(np.int64)


class Readings(NamedTuple):
    values: np.ndarray  # [row, reader]; NaN where a reader did not age the fish
    readers: tuple[str, ...]  # their columns
    per_year: float  # of their unit


@dataclass(frozen=True, eq=False)
class Sample:
    """The fish of one group. Arrays have a value for each row, in the order of the input, unless they say otherwise."""

    age: np.ndarray  # float64, years
    length: np.ndarray  # float64
    weights: np.ndarray | None = None  # float64, positive
    cluster: np.ndarray | None = None  # int64 codes, 0 to clusters - 1, in the sorted order of the labels
    group: dict[str, Label] = field(default_factory=dict)  # column to label; None for fish with no label
    age_name: str = "age"
    length_name: str = "length"
    birthday: str | None = None  # "MM-DD"
    left_out: int = 0  # rows of this group with a missing value
    # Codes in `unit` and `visit` run from 0 over the whole table, so a group may lack some.
    unit: np.ndarray | None = None  # int64 codes of the units that share a random effect
    unit_name: str | None = None  # their column; several are joined by " × "
    visit: np.ndarray | None = None  # int64 codes of the capture dates, in order of time
    cluster_name: str | None = None
    count: np.ndarray | None = None  # int64, positive: how many fish each row stands for
    min_length: np.ndarray | None = None  # float64, the limit below which a fish was not sampled; -inf for none
    length_classes: LengthClasses | None = None
    measured_by_cluster: np.ndarray | None = None  # int64 [cluster, length class]; the last may have no aged fish
    unaged_length: np.ndarray | None = None  # float64, one for each row that has a length and no age
    unaged_count: np.ndarray | None = None  # int64, the count of each of those rows
    common: np.ndarray | None = None  # bool: the fish that belong to every group
    share: np.ndarray | None = None  # float64: in a test of groups, how much of each fish counts in this one
    # These three are set only if some fish of the table has several rows.
    individual: np.ndarray | None = None  # int64 codes of the fish that each row is of, over the whole table
    individual_name: str | None = None  # their column; several are joined by " × "
    animals: int | None = None  # how many different fish the rows are of
    annuli: str | None = None  # such as "L1:L6", if the lengths came from a column for each annulus
    visit_name: str | None = None  # the column of capture dates, given or only noticed; several are joined by " × "
    noticed_visit: np.ndarray | None = None  # int64 codes of dates that stand beside ages that are decimal already
    noticed_haul: np.ndarray | None = None  # int64 codes of a column of hauls that no option names
    noticed_haul_name: str | None = None
    covariates: Covariates | None = None  # if growth is to vary
    readings: Readings | None = None  # if ages are to be taken as misread. `age` is then from the first of each fish.
    row_names: Callable[[np.ndarray], str] | None = None  # names some places among these rows as the user knows them

    def __getstate__(self) -> dict[str, object]:
        """`row_names` holds the whole table."""
        return {**vars(self), "row_names": None}
