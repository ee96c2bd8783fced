"""A model's curves in its working coordinates, for NumPy arrays."""

import numpy as np
from numpy.typing import ArrayLike

from jaxvbgf.models.base import Model
from jaxvbgf.models.parameterisation import parameterisation
from jaxvbgf.runtime.kernels import pointwise
from jaxvbgf.runtime.tabulation import tabulate


class Curves:
    """Its points are those of `models/base.py`, which stay finite where Linf does not."""

    model: Model

    def __init__(self, model: Model) -> None:
        self.model = model

    def points(self, params: np.ndarray, reference: ArrayLike) -> np.ndarray:
        """The points of finite parameters [..., parameter]."""
        to_point = parameterisation(self.model, self.model.names).to_point
        return pointwise(to_point, *np.moveaxis(params, -1, 0), reference)

    def length_at(self, x: np.ndarray, ages: ArrayLike) -> np.ndarray:
        """Mean lengths of points [..., coordinate], broadcast against ages."""
        if x.ndim == 1:
            return self.curves(x[None], np.reshape(ages, (1, -1))).reshape(np.shape(ages))
        return pointwise(parameterisation(self.model, self.model.coordinates).length_at, ages, *np.moveaxis(x, -1, 0))

    def curves(self, x: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Mean lengths [point, age] of points [point, coordinate], at ages [point or 1, age]."""
        return tabulate(parameterisation(self.model, self.model.coordinates).length_at, ages, x)

    def age_at(self, x: np.ndarray, lengths: ArrayLike) -> np.ndarray:
        return pointwise(parameterisation(self.model, self.model.coordinates).age_at, lengths, *np.moveaxis(x, -1, 0))
