"""The many optima of Pauly's curve, which arise because a pause in growth hides the ages that fall in it."""

import math

import numpy as np

from jaxvbgf.models.base import product, stack
from jaxvbgf.models.bertalanffy import named
from jaxvbgf.models.rugged import Restarts, Staircases, Values

SINGLE_STEP_RATE = 10  # κ. One season then covers 99.995% of the way to Linf.
_TIMES_IN_A_YEAR, _FEWEST_TIMES_IN_SEASON = 36, 6  # times of year within ten days count as one
STAIRCASE_NGT = 0.9  # the fish then grow for five weeks a year


class PaulyRestarts(Restarts):
    def around(self, x: np.ndarray) -> np.ndarray:
        point = named(x.T[..., None])
        ts, ngt = point.season
        growing = 1 - ngt
        shift, stretch = product([-0.3, -0.1, 0, 0.1, 0.3], [0.6, 1, 1.5])
        neighbours = stack(point.rate, ts + shift * growing, 1 - stretch * growing, 0, 0, point.reference)
        if not (growing < 0.1).any():
            return neighbours
        # Among many sampled times of year, a short season has an optimum between each pair of them.
        shift, short = product(np.linspace(-0.06, 0.06, 25), [0.005, 0.02])
        along = stack(point.rate, np.where(growing < 0.1, ts + shift, np.nan), 1 - short, 0, 0, point.reference)
        return np.concatenate([neighbours, along], axis=1)

    has_likeliest = True

    def likeliest(self, x: Values) -> Values:
        """A longer stop swallows a sampled age, which then ceases to pull on it: often another optimum."""
        point = named(x.T)
        ts, ngt = point.season
        longer = (point.rate, ts, ngt + 0.3 * (1 - ngt), point.level, point.slope, point.reference)
        return x.__array_namespace__().stack(longer, axis=1)


def is_staircase(yearly_rate: float, ngt: float) -> bool:
    return yearly_rate > SINGLE_STEP_RATE or ngt >= STAIRCASE_NGT


class PaulyStaircases(Staircases):
    def includes(self, x: np.ndarray) -> np.ndarray:
        _, ngt = named(x.T).season
        return self.single_step(x) | (ngt >= STAIRCASE_NGT)

    def single_step(self, x: Values) -> Values:
        return named(x.T).rate > SINGLE_STEP_RATE

    def within_reach(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """A season that holds few sampled times of year can shrink, and still fit them about as well."""
        ts, ngt = named(x.T[..., None]).season
        times = np.unique(np.floor(t % 1 * _TIMES_IN_A_YEAR), return_index=True)[1]
        growing = np.abs((t[times] - ts + 0.5) % 1 - 0.5) < (1 - ngt) / 2
        return growing.sum(axis=1) < _FEWEST_TIMES_IN_SEASON

    def single_step_starts(self, t: np.ndarray) -> np.ndarray:
        """A season ends just after the youngest age, and the next one reaches the asymptote."""
        youngest = t[:, :1]
        rate, ngt = product([30, 300, 3000], np.linspace(0.03, 0.93, 16))
        left = np.cbrt(0.3 * 6 / (2 * math.pi) ** 2 / rate)  # the share of a season in which κ·g gains 0.3
        return stack(rate, youngest + (left - 0.5) * (1 - ngt), ngt, 0, 0, youngest)


def short_seasons(t: np.ndarray, w: np.ndarray, most: int, longest_stop: float) -> tuple[np.ndarray, np.ndarray]:
    """(ts, NGT) of growing seasons that hold just one, two or three of the sampled times of year.

    Between those times the RSS is flat, so an even grid would miss the optima that staircases have there.
    """
    phase = np.sort(np.where(w > 0, np.round(t % 1, 6) % 1, np.inf), axis=1)
    phase[:, 1:][phase[:, 1:] == phase[:, :-1]] = np.inf
    phase = np.sort(phase, axis=1)
    count = np.maximum(np.isfinite(phase).sum(axis=1, keepdims=True), 1)
    order = np.arange(min(most, count.max()))[None]
    index = np.where(count > most, order * count // most, order)

    def at(step: int) -> np.ndarray:
        turns, place = np.divmod(index + step, count)
        return np.where(order < count, np.take_along_axis(phase, place, axis=1) + turns, np.nan)

    ts, ngt = [], []
    for held in (1, 2, 3):
        before, first, last, after = at(-1), at(0), at(held - 1), at(held)
        margin = np.minimum(first - before, after - last)
        if held > 1:
            margin = np.maximum(margin, (last - first) / 2)
        ts.append((first + last) / 2)
        ngt.append(np.clip(1 - (last - first + 2 * margin), 0, longest_stop))
    return np.concatenate(ts, axis=1), np.concatenate(ngt, axis=1)
