"""What intervals and tests must allow for when animals were recaptured more than once.

The likelihood takes recaptures as independent. Its optimum is still a sound estimate, but its ratios are too large by
a design effect (Rao and Scott 1981), and whatever is measured between animals rests on few degrees of freedom.
"""

import math

import numpy as np

from jaxvbgf.resampling.percentiles import tails
from jaxvbgf.tags.problem import TagProblem
from jaxvbgf.tags.recaptures import Recaptures

_OF_THE_CURVE = 2  # parameters that the differences between animals must settle: growth, and how it slows


def degrees_of_freedom(animals: Recaptures) -> float:
    """From Kish's effective number of animals, which is smaller if a few of them hold most of the recaptures."""
    sizes = np.bincount(animals.units())
    return max(float(sizes.sum() ** 2 / (sizes @ sizes)) - _OF_THE_CURVE, 1.0)


def variance_shortfall(animals: Recaptures) -> float:
    """By what factor the variance among resamples of the animals is too small, as a variance over n is."""
    return 1 + _OF_THE_CURVE / degrees_of_freedom(animals) if animals.clustered else 1.0


def standard_errors(animals: Recaptures, level: float) -> float:
    """How many standard errors, as measured between the animals, an interval reaches to each side."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom(animals), tails(level)[1])) * math.sqrt(variance_shortfall(animals))


def expanded(animals: Recaptures, level: float) -> float:
    """The share of the replicates that an interval must hold to have a confidence of `level` (Hesterberg 2015)."""
    return min(math.erf(standard_errors(animals, level) / math.sqrt(2)), 1 - 1e-12) if animals.clustered else level


def log_densities(problem: TagProblem, point: np.ndarray, animals: Recaptures) -> np.ndarray:
    """Each recapture's part of the log-likelihood."""
    errors, mean = problem.columns(point), problem.increments(point, animals.l1, animals.t1, animals.t2)
    variance = errors["s"] + errors["nu"] * np.maximum(mean, 0) ** 2  # a point holds their squares
    normal = -((animals.increment - mean - errors["m"]) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
    with np.errstate(divide="ignore"):
        return np.logaddexp(np.log1p(-errors["p"]) + normal, np.log(errors["p"] / np.ptp(animals.increment)))


def design_effect(animals: Recaptures, log_ratios: np.ndarray) -> float:
    """The variance of a log-likelihood ratio between animals, over what it would be between independent recaptures.

    `log_ratios` is each recapture's part of that ratio. The result is never below 1.
    """
    deviations = log_ratios - log_ratios.mean()
    of_animals, of_rows = np.bincount(animals.units(), deviations), float(deviations @ deviations)
    return max(float(of_animals @ of_animals) / of_rows, 1.0) if of_rows > 0 else 1.0
