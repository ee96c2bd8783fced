"""The columns that a user names or passes, and their values as checked numbers."""

import math
import os
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Protocol, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxvbgf.caching import cached_property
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

MOST_FISH = 10**15  # float64 still holds every whole number up to here
_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)


class Table:
    """A frame, arrays of the same length given beside it, and the messages gathered so far."""

    def __init__(self, data: Data | None = None, missing: Missing = ()) -> None:
        self.frame = _as_frame(data)
        self.origin = Origin.of(self.frame)
        self.names: list[Hashable] = list(self.frame.columns)
        self.notes, self.warnings = list(self.origin.notes), list(self.origin.warnings)
        self.missing = missing
        self.age_name: Hashable | None = None  # known once the column of ages has been asked for
        self.read_dates = False  # whether any date that was read depends on the order of day and month
        self._sized = data is not None
        self._index = self.frame.index if isinstance(data, pd.DataFrame) else None
        self._arrays: list[Hashable] = []

    def column(self, spec: ColumnSpec | None, role: str) -> "Column":
        """The column that `spec` names, or is. With None, the obvious one for `role`."""
        if spec is None or isinstance(spec, str | int):
            if not self.names:
                raise InputError(f"There is no table to take the {role} from. Pass one, or an array of values.")
            position = names.guess(role, self.names) if spec is None else names.find(spec, self.names)
            if role == "age":
                self.age_name = self.names[position]
            return self.at(position, role).guessed() if spec is None else self.at(position, role)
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

    def require_rows(self, needs: str) -> None:
        if not len(self.frame):
            raise InputError(f"The data has no rows. It needs {needs}.")

    def at(self, position: int, role: str = "value") -> "Column":
        return Column(self, self.names[position], role, self.frame.iloc[:, position])

    def columns(self, role: str = "value", headed: str | re.Pattern[str] = ".*") -> list["Column"]:
        """The columns whose names, with their words run together, fit the pattern `headed`."""
        return [self.at(position, role) for position, name in enumerate(self.names) if names.is_headed(headed, name)]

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

    def warn_of(self, rows: np.ndarray, finding: str, advice: str = "") -> None:
        """If any of `rows` is true, keep a warning that names those after the `finding`."""
        if rows.any():
            self.warnings.append(f"{finding}: {self.rows(np.flatnonzero(rows))}. {advice}".rstrip())

    def note_of(self, rows: np.ndarray, finding: str) -> None:
        """As `warn_of`, for a note."""
        if rows.any():
            self.notes.append(f"{finding}: {self.rows(np.flatnonzero(rows))}.")

    def rows(self, positions: ArrayLike) -> str:
        return name_rows(self.frame, positions)


@dataclass(frozen=True, eq=False)
class Column:
    """Each reading takes the `used` rows and gives a value for every row. The other rows may hold anything."""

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

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "iuf"

    def guessed(self) -> "Column":
        """This column, with a note that it was taken for its role unasked."""
        self.table.notes.append(f"Took column {self.name!r} as the {self.role}.")
        return self

    def refuse_same_as(self, other: "Column") -> None:
        if self.name == other.name and self.values.equals(other.values):
            raise InputError(
                f"Column {self.name!r} is given as both the {self.role} and the {other.role}. Name two columns."
            )

    def missing_codes(self) -> list[object]:
        return numerals.codes_for(self.table.declared_missing(), self.name, self.is_age)

    @cached_property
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

    def each(self, read: Callable[[object], object]) -> np.ndarray:
        """What `read` makes of each row's cell. It sees each distinct cell once, and None for a missing one."""
        inverse, cells = self.distinct
        return np.asarray(np.array([read(cell) for cell in cells])[inverse])

    def absent(self) -> np.ndarray:
        """Which rows have no value."""
        values = self._typed_numbers()
        return self.each(numerals.is_missing) if values is None else np.isnan(values)

    def _typed_numbers(self) -> np.ndarray | None:
        """The values, or None if they must be read cell by cell."""
        in_days = self.is_duration and (self.is_age or self.role == "time at liberty")
        if not in_days and not self.is_numeric:
            return None
        series = self.values.dt.total_seconds() / 86_400 if in_days else self.values
        values = numerals.quiet_nans(series.to_numpy(np.float64, na_value=np.nan))
        values[numerals.is_code(None, values, self.missing_codes())] = np.nan
        return values

    def legible_numbers(self) -> np.ndarray:
        """The values as far as they can be read, with no complaint of those that cannot."""
        values = self._typed_numbers()
        return self.each(lambda cell: np.fmin(*numerals.readings(cell))) if values is None else values

    def numbers(self, used: np.ndarray) -> np.ndarray:
        """The values as float64, NaN where missing or not used. An age of "2+" is 2, and a duration is in days."""
        if (values := self._typed_numbers()) is None:
            inverse, cells = self.distinct
            parsed, either = self.table.origin.style.resolve(numerals.parse(cells))
            values = np.fmin(parsed[inverse], self.each(plus_age)) if self.is_age else parsed[inverse]
            self.refuse(
                used & either[inverse],
                "could have a decimal mark or a thousands separator",
                "Give the decimal mark with --decimal (decimal= in read_table).",
            )
            self.refuse(used & np.isnan(values) & ~self.absent(), "is not a number")
        self.refuse(used & np.isinf(values), "is infinite")
        return np.where(used, values, np.nan)

    def positive(self, used: np.ndarray) -> np.ndarray:
        values = self.numbers(used)
        self.refuse(values <= 0, f"is not a possible {self.role}, which must be above zero")
        return values

    def lengths(self, used: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
        """The lengths of fish, of which a row may stand for several."""
        values = self.positive(used)
        self.refuse_nines(values, counts)
        return values

    def counts(self, used: np.ndarray) -> np.ndarray:
        """Numbers of fish. Those that were raised to a whole catch need not be whole."""
        values = self.numbers(used)
        self.refuse(values < 0, "is a negative count")
        with np.errstate(over="ignore"):
            too_many = np.nancumsum(values) > MOST_FISH
        self.refuse(too_many, f"is too large: it takes the total past {MOST_FISH:,} fish", "Check the column.")
        return values

    def refuse_nines(self, values: np.ndarray, counts: np.ndarray | None = None) -> None:
        """Refuse 999 and its like where they lie far above every other of the column's `values`."""
        nines = np.isin(values, _NINES)
        if nines.any():
            others = ~nines & ~np.isnan(values)
            if (others.sum() if counts is None else np.nansum(counts[others])) >= 5:
                self.refuse(nines & (values / 3 > values[others].max()), "looks like a code for a missing value")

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
