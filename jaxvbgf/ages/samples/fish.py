"""The fish of one or many data sets, in the fixed order that fitting and resampling rely on."""

import heapq
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxvbgf.ages.samples.age_groups import AgeGroups, collapse, gathered, numbered, reordered, rows_of
from jaxvbgf.ages.samples.sample import Sample
from jaxvbgf.fitting.estimates import Rows

# Groups of units that span ages are laid out in this many columns, which is the solver's narrow block.
UNIT_COLUMNS = 24
MOST_EXPANDED = 100_000  # fish
_MANY_TO_SORT = 20_000  # fish


def _order_of_many(keys: list[np.ndarray]) -> np.ndarray:
    """As `np.lexsort`, but several times as fast. Fish that are alike in every key come in any order."""
    order = np.argsort(keys[0])
    for key in keys[1:]:
        values = np.unique(key)
        if len(values) <= 2**8:  # NumPy sorts small whole numbers in a single pass
            key = np.searchsorted(values, key).astype(np.uint8)
        order = order[np.argsort(key[order], kind="stable")]
    return order


@dataclass(frozen=True)
class _DataSets:
    age: np.ndarray
    length: np.ndarray

    def __len__(self) -> int:
        return len(self.length)

    def __getitem__(self, sets: Rows) -> Self:
        arrays = {name: rows_of(a, sets) for name, a in vars(self).items() if isinstance(a, np.ndarray)}
        return replace(self, **arrays | {"length": self.length[sets]})


@dataclass(frozen=True)
class Catch(_DataSets):
    """Data sets as they were given. Arrays are [data set, fish]; any but `length` may have one shared row."""

    weight: np.ndarray | None = None  # 0 marks a missing fish
    cluster: np.ndarray | None = None
    unit: np.ndarray | None = None  # codes of the units that may share a random effect
    sort_lengths: bool = True  # if not, fish of one age keep their order, and so replicates depend on it
    count: np.ndarray | None = None  # how many fish each stands for, which need not be a whole number
    limit: np.ndarray | None = None  # its minimum length
    stratum: np.ndarray | None = None  # its length class, if it was aged by class
    measured: np.ndarray | None = None  # the fish measured in that class

    @classmethod
    def of(cls, sample: Sample) -> "Catch":
        """A row with a count becomes that many fish, unless they are too many in all."""
        count, rows = sample.count, np.arange(len(sample.age))
        if count is not None and count.sum() <= MOST_EXPANDED:
            rows, count = rows.repeat(count), None
        if sample.share is not None:
            count = sample.share[rows] * (1 if count is None else count)

        def row(array: np.ndarray | None) -> np.ndarray | None:
            return None if array is None else array[None, rows]

        catch = cls(
            sample.age[None, rows],
            sample.length[None, rows],
            row(sample.weights),
            row(sample.cluster),
            row(sample.unit),
            count=None if count is None else count[None].astype(np.float64),
            limit=row(sample.min_length),
        )
        if (classes := sample.length_classes) is None:
            return catch
        stratum = classes.index(catch.length)
        measured = classes.measured[stratum]
        stands_for = measured / np.bincount(stratum[0])[stratum]
        return replace(catch, count=stands_for / stands_for.mean(), stratum=stratum, measured=measured)

    def arranged(self, *, with_units: bool) -> "Fish":
        """In order of age, unit, length, weight and cluster, so that no result depends on the order of the rows."""
        unit = self.unit if with_units else None
        ties = (self.count, self.cluster, self.weight, self.length) if self.sort_lengths else ()
        shared = [key for key in (self.limit, unit, self.age) if key is not None]
        keys = np.broadcast_arrays(*(key for key in ties if key is not None), *shared)
        is_one_large = self.sort_lengths and len(self.length) == 1 and self.length.size > _MANY_TO_SORT
        order = _order_of_many([key[0] for key in keys])[None] if is_one_large else np.lexsort(keys, axis=1)
        # Data sets that share their ages, units and limits still share them once sorted.
        design = order[:1] if all(len(key) == 1 for key in shared) else order

        def ordered(array: np.ndarray | None, by: np.ndarray = order) -> np.ndarray | None:
            return None if array is None else gathered(array, by)

        age, unit, limit = gathered(self.age, design), ordered(unit, design), ordered(self.limit, design)
        weight = ordered(self.weight)
        fish = Fish(
            age,
            reordered(self.length, order),
            np.ones((1, age.shape[1])) if weight is None else weight,
            numbered(*(key for key in (age, unit, limit) if key is not None)),
            ordered(self.cluster),
            count=ordered(self.count),
            limit=limit,
            stratum=ordered(self.stratum),
            measured=ordered(self.measured),
        )
        return fish if unit is None else _with_units(fish, unit)


