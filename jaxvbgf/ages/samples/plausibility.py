"""Ages and lengths that are numbers, but probably not what the user meant."""

import re

import numpy as np

from jaxvbgf.samples.durations import stated_unit
from jaxvbgf.samples.table import Column
from jaxvbgf.tables import names
from jaxvbgf.wording import option, series

_LENGTH_WORD = re.compile("(?:bc|back|calc|total|fork|standard|cap|recap)?(?:length|len|tl|fl|sl)(?:mm|cm|cap)?|bcl")
_NO_RIVAL = {"class", "bin", "cat", "category", "group", "interval", "min", "max", "limit", "sd", "se", "log", "ln"}
_RATIO = 5  # a slipped decimal point is a factor of 10


@np.errstate(over="ignore")
def outliers(age: np.ndarray, length: np.ndarray, count: np.ndarray | None = None) -> np.ndarray:
    """Which rows are several times too long or too short for their age, or too old for the sample.

    With `count`, the answer is that for a table in which each row is repeated so many times.
    """
    fish = np.ones(len(age), np.int64) if count is None else count
    n = int(fish.sum())
    found = np.zeros(len(age), bool)
    if n < 8:
        return found
    order = np.argsort(age)
    age, length, fish = age[order], length[order], fish[order]
    before = np.concatenate([[0], np.cumsum(fish)])  # the number of fish in the rows before each

    def age_of_fish(rank: int | np.ndarray) -> np.ndarray:
        return np.asarray(age[np.searchsorted(before, rank, "right") - 1])

    # Bins of neighbouring ages. Tied ages share a bin.
    size, edges = max(5, n // 40), [0]
    while edges[-1] < len(age):
        end = int(np.searchsorted(age, age_of_fish(min(before[edges[-1]] + size, n) - 1), "right"))
        edges.append(end if n - before[end] >= 3 else len(age))
    starts, sizes = np.array(edges[:-1]), np.diff(edges)
    bins = np.repeat(np.arange(len(sizes)), sizes)

    def medians(values: np.ndarray) -> np.ndarray:
        return np.array(list(map(_upper_median, np.split(values, starts[1:]), np.split(fish, starts[1:]))))

    centre = medians(length)
    middle_age = age_of_fish(before[starts] + np.diff(before[edges]) // 2)[bins]
    deviation = np.abs(length - centre[bins])
    spread = 1.48 * np.maximum(medians(deviation), _median(deviation, fish))
    # Fish grow, so a short one is compared with fish no older, and a long one with fish no younger.
    younger = bins - (age < middle_age)
    older = np.minimum(bins + (age > middle_age), len(sizes) - 1)
    short = (younger >= 0) & (length < centre[younger] / _RATIO) & (centre[younger] - length > 4.5 * spread[younger])
    long = (length / _RATIO > centre[older]) & (length - centre[older] > 6 * spread[older])
    # Among the oldest fiftieth, a fish four times the age of the one before it is an outlier, as are all after it.
    is_oldest = before[1:-1] >= n - max(1, n // 50)
    gaps = is_oldest & (age[1:] / 4 > age[:-1]) & (age[:-1] > 0)
    found[order] = short | long
    found[order[1:]] |= np.cumsum(gaps) > 0
    return found


def _upper_median(values: np.ndarray, fish: np.ndarray) -> float:
    """The middle fish's value, or the larger of the two middle ones. `fish` counts those with each value."""
    if fish.max() == 1:  # the usual case, which needs no full sort
        return float(np.partition(values, len(values) // 2)[len(values) // 2])
    order = np.argsort(values)
    reached = np.cumsum(fish[order])
    return float(values[order[np.searchsorted(reached, reached[-1] // 2, "right")]])


def _median(values: np.ndarray, fish: np.ndarray) -> float:
    return _upper_median(values, fish) / 2 - _upper_median(-values, fish) / 2


def decimal_ages_elsewhere(column: Column, age: np.ndarray) -> str | None:
    """A warning if the ages are whole years and another column has the same ages with a fraction."""
    known = ~np.isnan(age)
    if not known.any() or (age[known] % 1).any():
        return None
    for other in column.table.columns():
        if other.values.dtype.kind != "f":
            continue
        name, values = other.name, other.legible_numbers()
        both = known & np.isfinite(values)
        if not both.any() or np.mean(values[both] % 1 > 0) < 0.25:
            continue
        close = np.mean(np.abs(values[both] - age[both]) <= 1)
        named = any(word.startswith("age") or word.endswith("age") for word in names.words(name))
        same_ages = close > 0.5 if named else (close > 0.99 and np.ptp(age[both]) > 1)
        if same_ages:
            return (
                f"The ages in {column.name!r} are whole years, but {name!r} seems to hold decimal ages, "
                f"which the seasonal models need. To fit those, use {option('age', name)}."
            )
    return None


def rival_lengths(column: Column, length: np.ndarray, limit: object = None) -> str | None:
    """A warning if the length was guessed, and other columns are headed as lengths and hold numbers of its size.

    `limit` may name the column of minimum lengths, which is no rival.
    """
    rivals = []
    for other in column.table.columns():
        name, words = other.name, names.words(other.name)
        if name == column.name or (isinstance(limit, str) and names.matches(limit, [name])):
            continue
        if not other.is_numeric or not any(map(_LENGTH_WORD.fullmatch, words)) or _NO_RIVAL & set(words):
            continue
        ratio = other.legible_numbers() / length
        ratio = ratio[np.isfinite(ratio)]
        if len(ratio) and 0.4 < np.median(ratio) < 2.5 and (ratio != 1).any():
            rivals.append(name)
    if not rivals:
        return None
    return (
        f"Took {column.name!r} as the length, but {series(map(repr, rivals[:5]))} could be meant as well. "
        f"Name the one that goes with the ages, as in {option('length', rivals[0])}."
    )


def large_ages(column: Column, age: np.ndarray, count: np.ndarray | None = None) -> str | None:
    """A warning for seasonal models if ages, taken as years, are too great even for long-lived fish."""
    if not len(age) or stated_unit(column) == "years":
        return None
    middle = _median(age, np.ones(len(age), np.int64) if count is None else count)
    if age.min() <= 40 and middle <= 60 and age.max() <= 150:
        return None
    return (
        f"Ages reach {age.max():.4g}, so they may be in months or days. The seasonal models need years: "
        f"if the ages are in another unit, give it with {option('age_unit')}."
    )
