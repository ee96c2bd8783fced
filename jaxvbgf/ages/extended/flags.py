"""What a user should know about an extended fit before trusting it, each with a remedy."""

from collections.abc import Iterator

import numpy as np

from jaxvbgf.ages.extended import assumptions, rough_checks
from jaxvbgf.ages.extended.estimate import ExtendedEstimate
from jaxvbgf.ages.extended.left_shared import more_differs
from jaxvbgf.ages.extended.readers import reader_bias
from jaxvbgf.ages.inference.dependence import has_repeats, lies_within, varying_by
from jaxvbgf.ages.samples.shape import TRY_A_SIGMOID, speeds_up
from jaxvbgf.ages.scatter import LEAST_SPREAD
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.summed import flags
from jaxvbgf.wording import series

FEWEST_UNITS = 8  # with which the intervals are known to hold


def of_the_curve(fit: ExtendedEstimate) -> Iterator[Flag]:
    too_long = "Do not read it, or its effects, as a maximum size; add older fish, or bound it."
    below_zero = "Fix or bound L0 above zero, or try another model."
    if isinstance(fit.problem.model, Bertalanffy) and speeds_up(fit.data.age, fit.data.length):
        too_long = below_zero = TRY_A_SIGMOID
    yield from flags.of_linf(fit, too_long, "the longest fish is")
    yield from flags.of_staircases(fit)
    yield from flags.of_shrinking(fit, below_zero)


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
        if name not in fit.varying:
            continue
        sd = np.linalg.norm(root, axis=1)
        if same := [parameter for parameter, size in zip(parameters, sd, strict=True) if not size]:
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


def _repeated_fish(fit: ExtendedEstimate) -> Iterator[Flag]:
    fish = fit.data
    if fish.individual is None or fish.individual_name is None or not has_repeats(fish.individual):
        return
    if fish.cluster is not None and lies_within(fish.individual, fish.cluster):
        return
    units = (fish.covariates.factors[grouping.name].codes for grouping in fit.problem.design.groupings)
    if not any(lies_within(unit, fish.individual) for unit in units):
        yield Flag(
            "repeated_fish",
            f"The {fish.n:,} lengths are of only {fish.animals:,} fish, as {fish.individual_name!r} shows. The fit "
            f"does not allow for that, so do not trust its intervals: add {varying_by(fish.individual_name)}.",
        )


def _least_spread(fit: ExtendedEstimate) -> Iterator[Flag]:
    if fit.problem.scatter.linear and fit.problem.sd(fit.points[0], fit.fitted).min() < 1.5 * LEAST_SPREAD * fit.sigma:
        yield Flag(
            "at_bound",
            "The linear SD falls almost to 0 within the data, and is held just above it. The few fish at that end then "
            "pin the curve, so do not trust it. Add such fish, or use --error cv.",
        )


def _of_the_residuals(fit: ExtendedEstimate) -> Iterator[Flag]:
    """A residual about the likeliest true age is shrunken, by more the faster the fish grows, and so shows little."""
    problem, found = fit.problem, list(assumptions.flags(fit.about_the_curve))
    yield from found
    if problem.misread:
        return
    is_plain = assumptions.has_plain_residuals(fit.about_the_curve)
    has_levels = any(effect.of_levels and effect.name not in problem.fixed for effect in problem.design.effects)
    if (has_levels or not is_plain) and not any(flag.code == "clustered" for flag in found):
        yield from rough_checks.clustered(fit)
    if not is_plain:
        yield from rough_checks.unequal_spread(fit)


def flags_of_aged_fish(fit: ExtendedEstimate) -> Iterator[Flag]:
    for check in (_of_the_units, more_differs, _of_the_sampling, _repeated_fish, _least_spread):
        yield from check(fit)
    yield from _of_the_residuals(fit)
    yield from reader_bias(fit.data)
