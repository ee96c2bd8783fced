"""What a user should know about an extended fit before trusting it, each with a remedy."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxvbgf.ages.extended import levels
from jaxvbgf.ages.extended.edges import ON_THE_LIMIT
from jaxvbgf.ages.extended.estimate import ExtendedEstimate
from jaxvbgf.ages.extended.left_shared import more_differs
from jaxvbgf.ages.extended.readers import reader_bias
from jaxvbgf.ages.extended.scatter import LEAST_SPREAD
from jaxvbgf.ages.extended.survey import Survey
from jaxvbgf.ages.fitting.shrinkage import MOST_SHRINKAGE, shrinkage, shrinks
from jaxvbgf.ages.inference.dependence import has_repeats, lies_within, varying_by
from jaxvbgf.ages.inference.flags import shrinkage_in_words
from jaxvbgf.ages.samples.shape import TRY_A_SIGMOID, speeds_up
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.integrals import TOLERATED, inexact_integral
from jaxvbgf.models import somers
from jaxvbgf.models.base import PLAUSIBLE_LINF
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.wording import listing, option, p_value, series

FEWEST_UNITS = 8  # with which the intervals are known to hold
_CLEAR = 0.002  # the p below which an assumption has failed
_LENGTHS_FOR_A_DEVIATION = 5
_ALIKE_FROM = 1.5  # the ratio of mean squares, between ages and within them
_SPREAD_DIFFERS_FROM = 1.6  # between the longest and the shortest third of the fish


def _of_the_curve(fit: ExtendedEstimate) -> Iterator[Flag]:
    problem, longest = fit.problem, np.delete(fit.data.length, fit.outlying).max()
    own = problem.unlinked(fit.own_predictors)
    if "Linf" in problem.model.names and "Linf" not in problem.fixed:
        linf = own[:, problem.model.names.index("Linf")]
        # Units stray by chance, so it is their median that counts. But covariates can take a few fish far off.
        worst = float(np.median(linf) if problem.varying else linf.max())
        if not PLAUSIBLE_LINF[0] <= worst / longest <= PLAUSIBLE_LINF[1]:
            whose = " for some fish" if problem.design.places("Linf") and not problem.varying else ""
            remedy = "Do not read it, or its effects, as a maximum size; add older fish, or bound it."
            if isinstance(problem.model, Bertalanffy) and speeds_up(fit.data.age, fit.data.length):
                remedy = TRY_A_SIGMOID
            yield Flag(
                "implausible_linf", f"Linf is {worst:.4g}{whose}, but the longest fish is {longest:.4g}. {remedy}"
            )
    if problem.model.staircases.includes(problem.pooled.points(np.median(own, axis=0)[None], np.median(fit.data.age)))[
        0
    ]:
        yield Flag(
            "staircase", "The curve rises in sudden steps, which no fish does. Use somers, or bound Kpr and NGT."
        )


def _shrinks(fit: ExtendedEstimate) -> Iterator[Flag]:
    """Each combination of levels has its own curve, which is judged at the ages of its own fish."""
    problem, pooled, ages = fit.problem, fit.problem.pooled, fit.data.age
    factors = [fit.data.covariates.factors[one.column].codes for one in problem.design.references]
    kind = np.unique([np.zeros(fit.n, int), *factors], axis=1, return_inverse=True)[1].ravel()
    predictors = pd.DataFrame(fit.own_predictors - fit.own_deviations).groupby(kind).mean().to_numpy()
    youngest, oldest = pd.Series(ages).groupby(kind).agg(["min", "max"]).to_numpy().T[..., None]
    curves = pooled.points(problem.unlinked(predictors), youngest[:, 0])
    if (shrinking := shrinks(pooled, curves, youngest, oldest)).any():
        lost, least = shrinkage(pooled, curves, youngest, oldest)
        whose = "" if shrinking.all() else f" of {_which(fit, shrinking[kind])}"
        if lost.max() > MOST_SHRINKAGE:
            remedy = "Bound C at 1 (--bound C=0:1), or use pauly." if "C" in problem.names else "Bound its parameters."
        elif isinstance(problem.model, Bertalanffy) and speeds_up(ages, fit.data.length):
            remedy = TRY_A_SIGMOID
        else:
            remedy = "Bound t0 below the youngest age, or try another model."
        yield Flag("shrinks", f"{shrinkage_in_words(lost.max(), least.min(), whose)} {remedy}")


def _of_the_sampling(fit: ExtendedEstimate) -> Iterator[Flag]:
    fish = fit.data
    if fish.unlike_the_unaged:
        yield Flag("length_stratified", fish.unlike_the_unaged)
    if fish.cluster is not None and (clusters := len(np.unique(fish.cluster))) < FEWEST_UNITS:
        yield Flag(
            "few_units",
            f"With only {clusters} clusters of {fish.cluster_name}, intervals and tests are erratic. To compare just "
            f"these, make C({fish.cluster_name}) a covariate instead.",
        )


def _of_the_units(fit: ExtendedEstimate) -> Iterator[Flag]:
    for (name, parameters, units), root in zip(
        fit.problem.design.groupings, fit.problem.roots(fit.points[0]), strict=True
    ):
        sd = np.linalg.norm(root, axis=1)
        if same := [parameter for parameter, own in zip(parameters, sd, strict=True) if not own]:
            yield Flag(
                "at_bound",
                f"The SD of {series(same)} among the units of {name} is 0: they differ no more than chance would have "
                "it. That is an ordinary result, and the intervals hold. The model without it fits as well.",
            )
        scaled = root[sd > 0] / sd[sd > 0, None]
        if len(scaled) > 1 and np.linalg.eigvalsh(scaled @ scaled.T)[0] < 1e-4:
            tie = f"have a correlation of {scaled[0] @ scaled[1]:+.0f}" if len(scaled) == 2 else "are tied exactly"
            yield Flag(
                "at_bound",
                f"Among the units of {name}, {series(p for p in parameters if p not in same)} {tie}: the data cannot "
                "tell their differences apart. That is an ordinary result, but do not read it as biology.",
            )
        if units < FEWEST_UNITS:
            yield Flag(
                "few_units",
                f"With only {units} units of {name}, their SDs are hardly known, and intervals are erratic. To compare "
                f"just these, make C({name}) a covariate instead.",
            )


def _of_the_integral(fit: ExtendedEstimate) -> Iterator[Flag]:
    if not fit.varying:
        return
    if abs(error := fit.near.exact.error_of_integral(fit.points[0])) > TOLERATED:
        finer, *coarser = fit.problem.design.groupings
        fewer = "Use one grouping, or let" if coarser else "Let"
        remedy = f"Units with few lengths are the usual cause. {fewer} fewer parameters vary."
        yield inexact_integral(error, f"the units of {finer.name}", remedy)


def _rare_levels(fit: ExtendedEstimate) -> Iterator[Flag]:
    if not (rare := levels.rare_levels(fit.problem.design, fit.data.covariates)):
        return
    counts = [f"{level.name} ({level.fish.sum():,} fish)" for level in rare]
    if len(rare) > 1:
        finding = f"Some levels have hardly any fish: {listing(counts, 6)}."
    else:
        finding = f"One level has hardly any fish: {counts[0]}."
    if any(level.is_reference for level in rare):
        finding += (
            " A rare reference level passes its doubt to the curve and to every effect; C(COL, LEVEL) picks another."
        )
    narrow = "intervals that draw whole fish (--resample cases, BCa) are too narrow; the default ones are not"
    if fit.data.is_surveyed:
        narrow = "their intervals are too narrow"
    yield Flag(
        "rare_level",
        f"{finding} The effects on so few are barely known, and {narrow}. Merge such a level with another or, if its "
        f"label stands for no value, declare that with {option('missing')}.",
    )


def _which(fit: ExtendedEstimate, fish: np.ndarray) -> str:
    """Such as "site 7", if the fish are those of whole levels; or else how many they are."""
    whole = [one for one in levels.levels(fit.problem.design, fit.data.covariates) if fish[one.fish].all()]
    if whole and (np.any([one.fish for one in whole], axis=0) == fish).all():
        return listing([one.name for one in whole], 6)
    return f"{fish.sum():,} of the {fit.n:,} fish"


def _of_the_ranges(fit: ExtendedEstimate) -> Iterator[Flag]:
    """An effect can take fish to the end of a parameter's range, or take C through 0."""
    problem = fit.problem
    own = dict(zip(problem.model.names, fit.own_predictors.T, strict=True))
    for name in fit.near.objective.edges.clipped:
        low, high = problem.limits(name)
        ends = (("lower", low, own[name] <= low + ON_THE_LIMIT), ("upper", high, own[name] >= high - ON_THE_LIMIT))
        for side, end, resting in ends:
            if resting.any():
                yield Flag(
                    "at_bound",
                    f"{name} is on its {side} bound, {end:.4g}, for {_which(fit, resting)}, where χ² tests and Wald "
                    "intervals do not hold. Use the bootstrap's intervals.",
                )
    if somers.C in problem.model.parameters and (opposite := own["C"] < 0).any():
        yield Flag(
            "opposite_season",
            f"C is below 0 for {_which(fit, opposite)}, as far as {own['C'].min():.3g}. That is the opposite season: "
            "those fish grow slowest at ts, and fastest half a year on. Let ts differ as C does.",
        )


