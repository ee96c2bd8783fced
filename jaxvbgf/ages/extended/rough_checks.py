"""Tests of residuals that hold under any error model, for where those of `assumptions.py` cannot be made."""

from collections.abc import Iterator

import numpy as np

from jaxvbgf.ages.extended.estimate import ExtendedEstimate
from jaxvbgf.alike import alike
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.wording import option, p_value

_CLEAR = 0.002  # the p below which an assumption has failed
_LENGTHS_FOR_A_DEVIATION = 5
_ALIKE_FROM = 1.5  # the ratio of mean squares, between ages and within them
_SPREAD_DIFFERS_FROM = 1.6  # between the longest and the shortest third of the fish


def clustered(fit: ExtendedEstimate) -> Iterator[Flag]:
    """Whether fish of one age, unit and level lie further from their curve than their scatter allows."""
    from scipy.special import fdtrc

    fish, residuals = fit.part.data, fit.about_the_curve.tamed
    # Units are then allowed for; or the fish were chosen by length, and are no random sample of an age.
    if fish.is_surveyed or fish.random_effect:
        return
    keys = [fish.age, *(factor.codes for factor in fish.covariates.factors.values())]
    cell = alike(keys, fish.n).codes
    counts = np.bincount(cell)
    between = float(np.sum(np.bincount(cell, residuals) ** 2 / counts))
    # Each unit's own parameters could take up a degree of freedom, and taking that they do not is the cautious side.
    df_between, df_within = len(counts) - len(fit.problem.holdable), fish.n - len(counts)
    if df_between < 2 or df_within < 10 or (within := residuals @ residuals - between) < 1e-9:
        return
    ratio = between / df_between / (within / df_within)
    if ratio > _ALIKE_FROM and (p := fdtrc(df_between, df_within, ratio)) < _CLEAR:
        visit = ":".join([*[*fit.varying][:1], fish.age_name])
        yield Flag(
            "clustered",
            f"Fish of one age lie off their curve together (F = {ratio:.3g}, {p_value(p)}), so intervals and tests "
            "that rest on single fish are too narrow. Try another curve, or let more parameters differ; or, if those "
            f"fish were caught together, let Linf vary by the catch (--vary {visit}=Linf), or name the catches with "
            f"{option('cluster')}.",
        )


def unequal_spread(fit: ExtendedEstimate) -> Iterator[Flag]:
    """Whether the residuals of the longest third of the fish differ in size from those of the shortest."""
    from scipy.special import fdtrc

    order = np.argsort(fit.about_the_curve.fitted, kind="stable")
    squares, counts = fit.about_the_curve.tamed[order] ** 2, fit.part.survey.observed[order]
    third = len(squares) // 3
    if (
        third < 10
        or not squares[:third].any()
        or not squares[-third:].any()
        or fit.sigma < 1e-5 * fit.part.typical_response
    ):
        return
    ends = slice(third), slice(-third, None)
    of_short, of_long = (np.average(squares[end], weights=counts[end]) for end in ends)
    ratio, df = (
        float(np.sqrt(of_long / of_short)),
        min(counts[end].sum() ** 2 / np.sum(counts[end] ** 2) for end in ends),
    )
    factor = max(ratio, 1 / ratio)
    # The own curve of a unit with few lengths passes nearer to some of them than to others.
    few = any(
        fit.n < _LENGTHS_FOR_A_DEVIATION * len(one.parameters) * one.units for one in fit.problem.design.groupings
    )
    if factor > _SPREAD_DIFFERS_FROM * (1 + few / 2) and 2 * fdtrc(df, df, factor**2) < _CLEAR:
        advice = "Try --error linear" if fit.choice else "Use --error auto, or linear"
        yield Flag(
            "unequal_spread",
            f"Under {fit.errors_in_words}, the residuals of the {'longest' if ratio > 1 else 'shortest'} third of "
            f"the fish are {factor:.1f} times those at the other end, so intervals and tests can mislead. {advice}.",
        )
