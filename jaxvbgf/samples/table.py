"""The columns that a user names or passes, and their values as checked numbers."""

import math
import os
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Protocol, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError
from jaxvbgf.samples.frames import as_pandas, as_series
from jaxvbgf.tables import names, numerals
from jaxvbgf.tables.origin import Origin, name_rows
from jaxvbgf.wording import count, option, show


class ConvertsToPandas(Protocol):
    def to_pandas(self) -> object: ...


class ArrowStream(Protocol):
    def __arrow_c_stream__(self) -> object: ...


# A value for each fish.
Values: TypeAlias = ArrayLike | Sequence[object]
# A table: a data frame of any library, a mapping of columns, a structured array, a path or an open file.
Data: TypeAlias = (
    pd.DataFrame
    | Mapping[str, Values]
    | np.ndarray
    | str
    | os.PathLike[str]
    | IO[str]
    | IO[bytes]
    | ConvertsToPandas
    | ArrowStream
)
# A column's name, or its values.
ColumnSpec: TypeAlias = str | int | Values
# One such column, or several.
ColumnsSpec: TypeAlias = ColumnSpec | Sequence[ColumnSpec]
# Codes for a missing value: one, several, "COL=CODE" for one column, or a mapping of column to codes.
Missing: TypeAlias = numerals.Missing


class Table:
    """A frame, arrays of the same length given beside it, and the messages gathered so far."""

    def __init__(self, data: Data | None = None, missing: Missing = ()) -> None:
        self.frame = _as_frame(data)
        self.origin = Origin.of(self.frame)
        self.names: list[Hashable] = list(self.frame.columns)
        self.notes, self.warnings = list(self.origin.notes), list(self.origin.warnings)
        self.missing = missing
        self.age_name: Hashable | None = None  # known once the column of ages has been asked for
        self._sized = data is not None
        self._index = self.frame.index if isinstance(data, pd.DataFrame) else None
        self._arrays: list[Hashable] = []

    def column(self, spec: ColumnSpec | None, role: str) -> "Column":
        """The column that `spec` names, or is. With None, the obvious one for `role`."""
        if spec is None or isinstance(spec, str | int):
            if not self.names:
                raise InputError(f"There is no table to take the {role} from. Pass one, or an array of values.")
            position = names.guess(role, self.names) if spec is None else names.find(spec, self.names)
            name = self.names[position]
            if spec is None:
                self.notes.append(f"Took column {name!r} as the {role}.")
            if role == "age":
                self.age_name = name
            return Column(self, name, role, self.frame.iloc[:, position])
        values = as_series(spec, role)
        if not self._sized:
            self.frame, self._sized = pd.DataFrame(index=values.index), True
        if len(values) != len(self.frame):
            raise InputError(
                f"{role} has {count(len(values), 'value')}, but there are {count(len(self.frame), 'row')}. "
                "Give one value for each fish."
            )
        if isinstance(spec, pd.Series):
            index = self._index = spec.index if self._index is None else self._index
            if not index.equals(spec.index) and index.isin(spec.index).all():
                raise InputError(
                    f"The index of {role} is in another order than that of the other columns. "
                    "Sort them alike, or pass .to_numpy() to pair the values by position."
                )
        self._arrays.append(role if values.name is None else values.name)
        return Column(self, self._arrays[-1], role, values)

    def several(self, spec: ColumnsSpec) -> list[ColumnSpec]:
        """The columns that `spec` lists, or `spec` alone if it is one column."""
        return list(spec) if isinstance(spec, list | tuple) and self._lists_columns(spec) else [spec]

    def _lists_columns(self, spec: Sequence[object]) -> bool:
        """Whether `spec` lists columns, rather than holding a value for each fish."""
        if all(isinstance(item, str | int) and names.matches(item, self.names) for item in spec[:20]):
            return len(spec) <= len(self.names) or len(spec) != len(self.frame)
        if any(isinstance(item, list) or getattr(item, "ndim", 0) for item in spec[:20]):
            return True
        # Misspelt names are few and distinct; labels repeat.
        return len(spec) <= len(self.names) and len(set(map(str, spec))) == len(spec)

    def declared_missing(self) -> list[tuple[Hashable | None, object]]:
        """The codes for a missing value, each with its column, or with None if it holds everywhere."""
        known = list(dict.fromkeys(self.names + self._arrays + ([] if self.names else ["age", "length"])))
        return numerals.declared(self.missing, known)

    def warn(self, message: str | None) -> None:
        """Keep a check's warning, if it gave one."""
        if message:
            self.warnings.append(message)

    def rows(self, positions: ArrayLike) -> str:
        return name_rows(self.frame, positions)


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    name: Hashable
    role: str
    values: pd.Series

    @property
    def is_age(self) -> bool:
        return self.role in ("age", "rings") or self.name == self.table.age_name

    @property
    def is_duration(self) -> bool:
        """Whether the values carry their own unit of time, as R's difftime and pandas' timedelta do."""
        return self.values.dtype.kind == "m"

    def missing_codes(self) -> list[object]:
        return numerals.codes_for(self.table.declared_missing(), self.name, self.is_age)

    def distinct(self) -> tuple[np.ndarray, list[object]]:
        """Each row's position among the distinct cells, and those cells. None is a missing one."""
        try:
            inverse, found = pd.factorize(self.values)
        except TypeError:
            raise InputError(f"Column {self.name!r} holds lists or arrays. Give one value a fish.") from None
        cells = [_plain(cell) for cell in found.tolist()]
        if codes := self.missing_codes():
            values, _ = self.table.origin.style.resolve(numerals.parse(cells))
            coded = numerals.is_code(cells, values, codes)
            cells = [None if is_coded else cell for cell, is_coded in zip(cells, coded, strict=True)]
        return np.where(inverse < 0, len(cells), inverse), [*cells, None]

    def absent(self) -> np.ndarray:
        """Which rows have no value."""
        inverse, cells = self.distinct()
        return np.array([cell is None or numerals.is_missing(cell) for cell in cells])[inverse]

    def numbers(self, used: np.ndarray) -> np.ndarray:
        """The values as float64, NaN where missing. Rows that are not `used` may hold anything.

        Among ages, "2+" is 2 and a duration is its number of days.
        """
        in_days = self.is_duration and self.is_age
        if in_days or self.values.dtype.kind in "iuf":
            series = self.values.dt.total_seconds() / 86_400 if in_days else self.values
            values = numerals.quiet_nans(series.to_numpy(np.float64, na_value=np.nan))
            values[numerals.is_code(None, values, self.missing_codes())] = np.nan
        else:
            inverse, cells = self.distinct()
            parsed, either = self.table.origin.style.resolve(numerals.parse(cells))
            if self.is_age:
                parsed = np.fmin(parsed, [plus_age(cell) for cell in cells])
            absent = np.array([cell is None or numerals.is_missing(cell) for cell in cells])
            self.refuse(
                used & either[inverse],
                "could have a decimal mark or a thousands separator",
                "Give the decimal mark with --decimal (decimal= in read_table).",
            )
            self.refuse(used & (np.isnan(parsed) & ~absent)[inverse], "is not a number")
            values = parsed[inverse]
        self.refuse(used & np.isinf(values), "is infinite")
        return np.where(used, values, np.nan)

    def positive(self, used: np.ndarray) -> np.ndarray:
        """As `numbers`, for a length or a weight."""
        values = self.numbers(used)
        self.refuse(values <= 0, f"is not a possible {self.role}, which must be above zero")
        return values

    def refuse(self, bad: np.ndarray, problem: str, remedy: str | None = None) -> None:
        """Raise an error that gives the first of the `bad` rows and its value, if there are any."""
        positions = np.flatnonzero(bad)
        if not len(positions):
            return
        cell = _plain(self.values.iloc[positions[0]])
        code = cell if isinstance(cell, str) else show(cell)
        code = f"{self.name}=0" if code == "0" else code[:60]
        remedy = remedy or f"Correct it or, if it stands for no value, declare it with {option('missing', code)}."
        others = f" Likewise {self.table.rows(positions[1:])}." if len(positions) > 1 else ""
        raise InputError(
            f"Column {self.name!r}, {self.table.rows(positions[0])}: {show(cell)} {problem}.{others} {remedy}"
        )


