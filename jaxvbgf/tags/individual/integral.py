"""The deviance of each animal's lengths, with its Linf and its age at release integrated out, in JAX.

This is the model of Laslett, Eveson and Polacheck (2002). Given its age, an animal's lengths are jointly normal, so
only the age needs quadrature. Their ages are log-normal; here either tail may be longer, or cut short.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxvbgf.parameters.growth import OF_THE_CURVE, Growth
from jaxvbgf.runtime.elementary import exp, log, within
from jaxvbgf.runtime.fusion import computed_once
from jaxvbgf.tags.individual.lengths import Histories, Lengths
from jaxvbgf.tags.individual.nodes import Rule, place_nodes
from jaxvbgf.tags.individual.release_ages import ReleaseAges

_SHOWN_LOG_AGES = (-6.0, 6.0)


class Arrays(NamedTuple):
    histories: Histories
    rule: Rule


class _AtNodes(NamedTuple):
    log_ages: Array  # [animal, node]
    chances: Array  # of the lengths and that age together, over exp(−least/2)
    least: Array  # [animal]: the lowest deviance at any node
    at_known_age: Array  # [animal]: the deviance


def _at_nodes(x: Sequence[Array], arrays: Arrays) -> _AtNodes:
    """The coordinates that follow the curve's are all logarithms."""
    linf_cv, error_sd, _, spread, young_cut, old_cut = (computed_once(exp(one)) for one in x[OF_THE_CURVE:])
    lengths = Lengths.of(Growth.of(x, arrays.histories.form), linf_cv, error_sd, arrays.histories)
    law = ReleaseAges(x[OF_THE_CURVE + 2], spread, young_cut, old_cut)
    angles, weights = place_nodes(law, lengths, arrays.rule)
    at_known_age = lengths.deviance(lengths.known_age)
    law, lengths = jax.tree.map(lambda of_animals: of_animals[..., None], (law, lengths))
    log_ages = law.log_age(angles)
    deviances = computed_once(lengths.deviance(exp(log_ages)) + law.deviance(angles))
    least = lax.stop_gradient(deviances).min(axis=1)
    return _AtNodes(log_ages, weights * exp((least[:, None] - deviances) / 2), least, at_known_age)


def terms(x: Sequence[Array], arrays: Arrays) -> Array:
    """[animal]. The coordinates may be given for each animal."""
    found = _at_nodes(list(x), arrays)
    return jnp.where(arrays.histories.known > 0, found.at_known_age, found.least - 2 * log(found.chances.sum(axis=1)))


def likeliest_ages(x: Array, arrays: Arrays) -> Array:
    """[animal]: at release, in years of the clock since length 0, as if none were known."""
    found = _at_nodes(list(x), arrays)
    log_ages = within(found.log_ages, *_SHOWN_LOG_AGES)
    return exp(jnp.sum(found.chances * log_ages, axis=1) / found.chances.sum(axis=1))
