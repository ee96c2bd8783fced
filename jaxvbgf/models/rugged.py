"""What a model can tell the search about an RSS with many optima. These classes are for a model with none to tell.

Points are rows, [fit, coordinate].
"""

from typing import TypeVar

import numpy as np
from jax import Array

Values = TypeVar("Values", Array, np.ndarray)


class Restarts:
    """Where to start again from an optimum, to find a better one close beside it."""

    def around(self, x: np.ndarray) -> np.ndarray:
        """Points [fit, start, coordinate] around each point. Rows with a NaN are passed over."""
        return np.empty((len(x), 0, x.shape[1]))

    has_likeliest = False

    def likeliest(self, x: Values) -> Values:
        """For each point, the one start most likely to lead to a better optimum. It also runs inside a kernel."""
        raise NotImplementedError


class Staircases:
    """Curves that rise in sudden steps. No fish grows so, yet one can have the lowest RSS."""

    def includes(self, x: np.ndarray) -> np.ndarray:
        """Which points are staircases."""
        return np.zeros(len(x), bool)

    def single_step(self, x: Values) -> Values:
        """Which points reach their asymptote in one step. It also runs inside a kernel."""
        return x.__array_namespace__().zeros(len(x), bool)

    def within_reach(self, x: np.ndarray, t: np.ndarray) -> np.ndarray:
        """Which points lie in a valley that leads to staircases, for the ages [age] that all were fitted to."""
        return np.zeros(len(x), bool)

    def single_step_starts(self, t: np.ndarray) -> np.ndarray | None:
        """Starts, as from `Model.starts`, that lead to curves with a single step."""
        return None
