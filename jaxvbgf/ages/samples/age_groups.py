"""Fish of one age, reduced to their mean and their scatter about it. Every likelihood here needs no more."""

import functools
from dataclasses import dataclass, fields, replace

import numpy as np

from jaxvbgf.caching import cached_property
from jaxvbgf.fitting.estimates import Rows

# Ages closer than this in the year (11 days) are one visit, as far as seasons can be told apart.
_SAME_VISIT = 0.03
_FISH_IN_CACHE = 2**15  # so many are collapsed at a time, and stay in the processor's cache from one pass to the next


def rows_of(array: np.ndarray, sets: Rows) -> np.ndarray:
    """Some data sets of an array that has a row for each, or one row that all share."""
    return array if len(array) == 1 else array[sets]


def gathered(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The values [data set, item] at places [data set, place]. Either may have one row that all data sets share."""
    return values.take(places[0], axis=1) if len(places) == 1 else np.take_along_axis(values, places, axis=1)


def reordered(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """As `gathered`, for an order of the items. Values that are in that order already are not copied."""
    return values if len(order) == 1 and (np.diff(order) > 0).all() else gathered(values, order)


def sum_by(label: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    """Sums [data set, label] of values [data set, item]. Either may have one row that all data sets share."""
    label, values = np.broadcast_arrays(label, values)
    index = label + width * np.arange(len(label))[:, None]
    return np.bincount(index.ravel(), values.ravel(), width * len(label)).reshape(-1, width)


@dataclass(frozen=True)
class AgeGroups:
    """Arrays are [data set, group]. Any but `mean` and `squares` may have one row that all data sets share.

    Padding has weight 0. Without units or limits, the ages are distinct and rise. With them, a group is the fish of
    one age in one unit.
    """

    age: np.ndarray
    weight: np.ndarray  # the sum of the weights of its fish
    fish: np.ndarray  # how many
    mean: np.ndarray  # of the response: length, or a transform of it
    squares: np.ndarray  # the weighted sum of squares about that mean
    unit: np.ndarray | None = None  # the number of its unit, from 0
    copies: np.ndarray | None = None  # how often a resample drew its unit; the other arrays count every copy
    limit: np.ndarray | None = None  # the minimum length, which the fish of a group then share too
    spanning: bool = False  # whether some unit has several groups; `Fish` then lays them out

    def __len__(self) -> int:
        return len(self.mean)

    def __getitem__(self, sets: Rows) -> "AgeGroups":
        arrays = {name: rows_of(a, sets) for name, a in self._arrays().items()}
        arrays |= {"mean": self.mean[sets], "squares": self.squares[sets]}
        return replace(self, spanning=self.spanning, **arrays)

    def _arrays(self) -> dict[str, np.ndarray]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    @classmethod
    def join(cls, parts: list["AgeGroups"]) -> "AgeGroups":
        """Replicates of one data set, one part after another. An array that they all share stays one row."""
        first, joined = parts[0], {}
        for name, array in first._arrays().items():
            arrays = [getattr(part, name) for part in parts]
            shared = name not in ("mean", "squares") and all(len(a) == 1 and np.array_equal(a, array) for a in arrays)
            joined[name] = array if shared else np.concatenate(arrays)
        return replace(first, spanning=first.spanning, **joined)

    @property
    def width(self) -> int:
        return self.mean.shape[1]

    @property
    def n(self) -> np.ndarray:
        """[data set], the number of fish."""
        return self.fish.sum(axis=1).repeat(len(self) if len(self.fish) == 1 else 1)

    @property
    def within(self) -> np.ndarray:
        """[data set], the sum of squares that no curve can lower."""
        return np.einsum("sg->s", self.squares)

    @property
    def magnitude(self) -> np.ndarray:
        """[data set], the sum of squares about zero, against which rounding error is judged."""
        return np.einsum("sg,sg->s", self.weight * self.mean, self.mean)

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """Sums of values [data set, group] over the groups of each unit."""
        if self.unit is None or not self.spanning:
            return values
        return sum_by(self.unit, values, int(self.unit.max()) + 1)

    def of_unit(self, values: np.ndarray) -> np.ndarray:
        """Values [data set, unit], handed to each group of the unit."""
        return values if self.unit is None or not self.spanning else gathered(values, self.unit)

    @cached_property
    def _by_age(self) -> "AgeGroups":
        order = np.argsort(self.age, axis=1, kind="stable")
        age, weight, fish, mean, squares = (
            gathered(a, order) for a in (self.age, self.weight, self.fish, self.mean, self.squares)
        )
        group = numbered(age)
        merged = collapse(age, group, mean, weight, fish)
        return replace(merged, squares=merged.squares + sum_by(group, squares, merged.width))

    def by_age(self) -> "AgeGroups":
        """The same fish without their units and limits."""
        return self if self.unit is None and self.limit is None else self._by_age

    def distinct_ages(self) -> np.ndarray:
        return np.broadcast_to(np.sum(self.by_age().weight > 0, axis=1), len(self))

    def constant(self) -> np.ndarray:
        """Whether all responses of a data set are the same."""
        mean = np.sum(self.weight * self.mean, axis=1) / np.maximum(self.weight.sum(axis=1), 1e-300)
        spread = self.within + np.sum(self.weight * (self.mean - mean[:, None]) ** 2, axis=1)
        return spread <= 1e-26 * self.magnitude

    def age_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The youngest and the oldest age that has fish, each [data set or 1, 1]."""
        present = self.weight > 0
        youngest = np.where(present, self.age, self.age.max()).min(axis=1, keepdims=True)
        return youngest, np.where(present, self.age, youngest).max(axis=1, keepdims=True)

    def times_of_year(self) -> np.ndarray:
        """How many separate times of year were sampled, counting no further than three."""
        if len(self.weight) > len(self.age) == 1:  # resamples: the ages that all of them have are usually enough
            common = replace(self, weight=self.weight.min(axis=0, keepdims=True)).times_of_year()
            if (common == 3).all():
                return common
        youngest, _ = self.age_range()
        phase = np.sort(np.where(self.weight > 0, self.age, youngest) % 1, axis=1)
        widest = np.argmax(np.diff(phase, axis=1, prepend=phase[:, -1:] - 1), axis=1)
        phase = (phase - np.take_along_axis(phase, widest[:, None], axis=1)) % 1
        second = np.min(np.where(phase > _SAME_VISIT, phase, np.inf), axis=1)
        return np.broadcast_to(1 + np.isfinite(second) + (phase.max(axis=1) > second + _SAME_VISIT), len(self))


def numbered(*keys: np.ndarray) -> np.ndarray:
    """Number the runs of equal keys along each row, from 0."""
    changes = [key != np.concatenate([key[:, :1], key[:, :-1]], axis=1) for key in keys]
    return np.cumsum(functools.reduce(np.logical_or, changes), axis=1, dtype=np.int32)


def collapse(
    age: np.ndarray, group: np.ndarray, response: np.ndarray, weight: np.ndarray, fish: np.ndarray
) -> AgeGroups:
    """The groups of responses [data set, row]. `group` never falls along a row, and may skip numbers."""
    width, shared = int(group.max()) + 1, len(group) == 1
    first_rows = np.flatnonzero(np.diff(group[0], prepend=-1))

    def total(values: np.ndarray) -> np.ndarray:
        if not shared or len(first_rows) < width:
            return sum_by(group, values, width)
        return values if width == group.shape[1] else np.add.reduceat(values, first_rows, axis=1)

    ages = np.repeat(np.broadcast_to(age, group.shape).max(axis=1, keepdims=True), width, axis=1)
    np.put_along_axis(ages, group, age, axis=1)
    summed, unweighted = total(weight), len(weight) == 1 and bool((weight == 1).all())
    divisor = np.where(summed > 0, summed, 1)

    def moments(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        responses, weights = rows_of(response, rows), rows_of(weight, rows)
        mean = total(responses if unweighted else weights * responses) / rows_of(divisor, rows)
        squares = mean.repeat(sizes, axis=1) if shared else gathered(mean, group)
        np.square(np.subtract(responses, squares, out=squares), out=squares)
        return mean, total(squares if unweighted else np.multiply(squares, weights, out=squares))

    sets, sizes = max(len(response), len(weight), 1), np.bincount(group[0], minlength=width)
    step = max(_FISH_IN_CACHE // group.shape[1], 1) if shared else max(sets, len(group))
    means, squares = zip(*(moments(slice(first, first + step)) for first in range(0, sets, step)), strict=True)
    counts = summed if fish is weight else total(fish)
    return AgeGroups(ages, summed, counts, np.concatenate(means), np.concatenate(squares))
