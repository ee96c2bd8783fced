"""A growth curve that depends on covariates, or of which each unit has its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from jaxvbgf.ages.extended.bootstrap import ExtendedBootstrap
from jaxvbgf.ages.extended.deviance import ExtendedDeviance
from jaxvbgf.ages.extended.estimate import ExtendedEstimate
from jaxvbgf.ages.extended.fish import ExtendedFish
from jaxvbgf.ages.extended.flags import extended_flags
from jaxvbgf.ages.extended.problem import ExtendedProblem
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.source import Source
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED

_CONTENDING, _MOST_STARTS = 10.0, 3  # ΔAIC within which another optimum may well be the best one of a resample


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedFit(ExtendedEstimate):
    """The best optimum of one model on the fish of one group.

    `params` holds the curve of the median unit at the reference levels, and then the effects. Those on a positive
    parameter, such as Linf or K, add to its logarithm.
    """

    bootstrap_type = ExtendedBootstrap

    @classmethod
    def unflagged(cls, problem: ExtendedProblem, data: ExtendedFish, source: Source | None) -> Self:
        fit = super().unflagged(problem.for_fish(data.covariates), data, source)
        if not problem.varying:
            return fit
        deviance = ExtendedDeviance(fit.problem, fit.near.objective.fish)
        problem, best = deviance.refined(fit.near)
        rss = fit.rss * deviance.equivalent_rss(best.deviance) / fit.rss[0]
        points = np.concatenate([best.x, fit.points[1:]])
        return replace(fit, problem=problem, points=points, rss=rss, converged=bool(best.converged[0]))

    def bootstrap(
        self,
        replicates: int | None = None,
        *,
        seed: int = SEED,
        starts: int | None = None,
        resample: str | None = None,
        progress: Progress = None,
    ) -> ExtendedBootstrap[Self]:
        """Refit resampled data. Replicate i depends only on the seed and i.

        Args:
            replicates: By default 9,999, or 999 where parameters vary.
            starts: Refit each replicate from up to this many of the fit's optima.
            resample: "clusters" draws whole units, and "cases" single fish where there are no units. "studentised"
                simulates them, and allows for their being few; "parametric" does not. The default draws where there
                are a hundred or more, and otherwise simulates.
        """
        fit = self if resample is None else replace(self, problem=replace(self.problem, resample=resample))
        count = self.problem.usual_replicates if replicates is None else replicates
        boot = ExtendedBootstrap.run(fit, count, seed, self.usual_starts() if starts is None else starts, progress)
        return cast(ExtendedBootstrap[Self], boot)

    def usual_starts(self) -> int:
        return min(int((self.optima["delta_aic"] < _CONTENDING).sum()), _MOST_STARTS)

    def find_flags(self) -> Iterator[Flag]:
        yield from extended_flags(self)
        yield from super().find_flags()
