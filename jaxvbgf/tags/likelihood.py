"""Francis's (1988) likelihood of growth increments.

An increment with mean μ is normal about μ + m, with variance s² + (ν·max(μ, 0))²; or, with chance p, an outlier
from anywhere in the range of the increments. With ν = m = p = 0 it is least squares. The cost is the
equivalent RSS, as in `gaussian.py`.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.runtime.elementary import log
from jaxvbgf.runtime.fusion import computed_once, joined
from jaxvbgf.solver.observations import Block, Entries, Observations, Point, arranged, products, triangle_places
from jaxvbgf.solver.step import Quadratic

# The coordinates of the errors. The two SDs are fitted as variances, in which 0 is a bound that a fit can reach.
ERRORS = ("s", "nu", "m", "p")
SQUARED = ("s", "nu")
_LEAST_EXPONENT = -300.0  # so that a density, and its inverse squared, stay within float64


class Mean(Protocol):
    def with_slopes(self, l1: Array, t1: Array, t2: Array, curve: Sequence[Array]) -> tuple[Array, list[Array]]:
        """The mean increment, and its derivative by each coordinate of the curve."""


class _Sums(NamedTuple):
    """Fisher's information by pairs of coordinates, and the score. `variances` are s² and ν²."""

    curve: Entries  # an upper triangle
    curve_and_errors: Entries  # each coordinate of the curve with s², ν² and m
    variances: Entries  # an upper triangle
    m: Array
    p: Array
    score: Entries
    deviance: Array
    animals: Array

    def information(self, coordinates: int) -> Array:
        """The whole matrix, for a curve with so many coordinates."""
        parts = [jnp.asarray(part) for part in (self.curve, self.curve_and_errors, self.variances)]
        _, first_cross, first_variance, first_single = np.cumsum([0, *map(len, parts)])
        places = np.full((coordinates + len(ERRORS),) * 2, -1)
        curve, variances, m, p = slice(coordinates), slice(coordinates, -2), -2, -1
        places[curve, curve] = triangle_places(coordinates)
        places[curve, coordinates:p] = first_cross + np.arange(3 * coordinates).reshape(-1, 3)
        places[variances, variances] = first_variance + triangle_places(2)
        places[m, m], places[p, p] = first_single, first_single + 1
        return arranged(joined([*parts, self.m, self.p]), np.maximum(places, places.T))


@dataclass(frozen=True)
class Francis:
    """Fisher scoring. A point is the curve's coordinates, those of `ERRORS`, and what the curve carries along."""

    mean: Mean
    coordinates: int

    @property
    def moving(self) -> int:
        return self.coordinates + len(ERRORS)

    def linearise(self, x: Array, observations: Observations) -> tuple[Array, Quadratic]:
        sums = observations.total(x, lambda point: functools.partial(self._terms, point))
        variance = jnp.exp(sums.deviance / sums.animals - 1)  # the equivalent RSS of one animal
        return x, Quadratic(sums.information(self.coordinates), jnp.asarray(sums.score), sums.animals).times(variance)

    def _terms(self, point: Point, block: Block) -> _Sums:
        curve = [*point[: self.coordinates], *point[self.moving :]]
        s_squared, nu_squared, m, p = point[self.coordinates : self.moving]
        mean, slopes = self.mean.with_slopes(block["l1"], block["t1"], block["t2"], curve)
        mean = computed_once(mean)
        grown, residual, copies = jnp.maximum(mean, 0), block["increment"] - mean - m, block["copies"]
        precision = 1 / (s_squared + nu_squared * grown * grown)
        exponent = -residual * residual * precision / 2
        # Densities are times √(2π) throughout.
        normal = jnp.exp(jnp.maximum(exponent, _LEAST_EXPONENT)) * jnp.sqrt(precision)
        outlier = math.sqrt(2 * math.pi) * block["per_range"]
        density = (1 - p) * normal + p * outlier
        per_density = 1 / density
        log_density = log(density) + jnp.where(p > 0, 0, jnp.minimum(exponent - _LEAST_EXPONENT, 0))

        # An animal's information about its mean and its variance, by its chance of being no outlier.
        on_mean = copies * (1 - p) * normal * per_density * precision
        on_variance = on_mean * precision / 2
        mean_score, variance_score = on_mean * residual, -on_mean * (exponent + 0.5)
        by_mean, by_nu, by_p = 2 * nu_squared * grown, grown * grown, (outlier - normal) * per_density
        with_s = on_variance * by_mean
        return _Sums(
            curve=products(on_mean + with_s * by_mean, slopes),
            curve_and_errors=[weight * slope for slope in slopes for weight in (with_s, with_s * by_nu, on_mean)],
            variances=[on_variance, on_variance * by_nu, on_variance * by_nu * by_nu],
            m=on_mean,
            p=copies * by_p * by_p,
            score=[
                *((mean_score + variance_score * by_mean) * slope for slope in slopes),
                *(variance_score, variance_score * by_nu, mean_score, copies * by_p),
            ],
            deviance=-2 * copies * log_density,
            animals=copies,
        )
