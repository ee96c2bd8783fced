"""The solver's objective where the spread follows the curve, or the fish of a unit share a random effect.

Let r be a residual over its spread, W a unit's summed weight, and ρ = τ²/σ². With σ at its best value,

    −2·loglik = n·ln(Q/n) + L + a constant
    Q = Σ w·r² − Σ over units of (1 − g)·(Σ w·r)²/W,  where g = 1/(1 + ρ·W)
    L = 2·Σ ln(spread) + Σ over units of ln(1 + ρ·W)

The cost is Q·exp(L/n), the *equivalent RSS*: the RSS of a least-squares fit with the same likelihood. ρ is
fitted as the *inflation* ln(1 + ρ·W̄), with W̄ the mean of W. In it the likelihood is close to a parabola, and
τ = 0 is a bound that a fit can reach.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxvbgf.likelihoods.base import ErrorModel
from jaxvbgf.runtime.elementary import log
from jaxvbgf.solver.objective import Curve, with_slopes
from jaxvbgf.solver.observations import Block, Observations, as_matrix, products, symmetric


class SpreadSums(NamedTuple):
    """With k the derivatives of ln(spread) by the curve's coordinates."""

    by_squares: list[Array]  # k, weighted by the squares within each group
    by_fish: list[Array]  # k, weighted by the fish


class UnitSums(NamedTuple):
    """With h the derivative of ln(1 + ρ·W) by the inflation, and B a unit's part of Q."""

    h: Array
    h_h: Array
    h_b: Array
    h_h_b: Array


class Sums(NamedTuple):
    gram: list[list[Array]]  # the curvature, the pull on the curve and Q, as an upper triangle
    fish: Array
    log_variance: Array  # L
    spread: SpreadSums | None
    units: UnitSums | None


@dataclass(frozen=True)
class Gaussian:
    """A point is the curve's coordinates, the inflation if there is a random effect, and the reference age."""

    expected: Curve  # on the scale of the response
    coordinates: int  # of the curve
    error: ErrorModel
    random_effect: bool
    spanning: bool  # whether a unit has several groups, which then run down a column of the blocks

    @property
    def moving(self) -> int:
        return self.coordinates + self.random_effect

    def linearise(self, x: Array, observations: Observations) -> tuple[Array, Array]:
        curve = [row[:, None] for row in (*x[: self.coordinates], *x[self.moving :])]
        inflation = jnp.exp(x[self.coordinates])[:, None] if self.random_effect else None
        sums = observations.running_total(
            lambda block, running: self._terms(curve, inflation, block, running),
            self.coordinates + 1 if self.spanning else 0,
        )
        return x, self._quadratic(sums)

    def _terms(
        self, curve: list[Array], inflation: Array | None, block: Block, running: list[Array]
    ) -> tuple[Sums, list[Array]]:
        expected, slopes = with_slopes(self.expected, curve, self.coordinates, block["t"])
        weight, residual, squares = block["weight"], block["y"] - expected, block["squares"]
        log_variance, relative_slopes = jnp.zeros_like(weight), None
        if not self.error.constant_spread:
            spread, spread_slope = jax.jvp(self.error.spread, (expected,), (jnp.ones_like(expected),))
            per_spread = jnp.where((spread > 0) & (expected > 0 if self.error.positive else True), 1 / spread, jnp.nan)
            residual, squares = residual * per_spread, squares * per_spread * per_spread
            relative_slopes = [slope * (spread_slope * per_spread) for slope in slopes]
            slopes = [slope * ((1 + residual * spread_slope) * per_spread) for slope in slopes]
            log_variance = 2 * block["fish"] * log(spread)

        columns, units = [*slopes, residual], None
        if inflation is None:
            gram = products(weight, columns)
        else:
            unit_variance = 1 + (inflation - 1) * block["unit_size"]
            kept, copies = 1 / unit_variance, block["copies"]
            log_variance = log_variance + copies * log(unit_variance)
            if self.spanning:
                # `per_unit_weight` is 1/W at a unit's last group, and 0 at its others.
                totals = [total + weight * column for total, column in zip(running, columns, strict=True)]
                closing = block["per_unit_weight"]
                gram = _plus(products(weight, columns), products((kept - 1) * closing, totals))
                *_, residual_total = totals
                between = kept * closing * residual_total * residual_total
                running = [jnp.where(closing > 0, 0, total) for total in totals]
            else:
                gram, between = products(weight * kept, columns), weight * kept * residual * residual
            h = kept * block["unit_size"] * inflation
            units = UnitSums(copies * h, copies * h * h, h * between, h * h * between)

        spread_sums = None
        if relative_slopes is not None:
            spread_sums = SpreadSums(*([by * k for k in relative_slopes] for by in (squares, block["fish"])))
            within = [[*row, jnp.zeros_like(weight)] for row in products(2 * squares, relative_slopes)]
            gram = _plus(gram, [*within, [squares]])
        else:
            *upper, (between_groups,) = gram
            gram = [*upper, [between_groups + squares]]
        return Sums(gram, block["fish"], log_variance, spread_sums, units), running

    def _quadratic(self, sums: Sums) -> Array:
        """Gauss–Newton for the residuals, and Newton for the variances, with σ profiled out."""
        *rows, (*downhill, q) = symmetric(sums.gram)
        q = jnp.maximum(q, 1e-300)
        curvature, variance = [row[: self.coordinates] for row in rows], q / sums.fish
        if sums.spread:
            by_squares, by_fish = sums.spread
            downhill = [g + s - variance * f for g, s, f in zip(downhill, by_squares, by_fish, strict=True)]
            curvature = [
                [entry - 2 * left * (right / q) for entry, right in zip(row, by_squares, strict=True)]
                for row, left in zip(curvature, by_squares, strict=True)
            ]
        if units := sums.units:
            # The mean of the expected and the observed curvature steps almost exactly to the best inflation.
            expected = variance * (units.h_h - units.h * units.h / sums.fish)
            observed = units.h_h_b - units.h_b * (units.h_b / q)
            nothing = jnp.zeros_like(q)
            own = [*[nothing] * self.coordinates, jnp.maximum((expected + observed) / 4, 1e-12 * variance)]
            curvature = [*([*row, nothing] for row in curvature), own]
            downhill = [*downhill, (units.h_b - variance * units.h) / 2]
        matrix = as_matrix([*([*row, g] for row, g in zip(curvature, downhill, strict=True)), [*downhill, q]])
        return matrix * jnp.exp(sums.log_variance / sums.fish)[None, None]


def _plus(left: list[list[Array]], right: list[list[Array]]) -> list[list[Array]]:
    return jax.tree.map(jnp.add, left, right)
