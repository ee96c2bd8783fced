"""The layouts of length data: a row for each fish or for each date and bin, or a table of dates against bins."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.lengths.samples import headings
from jaxvbgf.lengths.samples.bins import Lengths, check_same_bins, fish_lengths, named_bins
from jaxvbgf.lengths.samples.sampling_dates import looks_like_date, sampling_dates
from jaxvbgf.samples.dates import date_columns
from jaxvbgf.samples.table import Column, ColumnSpec, ColumnsSpec, Table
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
    date = _date_names(table) if date is None else date
    taken = {column.name for column in other_columns}
    if length is None and count_of_fish is None and _has_column_for_each_bin(table):
        date = _first_column_of_dates(table, taken) if date is None else date
        if date is not None:
            return _column_for_each_bin(table, used, date_columns(table, date), bin_label, dayfirst, taken)
    if date is None:
        return _column_for_each_date(table, used, length, count_of_fish, bin_label, dayfirst, taken)
    length_column = _length_column(table, length)
    dates = sampling_dates(date_columns(table, date), dayfirst, used, in_order=False)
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
        lengths = _along(fish_lengths(length_column, used), (-1, 1))
        return Records(str(length_column.name), lengths, dates[:, None], np.ones((len(used), 1)))
    lengths = named_bins(length_column, used, bin_label)
    check_same_bins(length_column, lengths, dates)
    fish = _counts([table.column(count_of_fish, "count")], used, blanks_usual=False)
    return Records(str(length_column.name), _along(lengths, (-1, 1)), dates[:, None], fish)


def _along(lengths: Lengths, shape: tuple[int, int]) -> Lengths:
    """Lengths down the rows, or across the columns."""
    return replace(lengths, values=lengths.values.reshape(shape), open_ended=lengths.open_ended.reshape(shape))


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
    guessed = length is None and not _names_length(table)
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


def _columns_of_counts(table: Table, taken: set[Hashable], heads: Callable[[object], bool], what: str) -> list[Column]:
    """The columns that are each headed by a `what`, as `heads` judges, of those that are not `taken`."""
    free = {position: name for position, name in enumerate(table.names) if name not in taken}
    columns = [Column(table, name, "count", table.frame.iloc[:, i]) for i, name in free.items() if heads(name)]
    if unread := [repr(name) for name in free.values() if not heads(name)]:
        table.warnings.append(f"Passed over {listing(unread, 5)}: not headed by a {what}.")
    table.notes.append(f"Took {count(len(columns), 'column')} as the counts of one {what} each.")
    return columns


def _column_for_each_date(
    table: Table,
    used: np.ndarray,
    length: ColumnSpec | None,
    count_of_fish: ColumnSpec | None,
    bin_label: str,
    dayfirst: bool | None,
    taken: set[Hashable],
) -> Records:
    if count_of_fish is not None or not any(map(headings.is_date, table.names)):
        raise InputError(
            f"No column is plainly the date. The columns are: {listing(table.names)}. Name one with {option('date')}, "
            "or give a column of counts for each date, headed by that date, such as 2024-07-14."
        )
    is_named = _names_length(table) or _one_named(table, _BIN_NAME) is not None
    if length is None and not is_named and not headings.is_date(table.names[0]):
        length = str(table.names[0])
        table.notes.append(f"Took column {length!r} as the length.")
    length_column = _length_column(table, length)
    # Beside dates that have a year, "Set" or "Out" is a word, and no Portuguese month.
    has_years = any(headings.is_date(name) and _meant_as_date(name) for name in table.names)
    heads = _meant_as_date if has_years else headings.is_date
    columns = _columns_of_counts(table, {length_column.name, *taken}, heads, "date")
    dates = headings.dates_of(table, [column.name for column in columns], dayfirst)
    lengths = _along(named_bins(length_column, used, bin_label), (-1, 1))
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


def _first_column_of_dates(table: Table, taken: set[Hashable]) -> list[str] | None:
    for position, name in enumerate(table.names):
        cells = table.frame.iloc[:5, position].dropna().tolist()
        if name not in taken and not headings.is_length_class(name) and cells and all(map(looks_like_date, cells)):
            table.notes.append(f"Took {name!r} as the date.")
            return [str(name)]
    return None


def _column_for_each_bin(
    table: Table, used: np.ndarray, date: list[Column], bin_label: str, dayfirst: bool | None, taken: set[Hashable]
) -> Records:
    taken = taken | {column.name for column in date}
    columns = _columns_of_counts(table, taken, _meant_as_class, "length class")
    lengths = _along(headings.classes_of([column.name for column in columns], bin_label), (1, -1))
    dates = sampling_dates(date, dayfirst, used, in_order=True)
    return Records("length", lengths, dates[:, None], _counts(columns, used, blanks_usual=True))


def _meant_as_class(name: object) -> bool:
    """A heading that starts with a digit is meant as a class: if it cannot be read, that is an error."""
    return headings.is_length_class(name) or str(name)[:1].isdecimal()
