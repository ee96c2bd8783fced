"""What the reading of a table gives, whatever the kind of data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from jaxvbgf.samples.table import Table

Group = TypeVar("Group")


@dataclass(frozen=True, eq=False)
class Prepared(Generic[Group]):
    """The checked data of each group, what became of the table's rows, and what a user should be told."""

    groups: tuple[Group, ...]
    rows: int  # data rows in the table
    filtered: int  # rows that `where` excluded
    left_out: int  # rows that it kept, but that lack what a fit needs
    notes: tuple[str, ...]  # what was chosen or guessed
    warnings: tuple[str, ...]  # rows left out, outliers, merged labels and the like
    counts: Mapping[str, int] = field(default_factory=dict)  # of other sorts of row that this kind of data has
    seasonal_warnings: tuple[str, ...] = ()  # these matter only if a seasonal model is fitted
    read_dates: bool = False  # whether any had a day and a month, whose order might need to be told

    @classmethod
    def of(
        cls, table: Table, groups: Iterable[Group], selected: np.ndarray, left_out: int, **counts: int
    ) -> "Prepared[Group]":
        """`selected` says which rows `where` kept. The messages are those that `table` has gathered, each once."""
        notes, warnings = tuple(dict.fromkeys(table.notes)), tuple(dict.fromkeys(table.warnings))
        rows = len(selected), int((~selected).sum()), int(left_out)
        return cls(tuple(groups), *rows, notes, warnings, counts, read_dates=table.read_dates)
