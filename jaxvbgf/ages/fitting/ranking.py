"""Rank models by AICc, each at its best regular optimum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxvbgf.ages.fitting.conditions import best_regular
from jaxvbgf.ages.fitting.evidence import NOISELESS
from jaxvbgf.ages.fitting.fitted import Fitted
from jaxvbgf.fitting.criteria import small_sample_penalty

# Added for each parameter of a model with too few fish or units for AICc, so that it ranks last, by simplicity.
_UNRANKABLE = 1e9
_IRREGULAR = 1e200  # above any criterion


class Ranked(NamedTuple):
    fitted: Fitted  # at its best regular optimum, or if it has none, at its best
    criterion: np.ndarray  # AICc; inf where it has no regular optimum


def ranked(fitted: Fitted) -> Ranked:
    """Curves that fit to within rounding error count as equally good, so that the simplest wins."""
    rows = best_regular(fitted)
    regular = fitted.at(np.where(rows < 0, fitted.optima.first, rows))
    with np.errstate(all="ignore"):
        rounding = np.maximum(NOISELESS * fitted.groups.magnitude / np.maximum(regular.rss, 1e-300), 1)
        penalty = small_sample_penalty(regular.scatter.size, regular.scatter.df)
        criterion = regular.aic + fitted.groups.n * np.log(rounding)
    criterion += np.where(np.isfinite(penalty), penalty, _UNRANKABLE * (1 + fitted.problem.free))
    return Ranked(regular, np.where((rows < 0) | np.isnan(criterion), np.inf, criterion))


def best_model(ranks: Sequence[Ranked]) -> np.ndarray:
    """[data set]: its place among the models. If none has a regular optimum, it is the first that has any."""
    criteria = [np.where(np.isnan(rank.fitted.rss), np.inf, np.minimum(rank.criterion, _IRREGULAR)) for rank in ranks]
    return np.argmin(criteria, axis=0)


def differences(fits: Sequence[Fitted]) -> np.ndarray:
    """[model, data set]: how far its criterion is above the lowest. It is inf for a model that cannot be ranked."""
    criteria = np.array([ranked(fitted).criterion for fitted in fits])
    lowest = criteria.min(axis=0)
    delta = criteria - np.where(np.isfinite(lowest), lowest, 0)
    return np.where(delta > _UNRANKABLE / 2, np.inf, delta)
