"""Charts: a model in one choice of coordinates, as plain functions for kernels to compile."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from jaxvbgf.models.base import Model, Point
from jaxvbgf.runtime.elementary import log


class Chart:
    """`z` is the chart's coordinates followed by the reference age; `x` is the same curve as a point."""

    def __init__(self, model: Model, names: tuple[str, ...]) -> None:
        self.model, self.names = model, names
        self.working = names == model.coordinates

    def __repr__(self) -> str:
        return f"<chart {', '.join(self.names)} of {self.model!r}>"

    def enter(self, *x: Array) -> tuple[Array, ...]:
        values = self.model.describe(self.names, x)
        return (*(values[name] for name in self.names), x[-1])

    def leave(self, *z: Array) -> tuple[Array, ...]:
        return z if self.working else tuple(self.model.locate(dict(zip(self.names, z[:-1], strict=True)), z[-1]))

    def mean(self, z: Point, t: Array) -> Array:
        return self.model.mean(self.leave(*z), t)

    def log_mean(self, z: Point, t: Array) -> Array:
        mean = self.mean(z, t)
        return jnp.where(mean > 0, log(mean), jnp.nan)

    def length_at(self, t: Array, *z: Array) -> Array:
        return self.mean(z, t)

    def age_at(self, length: Array, *z: Array) -> Array:
        return self.model.age_at(self.leave(*z), length)

    def curve(self, t: Array, *params: Array) -> Array:
        return self.model.curve(t, *params)

    def gradient(self, t: Array, *params: Array) -> tuple[Array, ...]:
        return jax.jacfwd(lambda p: self.model.curve(t, *p))(params)


@functools.cache
def chart_of(model: Model, names: tuple[str, ...]) -> Chart:
    """The one chart with these coordinates, so that its compiled code is found again."""
    return Chart(model, names)
