"""Elementary functions as polynomials that XLA can vectorise, accurate to rounding in float64.

Its CPU back end calls the C library for each float64 sine, cosine and logarithm, which would cost more
than all the rest of a step.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.runtime.fusion import stage

_LN2 = math.log(2)


def _economised(series: Sequence[float], low: float, high: float, terms: int) -> list[float]:
    """Shorten a power series for use on [low, high], by dropping its last Chebyshev terms."""
    rest = np.array(series)
    for degree in range(len(series) - 1, terms - 1, -1):
        wave = np.polynomial.Chebyshev.basis(degree, (low, high)).convert(kind=np.polynomial.Polynomial).coef
        rest = (rest - rest[-1] / wave[-1] * wave)[:-1]
    return rest.tolist()


_SIN = _economised([(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(12)], 0, 0.25, 8)
_COS = _economised([(-1) ** k * math.pi ** (2 * k) / math.factorial(2 * k) for k in range(12)], 0, 0.25, 9)
_EXP = _economised([1 / math.factorial(k + 2) for k in range(14)], -_LN2 / 2, _LN2 / 2, 11)
_ATANH = _economised([2 / (2 * k + 1) for k in range(13)], 0, 0.0295, 8)


def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Estrin's scheme: its short chains of dependent operations keep the processor busy."""
    terms: list = list(coefficients)
    while len(terms) > 1:
        terms = [terms[i] + terms[i + 1] * x if i + 1 < len(terms) else terms[i] for i in range(0, len(terms), 2)]
        x = x * x
    return terms[0]


def half_turn(z: Array) -> tuple[Array, Array]:
    """sin(πz) and cos(πz), for |z| ≤ 1/2."""
    return z * _polynomial(_SIN, z * z), _polynomial(_COS, z * z)


def turn(v: Array) -> tuple[Array, Array]:
    """sin(2πv) and cos(2πv), for any v."""
    sin, cos = map(stage, half_turn(v - lax.round(v, lax.RoundingMethod.TO_NEAREST_EVEN)))
    return 2 * sin * cos, 1 - 2 * sin * sin


def saturate(rate: Array, g: Array) -> tuple[Array, Array, Array]:
    """h = (1 − exp(−rate·g))/rate, which is g at rate 0, with its derivatives by rate and by g."""
    z = jnp.clip(-rate * g, -700, 700)
    octave = lax.round(z * (1 / _LN2), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = z - octave * _LN2
    second = stage(_polynomial(_EXP, r))  # (exp(r) − 1 − r)/r²
    first = 1 + r * second
    bits = lax.bitcast_convert_type(lax.stop_gradient(octave) + (2.0**52 + 1023), jnp.int64)
    decay = lax.bitcast_convert_type(bits << 52, jnp.float64) * (1 + r * first)
    per_rate = 1 / jnp.where(rate == 0, 1, rate)
    near = octave == 0
    h = jnp.where(near, g * first, (1 - decay) * per_rate)
    return h, jnp.where(near, g * g * (second - first), (g * decay - h) * per_rate), decay


def unsaturate(rate: Array, h: Array) -> Array:
    """The g at which `saturate` gives h: infinite at the asymptote, and NaN beyond it."""
    return jnp.where(rate == 0, h, -jnp.log1p(-rate * h) / rate)


@jax.custom_jvp
def log(x: Array) -> Array:
    """The natural logarithm of a positive, normal number."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    octave = (bits - np.float64(math.sqrt(0.5)).view(np.int64)) >> 52
    mantissa = lax.bitcast_convert_type(bits - (octave << 52), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    return octave.astype(jnp.int32) * _LN2 + s * _polynomial(_ATANH, s * s)


log.defjvps(lambda tangent, _, x: tangent * (1 / x))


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
