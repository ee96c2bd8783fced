"""Is growth seasonal, and does it stop? Bootstrap likelihood-ratio tests.

Under these null hypotheses a parameter is on a bound or has no meaning, so χ² does not apply.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.ages.fitting.own_starts import OwnStarts
from jaxvbgf.ages.fitting.problem import Problem
from jaxvbgf.ages.fitting.search import SearchPlan, fit_catch, search, sets_per_task, starts_per_set
from jaxvbgf.ages.fitting.support import Job
from jaxvbgf.ages.inference.dependence import by_visit, names_visits
from jaxvbgf.ages.inference.fit import Fit
from jaxvbgf.ages.inference.fit_sample import fit_one
from jaxvbgf.ages.inference.request import Request
from jaxvbgf.ages.resampling.schemes import FIXED_AGES, make_scheme
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.analysis.display import Shown
from jaxvbgf.errors import InputError, one_of, warn, whole_number
from jaxvbgf.models.catalogue import get_model
from jaxvbgf.progress import Progress, tracker
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.solver.tiling import Tiling

if TYPE_CHECKING:
    from jaxvbgf.parameters.points import Parameters

MOST_REPLICATES = 10_000_000
NOTHING_TO_TEST = "The test needs a somers fit with C free to reach 0, or a pauly fit with NGT free to reach 0."
NOT_OF_LENGTH_CLASSES = (
    "The test cannot draw fish aged by length class under its null hypothesis. Use the verdict, or see whether the "
    "bootstrap interval of C or NGT reaches 0."
)
_PRECISION = 1e-3  # of a likelihood ratio
_QUESTIONS = {
    "somers": ("C", "Is growth seasonal?", "typical"),
    "pauly": ("NGT", "Does growth stop?", "pauly with NGT = 0"),
}


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapTest(Shown):
    """`statistic` is n·ln(RSS of the null / RSS of the fit). Failed replicates count against rejecting."""

    question: str
    null: str
    statistic: float
    p: float
    replicates: int
    failed: int
    seed: int
    resample: str
    remark: str = ""  # where fish are clustered: that the test allows for it, or that it does not

    @property
    def p_mcse(self) -> float:
        return math.sqrt(self.p * (1 - self.p) / self.replicates)

    @property
    def verdict(self) -> str:
        answer = "Yes" if self.p <= 0.05 else "Not shown"
        return (
            f"{self.question} {answer}: p = {self.p:.3g} against {self.null} (likelihood ratio "
            f"{self.statistic:.2f}; {self.replicates:,} replicates, {self.failed:,} failed). {self.remark}"
        ).strip()

    def parts(self) -> list[str | pd.DataFrame]:
        return [self.verdict]


@runtime_checkable
class TestsItsSeasons(Protocol):
    """A fit with more than one curve, which draws the data of its own null hypothesis."""

    def test_of_seasons(
        self, replicates: int, seed: int, resample: str | None, progress: Progress
    ) -> BootstrapTest: ...


def testable(problem: "Problem | Parameters") -> bool:
    """Whether the model is seasonal, and its constraints take in the null hypothesis and more."""
    if problem.model not in map(get_model, _QUESTIONS):
        return False
    low, high = problem.ranges[_QUESTIONS[problem.model.name][0]]
    return low == 0 < high


def _null(problem: Problem) -> Problem:
    if problem.model.name == "pauly":
        return problem.fixing({"NGT": 0.0})
    ranges = {name: limits for name, limits in problem.ranges.items() if name not in ("C", "ts")}
    return replace(problem, model=get_model("typical"), ranges=ranges)


def _is_clustered(fit: Fit) -> bool:
    return any(flag.code == "clustered" for flag in fit.flags)


def _allowing_for_clusters(fit: Fit, *, may_refit: bool) -> tuple[Fit, str]:
    """The fit to test, with a random effect if it needs one and can have it, and the test's `remark`."""
    tested, remark = fit, ""
    if _is_clustered(fit) and may_refit and fit.problem.likelihood.takes_random_effect:
        request = Request((Job(fit.problem),), ("global",), auto=True, named=True)
        tested = fit_one(request, by_visit(fit.sample) if names_visits(fit.flags) else fit.sample)
        remark = f"As the fish are clustered, the test has {tested.errors_in_words}."
    if _is_clustered(tested):
        remark = "This p is too small, because the fish are clustered and the test takes them to be independent."
    return tested, remark


