"""What the Gompertz, logistic and Richards curves share.

Each is `Linf·(1 + b·exp(−K(t − ti)))^(−1/b)` for some b. In working coordinates it is
`M·(1 − b·u)^(−1/b)` with `u = s·(1 − exp(−K·(t − reference)))/K`: M is the length at the reference age
and s the relative growth rate there. With `K = d + max(b, 0)·s`, the curves that have no asymptote are
exactly those on the bound d = 0.
"""

import math
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.models.base import LINF, K, Parameter, Point, Range, Ranges, product, stack
from jaxvbgf.models.reparameterised import Reparameterised
from jaxvbgf.runtime.elementary import saturate
from jaxvbgf.runtime.fusion import stage

TI = Parameter("ti", "age at the inflection")


class Sigmoid(Reparameterised):
    """A subclass gives `lift`, and b unless that is a parameter."""

    parameters: tuple[Parameter, ...] = (LINF, K, TI)
    position = "ti"
    never_shrinks = True
    b: float | None = None

    def lift(self, u: Array, b: Array | float) -> Array:
        """(1 − b·u)^(−1/b)."""
        raise NotImplementedError

    @property
    def coordinates(self) -> tuple[str, ...]:
        return ("d", "s", "M", *self.names[3:])

    def _shape(self, estimated: Sequence[Array]) -> Array | float:
        """b: the model's own, or else the one estimated value."""
        return estimated[0] if self.b is None else self.b

    def curve(self, t: Array, *params: Array) -> Array:
        linf, k, ti, *shape = params
        return linf * self.lift(-jnp.exp(-k * (t - ti)), self._shape(shape))

    def mean(self, x: Point, t: Array) -> Array:
        d, s, m, *shape, reference = x
        b = self._shape(shape)
        return m * self.lift(s * saturate(d + jnp.where(b > 0, b, 0) * s, t - reference)[0], b)

    def mean_and_slopes(self, x: Point, t: Array) -> tuple[Array, list[Array]]:
        d, s, m, *shape, reference = x
        b = self._shape(shape)
        h, by_rate, _ = saturate(d + jnp.where(b > 0, b, 0) * s, t - reference)
        u, u_by_d = stage(s * h), stage(s * by_rate)
        lifted, linear = jax.linearize(lambda u, *shape: self.lift(u, self._shape(shape)), u, *shape)
        by_u = stage(m * linear(jnp.ones_like(u), *map(jnp.zeros_like, shape)))
        slopes = [by_u * u_by_d, by_u * (h + jnp.where(b > 0, b, 0) * u_by_d), lifted]
        if shape:
            slopes.append(m * linear(jnp.where(b > 0, s * u_by_d, 0), jnp.ones_like(b)))
        return m * lifted, slopes

    def coordinates_for(self, constrained: frozenset[str]) -> tuple[str, ...]:
        if constrained <= {"b"}:
            return self.coordinates
        pin = next((name for name in ("ti", "L0") if name in constrained), "M")
        return ("Linf", "K" if "K" in constrained or pin != "M" else "s", pin, *self.names[3:])

    def describe(self, names: Sequence[str], x: Point) -> Mapping[str, Array]:
        d, s, m, *shape, reference = x
        b = self._shape(shape)
        k = d + jnp.where(b > 0, b, 0) * s
        return {
            "Linf": jnp.where(s == 0, m, jnp.where(d == 0, jnp.inf, m * self.lift(s / k, b))),
            "K": k,
            "s": s,
            "M": m,
            "ti": jnp.where(s == 0, -jnp.inf, reference + jnp.log(s / (d - jnp.where(b < 0, b, 0) * s)) / k),
            "L0": self.mean(x, jnp.zeros_like(m)),
            "b": b + jnp.zeros_like(m),
        }

    def locate(self, values: Mapping[str, Array], reference: Array) -> Point:
        linf, b = values["Linf"], jnp.asarray(values.get("b", self.b))
        if "M" in values:
            m = values["M"]
            headroom = saturate(b, jnp.log(linf / m))[0]  # s/K
        else:
            if "L0" in values:
                e = saturate(-b, jnp.log(linf / values["L0"]))[0] * jnp.exp(-values["K"] * reference)
            else:
                e = jnp.exp(-values["K"] * (reference - values["ti"]))
            m, headroom = linf * self.lift(-e, b), e / (1 + b * e)
        k, s = (values["K"], values["K"] * headroom) if "K" in values else (values["s"] / headroom, values["s"])
        m = jnp.where(headroom < 0, jnp.nan, m)  # a curve that falls, or has not begun, is not of this family
        return (k - jnp.where(b > 0, b, 0) * s, s, m, *(values[name] for name in self.names[3:]), reference)

    def box(self, names: Sequence[str], ranges: Ranges, centre: float) -> list[Range]:
        return super().box(names, {**dict.fromkeys(("d", "s", "M"), (0.0, math.inf)), **ranges}, centre)

    def with_asymptote(self, x: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
        d, s, m, *rest = x.T
        return stack(np.where(d > 0, d, 0.05 * s), s, np.where(m < high, m, 0.9 * high), *rest)

    def starts(self, t: np.ndarray, y: np.ndarray, w: np.ndarray, ranges: Ranges, density: int) -> np.ndarray:
        shapes = [self.b] if self.b is not None else np.clip(np.linspace(-2.5, 3.5, 5 * density), *ranges["b"])
        bend, headroom, b = product(np.geomspace(1, 20, 4 * density), np.geomspace(1, 2, 2 * density), shapes)
        top = np.max(np.where(w > 0, y, -np.inf), axis=1, keepdims=True)
        m = np.clip(y[:, :1], 0.02 * top, 0.9 * top)
        k = bend / np.maximum(t[:, -1:] - t[:, :1], 1e-9)
        tilt = np.where(b == 0, 1e-9, b)
        s = -k * np.expm1(tilt * np.log(m / (headroom * top))) / tilt
        return stack(k - np.maximum(b, 0) * s, s, m, *([b] if self.b is None else []), t[:, :1])
