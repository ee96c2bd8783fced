"""Variance within and between units, about a curve that is taken as linear near its estimate.

This is a linear mixed model, for which tests and pivots are exact. It serves to check a fit's assumptions
and to say how uncertain σ and τ are. No estimate of a curve comes from it.
"""

from dataclasses import dataclass

import numpy as np

from jaxvbgf.ages.likelihoods.linear_algebra import NEGLIGIBLE, gram, orthonormal
from jaxvbgf.ages.samples.age_groups import AgeGroups
from jaxvbgf.caching import cached_property

# Values of ρ·W̄, at which the sum of squares is tabulated. ρ is τ²/σ², and W̄ the mean weight of a unit.
_LADDER = np.expm1(np.concatenate([np.linspace(0, 6, 25), np.linspace(6.5, 24, 19)]))


def _ladders(unit_weight: np.ndarray) -> np.ndarray:
    return _LADDER * (np.sum(unit_weight > 0, axis=1) / np.maximum(unit_weight.sum(axis=1), 1e-300))[:, None]


def finite_or_zero(array: np.ndarray) -> np.ndarray:
    finite = np.isfinite(array)
    return array if finite.all() else np.where(finite, array, 0.0)


@dataclass(frozen=True)
class Components:
    """Arrays are [data set, group] or [data set, group, coordinate], and have been divided by the spread."""

    groups: AgeGroups
    slopes: np.ndarray  # the curve's derivatives by its free coordinates
    residual: np.ndarray  # of each group's mean
    squares: np.ndarray

    @classmethod
    def of(cls, groups: AgeGroups, expected: np.ndarray, slopes: np.ndarray, spread: np.ndarray) -> "Components":
        """`expected` and `slopes` are on the scale of the response. What is not finite counts as 0."""
        arrays = slopes / spread[..., None], (groups.mean - expected) / spread, groups.squares / spread**2
        return cls(groups, *map(finite_or_zero, arrays))

    @cached_property
    def basis(self) -> np.ndarray:
        return orthonormal(self.groups.weight, self.slopes)

    @cached_property
    def unit_weight(self) -> np.ndarray:
        """[data set, unit]."""
        weight = self.groups.by_unit(self.groups.weight)
        return np.broadcast_to(weight, (len(self.groups), weight.shape[1]))

    @property
    def units(self) -> np.ndarray:
        return np.sum(self.unit_weight > 0, axis=1)

    def unit_means(self, columns: np.ndarray) -> np.ndarray:
        """Weighted means [data set, unit, column] of values [data set, group, column]."""
        if not self.groups.spanning:
            return columns
        totals = [self.groups.by_unit(self.groups.weight * column) for column in np.moveaxis(columns, -1, 0)]
        weight = np.where(self.unit_weight > 0, self.unit_weight, 1)[..., None]
        return np.stack(totals, axis=-1) / weight if totals else weight[..., :0]

    def decorrelated(self, columns: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        """Values [data set, group, column], less the share of their unit's mean that makes residuals independent."""
        removed = (1 - 1 / np.sqrt(1 + ratio[:, None] * self.unit_weight))[..., None] * self.unit_means(columns)
        return columns - self._of_unit(removed)

    def _of_unit(self, columns: np.ndarray) -> np.ndarray:
        if self.groups.unit is None or not self.groups.spanning:
            return columns
        return np.take_along_axis(columns, self.groups.unit[..., None], axis=1)

    def effects(self, ratio: np.ndarray) -> np.ndarray:
        """The best prediction of the random effect at each group."""
        signal = ratio[:, None] * self.unit_weight
        return self.groups.of_unit(signal / (1 + signal) * self.unit_means(self.residual[..., None])[..., 0])

    def _q_about_curve(self, ratio: np.ndarray) -> np.ndarray:
        residual = self.decorrelated(self.residual[..., None], ratio)[..., 0]
        return self.squares.sum(axis=1) + np.sum(self.groups.weight * residual**2, axis=1)

    def variance(self, ratio: np.ndarray) -> np.ndarray:
        """The maximum-likelihood σ² about the curve as it is, given ρ."""
        return self._q_about_curve(ratio) / self.groups.n

    def fitted_between_units(self, ratio: np.ndarray) -> np.ndarray:
        """How many of the curve's coordinates are estimated from the units' means: all, unless units span ages."""
        if not self.groups.spanning:
            return np.full(len(self.groups), float(self.slopes.shape[-1]))
        basis = orthonormal(self.groups.weight, self.decorrelated(self.basis, ratio))
        return np.sum(self.unit_weight[..., None] * self.unit_means(basis) ** 2, axis=(1, 2))

    # From here on the linear curve is refitted, so that its estimation is allowed for.

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.concatenate([self.basis, self.residual[..., None]], axis=-1)

    @cached_property
    def _means(self) -> np.ndarray:
        return self.unit_means(self._columns)

    @cached_property
    def _within(self) -> np.ndarray:
        """The Gram matrix of `_columns` within units. It is 0 unless units span ages."""
        return gram(self.groups.weight, self._columns - self._of_unit(self._means))

    @cached_property
    def _inflations(self) -> np.ndarray:
        """[data set or 1, step, unit]: 1 + ρ·W, by which a random effect multiplies the variance of a unit's mean."""
        alike = (self.unit_weight == self.unit_weight[:1]).all()  # then one row serves all data sets
        weight = self.unit_weight[: 1 if alike else None]
        ratios = np.zeros((len(weight), 1)) if self.groups.unit is None else _ladders(weight)
        return 1 + ratios[..., None] * weight[:, None]

    def _remaining(self, steps: slice | list[int]) -> np.ndarray:
        """The generalised sum of squares [data set, step] that the best linear curve leaves, at some of `ratios`."""
        means = np.ascontiguousarray(np.moveaxis(self._means, -1, 0))
        weights = (self.unit_weight[: len(self._inflations), None] / self._inflations[:, steps]).mT

        def products(row: int) -> np.ndarray:
            """A row of the upper triangle. Its entries are [data set, step], so that each operation is a long one."""
            pairs = means[row] * means[row:]
            between = pairs @ weights[0] if len(weights) == 1 else (pairs[:, :, None] @ weights)[:, :, 0]
            return between + self._within[:, row, row:].T[..., None] if self.groups.spanning else between

        triangle = [*map(products, range(len(means)))]
        while len(triangle) > 1:  # eliminate the basis, a column at a time
            top, *triangle = triangle
            pivot, first = top[0], top[1:]
            shares = first / np.where(pivot > 1e-30, pivot, np.inf)
            for place, row in enumerate(triangle):
                row -= shares[place] * first[place:]
        return self.squares.sum(axis=1, keepdims=True) + np.maximum(triangle[0][0], 0)

    @cached_property
    def ratios(self) -> np.ndarray:
        """[data set, step]: values of ρ from 0 to all but infinite. Without units, 0 alone."""
        if self.groups.unit is None:
            return np.zeros((len(self.groups), 1))
        return _ladders(self.unit_weight)

    @cached_property
    def sums_of_squares(self) -> np.ndarray:
        """[data set, step]: what the curve leaves at each of `ratios`, from all the scatter to that within units."""
        return np.minimum.accumulate(self._remaining(slice(None)), axis=1)

    @cached_property
    def df_within(self) -> np.ndarray:
        """The degrees of freedom of the last of `sums_of_squares`."""
        if self.groups.unit is None:
            return self.groups.n - self.slopes.shape[-1]
        if not self.groups.spanning:
            return self.groups.n - self.units
        fitted_within = np.sum(np.linalg.eigvalsh(self._within[:, :-1, :-1]) > 100 * NEGLIGIBLE, axis=1)
        return self.groups.n - self.units - fitted_within

    @cached_property
    def df_between(self) -> np.ndarray:
        return self.groups.n - self.slopes.shape[-1] - self.df_within

    def f_ratio(self) -> np.ndarray:
        """The mean square between units over that within them: NaN where either has no degree of freedom."""
        total, within = np.minimum.accumulate(self._remaining([0, -1]), axis=1).T
        testable = (self.df_between > 0) & (self.df_within > 0) & (within > 0)
        with np.errstate(all="ignore"):
            return np.where(testable, (total - within) / self.df_between / (within / self.df_within), np.nan)

    def deviances(self) -> np.ndarray:
        """[data set, step]: −2·loglik at each of `ratios`, less a constant and the logarithms of the spreads."""
        log_variance = np.log(self._inflations).sum(axis=-1)
        return self.groups.n[:, None] * np.log(np.maximum(self.sums_of_squares, 1e-300)) + log_variance
