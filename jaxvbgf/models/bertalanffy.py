"""What the von Bertalanffy curves share.

Each is `A + B·(1 − exp(−κ·g))/κ`, where the clock g is age, warped by the seasons and measured from the
reference age. This is smooth through κ = 0, the straight line, and free of t0.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxvbgf.models.base import UNBOUNDED, Parameter, Point, Range, Ranges, product, stack
from jaxvbgf.models.reparameterised import Reparameterised
from jaxvbgf.models.rugged import Values
from jaxvbgf.runtime.elementary import saturate, turn, unsaturate
from jaxvbgf.runtime.fusion import computed_once, stage

T0 = Parameter("t0", "age at zero length")
TS = Parameter("ts", "time of fastest growth, as a share of the year", seasonal=True, angle=True)

# The longest step in a coordinate along which the linear model holds for no more than part of a year.
STRIDES = {"ts": 0.25, "NGT": 0.3}

Basis = Callable[[Array], tuple[Array, Sequence[Array]]]


@dataclass(frozen=True)
class Coordinates(Generic[Values]):
    """The parts of a point, in their order."""

    rate: Values  # κ, per year
    season: Sequence[Values]  # the seasonal parameters
    level: Values  # A, the length at the reference age
    slope: Values  # B, the growth there in a year of the clock
    reference: Values

    def rows(self) -> np.ndarray:
        return stack(self.rate, *self.season, self.level, self.slope, self.reference)


def named(x: Iterable[Values]) -> Coordinates[Values]:
    """A point by its parts. For rows of points, pass their transpose."""
    rate, *season, level, slope, reference = x
    return Coordinates(rate, season, level, slope, reference)  # type: ignore[arg-type]


class Bertalanffy(Reparameterised):
    """A subclass gives the clock, its inverse and a start grid."""

    position = "t0"
    rate = "K"  # the parameter behind κ
    season: tuple[str, ...] = ()  # the seasonal parameters, in the order of the coordinates

    def clock(self, t: Array, *season: Array) -> tuple[Array, Sequence[Array]]:
        """Seasonal age, and its derivative by each seasonal parameter."""
        raise NotImplementedError

    def unclock(self, g: Array, *season: Array) -> Array:
        """The latest age at which the clock reads g."""
        raise NotImplementedError

    def clock_of_t0(self, t0: Array, *season: Array) -> Array:
        return self.reading(t0, season)

    def t0_of_clock(self, g: Array, *season: Array) -> Array:
        return self.unclock(g, *season)

    def t0_is_ambiguous(self, params: Mapping[str, np.ndarray | float]) -> np.ndarray | np.bool:
        """Whether other values of t0 give this same curve, or each of these."""
        return np.False_

    def growing_share(self, *season: Values) -> Values | float:
        """κ divided by the rate parameter."""
        return 1.0

    def reading(self, t: Array, season: Sequence[Array]) -> Array:
        """The clock without its derivatives."""
        reading, _ = self.clock(t, *season)
        return reading

    @property
    def coordinates(self) -> tuple[str, ...]:
        return ("K" if self.rate == "K" else "kappa", *self.season, "A", "B")

    def basis(self, x: Point) -> Basis:
        """From ages to h, where length is A + B·h, and to its derivatives by κ and the seasonal parameters."""
        point = named(x)
        origin, origin_slopes = self.clock(point.reference, *point.season)

        def at(t: Array) -> tuple[Array, Sequence[Array]]:
            g, slopes = self.clock(t, *point.season)
            h, by_rate, by_clock = saturate(point.rate, stage(g - origin))
            return h, (by_rate, *(by_clock * (u - v) for u, v in zip(slopes, origin_slopes, strict=True)))

        return at

    def mean(self, x: Point, t: Array) -> Array:
        point, (h, _) = named(x), self.basis(x)(t)
        return point.level + point.slope * h

    def mean_and_slopes(self, x: Point, t: Array) -> tuple[Array, list[Array]]:
        point, (h, derivatives) = named(x), self.basis(x)(t)
        return point.level + point.slope * h, [*(point.slope * one for one in derivatives), jnp.ones_like(h), h]

    def coordinates_for(self, constrained: frozenset[str]) -> tuple[str, ...]:
        """Length is pinned by A, t0 or L0, and scaled by Linf or by the slope at that pin.

        Beside Linf, A is taken as a share of it, so that a box keeps the curve below its asymptote.
        """
        rate = self.rate if self.rate in constrained else self.coordinates[0]
        pin = next((name for name in ("t0", "L0") if name in constrained), None)
        if "Linf" in constrained:
            return (rate, *self.season, pin or "share", "Linf")
        return (rate, *self.season, *((pin, "slope") if pin else ("A", "B")))

    def describe(self, names: Sequence[str], x: Point) -> Mapping[str, Array]:
        point, values = named(x), dict(zip(self.coordinates, x, strict=False))
        values[self.rate] = point.rate / self.growing_share(*point.season)
        values["Linf"] = point.level + jnp.where(point.slope == 0, 0, point.slope / point.rate)
        values["share"] = point.level / values["Linf"]
        if "t0" in names:
            values["t0"] = self.t0_of_clock(self._clock_at(point, 0.0), *point.season)
        if "L0" in names:
            values["L0"] = self.mean(x, jnp.zeros_like(point.reference))
        values["slope"] = point.slope + point.rate * (point.level - values.get("L0", 0))
        return values

    def locate(self, values: Mapping[str, Array], reference: Array) -> Point:
        season = [values[name] for name in self.season]
        kappa = values["kappa"] if "kappa" in values else values[self.rate] * self.growing_share(*season)
        if "A" in values:
            return (kappa, *season, values["A"], values["B"], reference)
        if "share" in values:
            linf, share = values["Linf"], values["share"]
            return (kappa, *season, linf * share, kappa * linf * (1 - share), reference)
        level = values.get("L0", jnp.zeros_like(kappa))
        slope = kappa * (values["Linf"] - level) if "Linf" in values else values["slope"]
        slope = jnp.where(slope < 0, jnp.nan, slope)  # L0 is above Linf
        if "t0" in values:
            pin = self.clock_of_t0(values["t0"], *season)
        else:
            pin = self.reading(jnp.zeros_like(reference), season)
        h, _, decay = saturate(kappa, self.reading(reference, season) - pin)
        return (kappa, *season, level + slope * h, slope * decay, reference)

    def _clock_at(self, point: Coordinates[Array], length: Array | float) -> Array:
        h = (length - point.level) / point.slope
        beyond = jnp.isinf(h) | (point.rate * h >= 1)
        reading = unsaturate(point.rate, h) + self.reading(point.reference, point.season)
        return jnp.where(beyond, jnp.sign(h) * jnp.inf, reading)

    def age_at(self, x: Point, length: Array) -> Array:
        point = named(x)
        return self.unclock(self._clock_at(point, length), *point.season)

    def box(self, names: Sequence[str], ranges: Ranges, centre: float) -> list[Range]:
        rising = dict.fromkeys(("kappa", "B", "slope"), (0.0, math.inf)) | {"share": (-math.inf, 1.0)}
        return super().box(names, {**rising, **ranges}, centre)

    def fold(self, z: dict[str, Values], ranges: Ranges, centre: Values) -> None:
        if "ts" in z and ranges["ts"] == UNBOUNDED:
            low, xp = centre - 0.5, z["ts"].__array_namespace__()
            ts = z["ts"] - xp.floor(z["ts"] - low)
            z["ts"] = xp.where(ts >= low + 1, xp.nextafter(low + 1, low), ts)

    def with_asymptote(self, x: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
        """The asymptote moves, and the length and slope at the reference age stay if they can."""
        point = named(x.T)
        rate = np.maximum(point.rate, 1e-4)
        linf = np.clip(point.level + point.slope / rate, low, high)
        moved = (linf != point.level + point.slope / rate) & (point.slope > 0)
        level = np.where(moved & (point.level >= linf), 0.9 * linf, point.level)
        rate = np.divide(point.slope, linf - level, out=rate, where=moved & (linf > level))
        return replace(point, rate=rate, level=level).rows()

    def derived(self, params: Mapping[str, np.ndarray], x: np.ndarray) -> dict[str, np.ndarray]:
        point = named(x.T)
        omega = point.rate * point.level + point.slope  # κ·Linf, which stays finite on the straight line
        values = {"omega": omega, "phi_prime": np.log10(omega * params["Linf"])}
        return values | ({"WP": params["ts"] + 0.5} if "ts" in params else {})

    def rates(self, t: np.ndarray, count: int, ranges: Ranges) -> np.ndarray:
        """Starting values of κ, [data set or 1, count], from nearly straight to soon level."""
        span = np.maximum(t[:, -1:] - t[:, :1], 1e-9)
        bends = np.geomspace(0.1, 60, 2 * count + 1)[1::2] if count > 1 else np.array([2.0])
        return np.clip(bends / span, *ranges[self.rate])

    def depths(self, ranges: Ranges) -> np.ndarray:
        """Values of the seasonal parameter that is not ts, for `fine_grid`."""
        raise NotImplementedError

    def fine_grid(self, t: np.ndarray, ranges: Ranges) -> np.ndarray:
        """Points [twelfth of the year, point, coordinate] of a seasonal model, for ages [1, age] to be screened on."""
        times = times_of_year(24, ranges)
        times = times.reshape(min(len(times), 12), -1)
        rate, depth, which = product(self.rates(t, 16, ranges)[0], self.depths(ranges), np.arange(times.shape[1]))
        season = [times[:, which] if name == "ts" else depth for name in self.season]
        return stack(rate, *season, 0, 0, t[0, 0])

    def staircase_grid(self, t: np.ndarray, w: np.ndarray, ranges: Ranges) -> np.ndarray:
        """Points [point, coordinate] of curves that rise in sudden steps, which `fine_grid` leaves out."""
        steep = np.array([25, 60, 200]) / max(np.ptp(t), 1e-9)
        rate, depth, ts = product(steep, self.depths(ranges), times_of_year(24, ranges))
        return stack(rate, *(ts if name == "ts" else depth for name in self.season), 0, 0, t[0, 0])


def times_of_year(count: int, ranges: Ranges) -> np.ndarray:
    """Starting values of ts, spread evenly over the year or over the user's range."""
    low, high = (0.0, 1.0) if ranges["ts"] == UNBOUNDED else ranges["ts"]
    return np.unique(low + (high - low) * (np.arange(count) + 0.5) / count)


