"""A growth curve fitted to tags: whether the animals can identify it, and what to know of the result."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.analysis.flags import Flag
from jaxvbgf.errors import InputError
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.models.base import PLAUSIBLE_LINF
from jaxvbgf.models.short_seasons import STAIRCASE_NGT
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.tags.bootstrap import TagBootstrap, run_bootstrap
from jaxvbgf.tags.estimate import TagEstimate
from jaxvbgf.tags.problem import TERMS, TagProblem
from jaxvbgf.tags.recaptures import Recaptures
from jaxvbgf.tags.solving import TagWork
from jaxvbgf.tags.source import TagSource
from jaxvbgf.tags.starts import THOROUGH
from jaxvbgf.wording import option, series

# The root mean square, in radians of the year, by which the animals' seasons at liberty must differ in each of two
# ways. About three days.
_LEAST_SEASONAL_CONTRAST = 0.05
_CONTENDING = 10.0  # ΔAIC within which another optimum may well be the best one of a resample
_NEARLY_A_STAIRCASE = 0.8  # NGT. Four fifths of the growth then falls within five weeks.
_FEW_TO_DRAW = 8  # whole animals
FEW_ANIMALS = 15  # below this, a resample has hardly more distinct animals than a model has parameters


@dataclass(frozen=True, eq=False, repr=False)
class TagFit(TagEstimate):
    """The best optimum of one clock, with one set of error terms, on the recaptures of one group."""

    def bootstrap(
        self, replicates: int = 9999, *, seed: int = SEED, starts: int | None = None, progress: Progress = None
    ) -> "TagBootstrap[TagFit]":
        """Refit resampled animals, each resample from several `starts`. Replicate i depends only on the seed and i."""
        return run_bootstrap(self, replicates, seed, _usual_starts(self) if starts is None else starts, progress)


def _usual_starts(fit: TagFit) -> int:
    """More where resamples often have several optima: with a stop in growth, with outliers, or if the data do."""
    outliers = "p" in fit.terms and (fit.params["p"] > 0 or fit.n < 100)
    if fit.model == "pauly" or outliers or (fit.optima["delta_aic"][1:] < _CONTENDING).any():
        return THOROUGH
    return 3 if fit.problem.model.seasonal or {"nu", "p"} & set(fit.terms) else 1


def _why_no_seasons(animals: Recaptures) -> str | None:
    if not animals.dated:
        return f"Seasons need dates, and not the time at liberty alone. Name the release date with {option('t1')}."
    waves = np.exp(2j * np.pi * animals.t2) - np.exp(2j * np.pi * animals.t1)
    contrasts, liberty = np.column_stack([waves.real, waves.imag]), animals.liberty
    contrasts -= np.outer(liberty, liberty @ contrasts) / (liberty @ liberty)
    if np.linalg.svd(contrasts, compute_uv=False).min() >= _LEAST_SEASONAL_CONTRAST * math.sqrt(len(liberty)):
        return None
    if np.abs(waves).mean() < 0.3:
        return "The animals were out for whole years or hardly at all, which cancels the season. Use the typical model."
    return "Releases and recaptures fall at too few times of year to show a season. Use the typical model."


def obstacle(problem: TagProblem, animals: Recaptures) -> str | None:
    """Why the animals cannot identify the model, if they cannot."""
    n, out = len(animals.l1), animals.liberty > 0
    if out.sum() < 2:
        return f"Too few recaptures were at liberty for any time: {out.sum()} of {n}. Add animals, or check the dates."
    if np.ptp(animals.increment) <= 1e-12 * animals.l2.max():
        return f"Every animal grew by {animals.increment[0]:g}, so there is no scatter to fit. Check the two lengths."
    if np.ptp(animals.l1[out]) == 0 and not problem.fixed.keys() & {"K", "Linf"}:
        return "Every animal was released at one length, which cannot show how growth slows. Fix K or Linf."
    if n <= problem.estimated:
        return f"{n} recaptures are too few for so many parameters. Add animals, or use fewer terms."
    estimates_season = set(problem.model.season) - problem.fixed.keys()
    if (estimates_season or (problem.model.seasonal and not animals.dated)) and (reason := _why_no_seasons(animals)):
        return reason
    if "m" in problem.terms and "m" not in problem.fixed and np.ptp(animals.liberty) < 0.02 * animals.liberty.max():
        return "Every animal was out equally long, so a mean error m cannot be told from growth. Leave m out."
    return None


def _on_bounds(fit: TagFit, least_s: float) -> Iterator[str]:
    """What it means that a parameter ended on a bound."""
    problem, params = fit.problem, fit.params
    for name, (low, high) in problem.ranges.items():
        floored = name == "s" and low < least_s < high
        for side, end in (("lower", least_s if floored else low), ("upper", high)):
            if name in problem.fixed or math.isinf(end) or not math.isclose(params[name], end, abs_tol=1e-12):
                continue
            if floored and side == "lower":
                meaning = "The data do not show the measurement error. Fix s, if you know it."
            elif name in TERMS and end == 0:
                meaning = f"The model without {name} fits as well."
            elif name == "NGT" and end == 0:
                meaning = "Growth never stops, so somers fits at least as well."
            elif name == "C" and end == 1:
                meaning = "Growth may stop in winter, as it does under pauly."
            else:
                meaning = "Widen the bound, if it is yours and not a biological limit."
            yield f"{name} is on its {side} bound, {end:.4g}, where χ² tests do not hold. {meaning}"


def _is_staircase(fit: TagFit, work: TagWork) -> bool:
    """Whether growth stops for nearly all the year, or for most of it with nothing to rule out nearly all."""
    stop = fit.params.get("NGT", 0)
    if stop >= STAIRCASE_NGT:
        return True
    if stop < _NEARLY_A_STAIRCASE or fit.problem.ranges["NGT"][1] < STAIRCASE_NGT:
        return False
    (rss,), _ = work.profile("NGT", np.array([STAIRCASE_NGT]), fit.points[:3], fit.params["ts"])
    return bool(fit.n * math.log(rss / fit.rss[0]) < INDISTINGUISHABLE)


def _flags(fit: TagFit, work: TagWork) -> Iterator[Flag]:
    problem, params, longest = fit.problem, fit.params, max(fit.animals.l1.max(), fit.animals.l2.max())
    if fit.animals.repeated and not fit.animals.by_animal:
        yield Flag(
            "repeated_fish",
            f"By {series(map(repr, fit.animals.identifier))}, these are {fit.animals.counted}. They were taken as "
            "independent, so intervals are too narrow and tests too ready to find a difference. "
            f"Use {option('id', list(fit.animals.identifier))}.",
        )
    if not fit.converged:
        yield Flag("not_converged", "The best fit was still improving at the step limit. Use fewer terms, or fix one.")
    if params["Linf"] == math.inf:
        advice = "" if "nu" in fit.terms else " Least squares often misleads so: add the term nu."
        yield Flag(
            "no_asymptote",
            f"Growth does not slow with length (K = {params['K']:.3g}), so there is no Linf. Yearly growth within "
            f"the tagged lengths holds.{advice}",
        )
    elif "Linf" not in problem.fixed and not PLAUSIBLE_LINF[0] <= params["Linf"] / longest <= PLAUSIBLE_LINF[1]:
        yield Flag(
            "implausible_linf",
            f"Linf is {params['Linf']:.4g}, but the longest animal is {longest:.4g}. Report yearly growth instead.",
        )
    if fit.yearly_growth(middle := float(np.median(fit.animals.l1))) < 0:
        yield Flag(
            "shrinks", f"On this curve an animal of the middle length, {middle:.4g}, shrinks. Check the two lengths."
        )
    yield from (Flag("at_bound", message) for message in _on_bounds(fit, work.least_s))
    if _is_staircase(fit, work):
        yield Flag(
            "staircase",
            "The curve grows for only a few weeks a year, which is more often a trick of the dates than biology. Use "
            "somers, or bound NGT.",
        )
    if len(rivals := fit.optima[1:]) and (rival := rivals.iloc[0])["delta_aic"] < INDISTINGUISHABLE:
        values = ", ".join(f"{name} {rival[name]:.4g}" for name in problem.names)
        yield Flag(
            "rival_optimum",
            f"Another optimum fits about as well (ΔAIC {rival['delta_aic']:.2f}): {values}. Report both.",
        )
    if fit.n < FEW_ANIMALS:
        yield Flag("few_fish", f"With only {fit.n} recaptures, resampled intervals are erratic. Add animals.")
    elif fit.animals.independent < _FEW_TO_DRAW:
        yield Flag("few_fish", f"With only {fit.animals.counted}, resampled intervals are erratic. Add animals.")


def fit_recaptures(problem: TagProblem, animals: Recaptures, source: TagSource | None = None) -> TagFit:
    if reason := obstacle(problem, animals):
        raise InputError(reason)
    work = TagWork(problem, animals.ordered())
    optima, reached = work.search()
    if not np.isfinite(optima.cost[0]):
        raise InputError("The likelihood is not finite from any start. Check the bounds and fixed values.")
    fit = TagFit(problem, animals, optima.x, optima.cost, reached, bool(optima.converged[0]), source=source)
    return replace(fit, flags=tuple(_flags(fit, work)))
