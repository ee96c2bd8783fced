"""Turn counts into scores that are positive on the peaks of each sample and negative in its troughs.

The steps are those of TropFishR 1.6.5, and docs/lengths.md lists them. Bins run along the last axis, and every
other axis is a batch: each sample is treated alone.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def restructure(counts: np.ndarray, ma: int, *, damp: bool = False) -> np.ndarray:
    """The score of each bin, against a moving average of `ma` bins. `damp` lowers peaks that hold few fish."""
    counts = np.asarray(counts, np.float64)
    filled, position = counts > 0, np.arange(counts.shape[-1])
    first = np.argmax(filled, axis=-1, keepdims=True)
    last = position[-1] - np.argmax(filled[..., ::-1], axis=-1, keepdims=True)
    kept = (position >= first) & (position <= last) & filled.any(axis=-1, keepdims=True)

    ratio = _divide(counts, _window_sums(counts, ma) / ma)
    mean_ratio = ratio.sum(axis=-1, keepdims=True) / (last - first + 1)
    scores = np.where(kept, _divide(ratio, mean_ratio) - 1, 0)
    scores[np.abs(scores) < 1e-12] = 0  # the balancing below would blow a rounding error up into a full trough

    empty_neighbours = ma - _window_sums(filled, ma)
    scores = np.where(scores > 0, scores * 0.5**empty_neighbours, scores)
    # The longest fish are few, so a trough among them is weak evidence.
    scores[(position == last) & (scores < 0)] = 0
    scores[(position == last - 1) & (scores < 0)] /= 2

    # Troughs are scaled to balance the peaks. Empty bins count towards the balance, and then score nothing.
    gains = np.maximum(scores, 0).sum(axis=-1, keepdims=True)
    losses = -np.minimum(scores, 0).sum(axis=-1, keepdims=True)
    scores[np.abs(scores + 1) < 1e-8] = 0
    scores = np.where(scores < 0, scores * _divide(gains, losses), scores)
    if damp:
        scores = np.where(scores > 0, scores / np.sqrt(1 + _divide(np.array(2.0), counts)), scores)
    return scores


def peak_starts(scores: np.ndarray) -> np.ndarray:
    """Which bins begin a peak: an unbroken run of positive scores in one sample."""
    starts = scores > 0
    starts[..., 1:] &= scores[..., :-1] <= 0
    return starts


def peak_heights(scores: np.ndarray) -> np.ndarray:
    """For each bin of a peak, the peak's highest score. Other bins get 0."""
    in_peak, starts = scores > 0, peak_starts(scores)
    heights = np.zeros(scores.shape)
    if starts.any():
        tops = np.maximum.reduceat(scores[in_peak], np.flatnonzero(starts[in_peak]))
        heights[in_peak] = tops[np.cumsum(starts[in_peak]) - 1]
    return heights


def available_sum(scores: np.ndarray) -> np.ndarray:
    """ASP, the sum of the heights of all peaks, for scores [..., date, bin]."""
    return np.sum(peak_heights(scores) * peak_starts(scores), axis=(-2, -1))


def _window_sums(values: np.ndarray, width: int) -> np.ndarray:
    """The sum of the `width` bins centred on each bin, with zeros beyond both ends."""
    margins = [(0, 0)] * (values.ndim - 1) + [(width // 2, width // 2)]
    return sliding_window_view(np.pad(values, margins), width, axis=-1).sum(axis=-1)


def _divide(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top/bottom, or 0 where bottom is 0."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0)
