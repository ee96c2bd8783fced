"""A user's own JAX function as a growth model."""

import inspect
import math
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxvbgf.errors import InputError, as_number, unknown
from jaxvbgf.models.base import UNBOUNDED, Model, Parameter, Ranges, stack
from jaxvbgf.models.constraints import as_range
from jaxvbgf.runtime.kernels import float64

_MOST_PARAMETERS = 12
_RESERVED = {"rss", "sigma", "aic", "delta_aic", "starts", "status", "converged", "model", "group", "n"}


class Custom(Model):
    """Copies of one custom model are equal, so that a study knows its true model among those that it fits."""

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        name: str,
        parameters: tuple[Parameter, ...],
        start: dict[str, float],
    ) -> None:
        self.function, self.name, self.parameters, self.start = function, name, parameters, start
        self.equation = f"{name}(t, {', '.join(self.names)})"
        self._token = uuid.uuid4()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Custom) and self._token == other._token

    def __hash__(self) -> int:
        return hash(self._token)

    def __reduce__(self) -> tuple[object, ...]:
        # Plain pickle cannot carry a lambda, or a function defined in a notebook.
        return object.__new__, (Custom,), self.__dict__ | {"function": cloudpickle.dumps(self.function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, function=cloudpickle.loads(state["function"]))

    def curve(self, t: Array, *params: Array) -> Array:
        function = lambda *scalars: jnp.asarray(self.function(*scalars), jnp.float64)  # noqa: E731
        return jnp.vectorize(function)(*jnp.broadcast_arrays(t, *params))

    def starts(self, t: np.ndarray, y: np.ndarray, w: np.ndarray, ranges: Ranges, density: int) -> np.ndarray:
        """An even scatter within the bounds. Without bounds, it covers the sizes of the data or of `start`."""
        from scipy.stats import qmc

        scatter = qmc.Halton(2 * len(self.names), seed=0).random(64 * len(self.names) * density**2).T
        top, span = np.max(np.abs(y), axis=1, keepdims=True), np.maximum(t[:, -1:] - t[:, :1], 1e-9)
        sizes = np.concatenate(np.broadcast_arrays(top, 1 / span, np.ones_like(span), span), axis=1)
        columns = []
        for name, u, pick in zip(self.names, scatter[::2], scatter[1::2], strict=True):
            low, high = ranges[name]
            which, sign = np.divmod((8 * pick).astype(int), 2)
            size = sizes[:, which] * 4 ** (2 * u - 1)
            if math.isfinite(low + high):
                value = np.where((sign == 1) & (low < size) & (size < high), size, low + u * (high - low))
            elif low >= 0 or high <= 0:
                value = low + size if low >= 0 else high - size
            else:
                value = size * (2 * sign - 1)
            if name in self.start:
                start = self.start[name]
                around_start = u - 0.5 if start == 0 else start * 3 ** (2 * u - 1)
                value = np.where(np.arange(len(u)) % 4 < 3, around_start, value)
                value[..., 0] = start
            columns.append(np.clip(value, low, high))
        return stack(*columns, t[:, :1])


def custom_model(
    function: Callable[..., ArrayLike],
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    start: Mapping[str, float] | None = None,
    name: str | None = None,
) -> Model:
    """Make a model of `function(t, a, b, ...)`, which gives mean length at one age t using `jax.numpy`.

    The arguments after t name the parameters. `bounds` limit them, and `start` gives typical values for
    the search to concentrate on; both make it surer.
    """
    try:
        arguments = list(inspect.signature(function).parameters.values())[1:]
    except (TypeError, ValueError):
        raise InputError("A custom model needs a function of age and parameters: f(t, Linf, K).") from None
    names = [a.name for a in arguments if a.kind in (a.POSITIONAL_ONLY, a.POSITIONAL_OR_KEYWORD)]
    if not 1 <= len(names) <= _MOST_PARAMETERS:
        raise InputError(f"The function must take age and then 1 to {_MOST_PARAMETERS} named parameters.")
    if clash := sorted(_RESERVED.intersection(names)):
        raise InputError(f"{clash[0]!r} names a column of the results. Give that parameter another name.")
    for key in [*(bounds or {}), *(start or {})]:
        if key not in names:
            raise unknown("parameter", key, names)
    try:
        with float64():
            shape = jnp.shape(jax.eval_shape(function, *[np.float64(1)] * (len(names) + 1)))
    except Exception as error:
        raise InputError(
            "JAX cannot trace the model's function. Use jax.numpy in place of numpy and math, and jnp.where "
            f"in place of `if`. It said: {str(error).partition(chr(10))[0]}"
        ) from None
    if shape != ():
        raise InputError(f"The function gives an array of shape {shape} for one age. It must give one length.")
    ranges = {key: as_range(key, value) for key, value in (bounds or {}).items()}
    return Custom(
        function,
        name or getattr(function, "__name__", "custom").strip("<>").replace("lambda", "custom"),
        tuple(Parameter(key, "", *ranges.get(key, UNBOUNDED)) for key in names),
        {key: as_number(f"The start of {key}", value) for key, value in (start or {}).items()},
    )
