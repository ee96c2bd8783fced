"""Francis's (1988) likelihood of growth increments.

An increment with mean μ is normal about μ + m, with variance s² + (ν·max(μ, 0))²; or, with chance p, an outlier
from anywhere in the range of the increments. With ν = m = p = 0 it is least squares. The cost is the
equivalent RSS, as in `gaussian.py`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.runtime.elementary import log
from jaxvbgf.solver.objective import with_slopes
from jaxvbgf.solver.observations import Block, Observations, as_matrix, products, symmetric

# The coordinates of the errors. The two SDs are fitted as variances, in which 0 is a bound that a fit can reach.
ERRORS = ("s", "nu", "m", "p")
SQUARED = ("s", "nu")
_LEAST_LOG_DENSITY = -300.0  # so that a density, and its inverse squared, stay within float64


class _Sums(NamedTuple):
    information: list[list[Array]]  # of all coordinates but p, as an upper triangle
    score: list[Array]
    p_information: Array
    deviance: Array
    animals: Array


@dataclass(frozen=True)
class Francis:
    """Fisher scoring. A point is the curve's coordinates, those of `ERRORS`, and what the curve carries along."""

    mean: Callable[..., Array]  # of l1, t1, t2 and the parts of a curve
    coordinates: int

    @property
    def moving(self) -> int:
        return self.coordinates + len(ERRORS)

    def linearise(self, x: Array, observations: Observations) -> tuple[Array, Array]:
        rows = [row[:, None] for row in x]
        curve, errors = [*rows[: self.coordinates], *rows[self.moving :]], rows[self.coordinates : self.moving]
        sums = observations.total(lambda block: self._terms(curve, errors, block))
        nothing = jnp.zeros_like(sums.animals)
        information = [[*row, nothing] for row in symmetric(sums.information)]
        information.append([*[nothing] * len(information), sums.p_information])
        matrix = [*([*row, g] for row, g in zip(information, sums.score, strict=True)), [*sums.score, sums.animals]]
        return x, as_matrix(matrix) * jnp.exp(sums.deviance / sums.animals - 1)[None, None]

    def _terms(self, curve: Sequence[Array], errors: Sequence[Array], block: Block) -> _Sums:
        s_squared, nu_squared, m, p = errors
        mean, slopes = with_slopes(
            lambda point, l1: self.mean(l1, block["t1"], block["t2"], *point), curve, self.coordinates, block["l1"]
        )
        grown, one, zero = jnp.maximum(mean, 0), jnp.ones_like(mean), jnp.zeros_like(mean)
        variance = s_squared + nu_squared * grown * grown
        precision, residual = 1 / variance, block["increment"] - mean - m
        log_normal = -(log(variance) + residual * residual * precision) / 2  # densities are times √(2π) throughout
        normal, outlier = jnp.exp(jnp.maximum(log_normal, _LEAST_LOG_DENSITY)), math.sqrt(2 * math.pi) / block["range"]
        density, copies = (1 - p) * normal + p * outlier, block["copies"]
        ordinary = copies * (1 - p) * normal / density * precision  # its weight, by its chance of being no outlier

        # How the mean and the variance change with each coordinate of the curve, and with s², ν² and m.
        of_mean = [*slopes, zero, zero, one]
        of_variance = [*(2 * nu_squared * grown * slope for slope in slopes), one, grown * grown, zero]
        excess, by_p = (residual * residual * precision - 1) / 2, (outlier - normal) / density
        return _Sums(
            jax.tree.map(jnp.add, products(ordinary, of_mean), products(ordinary * precision / 2, of_variance)),
            [
                *(ordinary * (residual * u + excess * v) for u, v in zip(of_mean, of_variance, strict=True)),
                copies * by_p,
            ],
            copies * by_p * by_p,
            -2 * copies * jnp.where(p > 0, log(density), log_normal),
            copies,
        )


def log_likelihood(rss: np.ndarray | float, n: int) -> np.ndarray:
    """From the equivalent RSS."""
    return -n / 2 * (np.log(2 * math.pi * np.asarray(rss) / n) + 1)
