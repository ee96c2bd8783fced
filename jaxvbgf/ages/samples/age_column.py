"""The column of ages: ring counts written with a plus, and decimal ages from rings and capture dates."""

import datetime
from collections.abc import Sized
from typing import TypeAlias, cast

import numpy as np

from jaxvbgf.errors import InputError, warn
from jaxvbgf.samples.capture import capture_dates
from jaxvbgf.samples.dates import share_of_year
from jaxvbgf.samples.table import Column, Table, Values, plus_age
from jaxvbgf.tables import numerals
from jaxvbgf.wording import option, show

Dates: TypeAlias = Values | datetime.date | tuple[Values, Values, Values]


def read_ages(column: Column, used: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
    """The ages in the `used` rows, in the column's own unit; durations are in days. NaN where missing."""
    values = column.numbers(used)
    column.refuse(values <= -1, "is not a possible age")
    if column.values.dtype.kind not in "iufm":
        check_plus_signs(column, used)
    # A fish caught before its nominal birthday can have an age a little under zero.
    if (negative := np.flatnonzero(values < 0)).size:
        column.table.warn(f"Ages just below zero were kept: {column.table.rows(negative)} of column {column.name!r}.")
    column.refuse_nines(values, counts)
    return values


def check_plus_signs(column: Column, used: np.ndarray) -> None:
    """Say that ages such as 2+ were read as ring counts, or refuse a plus group ("this age or older")."""
    inverse, cells = column.distinct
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


def decimal_age(rings: Values, date: Dates, birthday: str = "01-01", *, dayfirst: bool | None = None) -> np.ndarray:
    """Ages in years: each ring count plus the share of the year since the last birthday.

    Args:
        rings: Whole years, that is, the birthdays that each fish had passed when caught.
        date: Capture dates, as dates, text or Excel's day numbers; or a tuple of (year, month, day)
            arrays; or months alone, which are taken at the 15th. One date serves for all the fish.
        birthday: The date on which every fish turns a year older, as "MM-DD".
        dayfirst: Whether 01/02/2024 is 1 February. Needed only if the dates leave it open.

    Returns:
        An array of float64, NaN where the count or the date is missing.
    """
    is_three = isinstance(date, tuple | list) and len(date) == 3 and _is_ymd(date)
    given: list[object] = [rings, *(cast(list[object], date) if is_three else [date])]
    size = next((len(cast(Sized, part)) for part in given if not _is_one(part)), 1)
    rings, *parts = (cast(Values, [part] * size if _is_one(part) else part) for part in given)
    table = Table()
    column = table.column(rings, "rings")
    used = np.ones(size, bool)
    if column.is_duration:
        raise InputError("The ring counts are durations, which are ages already. Fit them as they are.")
    counts = column.numbers(used)
    check_plus_signs(column, used)
    column.refuse(counts < 0, "is not a ring count", "Correct it, or make it NaN if it is missing.")
    roles = ["date"] if len(parts) == 1 else ["year", "month", "day"]
    dates = [table.column(part, role) for part, role in zip(parts, roles, strict=True)]
    refuse_decimal_rings(column, counts)
    days = capture_dates(dates, dayfirst, used)
    warn(*table.warnings)
    return counts + share_of_year(days, birthday)


def _is_one(value: object) -> bool:
    return isinstance(value, str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0


def _is_ymd(date: tuple[object, ...] | list[object]) -> bool:
    return not all(map(_is_one, date)) or (isinstance(date[0], int) and 1000 < date[0] < 3000)


def refuse_decimal_rings(rings: Column, counts: np.ndarray) -> None:
    """Refuse `counts`, the values of `rings`, unless they are whole numbers."""
    rings.refuse(
        counts % 1 > 0,
        "is not a whole number of rings",
        f"Ages that are already decimal need no date: leave out {option('date')}.",
    )
