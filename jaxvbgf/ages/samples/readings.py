"""Read the columns in which fish were aged more than once, and notice them where only one is used."""

import re
from collections.abc import Sequence

import numpy as np

from jaxvbgf.ages.samples.age_column import read_ages
from jaxvbgf.errors import InputError
from jaxvbgf.samples.table import Column, ColumnSpec, ColumnsSpec, Table
from jaxvbgf.tables import names
from jaxvbgf.wording import option, series

_MOST_READINGS = 20


def columns_of_readings(table: Table, readings: ColumnsSpec | None, age: ColumnSpec | None) -> list[Column]:
    """The columns of readings that were named, or else the one column of ages."""
    if readings is None:
        return [table.column(age, "age")]
    if age is not None:
        raise InputError("The readings take the place of the age. Leave out --age (age= in Python).")
    if not 2 <= len(specs := table.several(readings)) <= _MOST_READINGS:
        raise InputError(
            f"Give 2 to {_MOST_READINGS} columns of readings, as in --reading read1 --reading read2 (readings= in "
            f"Python). One reading needs a known precision: give {option('age')} and {option('ageing_cv')}."
        )
    columns = [table.column(spec, "age") for spec in specs]
    for place, column in enumerate(columns):
        if any(column.name == other.name and column.values.equals(other.values) for other in columns[:place]):
            raise InputError(f"Column {column.name!r} is given twice as a reading. Name each reader's column once.")
    return columns


def read_readings(columns: Sequence[Column], used: np.ndarray, counts: np.ndarray | None) -> np.ndarray:
    """[row, reader], in the columns' own unit. NaN where a reader did not age the fish."""
    return np.column_stack([read_ages(column, used, counts) for column in columns])


def first_of(readings: np.ndarray) -> np.ndarray:
    """Each fish's first reading."""
    return readings[np.arange(len(readings)), np.argmax(~np.isnan(readings), axis=1)]


def check_readings(columns: Sequence[Column], readings: np.ndarray) -> None:
    for column, values in zip(columns, readings.T, strict=True):
        column.refuse(values < 0, "is below 0, which no count of rings is")


def _stem(column: Column) -> str:
    """What the headings read1, Read_2 and readB have in common."""
    words = names.words(column.name)
    kept = [word for word in words if len(word) > 1 and word not in ("first", "second", "third")]
    return re.sub(r"\d+|(?<=age)[a-d]$|(?<=read)[a-d]$", "", "".join(kept))


def unused_readings(ages: Column, age: np.ndarray) -> str | None:
    """A warning if other columns are headed as readings, and hold nearly the same ages."""
    others = []
    for other in ages.table.columns():
        if other.name == ages.name or not (_stem(other) == _stem(ages) or "read" in _stem(other)):
            continue
        values = other.legible_numbers()
        read_by_both = np.isfinite(age + values)
        ours, theirs = age[read_by_both], values[read_by_both]
        if len(ours) < 5 or (ours % 1).any() != (theirs % 1).any() or np.array_equal(ours, theirs):
            continue
        if np.mean(np.abs(ours - theirs) <= np.maximum(1, 0.3 * ours)) > 0.6 and np.ptp(theirs) > 0:
            others.append(other.name)
    if not others:
        return None
    flags = " ".join(f"--reading {str(name)!r}" for name in (ages.name, *others[:3]))
    return (
        f"Took the ages in {ages.name!r} as exact, but {series(map(repr, others[:3]))} seems to hold another reading "
        f"of the same fish. To allow for ageing error, give {flags} in place of --age (readings= in Python)."
    )
