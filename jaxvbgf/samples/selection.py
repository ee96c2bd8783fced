"""The rows that `where` keeps, the groups that `by` forms, and the units that fish were sampled in."""

import operator
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.samples.capture import capture_dates, full_date, holds_months
from jaxvbgf.samples.groups import Label
from jaxvbgf.samples.labels import labels_of, select
from jaxvbgf.samples.table import Column, ColumnsSpec, Table
from jaxvbgf.tables import numerals
from jaxvbgf.wording import count, option

# For each column the value or values to keep; or conditions as text, such as "length>=250".
Where: TypeAlias = Mapping[str, object] | Mapping[int, object] | str | Sequence[str]

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!=", "<>": "!="}
_SIGN = re.compile("<=|>=|!=|<>|[=<>≤≥≠]")


@dataclass(frozen=True, eq=False)
class Group:
    labels: dict[str, Label]  # column to label; empty where there are no groups
    rows: np.ndarray  # positions in the table, in its order

    def among(self, chosen: np.ndarray) -> np.ndarray:
        """Those of the group's rows for which `chosen`, with a value for each row of the table, is true."""
        return np.asarray(self.rows[chosen[self.rows]])


@dataclass(frozen=True, eq=False)
class _Condition:
    column: Column
    sign: str
    value: str

    def __str__(self) -> str:
        return f"{self.column.name}{self.sign}{self.value}"


def rows_where(table: Table, where: Where | None, dayfirst: bool | None = None) -> np.ndarray:
    """Which rows meet `where`. Several "=" on one column are alternatives; all other conditions must hold."""
    used = np.ones(len(table.frame), bool)
    if where is None:
        return used
    if isinstance(where, Mapping):
        columns = [table.column(name if isinstance(name, int) else str(name), "where") for name in where]
        for column, wanted in zip(columns, where.values(), strict=True):
            used &= select(column, wanted)
    else:
        conditions = [_parse(table, text) for text in numerals.as_list(where)]
        columns = [condition.column for condition in conditions]
        alternatives: dict[Hashable, np.ndarray] = {}
        for condition in conditions:
            if condition.sign == "=":
                name = condition.column.name
                alternatives[name] = alternatives.get(name, False) | _equal(condition, dayfirst)
        for rows in alternatives.values():
            used &= rows
        # Orderings come last, so that a cell that is no number matters only in a row that is still in use.
        for condition in sorted(conditions, key=lambda condition: condition.sign in _ORDERINGS):
            if condition.sign != "=":
                used &= _compare(condition, used, dayfirst)
    if not used.any():
        raise InputError(f"No row meets all the conditions of {option('where')}. Change one, or leave it out.")
    if columns:
        named = " and ".join(dict.fromkeys(str(column.name) for column in columns))
        table.notes.append(f"Selected {used.sum():,} of {count(len(used), 'row')} by {named}.")
    return used


def _parse(table: Table, text: object) -> _Condition:
    signs = list(_SIGN.finditer(text)) if isinstance(text, str) else []
    if not isinstance(text, str) or not signs:
        raise InputError(
            f"--where takes COL=VALUE, such as sex=F, or a comparison such as 'length>=250', not {text!r}. "
            "In a shell, put quotation marks round a condition with < or >."
        )
    # A column's own name may hold a sign, as in "size<10=yes".
    found = next((sign for sign in signs if text[: sign.start()].strip() in table.names), signs[0])
    column = table.column(text[: found.start()].strip(), "where")
    sign, value = _SPELLINGS.get(found[0], found[0]), text[found.end() :].strip()
    if sign == "=" and value.startswith("=") and value not in column.distinct()[1]:
        value = value[1:].strip()  # "sex==F", as R and Python write it
    return _Condition(column, sign, value)


def _equal(condition: _Condition, dayfirst: bool | None) -> np.ndarray:
    """Which rows hold the condition's value. A date matches however it is written, at any time of day."""
    column = condition.column
    day = full_date(condition.value, dayfirst)
    if day is not None and np.isnan(numerals.readings(condition.value)).all():
        try:
            same = capture_dates([column], dayfirst, np.ones(len(column.values), bool)) == np.datetime64(day)
        except InputError:
            if column.values.dtype.kind == "M":
                raise
            same = np.zeros(0, bool)  # not all are dates, so the value is matched as a label
        if same.any() and ":" not in condition.value:
            return np.asarray(same)
    return select(column, condition.value)


