"""Capture dates, however they are written."""

import datetime
import functools
import re

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.samples.date_order import checked_for_swap, with_month_before_day
from jaxvbgf.samples.table import Column, ColumnsSpec, Table
from jaxvbgf.tables import names, numerals
from jaxvbgf.tables.origin import Origin
from jaxvbgf.wording import option

COMMON_YEAR = 2001  # stands in for an unknown year; neither it nor the next has a leap day
MID_MONTH = 15
# English, Spanish, French, German, Portuguese and Italian, without accents.
MONTHS = [
    line.split()
    for line in (
        "january enero janvier januar janeiro gennaio",
        "february febrero fevrier februar fevereiro febbraio",
        "march marzo mars marz mrz marco",
        "april abril avril aprile",
        "may mayo mai maio maggio",
        "june junio juin juni junho giugno",
        "july julio juillet juli julho luglio",
        "august agosto aout",
        "september septiembre septembre setembro settembre",
        "october octubre octobre oktober outubro ottobre",
        "november noviembre novembre novembro",
        "december diciembre decembre dezember dezembro dicembre",
    )
]
_TIME = re.compile(
    r"(?:T|,? +)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.? ?m\.?)?"
    r" ?(?:Z|UTC|GMT)? ?(?:[+-]\d\d:?(?:\d\d)?)?$",
    re.IGNORECASE,
)
_FILLER = re.compile(r"st|nd|rd|th|of|de|er|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|[年月日]")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_DAY_FIRST = "--day-first or --month-first (dayfirst=True or False in Python)"

Date = datetime.date | None


def capture_dates(columns: list[Column], dayfirst: bool | None, used: np.ndarray) -> np.ndarray:
    """The dates in one column, or in (year, month) or (year, month, day). NaT where missing."""
    if len(columns) > 1:
        return checked_for_swap(columns[-1], _from_parts(columns, used), used)
    column = columns[0]
    _refuse_unknown_zone(column)
    inverse, cells = column.distinct
    absent = np.array([numerals.is_missing(cell) for cell in cells])
    if holds_months(column):
        if "day" in names.words(column.name):
            column.refuse(used & ~absent[inverse], "is a day, not a date", "Give the month and year as well.")
        return _from_parts(columns, used)
    read = [_readings(cell) for cell in with_month_before_day(column, cells)]
    day, month, year = (np.array(dates, "datetime64[D]") for dates in zip(*read, strict=True))
    column.refuse(
        used & (np.isnat(day) & np.isnat(month) & ~absent)[inverse],
        "is not a date that can be read, such as 2024-07-14, 14/07/2024 or 14 Jul 2024",
        None if (~np.isnat(day) | ~np.isnat(month)).any() else "Write the dates in one of those ways.",
    )
    only_day, only_month = ~np.isnat(day) & np.isnat(month), np.isnat(day) & ~np.isnat(month)
    either = ~np.isnat(day) & ~np.isnat(month) & (day != month)
    column.table.read_dates |= bool((only_day | only_month | either | ~np.isnat(year)).any())
    typed = np.array([isinstance(cell, datetime.date) for cell in cells])
    swappable = [cell.day <= 12 for cell in cells if isinstance(cell, datetime.date)]
    if len(swappable) > 2 and all(swappable) and not either.any():
        column.refuse(
            used & (~typed & (only_day | only_month))[inverse],
            "is text among true dates, all of which fall on days 1 to 12",
            "Excel has probably swapped the day and month of those. Import the dates again as text.",
        )
    if dayfirst is None:
        short = ~np.isnat(year)
        if short.any() and short[~absent].all() and _year_span(year) < _year_span(np.fmin(day, month)):
            column.refuse(
                used & short[inverse],
                "may have its year first or last",
                f"Write the year in full or, if it is last, use {_DAY_FIRST}.",
            )
        if not only_day.any() and not only_month.any():
            column.refuse(
                used & either[inverse],
                "could have the day or the month first",
                f"Say which with {_DAY_FIRST}.",
            )
        dayfirst = bool(only_day[inverse].sum() >= only_month[inverse].sum())
        if either.any():
            column.table.notes.append(f"Read the dates in {column.name!r} {'day' if dayfirst else 'month'} first.")
    column.refuse(
        used & (only_month if dayfirst else only_day)[inverse],
        f"is not a date with the {'day' if dayfirst else 'month'} first",
        f"Write all the dates one way, and check {_DAY_FIRST}.",
    )
    return checked_for_swap(column, (day if dayfirst else month)[inverse], used)


def _refuse_unknown_zone(column: Column) -> None:
    """Refuse times whose local day the file leaves open, unless the user has since changed them."""
    origin = Origin.of(column.values)
    if origin.frame is not None and column.name in origin.unknown_zone:
        as_read = origin.frame[column.name]
        if column.values.dtype == as_read.dtype and column.values.isin(as_read).all():
            raise InputError(
                f"R saved the times in {column.name!r} with no time zone, so the day of capture is uncertain. "
                "Name the zone in which they were entered with --timezone (timezone= in read_table), "
                "such as Europe/Madrid or UTC."
            )


def holds_months(column: Column) -> bool:
    """Whether a column gives months alone, with no day or year."""
    cells = [cell for cell in column.distinct[1] if not numerals.is_missing(cell)]
    return column.role == "month" or sum(_month(cell) is not None for cell in cells) > len(cells) / 2


