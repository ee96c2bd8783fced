"""Several tables in one file, one below the other, as in the exchange files of ICES."""

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.tables import names, numerals
from jaxvbgf.tables.grid import Grid
from jaxvbgf.tables.origin import Origin
from jaxvbgf.wording import file_rows, listing, option, show


def later_headers(grid: Grid, rows: np.ndarray, top: int) -> list[int]:
    """The rows below the header `top` that start another table. `rows` are the rows that are not empty.

    Such a row holds distinct names and no number, and follows some data. Since a fish may have words in every
    cell too, there must also be a sign of a new table: it starts as the header does, or names the age and the
    length, or stands above numbers after an empty row or a change in the number of fields.
    """
    below = rows[rows > top]
    has_numbers = grid.is_number[grid.codes[below]].any(axis=1)
    found = [top]
    for i in np.flatnonzero(~has_numbers & (np.cumsum(has_numbers) > 0)):
        row = int(below[i])
        filled = np.flatnonzero(grid.codes[row])
        if len(filled) < 2 or len(set(grid.codes[row, filled])) < len(filled) or np.ptp(filled) >= len(filled):
            continue
        titles, current = _titles(grid, row), _titles(grid, found[-1])
        if titles == current or titles[0].startswith("#") or any(map(numerals.is_missing, titles)):
            continue
        above_numbers = i + 1 < len(below) and has_numbers[i + 1]
        set_apart = row - below[i - 1] > 1 or grid.widths[row] != grid.widths[below[i - 1]]
        fits_next = above_numbers and grid.widths[row] == grid.widths[below[i + 1]]
        starts_alike = titles[0] == current[0] and (above_numbers or (len(titles) > 2 and grid.sep != " "))
        if (
            starts_alike
            or (above_numbers and names.plain_roles(titles) == 2)
            or (set_apart and fits_next and _names_numbers(grid, row, below[i + 1]))
        ):
            found.append(row)
    return found[1:]


def _titles(grid: Grid, row: int) -> list[str]:
    return [text.casefold() for text in grid.texts(row) if text]


def _names_numbers(grid: Grid, row: int, following: int) -> bool:
    """Whether each number in the `following` row lies under a name."""
    texts = grid.texts(row)
    return all(texts[column][:1].isalpha() for column in np.flatnonzero(grid.is_number[grid.codes[following]]))


def choose_table(grid: Grid, headers: list[int]) -> int:
    """The header of the one table that plainly has ages and lengths."""
    of_fish = [row for row in headers if names.plain_roles(grid.texts(row)) == 2]
    if len(of_fish) != 1:
        shown = [f"row {row + 1} ({show(', '.join(filter(None, grid.texts(row))))})" for row in headers[:6]]
        raise InputError(
            f"The file holds {len(headers):,} tables, one below the other, which start at "
            f"{listing(shown, 6, len(headers))}. Choose one by its row with {option('header')}."
        )
    return of_fish[0]


def rows_of_table(rows: np.ndarray, top: int, headers: list[int], origin: Origin) -> np.ndarray:
    """Those of `rows` from the header `top` to the next of `headers`. The rest are reported."""
    later = [row for row in headers if row > top]
    if later:
        origin.warnings.append(
            f"Read the table that starts at row {top + 1}, and skipped row {later[0] + 1} and all below it: "
            f"other tables start at {file_rows([row + 1 for row in later])}."
        )
    return rows[rows < later[0]] if later else rows
