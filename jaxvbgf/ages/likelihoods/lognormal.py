"""One standard deviation of log length. The curve is then the median length at each age."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxvbgf.ages.likelihoods.base import ErrorModel
from jaxvbgf.runtime.elementary import log


class Lognormal(ErrorModel):
    name = "lognormal"
    description = "log-normal error"
    residual_scale = "log scale"
    positive = True

    def response(self, length: np.ndarray) -> np.ndarray:
        return np.log(length)

    def traced_response(self, length: Array) -> Array:
        return jnp.where(length > 0, log(length), jnp.nan)

    def length(self, response: np.ndarray) -> np.ndarray:
        return np.exp(response)

    def stretch(self, length: np.ndarray) -> np.ndarray:
        return 1 / length

    def total_log_stretch(self, length: np.ndarray, response: np.ndarray, counted: np.ndarray) -> np.ndarray:
        return -np.vecdot(counted, response if counted.all() else np.where(counted > 0, response, 0))


ERROR = Lognormal()