def full_date(cell: object, dayfirst: bool | None) -> Date:
    """The date in one cell, or None unless its day, month and year are all certain."""
    if isinstance(cell, str) and len(names.words(cell)) < 3 and not re.fullmatch(r"\d{8}", cell):
        return None
    day, month, _ = _readings(cell)
    if day and month and day != month:
        if dayfirst is None:
            return None
        return day if dayfirst else month
    return day or month


def _year_span(dates: np.ndarray) -> int:
    years = dates[~np.isnat(dates)].astype("datetime64[Y]").astype(int)
    return int(np.ptp(years))


def _from_parts(columns: list[Column], used: np.ndarray) -> np.ndarray:
    column = columns[min(1, len(columns) - 1)]
    month = column.each(lambda cell: _month(cell) or np.nan)
    column.refuse(used & np.isnan(month) & ~column.absent(), "is not a month")
    year, day = np.full(len(used), float(COMMON_YEAR)), np.full(len(used), float(MID_MONTH))
    if len(columns) > 1:
        year = columns[0].numbers(used)
        odd = (year % 1 > 0) | (year < 0) | ((year > 99) & (year < 1700)) | (year > 2200)
        columns[0].refuse(odd, f"is not a year (the order for {option('date')} is year, month, day)")
        year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    if len(columns) > 2:
        day = columns[2].numbers(used)
        columns[2].refuse((day % 1 > 0) | (day < 1) | (day > 31), "is not a day of the month")
    else:
        column.table.notes.append(f"Column {column.name!r} gives only the month: took each fish at the 15th.")
    for part, values in zip(columns, (year, month, day) if len(columns) > 1 else (month,), strict=False):
        if np.isnan(values[used]).all():
            remedy = "Leave it out, and each fish is taken at the 15th." if part.role == "day" else "Name another."
            raise InputError(f"Column {part.name!r} is empty, so it gives no {part.role} of capture. {remedy}")
    known = ~np.isnan(year + month + day)
    start = np.where(known, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    dates = start.astype("datetime64[D]") + np.where(known, day - 1, 0).astype("timedelta64[D]")
    columns[-1].refuse(dates.astype("datetime64[M]") != start, "is past the end of that month")
    return np.where(known, dates, np.datetime64("NaT", "D"))


@functools.lru_cache(maxsize=256)
def month_named(word: str) -> int | None:
    found = [i + 1 for i, spellings in enumerate(MONTHS) if any(name.startswith(word) for name in spellings)]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def _month(cell: object) -> int | None:
    """The month that a cell holds, if it holds no more than that."""
    value = numerals.readings(cell)[0]
    if value in range(1, 13):
        return int(value)
    parts = names.words(cell) if isinstance(cell, str) else []
    return month_named(parts[0]) if len(parts) == 1 else None


def _date(year: str, month: str | int, day: str | int) -> Date:
    try:
        full = int(year)
        if len(year) != 4:
            full += 2000 if full < 69 else 1900
        return datetime.date(full, int(month), int(day)) if len(year) in (2, 4) and 1700 <= full <= 2200 else None
    except (ValueError, OverflowError):
        return None


def _readings(cell: object) -> tuple[Date, Date, Date]:
    """A cell read day first, month first and, if its year has two digits, year first."""
    if isinstance(cell, datetime.date):
        # Excel shows a small number in a date format as a day in 1900.
        date = datetime.date(cell.year, cell.month, cell.day) if cell.year != 1900 else None
        return date, date, None
    value = np.fmin(*numerals.readings(cell))
    if numerals.EXCEL_DAYS[0] <= value < numerals.EXCEL_DAYS[1]:
        date = _EXCEL_EPOCH + datetime.timedelta(int(value))
    elif 1e7 < value < 1e8 and value % 1 == 0:
        digits = str(int(value))
        date = _date(digits[:4], digits[4:6], digits[6:])
    elif cell is None or not np.isnan(value) or re.search("[<>?~]", str(cell)):
        date = None
    else:
        parts = [part for part in names.words(_TIME.sub("", str(cell))) if not _FILLER.fullmatch(part)]
        digit_parts = [part for part in parts if part.isdecimal()]
        if len(digit_parts) == len(parts) == 3 and len(parts[0]) < 4:
            a, b, c = parts
            return _date(c, b, a), _date(c, a, b), _date(a, b, c) if len(c) == 2 else None
        months = [month_named(part) or 0 for part in parts if not part.isdecimal()]
        date = _unambiguous(digit_parts, months)
    return date, date, None


def _unambiguous(numbers: list[str], months: list[int]) -> Date:
    """A date that has its year first, names its month, or has no day."""
    if len(numbers) == 2 and len(months) == 1 and len(numbers[0]) < 4:
        return _date(numbers[1], months[0], numbers[0])
    numbers = sorted(numbers, key=lambda number: len(number) != 4)
    if not numbers or len(numbers[0]) != 4 or len(months) > 1:
        return None
    rest: list[str | int] = [*months, *numbers[1:]]
    if len(rest) == 1:
        rest.append(MID_MONTH)
    return _date(numbers[0], *rest) if len(rest) == 2 else None


def date_columns(table: Table, date: ColumnsSpec | None) -> list[Column]:
    """The one column of dates, or the year and month columns, or those and the day column."""
    parts = [] if date is None else table.several(date)
    roles = {0: [], 1: ["date"], 2: ["year", "month"], 3: ["year", "month", "day"]}.get(len(parts))
    if roles is None:
        raise InputError(f"{option('date')} takes one column, or the year, month and day columns.")
    return [table.column(part, role) for part, role in zip(parts, roles, strict=True)]
