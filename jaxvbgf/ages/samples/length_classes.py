"""Ageing by length class: many fish are measured, and a few in each class of length are aged."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, cast

import numpy as np

from jaxvbgf.ages.samples.counts import named_as_count, read_counts
from jaxvbgf.ages.samples.sample import LengthClasses, Sample
from jaxvbgf.errors import InputError
from jaxvbgf.samples.frames import as_pandas
from jaxvbgf.samples.groups import of_group
from jaxvbgf.samples.labels import label_key, labels_of, select
from jaxvbgf.samples.selection import Group, Where, complete_rows, rows_where
from jaxvbgf.samples.table import Column, Data, Table, Values
from jaxvbgf.tables import names, numerals
from jaxvbgf.wording import listing, option, show

# A width, or the edges of the classes. Text may list edges: "100,150,200".
LengthBins: TypeAlias = float | str | Sequence[float] | np.ndarray
# A table of the measured fish, or their lengths.
Measured: TypeAlias = Data | Values

MOST_CLASSES = 100_000


@dataclass(frozen=True, eq=False)
class MeasuredFish:
    """The rows of a table that hold measured fish."""

    lengths: Column
    length: np.ndarray  # NaN in the rows that are not in use
    count: np.ndarray | None
    rows: list[np.ndarray]  # those of each group


def class_edges(bins: LengthBins, shortest: float, longest: float) -> np.ndarray:
    """The edges that `bins` gives. A width gives classes that start at its multiples and span the lengths."""
    given = numerals.as_list(re.split(r"[,;\s]+", bins.strip()) if isinstance(bins, str) else bins)
    values = np.array([numerals.typed_number(value) for value in given], float)
    if len(values) == 1 and 0 < values[0] < math.inf:
        width = float(values[0])
        if (longest - shortest) / width > MOST_CLASSES or longest / width > 1e10:
            raise InputError(f"A width of {width:g} gives too many length classes. Widen {option('length_bins')}.")
        multiples = range(math.floor(shortest / width) - 1, math.floor(longest / width) + 3)
        # Rounded, so that with a width of 0.1 a fish of 0.3 is in the class that starts at 0.3.
        edges = np.array([float(f"{multiple * width:.13g}") for multiple in multiples])
        return edges[np.searchsorted(edges, shortest, "right") - 1 : np.searchsorted(edges, longest, "right") + 1]
    if len(values) < 2 or not (values[1:] > values[:-1]).all():
        raise InputError(
            f"{option('length_bins')} takes a width above zero, such as 10 or 2.5, or rising edges, "
            f"such as 100,150,200, not {show(bins)}."
        )
    # An open class at either end is closed beyond the fish, so that edges can be stored and drawn.
    if values[0] == -math.inf:
        values[0] = min(0, values[1] - 1)
    if values[-1] == math.inf:
        values[-1] = max(longest, values[-2]) + 1
    return values


def length_classes(
    bins: LengthBins, samples: Sequence[Sample], aged: MeasuredFish, measured: MeasuredFish
) -> list[LengthClasses]:
    """The classes of each sample. All have the same edges. Classes in which no fish was aged are reported."""
    lengths = np.concatenate([fish.length[np.concatenate(fish.rows)] for fish in (aged, measured)])
    edges = class_edges(bins, float(lengths.min()), float(lengths.max()))
    for fish in (aged, measured):
        outside = np.zeros(len(fish.length), bool)
        rows = np.concatenate(fish.rows)
        outside[rows] = (fish.length[rows] < edges[0]) | (fish.length[rows] > edges[-1])
        whose = "" if fish.lengths.table is aged.lengths.table else ", among the measured fish,"
        fish.lengths.refuse(
            outside,
            f"is{whose} outside the length classes, which run from {edges[0]:g} to {edges[-1]:g}",
            f"Extend the edges of {option('length_bins')}, or give a width.",
        )
    empty = LengthClasses(edges, np.zeros(len(edges) - 1, np.int64))
    found = []
    for sample, rows in zip(samples, measured.rows, strict=True):
        tally = empty.tally(measured.length[rows], None if measured.count is None else measured.count[rows])
        found.append(LengthClasses(edges, tally))
        aged.lengths.table.warn(_check(sample, found[-1]))
    return found


def _check(sample: Sample, classes: LengthClasses) -> str | None:
    """Refuse more aged fish than measured ones, and warn of measured fish that no aged fish stands for."""
    aged, measured = classes.tally(sample.length, sample.count), classes.measured
    group = of_group(sample.group)

    def spans(positions: np.ndarray) -> list[str]:
        return [f"{classes.edges[i]:g} to {classes.edges[i + 1]:g}" for i in positions]

    if (excess := np.flatnonzero(aged > measured)).size:
        raise InputError(
            f"In the length class {spans(excess)[0]}{group}, {aged[excess[0]]:,} fish were aged but only "
            f"{measured[excess[0]]:,} measured. {option('measured')} must hold every measured fish, the aged ones "
            f"too, in the same unit. If its rows are tallies, name their column with {option('count')}."
        )
    if (unaged := np.flatnonzero((measured > 0) & (aged == 0))).size:
        return (
            f"No fish{group} was aged in the length {'class' if len(unaged) == 1 else 'classes'} "
            f"{listing(spans(unaged), 8)}, so the fit leaves out the {measured[unaged].sum():,} of {measured.sum():,} "
            f"measured fish there. Wider classes in {option('length_bins')} would take them in."
        )
    if aged.any() and (aged == measured).all():
        return (
            f"Every measured fish{group} has an age, so the length classes change nothing. Give the fish that were "
            f"only measured as rows with no age, or with {option('measured')}."
        )
    return None


def refuse_labels_of_aged_fish_only(by: list[Column], aged: np.ndarray, unaged: np.ndarray) -> None:
    """Refuse groups, such as sexes, that were seldom recorded for the fish that were only measured."""
    for column in by if unaged.any() else ():
        absent = labels_of(column, aged | unaged).absent
        if absent[unaged].mean() > 0.5 > absent[aged].mean():
            raise InputError(
                f"Most fish with no age have no label in {column.name!r}, so the number measured in each group's "
                f"length classes is unknown. Fit without that column in {option('by')}, or label the measured fish."
            )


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
    table: Table,
    lengths: Column,
    by: list[Column],
    groups: list[Group],
    *,
    where: Where | None,
    count: str | None,
    common: list[object],
    dayfirst: bool | None,
) -> MeasuredFish:
    """The fish of the second `table`, selected and grouped as the aged fish were. `lengths` is the aged fish's."""
    prefix = f"In {option('measured')}: "
    try:
        table.require_rows("the length of every measured fish")
        used = rows_where(table, where, dayfirst)
        counts = None
        if count is not None and names.matches(count, table.names):
            counts = read_counts(table.column(count, "count"), used)
            used &= counts != 0
        elif tallies := [name for name in table.names if named_as_count(name)]:
            table.warnings.append(
                f"Each row is one fish. If {tallies[0]!r} counts them, use {option('count', tallies[0])}."
            )
        name = lengths.name if len(table.names) > 1 else table.names[0] if table.names else None
        column = table.column(
            name if isinstance(name, str | int) and names.matches(name, table.names) else None, "length"
        )
        length = column.lengths(used, counts)
        gaps = {"length": np.isnan(length)} | ({} if counts is None else {"count": np.isnan(counts)})
        rows = _rows_of_groups(table, by, groups, common, complete_rows(table, used, gaps))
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
