"""Is growth seasonal, and does it stop? The bootstrap likelihood-ratio test, for fish whose growth varies."""

from dataclasses import replace

import numpy as np

from jaxvbgf.ages.extended.estimate import ExtendedEstimate
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.ages.extended.schemes import RareSimulated, Simulated, Studentised
from jaxvbgf.ages.inference.season_tests import (
    NOT_OF_LENGTH_CLASSES,
    NOTHING_TO_TEST,
    BootstrapTest,
    likelihood_ratios,
    tallied,
    testable,
)
from jaxvbgf.caching import cached_property
from jaxvbgf.errors import InputError, one_of
from jaxvbgf.models import pauly, typical
from jaxvbgf.progress import Progress
from jaxvbgf.resampling import draws
from jaxvbgf.runtime.devices import Device
from jaxvbgf.runtime.threads import spans, spread
from jaxvbgf.summed.nearby import Nearby
from jaxvbgf.summed.related import carried_over
from jaxvbgf.summed.search import A_GAIN
from jaxvbgf.summed.starts import TIMES_OF_YEAR, in_seasons


class _NewLengths(RareSimulated):
    """Every fish keeps its readings, and gets a true age that suits them and a new length."""

    @cached_property
    def rare(self) -> np.ndarray:
        return np.ones(self.part.data.n, bool)


def _null(problem: ExtendedProblem) -> ExtendedProblem:
    """No fish has a season; or for pauly, none stops."""
    dropped = ("NGT",) if problem.model is pauly.MODEL else ("C", "ts")
    bounds = {name: ends for name, ends in problem.bounds.items() if name.partition(":")[0] not in dropped}
    formulas = {name: formula for name, formula in problem.formulas.items() if name not in dropped}
    varying = {unit: tuple(name for name in varied if name not in dropped) for unit, varied in problem.varying.items()}
    null = replace(problem, bounds=bounds, formulas=formulas, varying=varying)
    if problem.model is pauly.MODEL:
        return replace(null, bounds=bounds | {"NGT": (0.0, 0.0)})
    return replace(null, model=typical.MODEL)


def _allowing_for_clusters(fit: ExtendedEstimate) -> tuple[ExtendedEstimate, str]:
    """The fit to test, and the test's `remark`. Clusters can be simulated only as a random effect."""
    fish = fit.data
    if fit.problem.misread and (fish.cluster is not None or fish.random_effect):
        return fit, "This p may be too small, because the test takes fish of misread ages to be independent."
    if fish.cluster is not None and not fish.random_effect:
        tested = fit.unflagged(fit.problem, fish.with_random_effect(fish.cluster, fish.cluster_name), None)
        return tested, f"As the fish are clustered, the test has {tested.errors_in_words}."
    if any(flag.code == "clustered" for flag in fit.flags):
        return fit, "This p is too small, because the fish are clustered and the test takes them to be independent."
    return fit, ""


def bootstrap_test(
    fit: ExtendedEstimate, replicates: int, seed: int, resample: str | None, progress: Progress
) -> BootstrapTest:
    """Lengths are simulated from the fitted null model. The seasonal one starts at four times of year in each."""
    if not testable(fit.problem):
        raise InputError(NOTHING_TO_TEST)
    if fit.data.is_weighted:
        raise InputError(NOT_OF_LENGTH_CLASSES)
    possible = ("parametric",) if fit.problem.misread else ("studentised", "parametric")
    kind = one_of("kind of resampling under this null hypothesis,", resample or possible[0], possible)
    full, remark = _allowing_for_clusters(fit)
    null = full.unflagged(_null(full.problem), full.data, None)
    simulating = _NewLengths if fit.problem.misread else Studentised if kind == "studentised" else Simulated
    scheme = simulating(null.part, null.points[0])
    seasons = in_seasons(full.near.smooth, full.points[[0] * len(TIMES_OF_YEAR)], TIMES_OF_YEAR)
    of_null, of_full = Nearby(null.near.smooth, null.points[0]), Nearby(full.near.smooth, full.points[0])

    def ratios(responses: np.ndarray, device: Device | None = None) -> np.ndarray:
        copies, count = np.ones(responses.shape) if fit.problem.misread else None, len(responses)
        simple = of_null.refit([null.part.sums(responses, copies)], count, null.points[1:3], device)
        drawn = [full.part.sums(responses, copies)]
        seasonal = of_full.refit(drawn, count, seasons, device)
        if len(behind := np.flatnonzero(seasonal.deviance > simple.deviance + A_GAIN)):  # its search failed
            starts = carried_over(of_full.smooth, of_null.smooth, simple.x[behind], of_full.x)
            solver, none = of_full.solver(drawn, device=device), np.zeros(len(of_full.x), bool)
            seasonal.keep_better(behind, solver.minimise(starts, behind, of_full.smooth.no_modes, none, of_full.gain))
        return likelihood_ratios(simple.deviance - seasonal.deviance, A_GAIN)

    def work(rows: slice, device: Device) -> np.ndarray:
        return ratios(scheme.responses(draws.replicate_keys(seed, rows)[0]), device)

    (observed,) = ratios(full.part.responses[None])
    solver = replace(full.near.smooth.solver(), devices=full.near.smooth.devices(replicates))
    simulated = spread(work, spans(replicates, solver.in_a_call(replicates)), solver.devices)
    return replace(tallied(fit.model, observed, simulated, replicates, seed, kind, progress), remark=remark)
