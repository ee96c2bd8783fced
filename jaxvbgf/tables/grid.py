"""The cells of a text file or a sheet, before any is taken for a header or a number."""

import itertools
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxvbgf.caching import cached_property
from jaxvbgf.tables import limits, numerals


@dataclass(eq=False)
class Grid:
    """Each distinct cell is stored and parsed once. Row i is row i + 1 of the file."""

    codes: np.ndarray  # [rows, columns], positions in `cells`; 0 is the empty cell
    cells: np.ndarray  # objects: text, numbers and dates
    readings: np.ndarray  # [cells, 2], as `numerals.parse` gives them
    widths: np.ndarray  # how many fields each row had
    sep: str | None = None  # None for a sheet, " " for any run of white space
    quoted: bool = False  # the last line starts with a quotation mark

    @classmethod
    def of(cls, rows: Iterable[Sequence[object]], sep: str | None = None) -> "Grid":
        seen: dict[object, int] = defaultdict(itertools.count(1).__next__, {"": 0})
        flat, sizes = array("i"), array("i")
        for row in rows:
            flat.extend(map(seen.__getitem__, row))
            sizes.append(len(row))
        widths = np.array(sizes, np.int32)
        width = int(widths.max(initial=0))
        limits.check("cells", width * len(widths))
        cells = np.fromiter((numerals.clean(c) if isinstance(c, str) else c for c in seen), object, len(seen))
        blank_to_zero = np.where(cells == "", 0, np.arange(len(cells))).astype(np.int32)
        codes = np.zeros((len(widths), width), np.int32)
        codes[np.arange(width) < widths[:, None]] = blank_to_zero[np.asarray(flat)]
        return cls(codes, cells, numerals.parse(cells), widths, sep)

    def spread(self, rows: Sequence[int], columns: Sequence[int]) -> "Grid":
        """The grid with its rows and columns moved to these rising positions, and empty cells between them."""
        height, width = rows[-1] + 1, columns[-1] + 1
        limits.check("cells", height * width)
        codes = np.zeros((height, width), np.int32)
        codes[np.ix_(rows, columns)] = self.codes
        return Grid(codes, self.cells, self.readings, np.full(height, width, np.int32))

    @cached_property
    def is_number(self) -> np.ndarray:
        """For each of `cells`, whether it is one with either decimal mark."""
        return np.asarray(~np.isnan(self.readings).all(axis=1))

    def texts(self, row: int) -> list[str]:
        """One row as text."""
        return [
            f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).split())
            for cell in self.cells[self.codes[row]]
        ]
