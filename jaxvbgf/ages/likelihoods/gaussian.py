"""The solver's objective where the spread follows the curve, or the fish of a unit share a random effect.

Let r be a residual over its spread, W a unit's summed weight, and ρ = τ²/σ². With σ at its best value,

    −2·loglik = n·ln(Q/n) + L + a constant
    Q = Σ w·r² − Σ over units of (1 − g)·(Σ w·r)²/W,  where g = 1/(1 + ρ·W)
    L = 2·Σ ln(spread) + Σ over units of ln(1 + ρ·W)

The cost is Q·exp(L/n), the *equivalent RSS*: the RSS of a least-squares fit with the same likelihood. ρ is
fitted as the *inflation* ln(1 + ρ·W̄), with W̄ the mean of W. In it the likelihood is close to a parabola, and
τ = 0 is a bound that a fit can reach.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.runtime.elementary import log
from jaxvbgf.runtime.fusion import joined, stage
from jaxvbgf.solver.objective import Curve, with_slopes
from jaxvbgf.solver.observations import Block, Entries, Observations, Point, Terms, products, symmetric
from jaxvbgf.solver.step import Quadratic, least, outer


class SpreadSums(NamedTuple):
    """With k the derivatives of ln(spread) by the curve's coordinates."""

    by_squares: Entries  # k, weighted by the squares within each group
    by_fish: Entries  # k, weighted by the fish


class UnitSums(NamedTuple):
    """With h the derivative of ln(1 + ρ·W) by the inflation, and B a unit's part of Q."""

    h: Array
    h_h: Array
    h_b: Array
    h_h_b: Array


class Sums(NamedTuple):
    curvature: Entries  # its upper triangle
    downhill: Entries
    q: Array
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

    def linearise(self, x: Array, observations: Observations) -> tuple[Array, Quadratic]:
        sums = observations.running_total(x, self._terms_at, self.coordinates + 1 if self.spanning else 0)
        return x, self._quadratic(sums)

    def _terms_at(self, point: Point) -> Terms[Sums]:
        inflation = jnp.exp(point[self.coordinates]) if self.random_effect else None
        return functools.partial(self._terms, [*point[: self.coordinates], *point[self.moving :]], inflation)

    def _terms(
        self, curve: list[Array], inflation: Array | None, block: Block, running: list[Array]
    ) -> tuple[Sums, list[Array]]:
        expected, slopes = with_slopes(self.expected, curve, self.coordinates, block["t"])
        expected, slopes = stage(expected), [*map(stage, slopes)]
        weight, residual, squares = block["weight"], block["y"] - expected, block["squares"]
        log_variance, spread_sums = jnp.zeros_like(weight), None
        # What a change in the curve takes from the residual, and what the squares within groups add to the curvature.
        pull, within = jnp.ones_like(weight), jnp.zeros_like(weight)
        if not self.error.constant_spread:
            spread, spread_slope = jax.jvp(self.error.spread, (expected,), (jnp.ones_like(expected),))
            allowed = (spread > 0) & (expected > 0 if self.error.positive else True)
            per_spread = stage(jnp.where(allowed, 1 / spread, jnp.nan))
            residual, squares = stage(residual * per_spread), squares * per_spread * per_spread
            relative = spread_slope * per_spread
            pull = stage((1 + residual * spread_slope) * per_spread)
            within = 2 * squares * relative * relative
            by_squares, by_fish = stage(squares * relative), block["fish"] * relative
            spread_sums = SpreadSums(*([by * slope for slope in slopes] for by in (by_squares, by_fish)))
            log_variance = 2 * block["fish"] * stage(log(spread))

        unit = None if inflation is None else _Unit.of(inflation, block)
        if unit and not self.spanning:
            weight = weight * unit.kept
        on_mean, on_slopes = stage(weight * pull * residual), stage(weight * pull * pull + within)
        curvature, downhill = products(on_slopes, slopes), [on_mean * slope for slope in slopes]
        q = between = weight * residual * residual
        if unit and self.spanning:
            columns = [*(pull * slope for slope in slopes), residual]
            totals = [stage(total + weight * column) for total, column in zip(running, columns, strict=True)]
            *slope_totals, residual_total = totals
            closing = block["per_unit_weight"]  # 1/W at a unit's last group, and 0 at its others
            removed = (1 - unit.kept) * closing
            curvature = [entry - part for entry, part in zip(curvature, products(removed, slope_totals), strict=True)]
            downhill = [entry - removed * residual_total * s for entry, s in zip(downhill, slope_totals, strict=True)]
            q, between = q - removed * residual_total**2, unit.kept * closing * residual_total**2
            running = [jnp.where(closing > 0, 0, total) for total in totals]

        unit_sums = None
        if unit:
            copies, h = block["copies"], unit.h
            log_variance = log_variance + copies * stage(log(unit.inflation))
            unit_sums = UnitSums(copies * h, copies * h * h, h * between, h * h * between)
        return Sums(curvature, downhill, q + squares, block["fish"], log_variance, spread_sums, unit_sums), running

    def _quadratic(self, sums: Sums) -> Quadratic:
        """Gauss–Newton for the residuals, and Newton for the variances, with σ profiled out."""
        curvature, downhill = symmetric(sums.curvature), jnp.asarray(sums.downhill)
        q = jnp.maximum(sums.q, least(sums.q))
        variance = q / sums.fish
        if sums.spread:
            by_squares, by_fish = map(jnp.asarray, sums.spread)
            downhill = downhill + by_squares - variance[None] * by_fish
            curvature = curvature - outer(by_squares, 2 / q)
        if units := sums.units:
            # The mean of the expected and the observed curvature steps almost exactly to the best inflation.
            expected = variance * (units.h_h - units.h * units.h / sums.fish)
            observed = units.h_h_b - units.h_b * (units.h_b / q)
            inflation_curvature = jnp.maximum((expected + observed) / 4, 1e-12 * variance)
            bordered = jnp.pad(curvature, ((0, 1), (0, 1), (0, 0)))
            curvature = lax.dynamic_update_slice(
                bordered, inflation_curvature[None, None], (self.coordinates, self.coordinates, 0)
            )
            downhill = joined([downhill, (units.h_b - variance * units.h) / 2])
        return Quadratic(curvature, downhill, q).times(jnp.exp(sums.log_variance / sums.fish))


class _Unit(NamedTuple):
    """The random effect's terms for the unit that a group closes."""

    inflation: Array  # 1 + ρ·W
    kept: Array  # g
    h: Array

    @classmethod
    def of(cls, mean_inflation: Array, block: Block) -> "_Unit":
        inflation = 1 + (mean_inflation - 1) * block["unit_size"]
        kept = 1 / inflation
        return cls(inflation, kept, kept * block["unit_size"] * mean_inflation)
