"""Resampling that repeats how the fish were sampled: above a minimum length, or by length class."""

import numpy as np

from jaxvbgf.ages.likelihoods.truncated import Truncated
from jaxvbgf.ages.resampling import pivots
from jaxvbgf.ages.resampling.base import Original, Scheme
from jaxvbgf.ages.samples.age_groups import rows_of
from jaxvbgf.caching import cached_property
from jaxvbgf.resampling import draws

_FIRST_CLASS = 2**42  # in a replicate's stream, beyond the draws of any fish or pivot
_FEWEST_DF = 5  # the estimate of so few is mostly chance


class AboveLimit(Scheme):
    """Each fish keeps its age, and draws a length from the fitted distribution above its limit."""

    def draw(self, keys: np.ndarray, which: int = 0) -> tuple[np.ndarray, None]:
        from scipy.special import ndtr, ndtri

        likelihood, data_set = self.original.likelihood, slice(which, which + 1)
        assert isinstance(likelihood, Truncated) and self.original.groups.limit is not None
        fish, expected = self.original.fish[data_set], self.original.expected[data_set]
        sigma = self.scales(keys, which)[0][:, None]
        chance = ndtr(likelihood.margins(rows_of(self.original.groups.limit, data_set), expected, sigma))
        z = -ndtri(draws.uniform(draws.bits(keys[:, None], np.arange(fish.size))) * chance[:, fish.group[0]])
        return fish.each(expected) + sigma * fish.each(self.original.spread[data_set]) * z, None


class StudentisedAboveLimit(AboveLimit):
    """Lengths are drawn above their limits, with each replicate's own σ."""

    def scales(self, keys: np.ndarray, which: int) -> tuple[np.ndarray, np.ndarray]:
        components, (sigma, tau) = self.original.components(), super().scales(keys, which)
        chi_squared = pivots.chi_squared(keys, 0, components.df_within[which])
        return sigma * np.sqrt(components.groups.n[which] / chi_squared), tau


class TwoStage(Scheme):
    """Draw again how many fish were measured in each length class, and then which of them were aged.

    The number measured is Poisson; since only the classes' shares matter, that is as good as fixing the total.

    The oldest ages rest on a few fish with large weights, so that variance is itself uncertain. As in studentised
    resampling, each replicate's residuals are therefore scaled by a χ² pivot.
    """

    def __init__(self, original: Original) -> None:
        super().__init__(original)
        self._tables: dict[int, tuple[int, np.ndarray]] = {}

    @cached_property
    def _df(self) -> np.ndarray:
        """[data set]: Satterthwaite's degrees of freedom for the variance of the curve at the oldest age."""
        original, basis = self.original, self.original.components().basis
        pull = (basis @ basis[:, -1, :, None])[..., 0] / original.spread
        shares = (original.fish.counted * original.fish.each(pull) * original.deviations) ** 2 + 1e-100
        # The factor would be 3 if a sample showed the tails of these shares in full. 2 was set by simulation.
        return np.maximum(2 * shares.sum(axis=1) ** 2 / np.sum(shares**2, axis=1), _FEWEST_DF).round()

    def _poisson(self, mean: int, uniform: np.ndarray) -> np.ndarray:
        from scipy.special import pdtr

        if mean not in self._tables:
            reach = int(9 * mean**0.5) + 30
            lowest = max(mean - reach, 0)
            self._tables[mean] = lowest, pdtr(np.arange(lowest, mean + reach), mean)
        lowest, cumulative = self._tables[mean]
        return lowest + np.searchsorted(cumulative, uniform)

    def draw(self, keys: np.ndarray, which: int = 0) -> tuple[np.ndarray, np.ndarray]:
        fish = self.original.fish[which : which + 1]
        assert fish.stratum is not None and fish.measured is not None
        _, member, stratum, aged = np.unique(
            fish.stratum[0], return_index=True, return_inverse=True, return_counts=True
        )
        measured = fish.measured[0, member].astype(np.int64)
        uniform = draws.uniform(draws.bits(keys, _FIRST_CLASS + np.arange(len(aged))[:, None]))
        again = np.column_stack([self._poisson(*pair) for pair in zip(measured.tolist(), uniform, strict=True)])

        tally, drawn = draws.one_fewer_in_each(keys, stratum)
        copies = tally * (again / measured * aged / drawn)[:, stratum]
        scale = np.sqrt(self._df[which] / pivots.chi_squared(keys, 0, self._df[which]))
        expected = fish.each(self.original.expected[which : which + 1])
        return expected + scale[:, None] * self.original.deviations[which], copies
