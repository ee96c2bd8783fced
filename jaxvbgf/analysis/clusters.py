"""What intervals and tests must allow for when a unit, such as an animal, has several observations.

The likelihood takes observations as independent. Its optimum is still a sound estimate, but its ratios are too large by
a design effect (Rao and Scott 1981), and whatever is measured between units rests on few degrees of freedom.
"""

import math

import numpy as np

from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.samples.observed import Observed

_OF_THE_CURVE = 2  # parameters that the differences between units must settle: growth, and how it slows


def degrees_of_freedom(data: Observed) -> float:
    """From Kish's effective number of units, which is smaller if a few of them hold most of the observations."""
    return freedom_among(np.bincount(data.units()))


def freedom_among(weights: np.ndarray) -> float:
    """Of units that count so much each."""
    return max(float(weights.sum() ** 2 / (weights @ weights)) - _OF_THE_CURVE, 1.0)


def variance_shortfall(data: Observed) -> float:
    """By what factor the variance among resamples of the units is too small, as a variance over n is."""
    return _shortfall(degrees_of_freedom(data)) if data.clustered else 1.0


def _shortfall(df: float) -> float:
    return 1 + _OF_THE_CURVE / df


def standard_errors(data: Observed, level: float) -> float:
    """How many standard errors, as measured between the units, an interval reaches to each side."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom(data), tails(level)[1])) * math.sqrt(variance_shortfall(data))


def expanded(data: Observed, level: float) -> float:
    return expanded_for(degrees_of_freedom(data), level) if data.clustered else level


def expanded_for(df: float, level: float) -> float:
    """The share of the replicates that an interval must hold to have a confidence of `level` (Hesterberg 2015)."""
    from scipy.special import stdtrit

    reach = float(stdtrit(df, tails(level)[1])) * math.sqrt(_shortfall(df))
    return min(math.erf(reach / math.sqrt(2)), 1 - 1e-12)


def design_effect(data: Observed, differences: np.ndarray) -> float:
    """The variance of a difference in deviance between units, over what it would be between independent observations.

    `differences` is each observation's part of that difference. The result is never below 1.
    """
    deviations = differences - differences.mean()
    of_units, of_rows = np.bincount(data.units(), deviations), float(deviations @ deviations)
    return max(float(of_units @ of_units) / of_rows, 1.0) if of_rows > 0 else 1.0