def plus_age(cell: object) -> float:
    """The number in an age such as "2+". NaN for any other cell."""
    match = re.fullmatch(r"(\d{1,3}) ?\+", cell) if isinstance(cell, str) else None
    return float(match[1]) if match else math.nan


def _plain(cell: object) -> object:
    if isinstance(cell, np.datetime64):
        return pd.Timestamp(cell)
    if isinstance(cell, np.generic):
        cell = float(cell) if isinstance(cell, np.floating) else cell.item()
    if isinstance(cell, bytes):
        cell = cell.decode("utf-8", "backslashreplace")
    return numerals.clean(cell) if isinstance(cell, str) else cell


def _as_frame(data: Data | None) -> pd.DataFrame:
    if data is None:
        return pd.DataFrame()
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike) or hasattr(data, "read"):
        from jaxvbgf.tables.read import Source, read_table

        return read_table(cast(Source, data))
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if not isinstance(data, Mapping):
        if (converted := as_pandas(data)) is not None:
            return converted
        raise InputError(
            f"The data must be a data frame, a mapping of columns or a path, not {type(data).__name__}. "
            "Pass arrays by name: age=..., length=...."
        )
    parts = Table()
    columns = {
        name: parts.column([value] if np.isscalar(value) or value is None else value, str(name))
        for name, value in data.items()
    }
    return pd.DataFrame({name: column.values.array for name, column in columns.items()})
