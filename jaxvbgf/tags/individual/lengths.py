"""What an animal's lengths say of its age at release, with its own Linf integrated out, in JAX."""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.parameters.growth import Form, Growth, Zero
from jaxvbgf.runtime.elementary import expm1, log, within
from jaxvbgf.runtime.fusion import computed_once


class Histories(NamedTuple):
    """An animal's first capture is its release. Padding repeats that, and is not `seen`."""

    times: np.ndarray  # [capture, animal]
    lengths: np.ndarray  # 0 where it is not seen
    seen: np.ndarray
    age: np.ndarray  # [animal], at release; 0 if it is not `known`
    known: np.ndarray
    form: Form


class Lengths(NamedTuple):
    """[animal], with products summed over its captures.

    If it had the share h of its Linf at release, it has the share `grown + left·h` at a capture.
    """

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
    linf_variance: Array  # among animals
    error_variance: Array  # of a measurement

    @classmethod
    def of(cls, growth: Growth, linf_cv: Array, error_sd: Array, histories: Histories) -> Self:
        """A t0 that is a time counts from each animal's birth. With aged fish, all are born on the birthday."""
        is_time, born = histories.form.origin == Zero.TIME, histories.times[0] - histories.age
        others = jnp.stack([born + jnp.where(is_time, growth.origin, 0), jnp.zeros_like(born)])
        every = computed_once(growth.reading(jnp.concatenate([histories.times, others])))
        readings, (at_birth, at_0), lengths = every[:-2], every[-2:], histories.lengths
        known_age = readings[0] - at_birth - jnp.where(is_time, 0, growth.zero - at_0)
        grown = -expm1(-growth.rate * (readings - readings[0])) * histories.seen
        left = (1 - grown) * histories.seen

        def total(products: Array) -> Array:
            return computed_once(jnp.sum(products, axis=0))

        return cls(
            grown_grown=total(grown * grown),
            grown_left=total(grown * left),
            left_left=total(left * left),
            grown_length=total(grown * lengths),
            left_length=total(left * lengths),
            squares=total(jnp.square(lengths)),
            captures=jnp.sum(histories.seen, axis=0),
            known_age=jnp.where(histories.known > 0, known_age, 1),
            linf=growth.linf,
            rate=growth.rate,
            linf_variance=(growth.linf * linf_cv) ** 2,
            error_variance=error_sd**2,
        )

    def share_at(self, age: Array) -> Array:
        """Of its Linf."""
        return -expm1(-self.rate * age)

    def deviance(self, age: Array) -> Array:
        """Given the age at release, they are jointly normal."""
        share, error = self.share_at(age), self.error_variance
        size = self.grown_grown + share * (2 * self.grown_left + share * self.left_left)
        along = self.grown_length + share * self.left_length
        pull, variance = along - self.linf * size, error + self.linf_variance * size
        about_the_mean = self.squares - self.linf * (along + pull)
        misfit = (about_the_mean - self.linf_variance * pull**2 / variance) / error
        return self.captures * log(2 * math.pi * error) + log(variance / error) + misfit


class ShareAtRelease(NamedTuple):
    """[animal]: how well each share of its Linf at release suits its lengths.

    Its own Linf and its true length at release have a bivariate normal likelihood, and the share is their ratio.
    So, as in Fieller's theorem, the misfit is a constant plus the square of a *score* that rises with the share.
    """

    linf_linf: Array  # these three are the precision of the two
    linf_release: Array
    release_release: Array
    linf_pull: Array  # these two are that precision times their estimates
    release_pull: Array
    own_linf: Array  # these two are the estimates
    release: Array
    determinant: Array  # of the precision

    @classmethod
    def of(cls, lengths: Lengths) -> Self:
        error, among = lengths.error_variance, lengths.linf_variance
        linf_linf = lengths.grown_grown / error + 1 / among
        linf_release, release_release = lengths.grown_left / error, lengths.left_left / error
        linf_pull, release_pull = lengths.grown_length / error + lengths.linf / among, lengths.left_length / error
        determinant = linf_linf * release_release - linf_release**2
        own_linf = (release_release * linf_pull - linf_release * release_pull) / determinant
        release = (linf_linf * release_pull - linf_release * linf_pull) / determinant
        return cls(linf_linf, linf_release, release_release, linf_pull, release_pull, own_linf, release, determinant)

    def score(self, share: Array | float) -> Array:
        precision = self.linf_linf + share * (2 * self.linf_release + share * self.release_release)
        return (share * self.own_linf - self.release) * jnp.sqrt(self.determinant / precision)

    def share_of_score(self, score: Array) -> Array:
        """A score that no share has gives 0 or 1."""
        score = jnp.minimum(jnp.maximum(score, self.score(0.0)), self.score(1.0))
        highest = self.own_linf * self.linf_pull + self.release * self.release_pull  # the square of any score is below
        turn = score / jnp.sqrt(self.determinant * (highest - score**2))
        return within((self.release + turn * self.linf_pull) / (self.own_linf - turn * self.release_pull), 0, 1)
