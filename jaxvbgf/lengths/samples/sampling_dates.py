"""The dates of samples, which are often given only as a month or a year."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.samples.capture import COMMON_YEAR, MID_MONTH, capture_dates, full_date, month_named
from jaxvbgf.samples.table import Column
from jaxvbgf.tables import names, numerals

_YEAR = re.compile(r"(1[89]|2[01])\d\d")
_MONTH_AND_YEAR = re.compile(r"([^\W\d_]+)[-/. _'’]*(\d\d)")
_MONTH = re.compile(r"([^\W\d_]+)\.?(?:(?<=\.)\d)?")  # R and pandas call a second July "Jul.1"
_LONGEST_GAP = 6  # months, between samples that have no year
_YEAR_FIRST = re.compile(r"\d{4}\D\d\d?\D\d\d?")


def looks_like_date(cell: object) -> bool:
    """Whether a cell is meant as a date, a month or a year."""
    text = _text(cell)
    spellings: list[object] = [cell, f"15 {cell}", f"{cell}-15"] if isinstance(cell, str) else [cell]
    if text.isdecimal():
        spellings.append(int(text))  # Excel's number of a day
    return bool(
        any(full_date(spelling, first) for spelling in spellings for first in (True, False))
        or _YEAR.fullmatch(text)
        or _YEAR_FIRST.fullmatch(text)
        or _month_in(_MONTH, text)
    )


def sampling_dates(columns: list[Column], dayfirst: bool | None, used: np.ndarray, *, in_order: bool) -> np.ndarray:
    """As `capture_dates`, and also years alone and months such as Jul-21.

    Args:
        in_order: Each value is a sample of its own, so months with no year are taken to follow one another.
    """
    if len(columns) > 1:
        return capture_dates(columns, dayfirst, used)
    (column,) = columns
    inverse, cells = column.distinct
    present = ~column.absent() & used
    written = {int(place): _text(cells[place]) for place in pd.unique(inverse[present])}
    if written and all(map(_YEAR.fullmatch, written.values())):
        column.table.notes.append(f"The dates in {column.name!r} are years: took each sample at 1 July.")
        full = {place: f"{year}-07-01" for place, year in written.items()}
    elif written and in_order and all(_month_in(_MONTH, text) for text in written.values()):
        dates = np.full(len(used), np.datetime64("NaT", "D"))
        dates[present] = _successive_months(column, [written[place] for place in inverse[present]])
        return dates
    else:
        full = _months_with_short_years(column, written)
    if full:
        respelt = np.array([full.get(place, cell) for place, cell in enumerate(cells)], object)
        column = replace(column, values=pd.Series(respelt[inverse]))
    return capture_dates([column], dayfirst, used)


def _text(cell: object) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else numerals.clean(str(cell))


def _month_in(pattern: re.Pattern[str], text: str) -> int | None:
    match = pattern.fullmatch(text)
    return month_named(names.run_together(match[1])) if match else None


def _months_with_short_years(column: Column, written: dict[int, str]) -> dict[int, str]:
    """Those of the `written` dates that are such as Jul-21, in full."""
    months = {
        place: pd.to_datetime(f"{text[-2:]}-{month}-{MID_MONTH}", format="%y-%m-%d")
        for place, text in written.items()
        if (month := _month_in(_MONTH_AND_YEAR, text))
    }
    if not months:
        return {}
    place, first = next(iter(months.items()))
    dates = pd.DatetimeIndex(list(months.values()))
    in_sequence = dates.is_monotonic_increasing or dates.is_monotonic_decreasing
    if not in_sequence and np.ptp(dates.year) >= dates.year.nunique():
        raise InputError(
            f"The dates in {column.name!r}, such as {written[place]!r}, could end in a year or in a day: as years they "
            f"are out of order, with gaps. Write them in full, as {first:%b %Y} or {first:%Y-%m-%d}."
        )
    column.table.notes.append(f"Read {written[place]!r} as {first:%B %Y}, and took each such sample at the 15th.")
    return {place: f"{date:%Y-%m-%d}" for place, date in months.items()}


def _successive_months(column: Column, written: list[str]) -> np.ndarray:
    """Each month as the next of its name, or as the same sample if it repeats the one before."""
    months = np.array([(_month_in(_MONTH, text) or 0) - 1 for text in written])
    forward, backward = (np.append(0, np.cumsum(sign * np.diff(months) % 12)) for sign in (1, -1))
    if forward[-1] < 12 or np.diff(forward).max() <= _LONGEST_GAP:
        elapsed, order = months[0] + forward, f"follow one another from {written[0]!r}"
    elif np.diff(backward).max() <= _LONGEST_GAP:
        elapsed, order = months[-1] + backward[-1] - backward, f"run backwards to {written[-1]!r}"
    else:  # as when they are sorted by name
        elapsed, order = months, "be of one calendar year"
    column.table.notes.append(
        f"The months in {column.name!r} have no year: took them to {order}, each at the 15th. "
        f"{COMMON_YEAR} stands in for the first year."
    )
    return np.datetime64(f"{COMMON_YEAR}-01") + elapsed.astype("timedelta64[M]") + np.timedelta64(MID_MONTH - 1, "D")
