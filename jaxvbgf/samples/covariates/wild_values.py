"""Values of a covariate that lie so far from the others that they alone set its slope."""

import re

import numpy as np

from jaxvbgf.samples.table import Column
from jaxvbgf.wording import listing, option, show

_CODE = re.compile(r"-?9{2,}(\.9+)?|-?9+8|-9|-?8{3,}|-?7{3,}")
# The gap that sets values apart, as a multiple of the range of all the others.
_WILD_GAP, _GAP_OF_A_CODE = 3.0, 0.5
_MOST_WILD = 0.1  # as a share of the fish. More are a second kind of place or time, unless they have one code.
_FEWEST_OTHERS = 3  # different values, without which there is no range to judge by


def _wild_above(values: np.ndarray, counts: np.ndarray, is_code: np.ndarray) -> np.ndarray:
    """Which of some distinct values, in order, lie beyond the first gap that sets them apart."""
    gaps, ranges = np.diff(values), values[:-1] - values[0]
    share_above = 1 - np.cumsum(counts)[:-1] / counts.sum()
    only_codes_above = np.logical_and.accumulate(is_code[::-1])[::-1][1:]
    far = (gaps > _WILD_GAP * ranges) & (share_above <= _MOST_WILD)
    far |= (gaps > _GAP_OF_A_CODE * ranges) & only_codes_above
    far[: _FEWEST_OTHERS - 1] = False
    # Beside only two other values, such as years, it takes a code that is very far.
    far[1:2] = (only_codes_above & (gaps > 100 * ranges))[1:2]
    return np.append(False, np.logical_or.accumulate(far))


def warn_of_wild_values(column: Column, values: np.ndarray, *, in_logs: bool) -> None:
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < _FEWEST_OTHERS:
        return
    is_code = np.array([bool(_CODE.fullmatch(show(float(value)))) for value in distinct])
    places, wild = np.log(distinct) if in_logs else distinct, np.zeros(len(distinct), bool)
    for side in (1, -1, 1):  # a wild value at one end hides any at the other, until it is set aside
        rest = np.flatnonzero(~wild)[::side]
        wild[rest] = _wild_above(side * places[rest], counts[rest], is_code[rest])
    if not wild.any():
        return
    others, shown = distinct[~wild], [show(float(value)) for value in distinct[wild]]
    kind = "like a code for no value" if is_code[wild].all() else "like a slip, or a code for no value"
    column.table.warn_of(
        np.isin(values, distinct[wild]),
        f"In {column.name!r}, {listing(shown, 3)} {'look' if shown[1:] else 'looks'} {kind}, as the others run from "
        f"{others[0]:g} to {others[-1]:g}. Such rows were kept, and set the slope almost alone",
        f"Correct them, or leave them out with {option('missing', f'{column.name}={shown[0]}')}.",
    )
