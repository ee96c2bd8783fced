"""The rows that `where` keeps and that are complete, the groups that `by` forms, and the units of sampling."""

import datetime
import operator
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.samples.capture import capture_dates, full_date, holds_months
from jaxvbgf.samples.groups import Label
from jaxvbgf.samples.labels import Labels, codes_of, labels_of, select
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
    if sign == "=" and value.startswith("=") and value not in column.distinct[1]:
        value = value[1:].strip()  # "sex==F", as R and Python write it
    return _Condition(column, sign, value)


def _date_in(condition: _Condition, dayfirst: bool | None) -> datetime.date | None:
    condition.column.table.read_dates |= full_date(condition.value, True) != full_date(condition.value, False)
    return full_date(condition.value, dayfirst)


def _equal(condition: _Condition, dayfirst: bool | None) -> np.ndarray:
    """Which rows hold the condition's value. A date matches however it is written, at any time of day."""
    column = condition.column
    day = _date_in(condition, dayfirst)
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
    lacking = used & absent
    column.table.note_of(
        lacking, f"Left out {count(lacking.sum(), 'row')} with no value to compare in {str(condition)!r}"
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
        for cell in column.distinct[1][:20]
        for first in (True, False)
    )
    if not holds_dates and not ambiguous and not np.isnan(number):
        return column.numbers(used), float(number)
    day = _date_in(condition, dayfirst)
    if day is None or holds_months(column):
        wanted = "a whole date, with the year first" if holds_dates else "a number, or a column of dates with a date"
        raise InputError(
            f"In {option('where')}, {str(condition)!r} cannot be compared. Compare {column.name!r} with {wanted}, "
            "such as 2020-01-31. For labels, use = or !=."
        )
    return capture_dates([column], dayfirst, used), np.datetime64(day)


def complete_rows(
    table: Table,
    used: np.ndarray,
    gaps: Mapping[str, np.ndarray],
    *,
    explained: np.ndarray | None = None,
    counts: np.ndarray | None = None,
) -> np.ndarray:
    """Which of the `used` rows have every value. The others are named in a warning, and if none is left, refused.

    Args:
        gaps: For each thing that a row needs, such as "length", the rows that lack it.
        explained: Rows whose gaps are no slip, and of which the caller tells.
        counts: The number of fish in each row.
    """
    complete = used & ~np.any(list(gaps.values()), axis=0)

    def missing_in(rows: np.ndarray) -> str:
        return " or ".join(what for what, gap in gaps.items() if gap[rows].any())

    if not complete.any():
        raise InputError(f"Every row has a missing {missing_in(used)}, so there is nothing to fit. Check the columns.")
    lacking = used & ~complete if explained is None else used & ~complete & ~explained
    fish = "" if counts is None else f" ({np.nansum(counts[lacking]):,.0f} counted fish)"
    table.warn_of(
        lacking, f"Left out {lacking.sum():,} of {count(used.sum(), 'row')}{fish} for a missing {missing_in(lacking)}"
    )
    return np.asarray(complete)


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
    found = {str(column.name): _labels(column, used, "form a group of their own") for column in columns}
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
    found = [_labels(column, used, f"count as one {noun} each") for column in columns]
    row_if_unlabelled = np.where(np.any([labels.absent for labels in found], axis=0), np.arange(len(used)), -1)
    return codes_of(used, row_if_unlabelled, *(labels.codes for labels in found))


def _labels(column: Column, used: np.ndarray, fate: str) -> Labels:
    """The column's labels, with a warning that gives the `fate` of the fish that have none."""
    labels = labels_of(column, used)
    unlabelled = used & labels.absent
    column.table.warn_of(unlabelled, f"{unlabelled.sum():,} fish with no label in {column.name!r} {fate}")
    return labels
