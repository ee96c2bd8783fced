"""Dates as decimal years or as shares of a year, and those shares back as dates."""

import datetime
import math
import re
from collections.abc import Hashable, Mapping

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.samples.capture import COMMON_YEAR, MONTHS, capture_dates
from jaxvbgf.samples.table import Column
from jaxvbgf.tables import numerals
from jaxvbgf.wording import option

_LAST_YEAR = 3000  # a larger number is no decimal year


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


def share_at_birthday(birthday: str) -> float:
    """The share of the calendar year that has passed at the birthday."""
    return (parse_birthday(birthday).timetuple().tm_yday - 1) / 365


def calendar_date(fraction_of_year: float, birthday: str) -> str:
    """The date, such as "14 Jul", on which a fish's age modulo 1 is `fraction_of_year`."""
    if not math.isfinite(fraction_of_year):
        raise InputError(f"A share of the year must be finite to have a date, not {fraction_of_year}.")
    new_year = datetime.date(COMMON_YEAR, 1, 1)
    days = (parse_birthday(birthday) - new_year).days + round(float(fraction_of_year) % 1 * 365)
    date = new_year + datetime.timedelta(days % 365)
    return f"{date.day} {MONTHS[date.month - 1][0][:3].title()}"


def season_dates(params: Mapping[Hashable, float], birthday: str = "01-01") -> dict[str, str]:
    """The dates of the fastest and the slowest growth, and of the ends of any period without growth."""
    if "ts" not in params:
        return {}
    times = {"fastest growth": params["ts"], "slowest growth": params["ts"] + 0.5}
    if params.get("NGT", 0) > 0:
        winter, half = times.pop("slowest growth"), params["NGT"] / 2
        times |= {"growth stops": winter - half, "growth resumes": winter + half}
    return {name: calendar_date(time, birthday) for name, time in times.items()}


def decimal_years(column: Column, dayfirst: bool | None, used: np.ndarray) -> np.ndarray:
    """Decimal years as they are, or from dates. NaN in the rows that are not `used`."""
    inverse, cells = column.distinct
    numbers, _ = column.table.origin.style.resolve(numerals.parse(cells))
    present = np.unique(inverse[used & ~column.absent()])
    if column.values.dtype.kind != "M" and (not len(present) or np.mean(np.abs(numbers[present]) < _LAST_YEAR) > 0.5):
        years = column.numbers(used)
        column.refuse(np.abs(years) >= _LAST_YEAR, "is neither a date nor a decimal year")
        return years
    return np.where(used, as_decimal_years(capture_dates([column], dayfirst, used)), np.nan)


def as_decimal_years(days: np.ndarray) -> np.ndarray:
    """Such as 2024.5 for 2 July 2024. NaN where there is no date."""
    return np.asarray(1970 + days.astype("datetime64[Y]").astype(np.int64) + share_of_year(days, "01-01"))
