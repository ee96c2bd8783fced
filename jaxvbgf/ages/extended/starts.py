"""Where a search of aged fish starts: at the optima of one curve through them all, or at rough curves."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.readers import TrueAges
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.search import SearchPlan, fit_catch
from jaxvbgf.ages.samples import plausibility
from jaxvbgf.ages.samples.fish import Catch
from jaxvbgf.alike import alike
from jaxvbgf.analysis.outliers import outlying
from jaxvbgf.errors import InputError
from jaxvbgf.models import evaluate
from jaxvbgf.models.base import PLAUSIBLE_LINF, Range, stack
from jaxvbgf.runtime.gathering import by_kind, gathered

_POOLED_OPTIMA = 3
_NEARLY_STRAIGHT = 1000  # Linf, over the longest fish


class _Pooled(NamedTuple):
    """A search for one curve."""

    problem: Problem
    catch: Catch
    plan: SearchPlan

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {name: array for name, array in vars(self.catch).items() if isinstance(array, np.ndarray)}

    @property
    def kind(self) -> tuple[object, ...]:
        """Those of one kind can be searched together."""
        problem, shapes = self.problem, {name: array.shape for name, array in self.arrays.items()}
        return problem.model, problem.ranges, problem.likelihood, problem.device, self.plan, shapes


def _searched(searches: list[_Pooled]) -> list[np.ndarray]:
    """For each, the parameters of its optima, best first."""

    def together(same: list[_Pooled]) -> list[np.ndarray]:
        problem, catch, plan = first = same[0]
        every: dict[str, Any] = {name: np.concatenate([one.arrays[name] for one in same]) for name in first.arrays}
        optima = fit_catch(problem, replace(catch, **every), plan).optima
        return np.split(optima.found.params, optima.first[1:])

    return by_kind(together, searches, [one.kind for one in searches])


def _optima(problem: ExtendedProblem, fish: ExtendedFish, linf_within: Range | None = None) -> np.ndarray:
    """[curve, parameter], of one curve through the fish. With a range for Linf, none if the user's is outside it."""
    pooled, asked = problem.pooled, problem.search
    if linf_within:
        low, high = max(pooled.ranges["Linf"][0], linf_within[0]), min(pooled.ranges["Linf"][1], linf_within[1])
        if low >= high:
            return np.empty((0, len(pooled.model.names)))
        pooled = replace(pooled, ranges={**pooled.ranges, "Linf": (low, high)})
    plan = SearchPlan(asked.density, accept_isolated=asked.mode == "lowest")
    return gathered(_searched, _Pooled(pooled, Catch.of(fish.pooled), plan))[: _POOLED_OPTIMA * asked.density]


def _finite(problem: ExtendedProblem, curves: np.ndarray) -> np.ndarray:
    return curves[np.isfinite(problem.linked(curves)).all(axis=1)]


def _linf_of_best(problem: ExtendedProblem, curves: np.ndarray) -> float | None:
    return curves[0, problem.model.names.index("Linf")] if "Linf" in problem.model.names else None


def _optima_of_one_curve(problem: ExtendedProblem, fish: ExtendedFish) -> np.ndarray:
    """The best, and those with a plausible Linf if the best has none."""
    found, (least, most) = _optima(problem, fish), np.multiply(PLAUSIBLE_LINF, fish.length.max())
    if (linf := _linf_of_best(problem, found)) is not None and not least <= linf <= most:
        found = np.concatenate([found, _optima(problem, fish, (least, most))])
    return _finite(problem, found)


def optima_of_a_level(problem: ExtendedProblem, fish: ExtendedFish) -> np.ndarray:
    """[curve, parameter]. Where the best is a straight line, a curve that hardly bends stands for it."""
    found = _optima(problem, fish)
    if _linf_of_best(problem, found) == np.inf:
        found = np.concatenate([_optima(problem, fish, (0, _NEARLY_STRAIGHT * fish.length.max()))[:1], found])
    return _finite(problem, found)


def _other_seasons(problem: ExtendedProblem, curve: np.ndarray) -> list[np.ndarray]:
    """Seasons that differ among the fish can cancel in one curve, which then says nothing of their time."""
    names, others = problem.model.names, []
    if problem.model.built_in and "ts" in names and "ts" not in problem.fixed:
        for shift in (0, 0.25, 0.5, 0.75):
            ts = curve[names.index("ts")] + shift
            changed = {"ts": ts % 1 if problem.keeps_to_one_year else ts, "C": 0.6, "NGT": 0.25}
            others.append(np.array([changed.get(name, value) for name, value in zip(names, curve, strict=True)]))
    return others


def _lengths_on(curve: np.ndarray, problem: ExtendedProblem, fish: ExtendedFish) -> np.ndarray:
    return np.asarray(evaluate.curve(problem.model, fish.age, dict(zip(problem.model.names, curve, strict=True))))


def pooled_curves(problem: ExtendedProblem, fish: ExtendedFish) -> list[np.ndarray]:
    """Each as the parameters of the model."""
    curves, wild = _optima_of_one_curve(problem, fish), plausibility.outliers(fish.age, fish.length)
    if problem.scatter.robust and len(curves):
        wild[outlying(fish.length, _lengths_on(curves[0], problem, fish))] = True
    if wild.any():  # they can drag the pooled curve anywhere
        curves = np.concatenate([_optima_of_one_curve(problem, fish.take(np.flatnonzero(~wild))), curves])
    if not len(curves):
        raise InputError(
            "No rising curve runs through these fish. Check the columns of age and length, and any bounds."
        )
    return [*curves, *_other_seasons(problem, curves[0])]


@np.errstate(all="ignore")
def log_sigmas_about(curves: np.ndarray, problem: ExtendedProblem, fish: ExtendedFish) -> np.ndarray:
    """For each of curves [curve, parameter]. Where there are units, half the variance is left to them."""
    error, (firsts, of_fish) = problem.error, alike([fish.age], fish.n)
    params = dict(zip(problem.model.names, curves.T[..., None], strict=True))
    expected = error.response(evaluate.curve(problem.model, fish.age[firsts], params))[:, of_fish]
    squares = fish.weight * ((error.response(fish.length) - expected) / error.spread(expected)) ** 2
    variance = squares.mean(axis=1)
    if problem.scatter.robust:
        variance = 2 * np.median(squares, axis=1) + 1e-6 * variance
    return np.log(variance * (0.5 if problem.design.groupings else 1)) / 2


def shares_as_read(fish: ExtendedFish, true: TrueAges) -> np.ndarray:
    """Of the true ages, a little smoothed."""
    assert fish.readings is not None
    nearest = np.abs(np.nanmean(fish.readings, axis=1)[:, None] - true.ages).argmin(axis=1)
    counts = np.convolve(np.bincount(nearest, minlength=len(true.ages)), [0.15, 0.7, 0.15])[1:-1]
    return counts / counts.sum()


def rough_curves(fish: ExtendedFish) -> np.ndarray:
    """As `Part.curves`. They need no fit, and so no compiling."""
    linf = fish.long_fish * np.array([0.9, 1, 1.5, 0.9, 1, 1.5])
    rate = np.array([6, 3, 1, 3, 1.5, 0.5]) / max(fish.age.max(), 0.1)
    return stack(np.log(linf), np.log(rate), [*map(fish.zero_for, linf, rate)])
