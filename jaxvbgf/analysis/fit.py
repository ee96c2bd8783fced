"""A fit of any deviance: its search, its flags and its bootstrap."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from jaxvbgf.analysis import curve_flags
from jaxvbgf.analysis.bootstrap import MOST_STARTS
from jaxvbgf.analysis.cases import CaseBootstrap
from jaxvbgf.analysis.estimate import Estimate
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.analysis.source import Source
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.fitting.deviance import DataType, ProblemType
from jaxvbgf.models.base import Range
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED

FEW_OBSERVATIONS = 15  # below this, a resample has hardly more distinct ones than a model has parameters
MANY_STARTS = 8  # for each replicate, where resamples often have several optima
CONTENDING = 10.0  # ΔAIC within which another optimum may well be the best one of a resample
ONE_YEAR = "A constraint on pauly's t0 keeps ts within the year. Give ts a bound of your own, or free t0."
_FEW_TO_DRAW = 8  # whole units


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Estimate[ProblemType, DataType]):
    """The best optimum of one model on the data of one group. A subclass names its `kind`."""

    bootstrap_type: ClassVar[type[CaseBootstrap]] = CaseBootstrap

    @classmethod
    def search(cls, problem: ProblemType, data: DataType, source: Source | None = None) -> Self:
        fit = cls.unflagged(problem, data, source)
        return replace(fit, flags=tuple(fit.find_flags()))

    @classmethod
    def unflagged(cls, problem: ProblemType, data: DataType, source: Source | None) -> Self:
        raise NotImplementedError

    def improved_by(self, others: Sequence[Self]) -> Self:
        """This fit; or a better one, if the optima of other models of the same data lead to one."""
        raise NotImplementedError

    @property
    def had_nothing_to_accept(self) -> bool:
        """Whether the lowest optimum was asked for, and is one that would have been accepted anyway."""
        return False

    def bootstrap(
        self, replicates: int = 9999, *, seed: int = SEED, starts: int | None = None, progress: Progress = None
    ) -> CaseBootstrap[Self]:
        """Refit resampled units, each resample from several `starts`. Replicate i depends only on the seed and i."""
        return self.bootstrap_type.run(
            self, replicates, seed, self.usual_starts() if starts is None else starts, progress
        )

    def usual_starts(self) -> int:
        """For each replicate: more if the data themselves have several good optima."""
        return MANY_STARTS if (self.optima["delta_aic"][1:] < CONTENDING).any() else 1

    @property
    def most_starts(self) -> int:
        """That a replicate can be given."""
        return len(self.deviance().refit_starts(self.points, MOST_STARTS))

    def reachable(self, name: str) -> Range:
        """The bounds that a parameter can end on."""
        return self.problem.ranges[name]

    def meaning_of_bound(self, name: str, value: float) -> str:
        return "Widen the bound, if it is yours and not a biological limit."

    def find_flags(self) -> Iterator[Flag]:
        """Those that any fit may deserve. A subclass adds its own."""
        params, data = self.params, self.data
        if not self.converged:
            yield curve_flags.not_converged("Simplify it, or fix a value.")
        for name in (name for name in self.problem.names if name not in self.problem.fixed):
            for side, end in zip(("lower", "upper"), self.reachable(name), strict=True):
                if math.isfinite(end) and math.isclose(params[name], end, abs_tol=1e-12):
                    yield curve_flags.at_bound(name, side, end, self.meaning_of_bound(name, end))
        if len(self.points) > 1 and (rival := self.optima.iloc[1])["delta_aic"] < INDISTINGUISHABLE:
            values = {name: rival[name] for name in self.problem.names}
            yield curve_flags.rival_optimum(values, f"ΔAIC {rival['delta_aic']:.2f}", "Report both.")
        if len(self.points) > 1 and self.tried:
            yield from curve_flags.few_starts(int(self.reached[0]), self.tried)
        if data.n < FEW_OBSERVATIONS or data.independent < _FEW_TO_DRAW:
            yield Flag("few_fish", f"With only {data.counted}, resampled intervals are erratic. Add animals.")
