"""Checked ages and lengths, as the rest of the package takes them."""

from dataclasses import dataclass, field

import numpy as np

Label = str | int | float | bool | None


@dataclass(frozen=True, eq=False)
class Sample:
    """The fish of one group. Arrays are finite, of one length and in the order of the input."""

    age: np.ndarray  # float64, years
    length: np.ndarray  # float64
    weights: np.ndarray | None = None  # float64, positive
    cluster: np.ndarray | None = None  # int64 codes, 0 to clusters - 1, in the sorted order of the labels
    group: dict[str, Label] = field(default_factory=dict)  # column to label; None for fish with no label
    age_name: str = "age"
    length_name: str = "length"
    birthday: str | None = None  # "MM-DD"
    left_out: int = 0  # rows of this group with a missing value


def group_name(group: dict[str, Label]) -> str:
    """Such as "site 4, sex F". It is empty where there are no groups."""
    return ", ".join(f"{column} {'(no label)' if label is None else label}" for column, label in group.items())


@dataclass(frozen=True, eq=False)
class Prepared:
    """The groups of one table, and what a user should be told about its reading."""

    samples: tuple[Sample, ...]
    rows: int  # data rows in the table
    filtered: int = 0  # rows that `where` excluded
    notes: tuple[str, ...] = ()  # what was chosen or guessed
    warnings: tuple[str, ...] = ()  # rows left out, outliers, merged labels, whole-year ages
    seasonal_warnings: tuple[str, ...] = ()  # these matter only if a seasonal model is fitted

    def cautions(self, *, seasonal: bool) -> list[str]:
        """The warnings that apply, given whether a seasonal model is fitted."""
        return [*self.warnings, *(self.seasonal_warnings if seasonal else ())]