@dataclass(frozen=True)
class Fish(_DataSets):
    """Arrays are [data set, fish], in the order of the groups. Any but `length` may have one shared row."""

    weight: np.ndarray
    group: np.ndarray  # the number of each fish's age group
    cluster: np.ndarray | None = None
    unit: np.ndarray | None = None  # numbered from 0 in each data set; where no unit spans ages, as the groups
    spanning: bool = False
    count: np.ndarray | None = None  # these four are as in `Catch`
    limit: np.ndarray | None = None
    stratum: np.ndarray | None = None
    measured: np.ndarray | None = None

    @property
    def size(self) -> int:
        """How many fish a data set has, missing ones included."""
        return self.length.shape[1]

    @property
    def counted(self) -> np.ndarray:
        """How many fish each stands for: 0 if it is missing."""
        return np.asarray(self.weight > 0, np.float64) if self.count is None else self.count

    @property
    def longest(self) -> np.ndarray:
        """[data set]: the length of the longest fish."""
        present = self.weight > 0
        return (self.length if present.all() else np.where(present, self.length, -np.inf)).max(axis=1)

    def each(self, values: np.ndarray) -> np.ndarray:
        """Values [data set, group], handed to each fish of the group."""
        return gathered(values, self.group)

    def grouped(self, response: np.ndarray, copies: np.ndarray | None = None) -> AgeGroups:
        """The age groups of responses [data set, fish], with each fish counted `copies` times."""
        unweighted = bool((self.weight == 1).all())
        fish = self.counted if copies is None else copies * (1.0 if self.count is None else self.count)
        groups = collapse(self.age, self.group, response, fish if unweighted else self.weight * fish, fish)
        return self.labelled(groups, copies)

    def labelled(self, groups: AgeGroups, copies: np.ndarray | None = None) -> AgeGroups:
        """Groups of these fish, with their limits and units."""

        def of_groups(values: np.ndarray) -> np.ndarray:
            out = np.zeros((max(len(values), len(self.group)), groups.width), values.dtype)
            np.put_along_axis(out, self.group, values, axis=1)
            return out

        if self.limit is not None:
            groups = replace(groups, limit=of_groups(self.limit))
        if self.unit is None:
            return groups
        unit = of_groups(self.unit) if self.spanning else np.arange(groups.width)[None]
        drawn = np.asarray(groups.weight > 0, np.float64) if copies is None else of_groups(1.0 * copies)
        return replace(groups, unit=unit, copies=drawn, spanning=self.spanning)


def _with_units(fish: Fish, labels: np.ndarray) -> Fish:
    """Number the units, and lay out the groups if some unit has several."""
    groups = fish.group.max(axis=1) + 1
    if (numbered(np.sort(labels, axis=1)).max(axis=1) + 1 == groups).all():
        return replace(fish, unit=fish.group)
    unit, group = np.empty_like(fish.group), np.empty_like(fish.group)
    for row, (labels_of_row, groups_of_row) in enumerate(zip(labels, fish.group, strict=True)):
        unit[row] = np.unique(labels_of_row, return_inverse=True)[1]
        first_fish = np.flatnonzero(np.diff(groups_of_row, prepend=-1))
        group[row] = _columns_of_units(unit[row, first_fish])[groups_of_row]
    order = np.argsort(group, axis=1, kind="stable")
    laid_out = replace(fish, unit=unit, group=group, spanning=True)
    arrays = {name: a for name, a in vars(laid_out).items() if isinstance(a, np.ndarray)}
    return replace(laid_out, spanning=True, **{name: gathered(a, order) for name, a in arrays.items()})


def _columns_of_units(unit: np.ndarray) -> np.ndarray:
    """A place for each group in a table of `UNIT_COLUMNS` columns, such that a unit runs down one column.

    The solver goes down the table a row at a time, and so can sum over a unit without leaving its column.
    Large units are placed first, each in the shortest column, which leaves few places empty.
    """
    sizes = np.bincount(unit)
    columns = [(0, column) for column in range(UNIT_COLUMNS)]
    top = np.empty(len(sizes), np.int64)
    for number in np.argsort(-sizes, kind="stable"):
        depth, column = columns[0]
        top[number] = depth * UNIT_COLUMNS + column
        heapq.heapreplace(columns, (depth + int(sizes[number]), column))
    order = np.argsort(unit, kind="stable")
    rank = np.empty(len(unit), np.int64)
    rank[order] = np.arange(len(unit)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return top[unit] + UNIT_COLUMNS * rank
