"""Tables whose column names are numbers: a column for each length class, year or day."""

import numpy as np

from jaxvbgf.tables.grid import Grid
from jaxvbgf.tables.numerals import EXCEL_DAYS

_FEWEST_CLASSES = 5
_YEARS = (1800, 2200)


def header_row(grid: Grid, rows: np.ndarray) -> int | None:
    """The first wide one of `rows`, if it holds a run of numbers that can only be headings."""
    filled = np.count_nonzero(grid.codes[rows], axis=1)
    row, *below = rows[np.argmax(filled > filled.max() / 2) :]
    values = np.fmin(*grid.readings[grid.codes[row]].T)
    columns = np.flatnonzero(np.isfinite(values))
    if not below or len(columns) < 2 or np.ptp(columns) >= len(columns):
        return None
    if not np.delete(grid.codes[below], columns, axis=1).any():  # no column is left to name the rows
        return None
    numbers = values[columns]
    next_numbers = np.fmin(*grid.readings[grid.codes[below[0], columns]].T)
    return int(row) if _are_dates(numbers, next_numbers) or _are_classes(numbers, next_numbers) else None


def _in_order(numbers: np.ndarray) -> bool:
    return bool((numbers[1:] > numbers[:-1]).all() or (numbers[1:] < numbers[:-1]).all())


def _are_dates(numbers: np.ndarray, next_numbers: np.ndarray) -> bool:
    """Years or Excel's numbers of days, in order, above numbers that are not."""
    return _in_order(numbers) and any(
        ((low < numbers) & (numbers < high) & (numbers % 1 == 0)).all()
        and not ((low < next_numbers) & (next_numbers < high)).all()
        for low, high in (_YEARS, EXCEL_DAYS)
    )


def _are_classes(numbers: np.ndarray, next_numbers: np.ndarray) -> bool:
    """Numbers one width apart, but for a few classes that held no fish and were left out.

    Measurements of one animal may rise as evenly, but then those of the next animal rise too.
    """
    steps = np.abs(np.diff(numbers))
    even = np.mean(np.isclose(steps, steps.min(), rtol=0.02)) >= 0.75
    return bool(len(numbers) >= _FEWEST_CLASSES and even and _in_order(numbers) and not _in_order(next_numbers))
