"""How lengths scatter about their own curve: an error model, perhaps with a linear SD or with Student's tails."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from jaxvbgf.ages.likelihoods.base import ErrorModel, Values
from jaxvbgf.ages.likelihoods.catalogue import LINEAR, get_error
from jaxvbgf.models.base import Parameter
from jaxvbgf.runtime.elementary import exp, log

DEGREES = 4  # of freedom, of Student's t
# Of the SD at the mean length. Without a floor, a curve through the one youngest fish has an infinite likelihood.
LEAST_SPREAD = 0.02
SD_AND_CV = "sd and cv"
_AGED_SD = Parameter("aged_sd", "the constant part of the SD of length at age", 0, positive=True)
_AGED_CV = Parameter("aged_cv", "its part in proportion to length", 0.001, 1, positive=True)
_AGED_SD_FALL = Parameter("aged_sd_fall", "share of that by which the SD falls from there to a length of 0")
_AT_THE_LIMIT = 1e-3  # the rank of a fish whose rounded length is its limit


class Limits(NamedTuple):
    """The minimum lengths of some fish."""

    response: np.ndarray  # on the error model's scale
    root_weight: np.ndarray  # of each such fish, which divides its SD; 0 where there is no limit

    @classmethod
    def of(cls, min_length: np.ndarray, weight: np.ndarray, error: ErrorModel) -> "Limits":
        has_one = min_length > 0 if error.positive else np.isfinite(min_length)
        return cls(error.response(np.where(has_one, min_length, 1.0)), np.sqrt(weight) * has_one)

    def take(self, rows: np.ndarray) -> "Limits":
        return Limits(self.response[rows], self.root_weight[rows])

    def margins(self, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
        """How many SDs each mean is above its limit. `sds` are for a weight of 1."""
        return np.where(self.root_weight > 0, (means - self.response) * self.root_weight / sds, np.inf)


@dataclass(frozen=True)
class Scatter:
    """Its coordinates, the *scale*, are ln σ and then any slope, or the logarithm of any CV.

    A linear SD is σ at the `centre`, the mean of all the lengths, and falls by the slope times σ from there to 0.
    `with_cv`, the variance is σ² and a part in proportion to the mean squared.
    """

    error: ErrorModel
    linear: bool = False
    robust: bool = False
    with_cv: bool = False

    @classmethod
    def named(cls, name: "str | ErrorModel | None", *, robust: bool = False) -> "Scatter":
        """With no name, it has both a constant SD and a CV."""
        is_normal = name is None or (isinstance(name, str) and name in (LINEAR, SD_AND_CV))
        error = get_error("normal" if is_normal else name)  # type: ignore[arg-type]
        return cls(error, name == LINEAR, robust, is_normal and name != LINEAR)

    @property
    def name(self) -> str:
        return LINEAR if self.linear else SD_AND_CV if self.with_cv else self.error.name

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Its coordinates, as a joint fit names them."""
        if self.with_cv:
            return _AGED_SD, _AGED_CV
        if self.linear:
            return replace(_AGED_SD, meaning="SD of length at age, at the mean length"), _AGED_SD_FALL
        name = {"normal": "aged_sd", "cv": "aged_cv"}.get(self.error.name, "aged_sigma")
        return (Parameter(name, f"spread of length at age, under {self.error.description}", 0, positive=True),)

    @property
    def has_constant_spread(self) -> bool:
        return self.size == 1 and self.error.constant_spread

    @property
    def description(self) -> str:
        """Completes "fitted with ..."."""
        spread = "an SD linear in the mean length" if self.linear else self.error.description
        if self.with_cv:
            spread = "a variance of aged_sd² + (aged_cv·mean)²"
        if not self.robust:
            return spread
        tails = f"Student's t errors of {DEGREES} degrees of freedom"
        return tails if self.name == "normal" else f"{tails}, scaled as under {spread}"

    @property
    def size(self) -> int:
        return 2 if self.linear or self.with_cv else 1

    @property
    def constant(self) -> float:
        """−2·ln of the standard density at 0."""
        return -2 * math.log(3 / 8) if self.robust else math.log(2 * math.pi)

    def spread(self, mean: Values, scale: Sequence[Values], centre: float | Values) -> Values:
        """The SD over σ, at an expected response."""
        if self.size == 1:
            return self.error.spread(mean)
        xp = jnp if isinstance(mean, Array) else np
        if self.with_cv:
            return xp.sqrt(1 + xp.exp(2 * (scale[1] - scale[0])) * mean**2)
        line = 1 + scale[1] * (mean / centre - 1)
        return xp.where(line < LEAST_SPREAD, LEAST_SPREAD, line)

    def deviates(self, normals: np.ndarray) -> np.ndarray:
        """Standard ones of the same ranks. Student's quantile has a closed form at four degrees of freedom."""
        if not self.robust:
            return normals
        from scipy.special import ndtr

        root = 2 * np.sqrt(ndtr(normals) * ndtr(-normals)).clip(None, 0.5)
        return np.sign(normals) * 2 * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0))

    def normal_scores(
        self, deviates: np.ndarray, margins: np.ndarray | float, least: float = _AT_THE_LIMIT
    ) -> np.ndarray:
        """Normal ones of the same ranks, among deviates that were kept for being above −`margins`."""
        from scipy.special import ndtri_exp

        among_the_kept = self._log_chance_below(-deviates) - self._log_chance_below(margins)
        return np.asarray(-ndtri_exp(np.minimum(among_the_kept, -least)))

    def deviates_above(self, normals: np.ndarray, margins: np.ndarray) -> np.ndarray:
        """Standard ones that are above −`margins`, of the same ranks as the normals."""
        from scipy.special import log_ndtr, ndtri_exp

        return self.deviates(-ndtri_exp(log_ndtr(-normals) + self._log_chance_below(margins)))

    def _log_chance_below(self, deviates: np.ndarray | float) -> np.ndarray:
        from scipy.special import log_ndtr, stdtr

        return np.asarray(np.log(stdtr(DEGREES, deviates)) if self.robust else log_ndtr(deviates))

    # In kernels

    def response(self, length: Array) -> Array:
        """It is NaN where the error model does not allow that length."""
        return self.error.traced_response(jnp.where(length > 0, length, jnp.nan) if self.error.positive else length)

    def log_sd(self, mean: Array, scale: list[Array], centre: Array) -> Array:
        """For a weight of 1."""
        return scale[0] if self.has_constant_spread else scale[0] + log(self.spread(mean, scale, centre))

    @property
    def information_of_log_sd(self) -> float:
        """The expected second derivative of one fish's `misfit` by that."""
        return 2 * DEGREES / (DEGREES + 3) if self.robust else 2

    def log_chance_kept(self, mean: Array, sd: Array, limits: Limits) -> Array:
        """That a fish is no shorter than its limit."""
        margin = (mean - limits.response) * limits.root_weight / sd
        if not self.robust:
            return jnp.where(limits.root_weight > 0, log_ndtr(margin), 0)
        # At four degrees of freedom, Student's law is (1 + s)²·(2 − s)/4. Far below 0, 1 + s must not be a difference.
        squares = DEGREES + margin**2
        s = margin / jnp.sqrt(squares)
        one_plus_s = jnp.where(margin < 0, DEGREES / (squares * (1 + jnp.abs(s))), 1 + s)
        return jnp.where(limits.root_weight > 0, 2 * log(one_plus_s) + log((2 - s) / 4), 0)

    def misfit(self, sd_at: Array, scale: list[Array], squares: Array, fish: Array, centre: Array) -> Array:
        """Half the deviance of so many `fish` with these weighted `squares` about their mean. Robust ones are alike.

        Their SD is that at the response `sd_at`.
        """
        squares, log_sd = squares * exp(-2 * scale[0]), scale[0]
        if not self.has_constant_spread:
            spread = self.spread(sd_at, scale, centre)
            squares, log_sd = squares * (1 / spread**2), log_sd + log(spread)
        if self.robust:
            return fish * (log_sd + (DEGREES + 1) / 2 * log(1 + squares / (DEGREES * jnp.where(fish > 0, fish, 1))))
        return fish * log_sd + squares / 2

    def information_at_one_sd(self, sd_at: Array, scale: list[Array], weight: Array, centre: Array) -> Array:
        """The expected second derivative of `misfit` by the mean, if the SD does not follow that."""
        precision = ((DEGREES + 1) / (DEGREES + 3) if self.robust else 1) * weight * exp(-2 * scale[0])
        return precision if self.has_constant_spread else precision / self.spread(sd_at, scale, centre) ** 2

    def information(self, mean: Array, scale: list[Array], weight: Array, fish: Array, centre: Array) -> Array:
        """The expected second derivative of `misfit` by the mean, where the SD is that at the mean."""
        precision = self.information_at_one_sd(mean, scale, weight, centre)
        if self.has_constant_spread:
            return precision
        spread, slope = jax.jvp(lambda mean: self.spread(mean, scale, centre), (mean,), (jnp.ones_like(mean),))
        return precision + self.information_of_log_sd * fish * (slope / spread) ** 2
