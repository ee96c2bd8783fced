"""The layouts of length data: a row for each fish or for each date and bin, or a table of dates against bins."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.lengths.samples import headings
from jaxvbgf.lengths.samples.bins import Lengths, check_same_bins, fish_lengths, named_bins
from jaxvbgf.lengths.samples.options import LengthTable
from jaxvbgf.lengths.samples.sampling_dates import looks_like_date, sampling_dates
from jaxvbgf.samples.capture import date_columns
from jaxvbgf.samples.table import Column, ColumnSpec, Table
from jaxvbgf.tables import names
from jaxvbgf.wording import count, listing, option

_DATE_NAME = re.compile("(sampl(e|ing)|capture|catch|survey)?(dates?|datum|fecha)")
_COUNT_NAME = re.compile("counts?|freq|frequency|frequencies")
_POSSIBLE_COUNT_NAME = re.compile("n|no|num|numbers?|catch|nfish")  # these could as well number the fish
_BIN_NAME = re.compile("(length|size)?(class(es)?|bins?|mid(points?|lengths?)?)|ml|size")


@dataclass(frozen=True, eq=False)
class Records:
    """Any layout, as numbers of fish by row of the table and column of counts. The arrays broadcast together."""

    length_name: str
    lengths: Lengths  # its arrays are [row, 1], or [1, column] for a column for each bin
    dates: np.ndarray  # [row, 1], or [1, column] for a column for each date; NaT where missing
    fish: np.ndarray  # [row, 1] or [row, column]

    def each_count(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`values`, such as the dates, with one for each count in these rows that has a length."""
        has_length = np.broadcast_to(~np.isnan(self.lengths.values), self.fish.shape)[rows]
        return np.asarray(np.broadcast_to(values, self.fish.shape)[rows][has_length])


def read_records(table: Table, used: np.ndarray, options: LengthTable, other_columns: list[Column]) -> Records:
    """Recognise the layout and read it. `other_columns` are in use for something else, such as groups."""
    dated_by = _plain_dates(table) if options.date is None else date_columns(table, options.date)
    taken = {column.name for column in other_columns}
    if options.length is None and options.count is None and _has_column_for_each_bin(table):
        dated_by = dated_by or _first_column_of_dates(table, taken)
        if dated_by:
            return _column_for_each_bin(table, used, options, dated_by, taken)
    if not dated_by:
        return _column_for_each_date(table, used, options, taken)
    length_column = _length_column(table, options.length)
    dates = sampling_dates(dated_by, options.dayfirst, used, in_order=False)
    counts = _guessed(table, "count", _COUNT_NAME) if options.count is None else table.column(options.count, "count")
    if counts is None:
        if options.bin_label != "midpoint":
            raise InputError(
                f"{option('bin_label')} is for a table of counts, but each row was taken as one fish. "
                f"Name the counts with {option('count')}, or leave it out."
            )
        if len(possible := table.columns(headed=_POSSIBLE_COUNT_NAME)) == 1:
            name = str(possible[0].name)
            table.warn(f"Took each row as one fish. If column {name!r} counts fish, use {option('count', name)}.")
        lengths = _along(fish_lengths(length_column, used), (-1, 1))
        return Records(str(length_column.name), lengths, dates[:, None], np.ones((len(used), 1)))
    lengths = named_bins(length_column, used, options.bin_label)
    check_same_bins(length_column, lengths, dates)
    fish = _counts([counts], used, blanks_usual=False)
    return Records(str(length_column.name), _along(lengths, (-1, 1)), dates[:, None], fish)


def _along(lengths: Lengths, shape: tuple[int, int]) -> Lengths:
    """Lengths down the rows, or across the columns."""
    return replace(lengths, values=lengths.values.reshape(shape), open_ended=lengths.open_ended.reshape(shape))


def _guessed(table: Table, role: str, headed: str | re.Pattern[str]) -> Column | None:
    """The one column that is so headed, if there is just one."""
    found = table.columns(role, headed)
    return found[0].guessed() if len(found) == 1 else None


def _plain_dates(table: Table) -> list[Column]:
    """The one obvious column of dates, or those of the year, month and day."""
    if single := _guessed(table, "date", _DATE_NAME):
        return [single]
    parts = [found[0] for part in ("year", "month", "day") if len(found := table.columns(part, part)) == 1]
    if [part.role for part in parts[:2]] != ["year", "month"]:
        return []
    table.notes.append(f"Took {' and '.join(repr(part.name) for part in parts)} as the date.")
    return parts


