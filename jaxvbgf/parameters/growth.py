"""The paper's three curves as one, in JAX.

Its coordinates are ln Linf, the logarithm of K or Kpr, an origin, ts, and C or NGT. Which curve and which origin they
are of is data, so that one compiled kernel serves all. Time counts from the birthday, or else from 1 January.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.models import pauly, somers
from jaxvbgf.runtime.elementary import exp, expm1

LINF, RATE, ORIGIN, TS, DEPTH = range(OF_THE_CURVE := 5)


class Zero(IntEnum):
    """How a point says where the curve has length 0."""

    READING = 0  # of the seasonal clock. It is smooth even where growth stops, and so is the best to fit.
    T0 = 1  # as the model defines it, which for pauly is an adjusted age
    TIME = 2


class Form(NamedTuple):
    stops: np.ndarray  # whether the curve is pauly. Typical is somers with C at 0.
    per_season: np.ndarray  # whether its rate is Kpr, and not the K of a whole year
    origin: np.ndarray  # a `Zero`


class Growth(NamedTuple):
    linf: Array
    rate: Array  # K over a whole year
    origin: Array
    ts: Array
    c: Array
    ngt: Array
    form: Form

    @classmethod
    def of(cls, x: Sequence[Array], form: Form) -> Self:
        c, ngt = jnp.where(form.stops, 0, x[DEPTH]), jnp.where(form.stops, x[DEPTH], 0)
        return cls(exp(x[LINF]), exp(x[RATE]) * (1 - form.per_season * ngt), x[ORIGIN], x[TS], c, ngt, form)

    def reading(self, time: Array) -> Array:
        """Of the seasonal clock, which gains 1 a year."""
        stopping, slowing = (
            pauly.MODEL.reading(time, (self.ts, self.ngt)),
            somers.MODEL.reading(time, (self.c, self.ts)),
        )
        return jnp.where(self.form.stops, stopping, slowing)

    @property
    def zero(self) -> Array:
        """The reading at which length is 0."""
        adjusted = (self.form.origin == Zero.T0) & (self.form.stops > 0)
        timed = jnp.where(adjusted, pauly.MODEL.clock_of_t0(self.origin, self.ts, self.ngt), self.reading(self.origin))
        return jnp.where(self.form.origin == Zero.READING, self.origin, timed)

    def length(self, clock_age: Array) -> Array:
        """After so much of the clock has passed since length 0."""
        return -self.linf * expm1(-self.rate * clock_age)


# For `pointwise`. A curve is the five coordinates, and then the fields of its form.


def _growth(curve: Sequence[Array]) -> Growth:
    return Growth.of(curve, Form(*curve[OF_THE_CURVE:]))  # type: ignore[arg-type]


def reading_at(time: Array, *curve: Array) -> Array:
    return _growth(curve).reading(time)


def length_at(time: Array, *curve: Array) -> Array:
    growth = _growth(curve)
    return growth.length(growth.reading(time) - growth.zero)


def zeros(*curve: Array) -> tuple[Array, ...]:
    """The same origin in each of the ways of `Zero`."""
    growth = _growth(curve)
    zero, stops = growth.zero, growth.form.stops
    slowing = somers.MODEL.unclock(zero, jnp.abs(growth.c), growth.ts + 0.5 * (growth.c < 0))
    t0, time = (of(zero, growth.ts, growth.ngt) for of in (pauly.MODEL.t0_of_clock, pauly.MODEL.unclock))
    return zero, jnp.where(stops, t0, slowing), jnp.where(stops, time, slowing)
