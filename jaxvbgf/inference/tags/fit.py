"""A growth curve fitted to tags: whether the animals can identify it, and what to know of the result."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from jaxvbgf.errors import InputError
from jaxvbgf.fitting.conditions import PLAUSIBLE_LINF
from jaxvbgf.fitting.tags.problem import TagProblem
from jaxvbgf.fitting.tags.solving import TagWork
from jaxvbgf.inference.flags import Flag
from jaxvbgf.inference.tags.bootstrap import TagBootstrap, run_bootstrap
from jaxvbgf.inference.tags.estimate import TagEstimate
from jaxvbgf.likelihoods.criteria import INDISTINGUISHABLE
from jaxvbgf.models.short_seasons import STAIRCASE_NGT
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.samples.tags import Recaptures

# The root mean square, in radians of the year, by which the animals' seasons at liberty must differ in each of two
# ways. About three days.
_LEAST_SEASONAL_CONTRAST = 0.05
STARTS = 4  # for each replicate, unless the fit is Fabens' least squares, which has one optimum


@dataclass(frozen=True, eq=False, repr=False)
class TagFit(TagEstimate):
    """The best optimum of one clock, with one set of error terms, on the recaptures of one group."""

    def bootstrap(
        self, replicates: int = 9999, *, seed: int = SEED, starts: int | None = None, progress: Progress = None
    ) -> "TagBootstrap[TagFit]":
        """Refit resampled animals, each resample from several `starts`. Replicate i depends only on the seed and i."""
        usual = STARTS if self.terms or self.problem.model.seasonal else 1
        return run_bootstrap(self, replicates, seed, usual if starts is None else starts, progress)


def _why_no_seasons(animals: Recaptures) -> str | None:
    if not animals.dated:
        return "Seasons need the dates of release and recapture (--t1 and --t2), and not the time at liberty alone."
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
    if out.sum() < 2 or n <= problem.estimated:
        return (
            f"Too few recaptures: this model estimates {problem.estimated} parameters, and of the {n} animals "
            f"{out.sum()} were at liberty for some time. Add animals, or use fewer terms."
        )
    if np.ptp(animals.increment) == 0:
        return f"Every animal grew by {animals.increment[0]:g}, so there is no scatter to fit. Check the two lengths."
    if np.ptp(animals.l1[out]) == 0 and not problem.fixed.keys() & {"K", "Linf"}:
        return "Every animal was released at one length, which cannot show how growth slows. Fix K or Linf."
    if "m" in problem.terms and "m" not in problem.fixed and np.ptp(animals.liberty) < 0.02 * animals.liberty.max():
        return "Every animal was out equally long, so a mean error m cannot be told from growth. Leave m out."
    estimates_season = set(problem.model.season) - problem.fixed.keys()
    return _why_no_seasons(animals) if estimates_season or (problem.model.seasonal and not animals.dated) else None


def _flags(fit: TagFit, least_s: float) -> Iterator[Flag]:
    problem, params, longest = fit.problem, fit.params, max(fit.animals.l1.max(), fit.animals.l2.max())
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
    for name, (low, high) in problem.ranges.items():
        for side, end in (("lower", max(low, least_s) if name == "s" else low), ("upper", high)):
            if name not in problem.fixed and math.isfinite(end) and math.isclose(params[name], end, abs_tol=1e-12):
                yield Flag(
                    "at_bound",
                    f"{name} is on its {side} bound, {end:.4g}, where χ² tests do not hold. Use the bootstrap; and "
                    "if it is an error term at 0, the model without it fits as well.",
                )
    if params.get("NGT", 0) >= STAIRCASE_NGT:
        yield Flag(
            "staircase", "The curve grows for only a few weeks a year, which no animal does. Use somers, or bound NGT."
        )
    if len(rivals := fit.optima[1:]) and (rival := rivals.iloc[0])["delta_aic"] < INDISTINGUISHABLE:
        values = ", ".join(f"{name} {rival[name]:.4g}" for name in problem.names)
        yield Flag(
            "rival_optimum",
            f"Another optimum fits about as well (ΔAIC {rival['delta_aic']:.2f}): {values}. Report both.",
        )


def fit_recaptures(problem: TagProblem, animals: Recaptures) -> TagFit:
    if reason := obstacle(problem, animals):
        raise InputError(reason)
    work = TagWork(problem, animals.ordered())
    optima, reached, _ = work.search()
    if not np.isfinite(optima.cost[0]):
        raise InputError("The likelihood is not finite from any start. Check the bounds and fixed values.")
    fit = TagFit(problem, animals, optima.x, optima.cost, reached, bool(optima.converged[0]))
    return replace(fit, flags=tuple(_flags(fit, work.least_s)))
