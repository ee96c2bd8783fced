"""Tables whose column names are numbers: a column for each length class, or for each year."""

import numpy as np

from jaxvbgf.tables.grid import Grid

_FEWEST_CLASSES = 5
_YEARS = (1800, 2200)


def header_row(grid: Grid, rows: np.ndarray) -> int | None:
    """The first wide one of `rows`, if it holds a name or a blank, and then numbers that can only be headings."""
    filled = np.count_nonzero(grid.codes[rows], axis=1)
    row, *below = rows[np.argmax(filled > filled.max() / 2) :]
    values = np.fmin(*grid.readings[grid.codes[row]].T)
    columns = np.flatnonzero(~np.isnan(values))
    if not below or len(columns) < 2 or np.ptp(columns) >= len(columns) or not grid.codes[below, : columns[0]].any():
        return None
    numbers, steps = values[columns], np.diff(values[columns])
    are_years = (numbers % 1 == 0).all() and _YEARS[0] < numbers[0] and numbers[-1] < _YEARS[1]
    # Classes lie one width apart, but for a few that held no fish and were left out.
    are_classes = len(columns) >= _FEWEST_CLASSES and np.mean(np.isclose(steps, steps.min(), rtol=0.02)) >= 0.75
    next_steps = np.diff(np.fmin(*grid.readings[grid.codes[below[0], columns]].T))
    # Measurements of one animal may rise as evenly, but then those of the next animal rise too.
    is_data = (next_steps > 0).all() and not are_years
    return int(row) if (steps > 0).all() and (are_years or are_classes) and not is_data else None
