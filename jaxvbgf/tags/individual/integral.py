"""The deviance of each animal's lengths, with its Linf and its age at release integrated out, in JAX.

This is the model of Laslett, Eveson and Polacheck (2002). Given its age, an animal's lengths are jointly normal, so
only the age needs quadrature. Their ages are log-normal; here either tail may be longer, or cut short.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.runtime.elementary import exp, expm1, log
from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.summed.growth import OF_THE_CURVE, Form, Growth, Origin
from jaxvbgf.summed.part import Scored, by_scores

_LOG_AGES = (-6.0, 6.0)  # the range in which the quadrature looks
_ZOOMS, _NODES_OF_A_ZOOM, _NODES = 3, 14, 32
_NEGLIGIBLE = 26.0  # deviance above an animal's least


class Histories(NamedTuple):
    """An animal's first capture is its release. Padding repeats that, and is not `seen`."""

    times: np.ndarray  # [capture, animal]
    lengths: np.ndarray  # 0 where it is not seen
    seen: np.ndarray
    age: np.ndarray  # [animal], at release; 0 if it is not `known`
    known: np.ndarray
    form: Form


class Animals(NamedTuple):
    """The coordinates that follow the curve's. All are logarithms."""

    linf_cv: Array
    error: Array
    median_age: Array
    age_spread: Array
    young_cut: Array
    old_cut: Array


class _Sums(NamedTuple):
    """[animal], over its captures. The share of its Linf that it has at one is `grown + left·h`, with h at release."""

    grown_grown: Array
    grown_left: Array
    left_left: Array
    grown_length: Array
    left_length: Array
    squares: Array
    captures: Array
    known_age: Array  # on the seasonal clock, since length 0
    linf: Array
    rate: Array

    @classmethod
    def of(cls, growth: Growth, histories: Histories) -> "_Sums":
        """A t0 that is a time counts from each animal's birth. With aged fish, all are born on the birthday."""
        is_time, born = histories.form.origin == Origin.TIME, histories.times[0] - histories.age
        others = jnp.stack([born + jnp.where(is_time, growth.origin, 0), jnp.zeros_like(born)])
        every = computed_once(growth.reading(jnp.concatenate([histories.times, others])))
        readings, (at_birth, at_0), lengths = every[:-2], every[-2:], histories.lengths
        known_age = readings[0] - at_birth - jnp.where(is_time, 0, growth.zero - at_0)
        grown = -expm1(-growth.rate * (readings - readings[0])) * histories.seen
        left = (1 - grown) * histories.seen
        pairs = [(grown, grown), (grown, left), (left, left), (grown, lengths), (left, lengths), (lengths, lengths)]
        sums = (computed_once(jnp.sum(u * v, axis=0)) for u, v in pairs)
        known_age = jnp.where(histories.known > 0, known_age, 1)
        return cls(*sums, histories.seen.sum(axis=0), known_age, growth.linf, growth.rate)  # type: ignore[call-arg]


def _of_lengths(age: Array, sums: _Sums, animals: Animals) -> Array:
    """Their deviance, given the age at release."""
    h, error = -expm1(-sums.rate * age), exp(2 * animals.error)
    size = sums.grown_grown + h * (2 * sums.grown_left + h * sums.left_left)
    along = sums.grown_length + h * sums.left_length
    own_linf, variance = along / size, error + (sums.linf * exp(animals.linf_cv)) ** 2 * size
    misfit = (sums.squares - along * own_linf) / error + (own_linf - sums.linf) ** 2 * size / variance
    return sums.captures * math.log(2 * math.pi) + (sums.captures - 1) * 2 * animals.error + log(variance) + misfit


def of_log_age(log_age: Array, animals: Animals) -> Array:
    """−2·ln of its density: the sinh-arcsinh law of Jones and Pewsey (2009), which is normal if both cuts are 1."""
    y = (log_age - animals.median_age) * exp(-animals.age_spread)
    hypotenuse = jnp.sqrt(1 + y * y)
    angle, young, old = jnp.sign(y) * log(jnp.abs(y) + hypotenuse), exp(animals.young_cut), exp(animals.old_cut)
    up, down = exp(old * angle), exp(-young * angle)
    slope = (old * up + young * down) / ((old + young) * hypotenuse)
    return ((up - down) / (old + young)) ** 2 + math.log(2 * math.pi) + 2 * (animals.age_spread - log(slope))


def _where_it_matters(deviance: Callable[[Array], Array], animals: int) -> tuple[Array, Array]:
    """The lowest log age of each animal, and the width of its range. Each look narrows that of the last."""
    places = np.linspace(0, 1, _NODES_OF_A_ZOOM)[:, None]

    def zoom(_: int, interval: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = interval
        values = computed_once(deviance(low + width * places))
        matters = values <= values.min(axis=0) + _NEGLIGIBLE
        first = jnp.maximum(jnp.where(matters, places, 1).min(axis=0) - places[1], 0)
        last = jnp.minimum(jnp.where(matters, places, 0).max(axis=0) + places[1], 1)
        return low + width * first, width * (last - first)

    return lax.fori_loop(0, _ZOOMS, zoom, (jnp.full(animals, _LOG_AGES[0]), jnp.full(animals, np.ptp(_LOG_AGES))))


def _at_nodes(x: Sequence[Array], histories: Histories) -> tuple[Array, Array, Array]:
    """[node, animal]: log ages, and the deviance of those and the lengths together, with the nodes' weights in it.

    Last is each animal's deviance at its known age.
    """
    sums, animals = _Sums.of(Growth.of(x, histories.form), histories), Animals(*x[OF_THE_CURVE:])

    def joint(sums: _Sums, animals: Animals, log_age: Array) -> Array:
        return _of_lengths(exp(log_age), sums, animals) + of_log_age(log_age, animals)

    low, width = _where_it_matters(functools.partial(joint, *lax.stop_gradient((sums, animals))), len(histories.age))
    log_ages = low + width * (np.arange(_NODES)[:, None] + 0.5) / _NODES
    values = computed_once(joint(sums, animals, log_ages) - 2 * log(width / _NODES))
    return log_ages, values, _of_lengths(sums.known_age, sums, animals)


def terms(x: Sequence[Array], histories: Histories) -> Array:
    """[animal]. The coordinates may be given for each animal."""
    _, values, at_known_age = _at_nodes(list(x), histories)
    least = lax.stop_gradient(values.min(axis=0))
    return jnp.where(histories.known > 0, at_known_age, least - 2 * log(exp((least - values) / 2).sum(axis=0)))


def scoring(x: Array, histories: Histories, drawn: Mapping[str, Array]) -> Scored:
    return by_scores(terms, x, histories, drawn["copies"])


def likeliest_ages(x: Array, histories: Histories) -> Array:
    """[animal]: at release, in years of the clock since length 0, as if none were known."""
    log_ages, values, _ = _at_nodes(list(x), histories)
    weights = exp((values.min(axis=0) - values) / 2)
    return exp(jnp.sum(weights * log_ages, axis=0) / weights.sum(axis=0))
