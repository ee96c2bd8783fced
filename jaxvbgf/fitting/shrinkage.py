"""How much of its length a curve loses."""

import numpy as np

from jaxvbgf.fitting.problem import Problem

MOST_SHRINKAGE = 0.1  # as a share of length
_ROUNDING = 1e-6  # a curve held at length 0 may come out a little below it


def shrinkage(
    problem: Problem, x: np.ndarray, youngest: np.ndarray, oldest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the largest share of its length that it loses between two ages, and its lowest length."""
    span = oldest - youngest
    ages = youngest + span * np.array([0, 1])
    if not problem.model.never_shrinks:  # the first winters take the largest share, so they get a finer grid
        offsets = [np.minimum(span, 2) * np.linspace(0, 1, 97), span * np.linspace(0, 1, 63)]
        ages = youngest + np.sort(np.concatenate(offsets, axis=1), axis=1)
    lengths = problem.curves(x, ages)
    with np.errstate(all="ignore"):
        peak, least = np.maximum.accumulate(lengths, axis=1), lengths.min(axis=1)
        lost = np.where(peak > 0, 1 - lengths / peak, 0).max(axis=1)
        return lost, np.where(np.abs(least) < _ROUNDING * peak[:, -1], 0, least)


def shrinks(problem: Problem, x: np.ndarray, youngest: np.ndarray, oldest: np.ndarray) -> np.ndarray:
    """For each point, whether it loses too much of its length between those ages, or goes negative."""
    lost, least = shrinkage(problem, x, youngest, oldest)
    return (lost > MOST_SHRINKAGE) | (least < 0)
