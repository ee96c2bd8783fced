"""Ageing by length class: many fish are measured, and a few in each class of length are aged."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from jaxvbgf.ages.samples.sample import LengthClasses, Sample
from jaxvbgf.errors import InputError
from jaxvbgf.samples.groups import of_group
from jaxvbgf.samples.labels import labels_of
from jaxvbgf.samples.table import Column, Data, Values
from jaxvbgf.tables import numerals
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
    if not unaged.any():
        return
    for column in by:
        absent = labels_of(column, aged | unaged).absent
        if absent[unaged].mean() > 0.5 > absent[aged].mean():
            raise InputError(
                f"Most fish with no age have no label in {column.name!r}, so the number measured in each group's "
                f"length classes is unknown. Fit without that column in {option('by')}, or label the measured fish."
            )
