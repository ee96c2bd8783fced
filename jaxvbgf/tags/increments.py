"""Growth between two dates, for animals whose ages are unknown.

Yearly growth falls in a straight line with length: it is `growth` at the length `anchor`, and less by
1 − exp(−K) for each unit beyond. That is Francis's (1988) form of the von Bertalanffy increment. It is smooth
through K = 0, and with `growth` at 0 the anchor is Linf.

The functions are dataclasses because equal ones must share compiled code, and the methods of two objects are
never equal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.runtime.elementary import log, saturate
from jaxvbgf.runtime.fusion import computed_once


def deviance_of_increment(
    increment: Array, mean: Array, s_squared: Array, nu_squared: Array, m: Array, p: Array, reach: Array
) -> Array:
    """Francis's (1988) law: normal about `mean` + m; or with chance p, anywhere in the `reach` of all increments."""
    variance = s_squared + nu_squared * jnp.maximum(mean, 0) ** 2
    log_normal = -((increment - mean - m) ** 2 / variance + log(2 * math.pi * variance)) / 2
    outlier = jnp.where(p > 0, jnp.log(jnp.maximum(p, 1e-300) / reach), -jnp.inf)
    return -2 * jnp.logaddexp(jnp.log1p(-p) + log_normal, outlier)


@dataclass(frozen=True)
class Elapsed:
    """The time between two decimal years on a model's clock, which gains exactly 1 a year."""

    model: Bertalanffy

    def __call__(self, t1: Array, t2: Array, *season: Array) -> Array:
        return self.model.reading(t2, season) - self.model.reading(t1, season)


@dataclass(frozen=True)
class MeanIncrement:
    """The mean growth from length l1. A curve is (growth, K, the model's seasonal parameters, anchor)."""

    model: Bertalanffy

    def __call__(self, l1: Array, t1: Array, t2: Array, *curve: Array) -> Array:
        mean, _ = self.with_slopes(l1, t1, t2, curve)
        return mean

    def with_slopes(self, l1: Array, t1: Array, t2: Array, curve: Sequence[Array]) -> tuple[Array, list[Array]]:
        """The mean, and its derivative by each part of the curve but the anchor."""
        growth, k, *season, anchor = curve
        (first, first_slopes), (last, last_slopes) = self.model.clock(t1, *season), self.model.clock(t2, *season)
        in_a_year, in_a_year_by_k, _ = saturate(k, jnp.ones_like(k))
        per_year = 1 / in_a_year
        at_liberty, at_liberty_by_k, by_clock = saturate(k, computed_once(last - first))
        speed = growth * per_year - k * (l1 - anchor)  # at release, in a year of the clock
        speed_by_k = anchor - l1 - growth * in_a_year_by_k * per_year * per_year
        by_season = [speed * by_clock * (u - v) for u, v in zip(last_slopes, first_slopes, strict=True)]
        by_k = speed_by_k * at_liberty + speed * at_liberty_by_k
        return speed * at_liberty, [at_liberty * per_year, by_k, *by_season]
