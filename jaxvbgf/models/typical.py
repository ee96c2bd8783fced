"""The typical von Bertalanffy growth function."""

from collections.abc import Sequence

import numpy as np
from jax import Array

from jaxvbgf.models.base import LINF, K, Ranges, stack
from jaxvbgf.models.bertalanffy import T0, Bertalanffy
from jaxvbgf.runtime.elementary import expm1


class Typical(Bertalanffy):
    name = "typical"
    equation = "Linf·(1 − exp(−K(t − t0)))"
    citation = "Beverton and Holt 1957"
    parameters = (LINF, K, T0)
    never_shrinks = True

    def curve(self, t: Array, *params: Array) -> Array:
        linf, k, t0 = params
        return -linf * expm1(-k * (t - t0))

    def clock(self, t: Array, *season: Array) -> tuple[Array, Sequence[Array]]:
        return t, ()

    def unclock(self, g: Array, *season: Array) -> Array:
        return g

    def starts(self, t: np.ndarray, y: np.ndarray, w: np.ndarray, ranges: Ranges, density: int) -> np.ndarray:
        return stack(self.rates(t, 8 * density, ranges), 0, 0, t[:, :1])


MODEL = Typical()
