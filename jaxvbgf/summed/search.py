"""The global search of any problem, and the check of its optima against finer integrals."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxvbgf.analysis.fit import CONTENDING
from jaxvbgf.analysis.integrals import SETTLED
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.optima import SAME_OPTIMUM, grouped
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.parameters import growth
from jaxvbgf.parameters.origin import Origin, Start
from jaxvbgf.runtime.threads import meanwhile
from jaxvbgf.solver.dense import Minima
from jaxvbgf.solver.dense_queue import compile_for
from jaxvbgf.summed.deviance import SummedDeviance
from jaxvbgf.summed.nearby import Nearby
from jaxvbgf.summed.starts import first_starts, starts_about

_FIRST_STEPS, _CARRIED_ON, _STEPS_AFTER_SCREENING = 10, 8, 60  # every start gets so many steps, and so many go on
_MOST_STEPS = 300
_RESTART_ROUNDS = 3
_SAME_CURVE = 0.03  # in the logarithms of Linf and K, in the seasons, and in what an effect adds to those


class Optima(NamedTuple):
    """The distinct optima of a deviance, best first and absurd ones last."""

    deviance: SummedDeviance  # with the rule that they were found by
    found: Minima
    reached: np.ndarray  # how many starts ended at each
    errors: np.ndarray | None = None  # [part]: what a far finer rule adds to the best, if that was worked out


def _features(deviance: SummedDeviance, x: np.ndarray) -> np.ndarray | None:
    """[point, feature]: numbers that are close for any two points of nearly the same curves."""
    problem = deviance.problem
    if not isinstance(problem.model, Bertalanffy) or not problem.model.built_in:
        return None
    five = problem.in_five(x)
    origin, depth, turn = five[:, growth.ORIGIN], five[:, growth.DEPTH], np.exp(2j * np.pi * five[:, growth.TS])
    wave = (1 + depth if "NGT" in problem.curve_names else depth) * turn / 3
    if problem.origin == Origin.READING or problem.start == Start.ANCHOR:
        origin = np.exp(2j * np.pi * origin) / 6
    effects = x[:, len(problem.curve_names) : problem.shared_size] * np.abs(deviance.matrix).max(axis=1)
    with np.errstate(all="ignore"):
        return np.column_stack([five[:, growth.LINF], np.log(problem.yearly_rate(x)), wave, origin, effects])


def _distinct(deviance: SummedDeviance, found: Minima, reached: np.ndarray | None = None) -> Optima:
    """Fits are of one optimum if they end equally deep, or on nearly the same curves."""
    finite = np.flatnonzero(np.isfinite(found.deviance))
    if not len(finite):
        raise InputError("The likelihood is not finite from any start. Check the bounds and fixed values.")
    found, reached = found.take(finite), np.ones(len(finite), int) if reached is None else reached[finite]
    features, equally_deep = _features(deviance, found.x), SAME_OPTIMUM * deviance.data.n

    def are_one(one: int, other: int) -> bool:
        if abs(found.deviance[one] - found.deviance[other]) <= equally_deep:
            return True
        return features is not None and bool(np.abs(features[one] - features[other]).max() < _SAME_CURVE)

    unfinished = max(deviance.pace.rough, 1e-3) * ~found.converged
    rows, members = grouped(np.lexsort((found.deviance + unfinished, deviance.is_absurd(found.x))), are_one)
    return Optima(deviance, found.take(rows), np.bincount(members, reached).astype(int))


def _screened(deviance: SummedDeviance, starts: np.ndarray) -> np.ndarray:
    first = deviance.minima(starts, deviance.pace.rough, _FIRST_STEPS)
    chosen, lowest = _distinct(deviance, first).found.take(np.s_[:_CARRIED_ON]), np.argmin(first.deviance)
    return chosen.x if first.deviance[lowest] in chosen.deviance else np.vstack([chosen.x, first.x[lowest]])


def _polished(optima: Optima, starts: np.ndarray, curvature: np.ndarray | None = None) -> Optima:
    """From a start near each. A rival that does not converge is no optimum."""
    deviance = optima.deviance
    found = deviance.minima(starts, deviance.pace.fine, curvature=curvature)
    x = np.array([deviance.changed_by_each(lambda part, point: part.onto_the_edge(point), one) for one in found.x])
    _, found, reached, _ = _distinct(deviance, found._replace(x=deviance.tidied(x)), optima.reached)
    kept = np.flatnonzero(found.converged | (np.arange(len(reached)) == 0))
    return Optima(deviance, found.take(kept), reached[kept])


def search(deviance: SummedDeviance, hints: np.ndarray | None = None) -> Optima:
    with meanwhile(compiling := compile_for(deviance.solver())):  # the smaller kernels are compiled during that
        pace, starts = deviance.pace, first_starts(deviance, hints)
        for part, x in deviance.each(starts[0]) if compiling else ():
            part.compile_checks(x)
    steps = _STEPS_AFTER_SCREENING if pace.screens else _MOST_STEPS
    found = deviance.minima(_screened(deviance, starts) if pace.screens else starts, pace.rough, steps)
    optima = _distinct(deviance, found)
    has_only_seasons_to_try = pace.screens and not deviance.problem.design.effects
    for _ in range(1 if has_only_seasons_to_try else _RESTART_ROUNDS):
        if not len(further := starts_about(deviance, optima.found.x[0])):
            break
        found, best = Minima.join([found, deviance.minima(further, pace.rough, steps)]), optima.found.deviance[0]
        optima = _distinct(deviance, found)
        if best - optima.found.deviance[0] < 100 * pace.rough:
            break
    tidy = deviance.changed_by_each(lambda part, points: part.tidied(points), deviance.tidied(optima.found.x))
    return _polished(optima, np.where(deviance.edges.beyond(optima.found.x)[:, None], optima.found.x, tidy))


def _errors(optima: Optima) -> np.ndarray:
    """[optimum, part]: what a far finer rule adds to the deviance."""
    each = [[part.error_of_integral(x) for part, x in optima.deviance.each(point)] for point in optima.found.x]
    return np.nan_to_num(each)


def with_settled_integrals(optima: Optima) -> Optima:
    """Found again by ever finer rules, until a far finer one changes none that contends; or by the finest."""
    first = optima.deviance
    ladders = [part.rules(x) for part, x in first.each(optima.found.x[0])]
    if not any(ladders):
        return optima
    errors = np.zeros((len(optima.reached), len(ladders)))
    for rung in itertools.zip_longest(*ladders):
        problem = optima.deviance.problem.with_kinds(*filter(None, rung))
        if problem is not optima.deviance.problem:
            starts = np.array([*map(first.off_the_edge, optima.found.x)])
            guide = Nearby(first, optima.found.x[0]).guide
            optima = _polished(optima._replace(deviance=replace(first, problem=problem)), starts, guide)
        errors = _errors(optima)
        gaps = optima.found.deviance - optima.found.deviance[0] + np.minimum(errors.sum(axis=1), 0)
        if np.abs(errors[gaps < CONTENDING]).max() < SETTLED:
            break
    counts = (np.abs(errors) >= SETTLED) & [part.knows_its_error for part in optima.deviance.parts]
    corrected = optima.found._replace(deviance=optima.found.deviance + (errors * counts).sum(axis=1))
    return optima._replace(found=corrected, errors=errors[0])
