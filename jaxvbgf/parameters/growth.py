"""The paper's three curves as one, in JAX.

Its coordinates are ln Linf, the logarithm of K or Kpr, an origin, ts, and C or NGT. Which curve and which origin they
are of is data, so that one compiled kernel serves all. Time counts from the birthday, or else from 1 January.
"""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.models.bertalanffy import last_root
from jaxvbgf.runtime.elementary import exp, expm1, half_turn, saturate, within
from jaxvbgf.runtime.fusion import computed_once

LINF, RATE, ORIGIN, TS, DEPTH = range(OF_THE_CURVE := 5)
NEVER = 1e30  # the age at which a fish has reached Linf

Curve = Callable[[Array], tuple[Array, list[Array]]]  # from times to lengths, and to their slopes by some coordinates


class Zero(IntEnum):
    """How a point says where the curve has length 0."""

    READING = 0  # of the seasonal clock. It is smooth even where growth stops, and so is the best to fit.
    T0 = 1  # as the model defines it, which for pauly is an adjusted age
    TIME = 2


class Form(NamedTuple):
    stops: np.ndarray  # whether the curve is pauly. Typical is somers with C at 0.
    per_season: np.ndarray  # whether its rate is Kpr, and not the K of a whole year
    origin: np.ndarray  # a `Zero`


class _Clock(NamedTuple):
    """The seasonal clock at some times."""

    reading: Array
    speed: Array  # its slope by time
    by_depth: Array  # and by C or NGT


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

    def _clock(self, time: Array) -> _Clock:
        """Somers' clock is pauly's with no stop, and with a wave of any depth."""
        per_season, depth = 1 / (1 - self.ngt), jnp.where(self.form.stops, 1, self.c)
        middle = self.ts + jnp.floor(time - (self.ts - 0.5))  # of the nearest growing season
        through = (time - middle) * per_season
        z = computed_once(within(through, -0.5, 0.5))
        sin, cos = half_turn(z)
        wave = computed_once(sin * cos * (1 / math.pi))
        speed = jnp.where(jnp.abs(through) < 0.5 + 1e-12, (1 + depth * (2 * cos * cos - 1)) * per_season, 0)
        speed = computed_once(speed)
        return _Clock(middle + z + depth * wave, speed, jnp.where(self.form.stops, speed * z, wave))

    def reading(self, time: Array) -> Array:
        """Of the seasonal clock, which gains 1 a year."""
        return self._clock(time).reading

    @property
    def _stops_before_origin(self) -> Array:
        """Each takes NGT off a real age, to give pauly's t0. Any other origin has none."""
        is_adjusted = (self.form.origin == Zero.T0) & (self.form.stops > 0)
        return jnp.where(is_adjusted, jnp.floor((self.origin - self.ts) / (1 - self.ngt) + 0.5), 0)

    @property
    def zero(self) -> Array:
        """The reading at which length is 0."""
        timed = self.reading(self.origin + self._stops_before_origin * self.ngt)
        return jnp.where(self.form.origin == Zero.READING, self.origin, timed)

    def _with_slopes(self) -> Curve:
        """The curve whose slope at length 0 is 1, with its slopes by the rate, the origin, ts, and C or NGT."""
        stops, is_reading = self._stops_before_origin, self.form.origin == Zero.READING
        start = self._clock(self.origin + stops * self.ngt)
        zero, zero_speed = jnp.where(is_reading, self.origin, start.reading), jnp.where(is_reading, 1, start.speed)
        zero_by_depth = jnp.where(is_reading, 0, start.by_depth + stops * start.speed)
        rate_by_depth = -self.form.per_season * self.form.stops * self.rate / (1 - self.ngt)

        def at(time: Array) -> tuple[Array, list[Array]]:
            clock = self._clock(time)
            length, by_rate, by_age = saturate(self.rate, computed_once(clock.reading - zero))
            by_age, by_rate = computed_once(by_age), computed_once(by_rate)
            by_depth = by_age * (clock.by_depth - zero_by_depth) + by_rate * rate_by_depth
            return computed_once(length), [by_rate, -by_age * zero_speed, by_age * (zero_speed - clock.speed), by_depth]

        return at

    def length(self, clock_age: Array) -> Array:
        """After so much of the clock has passed since length 0."""
        return -self.linf * expm1(-self.rate * clock_age)


def with_slopes(x: Sequence[Array], form: Form, reference_age: np.ndarray, shift: np.ndarray) -> Curve:
    """By each of five coordinates, whose first two are the logarithms of length at an age, and of the rate + `shift`.

    With an age of `NEVER` and no shift, they are the usual five. `ridge.py` says why others are wanted.
    """
    growth = Growth.of(x, form)
    per_year = 1 - form.per_season * growth.ngt
    of_slope_1 = growth._replace(rate=computed_once(growth.rate - shift * per_year))._with_slopes()
    reference, of_reference = of_slope_1(jnp.asarray(reference_age))
    size, relative = (
        computed_once(growth.linf / reference),
        [computed_once(slope / reference) for slope in of_reference],
    )

    def at(time: Array) -> tuple[Array, list[Array]]:
        unscaled, slopes = of_slope_1(time)
        length = size * unscaled
        by_rate, *others = (size * slope - length * same for slope, same in zip(slopes, relative, strict=True))
        return length, [length, by_rate * growth.rate, *others]

    return at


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
    zero, stops, season = growth.zero, growth.form.stops, 1 - growth.ngt
    ts = growth.ts + 0.5 * (growth.c < 0)
    seasons = last_root(zero - ts, jnp.where(stops, 1, jnp.abs(growth.c)))
    t0 = ts + seasons * season
    return zero, t0, jnp.where(jnp.isfinite(t0), t0 + growth.ngt * jnp.floor(seasons + 0.5), t0)
