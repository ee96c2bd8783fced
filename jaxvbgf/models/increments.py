"""Growth between two dates, for animals whose ages are unknown.

Yearly growth falls in a straight line with length: it is `growth` at the length `anchor`, and less by
1 − exp(−K) for each unit beyond. That is Francis's (1988) form of the von Bertalanffy increment. It is smooth
through K = 0, and with `growth` at 0 the anchor is Linf.

The functions are dataclasses because equal ones must share compiled code, and the methods of two objects are
never equal.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxvbgf.models.bertalanffy import Bertalanffy
from jaxvbgf.runtime.elementary import saturate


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
        growth, k, *season, anchor = curve
        in_a_year, _, _ = saturate(k, jnp.ones_like(k))
        at_liberty, _, _ = saturate(k, Elapsed(self.model)(t1, t2, *season))
        return (growth / in_a_year - k * (l1 - anchor)) * at_liberty
