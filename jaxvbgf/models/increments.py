"""Growth between two dates, for animals whose ages are unknown.

Yearly growth falls in a straight line with length: it is `growth` at the length `anchor`, and less by
1 − exp(−K) for each unit beyond. That is Francis's (1988) form of the von Bertalanffy increment. It is smooth
through K = 0, and with `growth` at 0 the anchor is Linf.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.runtime.elementary import saturate


@dataclass(frozen=True)
class Increments:
    """A curve is (growth, K, the model's seasonal parameters, anchor). Times are decimal years."""

    model: Bertalanffy

    def elapsed(self, t1: Array, t2: Array, *season: Array) -> Array:
        """The time between two dates on the model's clock, which gains exactly 1 a year."""
        return self.model.reading(t2, season) - self.model.reading(t1, season)

    def mean(self, curve: Sequence[Array], l1: Array, t1: Array, t2: Array) -> Array:
        growth, k, *season, anchor = curve
        (in_a_year, _, _), (so_far, _, _) = saturate(k, jnp.ones_like(k)), saturate(k, self.elapsed(t1, t2, *season))
        return (growth / in_a_year - k * (l1 - anchor)) * so_far

    def mean_at(self, l1: Array, t1: Array, t2: Array, *curve: Array) -> Array:
        return self.mean(curve, l1, t1, t2)
