"""The table in a grid, to a frame with typed columns."""

import datetime
import re

import numpy as np
import pandas as pd

from jaxvbgf.tables import names, numerals
from jaxvbgf.tables.grid import Grid
from jaxvbgf.tables.layout import locate
from jaxvbgf.tables.origin import Origin
from jaxvbgf.wording import option, show

# Labels that a number would not give back: 007, 12E3, a long tag number.
LABEL_LIKE = re.compile(r"0\d+|\d+[eE]\d+|\d{16,}")


def to_frame(
    grid: Grid, origin: Origin, header: int | None, decimal: str | None, missing: numerals.Missing
) -> pd.DataFrame:
    layout = locate(grid, header, origin)
    pairs = numerals.declared(missing, list(layout.columns))
    factors = {name: pd.factorize(grid.codes[layout.rows, i]) for name, i in layout.columns.items()}
    proven: set[str] = set()
    for _, distinct in factors.values():
        both = grid.readings[distinct]
        if np.isnan(both).all(axis=1).sum() <= len(both) / 2:
            proven |= numerals.marks(both)
    origin.style = numerals.Style(decimal, proven.pop() if len(proven) == 1 else None, grid.sep)
    columns = {}
    for name, (inverse, distinct) in factors.items():
        codes = numerals.codes_for(pairs, name, names.is_obvious("age", name))
        columns[name] = _typed(name, grid.cells[distinct], grid.readings[distinct], codes, origin)[inverse]
    return origin.attach(pd.DataFrame(columns), layout.rows + 1)


def _typed(name: str, cells: np.ndarray, both: np.ndarray, codes: list[object], origin: Origin) -> np.ndarray:
    """A column's distinct cells as numbers or dates if all of them are, and else as they were written."""
    values, _ = origin.style.resolve(both)
    coded = numerals.is_code(cells, values, codes)
    values[coded] = np.nan
    number = ~np.isnan(values)
    rest = [cell for cell in cells[~number & ~coded] if not numerals.is_missing(cell)]
    texts = [cell for cell in cells[number] if isinstance(cell, str)]
    if number.any() and not rest and not any(map(LABEL_LIKE.fullmatch, texts)):
        _report(name, cells[number], both[number], values[number], origin)
        whole = number.all() and (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
        return values.astype(np.int64) if whole else values
    if rest and not number.any() and all(isinstance(cell, datetime.date) for cell in rest):
        dated = [cell if isinstance(cell, datetime.date) else None for cell in cells]
        return np.array(dated, "datetime64[us]")
    blank = coded | np.array([cell in numerals.NO_LABEL for cell in cells])
    if blank.all():
        return np.full(len(cells), np.nan)
    kept = (int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in cells)
    return np.where(blank, np.nan, np.fromiter(kept, object, len(cells)))


def _report(name: str, cells: np.ndarray, both: np.ndarray, values: np.ndarray, origin: Origin) -> None:
    """Record a thousands separator that was guessed, and two spellings of one number."""
    grouped = np.flatnonzero(np.abs(values) > np.abs(both).min(axis=1))
    if len(grouped) and not origin.style.decimal:
        origin.notes.append(
            f"Read {show(cells[grouped[0]])} in column {name!r} as {show(values[grouped[0]])}. "
            f"If that is wrong, use {option('decimal')}."
        )
    repeated_fractions = np.flatnonzero(pd.Index(values).duplicated() & (values != np.round(values)))
    if len(repeated_fractions):
        i = repeated_fractions[0]
        first = cells[np.argmax(values == values[i])]
        if str(first) != str(cells[i]):
            origin.respelt[name] = str(first), str(cells[i])
