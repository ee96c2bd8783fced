"""What the solver minimises, and the two forms of least squares.

A point `x` has its `moving` coordinates first; the rest are carried along. Arrays of points are
[coordinate, lane].
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import jax
import jax.numpy as jnp
from jax import Array

from jaxvbgf.runtime.fusion import computed_once, in_stages
from jaxvbgf.solver.observations import Block, Columns, Observations, products, symmetric

_ROUNDING = 1e-15
LEAST_SQUARES = Columns(design=("t", "weight"), response=("y",))  # padding has weight 0

Curve = Callable[[Sequence[Array], Array], Array]  # of a point and t
Linearised = tuple[Array | list[Array], Array | list[list[Array]]]


class Objective(Protocol):
    """A positive cost, with a quadratic model of it. It is hashable, and equal ones share compiled code."""

    @property
    def moving(self) -> int: ...

    def linearise(self, x: Array, observations: Observations) -> Linearised:
        """The point, and the matrix [[H, g], [gᵀ, cost]] of shape [moving + 1, moving + 1, lane], or lists like them.

        A step d is expected to lower the cost by 2·gᵀd − dᵀHd, and H has no negative eigenvalue. For least
        squares this is the weighted Gram matrix of [Jacobian, residual].
        """


def with_slopes(curve: Curve, point: Sequence[Array], moving: int, t: Array) -> tuple[Array, list[Array]]:
    """The curve at t, and its derivative by each of the first `moving` coordinates."""

    def along(k: int) -> tuple[Array, Array]:
        def moved(value: Array) -> Array:
            return curve([*point[:k], value, *point[k + 1 :]], t)

        return jax.jvp(moved, (point[k],), (jnp.ones_like(point[k]),))

    values, slopes = zip(*map(along, range(moving)), strict=True)
    return values[0], list(slopes)


@dataclass(frozen=True)
class General:
    """Least squares for any curve, differentiated automatically."""

    mean: Curve
    moving: int

    def linearise(self, x: Array, observations: Observations) -> Linearised:
        point = [row[:, None] for row in x]

        def terms(block: Block) -> list[list[Array]]:
            mean, slopes = with_slopes(self.mean, point, self.moving, block["t"])
            return products(block["weight"], [*slopes, block["y"] - mean])

        return x, symmetric(observations.total(terms))


@dataclass(frozen=True)
class Separable:
    """Least squares for a curve `level + slope·h` with slope ≥ 0, where `basis(x)(t)` gives h and its derivatives.

    The level and slope follow the moving coordinates in `x`. They are solved exactly at every point (variable
    projection), so the iteration sees only the coordinates of h.
    """

    basis: Callable[[Sequence[Array]], Callable[[Array], tuple[Array, Sequence[Array]]]]
    moving: int

    def linearise(self, x: Array, observations: Observations) -> Linearised:
        return self.projected(list(x), self.sums(x, observations))

    def sums(self, x: Array, observations: Observations) -> list[list[Array]]:
        """The upper triangle of the Gram matrix of 1, h, the derivatives of h, and the residual."""
        level, slope = x[self.moving], x[self.moving + 1]
        basis = self.basis([row[:, None] for row in x])

        def terms(block: Block) -> list[list[Array]]:
            with in_stages():
                h, derivatives = basis(block["t"])
            # Residuals from the last level and slope are small, so little cancels below.
            residual = block["y"] - level[:, None] - slope[:, None] * h
            return products(block["weight"], [jnp.ones_like(h), h, *derivatives, residual])

        return observations.total(terms)

    def projected(self, x: list[Array], sums: list[list[Array]]) -> Linearised:
        """The point with its best level and slope, and the Gram matrix with their two columns projected out."""
        moving = self.moving
        level, slope, *carried = x[moving:]
        (weight, h_sum, *with_one), (h_squares, *with_h), *raw = sums
        (residual_squares,), residual_sum = raw[moving], with_one[moving]

        per_weight = 1 / weight
        h_mean = h_sum * per_weight
        h_spread = jnp.maximum(h_squares - h_sum * h_mean, 0) + _ROUNDING * h_squares + 1e-300
        per_spread = 1 / h_spread
        with_h = computed_once([by_h - h_mean * by_one for by_h, by_one in zip(with_h, with_one, strict=True)])
        change = jnp.maximum(with_h[moving] * per_spread, -slope)
        cost = residual_squares - residual_sum**2 * per_weight - change * (2 * with_h[moving] - change * h_spread)
        # Counting the rounding error as cost keeps a lucky cancellation from passing for a better fit.
        cost = jnp.maximum(cost, 0) + _ROUNDING * (residual_squares + change**2 * h_squares)
        level, slope = level + residual_sum * per_weight - change * h_mean, computed_once(slope + change)

        def entry(i: int, j: int) -> Array:
            value = raw[i][j - i] - with_one[i] * (with_one[j] * per_weight) - with_h[i] * (with_h[j] * per_spread)
            if i == j:
                value = jnp.maximum(value, 0) + 10 * _ROUNDING * raw[i][0]
            return value * slope * slope if j < moving else value * slope

        triangle = [[entry(i, j) for j in range(i, moving + 1)] for i in range(moving)]
        return [*x[:moving], level, slope, *carried], symmetric([*triangle, [computed_once(cost)]])
