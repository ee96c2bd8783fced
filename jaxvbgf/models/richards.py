"""The Richards growth function, whose shape b spans the typical, Gompertz and logistic curves."""

import jax.numpy as jnp
from jax import Array

from jaxvbgf.models.base import Parameter
from jaxvbgf.models.sigmoid import Sigmoid

# Further out, the curve hardly changes with b, and a fit would drift without end.
B = Parameter("b", "shape: −1 typical, 0 Gompertz, 1 logistic", lower=-10, upper=10)


class Richards(Sigmoid):
    name = "richards"
    equation = "Linf·(1 + b·exp(−K(t − ti)))^(−1/b)"
    parameters = (*Sigmoid.parameters, B)

    def lift(self, u: Array, b: Array | float) -> Array:
        """With b < 0 the curve starts from length 0 at some age, and is 0 before it."""
        v = b * u
        small, begun = jnp.abs(v) < 1e-4, v < 1
        safe = jnp.where(small | ~begun, 0.5, v)
        stretch = jnp.where(small, 1 + v * (1 / 2 + v * (1 / 3 + v / 4)), -jnp.log1p(-safe) / safe)
        return jnp.where(v >= 1, jnp.where(b < 0, 0, jnp.inf), jnp.where(jnp.isinf(u), 0, jnp.exp(u * stretch)))


MODEL = Richards()
