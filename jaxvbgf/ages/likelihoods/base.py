"""An error model: how the length of one fish scatters about the curve."""

from typing import TypeVar

import numpy as np
from jax import Array

from jaxvbgf.runtime.catalogues import Catalogued

Values = TypeVar("Values", Array, np.ndarray)


class ErrorModel(Catalogued):
    """The *response*, which is length or a transform of it, is normal about the curve's own response.

    Its standard deviation is σ·spread/√weight. A subclass gives a name and a description, and overrides
    `spread`, or the four methods of the transform, or both. From those, `Likelihood` derives the objective,
    the log-likelihood, the residuals and the simulation.
    """

    _global_name = "ERROR"
    description: str  # completes "fitted with ..."
    residual_scale = ""  # what a residual is measured in, if not in length
    positive = False  # whether the curve must be above zero at every sampled age

    def __repr__(self) -> str:
        return f"<error {self.name}{'' if self.built_in else f' at {id(self):#x}'}>"

    def spread(self, expected: Values) -> Values:
        """The standard deviation over σ, at an expected response. It must work on NumPy and on JAX arrays."""
        return expected**0

    @property
    def constant_spread(self) -> bool:
        return type(self).spread is ErrorModel.spread

    @property
    def transforms(self) -> bool:
        return type(self).response is not ErrorModel.response

    def response(self, length: np.ndarray) -> np.ndarray:
        return length

    def traced_response(self, length: Array) -> Array:
        """`response` in JAX. It is NaN where the length is not allowed."""
        return length

    def length(self, response: np.ndarray) -> np.ndarray:
        """The inverse of `response`."""
        return response

    def stretch(self, length: np.ndarray) -> np.ndarray:
        """The derivative of the response by length."""
        return np.ones_like(length)

    def total_log_stretch(self, length: np.ndarray, response: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """[data set]: ln(`stretch`) summed over the fish. A subclass may have a quicker way to it from the response."""
        return np.vecdot(counted, np.log(np.where(counted > 0, self.stretch(length), 1)))
