"""The seasonal cessation function of Pauly et al. (1992), with the adjusted age t′ of Ogle (2017)."""

import math
from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.models.base import LINF, UNBOUNDED, Parameter, Range, Ranges, product, stack
from jaxvbgf.models.bertalanffy import TS, Bertalanffy, Values, last_root, named, times_of_year
from jaxvbgf.models.short_seasons import PaulyRestarts, PaulyStaircases, short_seasons
from jaxvbgf.runtime.elementary import expm1, half_turn, turn, within
from jaxvbgf.runtime.fusion import stage

KPR = Parameter("Kpr", "rate of approach to Linf, per year of growing time", lower=0, positive=True)
T0 = Parameter("t0", "adjusted age t′ at zero length, which is not a real age")
# At 1 nothing grows and the formula divides by zero; this leaves a growing season of 53 minutes.
NGT = Parameter("NGT", "share of the year without growth", lower=0, upper=0.9999, seasonal=True)


def t_prime(t: Values, ts: Values, ngt: Values) -> Values:
    """Age with the time spent not growing taken out."""
    stop = ts + 0.5 - ngt / 2
    xp = jnp if isinstance(t - stop, Array) else np
    years = xp.floor(t - stop)
    return xp.maximum(t - stop - years - ngt, 0) + years * (1 - ngt) + stop


def real_age(adjusted: Values, ts: Values, ngt: Values) -> Values:
    """The latest age that has this t′."""
    seasons = (adjusted - ts) / (1 - ngt)
    xp = jnp if isinstance(seasons, Array) else np
    return adjusted + ngt * xp.floor(seasons + 0.5)


class Pauly(Bertalanffy):
    name = "pauly"
    equation = "Linf·(1 − exp(−Kpr(t′ − t0) − V(t′) + V(t0))), V(x) = Kpr(1 − NGT)/(2π)·sin(2π(x − ts)/(1 − NGT))"
    citation = "Pauly et al. 1992; Ogle 2017"
    parameters = (LINF, KPR, T0, TS, NGT)
    rate = "Kpr"
    season = ("ts", "NGT")
    never_shrinks = True
    restarts = PaulyRestarts()
    staircases = PaulyStaircases()

    def curve(self, t: Array, *params: Array) -> Array:
        linf, kpr, t0, ts, ngt = params

        def wave(x: Array) -> Array:
            return kpr * (1 - ngt) / (2 * math.pi) * turn((x - ts) / (1 - ngt))[0]

        adjusted = t_prime(t, ts, ngt)
        return -linf * expm1(-(kpr * (adjusted - t0) + wave(adjusted) - wave(t0)))

    def growing_share(self, *season: Values) -> Values:
        _, ngt = season
        return 1 - ngt

    def clock(self, t: Array, *season: Array) -> tuple[Array, Sequence[Array]]:
        """z runs from −1/2 to 1/2 through the growing season around ts, and waits at its ends."""
        ts, ngt = season
        per_season = 1 / (1 - ngt)
        year = jnp.floor(t - (ts - 0.5))
        since = t - ts - year
        z = since * per_season
        z = stage(within(z, -0.5, 0.5))
        sin, cos = half_turn(z)
        cos = stage(cos)
        speed = jnp.where(jnp.abs(z) < 0.5, cos * cos * (2 * per_season), 0)
        return ts + year + z + sin * cos * (1 / math.pi), (1 - speed, speed * z)

    def unclock(self, g: Array, *season: Array) -> Array:
        ts, ngt = season
        v = last_root(g - ts, 1.0)
        year = jnp.floor(v + 0.5)
        return jnp.where(jnp.isfinite(v), ts + year + (v - year) * (1 - ngt), v)

    def clock_of_t0(self, t0: Array, *season: Array) -> Array:
        ts, ngt = season
        v = (t0 - ts) / (1 - ngt)
        return ts + v + turn(v)[0] * (0.5 / math.pi)

    def t0_of_clock(self, g: Array, *season: Array) -> Array:
        ts, ngt = season
        return ts + last_root(g - ts, 1.0) * (1 - ngt)

    def box(self, names: Sequence[str], ranges: Ranges, centre: float) -> list[Range]:
        """(ts + 1, t0 + NGT) is the curve (ts, t0), so a constraint on t0 needs ts to stay on one branch."""
        if "t0" in names and ranges["ts"] == UNBOUNDED:
            ranges = {**ranges, "ts": (centre - 0.5, centre + 0.5 - 1e-12)}
        return super().box(names, ranges, centre)

    def fold(self, z: dict[str, Values], ranges: Ranges, centre: Values) -> None:
        if "t0" not in z:
            super().fold(z, ranges, centre)

    def derived(self, params: Mapping[str, np.ndarray], x: np.ndarray) -> dict[str, np.ndarray]:
        values = super().derived(params, x)
        half = params["NGT"] / 2
        return values | {"SNG": values["WP"] - half, "ENG": values["WP"] + half, "K_yearly": named(x.T).rate}

    def starts(self, t: np.ndarray, y: np.ndarray, w: np.ndarray, ranges: Ranges, density: int) -> np.ndarray:
        rates = self.rates(t, 2 * density, {"Kpr": (0, ranges["Kpr"][1])})
        low, high = ranges["NGT"]
        stops = np.unique(low + (high - low) * np.linspace(0.1, 0.8, 4 * density))
        ts, ngt = product(times_of_year(12 * density, ranges), stops)
        grid = [stack(rate[:, None], ts, ngt, 0, 0, t[:, :1]) for rate in rates.T]
        ts, ngt = short_seasons(t, w, 32 * density, NGT.upper)
        if ranges["ts"] != UNBOUNDED:
            ts = ranges["ts"][0] + (ts - ranges["ts"][0]) % 1
        ts = np.where((ngt >= low) & (ngt <= high), ts, np.nan)
        stairs = stack(self.rates(t, 1, ranges), ts, ngt, 0, 0, t[:, :1])
        return np.concatenate(
            [np.broadcast_to(part, (len(stairs), *part.shape[1:])) for part in [*grid, stairs]], axis=1
        )

    def depths(self, ranges: Ranges) -> np.ndarray:
        return np.unique(np.clip(np.linspace(0.02, 0.82, 9), *ranges["NGT"]))

    def staircase_grid(self, t: np.ndarray, w: np.ndarray, ranges: Ranges) -> np.ndarray:
        (ts,), (ngt,) = short_seasons(t, w, 32, NGT.upper)
        short = (ngt >= 0.8) & (ngt <= ranges["NGT"][1])
        stairs = stack(self.rates(t, 16, ranges).T, ts[short], ngt[short], 0, 0, t[0, 0])
        times, stops = product(times_of_year(24, ranges), np.unique(np.clip([0, 0.3, 0.6, 0.9], *ranges["NGT"])))
        steep = stack(10, times, stops, 0, 0, t[0, 0])
        return np.concatenate([*stairs, steep, *self.staircases.single_step_starts(t)])


MODEL = Pauly()
