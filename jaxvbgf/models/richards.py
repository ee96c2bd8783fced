"""The Richards growth function, whose shape b spans the typical, Gompertz and logistic curves."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxvbgf.models.base import Parameter
from jaxvbgf.models.sigmoid import Sigmoid
from jaxvbgf.runtime.elementary import log_ratio
from jaxvbgf.runtime.fusion import stage

# Further out, the curve hardly changes with b, and a fit would drift without end.
B = Parameter("b", "shape: −1 typical, 0 Gompertz, 1 logistic", lower=-10, upper=10)


@jax.custom_jvp
def _lift(u: Array, b: Array) -> Array:
    v = b * u
    lifted = jnp.where(jnp.isinf(u), 0, jnp.exp(u * stage(log_ratio(v))))
    return stage(jnp.where(v >= 1, jnp.where(b < 0, 0, jnp.inf), lifted))


@_lift.defjvp
def _lift_and_change(given: tuple[Array, Array], changes: tuple[Array, Array]) -> tuple[Array, Array]:
    (u, b), (u_change, b_change) = given, changes
    v, lifted = b * u, _lift(u, b)
    small, steep = jnp.abs(v) < 0.01, 1 / (1 - v)
    series = 1 / 2 + v * (2 / 3 + v * (3 / 4 + v * (4 / 5 + v * (5 / 6 + v * 6 / 7))))
    ratio_slope = jnp.where(small, series, (steep - stage(log_ratio(v))) / jnp.where(small, 1, v))
    by_u, by_b = (stage(jnp.where((v >= 1) | (lifted == 0), 0, lifted * part)) for part in (steep, u * u * ratio_slope))
    return lifted, by_u * u_change + by_b * b_change


class Richards(Sigmoid):
    name = "richards"
    equation = "Linf·(1 + b·exp(−K(t − ti)))^(−1/b)"
    parameters = (*Sigmoid.parameters, B)

    def lift(self, u: Array, b: Array | float) -> Array:
        """With b < 0 the curve starts from length 0 at some age, and is 0 before it."""
        return _lift(u, jnp.asarray(b))


MODEL = Richards()
