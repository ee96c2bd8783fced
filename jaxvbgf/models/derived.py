"""Quantities that follow from a curve's parameters."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError
from jaxvbgf.models.curves import Curves
from jaxvbgf.models.evaluate import as_floats
from jaxvbgf.runtime.kernels import float64

# By name, functions from a mapping of parameter names to arrays, to an array.
Functions = Mapping[str, Callable[[Mapping[str, np.ndarray]], ArrayLike]]

TIMES_OF_YEAR = ("WP", "SNG", "ENG")
MEANINGS = {
    "L0": "length at age 0",
    "omega": "ω = K·Linf, the growth rate at zero length",
    "phi_prime": "φ′ = log10 K + 2·log10 Linf",
    "WP": "winter point, as a share of the year",
    "SNG": "start of the no-growth period",
    "ENG": "end of the no-growth period",
    "K_yearly": "Kpr(1 − NGT), comparable with K",
    "age_at_0": "real age at zero length",
}


def turns(curves: Curves, name: str, estimate: float) -> int:
    """Whole years to take from a quantity, so that an estimate of a time of year lies in [0, 1)."""
    return math.floor(estimate) if curves.model.seasonal and name in TIMES_OF_YEAR else 0


def quantities(
    curves: Curves,
    params: np.ndarray,
    x: np.ndarray,
    age_at: ArrayLike = (),
    functions: Functions | None = None,
) -> dict[str, np.ndarray]:
    """Each quantity, for every row of parameters and its point. Times of year stay on the branch of ts."""
    model = curves.model
    named = dict(zip(model.names, params.T, strict=True))
    with np.errstate(all="ignore"):
        values = {"L0": curves.length_at(x, 0.0), **model.derived(named, x)}
        for length in [*([0.0] if model.seasonal else []), *as_floats("age_at", age_at).ravel()]:
            values[f"age_at_{length:g}"] = curves.age_at(x, length)
        for name, function in (functions or {}).items():
            try:
                with float64():
                    values[name] = np.broadcast_to(np.asarray(function(dict(named)), np.float64), len(x))
            except Exception as error:
                raise InputError(
                    f"The function for {name!r} failed ({type(error).__name__}: {error}). It gets a mapping from "
                    f"{', '.join(model.names)} to arrays, and must return one value for each of their entries."
                ) from None
    return values
