"""The Gompertz growth function."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxvbgf.models.sigmoid import Sigmoid


class Gompertz(Sigmoid):
    name = "gompertz"
    equation = "Linf·exp(−exp(−K(t − ti)))"
    b = 0.0

    def lift(self, u: Array, b: Any) -> Array:
        return jnp.exp(u)


MODEL = Gompertz()
