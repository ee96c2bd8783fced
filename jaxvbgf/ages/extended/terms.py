"""A test of each term of the formulas, and each effect in words."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxvbgf.ages.extended.design import Effect
from jaxvbgf.ages.extended.nearby import Nearby
from jaxvbgf.ages.extended.origin import Origin
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.samples.formulas import Variable
from jaxvbgf.wording import series

_COLUMNS = ["parameter", "term", "df", "df_left", "lr", "p"]


def term_tests(near: Nearby) -> pd.DataFrame:
    """Likelihood ratios. Each term is tested beside all the others but the interactions that contain it.

    The ratio is referred to F as it would be in least squares, with the units or lengths that the term rests on.
    For a survey it is first divided by its design effect.
    """
    from scipy.special import fdtrc

    problem, effects, terms = (
        near.exact.problem,
        near.exact.problem.design.effects,
        dict[tuple[str, str], list[Effect]](),
    )
    for effect in effects:
        terms.setdefault((effect.parameter, effect.term), []).append(effect)
    testable = {
        e.name
        for e in effects
        if e.name in problem.holdable and problem.ranges[e.name][0] <= 0 <= problem.ranges[e.name][1]
    }
    terms = {key: own for key, own in terms.items() if all(effect.name in testable for effect in own)}
    if not terms:
        return pd.DataFrame(columns=_COLUMNS)

    def containing(term: Effect) -> frozenset[str]:
        alike = (e for e in effects if e.parameter == term.parameter and set(term.variables) < set(e.variables))
        return frozenset(effect.name for effect in alike) & testable

    pairs = [(containing(own[0]), containing(own[0]) | {effect.name for effect in own}) for own in terms.values()]
    dropped = list(dict.fromkeys(names for pair in pairs for names in pair))
    pinned = np.zeros((len(dropped), problem.size), bool)
    pinned[:, : len(problem.names)] = [[name in names for name in problem.names] for names in dropped]
    starts = np.concatenate(
        [near.moved(own, np.zeros((1, own.sum())), near.start, near.objective.metric) for own in pinned]
    )
    sets = np.zeros(len(starts), int)
    found = near.solver().minimise(starts, sets, near.modes, pinned, 1e-5)
    if problem.varying:
        found = near.exact.solver().minimise(found.x, sets, found.memory, pinned, 1e-3, near.curvature)
    deviance, rows = dict(zip(dropped, found.deviance, strict=True)), []
    for (key, own), (larger, smaller) in zip(terms.items(), pairs, strict=True):
        ratio = max(deviance[smaller] - deviance[larger], 0.0)
        ratio /= near.design_effect([problem.names.index(effect.name) for effect in own])
        size, left = min(near.freedom_of(effect.name) for effect in own)
        f = ratio / len(own) if near.exact.fish.is_surveyed else math.expm1(min(ratio / size, 500)) * left / len(own)
        rows.append((*key, len(own), left, ratio, fdtrc(len(own), left, f)))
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


def _in_words(problem: ExtendedProblem, effect: Effect, values: list[float]) -> str:
    """`values` are the estimate, and its limits if it has any."""
    design, parameter = problem.design, problem.parameters[effect.parameter]
    is_real_zero = parameter.name == "t0" and problem.origin != Origin.T0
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
    further = "a further " * bool(others and "[T." in effect.name)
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


def effects_in_words(problem: ExtendedProblem, params: pd.Series, limits: pd.DataFrame | None) -> Iterator[str]:
    for effect in problem.design.effects:
        known = effect.name not in problem.fixed
        ends = [limits[end][effect.name] for end in ("lower", "upper")] if limits is not None and known else []
        yield _in_words(problem, effect, [params[effect.name], *ends])
