"""The law of the ages at release, in JAX.

The logarithm of age has the sinh-arcsinh law of Jones and Pewsey (2009), so that either tail may be long, or cut
short. With both cuts at 1 it is normal. The law is simplest in the *angle*, arcsinh((ln age − ln median) / spread),
in which it is integrated.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxvbgf.runtime.elementary import exp, log, within

_FARTHEST = 60.0  # of the logarithm of an age, either way. A long tail reaches further, but no curve changes there.


class ReleaseAges(NamedTuple):
    log_median: Array
    spread: Array
    young_cut: Array
    old_cut: Array

    def log_age(self, angle: Array) -> Array:
        rise = exp(angle)
        return within(self.log_median + self.spread * (rise - 1 / rise) / 2, -_FARTHEST, _FARTHEST)

    def angle(self, log_age: Array) -> Array:
        distance = (log_age - self.log_median) / self.spread
        return jnp.sign(distance) * log(jnp.abs(distance) + jnp.sqrt(1 + distance**2))

    def deviance(self, angle: Array) -> Array:
        """−2·ln of the density of the angle."""
        old, young = exp(self.old_cut * angle), exp(-self.young_cut * angle)
        cuts = self.old_cut + self.young_cut
        normal_score, slope = (old - young) / cuts, (self.old_cut * old + self.young_cut * young) / cuts
        return normal_score**2 + math.log(2 * math.pi) - 2 * log(slope)

    # The normal score has no inverse in closed form. This rough one has, and lies a little nearer to 0.

    def rough_score(self, angle: Array) -> Array:
        cut = jnp.where(angle > 0, self.old_cut, self.young_cut)
        return jnp.sign(angle) * (exp(within(cut * jnp.abs(angle), 0, 100)) - 1) / (self.old_cut + self.young_cut)

    def angle_of_score(self, score: Array) -> Array:
        cut = jnp.where(score > 0, self.old_cut, self.young_cut)
        return jnp.sign(score) * log(1 + jnp.abs(score) * (self.old_cut + self.young_cut)) / cut
