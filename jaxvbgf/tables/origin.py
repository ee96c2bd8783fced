"""Where the rows of a frame came from, so that a message can point at a row of the file."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.tables.numerals import Style
from jaxvbgf.wording import file_rows, listing


@dataclass(eq=False)
class Origin:
    """What the reader learned about a file."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    style: Style = field(default_factory=Style)
    units: dict[Hashable, str] = field(default_factory=dict)  # from a row of units
    respelt: dict[Hashable, tuple[str, str]] = field(default_factory=dict)  # two spellings of one number
    unknown_zone: set[Hashable] = field(default_factory=set)  # columns of times in UTC, whose local day is unknown
    rows: np.ndarray | None = None  # the file's row number of each row of `frame`
    frame: pd.DataFrame | None = None  # as it was read

    def attach(self, frame: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
        self.rows, self.frame = rows, frame.copy()
        tag = _Tag("read_table")
        tag.origin = self
        frame.attrs["jaxvbgf"] = tag
        return frame

    @staticmethod
    def of(frame: pd.DataFrame | pd.Series) -> "Origin":
        return getattr(frame.attrs.get("jaxvbgf"), "origin", None) or Origin()


class _Tag(str):
    """Carries an Origin in `DataFrame.attrs`, which pandas copies at each step and writes out as JSON."""

    origin: Origin

    def __deepcopy__(self, memo: object) -> "_Tag":
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def name_rows(frame: pd.DataFrame, positions: ArrayLike) -> str:
    """Rows as the user knows them: by their numbers in the file if these are certain, else by index."""
    positions = np.atleast_1d(positions)
    numbers = [_file_row(frame, position) for position in positions[:5]]
    if None in numbers:
        return "index " + listing(frame.index[positions[:5]].tolist(), 5, len(positions))
    return file_rows([number for number in numbers if number], len(positions))


def _file_row(frame: pd.DataFrame, position: int) -> int | None:
    """The row of the file that holds the same values. An index alone proves nothing: it may be reset."""
    origin = Origin.of(frame)
    read, rows = origin.frame, origin.rows
    if read is None or rows is None or not frame.columns.is_unique:
        return None
    cells = {name: frame[name].iloc[position] for name in read.columns if name in frame.columns}
    if not cells or not all(map(pd.api.types.is_scalar, cells.values())):
        return None
    label = frame.index[position]
    indexed = isinstance(label, int | np.integer) and 0 <= label < len(read)
    for part in (read.iloc[label : label + 1], read) if indexed else (read,):
        for name, cell in cells.items():
            part = part[part[name].isna() if pd.isna(cell) else part[name] == cell]
        if len(part) == 1:
            return int(rows[part.index[0]])
    return None
