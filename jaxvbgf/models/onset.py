"""The Richards curves that are still at length 0 at the youngest age.

With b < 0 the curve rises from 0 at some age, its onset, and with b < −1 it does so vertically. Where the youngest
fish are very small, the best onset can be at their age or after it. The usual coordinates cannot reach that edge.
In these it is an ordinary bound.
"""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.models.base import LINF, K, Model, Parameter, Point, Ranges, product, stack
from jaxvbgf.models.sigmoid import TI
from jaxvbgf.runtime.elementary import saturate

_SMALL = 0.3  # the youngest mean length, as a share of the largest, above which no such curve is worth trying
_DELAY = Parameter("delay", "from the youngest age to the onset", lower=0)
_B = Parameter("b", "shape", lower=-10, upper=-0.05)


class Onset(Model):
    """Free of Linf and ti, so that a curve with no asymptote is within reach."""

    name = "onset"
    parameters: tuple[Parameter, ...] = (K, Parameter("M", "length a year after the onset", lower=0), _DELAY, _B)

    def __repr__(self) -> str:
        return "<richards from its onset>"

    def mean(self, x: Point, t: Array) -> Array:
        k, m, delay, b, youngest = x
        since = t - youngest - delay
        share = saturate(k, jnp.where(since > 0, since, 1))[0] / saturate(k, jnp.ones_like(k))[0]
        return jnp.where(since > 0, m * share ** (-1 / b), 0)

    def as_richards(self, *x: Array) -> tuple[Array, ...]:
        """The same curve as a point of the Richards model, measured from a year after the onset."""
        k, m, delay, b, youngest = x
        grown, _, decay = saturate(k, jnp.ones_like(k))
        # A trifle faster, so that rounding cannot leave the curve above 0 at its onset.
        return k, -decay / (b * grown) * (1 + 1e-12), m, b, youngest + delay + 1

    def starts(self, t: np.ndarray, y: np.ndarray, w: np.ndarray, ranges: Ranges, density: int) -> np.ndarray:
        top = np.max(np.where(w > 0, y, -np.inf), axis=1, keepdims=True)
        span, gap = np.maximum(t[:, -1:] - t[:, :1], 1e-9), t[:, 1:2] - t[:, :1]
        bend, delay, b = product([0.5, 3], [0, 0.5, 0.95], np.clip(-np.geomspace(0.7, 5, 3 * density), *ranges["b"]))
        m = top * (np.expm1(-bend / span) / np.expm1(-bend)) ** (-1 / b)
        return stack(bend / span, np.where(y[:, :1] < _SMALL * top, m, np.nan), delay * gap, b, t[:, :1])


ONSET = Onset()


class ConstrainedOnset(Model):
    """The same curves with Linf among the parameters, for when it or ti is constrained.

    The onset is at ti + ln(−b)/K, so one of K, ti, b and the delay follows from the other three.
    """

    name = "onset"

    def __init__(self, follows: str) -> None:
        self.follows = follows
        self.parameters = tuple(one for one in (LINF, K, TI, _B, _DELAY) if one.name != follows)

    def __repr__(self) -> str:
        return f"<richards from its onset, without {self.follows}>"

    def _free_point(self, x: Point) -> tuple[Array, ...]:
        """As a point of `ONSET`. It is NaN where the quantity that follows is not that of such a curve."""
        *params, youngest = x
        given: Mapping[str, Array] = dict(zip(self.names, params, strict=True))
        if self.follows == "delay":
            delay = given["ti"] + jnp.log(-given["b"]) / given["K"] - youngest
        else:
            delay = given["delay"]
        k = jnp.log(-given["b"]) / (youngest + delay - given["ti"]) if self.follows == "K" else given["K"]
        b = -jnp.exp(k * (youngest + delay - given["ti"])) if self.follows == "b" else given["b"]
        m = given["Linf"] * (-jnp.expm1(-k)) ** (-1 / b)
        return k, jnp.where((k > 0) & (b >= _B.lower), m, jnp.nan), delay, b, youngest

    def mean(self, x: Point, t: Array) -> Array:
        point = self._free_point(x)
        return ONSET.mean(point, t) + 0 * point[1]  # NaN before the onset too

    def as_richards(self, *x: Array) -> tuple[Array, ...]:
        return ONSET.as_richards(*self._free_point(x))

    def starts(self, t: np.ndarray, y: np.ndarray, w: np.ndarray, ranges: Ranges, density: int) -> np.ndarray:
        k, m, delay, b, youngest = np.moveaxis(ONSET.starts(t, y, w, {"b": (_B.lower, _B.upper)}, density), -1, 0)
        values = {"Linf": m * (-np.expm1(-k)) ** (1 / b), "K": k, "ti": youngest + delay - np.log(-b) / k}
        return stack(*((values | {"b": b, "delay": delay})[name] for name in self.names), youngest)


CONSTRAINED_ONSETS = {follows: ConstrainedOnset(follows) for follows in ("ti", "K", "b", "delay")}
