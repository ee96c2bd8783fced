"""The flags that the fit of any problem may deserve: of its curves, its levels and its integrals."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxvbgf.alike import alike
from jaxvbgf.analysis import curve_flags
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.integrals import TOLERATED
from jaxvbgf.models import pauly
from jaxvbgf.models.curves import Curves
from jaxvbgf.models.short_seasons import is_staircase
from jaxvbgf.models.shrinkage import MOST_SHRINKAGE, shrinkage
from jaxvbgf.parameters import levels
from jaxvbgf.parameters.edges import ON_THE_LIMIT
from jaxvbgf.samples.covariates.factors import Covariates
from jaxvbgf.summed.estimate import SummedEstimate
from jaxvbgf.wording import listing, option

_STRAIGHT = 100  # Linf over the longest fish, from which the curve is a line
_ROUNDING = 1e-6  # of the longest fish: a curve held at length 0 may come out a little below it


def of_linf(fit: SummedEstimate, remedy: str, longest_is: str) -> Iterator[Flag]:
    problem = fit.problem
    if "Linf" not in problem.curve_names or "Linf" in problem.fixed:
        return
    linf = fit.own_predictors[:, problem.places["Linf"]]
    if problem.parameters["Linf"].positive:
        linf = np.exp(np.minimum(linf, 700))
    # Units stray by chance, so it is their median that counts. But covariates can take a few fish far off.
    worst = float(np.median(linf) if problem.varying else linf.max())
    whose = " for some fish" if problem.design.places("Linf") and not problem.varying else ""
    if worst > _STRAIGHT * fit.longest:
        yield curve_flags.no_asymptote(f"The lengths do not level off{whose}, so Linf has no upper limit.", remedy)
    yield from curve_flags.implausible_linf(worst, fit.longest, remedy, whose=whose, longest_is=longest_is)


def of_staircases(fit: SummedEstimate) -> Iterator[Flag]:
    problem = fit.problem
    if isinstance(problem.model, pauly.Pauly):
        middle = np.median(fit.own_predictors, axis=0)
        if is_staircase(float(problem.yearly_rate(middle)), float(middle[problem.places["NGT"]])):
            yield curve_flags.staircase("Use somers, or bound its rate and NGT.")


def of_lower_optima(fit: SummedEstimate) -> Iterator[Flag]:
    """Those that fit better than the estimate, and were passed over."""
    deviance, is_lower = fit.deviance(), fit.rss < fit.rss[0]
    if (stairs := is_lower & deviance.single_steps(fit.points).any(axis=1)).any():
        yield curve_flags.lower_staircase(float(fit.optima["delta_aic"][stairs].min()))
    if (turning := is_lower & deviance.turns_too_far(fit.points)).any():
        yield Flag(
            "passed_over",
            "An optimum whose slope takes ts more than once round the year fits better "
            f"(ΔAIC {fit.optima['delta_aic'][turning].min():.1f}), and was passed over. That is a sign of seasons too "
            "weak to show a slope. Leave the slope out, or select it with --search lowest.",
        )


def of_shrinking(fit: SummedEstimate, below_zero: str) -> Iterator[Flag]:
    """Each combination of levels has its own curve, which is judged at the ages of its own fish.

    `below_zero` is the remedy for a curve that only starts too late.
    """
    problem = fit.problem
    for part, x in fit.deviance().each(fit.points[0]):
        if (ages := part.data.known_ages) is None:
            continue
        found = part.data.covariates or Covariates()
        factors = [found.factors[one.column].codes for one in problem.design.references if one.column in found.factors]
        kind = alike(factors, len(ages)).codes
        of_fish = np.broadcast_to(part.predictors(x), (len(ages), len(problem.curve_names)))
        predictors = pd.DataFrame(of_fish).groupby(kind).mean().to_numpy()
        youngest, oldest = pd.Series(ages).groupby(kind).agg(["min", "max"]).to_numpy().T[..., None]
        only_slows = "C" in problem.places and problem.model.built_in
        if problem.model.never_shrinks or (only_slows and np.abs(predictors[:, problem.places["C"]]).max() <= 1):
            lost, least = np.zeros(len(predictors)), problem.length_at(predictors, youngest[:, 0])
        else:
            curves = Curves(problem.model)
            points = curves.points(problem.model_params(predictors), youngest[:, 0])
            lost, least = shrinkage(curves, points, youngest, oldest)
        if (shrinking := (lost > MOST_SHRINKAGE) | (least < -_ROUNDING * fit.longest)).any():
            whose = "" if shrinking.all() else f" of {levels.which(problem.design, found, shrinking[kind])}"
            remedy = curve_flags.against_shrinking(problem.names) if lost.max() > MOST_SHRINKAGE else below_zero
            yield curve_flags.shrinks(lost.max(), least.min(), remedy, whose)


def of_the_ranges(fit: SummedEstimate) -> Iterator[Flag]:
    """An effect can take fish to the end of a parameter's range, or take C through 0."""
    problem, found = fit.problem, fit.data.all_covariates
    of_fish = dict(zip(problem.curve_names, fit.own_predictors.T, strict=True))
    for name in fit.deviance().edges.clipped:
        low, high = problem.limits(name)
        ends = {
            "lower": (low, of_fish[name] <= low + ON_THE_LIMIT),
            "upper": (high, of_fish[name] >= high - ON_THE_LIMIT),
        }
        for side, (end, resting) in ends.items():
            if resting.any():
                whose = f", for {levels.which(problem.design, found, resting)}"
                yield curve_flags.at_bound(name, side, end, "Use the bootstrap's intervals.", whose)
    if problem.model.built_in and problem.differs("C") and (opposite := of_fish["C"] < 0).any():
        yield Flag(
            "opposite_season",
            f"C is below 0 for {levels.which(problem.design, found, opposite)}, as far as {of_fish['C'].min():.3g}. "
            "That is the opposite season: those fish grow slowest at ts, and fastest half a year on. Let ts differ as "
            "C does.",
        )


def of_the_integrals(fit: SummedEstimate) -> Iterator[Flag]:
    for part, error in zip(fit.deviance().parts, fit.errors_of_integrals, strict=True):
        if abs(error) > TOLERATED:
            yield part.inexact_integral(error)


def of_rare_levels(fit: SummedEstimate, narrow: str = "their intervals are too narrow") -> Iterator[Flag]:
    if not (rare := levels.rare_levels(fit.problem.design, fit.data.all_covariates)):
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
    yield Flag(
        "rare_level",
        f"{finding} The effects on so few are barely known, and {narrow}. Merge such a level with another or, if its "
        f"label stands for no value, declare that with {option('missing')}.",
    )
