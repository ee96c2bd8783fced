"""From the evidence of the residuals to decisions: which error model, whether a random effect, and which flags."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting.evidence import Evidence, UnitTest
from jaxvbgf.ages.likelihoods import lognormal, normal
from jaxvbgf.ages.likelihoods.likelihood import Likelihood
from jaxvbgf.caching import cached_property

# Levels of the F test of units. In an interval, a needless random effect costs a little width and a missed one
# much coverage, so it is adopted readily. In a verdict a needless one costs power, and a flag takes clearer
# evidence still.
ADOPT_UNITS_BELOW, RANK_UNITS_BELOW, FLAG_UNITS_BELOW = 0.2, 0.1, 0.01
FEWEST_DF_BETWEEN = 2  # with fewer, τ is all but unknown
_FEW_FISH_ABOVE = 1.1  # how many times too narrow


class Chosen(NamedTuple):
    """The likelihoods that a data set is fitted under."""

    to_report: Likelihood  # the one that was asked for, unless error="auto" may choose
    to_rank: Likelihood  # the one that the data call for, whatever was asked, so that the verdict can be trusted


class Choice:
    """The decisions for each data set of one `Evidence`. An error model is given by its place in `evidence.errors`."""

    def __init__(self, evidence: Evidence, auto: bool) -> None:
        self.evidence, self.auto, self.asked = evidence, auto, evidence.asked

    @cached_property
    def _gains(self) -> np.ndarray:
        return self.evidence.gains_if_above(self.asked.aic_margins.adopt)

    @cached_property
    def best_error(self) -> np.ndarray:
        """The one that was asked for, unless another is clearly better."""
        margins = self.asked.aic_margins
        handicap = [margins.lognormal if error is lognormal.ERROR else 0.0 for error in self.evidence.errors]
        best = np.argmax(self._gains - handicap, axis=1)
        return np.where(self._gains[np.arange(len(best)), best] > margins.adopt, best, 0)

    @property
    def gain(self) -> np.ndarray:
        """By how much `best_error` lowers AIC."""
        return self._gains[np.arange(len(self.best_error)), self.best_error]

    @property
    def adopted_error(self) -> np.ndarray:
        """The best takes the place of normal error, which is the default. One that the user named stays."""
        return self.best_error if self.asked.error is normal.ERROR else np.zeros_like(self.best_error)

    @cached_property
    def unit_test(self) -> UnitTest:
        return self.evidence.unit_test(self.adopted_error)

    def has_random_effect(self, level: float = ADOPT_UNITS_BELOW) -> np.ndarray:
        """Whether one was asked for, or the units differ at this level. The default is that of error="auto"."""
        differ = (self.unit_test.p < level) & (self.unit_test.df >= FEWEST_DF_BETWEEN)
        return self.asked.random_effect | (differ & self.asked.takes_random_effect)

    def likelihoods(self) -> Iterator[tuple[np.ndarray, Chosen]]:
        """The data sets that choose alike, and what they choose."""
        errors = self.adopted_error
        reported, ranked = self.has_random_effect(), self.has_random_effect(RANK_UNITS_BELOW)
        for place, in_report, in_ranking in itertools.product(np.unique(errors), (False, True), (False, True)):
            if len(sets := np.flatnonzero((errors == place) & (reported == in_report) & (ranked == in_ranking))):
                with_effect = functools.partial(type(self.asked), self.evidence.errors[place])
                to_report = with_effect(in_report) if self.auto else self.asked
                yield sets, Chosen(to_report, to_rank=with_effect(in_ranking))

    def conditions(self) -> dict[str, np.ndarray]:
        """For each flag about the assumptions of the fit that is reported, the data sets that it applies to."""
        evidence, errors = self.evidence, self.evidence.errors
        allowed_for = self.has_random_effect() if self.auto else np.array(self.asked.random_effect)
        # The CV and the log-normal error agree on how spread follows length.
        other_spread = np.array([error.positive != self.asked.error.positive for error in errors])[self.best_error]
        uncorrected = self.asked.plain and not self.auto
        few = _has_few_fish(evidence.n, evidence.free)
        return {
            "clustered": (self.unit_test.p < FLAG_UNITS_BELOW) & ~allowed_for,
            "unequal_spread": other_spread & (self.gain > self.asked.aic_margins.flag) & (not self.auto),
            "few_fish": few & ~self.evidence.noiseless & (uncorrected and evidence.free > 0),
        }


def narrowing_by_few_fish(n: np.ndarray, free: int) -> np.ndarray:
    """Student's 95% interval over one that takes the RMS residual for the true σ, as resampling residuals does."""
    from scipy.special import ndtri, stdtrit

    df = np.maximum(n - free, 1)
    return stdtrit(df, 0.975) / ndtri(0.975) * np.sqrt(n / df)


def _has_few_fish(n: np.ndarray, free: int) -> np.ndarray:
    few = n < 20 * (free + 1)  # with more, the narrowing is far below the limit, and SciPy need not be imported
    return few & (narrowing_by_few_fish(n, free) > _FEW_FISH_ABOVE) if few.any() else few
