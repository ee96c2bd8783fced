"""The column of ages: ring counts written with a plus, durations, and units of time."""

import numpy as np

from jaxvbgf.samples.table import Column, plus_age
from jaxvbgf.tables import numerals
from jaxvbgf.wording import option, show

PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365.25 / 7, "days": 365.25}


def read_ages(column: Column, used: np.ndarray) -> np.ndarray:
    """The ages in the `used` rows, in the column's own unit; durations are in days. NaN where missing."""
    values = column.numbers(used)
    column.refuse(values <= -1, "is not a possible age")
    if column.values.dtype.kind not in "iufm":
        check_plus_signs(column, used)
    # A fish caught before its nominal birthday can have an age a little under zero.
    if (negative := np.flatnonzero(values < 0)).size:
        column.table.warnings.append(
            f"Ages just below zero were kept: {column.table.rows(negative)} of column {column.name!r}."
        )
    return values


def check_plus_signs(column: Column, used: np.ndarray) -> None:
    """Say that ages such as 2+ were read as ring counts, or refuse a plus group ("this age or older")."""
    inverse, cells = column.distinct()
    rings = np.array([plus_age(cell) for cell in cells])
    signed = used & ~np.isnan(rings)[inverse]
    if not signed.any():
        return
    # The notation is judged on the whole column, whichever rows are in use.
    with_plus = set(rings[~np.isnan(rings)].tolist())
    numbers = np.fmin(*numerals.parse(cells).T)
    plain = set(numbers[~np.isnan(numbers)].tolist())
    oldest = max(with_plus | plain)
    # 0+ marks the young of the year even in files that give the other ages no plus.
    if plain and with_plus - {0} == {oldest} and not (0 in with_plus and oldest in plain):
        column.refuse(
            used & (rings == oldest)[inverse],
            "is a plus group: it pools all the fish of that age or older, so their ages are unknown",
            f"Give their true ages, or leave them out with {option('missing', cells[int(np.nanargmax(rings))])}.",
        )
    first = inverse[np.argmax(signed)]
    said = f"Read ages such as {show(cells[first])} in {column.name!r} as ring counts, here {rings[first]:g}."
    if plain and with_plus != {0}:
        column.table.warnings.append(f"{said} Other ages have no plus: check that it never means 'or older'.")
    else:
        column.table.notes.append(said)
