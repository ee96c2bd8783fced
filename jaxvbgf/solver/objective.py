"""What the solver minimises, and the two forms of least squares.

A point `x` has its `moving` coordinates first; the rest are carried along. Arrays of points are
[coordinate, lane].
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.runtime.fusion import computed_once, in_stages, joined, stage
from jaxvbgf.runtime.indexing import put
from jaxvbgf.solver.observations import Block, Columns, Entries, Observations, Point, products, symmetric
from jaxvbgf.solver.step import Quadratic, least, outer

LEAST_SQUARES = Columns(design=("t", "weight"), response=("y",))  # padding has weight 0

Curve = Callable[[Point, Array], Array]  # of a point and t
# From a point to a function of t, which gives h and its derivative by each moving coordinate.
Basis = Callable[[Point], Callable[[Array], tuple[Array, Sequence[Array]]]]


class Objective(Protocol):
    """A positive cost, with a quadratic model of it. It is hashable, and equal ones share compiled code."""

    @property
    def moving(self) -> int: ...

    def linearise(self, x: Array, observations: Observations) -> tuple[Array, Quadratic]:
        """The point, with any coordinates that have a closed form solved, and the cost there."""


@runtime_checkable
class KnowsItsSlopes(Protocol):
    """A curve that need not be differentiated automatically."""

    def with_slopes(self, point: Point, moving: int, t: Array) -> tuple[Array, list[Array]]: ...


def with_slopes(curve: Curve, point: Point, moving: int, t: Array) -> tuple[Array, list[Array]]:
    """The curve at t, and its derivative by each of the first `moving` coordinates."""
    if isinstance(curve, KnowsItsSlopes):
        return curve.with_slopes(point, moving, t)

    def along(k: int) -> tuple[Array, Array]:
        def moved(value: Array) -> Array:
            return curve([*point[:k], value, *point[k + 1 :]], t)

        return jax.jvp(moved, (point[k],), (jnp.ones_like(point[k]),))

    values, slopes = zip(*map(along, range(moving)), strict=True)
    return values[0], list(slopes)


@dataclass(frozen=True)
class General:
    """Least squares for any curve."""

    mean: Curve
    moving: int

    def linearise(self, x: Array, observations: Observations) -> tuple[Array, Quadratic]:
        def terms_at(point: Point) -> Callable[[Block], Entries]:
            def terms(block: Block) -> Entries:
                mean, slopes = with_slopes(self.mean, point, self.moving, block["t"])
                return products(block["weight"], [*map(stage, [*slopes, block["y"] - mean])])

            return terms

        return x, Quadratic.of(symmetric(observations.total(x, terms_at)))


@dataclass(frozen=True)
class Separable:
    """Least squares for the curve `level + slope·h`, with slope ≥ 0.

    The level and slope follow the moving coordinates in `x`. They are solved exactly at every point (variable
    projection), so the iteration sees only the coordinates of h.
    """

    basis: Basis
    moving: int

    def linearise(self, x: Array, observations: Observations) -> tuple[Array, Quadratic]:
        return self._projected(x, symmetric(observations.total(x, self._terms_at)))

    def _terms_at(self, point: Point) -> Callable[[Block], Entries]:
        """They sum to the Gram matrix of 1, h, the derivatives of h, and the residual."""
        level, slope, basis = point[self.moving], point[self.moving + 1], self.basis(point)

        def terms(block: Block) -> Entries:
            with in_stages():
                h, derivatives = basis(block["t"])
            # Residuals from the last level and slope are small, so little cancels below.
            h, derivatives = stage(h), [*map(stage, derivatives)]
            return products(block["weight"], [jnp.ones_like(h), h, *derivatives, stage(block["y"] - level - slope * h)])

        return terms

    def _projected(self, x: Array, gram: Array) -> tuple[Array, Quadratic]:
        """The point with its best level and slope, and the Gram matrix with their two columns projected out."""
        level = x[self.moving]
        slope = x[self.moving + 1]
        rounding = 4.5 * float(np.finfo(x.dtype).eps)
        weight, h_sum, h_squares, residual_squares = gram[0, 0], gram[0, 1], gram[1, 1], gram[-1, -1]
        per_weight = 1 / weight
        h_mean = h_sum * per_weight
        h_spread = jnp.maximum(h_squares - h_sum * h_mean, 0) + rounding * h_squares + least(x)
        per_spread = 1 / h_spread
        # The products of each derivative, and then of the residual, with 1 and with h less its mean.
        with_one = gram[0, 2:]
        with_h = computed_once(gram[1, 2:] - h_mean[None] * with_one)

        residual_sum, residual_with_h = with_one[-1], with_h[-1]
        change = computed_once(jnp.maximum(residual_with_h * per_spread, -slope))
        cost = residual_squares - residual_sum**2 * per_weight - change * (2 * residual_with_h - change * h_spread)
        # Counting the rounding error as cost keeps a lucky cancellation from passing for a better fit.
        cost = jnp.maximum(cost, 0) + rounding * (residual_squares + change**2 * h_squares)
        level, slope = level + residual_sum * per_weight - change * h_mean, slope + change

        raw = gram[2:, 2:]
        left = raw - outer(with_one, per_weight) - outer(with_h, per_spread)
        on_diagonal = np.eye(len(raw), dtype=bool)[..., None]
        left = computed_once(jnp.where(on_diagonal, jnp.maximum(left, 0) + 10 * rounding * raw, left))
        curvature = left[:-1, :-1] * (slope * slope)[None, None]
        downhill = left[:-1, -1] * slope[None]
        return put(x, joined([level, slope]), self.moving), Quadratic(curvature, downhill, computed_once(cost))
