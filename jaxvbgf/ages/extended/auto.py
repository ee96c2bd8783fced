"""What `error="auto"` chooses where growth varies: the same error models and random effect as for one curve."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxvbgf.ages.extended import assumptions
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.fit import ExtendedFit
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.fitting.evidence import CANDIDATES
from jaxvbgf.errors import InputError


def _fitted(problem: ExtendedProblem, fish: ExtendedFish) -> list[ExtendedFit]:
    """The fit, if there can be one."""
    with contextlib.suppress(InputError):
        return [ExtendedFit.unflagged(problem, fish, None)]
    return []


def _gains_by_fitting(best: ExtendedFit) -> list[float]:
    """In AIC, of each error model. Class weights make them seem larger, by about Kish's design effect."""
    weights, gains = best.part.survey.observed, [0.0]
    for error in CANDIDATES[1:]:
        fits = _fitted(best.problem.smoothed(), replace(best.data, chosen_error=error))
        gains.append(2 * (fits[0].loglik - best.loglik) / np.mean(weights**2) if fits else -np.inf)
    return gains


def with_choice(problems: Sequence[ExtendedProblem], fish: ExtendedFish) -> ExtendedFish:
    """The residuals are those of the best of the problems, which have normal error."""
    if not (fits := [fit for problem in problems for fit in _fitted(problem, fish)]):
        return fish
    best = min(fits, key=lambda fit: fit.aicc)
    residuals = best.about_the_curve
    candidate = assumptions.units_of_auto(residuals)
    gains = None if assumptions.has_plain_residuals(residuals) else _gains_by_fitting(best)
    choice = assumptions.choice_of(residuals, candidate, auto=True, gains=gains)
    chosen = assumptions.as_chosen(best.part.data, choice, candidate).take(np.argsort(fish.fixed_order))
    return chosen.with_units_drawn_whole(misread=best.problem.misread)
