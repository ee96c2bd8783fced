"""Resampling of rows that stand for too many fish to draw one by one.

With so many, the sums that a fit reads are as good as normal, so those are drawn directly, with the variances
that drawing each fish would give them.
"""

from dataclasses import replace

import numpy as np

from jaxvbgf.ages.resampling import cases, pivots
from jaxvbgf.ages.resampling.base import Scheme
from jaxvbgf.ages.samples.age_groups import AgeGroups, sum_by
from jaxvbgf.errors import InputError
from jaxvbgf.resampling import draws


def _gamma(shape: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """A gamma deviate over its mean, by Wilson and Hilferty's cube. Its variance is 1/shape."""
    ninth = 1 / (9 * np.maximum(shape, 0.5))
    return np.maximum(1 - ninth + normal * np.sqrt(ninth), 0) ** 3


def _normals(keys: np.ndarray, count: int, stream: int = 0) -> np.ndarray:
    return draws.normal(draws.bits(keys[:, None], stream * 2**32 + np.arange(count)))


class _Counted(Scheme):
    def units(self, which: int = 0) -> np.ndarray:
        raise InputError("BCa would leave out each of these many fish in turn. Use percentiles, which it would match.")


class Residuals(_Counted):
    """It serves for parametric resampling too."""

    def groups(self, keys: np.ndarray, which: int = 0) -> AgeGroups:
        groups, expected = self.original.groups[which : which + 1], self.original.expected[which]
        spread, (sigma, tau) = self.original.spread[which], self.scales(keys, which)
        noise = sigma[:, None] * _normals(keys, groups.width) / np.sqrt(np.where(groups.weight > 0, groups.weight, 1))
        if groups.unit is not None:
            noise += tau[:, None] * _normals(keys, groups.width, 1)[:, groups.unit[0]]
        df = np.maximum(groups.fish - 1, 0)
        squares = (sigma[:, None] * spread) ** 2 * df * _gamma(df / 2, _normals(keys, groups.width, 2))
        return replace(groups, mean=expected + spread * noise, squares=squares)

    def draw(self, keys: np.ndarray, which: int = 0) -> tuple[np.ndarray, np.ndarray | None]:
        raise InputError("These fish are too many to be drawn one by one, so a replicate has no table of its own.")


class Studentised(Residuals):
    def scales(self, keys: np.ndarray, which: int) -> tuple[np.ndarray, np.ndarray]:
        return pivots.draw_scales(self.original.components(), which, keys)


class Wild(Residuals):
    def groups(self, keys: np.ndarray, which: int = 0) -> AgeGroups:
        data_set = slice(which, which + 1)
        fish, groups = self.original.fish[data_set], self.original.groups[data_set]
        expected = self.original.expected[data_set]
        if groups.unit is not None:  # a unit's fish share their sign
            signs = np.sign(_normals(keys, groups.width))[:, groups.unit[0]]
            return replace(
                groups, mean=expected + signs * (groups.mean - expected), squares=groups.squares.repeat(len(keys), 0)
            )
        deviation = self.original.deviations[data_set]
        variance = sum_by(fish.group, fish.count * (fish.weight * deviation) ** 2, groups.width) / groups.weight**2
        noise = np.sqrt(variance) * _normals(keys, groups.width)
        total = groups.squares + groups.weight * (groups.mean - expected) ** 2
        return replace(groups, mean=expected + noise, squares=np.maximum(total - groups.weight * noise**2, 0))


class Cases(_Counted, cases.Cases):
    def copies(self, keys: np.ndarray, which: int) -> np.ndarray:
        fish = self.original.fish[which : which + 1]
        assert fish.count is not None
        return _gamma(fish.count, _normals(keys, fish.size))


class Stratified(Cases):
    def copies(self, keys: np.ndarray, which: int) -> np.ndarray:
        fish, groups = self.original.fish[which : which + 1], self.original.groups[which : which + 1]
        copies = super().copies(keys, which) + 1e-100
        return copies * fish.each(groups.fish / sum_by(fish.group, fish.count * copies, groups.width))
