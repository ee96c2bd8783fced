"""The growth functions and t′, for users to call."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxvbgf.errors import InputError, unknown, warn
from jaxvbgf.models import pauly
from jaxvbgf.models.base import Model
from jaxvbgf.models.catalogue import get_model
from jaxvbgf.models.parameterisation import parameterisation
from jaxvbgf.runtime.kernels import pointwise


def as_floats(name: str, value: object) -> np.ndarray:
    """An array of float64, with NaN where a masked array has no value."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    try:
        return np.ma.filled(np.ma.asarray(value, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r:.60}.") from None


def _evaluate(function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    if any(isinstance(value, jax.core.Tracer) for value in values.values()):
        return function(*jnp.broadcast_arrays(*map(jnp.asarray, values.values())))
    arrays = {name: as_floats(name, value) for name, value in values.items()}
    try:
        np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"These shapes do not broadcast together: {shapes}.") from None
    if "NGT" in arrays and np.any((arrays["NGT"] < 0) | (arrays["NGT"] >= 1)):
        raise InputError("NGT is the share of the year without growth. It must be at least 0 and below 1.")
    if np.isinf(arrays.get("Linf", 0)).any():
        warn("An infinite Linf does not say which curve is meant, and gives NaN. Use Fit.predict or Bootstrap.band.")
    return pointwise(function, *arrays.values())[()]


def t_prime(t: ArrayLike, ts: ArrayLike, NGT: ArrayLike) -> Any:
    """Age with the time spent not growing taken out (Ogle 2017).

    The arguments broadcast, and the result is NumPy float64. Under `jax.jit`, `vmap` or `grad` it is a JAX
    value at the caller's precision.
    """
    return _evaluate(pauly.t_prime, {"t": t, "ts": ts, "NGT": NGT})


def curve(model: str | Model, t: ArrayLike, params: Mapping[str, ArrayLike]) -> Any:
    """Mean length at ages t. It broadcasts and works under JAX's transforms as `t_prime` does."""
    model = get_model(model)
    if not hasattr(params, "keys"):
        raise InputError(f"params must map names to values: {', '.join(model.names)}.")
    for name in params.keys():  # noqa: SIM118 (a Series iterates over its values)
        if name not in model.names:
            raise unknown(f"parameter of the {model.name} model,", name, model.names)
    if missing := [name for name in model.names if name not in params]:
        raise InputError(f"The {model.name} model also needs a value for {', '.join(missing)}.")
    return _evaluate(
        parameterisation(model, model.names).curve, {"The age": t} | {name: params[name] for name in model.names}
    )
