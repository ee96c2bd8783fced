"""A growth curve fitted to tags, and what to know of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self, cast

import numpy as np

from jaxvbgf.analysis import curve_flags
from jaxvbgf.analysis.fit import MANY_STARTS
from jaxvbgf.analysis.flags import Flag
from jaxvbgf.fitting.criteria import INDISTINGUISHABLE
from jaxvbgf.models.base import Range
from jaxvbgf.models.short_seasons import STAIRCASE_NGT
from jaxvbgf.progress import Progress
from jaxvbgf.resampling.draws import SEED
from jaxvbgf.tags.bootstrap import TagBootstrap
from jaxvbgf.tags.estimate import TagEstimate
from jaxvbgf.tags.flags import repeated_animals
from jaxvbgf.tags.problem import TERMS

_NEARLY_A_STAIRCASE = 0.8  # NGT. Four fifths of the growth then falls within five weeks.


@dataclass(frozen=True, eq=False, repr=False)
class TagFit(TagEstimate):
    """The best optimum of one clock, with one set of error terms, on the recaptures of one group."""

    bootstrap_type = TagBootstrap

    def bootstrap(
        self, replicates: int = 9999, *, seed: int = SEED, starts: int | None = None, progress: Progress = None
    ) -> TagBootstrap[Self]:
        """Refit resampled animals, each resample from several `starts`. Replicate i depends only on the seed and i."""
        return cast(TagBootstrap[Self], super().bootstrap(replicates, seed=seed, starts=starts, progress=progress))

    def usual_starts(self) -> int:
        """Resamples often have several optima with a stop in growth, or with outliers."""
        if self.model == "pauly" or ("p" in self.terms and (self.params["p"] > 0 or self.n < 100)):
            return MANY_STARTS
        return max(super().usual_starts(), 3 if self.problem.seasonal or {"nu", "p"} & set(self.terms) else 1)

    def reachable(self, name: str) -> Range:
        low, high = self.problem.ranges[name]
        return self.least_s if name == "s" and low < self.least_s < high else low, high

    def meaning_of_bound(self, name: str, value: float) -> str:
        meanings: dict[tuple[str, float], str] = {
            ("s", self.least_s): "The data do not show the measurement error. Fix s, if you know it.",
            **{(term, 0): f"The model without {term} fits as well." for term in TERMS},
            ("NGT", 0): "Growth never stops, so somers fits at least as well.",
            ("C", 1): "Growth may stop in winter, as under pauly. To let animals shrink, use --bound C=0:5.",
        }
        return meanings.get((name, value)) or super().meaning_of_bound(name, value)

    def _is_staircase(self) -> bool:
        """Whether growth stops for nearly all the year, or for most of it with nothing to rule out nearly all."""
        stop = self.params.get("NGT", 0)
        if stop >= STAIRCASE_NGT:
            return True
        if stop < _NEARLY_A_STAIRCASE or self.problem.ranges["NGT"][1] < STAIRCASE_NGT:
            return False
        (rss,), _ = self.deviance().profile({"NGT": np.array([STAIRCASE_NGT])}, self.points[:3], self.centre)
        return bool(self.n * math.log(rss / self.rss[0]) < INDISTINGUISHABLE)

    def find_flags(self) -> Iterator[Flag]:
        animals, params, longest = self.data, self.params, max(self.data.l1.max(), self.data.l2.max())
        yield from repeated_animals(animals)
        if params["Linf"] == math.inf:
            advice = "" if "nu" in self.terms else " Least squares often misleads so: add the term nu."
            finding = f"Growth does not slow with length (K = {params['K']:.3g}), so there is no Linf."
            yield curve_flags.no_asymptote(finding, f"Yearly growth within the tagged lengths holds.{advice}")
        elif "Linf" not in self.problem.fixed:
            remedy = "Report yearly growth instead."
            yield from curve_flags.implausible_linf(params["Linf"], longest, remedy, longest_is="the longest animal is")
        if self.yearly_growth(middle := float(np.median(animals.l1))) < 0:
            yield curve_flags.shrinks_at(middle, "Check the two lengths.")
        if self._is_staircase():
            yield curve_flags.staircase("It is more often a trick of the dates than biology. Use somers, or bound NGT.")
        yield from super().find_flags()


fit_recaptures = TagFit.search
