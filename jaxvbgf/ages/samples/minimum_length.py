"""The length below which fish were not sampled, such as a legal minimum size."""

import math

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.samples.table import Column, ColumnSpec
from jaxvbgf.tables import numerals
from jaxvbgf.wording import option, show


def read_limits(spec: float | ColumnSpec, lengths: Column, length: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Each row's limit, and -inf where it has none. A `used` row whose `length` is below its limit is refused."""
    table = lengths.table
    number = None if isinstance(spec, str) and spec in table.names else numerals.typed_number(spec)
    if number is None:
        column = table.column(spec, "minimum length")
        limits = column.numbers(used)
        column.refuse(limits < 0, "is not a possible minimum length")
        limits[np.isnan(limits)] = -np.inf
    elif 0 <= number < math.inf:
        limits = np.full(len(used), number)
    else:
        raise InputError(f"{option('min_length')} takes a length, or a column of each fish's limit, not {spec!r}.")
    below = used & (length < limits)
    lengths.refuse(
        below,
        f"is below the minimum length of {show(float(limits[np.argmax(below)]))}",
        f"Check the limit and its unit, or leave out undersized fish with {option('where')}.",
    )
    limited = used & (limits > 0)
    if limited.any() and (length[limited] / 5 > limits[limited]).all():
        table.notes.append("Every fish is over five times its minimum length. Check that both are in one unit.")
    return limits
