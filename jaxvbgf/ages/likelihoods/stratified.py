"""Fish that were chosen for ageing by length class. Each stands for the measured fish of its class.

The fit maximises a likelihood in which each fish counts that often, scaled so that the counts sum to the aged
fish. That estimates the curve of all the measured fish, but is no true likelihood: its curvature overstates what
is known. `two_phase_variance` gives what is needed to put that right.
"""

from dataclasses import dataclass

import numpy as np

from jaxvbgf.ages.likelihoods.likelihood import Likelihood


@dataclass(frozen=True)
class LengthStratified(Likelihood):
    """It takes neither weights nor a random effect."""

    design = "length_bins"
    random_sample = takes_random_effect = true_likelihood = False

    def allowance_in_words(self, sampling: str) -> str:
        return (
            "Each aged fish was weighted by the number measured in its length class over the number aged in it. "
            "Standard errors and the penalty of AIC come from the variance of this two-phase design."
        )


def two_phase_variance(scores: np.ndarray, count: np.ndarray, stratum: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The variance of Σ count·score over fish [fish, score], from measuring some fish and then ageing some of those.

    `measured` is the number measured in each fish's class.
    """
    _, stratum, aged = np.unique(stratum, return_inverse=True, return_counts=True)
    means = np.array([np.bincount(stratum, column) for column in scores.T]).T / aged[:, None]
    share, deviations = aged[stratum] / measured, scores - means[stratum]
    of_measuring = scores.T @ (scores * (count**2 * share)[:, None])
    weight = count**2 * (1 - share) * aged[stratum] / np.maximum(aged[stratum] - 1, 1)
    return of_measuring + deviations.T @ (deviations * weight[:, None])
