"""Least-squares objectives, and their normal equations for a tile of fits.

A point `x` has its `moving` coordinates first; the rest are carried along. Arrays of points are
[coordinate, lane] and data are [lane, observation].
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

_ROUNDING = 1e-15

# Given a function from (t, y) to columns, the weighted sums of products of each pair of them, by lane.
Products = Callable[[Callable[[Array, Array], list[Array]]], list[list[Array]]]


@dataclass(frozen=True)
class General:
    """Any curve `mean(x, t)`, differentiated automatically."""

    mean: Callable[[Sequence[Array], Array], Array]
    moving: int

    def linearise(self, x: Array, products: Products) -> tuple[Array, Array]:
        """The point, and the weighted Gram matrix of [Jacobian, residual]: [moving + 1, moving + 1, lane]."""
        point = [row[:, None] for row in x]

        def columns(t: Array, y: Array) -> list[Array]:
            def along(k: int) -> tuple[Array, Array]:
                moved = lambda v: self.mean([*point[:k], v, *point[k + 1 :]], t)  # noqa: E731
                return jax.jvp(moved, (point[k],), (jnp.ones_like(point[k]),))

            values, slopes = zip(*map(along, range(self.moving)), strict=True)
            return [*slopes, y - values[0]]

        return x, _matrix(products(columns))


@dataclass(frozen=True)
class Separable:
    """A curve `A + B·h` with B ≥ 0, where `basis(x)(t)` gives h and its derivatives.

    A and B follow the moving coordinates in `x`. They are solved exactly at every point (variable
    projection), so the iteration sees only the coordinates of h.
    """

    basis: Callable[[Sequence[Array]], Callable[[Array], tuple[Array, Sequence[Array]]]]
    moving: int

    def linearise(self, x: Array, products: Products) -> tuple[Array, Array]:
        """The point with its best A and B, and the Gram matrix with their two columns projected out."""
        q = self.moving
        a, b = x[q], x[q + 1]
        basis = self.basis([row[:, None] for row in x])

        def columns(t: Array, y: Array) -> list[Array]:
            h, slopes = basis(t)
            # Residuals from the last A and B are small, so little cancels below.
            return [jnp.ones_like(h), h, *slopes, y - x[q][:, None] - x[q + 1][:, None] * h]

        sums = products(columns)
        ones, hs = jnp.stack(sums[0][2:]), jnp.stack(sums[1][2:])
        raw = _matrix([row[2:] for row in sums[2:]])

        per_weight = 1 / sums[0][0]
        h_mean = sums[0][1] * per_weight
        h_spread = jnp.maximum(sums[1][1] - sums[0][1] * h_mean, 0) + _ROUNDING * sums[1][1] + 1e-300
        per_spread = 1 / h_spread
        hs = hs - h_mean[None] * ones
        change = jnp.maximum(hs[-1] * per_spread, -b)
        cost = sums[-1][-1] - ones[-1] ** 2 * per_weight - change * (2 * hs[-1] - change * h_spread)
        # Counting the rounding error as cost keeps a lucky cancellation from passing for a better fit.
        cost = jnp.maximum(cost, 0) + _ROUNDING * (sums[-1][-1] + change**2 * sums[1][1])
        a, b = a + ones[-1] * per_weight - change * h_mean, b + change

        gram = raw - ones[:, None] * (ones * per_weight[None])[None] - hs[:, None] * (hs * per_spread[None])[None]
        row, column = (lax.broadcasted_iota(jnp.int32, gram.shape, axis) for axis in (0, 1))
        gram = jnp.where(row == column, jnp.maximum(gram, 0) + 10 * _ROUNDING * raw, gram)
        gram = gram * jnp.where(row < q, b[None, None], 1) * jnp.where(column < q, b[None, None], 1)
        gram = jnp.where((row == q) & (column == q), cost[None, None], gram)
        index = lax.broadcasted_iota(jnp.int32, x.shape, 0)
        return jnp.where(index == q, a[None], jnp.where(index == q + 1, b[None], x)), gram


Objective = General | Separable


def _matrix(rows: Sequence[Sequence[Array]]) -> Array:
    return jnp.concatenate([entry for row in rows for entry in row]).reshape(len(rows), len(rows), -1)
