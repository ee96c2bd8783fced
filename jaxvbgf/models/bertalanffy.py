"""What the von Bertalanffy curves share.

Each is `A + B·(1 − exp(−κ·g))/κ`, where the clock g is age, warped by the seasons and measured from the
reference age. This is smooth through κ = 0, the straight line, and free of t0. A point is
(κ, the seasonal parameters, A, B, reference age).
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.models.base import UNBOUNDED, Basis, Model, Parameter, Point, Range, Ranges, bisect
from jaxvbgf.runtime.elementary import saturate, turn, unsaturate

T0 = Parameter("t0", "age at zero length")
TS = Parameter("ts", "time of fastest growth, as a share of the year", seasonal=True, angle=True)


class Bertalanffy(Model):
    """A subclass gives the clock, its inverse and a start grid."""

    separable = True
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
        return self.clock(t0, *season)[0]

    def t0_of_clock(self, g: Array, *season: Array) -> Array:
        return self.unclock(g, *season)

    def growing_share(self, *season: Any) -> Any:
        """κ divided by the rate parameter."""
        return 1.0

    @property
    def coordinates(self) -> tuple[str, ...]:
        return ("K" if self.rate == "K" else "kappa", *self.season, "A", "B")

    def basis(self, x: Point) -> Basis:
        origin, origin_slopes = self.clock(x[-1], *x[1:-3])

        def at(t: Array) -> tuple[Array, Sequence[Array]]:
            g, slopes = self.clock(t, *x[1:-3])
            h, by_rate, by_clock = saturate(x[0], g - origin)
            return h, (by_rate, *(by_clock * (u - v) for u, v in zip(slopes, origin_slopes, strict=True)))

        return at

    def mean(self, x: Point, t: Array) -> Array:
        return x[-3] + x[-2] * self.basis(x)(t)[0]

    def chart(self, constrained: frozenset[str]) -> tuple[str, ...]:
        """Length is pinned by A, t0 or L0, and scaled by Linf or by the slope at that pin.

        Beside Linf, A is taken as a share of it, so that a box keeps the curve below its asymptote.
        """
        rate = self.rate if self.rate in constrained else self.coordinates[0]
        pin = next((name for name in ("t0", "L0") if name in constrained), None)
        if "Linf" in constrained:
            return (rate, *self.season, pin or "share", "Linf")
        return (rate, *self.season, *((pin, "slope") if pin else ("A", "B")))

    def describe(self, names: Sequence[str], x: Point) -> Mapping[str, Array]:
        kappa, *season, a, b, reference = x
        values = dict(zip(self.coordinates, x[:-1], strict=True))
        values[self.rate] = kappa / self.growing_share(*season)
        values["Linf"] = a + jnp.where(b == 0, 0, b / kappa)
        values["share"] = a / values["Linf"]
        if "t0" in names:
            values["t0"] = self.t0_of_clock(self._clock_at(x, 0.0), *season)
        if "L0" in names:
            values["L0"] = self.mean(x, jnp.zeros_like(reference))
        values["slope"] = b + kappa * (a - values.get("L0", 0))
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
            pin = self.clock(jnp.zeros_like(reference), *season)[0]
        h, _, decay = saturate(kappa, self.clock(reference, *season)[0] - pin)
        return (kappa, *season, level + slope * h, slope * decay, reference)

    def _clock_at(self, x: Point, length: Any) -> Array:
        h = (length - x[-3]) / x[-2]
        beyond = jnp.isinf(h) | (x[0] * h >= 1)
        return jnp.where(beyond, jnp.sign(h) * jnp.inf, unsaturate(x[0], h) + self.clock(x[-1], *x[1:-3])[0])

    def age_at(self, x: Point, length: Array) -> Array:
        return self.unclock(self._clock_at(x, length), *x[1:-3])

    def box(self, names: Sequence[str], ranges: Ranges, centre: float) -> list[Range]:
        rising = dict.fromkeys(("kappa", "B", "slope"), (0.0, math.inf)) | {"share": (-math.inf, 1.0)}
        return super().box(names, {**rising, **ranges}, centre)

    def fold(self, z: dict[str, np.ndarray], ranges: Ranges, centre: Any) -> None:
        if "ts" in z and ranges["ts"] == UNBOUNDED:
            low = centre - 0.5
            turns = np.floor(z["ts"] - low)
            z["ts"] = np.where(z["ts"] - turns >= low + 1, np.nextafter(low + 1, low), z["ts"] - turns)

    def aim(self, x: np.ndarray, low: Any, high: Any) -> np.ndarray:
        """The asymptote moves, and the length and slope at the reference age stay if they can."""
        kappa, a, b = np.maximum(x[:, 0], 1e-4), x[:, -3], x[:, -2]
        linf = np.clip(a + b / kappa, low, high)
        moved = (linf != a + b / kappa) & (b > 0)
        a = np.where(moved & (a >= linf), 0.9 * linf, a)
        kappa = np.divide(b, linf - a, out=kappa, where=moved & (linf > a))
        return np.column_stack([kappa, x[:, 1:-3], a, b, x[:, -1]])

    def derived(self, params: Mapping[str, np.ndarray], x: np.ndarray) -> dict[str, np.ndarray]:
        omega = x[:, 0] * x[:, -3] + x[:, -2]  # κ·Linf, which stays finite on the straight line
        values = {"omega": omega, "phi_prime": np.log10(omega * params["Linf"])}
        return values | ({"WP": params["ts"] + 0.5} if "ts" in params else {})

    def rates(self, t: np.ndarray, count: int, ranges: Ranges) -> np.ndarray:
        """Starting values of κ, [data set or 1, count], from nearly straight to soon level."""
        span = np.maximum(t[:, -1:] - t[:, :1], 1e-9)
        bends = np.geomspace(0.1, 60, 2 * count + 1)[1::2] if count > 1 else np.array([2.0])
        return np.clip(bends / span, *ranges[self.rate])


def times_of_year(count: int, ranges: Ranges) -> np.ndarray:
    """Starting values of ts, spread evenly over the year or over the user's range."""
    low, high = (0.0, 1.0) if ranges["ts"] == UNBOUNDED else ranges["ts"]
    return np.unique(low + (high - low) * (np.arange(count) + 0.5) / count)


def last_root(c: Array, depth: Any) -> Array:
    """The latest v with v + depth·sin(2πv)/(2π) = c. Above depth 1 there can be several."""
    crest = jnp.arccos(-1 / jnp.maximum(depth, 1)) / (2 * math.pi)  # each rise runs from −crest to crest
    year = jnp.floor(c + crest + jnp.sqrt(jnp.maximum(depth * depth - 1, 0)) / (2 * math.pi))
    crest = jnp.broadcast_to(crest, c.shape)
    size, target = depth * (0.5 / math.pi), c - year
    v = near = bisect(lambda v: v + size * turn(v)[0] >= target, -crest, crest, 20)
    for _ in range(2):  # Newton's method, kept to the last bracket because the slope can vanish
        sin, cos = turn(v)
        v = jnp.clip(v - (v + size * sin - target) / jnp.maximum(1 + depth * cos, 1e-30), near - 1e-6, near + 1e-6)
    return jnp.where(jnp.isfinite(c), year + v, c)
