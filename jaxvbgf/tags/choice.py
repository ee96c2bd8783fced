"""Which of the fits to tags can be ranked, whether they show seasons, and which is reported."""

import math
from collections.abc import Mapping, Sequence

from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.tags import repeats
from jaxvbgf.tags.fit import FEW_ANIMALS, TagFit

FEWEST_COMPARED = 5  # animals in a group, however often each was recaptured


def why_unranked(fit: TagFit) -> str | None:
    """Why a fit has no place in the comparison, if it has none."""
    if any(flag.code == "staircase" for flag in fit.flags):
        return "the curve is a staircase, which grows for only a few weeks a year"
    return "the recaptures are too few for so many parameters" if math.isinf(fit.aicc) else None


def criterion(fit: TagFit) -> float:
    """AICc, or infinity for a fit that is unranked."""
    return math.inf if why_unranked(fit) else fit.aicc


def seasonal_gain(seasonal: TagFit, plain: TagFit) -> float:
    """How far a seasonal fit is ahead in AICc, less what its likelihood owes to counting an animal many times."""
    gain, animals = plain.aicc - seasonal.aicc, plain.animals
    if not animals.clustered:
        return gain
    with_seasons, without = (repeats.log_densities(fit.problem, fit.points[0], animals) for fit in (seasonal, plain))
    excess = repeats.design_effect(animals, with_seasons - without) * repeats.variance_shortfall(animals)
    return gain - 2 * max(seasonal.loglik - plain.loglik, 0) * (1 - 1 / excess)


def comparable(fit: TagFit) -> bool:
    """Whether a group has a label, and enough animals to be compared with others."""
    return None not in fit.group.values() and fit.n >= FEW_ANIMALS and fit.animals.independent >= FEWEST_COMPARED


def _ranked(fits: Sequence[TagFit]) -> dict[str, TagFit]:
    return {fit.name: fit for fit in fits if criterion(fit) < math.inf}


def _supported(groups: Sequence[Mapping[str, TagFit]]) -> str:
    """The name of the model that is best over the groups. It is seasonal only if they show seasons."""
    shared = [name for name in groups[0] if all(name in own for own in groups)]
    shared.sort(key=lambda name: sum(criterion(own[name]) for own in groups))
    plain = next((name for name in shared if not groups[0][name].problem.model.seasonal), None)
    if plain and sum(seasonal_gain(own[shared[0]], own[plain]) for own in groups) < INDISTINGUISHABLE:
        return plain
    return shared[0] if shared else ""


def supported(fits: Sequence[TagFit]) -> TagFit:
    """The fit that one group supports by itself."""
    ranked = _ranked(fits)
    return ranked.get(_supported([ranked]), fits[0])


def reported(groups: Sequence[Sequence[TagFit]]) -> list[TagFit]:
    """Each group's fit of the model that they support together, so that their estimates compare.

    A group that is too small has no say, and one that lacks that model keeps its own.
    """
    ranked = [*map(_ranked, groups)]
    best = _supported([own for own, fits in zip(ranked, groups, strict=True) if comparable(fits[0])] or ranked)
    return [own.get(best) or supported(fits) for own, fits in zip(ranked, groups, strict=True)]
