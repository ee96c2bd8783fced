"""A second table, of all the fish that were measured, selected and grouped as the aged fish are."""

import os
from collections.abc import Mapping
from typing import cast

import numpy as np

from jaxvbgf.ages.samples.counts import named_as_count, read_counts
from jaxvbgf.ages.samples.length_classes import Measured, MeasuredFish
from jaxvbgf.ages.samples.options import AgeTable
from jaxvbgf.errors import InputError
from jaxvbgf.samples.frames import as_pandas
from jaxvbgf.samples.groups import label_key
from jaxvbgf.samples.labels import labels_of, select
from jaxvbgf.samples.selection import Group, complete_rows, rows_where
from jaxvbgf.samples.table import Column, Data, Table, Values
from jaxvbgf.tables import names, numerals
from jaxvbgf.wording import option


def table_of_measured(measured: Measured, main: Table) -> Table:
    """The second table, with those of the main table's codes for missing values that apply to it."""
    if isinstance(measured, np.ndarray):
        is_table = bool(measured.dtype.names)
    else:
        is_table = isinstance(measured, str | os.PathLike | Mapping) or hasattr(measured, "read")
        if not is_table and (frame := as_pandas(measured)) is not None:
            measured, is_table = frame, True
    try:
        table = Table(cast(Data, measured) if is_table else {"length": cast(Values, measured)})
    except InputError as error:
        raise InputError(f"In {option('measured')}: {error}") from None
    pairs = main.declared_missing()
    table.missing = {
        name: [code for column, code in pairs if column is None or names.matches(column, [name])]
        for name in table.names
        if isinstance(name, str) and table.names.count(name) == 1
    }
    return table


def read_measured(
    table: Table, lengths: Column, by: list[Column], groups: list[Group], options: AgeTable
) -> MeasuredFish:
    """The fish of the second `table`, selected and grouped as the aged fish were. `lengths` is the aged fish's."""
    prefix = f"In {option('measured')}: "
    try:
        table.require_rows("the length of every measured fish")
        used = rows_where(table, options.where, options.dayfirst)
        counts = None
        if isinstance(options.count, str) and names.matches(options.count, table.names):
            counts = read_counts(table.column(options.count, "count"), used)
            used &= counts != 0
        elif tallies := [name for name in table.names if named_as_count(name)]:
            table.warnings.append(
                f"Each row is one fish. If {tallies[0]!r} counts them, use {option('count', tallies[0])}."
            )
        name = table.names[0] if len(table.names) == 1 else lengths.name
        spec = name if isinstance(name, str | int) and names.matches(name, table.names) else None
        column = table.column(spec, "length")
        length = column.lengths(used, counts)
        gaps = {"length": np.isnan(length)} | ({} if counts is None else {"count": np.isnan(counts)})
        rows = _rows_of_groups(table, by, groups, numerals.as_list(options.common), complete_rows(table, used, gaps))
    except InputError as error:
        raise InputError(prefix + str(error)) from None
    lengths.table.notes.extend(prefix + note for note in table.notes)
    lengths.table.warnings.extend(prefix + warning for warning in table.warnings)
    return MeasuredFish(column, length, counts, rows)


def _rows_of_groups(
    table: Table, by: list[Column], groups: list[Group], common: list[object], used: np.ndarray
) -> list[np.ndarray]:
    members = [used.copy() for _ in groups]
    for name in (str(column.name) for column in by):
        if not names.matches(name, table.names):
            raise InputError(
                f"There is no column {name!r}, so the number measured in each group is unknown. "
                f"Add that column, or leave it out of {option('by')}."
            )
        column = table.column(name, "group")
        found = labels_of(column, used)
        codes = {label_key(label): code for code, label in enumerate(found.labels)}
        shared = select(column, common, required=False)
        for group, rows in zip(groups, members, strict=True):
            rows &= shared | (found.codes == codes.get(label_key(group.labels[name]), -1))
    if (others := np.flatnonzero(used & ~np.any(members, axis=0))).size:
        table.warnings.append(f"Left out {table.rows(others)}, of groups in which no fish was aged.")
    return [np.flatnonzero(rows) for rows in members]
