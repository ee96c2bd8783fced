"""Elementary functions as polynomials that XLA can vectorise, accurate to rounding in float32 and in float64.

Its CPU back end calls the C library for each sine, cosine and logarithm, which would cost more
than all the rest of a step.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.runtime.fusion import computed_once, stage

_LN2 = math.log(2)


class _Series(NamedTuple):
    """A power series, and how many terms it needs on its range to be accurate to rounding."""

    coefficients: tuple[float, ...]
    low: float
    high: float
    in_float32: int
    in_float64: int

    def __call__(self, x: Array) -> Array:
        return _polynomial(_economised(self, self.in_float32 if x.dtype == np.float32 else self.in_float64), x)


@functools.cache
def _economised(series: _Series, terms: int) -> list[float]:
    """Shorten a power series for use on its range, by dropping its last Chebyshev terms."""
    rest, domain = np.array(series.coefficients), (series.low, series.high)
    for degree in range(len(rest) - 1, terms - 1, -1):
        wave = np.polynomial.Chebyshev.basis(degree, domain).convert(kind=np.polynomial.Polynomial).coef
        rest = (rest - rest[-1] / wave[-1] * wave)[:-1]
    return rest.tolist()


_SIN = _Series(tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(12)), 0, 0.25, 5, 8)
_COS = _Series(tuple((-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(12)), 0, 0.25, 5, 9)
_EXP = _Series(tuple(1 / math.factorial(k + 2) for k in range(14)), -_LN2 / 2, _LN2 / 2, 5, 11)
_ATANH = _Series(tuple(2 / (2 * k + 1) for k in range(13)), 0, 0.0295, 4, 8)


def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Estrin's scheme: its short chains of dependent operations keep the processor busy."""
    terms: list = list(coefficients)
    while len(terms) > 1:
        terms = [terms[i] + terms[i + 1] * x if i + 1 < len(terms) else terms[i] for i in range(0, len(terms), 2)]
        x = x * x
    return terms[0]


def half_turn(z: Array) -> tuple[Array, Array]:
    """sin(πz) and cos(πz), for |z| ≤ 1/2."""
    return z * _SIN(z * z), _COS(z * z)


def turn(v: Array) -> tuple[Array, Array]:
    """sin(2πv) and cos(2πv), for any v."""
    sin, cos = map(stage, half_turn(v - lax.round(v, lax.RoundingMethod.TO_NEAREST_EVEN)))
    return 2 * sin * cos, 1 - 2 * sin * sin


def _whole_numbers_like(x: Array) -> np.dtype:
    """The integers that have as many bits."""
    return np.dtype(f"int{8 * x.dtype.itemsize}")


def _power_of_two(exponent: Array) -> Array:
    """For a whole exponent within the range of the floats. The sum leaves it, with its bias, in the lowest bits."""
    floats = np.finfo(exponent.dtype)
    biased = lax.stop_gradient(exponent) + (2.0**floats.nmant + floats.maxexp - 1)
    return lax.bitcast_convert_type(
        lax.bitcast_convert_type(biased, _whole_numbers_like(biased)) << floats.nmant, exponent.dtype
    )


def within(x: Array, low: float, high: float) -> Array:
    """As `jnp.clip`, NaN included, in two instructions where that takes a dozen."""
    x = jnp.where(x < low, low, x)
    return jnp.where(x > high, high, x)