def _repeated_fish(fit: ExtendedEstimate) -> Iterator[Flag]:
    fish = fit.data
    if fish.individual is None or fish.individual_name is None or not has_repeats(fish.individual):
        return
    if fish.cluster is not None and lies_within(fish.individual, fish.cluster):
        return
    if not any(lies_within(fish.covariates.factors[name].codes, fish.individual) for name in fit.varying):
        yield Flag(
            "repeated_fish",
            f"The {fish.n:,} lengths are of only {fish.animals:,} fish, as {fish.individual_name!r} shows. The fit "
            f"does not allow for that, so do not trust its intervals: add {varying_by(fish.individual_name)}.",
        )


def _least_spread(fit: ExtendedEstimate) -> Iterator[Flag]:
    if fit.problem.linear and fit.problem.sd(fit.points[0], fit.fitted).min() < 1.5 * LEAST_SPREAD * fit.sigma:
        yield Flag(
            "at_bound",
            "The linear SD falls almost to 0 within the data, and is held just above it. The few fish at that end then "
            "pin the curve, so do not trust it. Add such fish, or use --error cv.",
        )


def _clustered(fit: ExtendedEstimate) -> Iterator[Flag]:
    """Whether fish of one age, unit and level lie further from their curve than their scatter allows."""
    from scipy.special import fdtrc

    fish, residuals = fit.data, fit.tamed_residuals
    if fish.is_surveyed:  # clusters are allowed for, and fish that were chosen by length are no random sample of an age
        return
    keys = [fish.age, *(factor.codes for factor in fish.covariates.factors.values())]
    cell = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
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


