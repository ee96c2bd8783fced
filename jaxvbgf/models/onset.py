"""The Richards curves that are still at length 0 at the youngest age.

With b < 0 the curve rises from 0 at some age, its onset, and with b < −1 it does so vertically. Where the youngest
fish are very small, the best onset can be at their age or after it. The usual coordinates cannot reach that edge.
In these it is an ordinary bound.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.models.base import K, Model, Parameter, Point, Ranges, product, stack
from jaxvbgf.runtime.elementary import saturate

_SMALL = 0.3  # the youngest mean length, as a share of the largest, above which no such curve is worth trying


class Onset(Model):
    name = "onset"
    parameters = (
        K,
        Parameter("M", "length a year after the onset", lower=0),
        Parameter("delay", "from the youngest age to the onset", lower=0),
        Parameter("b", "shape", lower=-10, upper=-0.05),
    )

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
