"""Values that are numbers, but probably not what the user meant."""

import numpy as np

from jaxvbgf.samples.table import Column
from jaxvbgf.tables import names
from jaxvbgf.wording import option

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
_RATIO = 5  # a slipped decimal point is a factor of 10


def refuse_nines(column: Column, values: np.ndarray) -> None:
    """Refuse 999 and its like where they lie far above every other value."""
    nines = np.isin(values, _NINES)
    if nines.any():
        others = values[~nines & ~np.isnan(values)]
        if len(others) >= 5:
            column.refuse(nines & (values / 3 > others.max()), "looks like a code for a missing value")


@np.errstate(over="ignore")
def outliers(age: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Which fish are several times too long or too short for their age, or too old for the sample."""
    n = len(age)
    found = np.zeros(n, bool)
    if n < 8:
        return found
    order = np.argsort(age)
    age, length = age[order], length[order]
    # Bins of neighbouring ages. Tied ages share a bin.
    size, edges = max(5, n // 40), [0]
    while edges[-1] < n:
        end = int(np.searchsorted(age, age[min(edges[-1] + size, n) - 1], "right"))
        edges.append(end if n - end >= 3 else n)
    starts, sizes = np.array(edges[:-1]), np.diff(edges)
    bins = np.repeat(np.arange(len(sizes)), sizes)

    def medians(values: np.ndarray) -> np.ndarray:
        return np.array([np.sort(part)[len(part) // 2] for part in np.split(values, starts[1:])])

    centre, middle_age = medians(length), age[starts + sizes // 2][bins]
    deviation = np.abs(length - centre[bins])
    spread = 1.48 * np.maximum(medians(deviation), np.median(deviation))
    # Fish grow, so a short one is compared with fish no older, and a long one with fish no younger.
    younger = bins - (age < middle_age)
    older = np.minimum(bins + (age > middle_age), len(sizes) - 1)
    short = (younger >= 0) & (length < centre[younger] / _RATIO) & (centre[younger] - length > 4.5 * spread[younger])
    long = (length / _RATIO > centre[older]) & (length - centre[older] > 6 * spread[older])
    top = n - max(1, n // 50)
    leaps = (age[top:] / 4 > age[top - 1 : -1]) & (age[top - 1 : -1] > 0)
    found[order] = short | long
    found[order[top:]] |= np.cumsum(leaps) > 0
    return found


def decimal_ages_elsewhere(column: Column, age: np.ndarray) -> str | None:
    """A warning if the ages are whole years and another column has the same ages with a fraction."""
    known = ~np.isnan(age)
    if not known.any() or (age[known] % 1).any():
        return None
    table = column.table
    for i, name in enumerate(table.names):
        other = table.frame.iloc[:, i]
        if other.dtype.kind != "f":
            continue
        values = other.to_numpy(np.float64, na_value=np.nan)
        both = known & np.isfinite(values)
        if not both.any() or np.mean(values[both] % 1 > 0) < 0.25:
            continue
        close = np.mean(np.abs(values[both] - age[both]) <= 1)
        named = any(word.startswith("age") or word.endswith("age") for word in names.words(name))
        if close > 0.5 if named else close > 0.99 and np.ptp(age[both]) > 1:
            return (
                f"The ages in {column.name!r} are whole years, but {name!r} seems to hold decimal ages, "
                f"which the seasonal models need. To fit those, use {option('age', name)}."
            )
    return None


def stated_unit(column: Column, age_unit: str) -> str | None:
    """A warning if the header or the row of units states another unit of age than `age_unit`."""
    stated = names.time_unit(column.table.origin.units.get(column.name, "")) or names.time_unit(column.name)
    if stated in (None, age_unit):
        return None
    return (
        f"Column {column.name!r} is marked as {stated}, but its ages were taken as {age_unit}. "
        f"If they are {stated}, use {option('age_unit', stated)}."
    )


def large_ages(age: np.ndarray) -> str | None:
    """A warning for seasonal models if ages, taken as years, look like months or days."""
    if not len(age) or (age.max() <= 40 and np.median(age) <= 15):
        return None
    return (
        f"Ages reach {age.max():.4g}, so they may be in months or days. The seasonal models need years: "
        f"if the ages are in another unit, give it with {option('age_unit')}."
    )
