"""The columns that a user names or passes, and their values as checked numbers."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.tables import names, numerals
from jaxvbgf.tables.origin import Origin, name_rows
from jaxvbgf.wording import count, option, show


class Table:
    """A frame, arrays of the same length given beside it, and the messages gathered so far."""

    def __init__(self, data: Any = None, missing: Any = ()) -> None:
        self.frame = _as_frame(data)
        self.origin = Origin.of(self.frame)
        self.names: list[Hashable] = list(self.frame.columns)
        self.notes, self.warnings = list(self.origin.notes), list(self.origin.warnings)
        self.missing = missing
        self._sized = data is not None
        self._index = self.frame.index if isinstance(data, pd.DataFrame) else None
        self._arrays: list[Hashable] = []

    def column(self, spec: Any, role: str) -> "Column":
        """The column that `spec` names, or is. With None, the obvious one for `role`."""
        if spec is None or isinstance(spec, str | int):
            if not self.names:
                raise InputError(f"There is no table to take the {role} from. Pass one, or an array of values.")
            position = names.guess(role, self.names) if spec is None else names.find(spec, self.names)
            name = self.names[position]
            if spec is None:
                self.notes.append(f"Took column {name!r} as the {role}.")
            return Column(self, name, role, self.frame.iloc[:, position])
        values = _as_series(spec, role)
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

    def is_names(self, spec: Any) -> bool:
        """Whether `spec` lists columns, rather than holding a value for each fish."""
        if not isinstance(spec, list | tuple):
            return False
        if all(isinstance(item, str | int) and names.matches(item, self.names) for item in spec[:20]):
            return len(spec) <= len(self.names)
        if any(isinstance(item, list) or getattr(item, "ndim", 0) for item in spec[:20]):
            return True
        # Misspelt names are few and distinct; labels repeat.
        return len(spec) <= len(self.names) and len(set(map(str, spec))) == len(spec)

    def codes(self, name: Hashable, role: str) -> list[Any]:
        known = list(dict.fromkeys(self.names + self._arrays + ([] if self.names else ["age", "length"])))
        return numerals.codes_for(numerals.declared(self.missing, known), name, role == "age")

    def rows(self, positions: Any) -> str:
        return name_rows(self.frame, positions)


@dataclass(frozen=True, eq=False)
class Column:
    table: Table
    name: Hashable
    role: str
    values: pd.Series

    def distinct(self) -> tuple[np.ndarray, list[Any]]:
        """Each row's position among the distinct cells, and those cells. None is a missing one."""
        try:
            inverse, found = pd.factorize(self.values)
        except TypeError:
            raise InputError(f"Column {self.name!r} holds lists or arrays. Give one value a fish.") from None
        cells = [_plain(cell) for cell in found.tolist()]
        if codes := self.table.codes(self.name, self.role):
            values, _ = self.table.origin.style.resolve(numerals.parse(cells))
            coded = numerals.is_code(cells, values, codes)
            cells = [None if is_coded else cell for cell, is_coded in zip(cells, coded, strict=True)]
        return np.where(inverse < 0, len(cells), inverse), [*cells, None]

    def numbers(self, used: np.ndarray) -> np.ndarray:
        """The values as float64, NaN where missing. Rows that are not `used` may hold anything."""
        if self.values.dtype.kind in "iuf":
            values = self.values.to_numpy(np.float64, copy=True, na_value=np.nan)
            values[numerals.is_code(None, values, self.table.codes(self.name, self.role))] = np.nan
        else:
            inverse, cells = self.distinct()
            parsed, either = self.table.origin.style.resolve(numerals.parse(cells))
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


def _plain(cell: Any) -> Any:
    if isinstance(cell, np.datetime64):
        return pd.Timestamp(cell)
    if isinstance(cell, np.generic):
        cell = float(cell) if isinstance(cell, np.floating) else cell.item()
    if isinstance(cell, bytes):
        cell = cell.decode("utf-8", "backslashreplace")
    return numerals.clean(cell) if isinstance(cell, str) else cell


def _as_series(values: Any, role: str) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(values)
    try:
        listed = isinstance(values, list | tuple)
        array = np.array(values, object) if listed else np.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{role} must be a column's name or a sequence of values ({error}).") from None
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or array.dtype.names:
        raise InputError(
            f"{role} must be a column's name or a flat sequence with a value for each fish, "
            f"not {type(values).__name__} of shape {array.shape}."
        )
    if array.dtype.kind in "fV":  # "V" is how NumPy sees bfloat16
        array = array.astype(np.float64)
    series = pd.Series(array.astype(array.dtype.newbyteorder("=")) if array.dtype.kind in "iu" else array)
    if np.ma.isMaskedArray(values):
        series = series.mask(np.ma.getmaskarray(values).ravel())
    return series.infer_objects()


def _as_frame(data: Any) -> pd.DataFrame:
    if data is None:
        return pd.DataFrame()
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | os.PathLike) or hasattr(data, "read"):
        from jaxvbgf.tables.read import read_table

        return read_table(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if not isinstance(data, Mapping):
        raise InputError(
            f"The data must be a DataFrame, a mapping of columns or a path, not {type(data).__name__}. "
            "Pass arrays by name: age=..., length=...."
        )
    parts = Table()
    columns = {
        name: parts.column([value] if np.isscalar(value) or value is None else value, str(name))
        for name, value in data.items()
    }
    return pd.DataFrame({name: column.values.array for name, column in columns.items()})
