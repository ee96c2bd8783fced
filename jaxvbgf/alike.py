"""Sets of rows that are alike in several columns."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Alike(NamedTuple):
    """The sets are in the order of the first column, then of the second, and so on."""

    firsts: np.ndarray  # [set]: its first row
    codes: np.ndarray  # [row]: its set


def alike(columns: Iterable[np.ndarray], rows: int) -> Alike:
    """As `np.unique` along an axis, but many times as fast, and faster still where alike rows are neighbours."""
    columns, changes = list(columns), np.arange(rows) == 0
    for column in columns:
        changes[1:] |= column[1:] != column[:-1]
    heads = np.flatnonzero(changes)
    codes = np.zeros(len(heads), int)
    for column in columns:
        values, of_column = np.unique(column[heads], return_inverse=True)
        codes = np.unique(codes * len(values) + of_column, return_inverse=True)[1]
    return Alike(heads[np.unique(codes, return_index=True)[1]], codes.repeat(np.diff(heads, append=rows)))