def _length_column(table: Table, length: ColumnSpec | None) -> Column:
    bins = _guessed(table, "length", _BIN_NAME) if length is None and not _names_length(table) else None
    return bins or table.column(length, "length")


def _counts(columns: list[Column], used: np.ndarray, *, blanks_usual: bool) -> np.ndarray:
    """[row, column]. A blank is no fish."""
    fish = np.column_stack([column.counts(used) for column in columns])
    table, blank = columns[0].table, np.isnan(fish) & used[:, None]
    finding = f"Took {count(blank.sum(), 'missing count')} as 0"
    if not blanks_usual:
        table.warn_of(blank.any(axis=1), finding)
    elif blank.any():
        table.notes.append(f"{finding}.")
    return np.nan_to_num(fish)


def _columns_of_counts(table: Table, taken: set[Hashable], heads: Callable[[object], bool], what: str) -> list[Column]:
    """The columns that are each headed by a `what`, as `heads` judges, of those that are not `taken`."""
    free = [column for column in table.columns("count") if column.name not in taken]
    columns = [column for column in free if heads(column.name)]
    if unread := [repr(column.name) for column in free if column not in columns]:
        table.warnings.append(f"Passed over {listing(unread, 5)}: not headed by a {what}.")
    table.notes.append(f"Took {count(len(columns), 'column')} as the counts of one {what} each.")
    return columns


def _column_for_each_date(table: Table, used: np.ndarray, options: LengthTable, taken: set[Hashable]) -> Records:
    if options.count is not None or not any(map(headings.is_date, table.names)):
        raise InputError(
            f"No column is plainly the date. The columns are: {listing(table.names)}. Name one with {option('date')}, "
            "or give a column of counts for each date, headed by that date, such as 2024-07-14."
        )
    is_named = _names_length(table) or len(table.columns(headed=_BIN_NAME)) == 1
    is_first = options.length is None and not is_named and not headings.is_date(table.names[0])
    length_column = table.at(0, "length").guessed() if is_first else _length_column(table, options.length)
    # Beside dates that have a year, "Set" or "Out" is a word, and no Portuguese month.
    has_years = any(headings.is_date(name) and _meant_as_date(name) for name in table.names)
    heads = _meant_as_date if has_years else headings.is_date
    columns = _columns_of_counts(table, {length_column.name, *taken}, heads, "date")
    dates = headings.dates_of(table, [column.name for column in columns], options.dayfirst)
    lengths = _along(named_bins(length_column, used, options.bin_label), (-1, 1))
    return Records(str(length_column.name), lengths, dates[None], _counts(columns, used, blanks_usual=True))


def _meant_as_date(name: object) -> bool:
    """A heading with a year or two numbers is meant as a date: if it cannot be read, that is an error."""
    written = str(headings.bare(name))
    return bool(re.search(r"\d{4}|\d\D+\d", written) or (re.search(r"\d\d", written) and headings.is_date(name)))


def _names_length(table: Table) -> bool:
    return any(names.is_obvious("length", name) for name in table.names)


def _has_column_for_each_bin(table: Table) -> bool:
    classes = [name for name in table.names if headings.is_length_class(name)]
    # Years, 2024-07 and Excel's numbers of days are written as classes are.
    dates = [name for name in classes if re.search(r"\d{4}", str(name)) and headings.is_date(name)]
    return len(classes) >= 3 and len(dates) <= len(classes) / 2 and not _names_length(table)


def _first_column_of_dates(table: Table, taken: set[Hashable]) -> list[Column]:
    for column in table.columns("date"):
        cells = column.values.iloc[:5].dropna().tolist()
        is_free = column.name not in taken and not headings.is_length_class(column.name)
        if is_free and cells and all(map(looks_like_date, cells)):
            return [column.guessed()]
    return []


def _column_for_each_bin(
    table: Table, used: np.ndarray, options: LengthTable, date: list[Column], taken: set[Hashable]
) -> Records:
    taken = taken | {column.name for column in date}
    columns = _columns_of_counts(table, taken, _meant_as_class, "length class")
    lengths = _along(headings.classes_of([column.name for column in columns], options.bin_label), (1, -1))
    dates = sampling_dates(date, options.dayfirst, used, in_order=True)
    return Records("length", lengths, dates[:, None], _counts(columns, used, blanks_usual=True))


def _meant_as_class(name: object) -> bool:
    """A heading that starts with a digit is meant as a class: if it cannot be read, that is an error."""
    return headings.is_length_class(name) or str(name)[:1].isdecimal()
