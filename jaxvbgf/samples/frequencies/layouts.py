"""The three layouts of length data: a row for each fish, a row for each date and bin, or a column for each date."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.samples.capture import capture_dates, full_date
from jaxvbgf.samples.dates import date_columns
from jaxvbgf.samples.frequencies.bins import Lengths, check_same_bins, fish_lengths, named_bins
from jaxvbgf.samples.table import Column, ColumnSpec, ColumnsSpec, Table
from jaxvbgf.tables import names
from jaxvbgf.wording import count, listing, option

_DATE_NAME = re.compile("(sampl(e|ing)|capture|catch|survey)?(dates?|datum|fecha)")
_COUNT_NAME = re.compile("counts?|freq|frequency|frequencies")
_POSSIBLE_COUNT_NAME = re.compile("n|no|num|numbers?|catch|nfish")  # these could as well number the fish
_BIN_NAME = re.compile("(length|size)?(class(es)?|bins?|mid(points?|lengths?)?)|ml|size")
# R puts an X before a name that starts with a digit, and the reader tells repeated names apart by their column.
_AROUND_DATE = re.compile(r"^X(?=\d)| \(column \d+\)$")


@dataclass(frozen=True, eq=False)
class Records:
    """Any layout, as numbers of fish by row of the table and date."""

    length_column: Column
    lengths: Lengths  # [row]
    dates: np.ndarray  # [row, 1], or [1, column] for a column for each date; NaT where missing
    fish: np.ndarray  # [row, 1] or [row, column]


def read_records(
    table: Table,
    used: np.ndarray,
    *,
    date: ColumnsSpec | None,
    length: ColumnSpec | None,
    count_of_fish: ColumnSpec | None,
    bin_label: str,
    dayfirst: bool | None,
    other_columns: list[Column],
) -> Records:
    """Recognise the layout and read it. `other_columns` are in use for something else, such as groups."""
    if date is None and (date := _date_names(table)) is None:
        return _column_for_each_date(table, used, length, count_of_fish, bin_label, dayfirst, other_columns)
    length_column = _length_column(table, length)
    dates = capture_dates(date_columns(table, date), dayfirst, used)
    if count_of_fish is None and (count_of_fish := _one_named(table, _COUNT_NAME)) is not None:
        table.notes.append(f"Took column {count_of_fish!r} as the count of fish.")
    if count_of_fish is None:
        if bin_label != "midpoint":
            raise InputError(
                f"{option('bin_label')} is for a table of counts, but each row was taken as one fish. "
                f"Name the counts with {option('count')}, or leave it out."
            )
        if (possible := _one_named(table, _POSSIBLE_COUNT_NAME)) is not None:
            table.warnings.append(
                f"Took each row as one fish. If column {possible!r} counts fish, use {option('count', possible)}."
            )
        return Records(length_column, fish_lengths(length_column, used), dates[:, None], np.ones((len(used), 1)))
    lengths = named_bins(length_column, used, bin_label)
    check_same_bins(length_column, lengths, dates)
    fish = _counts([table.column(count_of_fish, "count")], used, blanks_usual=False)
    return Records(length_column, lengths, dates[:, None], fish)


def _one_named(table: Table, pattern: re.Pattern[str]) -> str | None:
    found = [name for name in table.names if pattern.fullmatch("".join(names.words(name)))]
    return str(found[0]) if len(found) == 1 else None


def _date_names(table: Table) -> list[str] | None:
    """The one obvious column of dates, or those of the year, month and day."""
    single = _one_named(table, _DATE_NAME)
    year, month, day = (_one_named(table, re.compile(part)) for part in ("year", "month", "day"))
    found = [single] if single else [name for name in (year, month, day) if name] if year and month else None
    if found:
        table.notes.append(f"Took {' and '.join(map(repr, found))} as the date.")
    return found


def _length_column(table: Table, length: ColumnSpec | None) -> Column:
    guessed = length is None and not any(names.is_obvious("length", name) for name in table.names)
    if guessed and (length := _one_named(table, _BIN_NAME)) is not None:
        table.notes.append(f"Took column {length!r} as the length.")
    return table.column(length, "length")


def _counts(columns: list[Column], used: np.ndarray, *, blanks_usual: bool) -> np.ndarray:
    """[row, column]. A blank is no fish."""
    fish = np.column_stack([column.numbers(used) for column in columns])
    for column, values in zip(columns, fish.T, strict=True):
        column.refuse(values < 0, "is a negative count")
        column.refuse(values > 1e15, "is too large for a count")
    table, blank = columns[0].table, np.isnan(fish) & used[:, None]
    if blank.any():
        where = "" if blanks_usual else f": {table.rows(np.flatnonzero(blank.any(axis=1)))}"
        (table.notes if blanks_usual else table.warnings).append(
            f"Took {count(int(blank.sum()), 'missing count')} as 0{where}."
        )
    return np.nan_to_num(fish)


def _column_for_each_date(
    table: Table,
    used: np.ndarray,
    length: ColumnSpec | None,
    count_of_fish: ColumnSpec | None,
    bin_label: str,
    dayfirst: bool | None,
    other_columns: list[Column],
) -> Records:
    headings = [_AROUND_DATE.sub("", name) if isinstance(name, str) else name for name in table.names]
    if count_of_fish is not None or not any(map(_is_date, headings)):
        raise InputError(
            f"No column is plainly the date. The columns are: {listing(table.names)}. Name one with {option('date')}, "
            "or give a column of counts for each date, headed by that date, such as 2024-07-14."
        )
    if length is None and not _is_date(headings[0]) and not any(names.is_obvious("length", n) for n in table.names):
        length = _one_named(table, _BIN_NAME) or str(table.names[0])
        table.notes.append(f"Took column {length!r} as the length.")
    length_column = table.column(length, "length")
    taken = {length_column.name, *(column.name for column in other_columns)}
    # A heading with a year or two numbers is meant as a date: if it cannot be read, that is an error.
    dated = [
        position
        for position, (name, heading) in enumerate(zip(table.names, headings, strict=True))
        if name not in taken and (_is_date(heading) or re.search(r"\d{4}|\d\D+\d", str(heading)))
    ]
    if unread := [name for position, name in enumerate(table.names) if position not in dated and name not in taken]:
        table.warnings.append(f"Passed over {listing([repr(name) for name in unread], 5)}: not headed by a date.")
    table.notes.append(f"Took {count(len(dated), 'column')} as the counts of one date each.")
    columns = [Column(table, table.names[i], "count", table.frame.iloc[:, i]) for i in dated]
    dates = _heading_dates(table, [headings[i] for i in dated], dayfirst)
    lengths = named_bins(length_column, used, bin_label)
    return Records(length_column, lengths, dates[None], _counts(columns, used, blanks_usual=True))


def _is_date(heading: object) -> bool:
    """Whether a heading is a date, or a month with its year. "Mar 2024" is read as if it were "15 Mar 2024"."""
    spellings: list[object] = [heading, f"15 {heading}", f"{heading}-15"] if isinstance(heading, str) else [heading]
    if str(heading).isdecimal():
        spellings.append(int(str(heading)))  # Excel's number of a day
    return any(full_date(spelling, first) for spelling in spellings for first in (True, False))


def _heading_dates(table: Table, headings: list[object], dayfirst: bool | None) -> np.ndarray:
    """The dates in headings, read as a column of dates would be."""
    if odd := [heading for heading in headings if not _is_date(heading)]:
        raise InputError(
            f"The heading {str(odd[0])!r} is not a date that can be read, such as 2024-07-14, 14/07/2024 or "
            "Jul 2024. Correct it, or take that column out."
        )
    header = Table(pd.DataFrame({"headings": pd.Series(headings, dtype=object)}))
    try:
        dates = capture_dates([header.column("headings", "date")], dayfirst, np.ones(len(headings), bool))
    except InputError as error:
        raise InputError(re.sub(r"^Column 'headings', [^:]*: ", "The heading ", str(error), count=1)) from None
    table.notes.extend(note.replace("'headings'", "the headings") for note in header.notes)
    return dates
