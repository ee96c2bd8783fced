"""The Gompertz growth function."""

import jax.numpy as jnp
from jax import Array

from jaxvbgf.models.sigmoid import Sigmoid


class Gompertz(Sigmoid):
    name = "gompertz"
    equation = "Linf·exp(−exp(−K(t − ti)))"
    b = 0.0

    def lift(self, u: Array, b: Array | float) -> Array:
        return jnp.exp(u)


MODEL = Gompertz()
