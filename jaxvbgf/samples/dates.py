"""Ring counts and capture dates to decimal ages, and shares of a year back to dates."""

import datetime
import math
import re
from collections.abc import Sized
from typing import TypeAlias, cast

import numpy as np

from jaxvbgf.errors import InputError, warn
from jaxvbgf.samples.ages import check_plus_signs
from jaxvbgf.samples.capture import COMMON_YEAR, MONTHS, capture_dates
from jaxvbgf.samples.table import Column, ColumnsSpec, Table, Values
from jaxvbgf.wording import option

Dates: TypeAlias = Values | datetime.date | tuple[Values, Values, Values]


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


def date_columns(table: Table, date: ColumnsSpec | None) -> list[Column]:
    """The one column of dates, or the year and month columns, or those and the day column."""
    parts = [] if date is None else table.several(date)
    roles = {0: [], 1: ["date"], 2: ["year", "month"], 3: ["year", "month", "day"]}.get(len(parts))
    if roles is None:
        raise InputError(f"{option('date')} takes one column, or the year, month and day columns.")
    return [table.column(part, role) for part, role in zip(parts, roles, strict=True)]


def refuse_decimal_rings(rings: Column, counts: np.ndarray) -> None:
    """Refuse `counts`, the values of `rings`, unless they are whole numbers."""
    rings.refuse(
        counts % 1 > 0,
        "is not a whole number of rings",
        f"Ages that are already decimal need no date: leave out {option('date')}.",
    )


def share_of_year(days: np.ndarray, birthday: str) -> np.ndarray:
    """The share of the year from the last birthday to each of `days`. NaN where there is no date."""
    born = parse_birthday(birthday)

    def birthday_in(years: np.ndarray) -> np.ndarray:
        return years + np.timedelta64(born.month - 1, "M") + np.timedelta64(born.day - 1, "D")

    years = days.astype("datetime64[Y]")
    years = years - (days < birthday_in(years)).astype("timedelta64[Y]")
    last = birthday_in(years)
    return np.asarray((days - last) / (birthday_in(years + np.timedelta64(1, "Y")) - last))


def parse_birthday(birthday: str) -> datetime.date:
    """A birthday written "MM-DD", as a date in a year of 365 days."""
    if match := re.fullmatch(r"(\d\d?)-(\d\d?)", str(birthday).strip()):
        try:
            return datetime.date(COMMON_YEAR, int(match[1]), int(match[2]))
        except ValueError:
            pass
    raise InputError(
        f"{option('birthday')} takes a month and a day that every year has, as MM-DD "
        f"(07-01 is 1 July), not {birthday!r}."
    )


def calendar_date(fraction_of_year: float, birthday: str) -> str:
    """The date, such as "14 Jul", on which a fish's age modulo 1 is `fraction_of_year`."""
    if not math.isfinite(fraction_of_year):
        raise InputError(f"A share of the year must be finite to have a date, not {fraction_of_year}.")
    new_year = datetime.date(COMMON_YEAR, 1, 1)
    days = (parse_birthday(birthday) - new_year).days + round(float(fraction_of_year) % 1 * 365)
    date = new_year + datetime.timedelta(days % 365)
    return f"{date.day} {MONTHS[date.month - 1][0][:3].title()}"
