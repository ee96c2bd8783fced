"""Which fits of a deviance can be ranked, whether they show seasons, and which is reported."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from jaxvbgf.analysis import clusters
from jaxvbgf.analysis.fit import FEW_OBSERVATIONS, Fit
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.wording import series

FEWEST_COMPARED = 5  # units in a group, however often each was observed

FitType = TypeVar("FitType", bound=Fit)


def why_unranked(fit: Fit) -> str | None:
    """Why a fit has no place in the comparison, if it has none."""
    if fit.refusal:
        return "the data give no such curve"
    if any(flag.code == "staircase" for flag in fit.flags):
        return "the curve is a staircase, which grows for only a few weeks a year"
    return f"the {fit.data.noun}s are too few for so many parameters" if math.isinf(fit.aicc) else None


def criterion(fit: Fit) -> float:
    """AICc, or infinity for a fit that is unranked."""
    return math.inf if why_unranked(fit) else fit.aicc


def gaps(fits: Sequence[Fit]) -> np.ndarray:
    """Each fit's AICc above the best."""
    criteria = np.array([*map(criterion, fits)])
    return criteria - criteria.min() if np.isfinite(criteria).any() else criteria


def seasonal_gain(seasonal: Fit, plain: Fit) -> float:
    """How far a seasonal fit is ahead in AICc, less what its likelihood owes to counting a unit many times."""
    gain, data = plain.aicc - seasonal.aicc, plain.data.ordered()
    if not data.clustered:
        return gain
    with_seasons, without = (fit.deviance().of_each(fit.points[0]) for fit in (seasonal, plain))
    excess = clusters.design_effect(data, without - with_seasons) * clusters.variance_shortfall(data)
    return gain - 2 * max(seasonal.loglik - plain.loglik, 0) * (1 - 1 / excess)


def comparable(fit: Fit) -> bool:
    """Whether a group has a label, and enough data to be compared with others."""
    enough = fit.n >= FEW_OBSERVATIONS and fit.data.independent >= FEWEST_COMPARED
    return enough and None not in fit.group.values() and not fit.refusal


def _ranked(fits: Sequence[FitType]) -> dict[str, FitType]:
    return {fit.name: fit for fit in fits if criterion(fit) < math.inf}


def _supported(groups: Sequence[Mapping[str, Fit]]) -> str:
    """The name of the model that is best over the groups. It is seasonal only if they show seasons."""
    shared = [name for name in groups[0] if all(name in fits for fits in groups)]
    shared.sort(key=lambda name: sum(criterion(fits[name]) for fits in groups))
    plain = next((name for name in shared if not groups[0][name].problem.seasonal), None)
    if plain and sum(seasonal_gain(fits[shared[0]], fits[plain]) for fits in groups) < INDISTINGUISHABLE:
        return plain
    return shared[0] if shared else ""


def supported(fits: Sequence[FitType]) -> FitType:
    """The fit that one group supports by itself."""
    ranked = _ranked(fits)
    return ranked.get(_supported([ranked]), fits[0])


def reported(groups: Sequence[Sequence[FitType]]) -> list[FitType]:
    """Each group's fit of the model that they support together, so that their estimates compare.

    A group that is too small has no say, and one that lacks that model keeps its own.
    """
    ranked = [*map(_ranked, groups)]
    with_a_say = [by_name for by_name, fits in zip(ranked, groups, strict=True) if comparable(fits[0])]
    best = _supported(with_a_say or ranked)
    return [by_name.get(best) or supported(fits) for by_name, fits in zip(ranked, groups, strict=True)]


def _of_seasons(fits: Sequence[Fit]) -> list[str]:
    """Whether the data show seasons, if curves with and without them were ranked."""
    ranked = sorted(_ranked(fits).values(), key=criterion)
    seasonal, plain = (next((fit for fit in ranked if fit.problem.seasonal == kind), None) for kind in (True, False))
    if seasonal is None or plain is None:
        return []
    gain = seasonal_gain(seasonal, plain)
    allowing = f", allowing for repeated {plain.data.noun}s" if plain.data.clustered else ""
    if gain >= INDISTINGUISHABLE:
        return [f"Growth is seasonal (ΔAICc {gain:.1f}{allowing})."]
    return [f"The data do not show seasons{allowing}."]


def verdict(fits: Sequence[Fit], shown: Fit) -> str:
    """The verdict on one group's fits, of which `shown` is the one whose estimates are reported."""
    delta, favoured = gaps(fits), supported(fits)
    first, *others = np.argsort(delta, kind="stable")
    if shown.refusal:
        return "These data give no curve."
    if not others:
        return f"Only the {shown.name} model was fitted."
    if np.isinf(delta).all():
        return f"The {shown.data.noun}s are too few to compare the models."
    close = [f"{fits[i].name} (ΔAICc {delta[i]:.1f})" for i in others if delta[i] < INDISTINGUISHABLE]
    doubt = f", but is indistinguishable from {series(close)}" if close else ""
    sentences = [f"The {fits[first].name} model fits best{doubt}.", *_of_seasons(fits)]
    if shown is favoured and favoured is not fits[first]:
        sentences.append(f"So the estimates are of {favoured.name}.")
    elif shown is not favoured and shown.group:
        sentences.append(f"The estimates are of {shown.name}, which suits the groups best taken together.")
    return " ".join(sentences)


def unranked(fits: Sequence[Fit]) -> list[str]:
    """A sentence for each reason that some fits have no ΔAICc."""
    reasons = {fit.name: reason for fit in fits if (reason := why_unranked(fit))}
    return [
        f"Unranked, because {reason}: {series(name for name in reasons if reasons[name] == reason)}."
        for reason in dict.fromkeys(reasons.values())
    ]
