"""A test of each term of the formulas, and each effect in words."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxvbgf.errors import warn
from jaxvbgf.parameters.design import Effect
from jaxvbgf.parameters.origin import Origin
from jaxvbgf.parameters.points import Parameters
from jaxvbgf.samples.covariates.formulas import Variable
from jaxvbgf.solver.dense import Minima
from jaxvbgf.summed.nearby import Nearby
from jaxvbgf.summed.search import A_GAIN, search_nested
from jaxvbgf.wording import option, series

_COLUMNS = ["parameter", "term", "df", "df_left", "lr", "p"]
_A_MISS = 0.2  # in deviance


def _may_be_0(problem: Parameters, effect: Effect) -> bool:
    low, high = problem.ranges[effect.name]
    return low <= 0 <= high and low < high


def _testable_terms(problem: Parameters) -> dict[tuple[str, str], list[Effect]]:
    """Their effects, by parameter and term."""
    terms = dict[tuple[str, str], list[Effect]]()
    for effect in problem.design.effects:
        terms.setdefault((effect.parameter, effect.term), []).append(effect)
    return {key: effects for key, effects in terms.items() if all(_may_be_0(problem, effect) for effect in effects)}


def _deviances_without(near: Nearby, optima: np.ndarray, dropped: list[frozenset[str]]) -> dict[frozenset[str], float]:
    """The least with each set of effects held at 0. Each gets a search of its own, but for the whole model."""
    smooth, pinned = near.smooth, np.array([*map(near.smooth.places_of, dropped)])
    x, is_reduced = np.tile(near.start, (len(dropped), 1)), np.asarray(pinned.any(axis=1))
    x[is_reduced] = search_nested(smooth, pinned[is_reduced], optima).x

    def polished(starts: np.ndarray, held: np.ndarray) -> Minima:
        sets = np.zeros(len(starts), int)
        found = near.solver().minimise(starts, sets, smooth.no_modes, held, 1e-5)
        if smooth is near.exact:
            return found
        return near.exact.solver().minimise(found.x, sets, found.modes, held, 1e-3, near.curvature)

    found = polished(x, pinned)
    for larger in np.argsort(-pinned.sum(axis=1), kind="stable"):
        nested = np.flatnonzero((pinned >= pinned[larger]).all(axis=1))
        best = nested[np.argmin(found.deviance[nested])]
        searched = found.deviance[larger] if is_reduced[larger] else near.deviance
        if found.deviance[best] < searched - A_GAIN:  # the search of the larger model failed
            again = search_nested(smooth, pinned[[larger]], found.x[[best]])
            found.keep_better(np.array([larger]), polished(again.x, pinned[[larger]]))
        if found.deviance[best] < found.deviance[larger]:  # a fit of the smaller model is one of the larger too
            found.put(np.array([larger]), found.take(np.array([best])))
    if (gain := near.deviance - found.deviance.min()) > _A_MISS:
        warn(
            f"The tests of terms came on a better optimum than the fit's, by {gain / 2:.2f} "
            f"in log-likelihood, and are from that. Fit again with {option('density', 3)}."
        )
    return dict(zip(dropped, found.deviance.tolist(), strict=True))


def term_tests(near: Nearby, optima: np.ndarray) -> pd.DataFrame:
    """Likelihood ratios. Each term is tested beside all the others but the interactions that contain it.

    The ratio is referred to F as it would be in least squares, with the units or lengths that the term rests on.
    For a survey it is first divided by its design effect.
    """
    from scipy.special import fdtrc

    problem, effects, terms = near.exact.problem, near.exact.problem.design.effects, _testable_terms(near.exact.problem)
    if not terms:
        return pd.DataFrame(columns=_COLUMNS)
    testable = {effect.name for effect in effects if _may_be_0(problem, effect)}

    def containing(term: Effect) -> frozenset[str]:
        alike = (e for e in effects if e.parameter == term.parameter and set(term.variables) < set(e.variables))
        return frozenset(effect.name for effect in alike) & testable

    with_term = {key: containing(of_term[0]) for key, of_term in terms.items()}
    without_term = {key: with_term[key] | {effect.name for effect in of_term} for key, of_term in terms.items()}
    dropped = list(dict.fromkeys([*with_term.values(), *without_term.values()]))
    deviance, rows = _deviances_without(near, optima, dropped), []
    for key, of_term in terms.items():
        ratio, df = deviance[without_term[key]] - deviance[with_term[key]], len(of_term)
        ratio /= near.design_effect([problem.places[effect.name] for effect in of_term])
        size, left = min(near.freedom_of(effect.name) for effect in of_term)
        f = ratio / df if near.is_surveyed else math.expm1(min(ratio / size, 500)) * left / df
        rows.append((*key, df, left, ratio, fdtrc(df, left, f)))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.2g}"


def _step(variable: Variable) -> tuple[str, float]:
    """A change in a number, and what it adds to the variable."""
    name = variable.column
    steps = {
        "log": (f"each doubling of {name}", math.log(2)),
        "scale": (f"each SD of {name}", 1),
        "square": (f"each 1 in the square of {name}", 1),
    }
    return steps.get(variable.function, (f"each rise of 1 in {name}", 1))


def _in_words(problem: Parameters, effect: Effect, values: list[float]) -> str:
    """`values` are the estimate, and its limits if it has any."""
    design, parameter = problem.design, problem.parameters[effect.parameter]
    is_real_zero = parameter.name == "t0" and problem.origin in (Origin.ZERO, Origin.ZERO_FROM_T0)
    steps = [_step(one) for one, level in effect.product if level is None]
    levels = [f"{one.column} {design.levels[one.column][level]}" for one, level in effect.product if level is not None]
    changes, unit, words = np.multiply(values, math.prod(size for _, size in steps)), "", ("lower", "higher")
    if parameter.positive:
        changes, unit = 100 * np.expm1(np.minimum(changes, 50)), "%"
    elif is_real_zero:
        changes, unit, words = 365 * changes, " days", ("earlier", "later")
    elif parameter.seasonal and parameter.name in ("ts", "NGT"):
        changes, unit, words = (
            365 * changes,
            " days",
            ("earlier", "later") if parameter.angle else ("shorter", "longer"),
        )

    def described(change: float) -> str:
        return f"{_rounded(abs(change))}{unit} {words[int(change >= 0)]}"

    (estimate, *limits), interval = changes, ""
    if limits and limits[0] * limits[1] > 0 and estimate * limits[0] > 0:
        interval = " ({} to {})".format(*(_rounded(limit) + unit for limit in sorted(map(abs, limits))))
    elif limits:
        interval = " (from {} to {})".format(*map(described, limits))
    (first, _), *others = effect.product
    than = ""
    if levels and not others:
        than = f" than for {design.levels[first.column][design.references[first]]}"
    further = "a further " if others and "[T." in effect.name else ""
    name = "t0, as a real age," if is_real_zero else parameter.name
    subject = f"For {series(levels)}, {name}" if levels else name
    per = f" for {series(words for words, _ in steps)}" if steps else ""
    # An effect that an interaction contains holds only where the other variables are at their references, or 0.
    wider = (e for e in design.effects if e.parameter == effect.parameter and set(effect.variables) < set(e.variables))
    rest = dict.fromkeys(one for e in wider for one in e.variables if one not in effect.variables)
    where = [
        f"{one.column} is {design.levels[one.column][design.references[one]]}"
        if one in design.references
        else f"{one.column} is at its mean"
        if problem.at_means and effect.name in problem.moved_to_means
        else f"{one.name} is 0"
        for one in rest
    ]
    return f"{subject} is {further}{described(estimate)}{than}{per}{interval}" + (
        f", where {series(where)}." if where else "."
    )


def effects_in_words(problem: Parameters, params: pd.Series, limits: pd.DataFrame | None) -> Iterator[str]:
    for effect in problem.design.effects:
        known = effect.name not in problem.fixed
        ends = [limits[end][effect.name] for end in ("lower", "upper")] if limits is not None and known else []
        yield _in_words(problem, effect, [params[effect.name], *ends])