def last_root(c: Array, depth: Array | float) -> Array:
    """The latest v with v + depth·sin(2πv)/(2π) = c. Above depth 1 there can be several."""
    crest = jnp.arccos(-1 / jnp.maximum(depth, 1)) / (2 * math.pi)  # each rise runs from −crest to crest
    year = jnp.floor(c + crest + jnp.sqrt(jnp.maximum(depth * depth - 1, 0)) / (2 * math.pi))
    size, target = depth * (0.5 / math.pi), c - year

    def newton(v: Array, target: Array) -> Array:
        sin, cos = turn(v)
        return v - (v + size * sin - target) / jnp.maximum(1 + depth * cos, 1e-30)

    # The rise is odd, and bends downwards from 0 to its crest. So Newton's method climbs to the root from below.
    def climb(state: tuple[Array, Array]) -> tuple[Array, Array]:
        v, _ = state
        higher = jnp.minimum(newton(v, jnp.abs(target)), crest)
        reached = computed_once(jnp.where(higher > v + 1e-9, higher, v))
        return reached, jnp.any(reached > v)

    start = jnp.minimum(jnp.abs(target) / (1 + depth), crest)
    sign = jnp.sign(target)
    climbed, _ = lax.while_loop(lambda state: state[1], climb, (start, jnp.bool(True)))
    rough = sign * lax.stop_gradient(climbed)
    v = jnp.clip(newton(rough, target), rough - 1e-8, rough + 1e-8)  # the slope can vanish
    return jnp.where(jnp.isfinite(c), year + v, c)
