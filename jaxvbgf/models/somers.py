"""Somers' seasonal growth function: growth slows in winter."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from jax import Array

from jaxvbgf.models.base import LINF, UNBOUNDED, K, Parameter, Range, Ranges, product, stack
from jaxvbgf.models.bertalanffy import T0, TS, Bertalanffy, Values, last_root, times_of_year
from jaxvbgf.runtime.elementary import expm1, turn

C = Parameter("C", "depth of the winter slowdown: 0 none, 1 a momentary stop", lower=0, seasonal=True)


class Somers(Bertalanffy):
    name = "somers"
    equation = "Linf·(1 − exp(−K(t − t0) − S(t) + S(t0))), S(x) = C·K/(2π)·sin(2π(x − ts))"
    citation = "Somers 1988"
    parameters = (LINF, K, T0, C, TS)
    season = ("C", "ts")

    def curve(self, t: Array, *params: Array) -> Array:
        linf, k, t0, c, ts = params

        def wave(x: Array) -> Array:
            return c * k / (2 * math.pi) * turn(x - ts)[0]

        return -linf * expm1(-(k * (t - t0) + wave(t) - wave(t0)))

    def clock(self, t: Array, *season: Array) -> tuple[Array, Sequence[Array]]:
        c, ts = season
        sin, cos = turn(t - ts)
        wave = sin * (0.5 / math.pi)
        return t + c * wave, (wave, -c * cos)

    def unclock(self, g: Array, *season: Array) -> Array:
        c, ts = season
        return ts + last_root(g - ts, c)

    def box(self, names: Sequence[str], ranges: Ranges, centre: float) -> list[Range]:
        """(−C, ts + 1/2) is the curve (C, ts), so C may pass through 0, where ts alone would be stuck."""
        low, high = ranges["C"]
        through = {"C": (-high, high)} if low == 0 and ranges["ts"] == UNBOUNDED else {}
        return super().box(names, {**ranges, **through}, centre)

    def fold(self, z: dict[str, Values], ranges: Ranges, centre: Values) -> None:
        z["ts"] = z["ts"] + 0.5 * (z["C"] < 0)
        z["C"] = abs(z["C"])
        super().fold(z, ranges, centre)

    def starts(self, t: np.ndarray, y: np.ndarray, w: np.ndarray, ranges: Ranges, density: int) -> np.ndarray:
        rates = self.rates(t, 3 * density, ranges)
        depths = np.unique(np.clip(np.geomspace(0.4, 2, 2 * density), *ranges["C"]))
        rate, c, ts = product(np.arange(rates.shape[1]), depths, times_of_year(8 * density, ranges))
        return stack(rates[:, rate], c, ts, 0, 0, t[:, :1])

    def depths(self, ranges: Ranges) -> np.ndarray:
        return np.unique(np.clip([0.1, 0.35, 0.65, 1, 1.4, 2, 3, 6, 20, 300], *ranges["C"]))

    def t0_is_ambiguous(self, params: Mapping[str, np.ndarray | float]) -> np.ndarray | np.bool:
        with np.errstate(all="ignore"):
            c, v = np.asarray(params["C"]), params["t0"] - params["ts"]
            reading = v + c * np.sin(2 * math.pi * v) / (2 * math.pi)
            # Readings within this much of a half-year are passed on the way up, down and up again.
            overlap = (np.arccos(-1 / c) + np.sqrt(c * c - 1)) / (2 * math.pi) - 0.5
            return (c > 1) & (np.abs(reading % 1 - 0.5) <= overlap)


MODEL = Somers()
