"""Which of a group's models the data support, in numbers and in a few sentences."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting.conditions import best_regular
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.inference.estimate import Estimate
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.wording import series

_FEWEST_MONTHS = 5  # a season has two parameters, and the level a third
_LONGEST_GAP = 6  # months in a row without a sample


class Verdict(NamedTuple):
    """How the models of one group rank, in numbers and in words."""

    delta: tuple[float, ...]  # for each fit, how far its criterion is above the best; inf if it cannot be ranked
    sentence: str
    basis: str  # the likelihood and the criterion


def _ranking(fits: Sequence[Estimate], delta: Sequence[float], criterion: str) -> str:
    (_, best), *others = sorted(zip(delta, (fit.model for fit in fits), strict=True), key=lambda pair: pair[0])
    close = [f"{model} (Δ{criterion} {gap:.2f})" for gap, model in others if gap < INDISTINGUISHABLE]
    if not others:
        return f"Only the {best} model was fitted."
    if min(delta) == math.inf:
        return "No model gave a curve that can be believed."
    if close:
        return f"The {best} model has the lowest {criterion}, but is indistinguishable from {' and '.join(close)}."
    gap, model = others[0]
    following = f"; {model} is next, with Δ{criterion} {gap:.1f}" if gap < math.inf else ""
    return f"The {best} model fits best{following}."


def _doubts(fit: Estimate) -> Iterator[str]:
    doubts = {"not_converged": "did not converge", "no_asymptote": "has no asymptote"}
    return (f"The {fit.model} fit {doubts[flag.code]}." for flag in fit.flags if flag.code in doubts)


def _absurd(fit: Estimate) -> str | None:
    faults = {"staircase": "is a staircase", "shrinks": "shrinks"}
    return next((faults[flag.code] for flag in fit.flags if flag.code in faults), None)


def by_plain_aic(fits: Sequence[Estimate]) -> Verdict:
    """The verdict of results that were stored with none, which ranks by AIC alone."""
    delta = [fit.aic - min(other.aic for other in fits) for fit in fits]
    best = fits[int(np.argmin(delta))]
    fault = [f"The {best.model} fit {_absurd(best)}, and not to be believed."] if _absurd(best) else []
    return Verdict(tuple(delta), " ".join([_ranking(fits, delta, "AIC"), *_doubts(best), *fault]), "AIC")


def _set_aside(fits: Sequence[Estimate], for_ranking: Sequence[Fitted], delta: Sequence[float]) -> Iterator[str]:
    for fit, fitted, gap in zip(fits, for_ranking, delta, strict=True):
        (row,), fault = best_regular(fitted), _absurd(fit)
        if len(fits) == 1:
            yield from [f"It {fault}, and is not to be believed."] if fault else []
        elif row < 0:
            yield f"The {fit.model} fit {fault or 'is then absurd'} and has no regular optimum, so it was set aside."
        elif fault:
            yield f"The {fit.model} fit {fault}, so its best regular optimum was ranked in its place."
        elif gap == math.inf:
            what = "units" if fitted.problem.likelihood.random_effect else "fish"
            yield f"There are too few {what} to support {fit.model}."


def _disagreement(fits: Sequence[Estimate], delta: Sequence[float]) -> Iterator[str]:
    plain = np.array(by_plain_aic(fits).delta)
    models, kept = np.array([fit.model for fit in fits]), np.array(delta) < INDISTINGUISHABLE
    dropped, added = models[kept & (plain >= INDISTINGUISHABLE)], models[~kept & (plain < INDISTINGUISHABLE)]
    clauses = [f"choose {models[plain.argmin()]}"] if delta[int(plain.argmin())] > 1e-6 else []
    clauses += [f"rule out {series(dropped)}"] if len(dropped) else []
    if clauses or len(added):
        yield f"Plain AIC would {' and '.join(clauses) or f'also keep {series(added)}'}."


def _too_few_months(ages: np.ndarray) -> Iterator[str]:
    months = np.unique(np.floor(12 * (ages.round(9) % 1) + 1e-6) % 12)
    gap = np.diff(months, append=months[0] + 12).max() - 1
    if len(months) < _FEWEST_MONTHS:
        yield f"The fish come from only {len(months)} months of the year, too few to see a season."
    elif gap >= _LONGEST_GAP:
        yield f"For {gap:.0f} months in a row no fish was sampled, which leaves too few months to see a season."


def judge(fits: Sequence[Estimate], for_ranking: Sequence[Fitted], delta: Sequence[float], errors: str) -> Verdict:
    """`for_ranking` and `delta` are under the likelihood that `errors` describes."""
    sentences = [_ranking(fits, delta, "AICc")]
    if len(fits) > 1 and errors != fits[0].errors_in_words:
        weak = fits[0].random_effect and not for_ranking[0].problem.likelihood.random_effect
        why = " alone, as the signs of a random effect are weak" if weak else ", which the data call for"
        sentences.append(f"That is with {errors}{why}.")
    sentences += _set_aside(fits, for_ranking, delta)
    if min(delta) < math.inf:
        sentences += [*_disagreement(fits, delta), *_doubts(fits[int(np.argmin(delta))])]
    if any(fit.problem.model.seasonal for fit in fits):
        sentences += _too_few_months(fits[0].sample.age)
    return Verdict(tuple(delta), " ".join(sentences), f"AICc with {errors}")
