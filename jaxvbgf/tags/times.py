"""The times of captures in years, and whether they are dates or only time that has elapsed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxvbgf.errors import InputError, one_of
from jaxvbgf.samples.dates import decimal_years
from jaxvbgf.samples.durations import PER_YEAR, in_years, stated_unit
from jaxvbgf.samples.table import Column
from jaxvbgf.tables import names
from jaxvbgf.tags.recaptures import FIRST_CALENDAR_YEAR
from jaxvbgf.wording import no_effect, option, series

AT_LIBERTY = "time at liberty"  # the role of a column of elapsed time
_OF_THE_CALENDAR = {"month": 12, "week": 53, "day": 366}  # headings that may number those of a year


class Clock(NamedTuple):
    """How to read some columns of times."""

    unit: str | None  # of elapsed time; None for dates and decimal years
    dayfirst: bool | None

    @classmethod
    def of(cls, columns: Sequence[Column], used: np.ndarray, dt_unit: str | None, dayfirst: bool | None) -> "Clock":
        """Small numbers are elapsed time if the user or a heading gives them a unit, other than a heading's year."""
        first, table = columns[0], columns[0].table
        if dt_unit is not None:
            one_of("unit of time", dt_unit, PER_YEAR)
        if first.is_duration:
            return cls("days", dayfirst)
        if not _holds_small_numbers(first, used):
            if dt_unit is not None:
                table.warn(no_effect("dt_unit", f"{first.name!r} holds dates. Leave it out"))
            return cls(None, dayfirst)
        if dt_unit is None and (marked := [column for column in columns if is_marked_as_elapsed(column, used)]):
            _refuse_numbers_of_the_calendar(first, used, stated_unit(marked[0]))
            return cls(stated_unit(marked[0]), dayfirst)
        return cls(dt_unit or ("years" if first.role == AT_LIBERTY else None), dayfirst)

    def years(self, column: Column, used: np.ndarray) -> np.ndarray:
        if self.unit is None:
            return decimal_years(column, self.dayfirst, used)
        elapsed = Column(column.table, column.name, AT_LIBERTY, column.values)  # which may hold durations
        return in_years(elapsed, elapsed.numbers(used), self.unit, "dt_unit")

    def are_dates(self, columns: Sequence[Column], releases: np.ndarray) -> bool:
        """Whether the times are dates, with a note if not. Decimal years are not, if most releases are at 0."""
        if self.unit is None and not np.sum(releases == 0) > len(releases) / 2:
            return True
        headings = series(repr(column.name) for column in columns)
        columns[0].table.notes.append(
            f"Took {headings} as elapsed time in {self.unit or 'years'}, which gives no time of year."
        )
        return False


def is_marked_as_elapsed(column: Column, used: np.ndarray) -> bool:
    return column.is_duration or (stated_unit(column) not in (None, "years") and _holds_small_numbers(column, used))


def _holds_small_numbers(column: Column, used: np.ndarray) -> bool:
    """Whether it has numbers, and some that no date or calendar year could be."""
    if column.values.dtype.kind == "M":
        return False
    numbers = column.legible_numbers()[used & ~column.absent()]
    return bool(np.isfinite(numbers).sum() > len(numbers) / 2 and np.mean(numbers < FIRST_CALENDAR_YEAR) > 0.05)


def _refuse_numbers_of_the_calendar(column: Column, used: np.ndarray, unit: str | None) -> None:
    numbers = column.legible_numbers()[used & ~column.absent()]
    for word, last in _OF_THE_CALENDAR.items():
        if word in names.words(column.name) and np.nanmin(numbers) >= 1 and np.nanmax(numbers) <= last:
            raise InputError(
                f"Column {column.name!r} could be the {word} of the year, or {unit} that have elapsed. If it is "
                f"elapsed time, say so with {option('dt_unit', unit)}; otherwise give whole dates."
            )


def years_at_liberty(column: Column, unit: str | None, used: np.ndarray) -> np.ndarray:
    """Numbers are in the given unit, or else in the one that the table states, or else in years."""
    taken_as = (stated_unit(column) or "years") if unit is None else one_of("unit of time", unit, PER_YEAR)
    if unit is None and not column.is_duration:
        column.table.notes.append(f"Took the times in {column.name!r} as {taken_as}.")
    return in_years(column, column.numbers(used), taken_as, "dt_unit")
