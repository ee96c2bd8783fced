"""The logistic growth function."""

from jax import Array

from jaxvbgf.models.sigmoid import Sigmoid


class Logistic(Sigmoid):
    name = "logistic"
    equation = "Linf/(1 + exp(−K(t − ti)))"
    b = 1.0

    def lift(self, u: Array, b: Array | float) -> Array:
        return 1 / (1 - u)


MODEL = Logistic()