def saturate(rate: Array, g: Array) -> tuple[Array, Array, Array]:
    """h = (1 − exp(−rate·g))/rate, which is g at rate 0, with its derivatives by rate and by g."""
    z = -rate * g
    largest = 80 if z.dtype == np.float32 else 700  # exponent that cannot overflow
    z = within(z, -largest, largest)
    octave = lax.round(z * (1 / _LN2), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = z - octave * _LN2
    second = stage(_EXP(r))  # (exp(r) − 1 − r)/r²
    first = 1 + r * second
    decay = _power_of_two(octave) * (1 + r * first)
    per_rate = 1 / jnp.where(rate == 0, 1, rate)
    small = octave == 0
    h = jnp.where(small, g * first, (1 - decay) * per_rate)
    return h, jnp.where(small, g * g * (second - first), (g * decay - h) * per_rate), decay


@jax.custom_jvp
@jax.jit
def exp(x: Array) -> Array:
    """It levels off short of overflow. All its derivatives share the one value, as those of `expm1` do."""
    return computed_once(saturate(jnp.ones((), x.dtype), -x)[2])


@jax.custom_jvp
@jax.jit
def expm1(x: Array) -> Array:
    return computed_once(-saturate(jnp.ones((), x.dtype), -x)[0])


exp.defjvp(lambda primals, tangents: (value := exp(*primals), value * tangents[0]))
expm1.defjvp(lambda primals, tangents: (value := expm1(*primals), (value + 1) * tangents[0]))


def unsaturate(rate: Array, h: Array) -> Array:
    """The g at which `saturate` gives h: infinite at the asymptote, and NaN beyond it."""
    return jnp.where(rate == 0, h, -jnp.log1p(-rate * h) / rate)


def _octave_and_mantissa(x: Array) -> tuple[Array, Array]:
    """x as a power of two times a number from √½ to √2."""
    integers, digits = _whole_numbers_like(x), np.finfo(x.dtype).nmant
    bits = lax.bitcast_convert_type(x, integers)
    octave = (bits - np.array(math.sqrt(0.5), x.dtype).view(integers)) >> digits
    return octave.astype(np.int32).astype(x.dtype), lax.bitcast_convert_type(bits - (octave << digits), x.dtype)


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """The natural logarithm of a positive, normal number."""
    octave, mantissa = _octave_and_mantissa(x)
    s = (mantissa - 1) / (mantissa + 1)
    return octave * _LN2 + s * _ATANH(s * s)


log.defjvps(lambda tangent, _, x: tangent * (1 / x))


def log_ratio(v: Array) -> Array:
    """−ln(1 − v)/v, which is 1 at v = 0, for v below 1."""
    octave, mantissa = _octave_and_mantissa(1 - v)
    per_sum = 1 / (mantissa + 1)
    s = (mantissa - 1) * per_sum
    series, small = _ATANH(s * s), octave == 0  # there s is −v·per_sum, and v cancels
    return jnp.where(small, series * per_sum, -(octave * _LN2 + s * series) / jnp.where(small, 1, v))


@functools.cache
def _quantile_series() -> list[float]:
    """The normal quantile of p over 2p − 1, as a polynomial in z = 36/(w + 12) − 2, where w = −ln(4p(1 − p)).

    So written, it is smooth enough for one polynomial to serve from the median (z = 1) out to p = 2⁻⁵³ (z > −1.25).
    """
    from scipy.special import ndtri

    def ratio(z: np.ndarray) -> np.ndarray:
        w = 36 / (z + 2) - 12
        centred = np.sqrt(-np.expm1(-w))
        return -ndtri(np.exp(-w) / (2 + 2 * centred)) / centred

    series = np.polynomial.Chebyshev.interpolate(ratio, 31, (-1.25, 1))
    return np.real(series.convert(kind=np.polynomial.Polynomial).coef).tolist()


def normal_quantile(p: Array) -> Array:
    """The inverse of the standard normal distribution function, to 1e-12, for p from 2⁻⁵³ to 1 − 2⁻⁵³."""
    return (2 * p - 1) * _polynomial(_quantile_series(), 36 / (12 - log(4 * p * (1 - p))) - 2)


@functools.cache
def _tail_series() -> list[float]:
    """The normal law's tail beyond z over its density there, as a polynomial in v = (4 − z)/(4 + z)."""
    from scipy.special import erfcx

    def ratio(v: np.ndarray) -> np.ndarray:
        return math.sqrt(math.pi / 2) * erfcx(4 * (1 - v) / (1 + v) / math.sqrt(2))

    series = np.polynomial.Chebyshev.interpolate(ratio, 15, (-0.6, 1))
    return np.real(series.convert(kind=np.polynomial.Polynomial).coef).tolist()


@jax.custom_jvp
def normal_law(z: Array) -> tuple[Array, Array]:
    """The standard normal distribution function, to 1e-12, and its density. They level off beyond 16."""
    far = within(jnp.abs(z), 0, 16)
    density = computed_once(exp(-far * far / 2) * (1 / math.sqrt(2 * math.pi)))
    tail = density * _polynomial(_tail_series(), (4 - far) / (4 + far))
    return computed_once(jnp.where(z > 0, 1 - tail, tail)), density


@normal_law.defjvp
def _slopes_of_normal_law(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (z,), (change,) = primals, tangents
    below, density = normal_law(z)
    return (below, density), (density * change, -z * density * change)


@jax.jit
def log_gamma(x: Array) -> Array:
    """ln Γ of a positive number, to 1e-10: Stirling's series, six steps further up."""
    far = x + 6
    series = _polynomial((1 / 12, -1 / 360, 1 / 1260, -1 / 1680), 1 / (far * far)) / far
    steps = x * (x + 1) * (x + 2) * (x + 3) * (x + 4) * (x + 5)
    return (far - 0.5) * log(far) - far + math.log(2 * math.pi) / 2 + series - log(steps)