def _unequal_spread(fit: ExtendedEstimate) -> Iterator[Flag]:
    from scipy.special import fdtrc

    order = np.argsort(fit.fitted, kind="stable")
    squares, counts = fit.tamed_residuals[order] ** 2, Survey(fit.data).observed[order]
    third = len(squares) // 3
    if (
        third < 10
        or not squares[:third].any()
        or not squares[-third:].any()
        or fit.sigma < 1e-5 * fit.near.objective.typical_response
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
    few = any(fit.n < _LENGTHS_FOR_A_DEVIATION * len(own) * units for _, own, units in fit.problem.design.groupings)
    if factor > _SPREAD_DIFFERS_FROM * (1 + few / 2) and 2 * fdtrc(df, df, factor**2) < _CLEAR:
        advice = "Try --error linear" if fit.problem.among_errors else "Use --error auto, or linear"
        yield Flag(
            "unequal_spread",
            f"Under {fit.errors_in_words}, the residuals of the {'longest' if ratio > 1 else 'shortest'} third of "
            f"the fish are {factor:.1f} times those at the other end, so intervals and tests can mislead. {advice}.",
        )


def extended_flags(fit: ExtendedEstimate) -> Iterator[Flag]:
    # A residual about the likeliest true age is shrunken, by more the faster the fish grows.
    of_residuals = () if fit.problem.misread else (_clustered, _unequal_spread)
    of_the_model = _of_the_curve, _shrinks, _of_the_ranges, _of_the_units, _of_the_integral, more_differs
    for check in (*of_the_model, _of_the_sampling, _rare_levels, _repeated_fish, _least_spread, *of_residuals):
        yield from check(fit)
    yield from reader_bias(fit.data)
