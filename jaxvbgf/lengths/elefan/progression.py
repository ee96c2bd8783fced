"""Whether the modes of length frequencies move to greater lengths from date to date, as growing cohorts do.

What all samples have in common is taken out, which removes every mode that stands still. What is left of a cohort is
an excess of fish that lies at greater lengths in later samples. The *drift* of two samples measures that, and changes
sign if they are swapped. So modes that only swell and shrink, or swing to and fro, add up to no drift.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

SIGNIFICANCE = 0.05
FEWEST_DATES = 4  # with fewer, growth cannot be told from any other difference between catches
_FEWEST_TO_SHUFFLE = 5  # four dates have too few orders to give a p-value below the significance
_DRAWS = 1999
_REACH = 0.1  # how far apart the lengths lie that are compared, in SDs of length
_LEAST_REACH = 0.7  # in bins
_RARE = 0.1  # bins with less than about this share of the fullest bin's fish count for less


class Progression(NamedTuple):
    p: float  # the chance of so much evidence of movement if the modes stood still; NaN if there is no test
    direction_tested: bool  # False if there are so few dates that the test is only of whether the samples differ

    @property
    def absent(self) -> bool:
        return self.p > SIGNIFICANCE


def find_progression(counts: np.ndarray, years: np.ndarray) -> Progression:
    """Test counts [date, bin], with no empty sample, against modes that stand still. It has a seed of its own.

    The samples are compared with the same samples in a shuffled order, which assumes nothing about how fish are
    clustered within a catch.
    """
    if len(years) < FEWEST_DATES:
        return Progression(_chance_of_differences(counts), direction_tested=False)
    rng, weights = np.random.default_rng(0), _weights_of_pairs(years).reshape(-1, len(years) ** 2)
    usual = _usual_shares(counts)
    drifts = _drifts(counts, usual)
    if len(years) >= _FEWEST_TO_SHUFFLE:
        orders = (rng.permutation(len(years)) for _ in range(_DRAWS))
        by_chance = np.array([weights @ drifts[order][:, order].ravel() for order in orders])
    else:
        sizes = np.clip(counts.sum(axis=1), 10, 1e6).astype(int)
        redrawn = rng.multinomial(sizes, usual, (_DRAWS, len(years)))
        by_chance = _drifts(redrawn, usual).reshape(_DRAWS, -1) @ weights.T
    totals = np.vstack([weights @ drifts.ravel(), by_chance])  # [the data and then each draw, weighting]
    evidence = np.max(totals / np.maximum(totals.std(axis=0), 1e-9), axis=1)
    return Progression(float(np.mean(evidence >= evidence[0] - 1e-6)), direction_tested=True)


def _usual_shares(counts: np.ndarray) -> np.ndarray:
    """Each bin's share of the fish, for counts [..., date, bin]. A sample weighs as the root of its size."""
    weighted = np.sum(counts / np.sqrt(counts.sum(axis=-1, keepdims=True)), axis=-2)
    return np.asarray(weighted / weighted.sum(axis=-1, keepdims=True))


def _drifts(counts: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """[..., date, date]: positive if the second sample's excess of fish lies just above the first's.

    Each sample's excess is scaled to one size, so that a small or a clustered catch weighs no more than another.
    """
    excess = counts / counts.sum(axis=-1, keepdims=True) - _usual_shares(counts)[..., None, :]
    excess /= np.sqrt(usual + _RARE * usual.max())
    excess /= np.maximum(np.linalg.norm(excess, axis=-1, keepdims=True), 1e-6)  # equal samples have none
    bins = np.arange(len(usual))
    length_sd = np.sqrt(usual @ (bins - usual @ bins) ** 2)
    just_above = _just_beyond(bins, max(_REACH * length_sd, _LEAST_REACH))
    return np.asarray(excess @ just_above @ excess.swapaxes(-1, -2))


def _weights_of_pairs(years: np.ndarray) -> np.ndarray:
    """[weighting, date, date]: by which sample is later in the cycle of the year, and by which is next in time."""
    in_the_year = np.sin(2 * np.pi * (years - years[:, None]))
    return np.array([in_the_year, _just_beyond(years, float(np.median(np.diff(years))))])


def _just_beyond(places: np.ndarray, reach: float) -> np.ndarray:
    """[from, to]: highest where the second place lies `reach` beyond the first, and lowest where it lies before."""
    ahead = (places - places[:, None]) / reach
    return np.asarray(ahead * np.exp(-(ahead**2) / 2))


def _chance_of_differences(counts: np.ndarray) -> float:
    """Pearson's test that the samples are of one population. Shares and raised numbers have none."""
    counts = counts[:, counts.any(axis=0)]
    if (counts % 1).any() or counts.shape[1] < 2:
        return np.nan
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return float(chdtrc((len(counts) - 1) * (counts.shape[1] - 1), np.sum((counts - expected) ** 2 / expected)))
