"""The moving average and the search ranges that suit a table of length frequencies."""

import math
from typing import Protocol

import numpy as np

from jaxvbgf.lengths.elefan.progression import Progression
from jaxvbgf.lengths.elefan.restructuring import restructure
from jaxvbgf.models.base import Range

_USUAL_MA = 5
_WIDEST_RATES = (0.05, 10.0)  # K, per year
_MOST_PAIRS = 6  # later samples that each one is matched against
_STANDARD_ERRORS = 3  # a K is plausible if its match is within so many of the best, as unrelated samples would vary
_ONE_MODE = 0.48  # the SD of the first mode, as a share of the whole sample's
_SLOW = 1.0  # SDs of length in a year
_MARGIN = 2  # the range reaches this factor beyond the plausible values
_WIDTH_OVER_HALF_WIDTH = 4 / math.sqrt(2 * math.log(2))  # of a normal: ±2 SD, over the half-width at half height


class Frequencies(Protocol):
    """Counts [date, bin], with no empty sample."""

    @property
    def counts(self) -> np.ndarray: ...
    @property
    def years(self) -> np.ndarray: ...
    @property
    def midpoints(self) -> np.ndarray: ...
    @property
    def width(self) -> float: ...
    def length_quantile(self, share: float, /) -> float: ...


def nearest_odd(value: float) -> int:
    return 2 * math.floor(value / 2) + 1


def moving_average(counts: np.ndarray) -> int:
    """The width of the youngest cohort in bins, which is the usual rule; at least 5, and at most half the bins."""
    widths = [_first_mode_width(sample) for sample in counts]
    filled = np.flatnonzero(counts.any(axis=0))
    return max(min(nearest_odd(float(np.median(widths))), nearest_odd(np.ptp(filled) / 2)), _USUAL_MA)


def _first_mode_width(sample: np.ndarray) -> float:
    """The width in bins of the first mode that reaches a third of the sample's highest.

    One side often runs into the next cohort, so neither may count for more than twice the other.
    """
    smooth = np.convolve(np.pad(sample, 1), [0.25, 0.5, 0.25])
    ahead = np.lib.stride_tricks.sliding_window_view(np.pad(smooth, (0, 2)), 3).max(axis=1)
    top = int(np.argmax((smooth >= smooth.max() / 3) & (smooth >= ahead)))
    half, reaches = smooth[top] / 2, []
    for side in (smooth[top::-1], smooth[top:]):
        below = int(np.argmax(side < half))
        reaches.append(below - (half - side[below]) / (side[below - 1] - side[below]))
    return _WIDTH_OVER_HALF_WIDTH * float(np.mean(np.minimum(reaches, 2 * min(reaches))))


def has_one_slow_mode(frequencies: Frequencies) -> bool:
    """Whether the usual sample is one broad mode, which moves less in a year than its own spread.

    No cohorts can be told apart in that, and a slow change in the gear or the fishing moves it just as growth would.
    """
    counts, midpoints = frequencies.counts, frequencies.midpoints
    shares = counts / counts.sum(axis=1, keepdims=True)
    means = shares @ midpoints
    sds = np.sqrt(np.sum(shares * (midpoints - means[:, None]) ** 2, axis=1))
    of_first_modes = np.array([*map(_first_mode_width, counts)]) * frequencies.width / 4
    if np.median(of_first_modes - _ONE_MODE * sds) < 0:
        return False
    long_fish = frequencies.length_quantile(0.99)
    scores = restructure(counts, moving_average(counts))
    rate = _plausible_rates(scores, frequencies.years, midpoints, long_fish)[0]
    return bool(-math.expm1(-rate) * (long_fish - np.median(means)) < _SLOW * np.median(sds))


def linf_range(long_fish: float) -> Range:
    """Around the length that 99% of fish fall short of, which one wrong length cannot move as it would the longest."""
    return _two_figures(0.75 * long_fish), _two_figures(1.5 * long_fish)


def rate_range(frequencies: Frequencies, progression: Progression) -> Range:
    """The values of K that agree with how the peaks move from sample to sample, and a wide margin around them.

    ELEFAN's own score rewards a very low K, whose many cohorts thread every peak. Movement does not. But peaks that
    stand still, as those of a gill net do, match a K near 0, and they are never allowed to rule out a higher one.
    Nor is one slow mode.
    """
    if progression.absent or has_one_slow_mode(frequencies):
        return _WIDEST_RATES
    years = frequencies.years
    midpoints = frequencies.midpoints
    long_fish = frequencies.length_quantile(0.99)
    scores = restructure(frequencies.counts, moving_average(frequencies.counts))
    plausible = _plausible_rates(scores, years, midpoints, long_fish)
    lowest, highest = plausible.min(), plausible.max()
    if progression.direction_tested:
        of_moving_peaks = _plausible_rates(scores - scores.mean(axis=0), years, midpoints, long_fish)
        if of_moving_peaks.min() > plausible[0]:
            highest = max(highest, of_moving_peaks.max())
    slowest, fastest = np.clip([lowest / _MARGIN, highest * _MARGIN], *_WIDEST_RATES)
    return _two_figures(slowest), _two_figures(fastest)


def _plausible_rates(scores: np.ndarray, years: np.ndarray, midpoints: np.ndarray, long_fish: float) -> np.ndarray:
    """The values of K that match about as well as any, with the best first.

    Each sample's restructured `scores` are grown forward to the next few, with `long_fish` as Linf, and matched
    against them.
    """
    rates = np.geomspace(*_WIDEST_RATES, 60)
    match, variance = np.zeros(len(rates)), 0.0
    for early in range(len(years) - 1):
        for late in range(early + 1, min(early + 1 + _MOST_PAIRS, len(years))):
            elapsed = years[late] - years[early]
            if late > early + 1 and elapsed > 0.5:  # over a whole year, no growth at all would match as well
                break
            grown = long_fish - (long_fish - midpoints) * np.exp(-rates[:, None] * elapsed)
            match += np.interp(grown, midpoints, scores[late], left=0, right=0) @ scores[early]
            variance += np.sum(scores[early] ** 2) * np.mean(scores[late] ** 2)
    best_first = np.argsort(-match, kind="stable")
    return rates[best_first][match[best_first] >= match.max() - _STANDARD_ERRORS * np.sqrt(variance)]


def _two_figures(value: float) -> float:
    return float(f"{value:.2g}")