def likelihood_ratios(differences: np.ndarray, precision: float) -> np.ndarray:
    """One that is below 0 by more than the precision of its fits is of a failed search, and so is NaN."""
    return np.where(differences >= -precision, np.maximum(differences, 0), np.nan)


def _likelihood_ratios(fit: Fit, null: Problem, groups: AgeGroups) -> np.ndarray:
    """[data set]: the statistic, from a global search under each hypothesis."""
    plan, constant = SearchPlan(wanted="best"), null.likelihood.constant(groups)
    simple, full = (search(problem, groups, plan).best.cost + constant for problem in (null, fit.problem))
    from_the_null = SearchPlan(own_starts=OwnStarts([{"NGT" if fit.model == "pauly" else "C": 0.0}], None))
    with np.errstate(all="ignore"):
        for row in np.flatnonzero(fit.n * np.log(simple / full) < -_PRECISION)[:, None]:  # its search failed
            full[row] = search(fit.problem, groups[row], from_the_null).best.cost + constant[row]
        return likelihood_ratios(fit.n * np.log(simple / full), _PRECISION)


def _ratios_under_the_null(fit: Fit, null: Fitted, resample: str, seed: int, replicates: int) -> Iterator[np.ndarray]:
    """Those of the replicates, some at a time."""
    scheme, width = make_scheme(resample, null.original()), null.groups.width

    def work(part: slice, device: Device) -> np.ndarray:
        groups = scheme.compiled_groups(draws.replicate_keys(seed, part)[0], 0, device)
        return _likelihood_ratios(fit, null.problem, groups)

    devices = fit.problem.devices(replicates * starts_per_set(fit.problem) * width)
    size = sets_per_task(fit.problem, Tiling.choose(width, devices[0], null.groups.spanning), screened=True)
    return spread(work, spans(replicates, size), devices)


def bootstrap_test(
    fit: Fit | TestsItsSeasons,
    replicates: int = 999,
    *,
    seed: int = draws.SEED,
    resample: str | None = None,
    progress: Progress = None,
) -> BootstrapTest:
    """Test a somers fit against the typical model, or a pauly fit against NGT = 0.

    Data are drawn from the fitted null model, and both models get a global search in each replicate, as
    they do on the real data. `resample` is "residuals", "studentised", "wild" or "parametric". Without it, the
    test resamples as the fit's bootstrap does, and gives a fit that is flagged `clustered` a random effect.
    """
    replicates, seed = whole_number("The number of replicates", replicates, 1, MOST_REPLICATES), draws.check_seed(seed)
    if isinstance(fit, TestsItsSeasons):
        return fit.test_of_seasons(replicates, seed, resample, progress)
    if not isinstance(fit, Fit) or not testable(fit.problem):
        raise InputError(NOTHING_TO_TEST)
    if not fit.problem.likelihood.true_likelihood:
        raise InputError(NOT_OF_LENGTH_CLASSES)
    tested, remark = _allowing_for_clusters(fit, may_refit=resample is None)
    kind = tested.suited_resampling if resample is None else resample
    one_of("kind of resampling under a null hypothesis,", kind, FIXED_AGES)
    null = fit_catch(_null(tested.problem), tested.fitted().catch)
    if not np.isfinite(null.rss[0]):
        raise InputError("The null model cannot be fitted within these bounds and fixed values. Loosen them.")
    (observed,) = _likelihood_ratios(tested, null.problem, null.groups)
    simulated = _ratios_under_the_null(tested, null, kind, seed, replicates)
    return replace(tallied(fit.model, observed, simulated, replicates, seed, kind, progress), remark=remark)


def tallied(
    model: str,
    observed: float,
    simulated: Iterable[np.ndarray],
    replicates: int,
    seed: int,
    kind: str,
    progress: Progress,
) -> BootstrapTest:
    """From the likelihood ratio of the data, and those of the replicates, some at a time."""
    extreme, failed = 0, 0
    with tracker(progress, f"Testing {model}", replicates) as advance:
        for ratios in simulated:
            failed += int(np.count_nonzero(~np.isfinite(ratios)))
            extreme += int(np.count_nonzero(~(ratios < observed - 1e-6)))
            advance(len(ratios))
    if failed:
        warn(
            f"{failed:,} of {replicates:,} replicates of the test of {model} failed. They count against rejecting "
            "the null."
        )
    (_, question, name), p = _QUESTIONS[model], (1 + extreme) / (1 + replicates)
    return BootstrapTest(question, name, float(observed), p, replicates, failed, seed, kind)
