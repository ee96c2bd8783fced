"""The cohorts of a fit beside the counts, and the flags that the two deserve."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxvbgf.analysis.flags import Flag
from jaxvbgf.caching import cached_property
from jaxvbgf.lengths.elefan.defaults import has_one_slow_mode
from jaxvbgf.lengths.elefan.progression import find_progression
from jaxvbgf.lengths.flags import NO_RATE_OF_GROWTH, ONE_SLOW_MODE
from jaxvbgf.lengths.mixture import cohorts
from jaxvbgf.lengths.mixture.part import Mixture
from jaxvbgf.parameters.growth import LINF
from jaxvbgf.summed.fit import SummedFit
from jaxvbgf.wording import p_value

# Gains in deviance, over the dispersion, from the movement of the modes. A search finds some in modes that stand still.
_PLAIN_MOVEMENT, _SOME_MOVEMENT = 60.0, 15.0
_OVERDISPERSED = 2.0
_BEYOND_THE_FISH = 1.2  # Linf, over the length that 99% of the fish fall short of
_UNLIKE_IN_K = 0.12  # a CV
_MISFIT = 0.01  # p
_LEAST_EXPECTED = 2.0  # fish in a bin, for its residual to be near normal
_LEAST_SHARE = 0.001  # of a date's fish, for a cohort to be listed


def _by_cohort(x: Array, survey: cohorts.Survey) -> Array:
    """[date, cohort, field]: the mean, SD and age, and then the share in each bin."""
    found = cohorts.cohorts(x, survey)
    return jnp.concatenate([jnp.stack([found.mean, found.sd, found.age], axis=-1), cohorts.caught(x, survey)], axis=-1)


@dataclass(frozen=True, eq=False)
class FittedCohorts:
    part: Mixture
    point: np.ndarray

    @classmethod
    def of(cls, fit: SummedFit) -> "FittedCohorts":
        found = fit.part_of(Mixture)
        assert found is not None
        return cls(*found)

    @cached_property
    def _fields(self) -> np.ndarray:
        dates, bins = self.part.data.counts.shape
        return self.part.applied(_by_cohort, self.point)[:dates, :, : 3 + bins]

    @property
    def by_cohort(self) -> np.ndarray:
        """[date, cohort, bin]: the fish that are expected."""
        return self._fields[..., 3:] * self.part.data.fish.sum(axis=1)[:, None, None]

    @property
    def expected(self) -> np.ndarray:
        """[date, bin]."""
        return self.by_cohort.sum(axis=1)

    @property
    def dispersion(self) -> float:
        return math.exp(self.point[self.part.problem.places["dispersion"]])

    @property
    def _variances(self) -> np.ndarray:
        sizes = self.part.data.fish.sum(axis=1, keepdims=True)
        return (self.expected + 0.01) * (1 + (self.dispersion - 1) * sizes / np.median(sizes))

    @property
    def residuals(self) -> np.ndarray:
        """[date, bin]: Pearson's, allowing for the dispersion."""
        return (self.part.data.fish - self.expected) / np.sqrt(self._variances)

    def table(self) -> pd.DataFrame:
        """A row for each date and each cohort that it holds. Cohorts are numbered from the oldest."""
        survey, shares = self.part.arrays, self._fields[..., 3:].sum(axis=2)
        date, cohort = np.nonzero(shares >= _LEAST_SHARE)
        mean, sd, age = self._fields[date, cohort, :3].T
        columns = {
            "date": self.part.data.frequencies.dates[date],
            "cohort": np.unique(2 * survey.births[cohort] + survey.second[cohort], return_inverse=True)[1] + 1,
            "recruitment": survey.second[cohort].astype(int) + 1,
            "plus_group": survey.oldest[cohort] > 0,
            "strength": np.exp(self.point[-len(survey.births) :][cohort]),
        }
        return pd.DataFrame(columns | {"age": age, "mean": mean, "sd": sd, "share": shares[date, cohort]})

    def movement(self) -> float:
        """What the fitted differences between dates gain in deviance over one distribution for all, by its noise."""
        fish, expected = self.part.data.fish, self.expected + 0.01
        moving = expected * fish.sum(axis=0) / expected.sum(axis=0)
        moving, still = moving / moving.sum(axis=1, keepdims=True), fish.sum(axis=0) / fish.sum()
        seen = fish > 0
        return float(2 * fish[seen] @ np.log(moving[seen] / np.broadcast_to(still, fish.shape)[seen])) / self.dispersion

    def misfit(self) -> float:
        """The p-value of the pattern in the residuals: by length over all dates, or in runs of neighbouring bins."""
        from scipy.special import chdtrc, ndtr

        pooled = self.expected.sum(axis=0) >= _LEAST_EXPECTED
        by_length = (self.part.data.fish - self.expected).sum(axis=0) ** 2 / self._variances.sum(axis=0)
        residuals = np.where(self.expected >= _LEAST_EXPECTED, self.residuals, 0)
        products = residuals[:, 1:] * residuals[:, :-1]
        runs = products.sum() / math.sqrt(np.sum(products**2) + 1e-9)
        return float(min(2 * chdtrc(max(pooled.sum() - 6, 1), by_length[pooled].sum()), 2 * ndtr(-runs), 1))

    def stands_still(self) -> bool:
        if (movement := self.movement()) >= _PLAIN_MOVEMENT:
            return False
        data = self.part.data
        return movement < _SOME_MOVEMENT or find_progression(data.counts, data.frequencies.years).absent

    def flags(self, *, alone: bool = True) -> Iterator[Flag]:
        """Lengths that are fitted `alone` must show growth by themselves."""
        if alone and self.stands_still():
            found = "Cohorts that grow fit the samples hardly better than modes that stand still"
            yield Flag("no_progression", f"{found}, so the lengths give no rate of growth. {NO_RATE_OF_GROWTH}")
        elif self.part.is_absurd(self.point[None])[0]:
            yield Flag(
                "no_cohorts",
                "Every fit explains the lengths by cohorts that are wider than any real one, or that lie far beyond "
                "Linf. Measure more fish on more dates, or fix cv or Linf from other knowledge.",
            )
        if alone and has_one_slow_mode(self.part.data.frequencies.trimmed()):
            yield ONE_SLOW_MODE
        linf, rate_cv = np.exp(self.point[[LINF, self.part.problem.places["K_cv"]]])
        if (
            alone
            and linf > _BEYOND_THE_FISH * (long_fish := self.part.data.long_fish)
            and "Linf" not in self.part.problem.fixed
        ):
            yield Flag(
                "extrapolated",
                f"Linf is {linf / long_fish - 1:.0%} above {long_fish:g}, the length that 99% of the fish fall short "
                "of. Either few fish grow old, or the gear loses the long ones, and lengths can hardly tell which. "
                "Add ages or tags in a joint fit, or give Linf a prior.",
            )
        if rate_cv > _UNLIKE_IN_K and "K_cv" not in self.part.problem.fixed:
            yield Flag(
                "fish_differ",
                f"The young cohorts are as wide as if K had a CV of {rate_cv:.0%} among fish. The mean curve is then "
                "less sure than its intervals say, and K tends to be high. Check it against ages or tags.",
            )
        if self.dispersion > _OVERDISPERSED:
            yield Flag(
                "overdispersed",
                f"The counts vary {self.dispersion:.3g} times as much as those of independent fish. Catches may be "
                "clustered or raised, or the model may not suit. The intervals allow for chance, but not for the last.",
            )
        if (p := self.misfit()) < _MISFIT:
            yield Flag(
                "lack_of_fit",
                f"The fitted cohorts miss the counts in a pattern ({p_value(p)}). Catches may be clustered, the gear "
                "may lose long fish, or fish may recruit through the year. K may be wrong: look at the residuals.",
            )
