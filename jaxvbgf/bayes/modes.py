"""The modes of a posterior, and the directions in which it never falls away."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from jaxvbgf.bayes.density import HIDDEN, Rows
from jaxvbgf.bayes.target import Target
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.optima import grouped
from jaxvbgf.solver.dense import Minima

_ROUGH, _FINE = 1e-3, 1e-9  # the gains in deviance at which fits stop
_SAME_MODE = 0.01  # deviance
_TIMES_OF_YEAR = 6
# How far a coordinate is pushed, in turn: a logarithm, or else a number of its gross changes.
_LOG_PUSHES, _PLAIN_PUSHES = (0.7, 1.5, 3, 5, 7), (1, 3, 10, 30, 100)


def _starts(target: Target, optima: Rows) -> np.ndarray:
    """The optima of the likelihood; those with each prior's median put in; and the best of these round the year."""
    medians = {name: np.full(len(optima[name]), prior.median) for name, prior in target.priors.items()}
    rows = [optima, {**optima, **medians}] if medians else [optima]
    for one in target.unknowns:
        if one.parameter.angle and medians:
            best = {name: values[:1].repeat(_TIMES_OF_YEAR - 1) for name, values in rows[-1].items()}
            rows.append(best | {one.name: best[one.name] + np.arange(1, _TIMES_OF_YEAR) / _TIMES_OF_YEAR})
    return np.concatenate([*map(target.coordinates, rows)])


def distinct(found: Minima, reached: np.ndarray | None = None) -> tuple[Minima, np.ndarray]:
    """The best first, with how many starts reached each. Fits that end equally deep are of one mode."""
    finite = np.flatnonzero(np.isfinite(found.deviance))
    found, reached = found.take(finite), None if reached is None else reached[finite]
    order = np.argsort(found.deviance + _ROUGH * ~found.converged, kind="stable")
    firsts, members = grouped(
        order, lambda one, others: abs(found.deviance[one] - found.deviance[others]) <= _SAME_MODE
    )
    return found.take(firsts), np.bincount(members, reached).astype(int)


def find_modes(target: Target, optima: Rows) -> tuple[Minima, np.ndarray]:
    """As `distinct`."""
    found, reached = distinct(target.minima(_starts(target, optima), _ROUGH, max_steps=150))
    if not len(found.x):
        raise InputError("The posterior is not finite from any start. Check the priors, bounds and fixed values.")
    return distinct(target.minima(found.x, _FINE), reached)


class Open(NamedTuple):
    name: str
    side: str  # "upper" or "lower"


def open_ends(target: Target, mode: np.ndarray, names: Collection[str], rise: float) -> Iterator[Open]:
    """Those ends of these unknowns towards which the profile stays within `rise` of the mode's deviance."""
    shape, ends = target.shape, []
    for place, one in enumerate(target.unknowns):
        if one.name in names and not one.name.startswith(HIDDEN):
            limited = shape.has_low[place] or shape.has_high[place]
            # A coordinate rises away from a lone bound, whichever end that is.
            directions = (
                {"upper": 1} if shape.has_low[place] else {"lower": 1} if limited else {"lower": -1, "upper": 1}
            )
            if not (shape.has_low[place] and shape.has_high[place]):
                pushes = np.array(_LOG_PUSHES if limited else _PLAIN_PUSHES)
                ends += [
                    (Open(one.name, side), place, mode[place] + sign * pushes) for side, sign in directions.items()
                ]
    z, ceiling = np.tile(mode, (len(ends), 1)), target.evaluate(mode[None]).deviance[0] + rise
    for push in range(len(_LOG_PUSHES)):
        if not ends:
            return
        held = np.eye(len(mode), dtype=bool)[[place for _, place, _ in ends]]
        z[held] = [values[push] for *_, values in ends]
        found = target.minima(z, 0.01, held, max_steps=100)
        z, ends = (
            found.x[found.deviance < ceiling],
            [end for end, low in zip(ends, found.deviance < ceiling, strict=True) if low],
        )
    yield from (end for end, *_ in ends)