def _compare(condition: _Condition, used: np.ndarray, dayfirst: bool | None) -> np.ndarray:
    """Which rows meet a condition other than "=". Those with no value do not, and are counted in a note."""
    column = condition.column
    if condition.sign == "!=":
        found = labels_of(column, used)
        absent = found.absent if condition.value else np.zeros(len(used), bool)
        met = ~_equal(condition, dayfirst)
    else:
        values, limit = _ordered_values(condition, used, dayfirst)
        absent, met = np.isnan(values), _ORDERINGS[condition.sign](values, limit)
    if (lacking := np.flatnonzero(used & absent)).size:
        column.table.notes.append(
            f"Left out {count(len(lacking), 'row')} with no value to compare in {str(condition)!r}: "
            f"{column.table.rows(lacking)}."
        )
    return np.asarray(met & ~absent)


def _ordered_values(
    condition: _Condition, used: np.ndarray, dayfirst: bool | None
) -> tuple[np.ndarray, float | np.datetime64]:
    """The column and the condition's value, both as numbers or both as dates."""
    column = condition.column
    both = numerals.parse([condition.value])
    style = column.table.origin.style
    (number,), (ambiguous,) = numerals.Style(seen=style.decimal or style.seen or ".").resolve(both)
    holds_dates = column.values.dtype.kind == "M" or any(
        full_date(cell, first) and np.isnan(numerals.readings(cell)).all()
        for cell in column.distinct()[1][:20]
        for first in (True, False)
    )
    if not holds_dates and not ambiguous and not np.isnan(number):
        return column.numbers(used), float(number)
    day = full_date(condition.value, dayfirst)
    if day is None or holds_months(column):
        wanted = "a whole date, with the year first" if holds_dates else "a number, or a column of dates with a date"
        raise InputError(
            f"In {option('where')}, {str(condition)!r} cannot be compared. Compare {column.name!r} with {wanted}, "
            "such as 2020-01-31. For labels, use = or !=."
        )
    return capture_dates([column], dayfirst, used), np.datetime64(day)


def columns_of(table: Table, spec: ColumnsSpec | None, role: str) -> list[Column]:
    """The one or several columns that `spec` names or holds. A column that is named twice counts once."""
    specs = [] if spec is None else table.several(spec)
    found = (table.column(part, role if len(specs) == 1 else f"{role}{i + 1}") for i, part in enumerate(specs))
    return list({str(column.name): column for column in found}.values())


def groups_by(columns: list[Column], used: np.ndarray) -> list[Group]:
    """The `used` rows, split by each combination of the labels in `columns`, in natural order."""
    rows = np.flatnonzero(used)
    if not columns:
        return [Group({}, rows)]
    found = {}
    for column in columns:
        labels = found[str(column.name)] = labels_of(column, used)
        if (unlabelled := np.flatnonzero(used & labels.absent)).size:
            column.table.warnings.append(
                f"{len(unlabelled):,} fish with no label in {column.name!r} form a group of their own: "
                f"{column.table.rows(unlabelled)}."
            )
    codes = np.array([labels.codes[rows] for labels in found.values()])
    order = np.lexsort(codes[::-1])
    cuts = np.flatnonzero(np.diff(codes[:, order]).any(axis=0)) + 1
    return [
        Group({name: labels.labels[labels.codes[members[0]]] for name, labels in found.items()}, members)
        for members in np.split(rows[order], cuts)
    ]


def sampling_units(columns: list[Column], used: np.ndarray, noun: str) -> np.ndarray:
    """A code from 0 for each combination of labels among the `used` rows, in sorted order, and -1 elsewhere.

    A fish that lacks a label is a unit of its own. `noun` is what the warning about those calls a unit.
    """
    codes, alone = np.zeros(int(used.sum()), np.int64), np.zeros(len(used), bool)
    for column in columns:
        found = labels_of(column, used)
        codes = np.unique(codes * len(found.labels) + found.codes[used], return_inverse=True)[1]
        alone |= found.absent
        if (unlabelled := np.flatnonzero(used & found.absent)).size:
            column.table.warnings.append(
                f"{len(unlabelled):,} fish with no label in {column.name!r} count as one {noun} each: "
                f"{column.table.rows(unlabelled)}."
            )
    codes = np.where(alone[used], len(codes) + np.arange(len(codes)), codes)
    return codes_of(codes, used)


def codes_of(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """For each row, the rank of its value among the distinct `values` of the `used` rows, and -1 elsewhere."""
    codes = np.full(len(used), -1, np.int64)
    codes[used] = np.unique(values, return_inverse=True)[1]
    return codes
