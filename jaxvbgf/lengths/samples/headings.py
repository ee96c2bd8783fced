"""Headings that are data: the date, or the length class, of a column of counts."""

import re

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.lengths.samples.bins import Lengths, named_bins
from jaxvbgf.lengths.samples.sampling_dates import looks_like_date, sampling_dates
from jaxvbgf.samples.table import Column, Table

# R puts an X before a name that starts with a digit, and the reader tells repeated names apart by their column.
_ADDED = re.compile(r"^[Xx](?=\d)| \(column \d+\)$")
_UNIT = re.compile(r"^L_?(?=\d)| ?[cm]m$")
_CLASS = re.compile(r"[\[(<>≤≥= ]*\d+([.,]\d+)?( *([-–—,;]|to) *\d+([.,]\d+)?)? *[\])+]?")
_NAME = "the headings"


class _Headings(Column):
    """Headings, read as the cells of a column are."""

    def refuse(self, bad: np.ndarray, problem: str, remedy: str | None = None) -> None:
        """A heading has no row, and cannot be declared missing."""
        if bad.any():
            heading = str(self.values.iloc[int(np.argmax(bad))])
            raise InputError(f"The heading {heading!r} {problem}. {remedy or 'Correct it, or take that column out.'}")


def bare(name: object) -> object:
    """A column's name as it was typed."""
    return _ADDED.sub("", name) if isinstance(name, str) else name


def is_date(name: object) -> bool:
    return looks_like_date(bare(name))


def is_length_class(name: object) -> bool:
    return _CLASS.fullmatch(_UNIT.sub("", str(bare(name)))) is not None


def dates_of(table: Table, names: list[object], dayfirst: bool | None) -> np.ndarray:
    column = _as_column([bare(name) for name in names], "date")
    column.refuse(
        np.array([not is_date(name) for name in names]),
        "is not a date that can be read, such as 2024-07-14, 14/07/2024 or Jul 2024",
    )
    dates = sampling_dates([column], dayfirst, np.ones(len(names), bool), in_order=True)
    for said, kept in ((column.table.notes, table.notes), (column.table.warnings, table.warnings)):
        kept.extend(message.replace(repr(_NAME), _NAME) for message in said)
    return dates


def classes_of(names: list[object], bin_label: str) -> Lengths:
    column = _as_column([_UNIT.sub("", str(bare(name))) for name in names], "length")
    return named_bins(column, np.ones(len(names), bool), bin_label)


def _as_column(headings: list[object], role: str) -> Column:
    values = pd.Series(headings, dtype=object)
    return _Headings(Table(pd.DataFrame({_NAME: values})), _NAME, role, values)
