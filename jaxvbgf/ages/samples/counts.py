"""Rows that each stand for several fish."""

import numpy as np
import pandas as pd

from jaxvbgf.errors import InputError
from jaxvbgf.samples.table import Column
from jaxvbgf.tables import names
from jaxvbgf.wording import count, option

_COUNT_WORDS = {"n", "nb", "nr", "no", "num", "number", "numbers", "count", "counts", "freq", "frequency", "tally"}


def read_counts(column: Column, used: np.ndarray) -> np.ndarray:
    """The number of fish in each of the `used` rows, as float64 with NaN where it is missing."""
    counts = column.counts(used)
    column.refuse(
        counts % 1 > 0,
        "is not a whole number of fish",
        f"Round the counts or, if they are weights for the fit, use {option('weights')}.",
    )
    if (counts[used] == 0).all():
        raise InputError(f"Every count in {column.name!r} is zero, so there is nothing to fit. Check the column.")
    empty = counts == 0
    column.table.note_of(empty, f"Skipped {count(empty.sum(), 'row')} with a count of zero in {column.name!r}")
    return counts


def named_as_count(name: object) -> bool:
    """Whether a column's name says that it counts something. "fish_no" and "tag number" name a fish."""
    words = names.words(name)
    return bool(words) and (words[0] in _COUNT_WORDS or words[-1] in {"n", "count", "counts", "freq", "frequency"})


def weights_like_counts(column: Column, weights: np.ndarray, age: np.ndarray, length: np.ndarray) -> str | None:
    """A warning if the weights are whole numbers that are named as counts, or that tally ages by lengths."""
    if not len(weights) or (weights % 1).any() or weights.max() == 1:
        return None
    fish = pd.DataFrame({"age": age, "length": length})
    is_tally = not fish.duplicated().any() and (fish.nunique() < 0.9 * len(fish)).all()
    if not (is_tally or named_as_count(column.name)):
        return None
    return (
        f"The weights in {column.name!r} look like counts, but each row is taken as one fish. If a row stands for "
        f"that many fish, use {option('count', column.name)} instead, which gives the right n, AIC and intervals."
    )
