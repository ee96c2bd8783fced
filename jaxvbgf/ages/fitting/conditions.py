"""Which fits deserve each flag, for one data set or for many. `inference/flags.py` has the sentences."""

import numpy as np

from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.models.base import PLAUSIBLE_LINF
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.models.richards import Richards


def best_regular(fitted: Fitted) -> np.ndarray:
    """For each data set, the row of its best optimum that neither shrinks nor is a staircase, or −1."""
    found = fitted.optima.found
    absurd = fitted.shrinking | fitted.problem.model.staircases.includes(found.x)
    return fitted.optima.first_where(np.isfinite(found.cost) & ~absurd)


def best_rival(fitted: Fitted) -> np.ndarray:
    """For each data set, the row of another optimum that fits about as well, or −1."""
    optima = fitted.optima
    first, constant = optima.first[optima.sets], fitted.problem.likelihood.constant(fitted.groups)
    rss = np.maximum(optima.found.cost + constant[optima.sets], 1e-300)
    # Staircases lie along flat valleys, where every resting place would count as a rival.
    steps = fitted.problem.model.staircases.includes(optima.found.x)
    with np.errstate(invalid="ignore"):
        close = fitted.groups.n[optima.sets] * np.log(rss / rss[first]) < INDISTINGUISHABLE
    return optima.first_where(close & (np.arange(len(rss)) != first) & ~(steps & steps[first]))


def is_flat(fitted: Fitted) -> np.ndarray:
    position = fitted.problem.model.position
    return np.isneginf(fitted.problem.value_of(position, fitted.best)) if position else np.zeros(len(fitted), bool)


def starts_late(fitted: Fitted) -> np.ndarray:
    """Whether a Richards curve has yet to rise from 0 at the youngest age."""
    if not isinstance(fitted.problem.model, Richards):
        return np.zeros(len(fitted), bool)
    return ((fitted.lengths == 0) & (fitted.groups.weight > 0)).any(axis=1)


def conditions(fitted: Fitted) -> dict[str, np.ndarray]:
    """For each flag about the curve, the data sets that it applies to. One that was not fitted has none."""
    problem, model, best = fitted.problem, fitted.problem.model, fitted.best
    linf = problem.value_of("Linf", best) if "Linf" in model.names else np.full(len(fitted), np.nan)
    times_longest = linf / fitted.fish.longest
    implausible = (times_longest < PLAUSIBLE_LINF[0]) | (times_longest > PLAUSIBLE_LINF[1])
    ambiguous = np.zeros(len(fitted), bool)
    if isinstance(model, Bertalanffy) and "t0" not in problem.fixed:
        ambiguous[:] = model.t0_is_ambiguous(dict(zip(model.names, best.params.T, strict=True)))
    found = {
        "not_converged": ~best.converged,
        "no_asymptote": np.isposinf(linf),
        "implausible_linf": implausible & np.isfinite(linf) & ("Linf" not in problem.fixed),
        "at_bound": problem.on_bounds(best).any(axis=(1, 2)) | is_flat(fitted),
        "staircase": model.staircases.includes(best.x),
        "shrinks": fitted.shrinking[fitted.optima.first],
        "late_onset": starts_late(fitted),
        "lower_staircase": np.isfinite(fitted.optima.passed_over.cost),
        "rival_optimum": best_rival(fitted) >= 0,
        "t0_not_unique": ambiguous,
        "no_standard_errors": fitted.lacks_standard_errors,
    }
    return {code: applies & np.isfinite(best.cost) for code, applies in found.items()}
