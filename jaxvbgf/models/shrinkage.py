"""How much of its length a curve loses."""

import numpy as np

from jaxvbgf.models import somers
from jaxvbgf.models.bertalanffy import named
from jaxvbgf.models.curves import Curves

MOST_SHRINKAGE = 0.1  # as a share of length
_ROUNDING = 1e-6  # a curve held at length 0 may come out a little below it


def shrinkage(curves: Curves, x: np.ndarray, youngest: np.ndarray, oldest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the largest share of its length that it loses between two ages, and its lowest length."""
    span = oldest - youngest
    offsets = span * np.array([0, 1])
    if not curves.model.never_shrinks:  # the first winters take the largest share, so they get a finer grid
        grids = (np.minimum(span, 2), 96), (span, 62)
        if curves.model is somers.MODEL:
            turns = _first_turns(x, youngest)
            parts = [np.broadcast_to(offsets, (len(x), 2)), *(_beside(turns, *grid) for grid in grids)]
        else:
            parts = [end * np.linspace(0, 1, steps + 1) for end, steps in grids]
        offsets = np.sort(np.concatenate(parts, axis=1), axis=1)
    # With ages in rows, each of the running maximum's steps serves all the points.
    lengths = np.ascontiguousarray(curves.curves(x, youngest + offsets).T)
    with np.errstate(all="ignore"):
        peak, least = np.maximum.accumulate(lengths), lengths.min(axis=0)
        lost = np.where(peak > 0, 1 - lengths / peak, 0).max(axis=0)
        return lost, np.where(np.abs(least) < _ROUNDING * peak[-1], 0, least)


def _first_turns(x: np.ndarray, youngest: np.ndarray) -> np.ndarray:
    """[point, 4]: how long after the youngest age a Somers curve has its first two crests and troughs, if any.

    Between those it only rises or only falls, and later winters take a smaller share.
    """
    c, ts = named(np.nan_to_num(x.T[..., None])).season
    crest = np.arccos(-1 / np.maximum(c, 1)) / (2 * np.pi)
    first = (ts + crest * [1, -1] - youngest) % 1
    return np.concatenate([first, first + 1], axis=1)


def _beside(offsets: np.ndarray, end: np.ndarray, steps: int) -> np.ndarray:
    """The points on either side of each offset, of a grid of so many steps from 0 to `end`."""
    below = np.floor(offsets * (steps / np.maximum(end, 1e-300)))
    return np.minimum(np.concatenate([below, below + 1], axis=1), steps) * (end / steps)


def shrinks(curves: Curves, x: np.ndarray, youngest: np.ndarray, oldest: np.ndarray) -> np.ndarray:
    """For each point, whether it loses too much of its length between those ages, or goes negative."""
    lost, least = shrinkage(curves, x, youngest, oldest)
    return (lost > MOST_SHRINKAGE) | (least < 0)
