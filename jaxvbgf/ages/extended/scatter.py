"""How lengths scatter about their own curve: an error model, perhaps with a linear SD or with Student's tails."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.ages.likelihoods.base import ErrorModel, Values
from jaxvbgf.ages.likelihoods.catalogue import LINEAR
from jaxvbgf.runtime.elementary import exp, log

DEGREES = 4  # of freedom, of Student's t
# Of the SD at the mean length. Without a floor, a curve through the one youngest fish has an infinite likelihood.
LEAST_SPREAD = 0.02


@dataclass(frozen=True)
class Scatter:
    """Its coordinates, the *scale*, are ln σ and any slope.

    A linear SD is σ at the `centre`, the mean of all the lengths, and falls by the slope times σ from there to 0.
    """

    error: ErrorModel
    linear: bool = False
    robust: bool = False

    @property
    def name(self) -> str:
        return LINEAR if self.linear else self.error.name

    @property
    def description(self) -> str:
        """Completes "fitted with ..."."""
        spread = "an SD linear in the mean length" if self.linear else self.error.description
        if not self.robust:
            return spread
        tails = f"Student's t errors of {DEGREES} degrees of freedom"
        return tails if self.name == "normal" else f"{tails}, scaled as under {spread}"

    @property
    def size(self) -> int:
        return 1 + self.linear

    @property
    def constant(self) -> float:
        """−2·ln of the standard density at 0."""
        return -2 * math.log(3 / 8) if self.robust else math.log(2 * math.pi)

    def spread(self, mean: Values, slope: Values, centre: float | Values) -> Values:
        """The SD over σ, at an expected response."""
        if not self.linear:
            return self.error.spread(mean)
        line = 1 + slope * (mean / centre - 1)
        return (jnp if isinstance(line, Array) else np).where(line < LEAST_SPREAD, LEAST_SPREAD, line)  # type: ignore[return-value]

    def deviates(self, normals: np.ndarray) -> np.ndarray:
        """Standard ones of the same ranks. Student's quantile has a closed form at four degrees of freedom."""
        if not self.robust:
            return normals
        from scipy.special import ndtr

        root = 2 * np.sqrt(ndtr(normals) * ndtr(-normals)).clip(None, 0.5)
        return np.sign(normals) * 2 * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0))

    # In kernels

    def misfit(self, mean: Array, scale: list[Array], squares: Array, fish: Array, centre: Array) -> Array:
        """Half the deviance of so many `fish` with these weighted `squares` about the mean. Robust ones are alike."""
        squares, log_sd = squares * exp(-2 * scale[0]), scale[0]
        if self.linear or not self.error.constant_spread:
            spread = self.spread(mean, scale[-1], centre)
            squares, log_sd = squares * (1 / spread**2), log_sd + log(spread)
        if self.robust:
            return fish * (log_sd + (DEGREES + 1) / 2 * log(1 + squares / (DEGREES * jnp.maximum(fish, 1))))
        return fish * log_sd + squares / 2

    def information(self, mean: Array, scale: list[Array], weight: Array, fish: Array, centre: Array) -> Array:
        """The expected second derivative of `misfit` by the mean."""
        of_mean, of_spread = ((DEGREES + 1) / (DEGREES + 3), DEGREES / (DEGREES + 3)) if self.robust else (1, 1)
        precision = of_mean * weight * exp(-2 * scale[0])
        if self.error.constant_spread and not self.linear:
            return precision
        spread, slope = jax.jvp(lambda mean: self.spread(mean, scale[-1], centre), (mean,), (jnp.ones_like(mean),))
        return (precision + 2 * of_spread * fish * slope**2) / spread**2
